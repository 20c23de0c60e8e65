"""Barriers of a weighted channel. They take the closed loops without weights, and weight their responses."""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.loops.weighted import Band, WeightedSystem
from plants.loops.weights import Weight
from plants.measures import Measure
from plants.measures.barriers import BarrierReading, OpenPorts
from plants.measures.barriers.peaks import SWEEP, Gains, PeakBarrier, boundary_points, frequency_grid
from plants.measures.kernels._log_det import weighted
from plants.measures.kernels._response import Response
from plants.measures.level_sets import HighestPeak
from plants.measures.resolvent import Complex
from plants.mu.barrier import ScaledGains
from plants.mu.peak import MuPeak

# Where a weight is infinite, the gain is taken this near by, relative to the loop's poles. A response that cancels
# a weight of order k is rounded to 1e-16 / offset^k of itself there, so higher orders keep further away.
OFFSETS = (1e-6, 1e-4, 1e-3)


class ChannelBarrier(PeakBarrier):
    """The barrier of a channel's peak gain over a band, in radians a second or a sample.

    `measure` gives that of the weighted system.
    """

    def __init__(self, discrete: bool, system: WeightedSystem, band: Band, measure: Measure) -> None:
        self._system, self._band, self._true_measure = system, band, measure
        self._weights = system.weights
        stable, marginal = (
            np.concatenate([np.linalg.eigvals(weight.modes[k].A) for weight in self._weights]) + 0j
            for k in (0, 1)
        )
        self._weight_poles = stable
        self._singular = np.abs(np.angle(marginal) if discrete else marginal.imag)
        self._improper = not discrete and any(weight.degree for weight in self._weights)
        order = max(_highest_order(weight) for weight in self._weights)
        self._offset = OFFSETS[min(max(order, 1), len(OFFSETS)) - 1]
        self._slowest, self._fastest = 1.0, 1.0
        self._known: tuple[Array, list[Complex]] | None = None
        super().__init__(discrete, len(system.loop_states))

    def read(self, loop: OpenPorts) -> BarrierReading:  # type: ignore[override]
        return in_one_gain(Gains(self, loop), self._system)

    def grid(self, A: Array) -> Array:
        (low, high), whole = self._band, frequency_grid(A, self.discrete, SWEEP)
        inner = whole[(whole > 0) & (whole < math.inf)]
        self._slowest, self._fastest = (inner.min(), inner.max()) if len(inner) else (1.0, 1.0)
        poles = self._weight_poles[self._weight_poles != 0]
        corners = np.abs(np.log(poles) if self.discrete else poles)
        inside = np.concatenate([whole, corners])
        inside = inside[(low < inside) & (inside < high)]
        if low < high and len(inside) < SWEEP // 2:
            top = high if high < math.inf else 10 * low
            inside = np.append(inside, np.geomspace(low or top / 10, top, SWEEP // 2 + 2)[1:-1])
        return self._beside_singularities(np.unique(np.concatenate([[low, high], inside])))

    def weighted(self, frequencies: Array, responses: Complex) -> Complex:
        if self._known is None or self._known[0] is not frequencies:
            finite = frequencies < math.inf
            points = boundary_points(np.where(finite, frequencies, self._fastest), self.discrete)
            at = [np.where(finite[:, None, None], each.response(points), each.P[0]) for each in self._weights]
            self._known = frequencies, at
        return weighted(responses, *self._known[1])

    def true_peak(self, loop: OpenPorts, curve: Response) -> tuple[float, float]:
        reading = self._true_measure.read(self._system.weighted(loop.matrix), math.inf)
        norm = reading.certify(math.inf)
        return norm, reading.frequency if isinstance(reading, HighestPeak) else self._band[0]

    def add_missed(self, frequency: float) -> None:
        super().add_missed(float(self._beside_singularities(np.array([frequency]))[0]))

    def _beside_singularities(self, frequencies: Array) -> Array:
        if self._improper:
            frequencies = np.minimum(frequencies, max(self._fastest, self._band[0]) / self._offset)
        for singular in self._singular:
            gap = self._offset * (singular if singular > 1e-4 * self._slowest else self._slowest)
            frequencies = np.where(np.abs(frequencies - singular) < gap, singular + gap, frequencies)
        return frequencies


class MuBarrier(ChannelBarrier):
    """The barrier of the peak of the scaled bound on mu. `measure` gives that peak of the weighted system."""

    def __init__(self, system: WeightedSystem, measure: MuPeak) -> None:
        self._mu_peak, self._anchor = measure, np.zeros(len(measure.bound.blocks))
        super().__init__(measure.discrete, system, measure.band, measure)

    def choose_pieces(self, loop: OpenPorts) -> None:
        super().choose_pieces(loop)
        self._anchor = ScaledGains(self, loop, self._mu_peak, self._anchor).typical_scales()

    def read(self, loop: OpenPorts) -> BarrierReading:  # type: ignore[override]
        return in_one_gain(ScaledGains(self, loop, self._mu_peak, self._anchor), self._system)

    def true_peak(self, loop: OpenPorts, curve: Response) -> tuple[float, float]:
        reading = self._mu_peak.read(self._system.weighted(loop.matrix), math.inf)
        return reading.certify(math.inf), reading.frequency


def in_one_gain(reading: BarrierReading, system: WeightedSystem) -> BarrierReading:
    """A reading in the entries of a copy of the gain for each part, as one in those of the gain itself."""
    return reading if len(system.parts) == 1 else _SharedGain(reading, system)


class _SharedGain:
    def __init__(self, reading: BarrierReading, system: WeightedSystem) -> None:
        self.least, self._reading, self._system = reading.least, reading, system

    def at_level(self, level: float) -> tuple[float, float, float]:
        return self._reading.at_level(level)

    def certify(self, level: float) -> tuple[float, bool]:
        return self._reading.certify(level)

    def derivatives(self, level: float) -> tuple[Array, Array]:
        gradient, hessian = self._reading.derivatives(level)
        copies = self._system.gain_copies
        jacobian = np.zeros((len(gradient), copies.shape[1] + 1))
        jacobian[:-1, :-1], jacobian[-1, -1] = copies, 1.0
        return gradient.dot(jacobian), jacobian.T.dot(hessian).dot(jacobian)


def _highest_order(weight: Weight) -> int:
    """The larger of the weight's degree and a bound on the multiplicity of its poles on the boundary."""
    A = weight.modes[1].A
    return max(weight.degree, len(A) if np.count_nonzero(A - np.diag(A.diagonal())) else 1)
