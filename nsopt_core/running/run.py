"""A solver's view of one run, and the one place that counts, records and enforces budgets."""

import math
import time
from collections.abc import Callable
from dataclasses import Field, dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Bounds, Point, Problem
from nsopt_core.result import History, Iterate, Result, Status
from nsopt_core.running.stopwatch import Stopwatch

Callback = Callable[[Iterate], object]

UNBOUNDED_FACTOR = 1e20  # an objective this many times the size of the first, and negative, counts as -inf
TIE_RTOL = 1e-6  # objectives that agree to this are told apart by their violation


class Run(Protocol):
    """All that a solver may do. Either method may end the run by raising `Stop`, which must pass through."""

    start: Point  # finite, and within the bounds
    bounds: Bounds | None  # None unless the solver handles bounds
    tolerance: float  # a point with no more violation than this is feasible
    rng: np.random.Generator
    stationarity: float  # the solver keeps this up to date

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        """As `Problem.evaluate`."""
        ...

    def advance(self, point: Point) -> None:
        """Ends an iteration at `point`, which after a null step is the last iterate again."""
        ...


class Method(Protocol):
    """What is needed of a solver to run it. `solvers.base.Solver` says what each member means."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]  # its options
    name: ClassVar[str]
    handles_constraints: ClassVar[bool]
    handles_bounds: ClassVar[bool]

    def solve(self, run: Run) -> Status: ...

    def default_iterations(self, n: int) -> int: ...

    def requested_accuracy(self) -> float: ...

    def for_restart(self, n: int) -> "Method": ...


class Stop(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Budget:
    iterations: float
    evaluations: float
    seconds: float


class Tracker:
    """The `Run` of a problem itself."""

    def __init__(
        self,
        problem: Problem,
        x0: Array,
        bounds: Bounds | None,
        budget: Budget,
        tolerance: float | None,
        callback: Callback | None,
        rng: np.random.Generator,
    ) -> None:
        self.bounds = bounds
        self.rng = rng
        self.stationarity = math.nan
        self._problem = problem
        self._budget = budget
        self._callback = callback
        self._deadline = time.perf_counter() + budget.seconds
        self._stopwatch = Stopwatch()
        self._evaluations = 1
        self.start = start = problem.evaluate(x0)
        if not math.isfinite(start.f):
            raise ValueError(
                "The objective, a constraint or a gradient is not finite at x0. Start inside their domain."
            )
        self.has_default_tolerance = tolerance is None
        if tolerance is None:
            tolerance = 1e-6 if len(start.c) > start.n_ineq else 1e-8
        self.tolerance = tolerance
        self.floor = -UNBOUNDED_FACTOR * max(1.0, abs(start.f))
        self._best = self._best_strict = self.last = start
        self._rows = [(start.f, start.violation, 1, self._stopwatch())]

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        if self._evaluations >= self._budget.evaluations:
            raise Stop(Status.MAX_EVAL)
        if time.perf_counter() >= self._deadline:
            raise Stop(Status.MAX_TIME)
        self._evaluations += 1
        point = self._problem.evaluate(x, mu, cutoff)
        best, strict = self._best, self._best_strict
        if point.violation > self.tolerance:
            if point.violation < best.violation:
                self._best = point
            return point
        if point.f < best.f or best.violation > self.tolerance:
            self._best = point
            if point.f < self.floor:
                raise Stop(Status.UNBOUNDED)
        if not point.violation and (point.f < strict.f or strict.violation):
            self._best_strict = point
        return point

    def advance(self, point: Point) -> None:
        self.last = point
        iterations = len(self._rows)
        self._rows.append((point.f, point.violation, self._evaluations, self._stopwatch()))
        if self._callback is not None:
            iterate = Iterate(point.x.copy(), point.f, point.violation, iterations, self._evaluations)
            try:
                answer = self._callback(iterate)
            except StopIteration:
                answer = True
            if answer:
                raise Stop(Status.CALLBACK)
        if iterations >= self._budget.iterations:
            raise Stop(Status.MAX_ITER)

    @property
    def iterations(self) -> int:
        return len(self._rows) - 1

    @property
    def has_feasible_point(self) -> bool:
        return self._best.violation <= self.tolerance

    def best(self) -> Point:
        """The lowest feasible point evaluated, else the least infeasible."""
        best = self._best
        if not self.has_feasible_point:
            return best
        # The lowest point uses up the tolerance; one as low in all but rounding may not need to.
        ceiling = best.f + TIE_RTOL * min(1 + abs(best.f), max(abs(self.start.f - best.f), abs(best.f)))
        ties = [point for point in (best, self._best_strict, self.last) if point.f <= ceiling]
        return min(ties, key=lambda point: point.violation)

    def settle_on(self, point: Point) -> None:
        """Makes this feasible point the result, though lower ones have been evaluated."""
        self._best = self._best_strict = self.last = point

    def result(self, status: Status) -> Result:
        best = self.best()
        objective, violation, evaluations, seconds = (
            np.array(column) for column in zip(*self._rows, strict=True)
        )
        return Result(
            x=best.x.copy(),
            fun=best.f,
            violation=best.violation,
            feasible=self.has_feasible_point,
            status=status,
            nit=self.iterations,
            nfev=self._evaluations,
            stationarity=self.stationarity,
            history=History(objective, violation, evaluations, seconds),
        )
