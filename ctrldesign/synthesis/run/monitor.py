"""Follows one run: keeps its best iterates, and ends it when going on would not pay."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.degeneracy import is_degenerate
from nsopt_core.arrays import Array
from nsopt_core.result import History, Iterate
from nsopt_core.running.stopwatch import Stopwatch


class Ending(StrEnum):
    """Why a run ended, if not for the solver's own `Status`."""

    NOT_RUN = "not run"
    ENOUGH = "enough"  # the objective is as low as it need be
    SETTLED = "settled"
    TOO_SLOW = "too slow"
    PATH_END = "end of the path"
    ROUNDING = "rounding"  # the poles have become too sensitive to compute
    DEGENERATE = "degenerate"  # the objective falls only as a part of the loop is switched off
    MERGED = "merged"  # with the best run's path
    INTERRUPTED = "interrupted"
    WORKER_LOST = "worker lost"
    SCHEDULER_LOST = "scheduler lost"


class EarlyStopping(NamedTuple):
    """Whether a run ends once its progress has dwindled.

    It also ends if `extrapolation` times its recent progress would not beat the objective `incumbent`.
    """

    may_settle: bool = False
    incumbent: float = math.inf
    extrapolation: float = 1.0


class RunMonitor:
    """A callback for `minimize`, through one or more stages. Objectives are in `unit`.

    Attributes
    ----------
    improvements : list of (float, Candidate)
        Each feasible iterate that was the best so far.
    best : float
        The objective at the last of those.
    reason : Ending or None
        Why it ended the run, if it did.
    """

    def __init__(self, early_stopping: EarlyStopping, unit: float, enough: float, floor: float = 0.0) -> None:
        self.unit = unit
        self.improvements: list[tuple[float, Candidate]] = []
        self.last: Candidate | None = None
        self.reason: Ending | None = None
        self.evaluations = self.path_steps = 0
        self.path_stationarity = math.nan  # at the path's last iterate
        self.stages: dict[int, float] = {}  # the objective after each stage of the barrier's path
        self._rows: list[tuple[float, float, int, float]] = []
        self._stopwatch = Stopwatch()
        self._may_settle, self.enough, self._floor = early_stopping.may_settle, enough, floor
        self._incumbent, self._extrapolation = early_stopping.incumbent / unit, early_stopping.extrapolation
        self.best, self._is_degenerate = math.inf, False

    @property
    def iterations(self) -> int:
        return max(len(self._rows) - 1, 0)

    def begin_stage(self, start: Candidate) -> None:
        self._start, self._earlier_evaluations = start, self.evaluations

    def record_start(self, f: float, violation: float) -> None:
        self._rows.append((f, violation, 1, 0.0))

    def __call__(self, iterate: Iterate) -> bool:
        x, f, violation, _, evaluations = iterate
        self.record(x, f, violation, self._earlier_evaluations + evaluations)
        if not len(self._rows) % limits.CHECK_EVERY and not self.reason:
            self.reason = self._judge_progress(f, violation, len(x))
        return bool(self.reason)

    def record(self, x: Array, f: float, violation: float, evaluations: int) -> None:
        self.last, self.evaluations = self._start.at(x), evaluations
        self._rows.append((f, violation, evaluations, self._stopwatch()))
        if violation <= limits.VIOLATION_TOL and f < self.best:
            self.best = f
            self.improvements.append((f, self.last))
            if f <= self.enough:
                self.reason = Ending.ENOUGH
        if self.enough == 0 and not len(self._rows) % limits.RESCALE_EVERY and not self.reason:
            # A start is often degenerate and soon ceases to be, so it takes two tests in a row.
            was_degenerate, self._is_degenerate = self._is_degenerate, is_degenerate(self.last)
            self.reason = Ending.DEGENERATE if was_degenerate and self._is_degenerate else None

    def is_hopeless(self) -> bool:
        """Whether a norm falls too slowly ever to come near the best run's."""
        if self.enough != 0 or len(self._rows) <= 2 * limits.HOPELESS_WINDOW:
            return False
        (earlier, violation, _, _), f = self._rows[-1 - limits.HOPELESS_WINDOW], self._rows[-1][0]
        if violation or not 0 < f < math.inf or earlier <= 0:
            return False
        expected = f * min(f / earlier, 1.0) ** limits.HOPELESS_REPEATS
        return expected > limits.HOPELESS_FACTOR * self._incumbent

    def history(self) -> History:
        objective, violation, evaluations, seconds = np.reshape(self._rows, (-1, 4)).T
        violation = np.where(violation > limits.VIOLATION_TOL, violation, 0.0)
        return History(self.unit * objective, violation, evaluations.astype(np.int64), seconds)

    def _judge_progress(self, f: float, violation: float, variables: int) -> Ending | None:
        """Over the last third of the run. BFGS may rest while it learns a kink, the longer the more variables."""
        count = len(self._rows) - self.path_steps
        window = max(10 + min(variables, 40), count // 3)
        if count <= window:
            return None
        earlier_f, earlier_violation, _, _ = self._rows[-1 - window]
        progress, size = abs(earlier_f - f) + abs(earlier_violation - violation), abs(f) + self._floor
        if not progress:  # a bundle method's null steps
            return None
        dwindled = progress < limits.SETTLED_RTOL * size * max(1, count / 100) ** 3
        if self._may_settle and dwindled and self.best < f + 1e-3 * size:
            return Ending.SETTLED
        return (
            Ending.TOO_SLOW
            if min(f, self.best) - self._extrapolation * progress
            > self._incumbent - limits.NEGLIGIBLE_RTOL * size
            else None
        )
