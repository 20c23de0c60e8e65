"""Barriers of the damping ratio and the natural frequency: a sector and a disc for s, or log(z) / dt."""

import math

import numpy as np

from plants.measures.barriers import OpenPorts
from plants.measures.barriers.poles import MappedPoleBarrier
from plants.measures.damping import AT_ORIGIN, InverseDamping, PoleMeasure, Speed
from plants.measures.kernels._poles import eigenvalues
from plants.measures.resolvent import Complex

MAX_EXPONENT = 25.0  # beyond e^25, a pole's image would be rounded onto the unit circle


class _RateBarrier(MappedPoleBarrier):
    def __init__(self, measure: PoleMeasure) -> None:
        self._measure = measure

    def least(self, poles: Complex) -> float:
        s = self._measure.rates(poles)
        return float(self._measure.costs(s).max()) if s.real.max() < 0 else math.inf

    def splits(self, poles: Complex) -> bool:
        """Whether a pole has two images: a negative z has the logarithms log|z| + i pi and log|z| - i pi."""
        return bool(self._measure.period and ((poles.imag == 0) & (poles.real < 0)).any())

    def _rate_slopes(self, poles: Complex) -> Complex | float:
        """The derivative ds / dp of each pole's image in the s-plane."""
        period = self._measure.period
        return (
            np.reciprocal(period * np.where(poles == 0, math.sqrt(AT_ORIGIN), poles), dtype=complex)
            if period
            else 1.0
        )


class SpeedBarrier(_RateBarrier):
    """The barrier of the poles' natural frequencies, with the map z = s / level into the disc."""

    def __init__(self, period: float) -> None:
        super().__init__(Speed(period))

    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        z = self._measure.rates(poles) / level
        return z, z * (-1 / level), z * (2 / level**2)

    def slopes(self, poles: Complex, level: float) -> Complex | float:
        return self._rate_slopes(poles) / level

    def level_curvature(self, level: float) -> float:
        return -1 / level


class SectorBarrier(_RateBarrier):
    """The barrier of the damping.

    The map is z = tanh(k log(-s / w) / 2), for the sector of half-angle pi / (2 k) = acos(1 / level); w is a frequency.
    """

    def __init__(self, period: float) -> None:
        super().__init__(InverseDamping(period))
        self._frequency = 1.0

    def choose_pieces(self, loop: OpenPorts) -> None:
        if (poles := eigenvalues(loop.matrix)) is not None:
            sizes = np.abs(self._measure.rates(poles))
            self._frequency = math.sqrt(sizes.min() * sizes.max()) or 1.0

    def least(self, poles: Complex) -> float:
        """The least level, which is never below that at which the sector is too narrow for poles this far apart."""
        if (least := super().least(poles)) == math.inf:
            return least
        angle = 0.5 * math.pi * np.abs(self._logarithms(poles).real).max() / MAX_EXPONENT
        return max(least, 1 / math.cos(min(angle + 1e-6, 1.5)))

    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        angle, slope = math.acos(1 / level), 1 / (level * math.sqrt(level**2 - 1))
        curvature = -slope * (1 / level + level / (level**2 - 1))
        u = self._logarithms(poles) * (0.25 * math.pi / angle)
        first, second = u * (-slope / angle), u * (2 * (slope / angle) ** 2 - curvature / angle)
        z, gain = np.tanh(u), np.cosh(u) ** -2
        return z, gain * first, gain * (second - 2 * z * first**2)

    def slopes(self, poles: Complex, level: float) -> Complex:
        factor = 0.25 * math.pi / math.acos(1 / level)
        gain = np.cosh(factor * self._logarithms(poles)) ** -2
        return factor * gain / self._measure.rates(poles) * self._rate_slopes(poles)

    def _logarithms(self, poles: Complex) -> Complex:
        return np.log(self._measure.rates(poles) / -self._frequency)
