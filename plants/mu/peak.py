"""The peak over frequency of the scaled bound on mu, as a measure of a closed loop.

The peak is sought on a grid that follows the poles. plants/mu/proof.py shows that none is higher.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import Peak, highest_peak
from plants.lti.responses import continuous_poles
from plants.lti.system import Realization
from plants.measures.barriers.peaks import boundary_points
from plants.measures.kernels._response import Response
from plants.mu.bound import ScaledBound

CONTENDING_SHARE = 0.97  # of the grid's highest value, below which a local maximum is not the peak
CANDIDATES = 8  # a good controller makes many local maxima nearly equal
PEAK_RTOL = 1e-8
BEYOND_POLES = 1e8  # a frequency this far above the grid stands for infinity
MAX_FOLLOWED = 6  # peaks of the last readings, at which the next is tried first


class MuPeak:
    """The measure of [[A, B], [C, D]] with so many states. It is infinite unless A is stable."""

    def __init__(self, discrete: bool, states: int, bound: ScaledBound) -> None:
        self.discrete, self.states, self.bound = discrete, states, bound
        self.followed = np.empty(0)

    def read(self, matrix: Array, ceiling: float) -> "MuReading":
        return MuReading(self, matrix)


class MuReading:
    """Its `frequency` is in radians a unit of time, or radians a sample in discrete time."""

    def __init__(self, measure: MuPeak, matrix: Array) -> None:
        self._measure, self._matrix = measure, matrix
        self.value, self.frequency = math.inf, 0.0
        if np.isfinite(matrix).all():
            self._curve = Response(matrix, measure.states, measure.discrete)
            if self._curve.poles_inside():
                self.value = float(self._bounds(measure.followed, share=1.0).max(initial=0.0))

    def certify(self, ceiling: float) -> float:
        if self.value > ceiling or self.value == math.inf:
            return self.value
        grid = self._grid()
        values = self._bounds(grid, share=0.99 * CONTENDING_SHARE)
        peak = Peak(float(values.max()), float(grid[values.argmax()]))
        if 0 < peak.value < math.inf and peak.value <= ceiling:
            peak = highest_peak(
                # Just short of instability, a worst-case gain is infinite between the points of the grid.
                lambda frequencies: np.minimum(self._bounds(frequencies, share=CONTENDING_SHARE), 1e300),
                grid,
                values,
                rtol=PEAK_RTOL,
                candidates=CANDIDATES,
                least_share=CONTENDING_SHARE,
            )
        self.value, self.frequency = peak.value if peak.value < 1e300 else math.inf, peak.frequency
        others = self._measure.followed[~np.isclose(self._measure.followed, self.frequency, 0.02, 0.0)]
        self._measure.followed = np.append(self.frequency, others)[:MAX_FOLLOWED]
        return self.value

    def gradient(self) -> Array:
        """The scales and the frequency are optimal, so that their changes do not count."""
        measure = self._measure
        if not self.value:
            return np.zeros_like(self._matrix)
        A, B, C, D = Realization.from_matrix(self._matrix, measure.states)
        point = boundary_points(np.array([self.frequency]), measure.discrete)
        resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
        left, right = (
            np.hstack([C @ resolvent, np.eye(len(C))]),
            np.vstack([resolvent @ B, np.eye(D.shape[1])]),
        )
        return np.ascontiguousarray(
            (left.T @ measure.bound.gradient(self._curve.at(point)[0]) @ right.T).real
        )

    def _bounds(self, frequencies: Array, share: float) -> Array:
        responses = self._curve.at(boundary_points(frequencies, self._measure.discrete))
        return self._measure.bound(responses, share=share)

    def _grid(self) -> Array:
        n, dt = self._measure.states, float(self._measure.discrete)
        poles = continuous_poles(np.linalg.eigvals(self._matrix[:n, :n]) + 0j, dt)
        low, high = frequency_span(poles, dt, margin=30)
        return np.union1d(frequency_grid(low, high, poles), [0.0, high if dt else BEYOND_POLES * high])
