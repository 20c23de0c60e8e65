"""The peak over frequency of the scaled bound on mu, as a measure of a closed loop.

The peak is sought on a grid that follows the poles, and plants/mu/proof.py shows that none is higher. Frequencies are
in radians a unit of time, or radians a sample in discrete time.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import Peak
from plants.lti.responses import continuous_poles
from plants.lti.system import Realization
from plants.measures.barriers.peaks import boundary_points
from plants.measures.kernels._response import Response
from plants.measures.resolvent import Complex
from plants.mu.bound import ScaledBound

Size = Callable[[Complex], Array]  # a number for each of a stack of matrices

CONTENDING_SHARE = 0.97  # of the grid's highest value, below which a local maximum is not the peak
MAX_PARABOLAS = 20
PEAK_RTOL = 1e-11  # the most that a located maximum can still rise; the gradient errs by its square root
INSIDE_EDGE = 1e-3  # a point this far inside each edge of the band shows a maximum beside it
TWINS_RTOL = (
    1e-10  # a repeated pole gives frequencies this close, between which rounding would decide the slope
)
BEYOND_POLES = 1e8  # a frequency this far above the grid stands for infinity
MAX_FOLLOWED = 6  # peaks of the last readings, at which the next is tried first


def near_peak(bound: ScaledBound, rtol: float = 0.0) -> Size:
    """The bound as a search for its peak needs it: exact only where it is near the largest of a stack."""
    return partial(bound, share=CONTENDING_SHARE, rtol=rtol)


def peak_of_size(
    matrix: Array, states: int, discrete: bool, size: Size, band: tuple[float, float], rtol: float = PEAK_RTOL
) -> Peak:
    """The largest `size` of the response of a finite [[A, B], [C, D]] in a band that holds none of its poles."""
    response, dt = Response(matrix, states, discrete), float(discrete)
    poles = continuous_poles(np.linalg.eigvals(matrix[:states, :states]) + 0j, dt)
    edges = [edge for edge in band if 0 < edge < math.inf]
    low, high = frequency_span(np.append(poles, edges), dt, margin=30, integrator_rtol=1e-15)
    ends = np.outer([*edges, high if dt else BEYOND_POLES * high], [1 - INSIDE_EDGE, 1, 1 + INSIDE_EDGE])
    grid = np.union1d(frequency_grid(low, high, poles), np.append(ends, 0.0))
    grid = grid[(band[0] <= grid) & (grid <= band[1])]
    grid = grid[np.diff(grid, append=math.inf) > TWINS_RTOL * grid]
    return _climb(lambda frequencies: size(response.at(boundary_points(frequencies, discrete))), grid, rtol)


class MuPeak:
    """The measure of [[A, B], [C, D]] with so many states. It is infinite unless A is stable.

    Only the frequencies in `band` count, if that is given.
    """

    def __init__(
        self, discrete: bool, states: int, bound: ScaledBound, band: tuple[float, float] | None = None
    ) -> None:
        self.discrete, self.states, self.bound = discrete, states, bound
        self.band = band or (0.0, math.pi if discrete else math.inf)
        self.followed = np.empty(0)
        self.rtol = PEAK_RTOL  # a barrier raises it, while its level is far above the peak

    def read(self, matrix: Array, ceiling: float) -> "MuReading":
        return MuReading(self, matrix)


class MuReading:
    def __init__(self, measure: MuPeak, matrix: Array) -> None:
        self._measure, self._matrix = measure, matrix
        self.value, self.frequency = math.inf, 0.0
        if np.isfinite(matrix).all():
            self._response = Response(matrix, measure.states, measure.discrete)
            if self._response.poles_inside():
                followed = self._response.at(boundary_points(measure.followed, measure.discrete))
                self.value = float(measure.bound(followed, share=1.0).max(initial=0.0))

    def certify(self, ceiling: float) -> float:
        if self.value > ceiling or self.value == math.inf:
            return self.value
        measure = self._measure
        self.value, self.frequency = peak_of_size(
            self._matrix,
            measure.states,
            measure.discrete,
            near_peak(measure.bound, 0.1 * measure.rtol),
            measure.band,
            measure.rtol,
        )
        others = measure.followed[np.abs(measure.followed - self.frequency) > 0.02 * self.frequency]
        measure.followed = np.append(self.frequency, others)[:MAX_FOLLOWED]
        return self.value

    def gradient(self) -> Array:
        """The scales and the frequency are optimal, so that their changes do not count."""
        measure = self._measure
        if not self.value:
            return np.zeros_like(self._matrix)
        A, B, C, D = Realization.from_matrix(self._matrix, measure.states)
        point = boundary_points(np.array([self.frequency]), measure.discrete)
        resolvent = np.linalg.inv(point * np.eye(len(A)) - A)
        left = np.hstack([C @ resolvent, np.eye(len(C))])
        right = np.vstack([resolvent @ B, np.eye(D.shape[1])])
        in_response = measure.bound.gradient(self._response.at(point)[0])
        return np.ascontiguousarray((left.T @ in_response @ right.T).real)


def _climb(function: Callable[[Array], Array], grid: Array, rtol: float) -> Peak:
    """Climbs from each local maximum of the grid that could be the highest, by parabolas through ever closer points.

    The best scales move smoothly over a maximum. So this takes a tenth of the points of `lti.peaks.highest_peak`.
    """
    values = function(grid)
    best = Peak(float(values.max()), float(grid[values.argmax()]))
    if not 0 < best.value < math.inf:
        return best
    inner, sides = values[1:-1], np.maximum(values[:-2], values[2:])
    tops = np.flatnonzero((inner >= sides) & (inner > 1.0001 * CONTENDING_SHARE * best.value))
    points, heights = (each[tops[:, None] + np.arange(3)] for each in (grid, values))
    rivals = [_Bracket(*each) for each in zip(points.tolist(), heights.tolist(), strict=True)]
    for _ in range(MAX_PARABOLAS):
        if not (rivals := [each for each in rivals if each.could_pass(best.value, rtol)]):
            break
        points = np.array([each.next_points() for each in rivals])
        heights = function(points.ravel()).reshape(points.shape)
        best = max(best, Peak(float(heights.max()), float(points.flat[heights.argmax()])))
        for each, new_points, new_heights in zip(rivals, points, heights, strict=True):
            each.narrow(new_points.tolist(), new_heights.tolist())
    return best


class _Bracket:
    """Three ascending frequencies, of which the middle one has the highest value."""

    def __init__(self, points: list[float], heights: list[float]) -> None:
        self._points, self._heights = points, heights

    def could_pass(self, value: float, rtol: float) -> bool:
        """Whether the maximum may be above this value, with an allowance for the parabola's error."""
        left, middle, right = self._heights
        fall = middle - min(left, right)
        rise = 0.25 * fall + 2 * self._vertex()[1] if fall > 0 else 0.0
        return rise > rtol * value and middle + rise > value

    def _vertex(self) -> tuple[float, float]:
        """The frequency at which the parabola through the three points is highest, and its rise above the middle."""
        (a, b, c), (left, middle, right) = self._points, self._heights
        before, after = (middle - left) / (b - a), (middle - right) / (c - b)
        slope, bend = (before * (c - b) - after * (b - a)) / (c - a), (before + after) / (c - a)
        return b + 0.5 * slope / bend, 0.25 * slope**2 / bend

    def next_points(self) -> list[float]:
        """The parabola's vertex between two close neighbours."""
        (a, b, c), vertex = self._points, self._vertex()[0]
        reach = min(max(0.5 * abs(vertex - b), 0.01 * (c - a)), 0.5 * (vertex - a), 0.5 * (c - vertex))
        return [vertex - reach, vertex, vertex + reach]

    def narrow(self, points: list[float], heights: list[float]) -> None:
        known = dict(zip(self._points + points, self._heights + heights, strict=True))
        ordered = sorted(known)
        top = max(range(1, len(ordered) - 1), key=lambda k: known[ordered[k]])
        self._points = ordered[top - 1 : top + 2]
        self._heights = [known[point] for point in self._points]
