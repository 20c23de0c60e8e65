"""A frequency response prepared for fitting: scaled, weighted by its noise, and with an estimate of its delays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.measures.resolvent import Complex

NOISE_WINDOW = 21  # points over which the scatter is taken to be alike
QUIET = 0.02  # points with less relative noise than this count about the same


@dataclass(frozen=True)
class Samples:
    """The entries of a response as columns, with weights that make the norm of an error a relative rms error."""

    s: Complex  # where the rational part is evaluated
    omega: Array  # the frequencies that the delays multiply
    values: Complex  # (points, entries)
    weights: Array
    noise: Array  # the standard deviation of each value, as far as its neighbours show it

    @classmethod
    def of(cls, s: Complex, omega: Array, values: Complex) -> "Samples":
        size = np.maximum(abs(values), 0.3 * _running_median(np.abs(values)))
        typical = np.exp(np.log(size[size > 0]).mean())
        size = np.where(size > 0, size, typical)
        scatter = _relative_scatter(values)
        # Sparse points count for more, so that a linear grid does not drown its low frequencies.
        spacing = np.gradient(np.log(omega))
        share = np.minimum(spacing / spacing.mean(), 5) + 1
        # The trust falls faster than the noise grows, so that a long stretch of mere noise adds little to the error.
        quiet = max(QUIET, 3 * np.quantile(scatter, 0.02))
        trust = np.sqrt(share)[:, None] / (1 + (scatter / quiet) ** 2)
        for end, inwards in ((0, values), (-1, values[::-1])):
            trust[end, _starts_with_outlier(inwards)] *= 1e-3
        return cls(s, omega, values, trust / np.linalg.norm(trust) / size, scatter * size)

    @property
    def noise_level(self) -> float:
        """The error that the true system would have."""
        return float(np.linalg.norm(self.weights * self.noise))

    @cached_property
    def count(self) -> float:
        """The number of equally trusted points that these are worth (Kish's effective sample size)."""
        shares = (self.weights * abs(self.values)) ** 2
        return float(shares.sum() ** 2 / np.sum(shares**2))

    def thinned(self, count: int) -> "Samples":
        """At most `count` of the points, each with the weight of those that it stands for."""
        total = len(self.s)
        if total <= count:
            return self
        position = np.log(self.omega / self.omega[0])
        position = position / position[-1] + np.linspace(0, 1, total)
        kept = np.unique(np.searchsorted(position, np.linspace(0, 2, count)).clip(max=total - 1))
        weights = self.weights[kept] * np.sqrt(np.gradient(kept))[:, None]
        return Samples(self.s[kept], self.omega[kept], self.values[kept], weights, self.noise[kept])

    def advanced(self, delays: Array) -> "Samples":
        """The response with a delay taken out of each entry, or one out of them all."""
        return replace(self, values=self.values * np.exp(1j * self.omega[:, None] * delays))

    def estimated_delays(self) -> Array:
        """For each entry, the slope of the phase that its gain does not explain."""
        trust = self.weights * abs(self.values)
        return np.array([_delay(self.omega, *entry) for entry in zip(self.values.T, trust.T, strict=True)])


def _running_median(values: NDArray[np.floating]) -> Array:
    from scipy.ndimage import median_filter  # only now: it is slow to import

    size = min(NOISE_WINDOW, len(values))
    return np.column_stack([median_filter(column, size, mode="mirror") for column in values.T])


def _starts_with_outlier(values: Complex) -> NDArray[np.bool_]:
    """For each entry, whether the first phase breaks the trend of the next, as the lowest bin of an FFT often does."""
    bends = abs(np.angle(np.exp(1j * np.diff(np.angle(values[:5]), 2, axis=0))))
    return np.asarray(bends[0] > 0.5 + 5 * bends[1:].max(axis=0, initial=0 if len(bends) > 1 else np.pi))


def _relative_scatter(values: Complex) -> Array:
    """The noise, from fourth differences of the gain's logarithm. A delay does not show in those."""
    if len(values) < NOISE_WINDOW:
        return np.zeros(values.shape)
    differences = abs(np.diff(np.log(np.maximum(abs(values), np.finfo(float).tiny)), 4, axis=0))
    # A fourth difference has 70 times the variance, the median is 0.6745 deviations, and the phase has as much again.
    return np.pad(_running_median(differences), [(2, 2), (0, 0)], mode="edge") * np.sqrt(2 / 70) / 0.6745


def _delay(omega: Array, values: Complex, trust: Array) -> float:
    if not values.all():
        return 0.0
    excess = values * np.exp(-1j * _minimum_phase(omega, np.log(abs(values))))
    delay = 0.0
    # The band grows by octaves, so that the phase can be unwrapped where the delay turns it by more than pi a point.
    for top in omega[-1] / 2.0 ** np.arange(int(np.log2(omega[-1] / omega[0])), -1, -1):
        band = omega <= top
        if band.sum() >= 4:
            phase = np.unwrap(np.angle(excess[band] * np.exp(1j * omega[band] * delay)))
            delay -= np.polyfit(omega[band] / top, phase, 1, w=trust[band])[0] / top
    return max(delay, 0.0)


def _minimum_phase(omega: Array, log_gain: Array) -> Array:
    """Bode's integral of the gain's slope, which is taken to go on beyond the band as it ends."""
    grid, step = np.linspace(np.log(omega[0]), np.log(omega[-1]), 1000, retstep=True)
    slope = np.gradient(np.interp(grid, np.log(omega), log_gain), step)
    ends = max(2, min(int(0.5 / step), 300))
    padded = np.concatenate([np.full(999, slope[:ends].mean()), slope, np.full(999, slope[-ends:].mean())])
    kernel = -np.log(np.tanh(np.maximum(abs(np.arange(-999, 1000)), 0.2) * step / 2))
    return np.interp(np.log(omega), grid, np.convolve(padded, kernel / kernel.sum(), "valid") * np.pi / 2)
