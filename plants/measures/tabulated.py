"""The peak gain of a loop, from a table of its plant's frequency response.

A trial costs one small solve at each frequency, whatever the plant's order or delay. The plant is interpolated
between the table's frequencies and the controller is exact there, so a notch may be sharper than the grid.
Stability is told by Nyquist's criterion. Frequencies are in radians a second, or a sample in discrete time.
"""

import math
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.kernels._tabulated import Grid, Sweep, Table
from plants.measures.resolvent import Complex

__all__ = ["Grid", "OpenLoopPoles", "ResponseTable"]


class OpenLoopPoles(NamedTuple):
    """What Nyquist's criterion must know of the plant that the controller sees. Other poles count as stable."""

    unstable: float = 0
    integrators: float = 0  # the poles below the table's lowest frequency


class ResponseTable:
    """A plant's response, as a `Measure` of the gain K = [[D, C], [B, A]] of any order under u = +K y.

    The value is the peak of left (P11 + P12 F (I - P22 F)^-1 P21) right, where F is the controller's response. It
    is infinite unless the table shows the loop to be stable. That needs the loop's poles to lie above the lowest
    frequency, and its gain to have fallen at the highest; the Nyquist frequency needs no fall.

    Parameters
    ----------
    grid : Grid
        Positive, strictly ascending frequencies. Tables that share this object evaluate each controller once.
    response : ndarray, shape (frequencies, z + y, w + u)
        The open loop [[P11, P12], [P21, P22]].
    controls : (int, int)
        The lengths of u and y.
    poles : OpenLoopPoles
    left, right : ndarray, shape (frequencies, rows, columns), optional
        The weights on z and on w.
    band : (low, high)
        Only these frequencies count for the peak. With (0, 0), the lowest in the table stands for zero.
    degree : int
        The degree of the interpolation in the frequency's logarithm: 1 for noisy data, and up to 7.
    resolved : float
        Above this frequency the samples are too far apart to follow a delay. They still count for the peak, and the
        loop's gain must be below 1 at each.
    """

    def __init__(
        self,
        grid: Grid,
        response: Complex,
        controls: tuple[int, int],
        poles: OpenLoopPoles,
        *,
        left: Complex | None = None,
        right: Complex | None = None,
        band: tuple[float, float] = (0.0, math.inf),
        degree: int = 1,
        resolved: float = math.inf,
    ) -> None:
        count, (inputs, outputs) = len(response), controls
        z, w = response.shape[1] - outputs, response.shape[2] - inputs
        blocks = [response[:, :z, :w], response[:, :z, w:], response[:, z:, :w], response[:, z:, w:]]
        weighted = 0, 0
        if left is not None or right is not None:
            blocks += [
                np.broadcast_to(np.eye(size), (count, size, size)) if weight is None else weight
                for weight, size in ((left, z), (right, w))
            ]
            weighted = blocks[4].shape[1], blocks[5].shape[2]
        rows = np.hstack([block.reshape(count, -1) for block in blocks])
        close_enough = int(np.searchsorted(grid.frequencies, resolved, side="right"))
        self._table = Table(grid, rows, (z, w, inputs, outputs, *weighted), degree, close_enough)
        self.grid, self.band = grid, band
        self._stable_turns = 2 * poles.unstable + poles.integrators

    def read(self, matrix: Array, ceiling: float = math.inf) -> "TabulatedLoop":
        """The loop under the gain `matrix`."""
        return TabulatedLoop(
            self._table, np.ascontiguousarray(matrix, dtype=float), self.band, self._stable_turns
        )

    def response(self, K: Array) -> Complex:
        """The weighted closed loop at each frequency of the grid."""
        return self._table.closed(np.ascontiguousarray(K, dtype=float))

    def at(self, frequencies: Array) -> Table:
        """The plant at a few frequencies, in any order, for its `closed` loop and its `ports` there."""
        found, rows = self._table.rows_at(frequencies)
        return Table(Grid(found, self.grid.discrete), rows, self._table.sizes, 1, 1)


class TabulatedLoop:
    """A `Reading` of a table under one gain.

    Attributes
    ----------
    unstable_poles : float
        Their number by Nyquist's criterion, up to the error at the table's ends. A pole that is slower than the
        lowest frequency counts as a half. It is NaN if the table cannot tell.
    value : float
        The highest peak, or infinity if the loop is not shown to be stable.
    frequency : float
        The frequency of the highest peak, or NaN if that is infinite.
    sweep : Sweep
        It gives the `peaks` of any loop, stable or not.
    """

    __slots__ = ("_K", "_table", "frequency", "sweep", "unstable_poles", "value")

    def __init__(self, table: Table, K: Array, band: tuple[float, float], stable_turns: float) -> None:
        self._table, self._K = table, K
        self.sweep = Sweep(table, K, *band)
        self.unstable_poles = (stable_turns - self.sweep.quarter_turns) / 2
        self.value, self.frequency = self.sweep.peaks()[0] if self.stable else (math.inf, math.nan)

    @property
    def stable(self) -> bool:
        return abs(self.unstable_poles) < 0.4

    def certify(self, ceiling: float) -> float:
        return self.value

    def gradient(self) -> Array:
        return self._table.gradient(self._K, self.frequency)
