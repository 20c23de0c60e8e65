"""The H2 norm as the one smooth piece of a barrier, with its exact Hessian."""

import math
from functools import partial

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.smooth import SmoothValue
from plants.measures.h2 import Gramians


class H2Barrier:
    """The barrier of the H2 norm of [[A, B], [C, D]]."""

    unit: float | None = None

    def __init__(self, discrete: bool, states: int) -> None:
        self._discrete, self._states = discrete, states

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> SmoothValue:
        gramians = Gramians(loop.matrix, self._states, self._discrete)
        return SmoothValue(gramians.certify(math.inf), partial(gramians.derivatives, *loop[1:]))


class SquaredH2Barrier(H2Barrier):
    """The barrier of the square of the H2 norm."""

    def read(self, loop: OpenPorts) -> SmoothValue:
        gramians = Gramians(loop.matrix, self._states, self._discrete)
        norm = gramians.certify(math.inf)

        def differentiate() -> tuple[Array, Array]:
            gradient, hessian = gramians.derivatives(*loop[1:])
            return 2 * norm * gradient, 2 * (norm * hessian + gradient[:, None] * gradient)

        return SmoothValue(norm * norm, differentiate)
