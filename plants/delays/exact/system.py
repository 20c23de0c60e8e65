"""A linear system with delays, and its transfer matrix."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.graphs import components
from plants.lti.stacks import solved
from plants.lti.system import Realization
from plants.lti.transfer import SchurResponse
from plants.measures.kernels._balance import balance
from plants.measures.resolvent import BATCH_ENTRIES, Complex

CANCELLATION = 1e3  # where a response's terms are this much larger than their sum, it is solved for directly


class DelaySystem:
    """The system [x'; p(t + delays); z] = matrix @ [x; p; w], for the n states x and the delayed signals p.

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
        """The feedthrough from (p, w) to what enters the delays and z: `undelayed` at infinite frequency."""
        return self.matrix[self.n :, self.n :]

    @cached_property
    def undelayed(self) -> SchurResponse:
        """The rational transfer matrix from (p, w) to what enters the delays and z."""
        return SchurResponse(Realization.from_matrix(self.matrix, self.n))

    @cached_property
    def fastest(self) -> float:
        """A frequency far above which only the feedthrough is left."""
        n, size = self.n, self.size
        through = np.abs(self.matrix[:n, n:size]) @ np.abs(self.matrix[n:size, :n])
        rate = (np.abs(self.matrix[:n, :n]) + through).sum(axis=1).max(initial=0.0)
        return float(max(rate, 1 / self.delays[-1] if len(self.delays) else 0.0)) or 1.0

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
        """The strongly connected subsystems, which share the characteristic roots. A delay on no loop is left out."""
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
    """The transfer matrix from w to z, with each delay replaced by its factor.

    Both arguments have the same leading axes, or broadcast.
    """
    q = factors.shape[-1]
    entering = factors[..., None] * undelayed[..., :q, :]
    return undelayed[..., q:, q:] + undelayed[..., q:, :q] @ solved(
        np.eye(q) - entering[..., :q], entering[..., q:]
    )


def on_loops(A: Array) -> list[NDArray[np.intp]]:
    """The rows of each strongly connected part of A that feeds itself."""
    count, labels = components(A, strong=True)
    parts = [np.flatnonzero(labels == k) for k in range(count)]
    return [part for part in parts if A[np.ix_(part, part)].any()]


def _batches(items: NDArray, entries_each: int) -> list[NDArray]:
    step = max(BATCH_ENTRIES // max(entries_each, 1), 1)
    return [items[start : start + step] for start in range(0, len(items), step)]
