"""The highest peak of a curve: climb from the last peaks, then certify with one eigenproblem.

This is the strategy of Benner and Mitchell (2018, 2019) for the criss-cross and the level-set methods.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise

from nsopt_core.arrays import Array
from plants.measures.kernels._curve import Curve

Peak = tuple[float, float, float]  # value, frequency, curvature

MAX_PEAKS = 8  # local peaks that are followed from one matrix to the next
MAX_PEAK_AGE = 20  # certified readings for which a peak is followed after it was last the highest
MAX_LEVELS = 100  # each level ends on a higher local peak, so only rounding could go on longer


class LevelSetMeasure(ABC):
    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete
        self.eigenproblems = 0  # the Hamiltonian or symplectic eigenproblems solved so far
        self.followed: list[tuple[Peak, int]] = []  # each peak, and the readings since it was the highest

    @abstractmethod
    def curve(self, matrix: Array) -> Curve: ...

    def read(self, matrix: Array, ceiling: float) -> "HighestPeak":
        return HighestPeak(self, self.curve(matrix), ceiling)


class HighestPeak:
    def __init__(self, measure: LevelSetMeasure, curve: Curve, ceiling: float) -> None:
        self._measure, self._curve = measure, curve
        self._peaks: list[tuple[Peak, int]] = []
        self.value = -math.inf
        for earlier, age in measure.followed:
            self._add(curve.follow(earlier, self.value, ceiling), age + 1)
            if self.value > ceiling:
                break

    def certify(self, ceiling: float) -> float:
        curve, followed = self._curve, self.value
        for peak in curve.starts(self.value):
            self._add(peak, MAX_PEAK_AGE // 2)
        for _ in range(MAX_LEVELS):
            if self.value > ceiling or self.value == math.inf:
                if followed < self.value < math.inf:  # the next, shorter step may well meet this peak again
                    self._measure.followed[MAX_PEAKS - 1 :] = []
                    self._measure.followed.append((max(self._peaks)[0], MAX_PEAK_AGE // 2))
                return self.value
            level = curve.above(self.value)
            if level == self.value:
                break  # a response that is zero wherever it was sampled has no level above it
            self._measure.eigenproblems += 1
            margin = 0.01 * (level - self.value)  # beside the peak itself, rounding alone would start a climb
            for frequency, width in self._probes(curve.crossings(level)):
                self._add(curve.probe(frequency, width, self.value + margin), MAX_PEAK_AGE // 2)
            if self.value <= level:
                break
        self._measure.followed = self._recent_distinct_peaks()
        self.value = curve.refine(self._peaks[0][0])
        return self.value

    @property
    def frequency(self) -> float:
        """The frequency of the highest peak."""
        return self._peaks[0][0][1]

    def gradient(self) -> Array:
        return self._curve.gradient()

    def _add(self, peak: Peak | None, age: int) -> None:
        """Records a local peak, and keeps the highest one first."""
        if peak is None:
            return
        if peak[0] > self.value:
            self.value = peak[0]
            self._peaks.insert(0, (peak, age))
        else:
            self._peaks.append((peak, age))

    def _probes(self, crossings: list[float]) -> Iterator[tuple[float, float]]:
        """A frequency between each two crossings, and the width there.

        The peak's own frequency counts as a crossing: at a dent, where the level is tangent to the curve,
        rounding can hide the pair of crossings there. So do the ends.
        """
        crossings += [0.0, math.pi] if self._measure.discrete else [0.0]
        if (own := self._peaks[0][0][1]) < math.inf:
            crossings.append(own)
        crossings.sort()
        for low, high in pairwise(crossings):
            if high > 0:
                yield 0.5 * (low + high), high - low + 1e-8 * high
            if 0 < 4 * low < high:  # rounding may have lost a crossing in between, on either scale
                yield math.sqrt(low * high), math.sqrt(low * high)

    def _recent_distinct_peaks(self) -> list[tuple[Peak, int]]:
        kept = [(self._peaks[0][0], 0)]
        for peak, age in sorted(self._peaks[1:], key=lambda entry: entry[1]):
            if age < MAX_PEAK_AGE and not any(
                math.isclose(peak[1], other[1], rel_tol=1e-3) for other, _ in kept
            ):
                kept.append((peak, age))
        return kept[:MAX_PEAKS]
