"""A rational model of one order, with common poles and with delays, fitted to a frequency response.

Relaxed vector fitting (Gustavsen, 2006) places the poles. Variable projection (Golub and Pereyra, 1973, with the
Jacobian of Kaufman, 1975) then moves them and the delays to the least weighted error.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.fitting.poles import Poles
from plants.fitting.samples import Samples
from plants.measures.resolvent import Complex

RELOCATIONS = 6
BEYOND_BAND = 1e3  # poles stay within this factor of the band's ends


@dataclass(frozen=True)
class CommonPoleFit:
    """Poles and delays, with the numerators that fit the samples best."""

    samples: Samples
    poles: Poles
    delays: Array  # one for each entry, or one for them all
    feedthrough: bool

    @cached_property
    def error(self) -> float:
        """The relative rms error."""
        return float(np.linalg.norm(self._residuals))

    @property
    def numerators(self) -> Array:
        """For each entry, the coefficients of the basis, and last the feedthrough if there is one."""
        return np.array([solve(*each) for each in zip(self._regressors, self._targets, strict=True)])

    @property
    def unresolved(self) -> int:
        """The number of resonances in the band that are far narrower than the gap between the samples there."""
        widths, frequencies = self.poles.resonances
        axis = self.samples.s.imag
        gaps = np.diff(axis, prepend=axis[0], append=axis[-1])[np.searchsorted(axis, frequencies)]
        return int(np.sum(widths < 0.1 * np.minimum(gaps, 0.2 * frequencies)))

    def relocated(self) -> "CommonPoleFit":
        """The best fit of some iterations of vector fitting."""
        fits = [self]
        for _ in range(RELOCATIONS if len(self.poles.coefficients) else 0):
            fits.append(replace(self, poles=fits[-1]._zeros_of_sigma()))
            if len(fits) > 2 and abs(fits[-1].error / (fits[-2].error or 1) - 1) < 0.01:
                break
        return min(fits, key=lambda fit: fit.error)

    def polished(self, move_delays: bool, evaluations: int = 15) -> "CommonPoleFit":
        """The fit at a nearby minimum of the error."""
        from scipy.optimize import least_squares  # only now: it is slow to import

        count, top = len(self.poles.coefficients), self.samples.omega[-1]
        start = np.concatenate([np.zeros(count), self.delays * top if move_delays else []])
        if not len(start) or not self.error:
            return self

        @lru_cache(maxsize=1)
        def moved(*x: float) -> CommonPoleFit:
            poles = self.poles.with_coefficients(self.poles.coefficients * np.exp(x[:count]))
            return replace(
                self, poles=poles, delays=np.array(x[count:]) / top if move_delays else self.delays
            )

        is_pole = np.arange(len(start)) < count
        found = least_squares(
            lambda x: moved(*(start + x - 1))._residuals.ravel() / self.error,
            np.ones(len(start)),  # the size of the start is that of the first trust region
            lambda x: moved(*(start + x - 1))._jacobian()[:, : len(start)] / self.error,
            bounds=(np.where(is_pole, -6, 1 - start), np.where(is_pole, 8, np.inf)),
            ftol=1e-3,
            max_nfev=evaluations,
        )
        return moved(*(start + found.x - 1))

    @cached_property
    def _basis(self) -> Complex:
        s = self.samples.s
        return np.column_stack([self.poles.basis(s), np.ones((len(s), int(self.feedthrough)))])

    @cached_property
    def _weighted(self) -> Complex:
        """The weighted data without their delays, of shape (entries, points)."""
        return np.asarray(self.samples.advanced(self.delays).values * self.samples.weights).T

    @cached_property
    def _targets(self) -> Array:
        return stacked(self._weighted[:, :, None])[:, :, 0]

    @cached_property
    def _regressors(self) -> Array:
        return stacked(self.samples.weights.T[:, :, None] * self._basis)

    @cached_property
    def _range(self) -> Array:
        return np.asarray(np.linalg.qr(self._regressors).Q)

    @cached_property
    def _residuals(self) -> Array:
        return self._unexplained(self._targets[:, :, None])[:, :, 0]

    def _unexplained(self, columns: Array) -> Array:
        """The part of each entry's columns that no numerator can produce."""
        return np.asarray(columns - self._range @ (self._range.mT @ columns))

    def _jacobian(self) -> Array:
        """The residuals' derivatives by the coefficients' logarithms, and by the delays' phases at the band's top."""
        real, imaginary = np.split(self._targets - self._residuals, 2, axis=1)
        model, omega = (real + 1j * imaginary)[:, :, None], self.samples.omega
        by_poles = self._unexplained(stacked(model * self.poles.sensitivities(self.samples.s)))
        by_delay = self._unexplained(stacked((self._weighted * 1j * omega / omega[-1])[:, :, None]))
        by_delays = block_diag(*by_delay) if len(self.delays) > 1 else np.concatenate(by_delay)
        return np.hstack([np.concatenate(by_poles), by_delays])

    def _zeros_of_sigma(self) -> Poles:
        """One step of vector fitting: sigma times the data is fitted, and sigma's zeros are the next poles."""
        s, poles = self.samples.s, self.poles
        sigma = np.column_stack([replace(poles, integrators=0).basis(s), np.ones(len(s))])
        rows = np.concatenate(self._unexplained(stacked(self._weighted[:, :, None] * sigma)))
        # The mean of sigma's real part is held at 1, which rules out sigma = 0.
        *c, d = solve(np.vstack([rows, sigma.real.mean(axis=0)]), np.append(np.zeros(len(rows)), 1))
        As, Bs = zip(*poles.chains()[:2], strict=True)
        zeros = np.linalg.eigvals(block_diag(*As) - np.vstack(Bs) * c / np.copysign(max(abs(d), 1e-8), d))
        span = abs(s[0]) / BEYOND_BAND, abs(s[-1]) * BEYOND_BAND
        return Poles.at(zeros.astype(complex), len(poles.unstable), poles.integrators, span)


def stacked(columns: Complex) -> Array:
    """The real parts above the imaginary parts, so that a least-squares solution is real."""
    return np.concatenate([columns.real, columns.imag], axis=-2)


def solve(matrix: Array, target: Array) -> Array:
    """The least-squares solution, whatever the sizes of the columns."""
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq(matrix / sizes, target, rcond=1e-14)[0] / sizes)
