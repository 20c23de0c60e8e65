"""Brings E x' = A x to the form in which E = diag(E11, 0), with E11 regular and all entries of moderate size."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nsopt_core.arrays import ROUNDING, Array
from plants.errors import InputError
from plants.sparse.algebra.factors import Singular, Sparse, inverse_of

LARGEST_SINGULAR_BLOCK = 2000  # of states that a singular E couples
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
        """By the nearest powers of two, which round nothing."""
        left, right = (sparse.diags_array(np.exp2(np.log2(each).round())).tocsr() for each in (rows, columns))
        return self.changed(left, right)


def semi_explicit(A: Sparse, E: Sparse) -> SemiExplicit:
    identity = sparse.eye_array(A.shape[0], format="csr")
    form = SemiExplicit(A, E, identity, identity, A.shape[0])
    for _ in range(SWEEPS):
        form = form.scaled(*(_inverse_sizes(form.E, axis) ** 0.5 for axis in (1, 0)))
    form = _zeros_last(form)
    if not _is_regular(form):
        form = _zeros_last(_rank_revealed(form))
        if not _is_regular(form):
            raise InputError(
                f"E is singular in a block of more than {LARGEST_SINGULAR_BLOCK:,} coupled states. Write the "
                "algebraic equations as zero rows of E, and the algebraic states as zero columns."
            )
    if not form.rank:
        raise InputError("E is zero, so the plant has no dynamics.")
    algebraic = np.arange(A.shape[0]) >= form.rank
    if algebraic.any():
        ones = np.ones(len(algebraic))
        form = form.scaled(np.where(algebraic, _inverse_sizes(form.A[:, form.rank :], 1), 1.0), ones)
        form = form.scaled(ones, np.where(algebraic, _inverse_sizes(form.A[form.rank :], 0), 1.0))
        return form
    balance = _balancing(form)
    return form.scaled(1 / balance, balance)


def why_not_index_one(form: SemiExplicit) -> InputError:
    """Given that A22 is singular."""
    rate = np.abs(form.A.data).mean() if form.A.nnz else 1.0
    for shift in (0.7314 * rate, 0.7314):  # a regular pencil is singular at a few shifts only
        matrix = shift * form.E - form.A
        try:
            inverse_of(sparse.csr_array(sparse.diags_array(_inverse_sizes(matrix, 1)) @ matrix))
        except Singular:
            continue
        return InputError(
            "E and A have an index above 1: the algebraic equations do not determine the algebraic states, as with a "
            "constraint on positions or on a divergence. Reduce the index, for example by eliminating the constraint."
        )
    return InputError(
        "s E - A is singular for every s, so the equations do not determine the states. Look for an equation that is "
        "empty or repeated, or a state that appears in none."
    )


def _inverse_sizes(matrix: Sparse, axis: int) -> Array:
    sizes = abs(matrix).max(axis=axis).toarray().ravel()
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _zeros_last(form: SemiExplicit) -> SemiExplicit:
    """The rank is -1 if E has not as many zero rows as zero columns."""
    rows, columns = (abs(form.E).sum(axis=axis) == 0 for axis in (1, 0))
    identity = sparse.eye_array(len(rows), format="csr")
    left, right = (identity[np.argsort(zero, kind="stable")] for zero in (rows, columns))
    return form.changed(left, right.T)._replace(
        rank=int((~rows).sum()) if rows.sum() == columns.sum() else -1
    )


def _is_regular(form: SemiExplicit) -> bool:
    try:
        return form.rank >= 0 and bool(inverse_of(form.E[: form.rank, : form.rank]))
    except Singular:
        return False


def _rank_revealed(form: SemiExplicit) -> SemiExplicit:
    """Each singular block of E in its singular vectors, as a capacitor between two free nodes needs."""
    n, E = form.E.shape[0], form.E
    labels = connected_components(sparse.block_array([[None, E], [E.T, None]]) != 0, directed=False)[1]
    left, right = (sparse.eye_array(n, format="lil") for _ in range(2))
    live_rows, live_columns = np.ones(n), np.ones(n)
    for nodes in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if not 2 < len(nodes) <= 2 * LARGEST_SINGULAR_BLOCK:
            continue
        rows, columns = nodes[nodes < n], nodes[nodes >= n] - n
        U, values, Vt = np.linalg.svd(E[rows][:, columns].toarray())
        rank = int((values > 8 * len(nodes) * ROUNDING * values[0]).sum())
        if rank < max(len(rows), len(columns)):
            left[np.ix_(rows, rows)], right[np.ix_(columns, columns)] = U.T, Vt.T
            live_rows[rows[rank:]], live_columns[columns[rank:]] = 0.0, 0.0
    form = form.changed(left.tocsr(), right.tocsr())
    return form._replace(
        E=sparse.csr_array(sparse.diags_array(live_rows) @ form.E @ sparse.diags_array(live_columns))
    )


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
