"""A strictly proper system as the sum of two, each with some of its poles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_sylvester

from nsopt_core.arrays import Array


class Modes(NamedTuple):
    """C (s I - A)^-1 B, or the same in z."""

    A: Array
    B: Array
    C: Array


def split(modes: Modes, poles: NDArray[np.inexact], chosen: NDArray[np.bool_]) -> tuple[Modes, Modes]:
    """The modes at the chosen ones of their poles, and the others. The two add up to the whole."""
    A, B, C = modes
    none = Modes(A[:0, :0], B[:0], C[:, :0])
    if chosen.all() or not chosen.any():
        return (modes, none) if chosen.all() else (none, modes)
    T, Z, k = schur(A, sort=lambda real, imag: chosen[np.argmin(np.abs(poles - complex(real, imag)))])
    X = solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    B, C = Z.T @ B, C @ Z
    return Modes(T[:k, :k], B[:k] - X @ B[k:], C[:, :k]), Modes(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X)


def nearest_on_boundary(pole: complex, discrete: bool) -> complex:
    return complex(np.exp(1j * np.angle(pole))) if discrete else 1j * pole.imag
