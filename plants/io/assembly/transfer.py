"""From a file's num and den to the matrices of a state-space model."""

from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.limits import check_degree, check_shape, check_total_degree
from plants.io.variables import bare, matrix, shape_of


def realized(num_name: str, num: Any, den_name: str, den: Any) -> dict[str, Array]:
    """The matrices A, B, C and D of a transfer matrix. One denominator may serve every entry."""
    from plants.lti.realization import realize

    return dict(zip("ABCD", realize(*polynomials(num_name, num, den_name, den)), strict=True))


def polynomials(
    num_name: str, num: Any, den_name: str, den: Any
) -> tuple[list[list[Array]], list[list[Array]]]:
    """The numerators and the denominators of a transfer matrix, by [output][input]."""
    columns = shape_of(den)[1:] == (1,) and isinstance(bare(den), np.ndarray) and shape_of(den)[0] > 1
    tops, bottoms = _entries(num_name, num, columns), _entries(den_name, den, columns)
    shape = (len(tops), len(tops[0]))
    if len(bottoms) == len(bottoms[0]) == 1:
        bottoms = [bottoms[0] * shape[1]] * shape[0]
    if (len(bottoms), len(bottoms[0])) != shape:
        raise InputError(
            f"{num_name} has {shape[0]} x {shape[1]} entries, but {den_name} has {len(bottoms)} x "
            f"{len(bottoms[0])}. Give each as [output][input][coefficient], or one denominator for all."
        )
    if not all(len(bottom) for row in bottoms for bottom in row):
        raise InputError(f"{den_name} is zero, but a denominator must not be.")
    check_total_degree(sum(len(bottom) - 1 for row in bottoms for bottom in row))
    return [[top if len(top) else np.zeros(1) for top in row] for row in tops], bottoms


def _entries(name: str, value: Any, columns: bool) -> list[list[Array]]:
    """The polynomials by [output][input], without leading zeros. A matrix has a row, or column, an output."""
    rows = bare(value)
    if isinstance(rows, np.ndarray) and rows.ndim == 3:
        rows = [list(row) for row in rows]
    if not (isinstance(rows, list) and rows and all(map(_holds_polynomials, rows))):
        is_cell = isinstance(rows, list) and len(rows) == 1 and isinstance(rows[0], np.ndarray)
        table = np.atleast_2d(matrix(name, rows[0] if is_cell else value))
        rows = [[row] for row in (table.T if columns else table)]
    if not rows or len(set(map(len, rows))) > 1:
        raise InputError(f"{name} needs a polynomial for each output and input.")
    check_shape(name, (len(rows), len(rows[0])))
    return [[_polynomial(name, entry) for entry in row] for row in rows]


def _holds_polynomials(row: Any) -> bool:
    return isinstance(row, list) and any(isinstance(entry, list | np.ndarray) for entry in row)


def _polynomial(name: str, value: Any) -> Array:
    coefficients = np.atleast_1d(matrix(name, value).squeeze())
    if coefficients.ndim > 1 or not coefficients.size:
        raise InputError(f"{name} has an entry that is no list of coefficients.")
    coefficients = np.trim_zeros(coefficients, "f")
    check_degree(len(coefficients) - 1)
    return coefficients
