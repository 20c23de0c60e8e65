"""A system as the sum of two, each with some of its poles."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_sylvester

from plants.lti.system import Realization


def split(
    system: Realization, poles: NDArray[np.inexact], chosen: NDArray[np.bool_]
) -> tuple[Realization, Realization]:
    """The strictly proper part that has the chosen ones of the system's `poles`, and the rest of the system."""
    A, B, C, D = system
    if chosen.all():
        return Realization.strictly_proper(A, B, C), Realization.static(D)
    if not chosen.any():
        return Realization.static(np.zeros(D.shape)), system
    T, Z, k = schur(A, sort=lambda real, imag: chosen[np.argmin(np.abs(poles - complex(real, imag)))])
    X = solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    B, C = Z.T @ B, C @ Z
    part = Realization.strictly_proper(T[:k, :k], B[:k] - X @ B[k:], C[:, :k])
    return part, Realization(T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X, D)


def nearest_on_boundary(pole: complex, discrete: bool) -> complex:
    return complex(np.exp(1j * np.angle(pole))) if discrete else 1j * pole.imag
