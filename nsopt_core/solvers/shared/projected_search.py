"""The weak Wolfe search along a projected path: Algorithm 2 of Keskar and Waechter (2016)."""

import math

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Bounds, Point
from nsopt_core.running.run import Run
from nsopt_core.running.views import DerivedPoint, View, source_of
from nsopt_core.solvers.shared.line_search import WeakWolfe


class ProjectedSearch(View):
    """Searches f(P(x + t p)), where P projects onto the bounds.

    The conditions (21) and (22) are the plain weak Wolfe conditions on that function, whose gradient
    is zero in the variables that have reached a bound. So this is a view of the run for `WeakWolfe`.
    """

    def __init__(self, run: Run, bounds: Bounds, wolfe: WeakWolfe) -> None:
        super().__init__(run)
        self.start = run.start
        self.bounds: Bounds | None = None
        self._lower, self._upper = bounds
        self._wolfe = wolfe

    def search(self, start: Point, direction: Array, length: float) -> tuple[Point, float] | None:
        """The next iterate and its step, searching from the step `length`; None if no step descends.

        `direction` must not point out of a tight bound.
        """
        slope = float(start.g.dot(direction))
        if not -math.inf < slope < 0:
            return None
        # Beyond its last breakpoint the path stands still. A variable that does not move has none (NaN).
        room = np.where(direction > 0, self._upper, self._lower) - start.x
        last = np.fmax.reduce(room / np.where(direction == 0, np.nan, direction))
        found = self._wolfe.search(self, start, direction, slope, length=min(length, float(last)))
        return None if found is None else (source_of(found.point), found.length)

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        point = self._run.evaluate(np.minimum(np.maximum(x, self._lower), self._upper), mu, cutoff)
        if not point.f < cutoff:
            return point
        return DerivedPoint(
            point, x, point.f, lambda: point.gradients * ((self._lower < x) & (x < self._upper))
        )
