"""Whether a matrix is stable, when rounding could put an eigenvalue on either side."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, svdvals
from scipy.linalg.lapack import dgebal

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.extended import extended_product
from plants.measures.kernels._qr import is_clearly_stable

DOUBTFUL = 100 * ROUNDING  # times the matrix's norm: a margin below this needs a closer look


def boundary(discrete: bool) -> float:
    """The modulus or real part at which stability ends. It is also where an integrator's pole is."""
    return 1.0 if discrete else 0.0


def stability_indices(eigenvalues: NDArray[np.generic], discrete: bool) -> Array:
    """Each eigenvalue's modulus or real part."""
    return np.abs(eigenvalues) if discrete else np.real(eigenvalues)  # type: ignore[return-value]


def is_stable(A: Array, discrete: bool) -> bool:
    """Whether every eigenvalue is inside the stable region, by more than rounding A's entries could move it.

    So a pole on the boundary is never called stable, however sensitive it is, and a slow pole of a stiff
    system still is.
    """
    if len(A) and is_clearly_stable(np.ascontiguousarray(A, dtype=float), discrete, 16 * len(A) * ROUNDING):
        return True
    if not np.isfinite(A).all() or not stability_indices(np.linalg.eigvals(A), discrete).max() < boundary(
        discrete
    ):
        return False
    A = dgebal(A, scale=1, permute=0)[0]
    values, left, right = eig(A, left=True, check_finite=False)
    error = 8 * ROUNDING * float(np.linalg.norm(A))
    cosines = np.abs(np.sum(left.conj() * right, axis=0))
    suspects = ((boundary(discrete) - stability_indices(values, discrete)) * cosines <= len(A) * error) & (
        values.imag >= 0
    )
    cleared: list[tuple[complex, float]] = []  # points of the boundary, with how far from singular A is there
    for i in np.flatnonzero(suspects):
        point = np.exp(1j * np.angle(values[i])) if discrete else 1j * values[i].imag
        if any(distance - abs(point - other) > error for other, distance in cleared):
            continue
        cleared.append((point, svdvals(point * np.eye(len(A)) - A)[-1]))
        if cleared[-1][1] <= error and not _inside_entry_by_entry(
            A, values[i], left[:, i], right[:, i], discrete
        ):
            return False
    return True


def _inside_entry_by_entry(A: Array, value: complex, left: Array, right: Array, discrete: bool) -> bool:
    """Whether an eigenvalue is stable under componentwise errors.

    Zeros are taken as exact, and any other entry as right to the rounding of its row or its column.
    """
    x, y, sizes = right, left.conj(), np.abs(A)
    cosine = y @ x
    if not cosine:
        return False
    parts = np.column_stack([x.real, x.imag])
    times_value = np.array([[value.real, value.imag], [-value.imag, value.real]])
    residual = extended_product(np.hstack([A, -parts]), np.vstack([parts, times_value])) @ [
        1,
        1j,
    ]  # A x - value x
    refined = value + y @ residual / cosine
    errors = ROUNDING * (A != 0) * np.minimum.outer(sizes.max(axis=1), sizes.max(axis=0))
    doubt = (8 * np.abs(y) @ errors @ np.abs(x) + 1e-6 * ROUNDING * sizes.max()) / abs(cosine)
    return bool(boundary(discrete) - stability_indices(refined, discrete) > doubt)
