"""One of the two Riccati equations of a standard problem (Glover and Doyle, 1988), in continuous time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur
from scipy.linalg.lapack import dgebal, dtrsen

from nsopt_core.arrays import ROUNDING, Array

NEAR_AXIS_RTOL = 1e-6  # rounding may have moved an eigenvalue this far from the axis
SYMMETRY_TOLERANCE = 1e-7  # U1' U2 has entries of at most 1


class RiccatiProblem(NamedTuple):
    """The control problem x' = A x + B1 w + B u, z = C1 x + D11 w + D12 u.

    The estimation problem is the control problem of the transposed plant.
    """

    A: Array
    B1: Array
    B: Array
    C1: Array
    D11: Array
    D12: Array

    @classmethod
    def of(cls, system: Array, n: int, m: int) -> "RiccatiProblem":
        """The blocks of [[A, B1, B], [C1, D11, D12]], with n states and m controls."""
        top, bottom = (np.hsplit(rows, [n, system.shape[1] - m]) for rows in np.vsplit(system, [n]))
        return cls(*top, *bottom)

    def normalized(self) -> "RiccatiProblem":
        """The same problem with orthonormal columns in D12, and with u cancelling as much of C1 and D11 as it can.

        D12 must have full column rank.
        """
        A, B1, B, C1, D11, D12 = self
        Q, R = np.linalg.qr(D12)
        B, of_x, of_w = np.linalg.solve(R.T, B.T).T, Q.T @ C1, Q.T @ D11
        outside = np.eye(len(Q)) - Q @ Q.T if len(Q) > len(R) else np.zeros((len(Q), len(Q)))
        return RiccatiProblem(A - B @ of_x, B1 - B @ of_w, B, outside @ C1, outside @ D11, Q)


class Solution(NamedTuple):
    """The solution X = U2 U1^-1, which is kept as a fraction because it passes through infinity as the level falls."""

    U1: Array
    U2: Array
    eigenvalues: NDArray[np.complex128]  # the Hamiltonian's
    separated: bool  # half of them are stable, so that the fraction means something

    @property
    def X(self) -> Array:
        X = np.linalg.solve(self.U1.T, self.U2.T)
        return (X + X.T) / 2

    @property
    def is_lagrangian(self) -> bool:
        """Whether X is symmetric, as it is not if rounding has sorted imaginary eigenvalues."""
        product = self.U1.T @ self.U2
        return self.separated and bool(np.abs(product - product.T).max(initial=0.0) <= SYMMETRY_TOLERANCE)

    @property
    def near_axis(self) -> Array:
        """The frequencies of the eigenvalues that may be imaginary, in order."""
        sizes = np.abs(self.eigenvalues)
        slack = NEAR_AXIS_RTOL * sizes + 1e3 * ROUNDING * sizes.max(initial=0.0)
        return np.unique(np.abs(self.eigenvalues.imag[np.abs(self.eigenvalues.real) <= slack]))


def solve(riccati: RiccatiProblem, level: float = math.inf) -> Solution:
    """The stabilising solution for a normalised problem, at a level above the norm of its D11. H2's is at infinity."""
    A, B1, B, C1, D11, _ = riccati
    n = len(A)
    if not n:
        return Solution(A, A, np.zeros(0, dtype=complex), True)
    B1, D11 = B1 / level, D11 / level
    worst = np.linalg.solve(np.eye(B1.shape[1]) - D11.T @ D11, np.hstack([D11.T @ C1, B1.T]))
    F, Q = A + B1 @ worst[:, :n], C1.T @ (C1 + D11 @ worst[:, :n])
    hamiltonian = np.block([[F, B1 @ worst[:, n:] - B @ B.T], [-Q, -F.T]])
    if not np.isfinite(hamiltonian).all():
        raise np.linalg.LinAlgError
    scales = _symplectic_scales(hamiltonian)
    hamiltonian *= scales / scales[:, None]
    # SciPy's own sorting raises an error where eigenvalues are on the axis, and those are needed too.
    T, U = schur(hamiltonian, check_finite=False)
    _, U, real, imaginary, stable, *_, failed = dtrsen(T.diagonal() < 0, T, U, job="N")
    U = scales[:, None] * U[:, :n]
    return Solution(U[:n], U[n:], real + 1j * imaginary, stable == n and not failed)


def bilinear(system: Array, n: int, sign: int) -> Array:
    """[[A, B], [C, D]] under z = (1 + s) / (1 - s), which keeps stability and peak gains: to z if `sign` is 1."""
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    inverse = np.linalg.inv(np.eye(n) - sign * A)
    root = math.sqrt(2)
    return np.block(
        [
            [inverse @ (A + sign * np.eye(n)), root * inverse @ B],
            [root * C @ inverse, D + sign * C @ inverse @ B],
        ]
    )


def _symplectic_scales(hamiltonian: Array) -> Array:
    """Powers of two, (d, 1 / d), that balance the matrix and keep it Hamiltonian (Benner, 2001)."""
    n, sizes = len(hamiltonian) // 2, np.abs(hamiltonian)
    exponents = np.log2(dgebal(sizes, scale=1, permute=0)[3])
    d = np.exp2(np.round((exponents[:n] - exponents[n:]) / 2))
    return np.concatenate([d, 1 / d])
