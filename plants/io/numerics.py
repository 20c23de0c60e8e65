"""The few calculations that several formats need."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import ROUNDING, Array
from plants.errors import InputError
from plants.io.limits import check_degree


def range_length(start: float, step: float, stop: float) -> int:
    """The entries of start:step:stop. The end may be missed by the rounding of the larger end."""
    if not step or (stop - start) * math.copysign(1, step) < 0:
        return 0
    steps = round((stop - start) / step)
    overshoot = (start + steps * step - stop) * math.copysign(1, step)
    return steps + (overshoot <= 2 * 2.0**-52 * max(abs(start), abs(stop)))


def solve(left: Array, right: Array) -> Array | None:
    """left \\ right, or None if `left` is singular.

    It is equilibrated first, so that a mass matrix in mixed units does not pass for singular.
    """
    with np.errstate(all="ignore"):
        rows = _power_of_two(np.abs(left).max(axis=1, keepdims=True))
        columns = _power_of_two(np.abs(left / rows).max(axis=0, keepdims=True))
        scaled = left / rows / columns
        if not abs(np.linalg.cond(scaled, 1)) * ROUNDING < 1e-2:
            return None
        return np.linalg.solve(scaled, right / rows) / columns.T


def from_roots(roots: ArrayLike) -> Array:
    """The monic polynomial with these roots, which must be real or come in conjugate pairs."""
    roots = np.ravel(roots)
    check_degree(len(roots))
    coefficients = np.atleast_1d(np.poly(roots))
    if (np.abs(coefficients.imag) > 1e-12 * np.poly(-np.abs(roots))).any():
        raise InputError("Complex zeros and poles must come in conjugate pairs.")
    return coefficients.real


def _power_of_two(sizes: Array) -> Array:
    """A scale within a factor of two of each size, by which one divides without rounding."""
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)
