"""A sparse plant's matrices, checked once. Their shapes come first, before anything of that size is made."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from plants.checks import real_array
from plants.errors import InputError, MatrixError
from plants.sparse.algebra.factors import Sparse

MAX_STATES = 5_000_000
MAX_NONZEROS = 100_000_000  # of one matrix
MAX_CHANNELS = 100  # inputs, and outputs
MAX_PORT_ENTRIES = 200_000_000  # states times inputs and outputs, which are held dense
LARGEST_ENTRY = 1e100
FEWEST_ENTRIES = 0.1  # of A for each state, in a plant of more than ...
ANY_SPARSITY = 10_000  # ... so many states

Shape = tuple[int, int]


def fit_together(given: Mapping[str, Any]) -> dict[str, Sparse]:
    """Each of A, B, C, D, E, B1, C1, D11, D12 and D21 at its full shape."""
    for name in "ABC":
        if given[name] is None:
            raise MatrixError(name, " is missing.")
    found = {name: _entries(name, value) for name, value in given.items() if value is not None}
    for name in "ABC":
        if not all(found[name].shape):
            raise MatrixError(name, " is empty. A plant needs at least one state, input and output.")
    found = {name: matrix for name, matrix in found.items() if all(matrix.shape)}
    n = check_states(found["A"])
    for name, axis in (("B", 0), ("C", 1), ("B1", 0), ("C1", 1)):
        if name in found:
            found[name] = _along_states(name, found[name], n, axis)
    m, p = found["B"].shape[1], found["C"].shape[0]
    # A block that is given tells the sizes of w and z; a scalar 0 fits every size and tells nothing.
    sizes = {name: math.prod(matrix.shape) for name, matrix in found.items() if not _is_scalar_zero(matrix)}
    w = found["B1"].shape[1] if "B1" in found else sizes.get("D21", 0) // p
    z = found["C1"].shape[0] if "C1" in found else sizes.get("D12", 0) // m
    if bool(w) != bool(z) or ("D11" in sizes and not w):
        raise MatrixError(
            "C1" if w else "B1",
            " is missing. The performance channel needs both its input (B1) and its output (C1).",
        )
    _check_channels(n, m, p, w, z)
    shapes = {"A": (n, n), "E": (n, n), "B": (n, m), "C": (p, n), "B1": (n, w), "C1": (z, n)}
    shapes |= {"D": (p, m), "D11": (z, w), "D12": (z, m), "D21": (p, w)}
    found.setdefault("E", sparse.eye_array(n, format="coo"))
    return {name: _at_shape(name, found.get(name), shape) for name, shape in shapes.items()}


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{length:,}" for length in (shape if len(shape) == 2 else (1, *shape)))


def _entries(name: str, value: Any) -> sparse.coo_array:
    """In the one format whose memory does not grow with the shape."""
    if not sparse.issparse(value):
        return sparse.coo_array(np.atleast_1d(real_array(name, value)))
    if value.nnz > MAX_NONZEROS:
        raise MatrixError(name, f" has {value.nnz:,} nonzero entries, and the limit is {MAX_NONZEROS:,}.")
    if value.ndim > 2:
        raise MatrixError(name, f" has {value.ndim} dimensions, but a matrix has two.")
    matrix = sparse.coo_array(value)
    for wrong, kind in (
        (~np.isfinite(matrix.data), "a NaN or infinite"),
        (matrix.data.imag != 0, "a complex"),
    ):
        if wrong.any():
            row, column = (int(index[wrong.argmax()]) + 1 for index in (matrix.row, matrix.col))
            raise MatrixError(
                name, f" has {kind} entry in row {row}, column {column}. Every entry must be finite and real."
            )
    return sparse.coo_array((matrix.data.real.astype(float), matrix.coords), shape=matrix.shape)


def check_states(A: sparse.coo_array) -> int:
    n = A.shape[0]
    if A.shape not in ((n, n), (1,)):
        raise MatrixError("A", f" is {_size(A.shape)}, but it must be square.")
    if n > MAX_STATES:
        raise MatrixError("A", f" has {n:,} states, and the limit is {MAX_STATES:,}.")
    if n > ANY_SPARSITY and A.nnz < FEWEST_ENTRIES * n:
        raise MatrixError(
            "A",
            f" claims {n:,} states but has only {A.nnz:,} nonzero entries, so nearly all its equations are empty. "
            "Is its shape right, and is it whole?",
        )
    return int(n)


def _along_states(name: str, matrix: sparse.coo_array, n: int, axis: int) -> sparse.coo_array:
    if matrix.ndim == 1 and (matrix.shape == (n,) or n == 1):
        return matrix.reshape((n, -1) if axis == 0 else (-1, n))
    if matrix.ndim == 1 or matrix.shape[axis] != n:
        hint = "; is it transposed?" if matrix.ndim == 2 and matrix.shape[1 - axis] == n else "."
        line = ("row", "column")[axis]
        raise MatrixError(
            name,
            f" is {_size(matrix.shape)} but A is {_size((n, n))}. {name} needs one {line} per state{hint}",
        )
    return matrix


def _check_channels(n: int, m: int, p: int, w: int, z: int) -> None:
    for name, count, noun in (("B", m, "inputs"), ("C", p, "outputs")):
        if count > MAX_CHANNELS:
            raise MatrixError(
                name,
                f" has {count:,} {noun}, and a sparse plant may have {MAX_CHANNELS}. "
                "Keep those of the controller; "
                f"{'disturbances belong in B1' if name == 'B' else 'what is only to be kept small belongs in C1'}.",
            )
    if max(w, z) > 2 * n + ANY_SPARSITY:
        raise InputError(f"w has {w:,} entries and z has {z:,}, which is far more than the {n:,} states.")
    if n * (m + p) > MAX_PORT_ENTRIES:
        raise InputError(
            f"The states times the inputs and outputs are {n * (m + p):,}, and the limit is {MAX_PORT_ENTRIES:,}."
        )


def _is_scalar_zero(matrix: sparse.coo_array) -> bool:
    return set(matrix.shape) == {1} and not matrix.data.any()


def _at_shape(name: str, matrix: sparse.coo_array | None, shape: Shape) -> Sparse:
    if matrix is None or (name != "E" and _is_scalar_zero(matrix)):
        return sparse.csr_array(shape)
    if matrix.ndim == 1 and min(shape) == 1 and matrix.shape[0] == max(shape):
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        hint = "; is it transposed?" if matrix.shape == shape[::-1] else "."
        raise MatrixError(name, f" is {_size(matrix.shape)} but must be {_size(shape)}{hint}")
    if np.abs(matrix.data).max(initial=0.0) > LARGEST_ENTRY:
        raise MatrixError(
            name, f" has an entry above {LARGEST_ENTRY:g}, which would overflow. Use other units."
        )
    fitted = sparse.csr_array(matrix)
    fitted.eliminate_zeros()
    fitted.data.flags.writeable = False
    return fitted
