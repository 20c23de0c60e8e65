"""A process model fitted to a step test, by least squares on its simulated output."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from nsopt_core.arrays import Array
from plants.fitting.step_test import StepTest
from plants.measures.resolvent import Complex

PRICE = 1.1  # one more parameter must divide the error by this much
EXACT = 1e-6  # of the output's spread; no smaller error is worth a parameter
GRID_SAMPLES = 1000
LONGEST_LAG = 1e3  # times the log's length


@dataclass(frozen=True)
class ProcessFit:
    """The model gain exp(-s delay) / (s^integrators (T1 s + 1) (T2 s + 1)), with the gain that fits the test best."""

    test: StepTest
    input_before: float
    integrators: int
    lags: tuple[
        float, ...
    ]  # T1 and T2, as far as it has them; if it oscillates, 1 / frequency and the damping ratio
    delay: float
    oscillates: bool = False

    @property
    def time_constants(self) -> tuple[complex, ...]:
        """The slowest first. They are complex conjugates if the model oscillates."""
        if not self.oscillates:
            return tuple(sorted(self.lags, reverse=True))
        period, damping = self.lags
        lag = period * complex(damping, np.sqrt(1 - damping**2))
        return lag, lag.conjugate()

    @cached_property
    def _line(self) -> tuple[float, float, Array]:
        return _regression(self._unit_output(self.test.time - self.delay), self.test.y)

    @property
    def gain(self) -> float:
        return self._line[0]

    @property
    def initial_output(self) -> float:
        return self._line[1]

    @property
    def residuals(self) -> Array:
        """The logged output less the model's."""
        return self._line[2]

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def cost(self) -> float:
        """The error, raised by the price of each parameter."""
        return float(
            max(self.error, EXACT * self.test.y.std()) * PRICE ** (len(self.lags) + self.oscillates / 2)
        )

    @cached_property
    def changes(self) -> tuple[Array, Array]:
        """The times at which the input changes, and its distance from `input_before` from each of them on."""
        changed = np.diff(self.test.u, prepend=self.input_before) != 0
        return self.test.time[changed], self.test.u[changed] - self.input_before

    def with_best_delay(self) -> "ProcessFit":
        """The fit with these lags, and the best delay of a grid."""
        time, y = (each[:: len(each) // GRID_SAMPLES + 1] for each in (self.test.time, self.test.y))
        delays = self._duration * np.append(0, np.geomspace(0.3 / len(self.test.time), 0.9, 50))
        errors = [np.sum(_regression(each, y)[2] ** 2) for each in self._unit_output(time - delays[:, None])]
        return replace(self, delay=float(delays[np.argmin(errors)]))

    def polished(self) -> "ProcessFit":
        """The fit at a nearby minimum of the error."""
        from scipy.optimize import least_squares  # only now: it is slow to import

        duration, interval = self._duration, np.ptp(self.test.time) / len(self.test.time)
        limits = np.log([(1e-2 * interval, LONGEST_LAG * duration)] * len(self.lags)).reshape(-1, 2)
        if self.oscillates:
            limits[1] = np.log([1e-3, 0.999])
        unit = min(max(self.delay, *self.lags[:1], interval), duration)
        origin = np.append(np.log(self.lags).clip(*limits.T), self.delay / unit) - 1

        def moved(x: Array) -> ProcessFit:
            *logarithms, delay = origin + x
            return replace(self, lags=tuple(np.exp(logarithms).tolist()), delay=float(delay * unit))

        bounds = np.vstack([limits, (0, duration / unit)]).T - origin
        start, size = np.ones(len(origin)).clip(*bounds), np.linalg.norm(self.test.y - self.test.y.mean())
        found = least_squares(
            lambda x: moved(x).residuals / size, start, bounds=bounds, gtol=1e-13, ftol=1e-7, max_nfev=60
        )
        fit = moved(found.x)
        return replace(fit, delay=0.0) if fit.delay < 1e-3 * interval else fit

    @property
    def _duration(self) -> float:
        return float(self.test.time[-1] - self.changes[0][0])

    @cached_property
    def _modes(self) -> list[tuple[complex, complex, Complex]]:
        """The partial fractions r / (T s + 1): each T and r, and its state at each change of the input."""
        lags = list(self.time_constants)
        if len(lags) == 2:
            lags[0] *= 1 + 1e-6 * (abs(lags[0] / lags[1] - 1) < 1e-6)  # Equal lags have no partial fractions.
            shares = [lag / (lag - other) for lag, other in (lags, lags[::-1])]
        else:
            shares = [-lag if self.integrators else 1 for lag in lags]
        return [(lag, share, _lagged(*self.changes, lag)) for lag, share in zip(lags, shares, strict=True)]

    def _unit_output(self, times: Array) -> Array:
        """The exact output at these times, for a gain of 1 and no delay."""
        starts, levels = self.changes
        last = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        elapsed, level = np.maximum(times - starts[last], 0), levels[last]
        output = np.zeros(times.shape)
        if self.integrators:
            output += np.append(0, np.cumsum(levels[:-1] * np.diff(starts)))[last] + level * elapsed
        for lag, share, states in self._modes:
            output += np.real(share * (states[last] + (states[last] - level) * np.expm1(-elapsed / lag)))
        return output


def fit_process(test: StepTest, order: int | None, integrating: bool | None) -> ProcessFit:
    """The best model of this order, in which an integrator counts. What is None is found from the test."""
    if test.input_before is not None:
        return _best_form(test, test.input_before, order, integrating)
    if not np.ptp(test.u[test.time < test.time[-2]]):
        return _best_form(test, 0.0, order, integrating)
    fit = _best_form(test, float(test.u[0]), order, integrating)
    if test.u[0] and fit.error > 0.02 * test.y.std():  # The log may begin just after a first step, from zero.
        return min(
            fit, _best_form(test, 0.0, order, integrating), key=lambda each: each.error * (each is fit or 2)
        )
    return fit


def _best_form(test: StepTest, before: float, order: int | None, integrating: bool | None) -> ProcessFit:
    span = float(np.ptp(test.time))
    scales = np.geomspace(span / len(test.time), 3 * span, 14).tolist()

    def best(integrators: int, starts: list[tuple[float, ...]], oscillates: bool = False) -> ProcessFit:
        fits = (
            ProcessFit(test, before, integrators, lags, 0.0, oscillates).with_best_delay() for lags in starts
        )
        likeliest = sorted(fits, key=lambda fit: fit.error)[:3]
        return min((fit.polished() for fit in likeliest), key=lambda fit: fit.error)

    orders, fits = {order} if order else {1, 2}, []
    if integrating or (integrating is None and order is None):
        fits += [best(1, [(lag,) for lag in scales] if each == 2 else [()]) for each in sorted(orders)]
    if not integrating:
        first = best(0, [(lag,) for lag in scales])
        fits += [first] * (1 in orders)
        if 2 in orders:
            lag = first.lags[0]
            fits.append(best(0, [(lag, 0.02 * lag), (0.8 * lag, 0.2 * lag), (0.5 * lag, 0.4 * lag)]))
            periods = np.geomspace(scales[0], span / 2, 24).tolist()
            fits.append(best(0, list(product(periods, (0.15, 0.6))), oscillates=True))
    return min(fits, key=lambda fit: fit.cost)


def _lagged(starts: Array, levels: Array, lag: complex) -> Complex:
    """The state of 1 / (lag s + 1) at each start, from rest. The recurrence is summed in doubling strides."""
    exponents = -np.diff(starts) / lag
    decay, states = np.append(0, np.exp(exponents)), np.append(0, -np.expm1(exponents) * levels[:-1])
    for stride in 2 ** np.arange(len(starts).bit_length()):
        states[stride:] += decay[stride:] * states[:-stride]
        decay[stride:] = decay[stride:] * decay[:-stride]
    return states


def _regression(x: Array, y: Array) -> tuple[float, float, Array]:
    """The slope and the intercept of the least-squares line, and its residuals."""
    centred = x - x.mean()
    slope = float(centred @ (y - y.mean()) / (centred @ centred or 1))
    return slope, float(y.mean() - slope * x.mean()), y - y.mean() - slope * centred
