"""Units in which a problem's variables and functions are alike in size, taken from its values and gradients."""

import math

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Point
from nsopt_core.running.run import Run
from nsopt_core.running.views import DerivedPoint, View

MAX_STRETCH = 1e6  # of a variable's unit, so that a gradient entry made of rounding stays negligible
MIN_EXTENT = 1e-8  # variables that are all smaller may just happen to be near zero
BAD_RATIO = 2e3
SCALED_TOLERANCE = 1e-9  # the distance from the constraints at which a rescaled point counts as feasible


def variable_units(run: Run, point: Point) -> Array:
    """Each variable's size, at least 1; more if no function would notice that, less if all of x is tiny.

    They are powers of two, so that bounds are met exactly in either units.
    """
    size = np.maximum(np.abs(point.x), 1.0)
    slopes = np.maximum(np.abs(point.gradients), np.abs(run.start.gradients)) * size
    share = (slopes / nonzero(slopes.max(axis=1, keepdims=True))).max(axis=0)
    units = size / np.maximum(nonzero(share), 1 / MAX_STRETCH)
    extent = float((np.maximum(np.abs(point.x), np.abs(run.start.x)) / units).max()) or 1.0
    units *= min(max(extent, MIN_EXTENT), 1.0)
    if run.bounds is not None:
        units = np.minimum(units, nonzero(run.bounds[1] - run.bounds[0]))
    return np.exp2(np.round(np.log2(units)))


def slopes_of(point: Point, units: Array) -> Array:
    """How much the objective, then each constraint, changes over one unit of length."""
    return np.linalg.norm(point.gradients * units, axis=1)


def looks_badly_scaled(run: Run) -> bool:
    """Whether at the start the variables' units, or the functions' slopes, are far apart."""
    units = variable_units(run, run.start)
    slopes = slopes_of(run.start, units)
    return any(len(sizes) and sizes.max() > BAD_RATIO * sizes.min() for sizes in (units, slopes[slopes > 0]))


def nonzero(divisor: Array) -> Array:
    return np.where(divisor > 0, divisor, 1.0)


class ScaledProblem(View):
    """The problem in the variables x / `units`, where at `start` the objective is 0 and has slope 1 at most.

    Each constraint has the slope `weight`, or less if it is far from active.
    """

    def __init__(self, run: Run, start: Point, units: Array, weight: float, min_slope: float = 0.0) -> None:
        super().__init__(run)
        self.bounds = None if run.bounds is None else (run.bounds[0] / units, run.bounds[1] / units)
        self.tolerance = weight * SCALED_TOLERANCE
        self._units, self._offset = units, start.f
        self._factors = 1 / nonzero(
            np.maximum(slopes_of(start, units), np.append(min_slope, np.abs(start.c)))
        )
        self._factors[1:] *= weight
        self.start = self.scale(start)

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        return self.scale(self._run.evaluate(self._units * x))

    def scale(self, point: Point) -> Point:
        x, factors = point.x / self._units, self._factors
        if point.f == math.inf:
            return Point.rejected(x)
        return DerivedPoint(
            point,
            x,
            float(factors[0]) * (point.f - self._offset),
            lambda: factors[:, None] * point.gradients * self._units,
            factors[1:] * point.c,
            point.n_ineq,
        )
