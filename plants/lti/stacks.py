"""Linear algebra on a stack of matrices, one for each frequency, in which a bad matrix spoils only its own answer."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array


def largest_gain(matrices: NDArray) -> Array:
    """The largest singular value of each matrix. It is not finite where the matrix is not."""
    rows, columns = matrices.shape[-2:]
    if min(rows, columns) == 1:
        return np.linalg.norm(matrices, axis=(-2, -1))
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    tall = matrices[finite] if rows >= columns else matrices[finite].mT
    gains = np.full(finite.shape, np.nan)
    gains[finite] = np.sqrt(
        np.abs(np.linalg.eigvalsh(tall.conj().mT @ tall)[:, -1])
    )  # twice as fast as an SVD
    return gains


def spectral_radii(matrices: NDArray) -> Array:
    """The spectral radius of each matrix. It is infinite where the matrix is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    radii, usable = np.full(finite.shape, np.inf), matrices[finite]
    radii[finite] = np.abs(usable[:, 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(usable)).max(axis=1)
    return radii


def solved(matrices: NDArray, right: NDArray) -> NDArray:
    """The solution of each linear system. It is NaN where the matrix is singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) > 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def block_diagonal(stacks: Sequence[NDArray]) -> NDArray:
    """The matrices of several stacks along a diagonal. The stacks' leading axes broadcast."""
    if len(stacks) == 1:
        return stacks[0]
    batch = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    ends = np.cumsum([(0, 0), *(stack.shape[-2:] for stack in stacks)], axis=0)
    whole = np.zeros((*batch, *ends[-1]), dtype=np.result_type(*stacks))
    for stack, first, last in zip(stacks, ends, ends[1:], strict=False):
        whole[..., first[0] : last[0], first[1] : last[1]] = stack
    return whole
