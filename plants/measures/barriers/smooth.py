"""Barriers of smooth values: -sum_k log(1 - f_k / level) of any few, and that of a matrix's length."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts


class SmoothPieces:
    """A `BarrierReading` of `values`, whose largest is the measure, for a positive level.

    `differentiate(weights)` returns the values' gradients in the gain, one a row, and the weighted sum of their
    Hessians. With None for that, the barrier's Hessian is Gauss and Newton's.
    """

    def __init__(self, values: Array, differentiate: Callable[[Array], tuple[Array, Array | None]]) -> None:
        self._values, self._differentiate = values, differentiate
        largest = float(values.max())
        self.least = max(largest, 0.0) if largest < math.inf else math.inf

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self.least:
            return math.inf, 0.0, 0.0
        inverses = 1 / (level - self._values)
        count = len(inverses)
        return (
            np.log(level * inverses).sum(),
            count / level - inverses.sum(),
            inverses.dot(inverses) - count / level**2,
        )

    def derivatives(self, level: float) -> tuple[Array, Array]:
        inverses = 1 / (level - self._values)
        gradients, curvature = self._differentiate(inverses)
        rows = np.empty((len(inverses), gradients.shape[1] + 1))
        rows[:, :-1], rows[:, -1] = gradients * inverses[:, None], -inverses
        hessian = rows.T.dot(rows)
        if curvature is not None:
            hessian[:-1, :-1] += curvature
        gradient = rows.sum(axis=0)
        _, gradient[-1], hessian[-1, -1] = self.at_level(level)
        return gradient, hessian

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False


class SmoothValue:
    """As `SmoothPieces`, for one value. `differentiate()` returns its gradient and its Hessian in the gain."""

    def __init__(self, value: float, differentiate: Callable[[], tuple[Array, Array]]) -> None:
        self.least, self._differentiate = value, differentiate

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self.least:
            return math.inf, 0.0, 0.0
        inverse = 1 / (level - self.least)
        return math.log(level * inverse), 1 / level - inverse, inverse * inverse - 1 / (level * level)

    def derivatives(self, level: float) -> tuple[Array, Array]:
        (slopes, curvature), inverse = self._differentiate(), 1 / (level - self.least)
        gradient = np.empty(slopes.size + 1)
        gradient[:-1], gradient[-1] = inverse * slopes, -inverse
        hessian = gradient[:, None] * gradient
        hessian[:-1, :-1] += inverse * curvature
        _, gradient[-1], hessian[-1, -1] = self.at_level(level)
        return gradient, hessian

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False


class FrobeniusBarrier:
    """The barrier -log(1 - |M|^2 / level^2), which unlike the length itself is smooth at zero.

    M is the gain, with zeros where `counted` is False.
    """

    unit: float | None = None

    def __init__(self, counted: NDArray[np.bool_]) -> None:
        self._counted = counted

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> "_MaskedLength":
        return _MaskedLength(loop.matrix, self._counted)


class _MaskedLength:
    def __init__(self, matrix: Array, counted: NDArray[np.bool_]) -> None:
        self._matrix, self._counted, self._square = matrix, counted, float(np.vdot(matrix, matrix))
        self.least = math.sqrt(self._square)

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self.least or not (room := level * level - self._square) > 0:
            return math.inf, 0.0, 0.0
        ratio = self._square / room
        return math.log1p(ratio), -2 * ratio / level, ratio * (4 * ratio + 6) / level**2

    def derivatives(self, level: float) -> tuple[Array, Array]:
        room = level * level - self._square
        gradient = np.append(2 / room * self._matrix, -2 * level / room)
        hessian = np.outer(gradient, gradient)
        hessian[:-1, :-1] += 2 / room * np.diag(self._counted.ravel())
        _, gradient[-1], hessian[-1, -1] = self.at_level(level)
        return gradient, hessian

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False
