"""A frequency response that is known at many frequencies, and is a straight line between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.measures.resolvent import Complex

FINE_STEP = 0.04  # in the frequency's logarithm; a straight line then follows 1 / s to 2e-4


def frequencies_of(points: complex | Complex, dt: SampleTime) -> Array:
    """The frequencies, with their signs, of the points of the stability boundary that are nearest to these."""
    return np.asarray(np.angle(points) / float(dt) if dt else np.imag(points))


@dataclass(frozen=True, eq=False)
class InterpolatedResponse:
    """A matrix for each of some positive, ascending frequencies. It is linear in their logarithm between them.

    Attributes
    ----------
    band : (low, high)
        The frequencies that were measured. The others continue the response along its asymptotes.
    unstable_poles, integrators : int
        The plant's poles beyond the stability boundary, and at s = 0 or z = 1.
    """

    frequencies: Array
    values: Complex
    band: tuple[float, float]
    unstable_poles: int = 0
    integrators: int = 0

    @cached_property
    def _positions(self) -> Array:
        return np.log(self.frequencies)

    def at(self, frequencies: Array) -> Complex:
        """The matrix at each frequency. Beyond the first and the last it stays as it is there."""
        known = self._positions
        positions = np.log(np.clip(np.abs(frequencies), *self.frequencies[[0, -1]]))
        below = np.clip(np.searchsorted(known, positions, side="right") - 1, 0, len(known) - 2)
        share = ((positions - known[below]) / (known[below + 1] - known[below]))[..., None, None]
        values = (1 - share) * self.values[below] + share * self.values[below + 1]
        return np.where((frequencies < 0)[..., None, None], values.conj(), values)
