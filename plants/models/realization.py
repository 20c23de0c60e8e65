"""A minimal state-space realisation of a transfer function matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.measures.kernels._balance import balance

NEGLIGIBLE = 1e-11  # relative; a direction this weakly reached is a copy of a pole that entries share


def realize(numerators: Sequence[Any], denominators: Sequence[Any]) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D from each entry's polynomials, highest power first.

    A single entry keeps every pole it was given. In a matrix, a pole that entries share is kept only as often as
    it must be: a copy could not be moved, and an unstable one would make the plant impossible to stabilise.
    """
    outputs, inputs = len(numerators), len(numerators[0])
    D, parts = np.zeros((outputs, inputs)), []
    for i, j in np.ndindex(outputs, inputs):
        A, c, D[i, j] = _companion(numerators[i][j], denominators[i][j])
        B, C = np.zeros((len(A), inputs)), np.zeros((outputs, len(A)))
        B[:1, j], C[i] = 1.0, c
        if len(A):
            parts.append((A, B, C))
    if not parts:
        return np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D
    As, Bs, Cs = zip(*parts, strict=True)
    A, B, C = block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    if len(parts) > 1:
        n = len(A)
        system = balance(np.block([[A, B], [C, D]]), n)[0]
        A, B, C = _reachable(system[:n, :n], system[:n, n:], system[n:, :n])
        A, C, B = (matrix.T for matrix in _reachable(A.T, C.T, B.T))
    return A, B, C, D


def _companion(numerator: Any, denominator: Any) -> tuple[Array, Array, float]:
    """A, c and d of the controller form, in which b is the first unit vector."""
    top, bottom = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in (numerator, denominator))
    if len(top) > len(bottom):
        raise InputError(
            "The transfer function is improper: a numerator's degree is above its denominator's."
        )
    if not len(top):
        return np.zeros((0, 0)), np.zeros(0), 0.0
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(len(bottom) - 1, k=-1)
    A[:1] = -bottom[1:]
    return A, top[1:] - top[0] * bottom[1:], float(top[0])


def _reachable(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The system on an orthonormal basis of the states that the inputs reach (the staircase algorithm)."""
    basis = np.zeros((len(A), 0))
    lengths = np.linalg.norm(B, axis=0)
    block, size = B / np.where(lengths > 0, lengths, 1.0), 1.0
    while block.size and basis.shape[1] < len(A):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, values, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, values > NEGLIGIBLE * size]
        basis = np.hstack([basis, new])
        block, size = A @ new, float(np.linalg.norm(A))
    if basis.shape[1] >= len(A):
        return A, B, C
    return basis.T @ A @ basis, basis.T @ B, C @ basis
