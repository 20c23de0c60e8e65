"""A vertical line or a circle in the plane of the poles, with frequencies along it and Krylov shifts beside it."""

import math
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.grids import frequency_grid, frequency_span
from plants.measures.resolvent import Complex
from plants.sparse.algebra.factors import Vectors

PER_DECADE = 8
BEYOND = 100.0  # the factor by which frequencies reach past the poles'; from there on nothing changes
SHIFT_RATIO = 4.0  # real shifts are powers of this, so that searches share their factorisations ...
SHIFT_FACTOR = 1.0471  # ... times a number that is no model's pole
STANDOFF = 0.15  # of a shift from a pole, as a share of the distance to the next
RESONANT = 0.5  # a pole nearer to a point than this share of its frequency needs a complex shift


class Boundary(NamedTuple):
    """The line Re s = level, or the circle |z| = level.

    `rates` maps it to the imaginary axis, and its outside to the right.
    """

    discrete: bool
    level: float

    @classmethod
    def of_stability(cls, discrete: bool) -> "Boundary":
        return cls(discrete, float(discrete))

    def rates(self, points: Vectors) -> Vectors:
        points = np.asarray(points, dtype=complex)
        if not self.discrete:
            return points - self.level
        return (points - self.level) / np.where(points == -self.level, 1e-17, points + self.level)

    def points(self, rates: Vectors) -> Vectors:
        rates = np.asarray(rates, dtype=complex)
        return self.level * (1 + rates) / (1 - rates) if self.discrete else rates + self.level

    def point(self, rate: complex) -> complex:
        return complex(self.points(np.array(rate)))

    def frequencies(self, poles: Vectors) -> Array:
        """An ascending grid, with zero, each pole's frequency and the frequencies halfway between."""
        rates = self.rates(poles)
        own = np.sort(rates.imag[rates.imag > 0])
        evenly = frequency_grid(
            *frequency_span(rates, margin=BEYOND, integrator_rtol=0), per_decade=PER_DECADE
        )
        return np.unique(np.concatenate([[0.0], evenly, own, (own[1:] + own[:-1]) / 2]))

    def shift_for(self, rate: complex, poles: Vectors) -> complex:
        """A shift outside the boundary, whose solves bring out the poles near this rate."""
        rates = self.rates(poles)
        rate = complex(max(rate.real, 0.0), min(abs(rate.imag), SHIFT_RATIO * np.abs(rates).max()))
        distances = np.sort(np.abs(rates - rate))
        # A pole that is multiple up to rounding counts once.
        apart = distances[1:][distances[1:] > 1e-5 * distances[min(4, len(distances) - 1)]]
        standoff = STANDOFF * (apart[0] if len(apart) else abs(rate) or 1.0)
        if distances[0] < RESONANT * rate.imag and rate.imag > standoff:
            return self.point(rate + standoff)
        distance = max(rate.imag, standoff)
        stability = self.of_stability(self.discrete)
        offset = abs(complex(stability.rates(np.array(self.point(rate.real)))))
        if distance > SHIFT_RATIO * offset:
            return stability.shared_shift(distance)
        return self.point(rate.real + distance)

    def shifts_for(self, targets: Vectors, poles: Complex, count: int) -> dict[complex, complex]:
        """Up to `count` shifts, each with its target. Each is for the first target that no earlier shift is near."""
        shifts: dict[complex, complex] = {}
        while len(targets) and len(shifts) < count:
            shift = self.shift_for(complex(targets[0]), poles)
            shifts.setdefault(shift, complex(targets[0]))
            distances = np.abs(targets - self.rates(np.array(shift)))
            targets = targets[distances > (8 if shift.imag else 2) * distances[0]]
        return shifts

    def shared_shift(self, rate: float) -> complex:
        """The nearest of a fixed set of real shifts, whose factorisations every search can reuse."""
        return self.point(SHIFT_FACTOR * SHIFT_RATIO ** round(math.log(rate, SHIFT_RATIO)))
