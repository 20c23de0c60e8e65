"""The peak gain over a band of frequencies, and the gain at zero frequency. Both need a stable loop."""

import math
from typing import cast

import numpy as np
from scipy.linalg.lapack import dgesvx

from nsopt_core.arrays import Array
from plants.measures.kernels._curve import Curve
from plants.measures.kernels._response import Response
from plants.measures.level_sets import LevelSetMeasure, Peak
from plants.measures.stability import DOUBTFUL, boundary, is_stable, stability_indices


class BandPeak(LevelSetMeasure):
    """The peak gain over a band of [[A, B], [C, D]], of whose states only `loop_states` need be stable.

    The band is in radians a second, or a sample in discrete time.
    """

    def __init__(
        self, discrete: bool, states: int, band: tuple[float, float], loop_states: np.ndarray
    ) -> None:
        super().__init__(discrete)
        self.states, self.band, self.loop = states, band, np.ix_(loop_states, loop_states)

    def curve(self, matrix: Array) -> Curve:
        return cast(Curve, _InBand(matrix, self))


class _InBand:
    """A frequency response whose local peaks count only inside the band. The band's edges are peaks too."""

    def __init__(self, system: Array, measure: BandPeak) -> None:
        self._response = response = Response(system, measure.states, measure.discrete)
        self._system, self._measure = system, measure
        self._low, self._high = measure.band
        self.above, self.refine, self.gradient = response.above, response.refine, response.gradient

    def follow(self, peak: Peak, rival: float, ceiling: float) -> Peak | None:
        if peak[1] in (self._low, self._high):
            return self._at(peak[1])
        moved = self._response.follow(peak, rival, ceiling)
        return moved if moved is None or self._low <= moved[1] <= self._high else None

    def starts(self, value: float) -> list[Peak]:
        measure, infinite = self._measure, (math.inf, 0.0, 0.0)
        # The response finds its poles here, which its crossings need. A weight's may be on the boundary.
        if self._response.starts(math.inf) and not (
            np.isfinite(self._system).all() and quickly_stable(self._system[measure.loop], measure.discrete)
        ):
            return [infinite]
        # The gain may be zero at both edges, and a level above zero is needed.
        inside = 0.618 * self._low + 0.382 * self._high if self._high < math.inf else 2.618 * self._low or 1.0
        edges = [self._at(self._low) or infinite, self._at(self._high) or infinite]
        found = self.probe(inside, 0.5 * (inside - self._low), max(value, max(edges)[0]))
        return edges if found is None else [*edges, found]

    def crossings(self, level: float) -> list[float]:
        inside = [t for t in self._response.crossings(level) if self._low < t < self._high]
        return [*inside, *(edge for edge in (self._low, self._high) if edge < math.inf)]

    def probe(self, t: float, width: float, value: float) -> Peak | None:
        if not self._low < t < self._high:
            return None
        peak = self._response.probe(t, width, value)
        return peak if peak is None or self._low <= peak[1] <= self._high else self._at(t)

    def _at(self, t: float) -> Peak | None:
        return self._response.follow(
            (0.0, t, 0.0), -math.inf, -math.inf
        )  # above its ceiling, no step is taken


class SteadyGain:
    """The largest singular value at s = 0 or z = 1. The arguments are those of `BandPeak`."""

    def __init__(self, discrete: bool, states: int, loop_states: np.ndarray) -> None:
        self.discrete, self.states, self.loop = discrete, states, np.ix_(loop_states, loop_states)

    def read(self, matrix: Array, ceiling: float) -> "_Steady":
        return _Steady(matrix, self)


class _Steady:
    def __init__(self, system: Array, measure: SteadyGain) -> None:
        self._system, self._measure, self.value = system, measure, math.inf
        n = measure.states
        self._shifted = boundary(measure.discrete) * np.eye(n) - system[:n, :n]
        self._X = solved_in_any_units(self._shifted, system[:n, n:])
        gain = system[n:, :n].dot(self._X) + system[n:, n:]
        if np.isfinite(gain).all():
            U, values, Vt = np.linalg.svd(gain)
            self._u, self._v, self.value = U[:, 0], Vt[0], float(values[0])

    def certify(self, ceiling: float) -> float:
        A, discrete = self._system[self._measure.loop], self._measure.discrete
        if self.value <= ceiling and self.value < math.inf and not quickly_stable(A, discrete):
            self.value = math.inf
        return self.value

    def gradient(self) -> Array:
        n = self._measure.states
        adjoint = solved_in_any_units(self._shifted.T, self._u.dot(self._system[n:, :n])[:, None])[:, 0]
        return np.outer(np.append(adjoint, self._u), np.append(self._X.dot(self._v), self._v))


def solved_in_any_units(A: Array, B: Array) -> Array:
    """A^-1 B, or NaN if A is singular. It equilibrates the rows and columns, on whose units pivoting depends."""
    *_, X, _, _, _, info = dgesvx(A, B)
    return np.full(B.shape, math.nan) if 0 < info <= len(A) else np.asarray(X)


def quickly_stable(A: Array, discrete: bool, poles: np.ndarray | None = None) -> bool:
    """Whether a finite matrix is stable. Only a margin that rounding could explain is passed on to `is_stable`."""
    margin = (
        boundary(discrete)
        - stability_indices(np.linalg.eigvals(A) if poles is None else poles, discrete).max()
    )
    return bool(margin > DOUBTFUL * np.linalg.norm(A) or (margin > 0 and is_stable(A, discrete)))
