"""The map from the unit cube, in which the search moves, to the ranges of a formula's parameters."""

from collections.abc import Mapping

import numpy as np

from nsopt_core.arrays import Array

LINEAR_SHARE = 0.01  # of the larger end of a range that holds zero; below it the scale is linear


class Scale:
    """Each parameter is a exp(t) + b exp(-t), where t is linear in its coordinate of the cube.

    A range of one sign is thus logarithmic. One that holds zero is a hyperbolic sine, which is linear near zero and
    logarithmic over its upper two decades. Arrays have the parameters along their last axis.
    """

    def __init__(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.names = tuple(ranges)
        self.low, self.high = low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        self.holds_zero = (low <= 0) & (high >= 0)
        self._unit = np.where(self.holds_zero, LINEAR_SHARE * np.maximum(-low, high), low)
        self._first = self._exponent(low)
        self._length = self._exponent(high) - self._first

    def values(self, x: Array) -> Array:
        """The parameters at points of the cube. Its faces give the ranges' ends exactly."""
        return np.where(x == 0, self.low, np.where(x == 1, self.high, self.derivative(x, 0)))

    def derivative(self, x: Array, order: int) -> Array:
        """Each parameter's derivative of this order in its own coordinate."""
        t = self._first + self._length * x
        shape = np.where(self.holds_zero, np.cosh(t) if order % 2 else np.sinh(t), np.exp(t))
        return self._unit * self._length**order * shape

    def place(self, values: Array) -> Array:
        """The points of the cube that are nearest to these parameters."""
        return np.clip(
            (self._exponent(np.clip(values, self.low, self.high)) - self._first) / self._length, 0, 1
        )

    def named(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names, np.moveaxis(self.values(x), -1, 0), strict=True))

    def _exponent(self, values: Array) -> Array:
        ratios = values / self._unit
        return np.where(self.holds_zero, np.arcsinh(ratios), np.log(np.where(self.holds_zero, 1.0, ratios)))
