"""A run seen as another problem, so that every solver can take every problem."""

import math
from collections.abc import Callable

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import NO_CONSTRAINTS, Bounds, Point
from nsopt_core.running.run import Run


class DerivedPoint(Point):
    """A point of a view, which remembers the point of the run beneath."""

    __slots__ = ("source",)

    def __init__(
        self,
        source: Point,
        x: Array,
        f: float,
        differentiate: Callable[[], Array],
        c: Array = NO_CONSTRAINTS,
        n_ineq: int = 0,
    ) -> None:
        super().__init__(x, f, differentiate, c, n_ineq)
        self.source = source


def source_of(point: Point) -> Point:
    return point.source if isinstance(point, DerivedPoint) else point


def evaluate_within(run: Run, x: Array) -> Point:
    """At the projection of `x` onto the bounds."""
    return run.evaluate(x if run.bounds is None else np.clip(x, *run.bounds))


class View:
    """Passes on what a view leaves as it is."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.tolerance = run.tolerance
        self.rng = run.rng

    @property
    def stationarity(self) -> float:
        return self._run.stationarity

    @stationarity.setter
    def stationarity(self, value: float) -> None:
        self._run.stationarity = value

    def advance(self, point: Point) -> None:
        self._run.advance(source_of(point))


class Unchanged(View):
    """The same problem, perhaps from another start."""

    def __init__(self, run: Run, start: Point | None = None) -> None:
        super().__init__(run)
        self.start = start or run.start
        self.bounds = run.bounds

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        return self._run.evaluate(x, mu, cutoff)

    def advance(self, point: Point) -> None:
        self._run.advance(point)


class Projected(Unchanged):
    """Evaluates at the projection onto the bounds. A step that rounding leaves beside a bound lands on it."""

    def __init__(self, run: Run, bounds: Bounds) -> None:
        super().__init__(run)
        self._lower, self._upper = bounds
        self._inner = [
            side + sign * np.nan_to_num(np.spacing(np.abs(side)))
            for side, sign in zip(bounds, (4, -4), strict=True)
        ]

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        x = np.where(x < self._inner[0], self._lower, np.where(x > self._inner[1], self._upper, x))
        return self._run.evaluate(x, mu, cutoff)


class UniformlyScaled(View):
    """An unconstrained problem in the variables x / `unit`."""

    def __init__(self, run: Run, start: Point, unit: float) -> None:
        super().__init__(run)
        self.bounds: Bounds | None = None
        self._unit = unit
        self.start = self._rescale(start, start.x / unit)

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        return self._rescale(self._run.evaluate(self._unit * x, mu, cutoff), x)

    def _rescale(self, point: Point, x: Array) -> Point:
        if point.f == math.inf:
            return Point.rejected(x)
        return DerivedPoint(point, x, point.f, lambda: self._unit * point.gradients)


class FixedPenalty(View):
    """The unconstrained problem of minimising mu f + violation, with the bounds kept or penalised too."""

    def __init__(self, run: Run, start: Point, mu: float, keep_bounds: bool) -> None:
        super().__init__(run)
        self.bounds = run.bounds if keep_bounds else None
        self._box = None if keep_bounds else run.bounds
        self._mu = mu
        self.start = self._penalize(start, start.x)

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        inside = x if self._box is None else np.clip(x, *self._box)
        return self._penalize(self._run.evaluate(inside, self._mu, cutoff / mu), x)

    def _penalize(self, inside: Point, x: Array) -> Point:
        if inside.f == math.inf:
            return Point.rejected(x)
        mu = self._mu
        if inside.x is x:
            return DerivedPoint(inside, x, inside.penalty(mu), lambda: inside.penalty_gradient(mu)[None])
        # The functions see only the projection of x, so this penalty is exact for every mu.
        excess = x - inside.x
        return DerivedPoint(
            inside,
            x,
            inside.penalty(mu) + float(np.abs(excess).sum()),
            lambda: np.where(excess == 0, inside.penalty_gradient(mu), np.sign(excess))[None],
        )
