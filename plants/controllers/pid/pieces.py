"""The goals of a single loop's PID as smooth pieces: the logarithm of each channel's gain at each frequency."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.controllers.pid.scalar_loops import ScalarLoops, pid_variable, squared
from plants.measures.resolvent import Complex

Indices = NDArray[np.intp]


class Pieces(NamedTuple):
    """Each array has an entry for each piece, in the order of the channels and then of the frequencies.

    The squared gain is (|a + b c|^2 + rest) / |1 - g c|^2, as in `ScalarLoops`. Where a delay turns g too fast for
    the grid, g has its worst phase.
    """

    channel: Indices
    frequency: Array
    is_objective: NDArray[np.bool_]
    is_unresolved: NDArray[np.bool_]
    a: Complex
    b: Complex
    rest: Array
    g: Complex
    integral: Complex  # what ki multiplies
    derivative: Complex  # kd is divided by this plus tf

    @classmethod
    def of(cls, loops: ScalarLoops, resolved: float) -> "Pieces":
        """The pieces of all the channels. The grid follows the plants' phases up to the frequency `resolved`."""
        integral, parts = 1 / pid_variable(loops.points, loops.loop.dt), []
        for k, (goal, loop, band, a, b, rest) in enumerate(loops.channels):
            w, g, own = loops.frequencies[band], loops.eigenvalues[loop, band], integral[band]
            labels = np.full(len(w), k), w, np.full(len(w), goal.is_objective), w > resolved
            parts.append((*labels, a, b, rest, g, own, own + float(loops.loop.dt or 0)))
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, index: Indices) -> "Pieces":
        return Pieces._make(array[index] for array in self)

    def joined(self, other: "Pieces") -> "Pieces":
        both = Pieces._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.chosen(np.lexsort([both.frequency, both.channel]))

    def values(self, row: Array) -> Array:
        c = row[0] + row[1] * self.integral + row[2] / (row[3] + self.derivative)
        gains = (squared(self.a + self.b * c) + self.rest) / squared(1 - self._loop_gain(c))
        return 0.5 * np.log(np.maximum(gains, 1e-300))

    def slopes(self, row: Array) -> Array:
        """Each piece's derivatives in kp, ki, kd and log tf."""
        derivative = 1 / (row[3] + self.derivative)
        c = row[0] + row[1] * self.integral + row[2] * derivative
        numerator, loop_gain = self.a + self.b * c, self._loop_gain(c)
        in_c = numerator.conj() * self.b / (squared(numerator) + self.rest + 1e-300) + loop_gain / (
            c - c * loop_gain
        )
        terms = [in_c, in_c * self.integral, in_c * derivative, -row[2] * row[3] * in_c * derivative**2]
        return np.array(terms).real.T

    def excess(self, values: Array) -> Array:
        """The values, with the objectives' measured from the largest of them. A feasible PID has none above zero."""
        return values - self.is_objective * values[self.is_objective].max()

    def tops(self, values: Array) -> Indices:
        """The pieces that are no lower than their neighbours in the same channel."""
        steps, same = np.diff(values), np.diff(self.channel) == 0
        return np.flatnonzero(np.append(True, ~same | (steps > 0)) & np.append(~same | (steps <= 0), True))

    def _loop_gain(self, c: Complex) -> Complex:
        gain = self.g * c
        gain[self.is_unresolved] = np.minimum(np.abs(gain[self.is_unresolved]), 1 - 1e-9)
        return gain
