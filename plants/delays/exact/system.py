"""A linear system with delays, and its transfer matrix."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur
from scipy.sparse.csgraph import connected_components

from nsopt_core.arrays import Array
from plants.measures.kernels._balance import balance
from plants.measures.resolvent import BATCH_ENTRIES, Complex, solve_shifted

CANCELLATION = 1e3  # where a response's terms are this much larger than their sum, it is solved for directly


class DelaySystem:
    """[x'; p(t + delays); z] = matrix @ [x; p; w], for the n states x and the delayed signals p.

    Parameters
    ----------
    matrix : [[A, B], [C, D]], with the states and the delayed signals in any order
    delays : for each row of A, its delay; 0 for a state
    """

    def __init__(self, matrix: Array, delays: Array) -> None:
        self.size, self.n = len(delays), int(np.sum(delays == 0))
        order = np.argsort(delays, kind="stable")
        rows, columns = (np.append(order, np.arange(self.size, count)) for count in matrix.shape)
        self.matrix = balance(np.ascontiguousarray(matrix[np.ix_(rows, columns)]), self.size)[0]
        self.delays = delays[order][self.n :]

    @property
    def feedthrough(self) -> Array:
        """From (p, w) to what enters the delays and z: `undelayed` at infinite frequency."""
        return self.matrix[self.n :, self.n :]

    @cached_property
    def _schur(self) -> tuple[Complex, Complex, Complex]:
        n = self.n
        T, Q = schur(self.matrix[:n, :n], output="complex")
        return T, Q.conj().T @ self.matrix[:n, n:], self.matrix[n:, :n] @ Q

    @property
    def undelayed_poles(self) -> Complex:
        """Those of `undelayed`."""
        return self._schur[0].diagonal() if self.n else np.empty(0, dtype=complex)

    @cached_property
    def fastest(self) -> float:
        """A frequency far above which only the feedthrough is left."""
        n, size = self.n, self.size
        through = np.abs(self.matrix[:n, n:size]) @ np.abs(self.matrix[n:size, :n])
        rate = (np.abs(self.matrix[:n, :n]) + through).sum(axis=1).max(initial=0.0)
        return float(max(rate, 1 / self.delays[-1] if len(self.delays) else 0.0)) or 1.0

    def undelayed(self, points: Complex) -> Complex:
        """The rational transfer matrix from (p, w) to what enters the delays and z, at each point."""
        through = self.feedthrough
        if not self.n or not through.size or not len(points):
            return np.tile(through.astype(complex), (len(points), 1, 1))
        T, B, C = self._schur
        parts = []
        for batch in _batches(points, B.size):
            X = np.tile(B, len(batch))
            with np.errstate(all="ignore"):
                solve_shifted(T, np.repeat(batch, B.shape[1]), X)
                parts.append((C @ X).reshape(len(C), len(batch), -1).transpose(1, 0, 2) + through)
        return np.concatenate(parts)

    def response(self, points: Complex, undelayed: Complex | None = None) -> Complex:
        """The transfer matrix from w to z at each point; NaN at a characteristic root."""
        undelayed = self.undelayed(points) if undelayed is None else undelayed
        q = len(self.delays)
        with np.errstate(all="ignore"):
            values = closed(undelayed, np.exp(-np.outer(points, self.delays)))
            terms = np.abs(undelayed[:, q:, q:]).max(axis=(1, 2))
            # Cutting the delays leaves poles, such as an integrator's, that the system does not have.
            doubtful = np.flatnonzero(~(terms <= CANCELLATION * np.abs(values).max(axis=(1, 2))))
            for batch in _batches(doubtful, self.size**2):
                values[batch] = self._solved(points[batch])
        return values

    def characteristic(self, points: Complex) -> tuple[Complex, Complex]:
        """The matrix that is singular at the roots, and the factor of each row of A in it, at each point."""
        n, size = self.n, self.size
        factors = np.ones((len(points), size), dtype=complex)
        factors[:, n:] = np.exp(-np.outer(points, self.delays))
        matrices = np.asarray(-factors[:, :, None] * self.matrix[:size, :size], dtype=complex)
        matrices[:, np.arange(n), np.arange(n)] += points[:, None]
        matrices[:, np.arange(n, size), np.arange(n, size)] += 1.0
        return matrices, factors

    def feedback_loops(self) -> list["DelaySystem"]:
        """The parts that have the characteristic roots between them. A delay in no loop is in none."""
        A, delays = self.matrix[: self.size, : self.size], np.append(np.zeros(self.n), self.delays)
        parts = [part for part in on_loops(A) if delays[part].any()]
        rest = np.setdiff1d(np.arange(self.n), np.concatenate([[], *parts]))
        # Without the others' states, the rest is still block triangular.
        return [DelaySystem(A[np.ix_(part, part)], delays[part]) for part in [*parts, rest] if len(part)]

    def _solved(self, points: Complex) -> Complex:
        size, (matrices, factors) = self.size, self.characteristic(points)
        states = solved(matrices, factors[:, :, None] * self.matrix[:size, size:])
        return self.matrix[size:, :size] @ states + self.matrix[size:, size:]


def closed(undelayed: Complex, factors: Complex) -> Complex:
    """From w to z, with each delay replaced by its factor. Both have the same leading axes, or broadcast."""
    q = factors.shape[-1]
    entering = factors[..., None] * undelayed[..., :q, :]
    return undelayed[..., q:, q:] + undelayed[..., q:, :q] @ solved(
        np.eye(q) - entering[..., :q], entering[..., q:]
    )


def solved(matrices: NDArray, right: NDArray) -> NDArray:
    """Solves a stack of linear systems, with NaN for those that are singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) > 0)[..., None, None]
        return np.where(
            singular, np.nan, np.linalg.solve(np.where(singular, np.eye(matrices.shape[-1]), matrices), right)
        )


def spectral_radii(matrices: NDArray) -> Array:
    """Of a stack of matrices; infinite for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    radii, usable = np.full(finite.shape, np.inf), matrices[finite]
    radii[finite] = np.abs(usable[:, 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(usable)).max(axis=1)
    return radii


def largest_singular_values(matrices: NDArray) -> Array:
    """Of a stack of matrices; NaN for one that is not finite."""
    if min(matrices.shape[-2:]) == 1:
        return np.linalg.norm(matrices, axis=(-2, -1))
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(finite.shape, np.nan)
    values[finite] = np.linalg.svd(matrices[finite], compute_uv=False)[:, 0]
    return values


def on_loops(A: Array) -> list[NDArray[np.intp]]:
    """The rows of each strongly connected part of A that feeds itself."""
    count, labels = connected_components(A != 0, connection="strong") if len(A) else (0, None)
    parts = [np.flatnonzero(labels == k) for k in range(count)]
    return [part for part in parts if A[np.ix_(part, part)].any()]


def _batches(items: NDArray, entries_each: int) -> list[NDArray]:
    step = max(BATCH_ENTRIES // max(entries_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]
