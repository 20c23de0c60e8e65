"""Measures of a closed loop, one in each file. A measure is a function of the loop's matrix, with a gradient.

A measure is read in three steps of rising cost, so that a line search pays only for the points it keeps: a lower
bound, then the certified value, then the gradient.
"""

import math
from typing import Protocol

from nsopt_core.arrays import Array


class Reading(Protocol):
    """The value of a measure at one matrix."""

    @property
    def value(self) -> float:
        """The value, which is only a lower bound until it is certified.

        It is infinite where the measure is not defined.
        """
        ...

    def certify(self, ceiling: float) -> float:
        """Makes `value` exact and returns it, but may stop once it is known to be above `ceiling`."""
        ...

    def gradient(self) -> Array:
        """The gradient in the matrix, once the value is certified and finite. At a kink it is one-sided."""
        ...


class Measure(Protocol):
    """A function of a closed loop's matrix, which may remember its last readings.

    That changes the cost of the next, never the certified value.
    """

    def read(self, matrix: Array, ceiling: float) -> Reading:
        """Starts to evaluate `matrix`, which is in C order and is not copied.

        The caller has no use for a value above `ceiling`.
        """
        ...


def measure_once(measure: Measure, matrix: Array) -> float:
    return measure.read(matrix, math.inf).certify(math.inf)
