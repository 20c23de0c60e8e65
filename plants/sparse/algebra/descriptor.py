"""Brings E x' = A x to the form in which E = diag(E11, 0), with E11 regular and all entries of moderate size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from nsopt_core.arrays import ROUNDING, Array
from plants.errors import InputError
from plants.sparse.algebra.factors import Singular, Sparse, inverse_of, is_regular

LARGEST_SINGULAR_BLOCK = 2000  # the most states that a singular E may couple
LARGEST_DOUBT = (
    1e-9  # the error allowed in such a block's null vectors, however badly the rest of it is conditioned
)
PIVOT_SHARES = (0.99, 0.3, 1e-3, 0.0)  # of its row's largest entry; the first that every equation can have
STACK_ENTRIES = 10**6  # of the blocks that are decomposed in one call
SWEEPS = 6


class SemiExplicit(NamedTuple):
    """The given equations times `left`, in the states that `right` turns into the given ones."""

    A: Sparse
    E: Sparse
    left: Sparse
    right: Sparse
    rank: int

    def changed(self, left: Sparse, right: Sparse) -> "SemiExplicit":
        A, E = (sparse.csr_array(left @ matrix @ right) for matrix in (self.A, self.E))
        return SemiExplicit(A, E, left @ self.left, self.right @ right, self.rank)

    def scaled(self, rows: Array, columns: Array) -> "SemiExplicit":
        """The form with rows and columns scaled by the nearest powers of two, which round nothing."""
        left, right = (sparse.diags_array(np.exp2(np.log2(each).round())).tocsr() for each in (rows, columns))
        return self.changed(left, right)


def semi_explicit(A: Sparse, E: Sparse) -> SemiExplicit:
    """The semi-explicit form of a pencil. A singular pencil and an index above 1 are refused."""
    identity = sparse.eye_array(A.shape[0], format="csr")
    given = SemiExplicit(A, E, identity, identity, A.shape[0])
    for _ in range(SWEEPS):
        given = given.scaled(*(_inverse_sizes(given.E, axis) ** 0.5 for axis in (1, 0)))
    form, doubt = _zeros_last(given), 0.0
    if not _is_regular(form):
        form, doubt = _rank_revealed(given)
        if not _is_regular(form):
            _check_pencil(given)
            raise InputError(
                f"E is singular in a block of more than {LARGEST_SINGULAR_BLOCK:,} coupled states. Write the "
                "algebraic equations as zero rows of E, and the algebraic states as zero columns."
            )
    if not form.rank:
        raise InputError("E is zero, so the plant has no dynamics.")
    algebraic = np.arange(A.shape[0]) >= form.rank
    if not algebraic.any():
        balance = _balancing(form)
        return form.scaled(1 / balance, balance)
    ones = np.ones(len(algebraic))
    form = form.scaled(np.where(algebraic, _inverse_sizes(form.A[:, form.rank :], 1), 1.0), ones)
    form = form.scaled(ones, np.where(algebraic, _inverse_sizes(form.A[form.rank :], 0), 1.0))
    form = _paired(form, form.A, slice(form.rank, None))
    if not _has_index_one(form, A, doubt):
        _check_pencil(given)
        raise InputError(
            "E and A have an index above 1: the algebraic equations do not determine the algebraic states, as with a "
            "constraint on positions or on a divergence. Reduce the index, for example by eliminating the constraint."
        )
    return form


def _has_index_one(form: SemiExplicit, A: Sparse, doubt: float) -> bool:
    """Whether A22 is regular, also if the terms of the given A that add up to it are wrong by the share `doubt`."""
    n = form.rank
    try:
        factor = inverse_of(form.A[n:, n:])
    except Singular:
        return False
    terms = abs(form.left[n:]) @ (abs(A) @ abs(form.right[:, n:]).sum(axis=1))
    signs = np.random.default_rng(0).normal(size=len(terms))
    return bool(np.abs(factor.solve(doubt * terms * signs)).max() < 1)


def _check_pencil(form: SemiExplicit) -> None:
    rate = np.abs(form.A.data).mean() if form.A.nnz else 1.0
    for shift in (0.7314 * rate, 0.7314):  # a regular pencil is singular at a few shifts only
        matrix = shift * form.E - form.A
        if is_regular(sparse.csr_array(sparse.diags_array(_inverse_sizes(matrix, 1)) @ matrix)):
            return
    raise InputError(
        "s E - A is singular for every s, so the equations do not determine the states. Look for an equation that is "
        "empty or repeated, or a state that appears in none."
    )


def _inverse_sizes(matrix: Sparse, axis: int) -> Array:
    sizes = abs(matrix).max(axis=axis).toarray().ravel()
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _zeros_last(form: SemiExplicit) -> SemiExplicit:
    """The form with E's zero rows and columns last. Its rank is -1 if E has not as many zero rows as zero columns."""
    rows, columns = (abs(form.E).sum(axis=axis) == 0 for axis in (1, 0))
    identity = sparse.eye_array(len(rows), format="csr")
    left, right = (identity[np.argsort(zero, kind="stable")] for zero in (rows, columns))
    form = form.changed(left, right.T)._replace(rank=int((~rows).sum()))
    return _paired(form, form.E, slice(form.rank)) if rows.sum() == columns.sum() else form._replace(rank=-1)


def _paired(form: SemiExplicit, matrix: Sparse, block: slice) -> SemiExplicit:
    """The form with the equations of this block in an order that puts large entries on its diagonal.

    The factorisations pivot there, and are ordered as if equation k were that of state k.
    """
    sizes = abs(matrix[block, block])
    if sizes.diagonal().all():
        return form
    sizes = sparse.csr_array(sparse.diags_array(_inverse_sizes(sizes, 1)) @ sizes)
    for least in PIVOT_SHARES:
        rows = maximum_bipartite_matching(sparse.csr_matrix(sizes > least), "row")
        if (rows >= 0).all():
            order, identity = np.arange(matrix.shape[0]), sparse.eye_array(matrix.shape[0], format="csr")
            order[block] = order[block][rows]
            return form.changed(identity[order], identity)
    return form


def _is_regular(form: SemiExplicit) -> bool:
    return form.rank >= 0 and is_regular(form.E[: form.rank, : form.rank])


def _rank_revealed(form: SemiExplicit) -> tuple[SemiExplicit, float]:
    """The form with each singular block of E in its singular vectors, as a capacitor between two free nodes needs.

    The number is the error of those vectors.
    """
    n, doubt = form.E.shape[0], 0.0
    changes: tuple[list[Sparse], list[Sparse]] = [], []
    live, changed = np.ones((2, n)), np.zeros((2, n))
    for rows, columns, blocks in _blocks(form.E):
        U, values, Vt = np.linalg.svd(blocks)
        ranks = (values > 8 * sum(blocks.shape[1:]) * ROUNDING * values[:, :1]).sum(axis=1)
        singular = ranks < max(blocks.shape[1:])
        spread = values[:, 0] / values[np.arange(len(ranks)), ranks - 1]
        doubt = max(doubt, min(8 * ROUNDING * spread[singular].max(initial=0.0), LARGEST_DOUBT))
        for side, (places, vectors) in enumerate(((rows, U), (columns, Vt.swapaxes(1, 2)))):
            places, vectors = places[singular], vectors[singular]
            at = tuple(each.ravel() for each in np.broadcast_arrays(places[:, :, None], places[:, None]))
            changes[side].append(sparse.csr_array((vectors.ravel(), at), shape=(n, n)))
            live[side, places], changed[side, places] = np.arange(places.shape[1]) < ranks[singular, None], 1
    left, right = (sum(changes[side], sparse.diags_array(1 - changed[side]).tocsr()) for side in (0, 1))
    form = form.changed(left.T, right)
    E = sparse.csr_array(sparse.diags_array(live[0]) @ form.E @ sparse.diags_array(live[1]))
    return _zeros_last(form._replace(E=E)), doubt


def _blocks(E: Sparse) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Array]]:
    """The rows, columns and entries of those of its independent blocks that may be singular, in stacks of one shape."""
    count, labels = connected_components(sparse.block_array([[None, E], [E.T, None]]) != 0, directed=False)
    sides = np.split(labels, 2)
    shapes = np.column_stack([np.bincount(side, minlength=count) for side in sides])
    members, starts = [np.argsort(side, kind="stable") for side in sides], shapes.cumsum(axis=0) - shapes
    for shape in np.unique(shapes, axis=0):
        if not 2 < shape.sum() <= 2 * LARGEST_SINGULAR_BLOCK:
            continue
        alike = starts[(shapes == shape).all(axis=1)]
        for stack in np.array_split(
            alike, min(len(alike), 1 + len(alike) * shape.max() ** 2 // STACK_ENTRIES)
        ):
            rows, columns = (members[k][stack[:, [k]] + np.arange(shape[k])] for k in (0, 1))
            part = E[rows.ravel()][:, columns.ravel()]
            if shape[0] != shape[1] or not is_regular(part):
                entries, blocks = part.tocoo(), np.zeros((rows.size, shape[1]))
                blocks[entries.row, entries.col % shape[1]] = entries.data
                yield rows, columns, blocks.reshape(-1, *shape)


def _balancing(form: SemiExplicit) -> Array:
    """Units for the states that even out the rows and columns of A (Osborne, 1960); all at once, in half steps."""
    sizes = abs(form.A) + abs(form.E) * float(np.median(np.abs(form.A.data))) if form.A.nnz else abs(form.E)
    sizes.setdiag(0)
    squares, units = sizes.multiply(sizes), np.ones(sizes.shape[0])
    with np.errstate(all="ignore"):
        for _ in range(2 * SWEEPS):
            ratios = (squares @ units**2 / units**2) / (squares.T @ units**-2 * units**2)
            units *= np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0) ** (1 / 8)
    return np.exp2(np.log2(units / np.median(units)).round())
