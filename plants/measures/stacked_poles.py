"""Eigenvalues in extended precision, for those that are stacked so closely that LAPACK's rounding scatters them."""

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import ROUNDING
from plants.measures.stability import stability_indices

Extended = NDArray[np.longdouble]

MAX_STATES = 60  # beyond this no design stacks its poles, and refining would take long
SCATTER_RTOL = 1e-3  # a radius or abscissa that moves by less than this under rounding is left alone
MAX_SWEEPS = 100
NOISE_RTOL = 0.02  # steps that never get below this are not this precision's noise, but a failure


def refined_reach(matrix: Extended, value: float, discrete: bool) -> float:
    """The spectral radius or abscissa in extended precision, where LAPACK's `value` is sensitive to rounding."""
    rounded = matrix.astype(float)
    if len(matrix) > MAX_STATES or not np.isfinite(rounded).all():
        return value
    rng = np.random.default_rng(0)
    samples = np.linalg.eigvals(rounded * (1 + 4 * ROUNDING * rng.standard_normal((2, *matrix.shape))))
    if np.abs(stability_indices(samples, discrete).max(axis=1) - value).max() <= SCATTER_RTOL * max(
        abs(value), 1.0
    ):
        return value
    roots = _roots(_hessenberg(matrix), samples[0])
    return value if roots is None else float(stability_indices(roots, discrete).max())


def _hessenberg(matrix: Extended) -> Extended:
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


def _roots(H: Extended, guesses: NDArray[np.inexact]) -> NDArray[np.clongdouble] | None:
    """The eigenvalues by Aberth's iteration on det(z I - H), or None if it does not converge."""
    n, size = len(H), np.abs(guesses).max()
    columns = [H[: k + 1, k] * np.append(np.cumprod(H.diagonal(-1)[:k][::-1])[::-1], 1) for k in range(n)]
    # Off the symmetry about the real axis, so that a pair can turn real.
    z = guesses + np.clongdouble(1e-3 * size) * np.exp(1j * np.arange(1, n + 1))
    minors, slopes = np.ones((n + 1, n), dtype=np.clongdouble), np.zeros((n + 1, n), dtype=np.clongdouble)
    for _ in range(MAX_SWEEPS):
        for k, column in enumerate(columns):
            slopes[k + 1] = minors[k] + z * slopes[k] - column @ slopes[: k + 1]
            minors[k + 1] = z * minors[k] - column @ minors[: k + 1]
        repulsion = (1 / (z[:, None] - z + np.eye(n))).sum(axis=1) - 1
        steps = minors[n] / (slopes[n] - minors[n] * repulsion)
        z -= steps
        if np.abs(steps).max() <= SCATTER_RTOL * size / n:
            return z
    return z if np.abs(steps).max() <= NOISE_RTOL * size else None
