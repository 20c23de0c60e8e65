"""The barrier of a peak gain: -sum_w log det(I - T(w)* T(w) / level^2), over a short grid of frequencies.

Each point that is kept is checked by the true norm, and a peak that the grid missed joins it. A change of the gain
moves the response by L dK (I - Z dK)^-1 R, so the exact Hessian costs no further solves.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.hinf import Hinf
from plants.measures.kernels._log_det import SquaredGains
from plants.measures.kernels._poles import eigenvalues
from plants.measures.kernels._response import Response
from plants.measures.level_sets import HighestPeak
from plants.measures.resolvent import Complex

SWEEP = 16  # frequencies spread over the poles' range
MAX_MISSED = 40  # peaks that are kept
MISSED_SHARE = 0.5  # of the gap to the level, by which a peak must pass the grid's largest gain to join it


class Responses(NamedTuple):
    """The closed loop's transfer matrices at each frequency: from w to z, from u to z, from w to y and from u to y."""

    T: Complex
    L: Complex
    R: Complex
    Z: Complex


def frequency_grid(matrix: Array, discrete: bool, sweep: int) -> Array:
    """The barrier's frequencies, or angles if discrete: both ends, a sweep over the poles, and the resonances."""
    poles = eigenvalues(matrix)
    end = math.pi if discrete else math.inf
    if poles is None:
        return np.array([0.0, end])
    rates = [cmath.log(pole) if discrete else pole for pole in poles.tolist() if pole]
    sizes = [abs(rate) for rate in rates if rate] or [1.0]
    low, high = min(*sizes, end) / 3, min(3 * max(sizes), 0.8 * end)
    resonances = [rate.imag for rate in rates if max(-0.5 * rate.real, 0) < rate.imag < end]
    return np.array([0.0, end, *(low * (high / low) ** (k / (sweep - 1)) for k in range(sweep)), *resonances])


def boundary_points(frequencies: Array, discrete: bool) -> Complex:
    """The values of z or s."""
    if discrete:
        return np.exp(1j * frequencies)
    points = np.zeros(len(frequencies), dtype=complex)
    points.imag = frequencies
    return points


def kronecker_hessian(P: Complex, Q: Complex, G: Complex, Z: Complex) -> Array:
    """The form 2 Re sum_w tr(dK' P dK Q) + tr(G dK (G + 2 Z) dK), with a last row and column of zeros."""
    count, outputs, inputs = G.shape
    size = inputs * outputs
    first = P.reshape(count, -1).T.dot(Q.reshape(count, -1)).real
    second = G.reshape(count, -1).T.dot((G + 2 * Z).reshape(count, -1)).real
    form = first.reshape(inputs, inputs, outputs, outputs).transpose(0, 3, 1, 2)
    form = (form + second.reshape(outputs, inputs, outputs, inputs).transpose(1, 2, 3, 0)).reshape(size, size)
    hessian = np.zeros((size + 1, size + 1))
    hessian[:-1, :-1] = form + form.T
    return hessian


class PeakBarrier:
    """The barrier of the peak gain of [[A, B], [C, D]]. It is infinite unless A is stable."""

    unit: float | None = None

    def __init__(self, discrete: bool, states: int) -> None:
        self.discrete, self.states = discrete, states
        self._measure = Hinf(discrete, states)
        self._grid: Array = np.empty(0)
        self._missed: list[float] = []
        self._gather()

    def choose_pieces(self, loop: OpenPorts) -> None:
        self._grid = self.grid(loop.matrix[: self.states, : self.states])
        self._gather()

    def read(self, loop: OpenPorts) -> "Gains":
        return Gains(self, loop)

    def grid(self, A: Array) -> Array:
        return frequency_grid(A, self.discrete, SWEEP)

    def weighted(self, frequencies: Array, responses: Complex) -> Complex:
        """Responses with the weights on their first rows (z) and their first columns (w). Here there are none."""
        return responses

    def true_peak(self, loop: OpenPorts, curve: Response) -> tuple[float, float]:
        """The norm and its frequency. `curve` is that of the loop's matrix."""
        reading = HighestPeak(self._measure, curve, math.inf)
        return reading.certify(math.inf), reading.frequency

    def add_missed(self, frequency: float) -> None:
        self._missed = [*self._missed[1 - MAX_MISSED :], frequency]
        self._gather()

    def _gather(self) -> None:
        self.frequencies = np.concatenate([self._grid, self._missed])
        self.points = boundary_points(self.frequencies, self.discrete)


class ResolventBarrier(PeakBarrier):
    """The barrier of the resolvent's peak gain, which is the reciprocal of the stability radius."""

    def read(self, loop: OpenPorts) -> "Gains":
        n = self.states
        system = np.eye(2 * n, k=n) + np.eye(2 * n, k=-n)
        system[:n, :n] = loop.matrix
        left, right = np.vstack([loop.left, 0 * loop.left]), np.hstack([loop.right, 0 * loop.right])
        return Gains(self, OpenPorts(system, left, right, loop.through))


class Gains:
    def __init__(self, barrier: PeakBarrier, loop: OpenPorts) -> None:
        self._barrier, self._loop = barrier, loop
        self._frequencies, self._points = barrier.frequencies, barrier.points
        self._curve = Response(loop.matrix, barrier.states, barrier.discrete)
        self.least = math.inf
        if self._curve.poles_inside():
            self.least = self._largest(barrier.weighted(self._frequencies, self._curve.at(self._points)))

    def _largest(self, responses: Complex) -> float:
        """The largest piece among these weighted responses. It keeps what `at_level` needs of them."""
        self._gains = SquaredGains(responses)
        return self._gains.least

    def at_level(self, level: float) -> tuple[float, float, float]:
        return self._gains.at_level(level)

    def derivatives(self, level: float) -> tuple[Array, Array]:
        return self._gains.derivatives(self._ports(), level)

    def certify(self, level: float) -> tuple[float, bool]:
        norm, frequency = self._barrier.true_peak(self._loop, self._curve)
        missed = self.least + MISSED_SHARE * (level - self.least) < norm < math.inf
        if missed:
            self._barrier.add_missed(frequency)
        return norm, missed

    def _ports(self) -> Complex:
        """The weighted [[T, L], [R, Z]] at each frequency."""
        return self._barrier.weighted(self._frequencies, self._curve.ports(self._points, *self._loop[1:]))
