"""What a search was told, and what it has found so far."""

import math
from dataclasses import dataclass

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.ranking import Feasibility
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.local import evaluate_start
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.run.plan import RunResult
from ctrldesign.synthesis.search.method import SearchMethod
from ctrldesign.synthesis.search.starts import as_given, first_starts
from nsopt_core.result import Status


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What the caller has set; None leaves it to the search."""

    method: SearchMethod
    starts: int | None
    restarts: int | None
    max_iter: int | None
    deadline: float
    seed: int
    workers: int | None
    scheduler: str | None
    persists: bool = True  # the budget grows while nothing succeeds


class Phase:
    """The runs of one method, which are planned and stopped without regard to those of another."""

    def __init__(self, request: Request, follows_path: bool, start: RunResult) -> None:
        self.follows_path, self.limits, self.best = follows_path, _limits_for(request, follows_path), start
        self.runs: list[RunResult] = []
        self.independent: list[RunResult] = []  # the runs that did not start from the best point
        self.runs_without_gain = 0

    @property
    def starts(self) -> int:
        return len(self.independent)

    @property
    def restarts(self) -> int:
        return len(self.runs) - self.starts

    @property
    def cost(self) -> float:
        """The cost of its runs, in evaluations of the goals."""
        return sum(run.evaluations + self.limits.step_cost * run.path_steps for run in self.runs)


class SearchState:
    def __init__(
        self, formulation: Formulation, options: SearchOptions, below: "SearchState | None" = None
    ) -> None:
        """`below` is the search at the next lower order, whose best is the first start if it is of use."""
        self.formulation, self.options = formulation, options
        request = formulation.request
        given = below.best.candidate.controller if below and below.succeeded else request.initial
        # The independent starts that are known, in their order. Random ones follow.
        self.known_starts = ([] if given is None else [given]) + [
            start.controller for start in request.starts
        ]
        starts = first_starts(formulation, next(iter(self.known_starts), None))
        self.first_start = starts[-1]
        formulation.gain_limit.make_room(self.first_start.gain)
        self.best: RunResult = min(
            (evaluate_start(formulation, start) for start in starts), key=lambda run: run.rank
        )
        self.at_start, self.start = self.best, self.best.candidate
        self.cut_short: Ending | Status | None = None  # what kept the search from running its course
        self.runs: list[RunResult] = []
        self.starts = 0  # the number of runs that did not start from a best point
        self.earlier_evaluations = below.evaluations if below else 0
        self.phase = self._first_phase = Phase(request, options.method.follows_path(request), self.best)
        self.is_extended = (
            False  # the search has ended by its own rules, and makes the runs that are still asked for
        )

    @property
    def restarts(self) -> int:
        return len(self.runs) - self.starts

    @property
    def starts_left(self) -> float:
        return math.inf if self.options.starts is None else self.options.starts - self.starts

    @property
    def restarts_left(self) -> float:
        return math.inf if self.options.restarts is None else self.options.restarts - self.restarts

    @property
    def evaluations(self) -> int:
        return self.earlier_evaluations + sum(run.evaluations for run in self.runs)

    @property
    def drifted_runs(self) -> int:
        """The number of runs that have gone to a degenerate loop."""
        return sum(run.rank.feasibility is Feasibility.DEGENERATE for run in self.runs)

    @property
    def succeeded(self) -> bool:
        """Whether the best is of use. Of several plants, some may well be beyond stabilising."""
        request, rank = self.formulation.request, self.best.rank
        if rank.feasibility >= Feasibility.DEGENERATE or request.only_stabilize:
            return False
        return not request.spectral or rank.score < request.boundary or len(request.plants) > 1

    @property
    def meets_boundary(self) -> bool:
        """Whether the best loop has a pole all but on the boundary. If a norm does not see it, it blocks the path."""
        formulation, best = self.formulation, self.best.candidate
        if not (self.phase.follows_path and self.succeeded and formulation.must_be_stable):
            return False
        inside = -formulation.stabilization(best.variables).evaluate(best.x).f * formulation.pole_unit
        return inside < limits.BOUNDARY_RTOL * formulation.scales.slowest

    @property
    def has_global_starts(self) -> bool:
        """Whether the structure has searched its whole range for the starts, so that no others are needed."""
        return any(start.is_global for start in self.formulation.request.starts)

    def is_confirmed_optimum(self, objective: float) -> bool:
        """Whether one run is asked for, from a start that claims to be a local optimum with this objective."""
        request, options = self.formulation.request, self.options
        if (
            request.initial is not None
            or not request.starts
            or options.starts != 1
            or options.method.is_named_solver
        ):
            return False
        claimed = request.starts[0].optimum
        return claimed is not None and math.isclose(objective, claimed, rel_tol=limits.AGREEMENT_RTOL)

    def gain_size(self, run: RunResult) -> float:
        return self.formulation.gain_limit.size(run.candidate.gain)

    def record(self, run: RunResult, independent: bool) -> None:
        phase = self.phase
        gained = not phase.runs or run.rank.beats(phase.best.rank, limits.AGREEMENT_RTOL)
        phase.runs_without_gain = 0 if gained else phase.runs_without_gain + 1
        phase.best, self.best = self._better(phase.best, run), self._better(self.best, run)
        self.runs.append(run)
        phase.runs.append(run)
        if independent:
            self.starts += 1
            phase.independent.append(run)

    def _better(self, best: RunResult, run: RunResult) -> RunResult:
        if run.has_enough and best.has_enough:
            return min(best, run, key=self.gain_size)
        is_first = best is self.at_start and run.rank <= best.rank
        return run if is_first or run.rank.beats(best.rank, limits.TIE_RTOL) else best

    def leave_path(self) -> None:
        """Begins the search that the solver would have made by itself."""
        self.phase = Phase(self.formulation.request, False, self.at_start)

    def extend(self) -> None:
        """Goes on with the first method, from the best of all the runs."""
        self.phase, self.is_extended = self._first_phase, True
        self.phase.best = self.best

    def keep_initial_if_better(self) -> None:
        if candidate := as_given(self.formulation):
            self.best = min(self.best, evaluate_start(self.formulation, candidate), key=lambda run: run.rank)


def _limits_for(request: Request, follows_path: bool) -> limits.RunLimits:
    if request.spectral:
        return limits.POLES_PATH_LIMITS if follows_path else limits.USUAL_LIMITS
    if not follows_path:
        return limits.NORM_SOLVER_LIMITS
    if not request.has_free_states:
        return limits.USUAL_LIMITS
    return limits.MU_PATH_LIMITS if request.mu_goal else limits.DYNAMIC_PATH_LIMITS
