"""What a run is told, and what it returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.ranking import (
    Feasibility,
    Rank,
)
from ctrldesign.synthesis.run.monitor import EarlyStopping, Ending
from nsopt_core.result import History, Status
from nsopt_core.solvers.base import Solver
from plants.controllers.controller import Controller


class PathPlan(NamedTuple):
    """How a run follows the barrier's path."""

    stages_skipped: int = 0  # the more, the nearer it stays to its start
    fast_poles: bool = False  # see `AbscissaBarrier`
    keeps_stable: bool = False  # the poles have a barrier too, for those that no norm sees
    may_merge: bool = True  # it ends on joining the best run's path
    handover_mu: float = 0.0  # at which it ends early, for the plan's solver to go on
    best_feasibility: Feasibility = Feasibility.UNDEFINED  # of the best run so far
    best_stages: dict[int, float] | None = None  # the best run's objective after each stage


class RunPlan(NamedTuple):
    start: Candidate
    path: PathPlan | None
    solver: Solver | None  # makes the run, or finishes the path
    max_iter: int
    early_stopping: EarlyStopping
    deadline: float  # by time.time(), which workers share
    seed: tuple[int, int]


@dataclass(frozen=True, eq=False)
class RunResult:
    candidate: Candidate
    rank: Rank
    history: History
    ending: Ending | Status = Ending.NOT_RUN
    gain_grows: bool = False  # the objective still fell as the gain grew
    evaluations: int = 1
    stationarity: float = math.nan
    path_steps: int = 0
    merged_with: float | None = None  # the objective at the end of the path that this one joined
    stages: dict[int, float] | None = None  # the objective after each stage of the path
    is_as_promised: bool = True  # judged from cold, it is as good as the run's own evaluations said

    @cached_property
    def controller(self) -> Controller:
        """Always the same object, so that what has been found of its loops is found again."""
        return self.candidate.controller

    @property
    def has_enough(self) -> bool:
        """It is feasible, and its objective is as low as it need be."""
        return self.ending is Ending.ENOUGH and self.rank.feasible
