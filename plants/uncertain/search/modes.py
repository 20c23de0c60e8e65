"""Where in the unit cube a loop's poles come furthest to the right.

The abscissa shows only the rightmost pole. A slow pole that hardly moves can hide a mode that is unstable on a
small island, or that resonates there, so modes are also climbed one at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.uncertain.search.climb import BoxPeak, climb
from plants.uncertain.search.peaks import Effort, Pace, highest_peaks

Poles: TypeAlias = Callable[[Array], NDArray[np.complex128]]  # stable where the real part is negative

MAX_SPREADS = 1.0  # a mode is climbed if it misses the level by less than this many times its own spread


def least_stable(
    poles: Poles, points: Array, effort: Effort, hints: Sequence[Array] = ()
) -> tuple[list[BoxPeak], list[Array]]:
    """The peaks of the abscissa, highest first, and the places at which single modes are furthest right.

    `poles` should be `remembering`.
    """

    def abscissa(x: Array) -> float:
        return float(poles(x).real.max(initial=-math.inf))

    pace = Pace()
    peaks = highest_peaks(abscissa, points, effort, hints, pace=pace)
    if math.isinf(level := peaks[0].value):
        return peaks, []
    modes, counted = _promising(poles, points, level)[: effort.climbs], pace.counting(poles)
    places = [_follow(counted, x, pole, level, pace.hurried) for x, pole in modes]
    return highest_peaks(abscissa, points, effort, places, known=peaks, pace=pace), places


def _promising(poles: Poles, points: Array, level: float) -> list[tuple[Array, complex]]:
    """For each mode that may reach `level`, the sample at which it is furthest right.

    Modes are told apart by their natural frequency.
    """
    spectra = [found[np.argsort(np.abs(found), kind="stable")] for found in map(poles, points)]
    count = int(np.median([len(found) for found in spectra]))
    whole = [i for i, found in enumerate(spectra) if len(found) >= count]
    chances = {}
    for mode in np.array([spectra[i][:count] for i in whole]).T:
        best = int(np.argmax(mode.real))
        miss, spread = level - mode[best].real, mode[best].real - np.quantile(mode.real, 0.25)
        if miss < MAX_SPREADS * spread:
            chances[whole[best], complex(mode[best].real, abs(mode[best].imag))] = miss / (spread or 1.0)
    return [(points[i], pole) for i, pole in sorted(chances, key=chances.__getitem__)]


def _follow(poles: Poles, x: Array, pole: complex, level: float, hurried: bool) -> Array:
    def nearest(x: Array) -> complex:
        found = poles(x)
        return found[np.argmin(np.abs(found - pole))] if len(found) else complex(-math.inf)

    def moved(x: Array) -> None:
        nonlocal pole
        pole = nearest(x)

    return climb(lambda x: nearest(x).real, x, rival=level, moved=moved, hurried=hurried).x
