"""(zI - A)^-1 at many points z at once, from one Schur form: what figures need."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from nsopt_core.arrays import Array

Complex = NDArray[np.complex128]

BATCH_ENTRIES = 2**18  # vectors solved for at once, times their length
LANCZOS_STEPS = 10
COARSEST_STEP = 8


def solve_shifted(T: Complex, z: Complex, X: Complex) -> None:
    """Overwrite each column X[:, k] with (z[k] I - T)^-1 X[:, k], for an upper triangular T."""
    if len(T) == 1:
        X /= z - T[0, 0]
        return
    half = len(T) // 2  # halving leaves nearly all the work to matrix products
    solve_shifted(T[half:, half:], z, X[half:])
    X[:half] += T[:half, half:] @ X[half:]
    solve_shifted(T[:half, :half], z, X[:half])


class Resolvent:
    """The least singular value of zI - A, which is at most eps in the eps-pseudospectrum."""

    def __init__(self, A: Array) -> None:
        self._T = schur(A, output="complex")[0]
        self._adjoint = np.ascontiguousarray(self._T.conj().T[::-1, ::-1])  # reversed, so upper triangular
        self.eigenvalues: Complex = self._T.diagonal()

    def least_singular_value(self, z: Complex) -> Array:
        """The least singular value at each z, to about three digits, by inverse Lanczos iteration as in Trefethen
        (1999).
        """
        batches = np.array_split(z, 1 + len(z) * len(self._T) // BATCH_ENTRIES)
        with np.errstate(all="ignore"):
            return np.concatenate([self._lanczos(batch) for batch in batches])

    def grid(self, x: Array, y: Array, eps: float) -> Array:
        """log10 of the value at x[column] + i y[row]: computed near the level `eps`, interpolated elsewhere.

        Each axis must ascend, and have one point more than a multiple of `COARSEST_STEP`.
        """
        level, z = np.log10(eps), x + 1j * y[:, None]
        # An island too small for the coarse grid to see still holds an eigenvalue.
        inner = self.eigenvalues[(x[0] < self.eigenvalues.real) & (self.eigenvalues.real < x[-1])]
        inner = inner[np.abs(inner.imag) < y[-1]]
        rows, columns = np.searchsorted(y, np.abs(inner.imag)), np.searchsorted(x, inner.real)

        step = COARSEST_STEP
        values = self._logarithm(z[::step, ::step].ravel()).reshape(z[::step, ::step].shape)
        known = np.ones(values.shape, dtype=bool)
        while step > 1:
            step //= 2
            values = _doubled(_doubled(values).T).T
            known = (_doubled(_doubled(known).T).T > 0) & _on_coarser_grid(values.shape)
            wanted = _on_edge(values < level)
            wanted[rows // step, columns // step] = True
            while (wanted := _widened(wanted) & ~known).any():
                values[wanted] = self._logarithm(z[::step, ::step][wanted])
                known |= wanted
                wanted = _on_edge(values < level) & ~known
        return values

    def _logarithm(self, z: Complex) -> Array:
        return np.log10(np.maximum(self.least_singular_value(z), 1e-100))

    def _lanczos(self, z: Complex) -> Array:
        n = len(self._T)
        steps = min(n, LANCZOS_STEPS)
        start = np.random.default_rng(0).normal(size=(n, 2)) @ [1, 1j]
        q = np.repeat(start[:, None] / np.linalg.norm(start), len(z), axis=1)
        previous, beta = np.zeros_like(q), np.zeros(len(z))
        tridiagonal = np.zeros((len(z), steps + 1, steps))
        for k in range(steps):
            w = q[::-1].copy()
            solve_shifted(self._adjoint, z.conj(), w)
            w = w[::-1].copy()
            solve_shifted(self._T, z, w)
            alpha = np.einsum("ij,ij->j", q.conj(), w).real
            w -= alpha * q + beta * previous
            beta = np.linalg.norm(w, axis=0)
            tridiagonal[:, k, k], tridiagonal[:, k + 1, k] = alpha, beta
            previous, q = q, w / np.where(beta > 0, beta, 1.0)
        finite = np.isfinite(tridiagonal).all(axis=(1, 2))  # the rest overflowed: z is an eigenvalue
        values = np.zeros(len(z))
        values[finite] = np.linalg.eigvalsh(tridiagonal[finite, :steps])[:, -1] ** -0.5
        return values


def _doubled(values: NDArray) -> Array:
    """The rows, with the mean of each two rows between them."""
    doubled = np.repeat(values.astype(float), 2, axis=0)
    return (doubled[:-1] + doubled[1:]) / 2


def _on_coarser_grid(shape: tuple[int, ...]) -> NDArray[np.bool_]:
    return (np.indices(shape) % 2 == 0).all(axis=0)


def _widened(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The mask, with the eight neighbours of each of its points."""
    padded = np.pad(mask, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:]


def _on_edge(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return _widened(mask) & _widened(~mask)
