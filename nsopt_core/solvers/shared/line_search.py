"""Line searches on the penalty function, which without constraints and with mu = 1 is the objective."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.problem import Point
from nsopt_core.running.run import Run


class AcceptedStep(NamedTuple):
    """A step that gives sufficient decrease; `wolfe` if it meets the curvature condition as well."""

    length: float
    point: Point
    gradient: Array  # of the penalty function
    wolfe: bool


@dataclass(frozen=True, kw_only=True)
class WeakWolfe:
    """The bracketing search of Lewis and Overton (2013), Algorithm 4.6.

    It asks only that the slope has risen, not that it is small, so it steps across kinks.
    """

    sufficient_decrease: float = 1e-4  # c_1
    curvature: float = 0.5  # c_2
    growth: float = 2.0
    longest: float = 1e40
    max_bisections: int = 30  # once a step with sufficient decrease is known

    def search(
        self,
        run: Run,
        start: Point,
        direction: Array,
        slope: float,
        mu: float = 1.0,
        length: float = 1.0,
        promised: float | None = None,
        known: Point | None = None,
    ) -> AcceptedStep | None:
        """Searches from the step `length`, given the (negative) `slope` at `start`; None if no step descends.

        Sufficient decrease is measured against the rate `promised`, by default the slope. `known` is the
        first trial point, if the caller has evaluated it.
        """
        value = start.penalty(mu)
        rate = self.sufficient_decrease * (slope if promised is None else promised)
        low, high = 0.0, math.inf
        found, bisections = None, 0
        while True:
            cutoff = value + length * rate
            trial, known = known or run.evaluate(start.x + length * direction, mu, cutoff), None
            if trial.penalty(mu) < cutoff:
                gradient = trial.penalty_gradient(mu)
                found = AcceptedStep(
                    length, trial, gradient, gradient.dot(direction) >= self.curvature * slope
                )
                if found.wolfe or length >= self.longest:
                    return found
                low = length
            else:
                high = length
            if high == math.inf:
                length = min(self.growth * length, self.longest)
                continue
            bisections += 1
            if found is None:
                length = _shorten(start, direction, length, slope, value, bisections)
                if not length:
                    return None
            elif high - low <= 0.5**self.max_bisections * high:
                return found
            else:
                length = 0.5 * (low + high)


@dataclass(frozen=True, kw_only=True)
class Backtracking:
    """Armijo's search: halves the step until it gives sufficient decrease."""

    sufficient_decrease: float = 1e-8

    def search(
        self,
        run: Run,
        start: Point,
        direction: Array,
        slope: float,
        mu: float = 1.0,
        length: float = 1.0,
        known: Point | None = None,
    ) -> AcceptedStep | None:
        """As `WeakWolfe.search`; `slope` is the (negative) rate of decrease that the model promises."""
        value, rejections = start.penalty(mu), 0
        while length:
            cutoff = value + length * self.sufficient_decrease * slope
            trial, known = known or run.evaluate(start.x + length * direction, mu, cutoff), None
            if trial.penalty(mu) < cutoff:
                return AcceptedStep(length, trial, trial.penalty_gradient(mu), False)
            rejections += 1
            length = _shorten(start, direction, length, slope, value, rejections)
        return None


def _shorten(
    start: Point, direction: Array, length: float, slope: float, value: float, rejections: int
) -> float:
    """The step to try after `length` was rejected, or 0 once neither x nor the value can change."""
    if rejections < 8:
        return 0.5 * length
    if not -length * slope > ROUNDING * abs(value) or rejections > 120:
        return 0.0
    if (np.abs(length * direction) <= ROUNDING * np.abs(start.x)).all():
        return 0.0
    # A step that is still too long after many halvings is out by orders of magnitude.
    return length * (0.5 if rejections < 16 else 0.125)
