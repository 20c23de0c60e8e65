"""LU factorisations of s E - A, one for each shift s."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import get_lapack_funcs, lu_solve
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import SuperLU, splu

from plants.errors import InputError

Sparse: TypeAlias = sparse.csr_array
Vectors: TypeAlias = NDArray[Any]  # real or complex; one vector, or one a column

KEPT_BYTES = 2**30  # the memory for each plant's cached factorisations
MOST_KEPT = 100  # a search along the boundary makes thousands, and comes back to none
ROW_ENTRIES = 9  # what SuperLU holds for each row beside its entries; most of a factor with little fill
DENSE_SHARE = 0.1  # the share of nonzero entries from which LAPACK is faster and needs no more memory
BACKWARD_RTOL = 1e-13  # pivots on the diagonal are accepted if they solve this well
SINGULAR_GROWTH = 1e14  # of a solution over its right side, in a matrix whose rows and columns are of size 1
# Relaxed supernodes multiply the fill of a minimum-degree ordering by ten on some meshes.
ON_DIAGONAL = {"relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}, "diag_pivot_thresh": 1e-6}
SINGULAR_MESSAGE = re.compile("singular|failed to factorize", re.IGNORECASE)
MEMORY_MESSAGE = re.compile("alloc|memory", re.IGNORECASE)


class Singular(Exception):
    """The matrix has no inverse."""


class Factor(NamedTuple):
    solver: Callable[[Vectors, bool], Vectors]
    real: bool
    bytes: int

    def solve(self, X: Vectors, transposed: bool = False) -> Vectors:
        """Solves with the matrix, or with its transpose, which is not conjugated."""
        if self.real and np.iscomplexobj(X):
            return self.solver(X.real, transposed) + 1j * self.solver(X.imag, transposed)
        return self.solver(X, transposed)


class ShiftedFactors:
    """A cache of the latest factorisations, which share one ordering."""

    def __init__(self, A: Sparse, E: Sparse) -> None:
        self._A, self._E = A, E
        self._order: NDArray[np.intp] | None = None
        self._kept: dict[complex, Factor] = {}

    def at(self, shift: complex) -> Factor:
        factor = self._kept.pop(shift, None)
        if factor is None:
            if self._order is None:
                self._order = _ordering(abs(self._A) + abs(self._E))
            factor = _factor((shift if shift.imag else shift.real) * self._E - self._A, self._order)
        while self._kept and (
            len(self._kept) >= MOST_KEPT
            or factor.bytes + sum(each.bytes for each in self._kept.values()) > KEPT_BYTES
        ):
            # A complex shift serves one pole, and a real one every search.
            del self._kept[next((each for each in self._kept if each.imag), next(iter(self._kept)))]
        self._kept[shift] = factor
        return factor

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": {}}


def inverse_of(matrix: Sparse) -> Factor:
    """Factorises a matrix whose rows and columns are of size 1. Raises `Singular` if it is so up to rounding."""
    if not matrix.shape[0]:
        return Factor(lambda X, _: X, True, 0)
    diagonal = matrix.diagonal()
    if not diagonal.all() and structural_rank(sparse.csr_matrix(matrix)) < matrix.shape[0]:
        raise Singular
    if matrix.nnz == np.count_nonzero(diagonal):
        return Factor(lambda X, _: (X.T / diagonal).T, True, 0)
    factor = _factor(matrix, _ordering(abs(matrix)) if diagonal.all() else None)
    if not np.abs(factor.solve(_probe(len(diagonal)))).max() < SINGULAR_GROWTH:
        raise Singular
    return factor


def is_regular(matrix: Sparse) -> bool:
    """Whether the matrix has an inverse, as `inverse_of` judges it."""
    try:
        return bool(inverse_of(matrix))
    except Singular:
        return False


def _is_dense(matrix: Sparse) -> bool:
    return bool(matrix.nnz > DENSE_SHARE * matrix.shape[0] ** 2)


def _probe(size: int) -> Vectors:
    return np.random.default_rng(0).normal(size=size)


def _ordering(sizes: Sparse) -> NDArray[np.intp]:
    """A minimum-degree ordering. States that are coupled to very many come last, since they would make that slow."""
    if _is_dense(sizes):
        return np.arange(sizes.shape[0])
    graph = sparse.csr_array((sizes + sizes.T) != 0, dtype=float)
    degrees = np.diff(graph.indptr)
    crowded = degrees > 10 * np.sqrt(len(degrees))
    rest = np.flatnonzero(~crowded)
    dominant = sparse.diags_array(degrees[rest] + 2.0) - graph[rest][:, rest]
    places = _sparse_lu(dominant, permc_spec="MMD_AT_PLUS_A", **ON_DIAGONAL).perm_c
    return np.concatenate([rest[np.argsort(places)], np.flatnonzero(crowded)])


def _factor(matrix: Sparse, order: NDArray[np.intp] | None) -> Factor:
    """The LU factors, with pivots on the diagonal in `order` if that is given and they solve accurately."""
    if _is_dense(matrix):
        dense = matrix.toarray(order="F")
        packed, pivots, singular = get_lapack_funcs("getrf", (dense,))(dense, overwrite_a=True)
        if singular:
            raise Singular
        return Factor(
            lambda X, transposed: lu_solve((packed, pivots), X, trans=int(transposed), check_finite=False),
            matrix.dtype.kind == "f",
            packed.nbytes,
        )
    if order is not None:
        lu = _sparse_lu(matrix[order][:, order], permc_spec="NATURAL", **ON_DIAGONAL)
        factor, right = _permuted(lu, order, matrix.dtype), _probe(len(order))
        x = factor.solve(right)
        if np.abs(matrix @ x - right).max() <= BACKWARD_RTOL * (abs(matrix) @ np.abs(x)).max():
            return factor
    return _permuted(_sparse_lu(matrix), np.arange(matrix.shape[0]), matrix.dtype)


def _sparse_lu(matrix: Sparse, **options: object) -> SuperLU:
    """SuperLU's factors. It raises `RuntimeError` for a singular matrix and for a failed allocation alike."""
    try:
        return splu(sparse.csc_array(matrix), **options)
    except RuntimeError as error:
        if SINGULAR_MESSAGE.search(str(error)):
            raise Singular from None
        if not MEMORY_MESSAGE.search(str(error)):
            raise
    except (MemoryError, SystemError):  # the second where SuperLU's count of the bytes overflows its status
        pass
    raise InputError(
        f"There is not enough memory to factorise a sparse matrix with {matrix.shape[0]:,} rows and {matrix.nnz:,} "
        "nonzero entries. Free some memory, run fewer workers, or use a coarser model."
    )


def _permuted(lu: SuperLU, order: NDArray[np.intp], dtype: np.dtype[np.inexact]) -> Factor:
    back = np.argsort(order)
    return Factor(
        lambda X, transposed: lu.solve(X[order], "T" if transposed else "N")[back],
        dtype.kind == "f",
        lu.nnz * (dtype.itemsize + 4) + ROW_ENTRIES * len(order) * dtype.itemsize,
    )
