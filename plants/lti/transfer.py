"""The transfer matrix of a realisation at many points, from one factorisation."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.system import Realization
from plants.measures.resolvent import BATCH_ENTRIES, Complex, solve_shifted

Response = Callable[[Complex], Complex]  # from values of s or z to a matrix for each

MODAL_CONDITION = 100.0  # the largest condition number of the eigenvectors, per state, for a sum of modes
MOST_RESIDUE_ENTRIES = 2**21
SPARSE_SHARE = 0.04  # of a triangular matrix's entries, below which it pays to visit those that are not zero


def on_boundary(frequencies: Array, dt: SampleTime) -> Complex:
    """The values of s or z at these frequencies, which are in radians per unit of time."""
    return np.asarray(np.exp(1j * frequencies * float(dt)) if dt else 1j * frequencies, dtype=complex)


def rational_response(system: Realization) -> Response:
    """The transfer matrix as a function of an array of points. It is not finite at a pole.

    It is summed over the modes, or solved in a Schur form if those are ill conditioned.
    """
    outputs, inputs = system.D.shape
    if not system.states:
        return lambda points: np.broadcast_to(system.D.astype(complex), (len(points), outputs, inputs))
    if inputs > outputs:
        dual = rational_response(system.T)
        return lambda points: dual(points).mT
    system = system.balanced()
    return _modal_response(system) or SchurResponse(system)


class SchurResponse:
    """The transfer matrix by triangular solves, which are stable however the poles are crowded."""

    def __init__(self, system: Realization) -> None:
        self._T: Complex
        self._T, Q = (
            schur(system.A, output="complex") if system.states else (system.A.astype(complex), system.A)
        )
        self._B, self._C, self._D = Q.conj().T @ system.B, system.C @ Q, system.D
        self.poles: Complex = self._T.diagonal()
        self._is_sparse = _is_sparse(self._T)

    def __call__(self, points: Complex) -> Complex:
        values = np.tile(self._D.astype(complex), (len(points), 1, 1))
        if not values.size or not len(self._T):
            return values
        (outputs, inputs), step = self._D.shape, max(BATCH_ENTRIES // self._B.size, 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), step):
                batch = points[start : start + step]
                X = np.tile(self._B, len(batch))
                (_solve_sparse if self._is_sparse else solve_shifted)(self._T, np.repeat(batch, inputs), X)
                values[start : start + step] += (self._C @ X).reshape(outputs, -1, inputs).transpose(1, 0, 2)
        return values


def _is_sparse(matrix: Array | Complex) -> bool:
    return bool(np.count_nonzero(matrix) < SPARSE_SHARE * matrix.size)


def _solve_sparse(T: Complex, z: Complex, X: Complex) -> None:
    """As `solve_shifted`, for the chains of states that a sampled delay makes."""
    rows, columns = np.nonzero(np.triu(T, 1))
    starts = np.searchsorted(rows, np.arange(len(T) + 1))
    pole, inverse = None, z
    for i in reversed(range(len(T))):
        for j in columns[starts[i] : starts[i + 1]]:
            X[i] += T[i, j] * X[j]
        if T[i, i] != pole:
            pole, inverse = T[i, i], 1 / (z - T[i, i])
        X[i] *= inverse


def _modal_response(system: Realization) -> Response | None:
    A, B, C, D = system
    if len(A) * D.size > MOST_RESIDUE_ENTRIES:
        return None
    poles, vectors = np.linalg.eig(A)
    if not np.linalg.cond(vectors, 1) < MODAL_CONDITION * len(A):
        return None
    residues = ((C @ vectors).T[:, :, None] * np.linalg.solve(vectors, B)[:, None, :]).reshape(len(A), -1)

    def response(points: Complex) -> Complex:
        with np.errstate(all="ignore"):
            return (1 / (points[:, None] - poles) @ residues).reshape(len(points), *D.shape) + D

    return response
