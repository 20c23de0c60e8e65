"""Constraints for a method that has none: section 2 of Curtis, Mitchell and Overton (2017)."""

import math
from collections.abc import Callable

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Point, total_violation
from nsopt_core.result import Status
from nsopt_core.running.run import Method, Run
from nsopt_core.running.views import FixedPenalty, source_of

MIN_MU_RATIO = 1e-12  # relative to mu0; below this the objective is lost in the violation's rounding
DIVERGENCE_FACTOR = (
    1e8  # a penalty function this many times the size of the first, and negative, is unbounded
)


class _StillInfeasible(Exception):
    """Ends a stage."""


class _Stage(FixedPenalty):
    """One value of mu. It is given up if the iterate is infeasible at the end of a period."""

    def __init__(
        self, run: Run, start: Point, mu: float, keep_bounds: bool, period: int, allow_crossing: bool
    ) -> None:
        super().__init__(run, start, mu, keep_bounds)
        self.last = start
        self.diverged = False
        self._period = period
        self._allow_crossing = allow_crossing
        self._recent: list[Array] = []  # the constraints' values in this period
        self._earlier_violation = start.violation or math.inf

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        point = super().evaluate(x, mu, cutoff)
        if point.f < -DIVERGENCE_FACTOR * max(1.0, abs(self.start.f)):
            source = source_of(point)
            terms = float(np.abs(source.gradients[1:]).dot(np.abs(source.x)).sum())
            if source.violation > 1e-6 * min(-point.f, terms):  # more than a feasible point's rounding
                # While mu is too high, f can outrun the violation for ever. Nothing out there is of use.
                self.last, self.diverged = source_of(self.start), True
                raise _StillInfeasible
        return point

    def advance(self, point: Point) -> None:
        self.last = source_of(point)
        super().advance(point)
        self._recent.append(self.last.c)
        if len(self._recent) < self._period:
            return
        violation = self.last.violation
        if self._allow_crossing:
            closest = np.clip(0.0, np.min(self._recent, axis=0), np.max(self._recent, axis=0))
            violation = total_violation(closest, self.last.n_ineq)
        improving = self._allow_crossing and violation < 0.9 * self._earlier_violation
        if violation > self.tolerance and not improving:
            raise _StillInfeasible
        self._earlier_violation, self._recent = violation or math.inf, []


def solve_any(solver: Method, run: Run) -> Status:
    """By the solver itself, or through penalties if the problem has constraints or bounds that it does not take."""
    if (run.bounds is not None and not solver.handles_bounds) or (
        len(run.start.c) and not solver.handles_constraints
    ):
        return solve_by_penalties(lambda point, mu: solver, run)
    return solver.solve(run)


def solve_by_penalties(
    solver_at: Callable[[Point, float], Method],
    run: Run,
    mu0: float = 1.0,
    shrink: float = 0.5,
    period: int = 20,
    allow_crossing: bool = True,
) -> Status:
    """Minimises mu f + violation by `solver_at(point, mu)`, and lowers mu whenever that stays infeasible.

    The paper looks at every `period`-th iterate alone. But an active constraint is a kink that the iterates
    cross back and forth, so with `allow_crossing` a run keeps its mu, and what the method has learnt, while each
    constraint is met or crossed within the period, or the violation is falling.
    """
    point, mu = run.start, mu0
    while True:
        solver = solver_at(point, mu)
        stage = _Stage(run, point, mu, solver.handles_bounds, period, allow_crossing)
        try:
            status = solver.solve(stage)
        except _StillInfeasible:
            status = Status.STALLED
        before, point = point.violation, stage.last
        if point.violation <= run.tolerance and not stage.diverged:
            return status
        mu *= shrink
        if allow_crossing and not stage.diverged and math.isclose(point.violation, before, rel_tol=1e-6):
            mu *= shrink**2
            point = _towards_start(run, point)
        if mu < MIN_MU_RATIO * mu0:
            return Status.INFEASIBLE


def _towards_start(run: Run, point: Point) -> Point:
    """A little of the way back to the start, since too high a mu may have led to a peak of the violation."""
    nearby = run.evaluate(point.x + 1e-3 * (run.start.x - point.x))
    return nearby if nearby.f < math.inf else point
