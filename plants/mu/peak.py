"""The peak over frequency of the scaled bound on mu, as a measure of a closed loop.

The peak is sought on a grid that follows the poles. plants/mu/proof.py shows that none is higher.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.responses import continuous_poles
from plants.lti.system import Realization
from plants.measures.barriers.peaks import boundary_points
from plants.measures.kernels._response import Response
from plants.mu.bound import ScaledBound

CONTENDING_SHARE = 0.97  # of the grid's highest value, below which a local maximum is not the peak
MAX_PARABOLAS = 20
PEAK_RTOL = 1e-7  # a maximum is located once its neighbours are this close; its own error is far less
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
        values = self._bounds(grid, share=CONTENDING_SHARE)
        self.value, self.frequency = float(values.max()), float(grid[values.argmax()])
        if 0 < self.value < math.inf and self.value <= ceiling:
            self._climb(grid, values)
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

    def _climb(self, grid: Array, values: Array) -> None:
        """From each local maximum of the grid that could be the highest, by parabolas through ever closer points.

        The best scales move smoothly over a maximum. So this takes a tenth of the points of `lti.peaks.highest_peak`.
        """
        inner, sides = values[1:-1], np.maximum(values[:-2], values[2:])
        tops = np.flatnonzero((inner >= sides) & (inner > 1.0001 * CONTENDING_SHARE * self.value))
        points, heights = (each[tops[:, None] + np.arange(3)] for each in (grid, values))
        rivals = [_Bracket(*each) for each in zip(points.tolist(), heights.tolist(), strict=True)]
        for _ in range(MAX_PARABOLAS):
            rivals = [each for each in rivals if each.could_pass(self.value)]
            if not rivals:
                return
            points = np.array([each.next_points() for each in rivals])
            heights = self._bounds(points.ravel(), share=CONTENDING_SHARE).reshape(points.shape)
            if heights.max() > self.value:
                self.value, self.frequency = float(heights.max()), float(points.flat[heights.argmax()])
            for each, new_points, new_heights in zip(rivals, points.tolist(), heights.tolist(), strict=True):
                each.narrow(new_points, new_heights)

    def _bounds(self, frequencies: Array, share: float) -> Array:
        responses = self._curve.at(boundary_points(frequencies, self._measure.discrete))
        return self._measure.bound(responses, share=share)

    def _grid(self) -> Array:
        n, dt = self._measure.states, float(self._measure.discrete)
        poles = continuous_poles(np.linalg.eigvals(self._matrix[:n, :n]) + 0j, dt)
        low, high = frequency_span(poles, dt, margin=30)
        return np.union1d(frequency_grid(low, high, poles), [0.0, high if dt else BEYOND_POLES * high])


class _Bracket:
    """Three ascending frequencies, of which the middle one has the highest value."""

    def __init__(self, points: list[float], heights: list[float]) -> None:
        self._points, self._heights = points, heights

    def could_pass(self, value: float) -> bool:
        """Whether the maximum may be above this value. It rises by less than the middle is above the sides."""
        left, middle, right = self._heights
        rise = middle - min(left, right)
        return rise > PEAK_RTOL * value and middle + 0.5 * rise > value

    def next_points(self) -> list[float]:
        """The vertex of the parabola through the three points, between two close neighbours."""
        (a, b, c), (left, middle, right) = self._points, self._heights
        before, after = (b - a) * (middle - right), (c - b) * (middle - left)
        vertex = b + 0.5 * ((c - b) * after - (b - a) * before) / (before + after)
        reach = min(max(0.5 * abs(vertex - b), 0.01 * (c - a)), 0.5 * (vertex - a), 0.5 * (c - vertex))
        return [vertex - reach, vertex, vertex + reach]

    def narrow(self, points: list[float], heights: list[float]) -> None:
        known = dict(zip(self._points + points, self._heights + heights, strict=True))
        ordered = sorted(known)
        top = max(range(1, len(ordered) - 1), key=lambda k: known[ordered[k]])
        self._points = ordered[top - 1 : top + 2]
        self._heights = [known[point] for point in self._points]
