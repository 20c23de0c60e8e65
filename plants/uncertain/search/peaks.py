"""The highest peaks of a function on the unit cube: samples, climbs from the best of each region, and scans.

The starts are chosen as in topographical global optimization (Törn and Viitanen 1992): a sample that is higher
than its nearest neighbours stands for a hill of its own.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.uncertain.search.climb import BoxPeak, Function, climb, is_beside

Value = TypeVar("Value")

PLATEAU_RTOL = 1e-10
UNHURRIED_CALLS = 2500  # of the function by climbs; many coordinates and many peaks would otherwise multiply
FACE_SHARE = 0.5  # of the coordinates of every second sample are at a bound


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How much a search does. Its cost grows about linearly with the number of coordinates."""

    samples_per_coordinate: int
    vertices: int  # all of them, if they are no more than this
    climbs: int  # of the function, and as many of single poles
    patience: int  # climbs in a row that may bring nothing
    scan_points: int  # along each coordinate through the highest peak


QUICK = Effort(samples_per_coordinate=6, vertices=16, climbs=3, patience=2, scan_points=2)
THOROUGH = Effort(samples_per_coordinate=48, vertices=128, climbs=32, patience=5, scan_points=9)


class Pace:
    """Counts what the climbs of one search cost, and tells when they must hurry."""

    def __init__(self) -> None:
        self._calls = 0

    @property
    def hurried(self) -> bool:
        return self._calls > UNHURRIED_CALLS

    def counting(self, function: Callable[[Array], Value]) -> Callable[[Array], Value]:
        def counted(x: Array) -> Value:
            self._calls += 1
            return function(x)

        return counted


@lru_cache(maxsize=16)
def sample_points(size: int, effort: Effort, seed: int) -> Array:
    """Vertices, and Sobol points inside the cube and on its faces of every dimension, as rows."""
    from scipy.stats import qmc

    rng, count = np.random.default_rng(seed), effort.samples_per_coordinate * size
    points = qmc.Sobol(size, rng=rng).random_base2((count - 1).bit_length())[:count]
    points[count // 2 :] = np.clip(0.5 + (points[count // 2 :] - 0.5) / (1 - FACE_SHARE), 0.0, 1.0)
    if 2**size <= effort.vertices:
        vertices = np.array(list(product((0.0, 1.0), repeat=size)))
    else:
        vertices = rng.integers(2, size=(effort.vertices, size)).astype(float)
    points = np.unique(np.vstack([points, vertices]), axis=0)
    points.flags.writeable = False
    return points


def remembering(function: Callable[[Array], Value], most: int | None = None) -> Callable[[Array], Value]:
    """The function, which is then called only once at each of the last `most` points."""
    remembered = lru_cache(most)(lambda key: function(np.frombuffer(key)))
    return lambda x: remembered(x.tobytes())


def highest_peaks(
    function: Function,
    points: Array,
    effort: Effort,
    hints: Iterable[Array] = (),
    known: Sequence[BoxPeak] = (),
    pace: Pace | None = None,
) -> list[BoxPeak]:
    """The distinct local maxima that are found from `points` and from each hint, highest first.

    With the peaks that an earlier call made `known`, only the hints are climbed, at that call's `pace`.

    The function should be `remembering`. The search ends at the first infinite value.
    """
    ascents = _Ascents(function, known, pace or Pace(), effort.patience)
    ascents.climb_each(sorted(hints, key=function, reverse=True))
    if not known and ascents.highest < np.inf:
        order = hilltops(points, np.array([function(x) for x in points]))
        ascents.climb_each(points[order[: effort.climbs]], impatient=True)
    scanned = None
    while ascents.highest < np.inf and (scanned is None or not is_beside(scanned, ascents.peaks[0].x)):
        scanned = ascents.peaks[0].x
        ascents.climb_each(_scan(function, scanned, effort.scan_points)[: effort.climbs // 2])
    return ascents.peaks


class _Ascents:
    """The distinct peaks that climbs have ended on, highest first."""

    def __init__(self, function: Function, known: Sequence[BoxPeak], pace: Pace, patience: int) -> None:
        self._function, self.peaks = pace.counting(function), list(known)
        self._pace, self._patience = pace, patience

    @property
    def highest(self) -> float:
        return self.peaks[0].value if self.peaks else -np.inf

    def climb_each(self, starts: Iterable[Array], impatient: bool = False) -> None:
        """Too many in a row that end on known peaks stop an `impatient` series; in a hurry, lower ones stop any."""
        repeats = 0
        for x in starts:
            hurried = self._pace.hurried
            if self.highest == np.inf or ((impatient or hurried) and repeats >= self._patience):
                return
            value = self._function(x)
            if any(abs(value - peak.value) <= PLATEAU_RTOL * abs(value) < np.inf for peak in self.peaks):
                continue  # on a plateau there is only rounding to climb
            found = climb(self._function, x, self.peaks, self.highest, hurried=hurried)
            same = [peak for peak in self.peaks if is_beside(found.x, peak.x)]
            repeats = repeats + 1 if same or (hurried and found.value <= self.highest) else 0
            if all(peak.value < found.value for peak in same):
                others = [peak for peak in self.peaks if not is_beside(found.x, peak.x)]
                self.peaks = sorted([*others, found], key=lambda peak: -peak.value)


def hilltops(points: Array, values: Array) -> NDArray[np.intp]:
    """The samples' indices: those with the fewest higher ones among their neighbours first, then by height."""
    from scipy.spatial import KDTree

    neighbours = KDTree(points).query(points, min(len(points), points.shape[1] + 2))[1]
    order = np.argsort(-values, kind="stable")
    rank = np.argsort(order)
    higher = (rank[neighbours] < rank[:, None]).sum(axis=1)
    return np.lexsort((rank, higher))


def _scan(function: Function, x: Array, count: int) -> Sequence[Array]:
    """The tops of other hills on the lines through `x` along each coordinate, highest first."""
    tops = []
    for i in range(len(x)):
        line = np.tile(x, (len(places := np.union1d(np.linspace(0, 1, count), x[i])), 1))
        line[:, i] = places
        heights = np.array([-np.inf, *map(function, line), -np.inf])
        is_top = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        tops += list(line[is_top & (places != x[i])])
    return sorted(tops, key=function, reverse=True)
