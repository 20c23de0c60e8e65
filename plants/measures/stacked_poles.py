"""Eigenvalues to many digits, for poles that are stacked so closely that LAPACK's rounding scatters them.

The arithmetic is that of `decimal`. NumPy's long double would not do: on Windows and Apple silicon it is a double.
"""

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.extended import Decimals, decimals
from plants.measures.stability import stability_indices

MAX_STATES = 60  # Beyond this no design stacks its poles, and refining would take long.
DIGITS = 76  # The characteristic polynomial of 60 states loses up to half of them.
SCATTER_RTOL = 1e-3  # A radius or abscissa that moves by less than this under rounding is left alone.
LEAST_ABSCISSA = 1e-3  # An abscissa counts as at least this share of the largest pole, since it may be zero.
MAX_SWEEPS = 200
SETTLED_RTOL = 0.02  # An iteration that ends with larger steps than this has failed.


class ExtendedMatrix(NamedTuple):
    """A matrix in double precision, and the function that works it out in decimals if that is needed."""

    rounded: Array
    in_decimals: Callable[[], Decimals]


def refined_stability_index(matrix: ExtendedMatrix, value: float, discrete: bool) -> float:
    """The matrix's spectral radius or abscissa. `value` is LAPACK's, and is returned if rounding does not move it."""
    rounded = matrix.rounded
    if not 0 < len(rounded) <= MAX_STATES or not np.isfinite(rounded).all():
        return value
    rng = np.random.default_rng(0)
    samples = np.linalg.eigvals(rounded * (1 + 4 * ROUNDING * rng.standard_normal((2, *rounded.shape))))
    scale = max(abs(value), 1.0 if discrete else LEAST_ABSCISSA * np.abs(samples).max())
    if np.abs(stability_indices(samples, discrete).max(axis=1) - value).max() <= SCATTER_RTOL * scale:
        return value
    with localcontext(Context(prec=DIGITS)):
        polynomial = _characteristic_polynomial(_hessenberg(matrix.in_decimals()))
        roots = _roots(polynomial, samples[0], scale)
    return value if roots is None else float(stability_indices(roots, discrete).max())


def _hessenberg(matrix: Decimals) -> Decimals:
    """A similar upper Hessenberg matrix, by elimination with pivoting."""
    H = matrix.copy()
    for k in range(1, len(H) - 1):
        pivot = k + int(np.argmax(np.abs(H[k:, k - 1])))
        H[[k, pivot]] = H[[pivot, k]]
        H[:, [k, pivot]] = H[:, [pivot, k]]
        if H[k, k - 1]:
            ratios = H[k + 1 :, k - 1] / H[k, k - 1]
            H[k + 1 :] -= np.outer(ratios, H[k])
            H[:, k] += H[:, k + 1 :] @ ratios
    return H


def _characteristic_polynomial(H: Decimals) -> Decimals:
    """The coefficients of det(z I - H), the highest power first, by the recurrence of its leading minors."""
    n = len(H)
    minors = decimals(np.zeros((n + 1, n + 1)))  # Row k is the minor of order k, with the lowest power first.
    minors[0, 0] += 1
    for k in range(n):
        weights = H[: k + 1, k].copy()
        weights[:k] *= np.cumprod(H.diagonal(-1)[:k][::-1])[::-1]
        minors[k + 1, 1:] = minors[k, :-1]
        minors[k + 1, : k + 1] -= weights @ minors[: k + 1, : k + 1]
    return minors[n, ::-1]


def _roots(polynomial: Decimals, guesses: NDArray[np.inexact], scale: float) -> NDArray[np.complex128] | None:
    """The polynomial's roots, by Aberth's iteration. None if they do not settle to a small share of `scale`."""
    n = len(guesses)
    size = min(scale, np.abs(guesses).max())
    # The start is not symmetric about the real axis, so that a pair of roots can turn real.
    z = guesses + 1e-3 * size * np.exp(1j * np.arange(1, n + 1))
    for _ in range(MAX_SWEEPS):
        newton = _newton_steps(polynomial, z)
        repulsion = (1 / (z[:, None] - z + np.diag(np.full(n, np.inf)))).sum(axis=1)
        steps = newton / (1 - newton * repulsion)
        if not np.isfinite(steps).all():
            return None
        z = z - steps
        if np.abs(steps).max() <= 0.1 * SCATTER_RTOL * size / n:
            return z
    return z if np.abs(steps).max() <= SETTLED_RTOL * size else None


def _newton_steps(polynomial: Decimals, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """p(z) / p'(z) by Horner's rule, in which z = x + i y, p = a + i b and p' = c + i d."""
    x, y = decimals(z.real), decimals(z.imag)
    a = b = c = d = 0 * x
    for coefficient in polynomial:
        c, d = c * x - d * y + a, c * y + d * x + b
        a, b = a * x - b * y + coefficient, a * y + b * x
    squares = c * c + d * d
    squares[squares == 0] = Decimal(1)  # At an exact multiple root, the step is then zero.
    return ((a * c + b * d) / squares).astype(float) + 1j * ((b * c - a * d) / squares).astype(float)
