"""The barrier of `peaks`, on a table of the plant's response. Its loop's matrix is the gain itself.

A trial point is read at a few frequencies. Only a point that is kept is swept over the whole table, which tells
whether it is stable, and which peaks those few have missed.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.peaks import MAX_MISSED, MISSED_SHARE, SWEEP
from plants.measures.kernels._log_det import SquaredGains
from plants.measures.kernels._tabulated import Table
from plants.measures.tabulated import ResponseTable

NEAR_SHARE = 0.7  # of the highest peak, above which another is among a stage's first frequencies


class TableBarrier:
    """Its readings are finite for an unstable loop too, until they are certified."""

    unit: float | None = None

    def __init__(self, table: ResponseTable) -> None:
        self.table = table
        self._chosen: list[float] = []
        self._missed: list[float] = []
        self._pieces: Table | None = None

    def choose_pieces(self, loop: OpenPorts) -> None:
        sweep = self.table.read(loop.matrix).sweep
        highest, _ = sweep.peaks()[0]
        self._chosen = sweep.spread(SWEEP)
        self._chosen += [frequency for _, frequency in sweep.peaks(NEAR_SHARE * highest)[:SWEEP]]
        self._pieces = None

    def add_missed(self, frequencies: list[float]) -> None:
        self._missed, self._pieces = (self._missed + frequencies)[-MAX_MISSED:], None

    def read(self, loop: OpenPorts) -> "TableGains":
        if self._pieces is None:
            self._pieces = self.table.at(np.array(self._chosen + self._missed))
        return TableGains(self, self._pieces, loop.matrix)


class TableGains:
    def __init__(self, barrier: TableBarrier, pieces: Table, K: Array) -> None:
        self._barrier, self._pieces, self._K = barrier, pieces, K
        self._gains = SquaredGains(pieces.closed(K))
        self.least = self._gains.least

    def at_level(self, level: float) -> tuple[float, float, float]:
        return self._gains.at_level(level)

    def derivatives(self, level: float) -> tuple[Array, Array]:
        return self._gains.derivatives(self._pieces.ports(self._K), level)

    def certify(self, level: float) -> tuple[float, bool]:
        loop = self._barrier.table.read(self._K)
        threshold = self.least + MISSED_SHARE * (level - self.least)
        missed = threshold < loop.value < math.inf
        if missed:
            self._barrier.add_missed([frequency for _, frequency in loop.sweep.peaks(threshold)[:SWEEP]])
        return loop.value, missed
