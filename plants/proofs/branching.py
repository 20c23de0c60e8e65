"""Branch and bound on a box of real parameters (Newlin and Young, 1997).

A cell is proved if its centre is stable and the mixed bound on mu is below 1 at every frequency. Otherwise it is
halved, and each half is tested at the frequencies that are left.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.system import Realization
from plants.measures.stability import is_stable
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound
from plants.mu.proof import Interval, prove_level
from plants.proofs.delays import is_remainder
from plants.proofs.fractional import Cell, Variable, enclosure

SPLITS = 2  # of the frequency intervals that fail, so that the halves of a cell have less left to prove
MOST_SHARED = (
    4  # repeats of a variable that share a full matrix of scales, whose cost grows as the sixth power
)
SMALLEST_SHARE = 1e-7  # of its range: a cell that is this narrow in every parameter is not halved again
MOST_ELONGATION = (
    64  # a cell is halved along its widest side, if that is this much wider than the most sensitive
)


class Pending(NamedTuple):
    cell: Cell
    intervals: Sequence[Interval] | None  # the frequencies that are not yet proved; None is all of them


class Branching:
    """The cells of a box that are still to be proved. A proved cell stays so for any weaker claim.

    `blocks` close the channels of M that follow those of the `variables`.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        blocks: Sequence[DeltaBlock],
        discrete: bool,
        box: Cell,
        band: Interval | None = None,
    ) -> None:
        self._variables, self._discrete, self._box = variables, discrete, box
        own = [
            (DeltaBlock.complex if is_remainder(variable) else DeltaBlock.real)(len(part))
            for variable, repeats in Counter(variables).items()
            for part in np.array_split(np.arange(repeats), -(-repeats // MOST_SHARED))
        ]
        self._bound = ScaledBound([*own, *blocks])
        self.pending = [Pending(box, band and [band])]
        self.cells = 0  # the number that were tested

    def prove(
        self, system: Realization, deadline: float, fails: Callable[[Realization, list[float]], bool]
    ) -> Cell | None:
        """Proves cells until none is left, and then returns None; or returns the cell at which it had to stop.

        That is one whose centre is unstable or `fails` at some frequencies, one too small to halve, or any at
        the deadline.
        """
        while self.pending:
            cell, intervals = self.pending[-1]
            if time.time() > deadline:
                return cell
            self.cells += 1
            local = self._about(cell, system)
            failures: list[float] = []
            if local is not None:
                if not is_stable(local.A, self._discrete):
                    return cell
                intervals, failures = prove_level(
                    local, self._discrete, self._bound, 1.0, intervals, SPLITS, deadline
                )
                if not intervals:
                    self.pending.pop()
                    continue
                self.pending[-1] = Pending(cell, intervals)
                if fails(local, failures):
                    return cell
            if (name := self._side_to_halve(cell, local, failures)) is None:
                return cell
            low, high = cell[name]
            middle = (low * high) ** 0.5 if 0 < 4 * low < high else (low + high) / 2
            self.pending[-1:] = [
                Pending({**cell, name: half}, intervals) for half in ((low, middle), (middle, high))
            ]
        return None

    def forget_frequencies(self) -> None:
        """Starts the pending cells again, for a claim that does not follow from the last one at each frequency."""
        self.pending = [Pending(cell, None) for cell, _ in self.pending]

    def restrict(self, box: Cell) -> None:
        """Drops whatever lies outside a smaller box."""
        clipped = [
            Pending(
                {
                    name: (max(low, box[name][0]), min(high, box[name][1]))
                    for name, (low, high) in cell.items()
                },
                left,
            )
            for cell, left in self.pending
        ]
        self.pending = [each for each in clipped if all(low <= high for low, high in each.cell.values())]

    def _about(self, cell: Cell, system: Realization) -> Realization | None:
        """M with the cell's centre closed around it, and its channels scaled to the cell. None if that is ill posed."""
        ends = {
            each: (-1.0, 1.0)
            if is_remainder(each)
            else np.subtract(enclosure(each.node, cell), each.nominal) / each.spread
            for each in set(self._variables)
        }
        low, high = np.array([ends[variable] for variable in self._variables]).T
        k, n, matrix = len(low), system.states, system.matrix
        ports, centre = slice(n, n + k), (low + high) / 2
        closing = np.eye(k) - matrix[ports, ports] * centre
        if not np.isfinite(closing).all() or abs(np.linalg.slogdet(closing)[0]) != 1:
            return None
        matrix = matrix + (matrix[:, ports] * centre) @ np.linalg.solve(closing, matrix[ports])
        matrix[:, ports] *= (high - low) / 2
        return Realization.from_matrix(matrix, n)

    def _side_to_halve(self, cell: Cell, local: Realization | None, failures: list[float]) -> str | None:
        """The parameter that matters most where the bound fails, by the Perron vectors of the sizes of M's entries."""
        widths = {name: (high - low) / (np.ptp(self._box[name]) or 1.0) for name, (low, high) in cell.items()}
        widest = max(widths, key=widths.__getitem__)
        if widths[widest] < SMALLEST_SHARE:
            return None
        if local is None or not failures:
            return widest
        weights = _perron_weights(np.abs(response_at(local, failures[-1], self._discrete)))
        shares = {
            name: sum(w for w, each in zip(weights, self._variables, strict=False) if name in each.node.names)
            for name in cell
        }
        chosen = max(shares, key=shares.__getitem__)
        return chosen if MOST_ELONGATION * widths[chosen] > widths[widest] else widest


def response_at(system: Realization, frequency: float, discrete: bool) -> np.ndarray:
    """The transfer matrix at a frequency in radians a unit of time or a sample, which may be infinite."""
    if frequency == np.inf:
        return system.D + 0j
    return system.at(np.exp(1j * frequency) if discrete else 1j * frequency)


def _perron_weights(sizes: Array) -> Array:
    """How much each channel adds to the spectral radius of a matrix of sizes, which is padded to a square."""
    square = np.zeros((max(sizes.shape),) * 2)
    square[: sizes.shape[0], : sizes.shape[1]] = sizes
    left, right = (
        vectors[:, values.real.argmax()] for values, vectors in map(np.linalg.eig, (square.T, square))
    )
    return np.abs(left * right)
