"""The functions of the gain that a design problem is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.controllers.settings import OperatingPoint
from plants.measures import Measure, Reading
from plants.measures.barriers import Barrier, OpenPorts


class MatrixOfGain(Protocol):
    """A `StateMatrix`, or a part of the controller itself."""

    def close(self, K: Array) -> Array: ...

    def pull_back(self, K: Array, gradient: Array) -> Array: ...

    def ports(self, K: Array) -> OpenPorts: ...


@dataclass(eq=False, slots=True)
class Term:
    """weight (measure(matrix(K)) - limit), with a positive weight. As a constraint it is at most 0.

    K is the controller's gain at the operating point `at`. If the term's goal has variables of its own, `own` is
    their number for `Variables.for_goal`, and their gain follows the controller's on the diagonal of K.
    """

    matrix: MatrixOfGain
    measure: Measure
    weight: float = 1.0
    limit: float = 0.0
    barrier: Callable[[], Barrier | None] = lambda: None  # makes a new one
    at: OperatingPoint = field(default_factory=dict)
    own: int | None = None

    def gradient(self, K: Array, reading: Reading) -> Array:
        gradient = self.matrix.pull_back(K, reading.gradient())
        return gradient if self.weight == 1 else self.weight * gradient


class Block:
    """Some rows and columns of the gain; by default all."""

    def __init__(self, rows: slice = slice(None), columns: slice = slice(None)) -> None:
        self._index = rows, columns
        self._ports: tuple[tuple[int, ...], Array, Array] | None = None  # for the last shape of gain

    def close(self, K: Array) -> Array:
        return np.ascontiguousarray(K[self._index])

    def pull_back(self, K: Array, gradient: Array) -> Array:
        if gradient.shape == K.shape:
            return gradient
        pulled = np.zeros(K.shape)
        pulled[self._index] = gradient
        return pulled

    def ports(self, K: Array) -> OpenPorts:
        if self._ports is None or self._ports[0] != K.shape:
            rows, columns = self._index
            self._ports = K.shape, np.eye(len(K))[rows], np.eye(K.shape[1])[:, columns]
        return OpenPorts(self.close(K), self._ports[1], self._ports[2], None)


class Masked:
    """The gain, with zeros where `counted` is False."""

    def __init__(self, counted: NDArray[np.bool_]) -> None:
        self.counted = counted

    def close(self, K: Array) -> Array:
        return K * self.counted

    def pull_back(self, K: Array, gradient: Array) -> Array:
        return gradient * self.counted

    def ports(self, K: Array) -> OpenPorts:
        """The ports of the whole gain. They serve a `FrobeniusBarrier` that has the same mask."""
        return OpenPorts(self.close(K), np.eye(len(K)), np.eye(K.shape[1]), None)


class Frobenius:
    """The measure of a gain's size."""

    def read(self, matrix: Array, ceiling: float) -> Reading:
        return _Length(matrix)


class _Length:
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        length = math.sqrt(np.vdot(matrix, matrix))
        self.value = length if length < math.inf else math.inf

    def certify(self, ceiling: float) -> float:
        return self.value

    def gradient(self) -> Array:
        return self._matrix / (self.value or 1.0)
