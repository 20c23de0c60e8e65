"""The H-infinity norm, and the reciprocal of the stability radius, which is that of the resolvent."""

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.kernels._response import Response
from plants.measures.level_sets import LevelSetMeasure


class Hinf(LevelSetMeasure):
    """The H-infinity norm of the system matrix [[A, B], [C, D]]."""

    def __init__(self, discrete: bool, states: int) -> None:
        super().__init__(discrete)
        self._states = states

    def curve(self, matrix: Array) -> Response:
        return Response(matrix, self._states, self.discrete)


class ResolventPeak(LevelSetMeasure):
    """The peak gain of the resolvent (s I - A)^-1, which is the H-infinity norm with B = C = I."""

    def curve(self, matrix: Array) -> Response:
        return _Resolvent(matrix, self.discrete)


class _Resolvent(Response):
    def __init__(self, A: Array, discrete: bool) -> None:
        self._states = n = len(A)
        system = np.eye(2 * n, k=n) + np.eye(2 * n, k=-n)
        system[:n, :n] = A
        super().__init__(system, n, discrete)

    def gradient(self) -> Array:
        return super().gradient()[: self._states, : self._states]
