"""Measures of a closed loop, one a file. Each sees only its matrix, and gives the gradient in that.

A measure is read in three steps of rising cost, so that a line search pays only for the points it keeps: a lower
bound, then the certified value, then the gradient.
"""

import math
from typing import Protocol

from nsopt_core.arrays import Array


class Reading(Protocol):
    """A measure of one matrix."""

    @property
    def value(self) -> float:
        """A lower bound until it is certified. Infinite where the measure is not defined."""
        ...

    def certify(self, ceiling: float) -> float:
        """Makes `value` exact and returns it, but may stop once it is known to be above `ceiling`."""
        ...

    def gradient(self) -> Array:
        """Of a certified and finite value. It is finite, and at a kink one-sided."""
        ...


class Measure(Protocol):
    """It may remember its last readings. That changes the cost of the next, never the certified value."""

    def read(self, matrix: Array, ceiling: float) -> Reading:
        """`matrix` is in C order, and is kept. The caller has no use for a value above `ceiling`."""
        ...


def measure_once(measure: Measure, matrix: Array) -> float:
    return measure.read(matrix, math.inf).certify(math.inf)
