"""Sums whose terms cancel, in more than double precision on every platform.

NumPy's long double is quickest for small sums, but on Windows and Apple silicon it is only a double.
"""

import math
from decimal import Context, Decimal, localcontext

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array

Decimals = NDArray[np.object_]

BITS = 106  # The accuracy of `accurate_product`, twice that of a double.
MAX_LONG_DOUBLE_TERMS = 200  # Long double has no BLAS, so longer products are quicker by splitting.


def extended_product(left: Array, right: Array) -> Array:
    """`left @ right`, summed with at least 64 bits and then rounded."""
    if _has_long_double() and len(right) <= MAX_LONG_DOUBLE_TERMS:
        return (left.astype(np.longdouble) @ right.astype(np.longdouble)).astype(float)
    # The splitting keeps a fixed number of bits of each row and column, so each term's two factors are made alike.
    sizes = np.abs(left).max(axis=0, initial=0.0), np.abs(right).max(axis=1, initial=0.0)
    counts = (sizes[0] > 0) & (sizes[1] > 0)
    shift = (np.frexp(sizes[1])[1] - np.frexp(sizes[0])[1]) // 2
    return accurate_product(
        np.ldexp(left * counts, shift), np.ldexp(right * counts[:, None], -shift[:, None])
    )


def extended_polyval(polynomial: Array, points: NDArray[np.complex128]) -> NDArray[np.clongdouble]:
    """The polynomial's values at finite points, summed with at least 64 bits."""
    if _has_long_double():
        return np.asarray(np.polyval(polynomial.astype(np.longdouble), points.astype(np.clongdouble)))
    with localcontext(Context(prec=34, traps=[])):
        x, y = decimals(points.real), decimals(points.imag)
        real = imaginary = 0 * x
        for coefficient in decimals(polynomial):
            real, imaginary = real * x - imaginary * y + coefficient, real * y + imaginary * x
    return np.asarray(np.asarray(real, dtype=float) + 1j * np.asarray(imaginary, dtype=float), np.clongdouble)


def decimals(matrix: Array) -> Decimals:
    """The exact values of the entries."""
    return np.frompyfunc(Decimal, 1, 1)(np.asarray(matrix, dtype=float))


def accurate_product(left: Array, right: Array) -> Array:
    """`left @ right` as if summed in twice the precision, by the splitting of Ozaki, Ogita, Oishi and Rump (2012)."""
    width = (51 - math.ceil(math.log2(len(right)))) // 2  # so that a product of two slices is exact
    count = math.ceil(BITS / width)
    rows, columns = _slices(left, width, count), _slices(right.T, width, count)
    total, error = np.zeros((2, len(left), right.shape[1]))
    for i, row in enumerate(rows):
        for column in columns[: count - i]:
            term = row @ column.T
            new = total + term
            kept = new - total
            error += (total - (new - kept)) + (term - kept)  # Knuth's two-sum
            total = new
    return total + error


def _slices(matrix: Array, width: int, count: int) -> list[Array]:
    """Matrices that add up to `matrix`. Each holds the next `width` bits of every row."""
    exponents = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1]
    slices = []
    for k in range(1, count + 1):
        slices.append(np.ldexp(np.rint(np.ldexp(matrix, k * width - exponents)), exponents - k * width))
        matrix = matrix - slices[-1]
    return slices


def _has_long_double() -> bool:
    return bool(np.finfo(np.longdouble).nmant > np.finfo(float).nmant)
