"""A Lyapunov equation and its adjoint, for a stable matrix in real Schur form."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgees, dgesv, dtrsyl

from nsopt_core.arrays import Array


class Schur(NamedTuple):
    """The real Schur form A = Z T Z'.

    `stability_index` is the spectral radius or abscissa, infinite if the QR iteration failed.
    """

    T: Array
    Z: Array
    stability_index: float


def schur(A: Array, discrete: bool) -> Schur:
    T, _, real, imaginary, Z, _, failed = dgees(_select_none, A)
    index = np.hypot(real, imaginary).max() if discrete else real.max()
    return Schur(T, Z, math.inf if failed else float(index))


class Lyapunov:
    def __init__(self, T: Array, discrete: bool) -> None:
        self._T, self._inverse = T, None
        self.perturbed = False  # LAPACK has raised a pivot to the rounding of T's largest entry
        if discrete:  # Cayley's transform makes these the equations of continuous time, and keeps T's zeros
            identity = np.eye(len(T))
            inverse = dgesv(T + identity, identity)[2]
            self._T, self._inverse = inverse.dot(T - identity), math.sqrt(2) * inverse

    def solve(self, B: Array) -> Array:
        """The solution P of T P + P T' + B B' = 0, or T P T' + B B' = P."""
        return self._solve(B if self._inverse is None else self._inverse.dot(B), "N", "T")

    def solve_adjoint(self, C: Array) -> Array:
        """The solution Q of T' Q + Q T + C' C = 0, or T' Q T + C' C = Q."""
        return self._solve((C if self._inverse is None else C.dot(self._inverse)).T, "T", "N")

    def _solve(self, factor: Array, first: str, second: str) -> Array:
        solution, scale, info = dtrsyl(self._T, self._T, factor.dot(factor.T), first, second)
        self.perturbed |= info > 0
        solution *= -1 / scale if scale else math.inf
        return solution


def _select_none(real: float, imaginary: float) -> bool:
    return False
