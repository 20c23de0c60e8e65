"""The simplest rational model with delays that fits a frequency response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, within_limit
from plants.errors import InputError
from plants.fitting.fewest_states import realized
from plants.fitting.poles import Poles
from plants.fitting.samples import Samples
from plants.fitting.vector_fitting import CommonPoleFit
from plants.lti.system import Realization
from plants.measures.resolvent import Complex
from plants.messages import Argument

MAX_ORDER = 100
POLE_COUNTS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 30, 40)  # tried in turn, besides the fixed poles
SEARCH_POINTS, FINAL_POINTS = 400, 2000
PRICE = 1.03  # one more pole, a delay or a feedthrough must divide the error by this much
UNRESOLVED_PRICE = 2.0  # likewise for a resonance between two samples, which may be fitted to their noise
PATIENCE = 4  # the search ends after this many orders that bring nothing


class RationalFit(NamedTuple):
    """The model whose entry (i, j) is that of `system` times exp(-s delays[i, j])."""

    system: Realization  # in z if the data are discrete
    delays: Array  # (outputs, inputs); multiples of the sample time if the data are discrete
    error: float  # relative and rms, with less weight on noisy points
    noise: float  # the error that the data's scatter alone explains


def fit_response(
    omega: Array,
    response: Complex,
    dt: SampleTime = 0,
    *,
    order: int | None = None,
    unstable_poles: int = 0,
    integrators: int = 0,
    delay: bool = True,
    tolerance: float = 1e-5,
    max_order: int = POLE_COUNTS[-1],
) -> RationalFit:
    """Fit a response of shape (outputs, inputs, points), at ascending frequencies in rad/s.

    The model has exactly the unstable poles and integrators that are given, and its other poles are stable. Unless
    `order` is given, the order grows until the error is that of the noise, or below `tolerance`, or stops falling.
    """
    period = float(dt or 0)
    usable = (omega > 0) & (omega * period < np.pi * (1 - 1e-6))
    shape, omega, values = (
        response.shape[:2],
        omega[usable],
        response[:, :, usable].reshape(-1, usable.sum()).T,
    )
    if len(omega) < 3 or not values.any():
        raise InputError(
            "A fit needs a response at three frequencies or more, which is not zero at them all."
        )
    fixed = unstable_poles + integrators
    if order is not None:
        _check_order(order, fixed, len(omega))
    # Tustin's map makes a discrete response that of a continuous system with the same stability.
    axis = np.tan(omega * period / 2) if period else omega
    unit = np.sqrt(axis[0] * axis[-1])
    samples = Samples.of(1j * axis / unit, omega, values)
    chain = integrators if min(shape) == 1 else min(integrators, _steepest_slope(samples))
    search = _Search(samples.thinned(SEARCH_POINTS), unstable_poles, chain, period, tolerance, delay)
    delays = samples.thinned(10 * FINAL_POINTS).estimated_delays() if delay else np.zeros(1)
    if order is None:
        best = search.best_order(delays, max(min(max_order, len(omega) // 2) - fixed, 1))
    else:
        best = search.of_order(
            order - unstable_poles - chain, [delays, delays + delay * (period or 1 / omega[-1])]
        )
    best = search.simplified(best)
    best = search.polished(replace(best, samples=samples.thinned(FINAL_POINTS)), 40)
    system, error = realized(best, shape, integrators, order, max(1.2 * best.error, tolerance))
    system = system._replace(A=system.A * unit, B=system.B * unit)
    delays = np.broadcast_to(best.delays, values.shape[1]).reshape(shape)
    return RationalFit((_in_z(system) if period else system).balanced(), delays, error, samples.noise_level)


@dataclass(frozen=True)
class _Search:
    """The search for the number of stable poles, and for whether delays and a feedthrough are needed."""

    samples: Samples
    unstable: int
    integrators: int
    period: float
    tolerance: float
    has_delay: bool

    def cost(self, fit: CommonPoleFit) -> float:
        """The error, raised by the price of each part of the model."""
        parts = len(fit.poles.stable) + np.count_nonzero(fit.delays) + fit.feedthrough
        price = max(
            PRICE, self.samples.count ** (1 / self.samples.count)
        )  # Schwarz's criterion, for few points
        return float(max(fit.error, self.tolerance) * price**parts * UNRESOLVED_PRICE**fit.unresolved)

    def best_order(self, delays: Array, most: int) -> CommonPoleFit:
        counts = [n for n in POLE_COUNTS if n <= most and n + self.unstable + self.integrators]
        best, failures = self.of_order(counts[0], [delays]), 0
        for count in counts[1:]:
            if best.error <= max(self.tolerance, 0.9 * self.samples.noise_level) or failures >= PATIENCE:
                break
            fit = self.of_order(count, [delays, best.delays])
            if self.cost(fit) < self.cost(best):
                best, failures = fit, 0
            elif best.error < 2 * self.samples.noise_level:
                failures += 2
            elif count > 6:  # below that, a plant with many resonances gains little from a pole
                failures += 1
        # Poles that only imitate a delay give way to a longer one.
        longer = (self.period or 1 / self.samples.omega[-1]) * self.has_delay
        while (count := len(best.poles.stable) - 1) >= counts[0]:
            fewer = range(count, max(count - 2, counts[0] - 1), -1)
            fit = min((self.of_order(n, [best.delays, best.delays + longer]) for n in fewer), key=self.cost)
            if self.cost(fit) >= self.cost(best):
                break
            best = fit
        return best

    def of_order(self, count: int, guesses: list[Array]) -> CommonPoleFit:
        """The best fit with this many stable poles: without a delay, or from one of these guesses of the delays."""
        low, high = abs(self.samples.s[[0, -1]])
        total = count + self.unstable
        upper = np.geomspace(low, high, total // 2 + 2)[1:-1] * (-0.05 + 1j)
        roots = np.concatenate([upper, upper.conj(), -np.ones(total % 2)], dtype=np.complex128)
        poles = Poles.at(roots, self.unstable, self.integrators, (low, high))
        starts = [np.zeros(1)]
        for guess in guesses:
            if all(abs(guess - other).max() * self.samples.omega[-1] > 0.1 for other in starts):
                starts.append(guess)
        fits = [CommonPoleFit(self.samples, poles, delays, True).relocated() for delays in starts]
        fits = [self.polished(fit) for fit in fits]
        return min([*fits, *map(self._without_feedthrough, fits)], key=self.cost)

    def polished(self, fit: CommonPoleFit, evaluations: int = 12) -> CommonPoleFit:
        fit = fit.polished(bool(fit.delays.any()), evaluations)
        if self.period and fit.delays.any():
            whole = np.round(fit.delays / self.period) * self.period
            fit = replace(fit, delays=whole).relocated().polished(False, evaluations)
        return fit

    def simplified(self, fit: CommonPoleFit) -> CommonPoleFit:
        """The fit, or one as good with a single delay for all its entries, or with none."""

        def simpler() -> Iterator[CommonPoleFit]:
            for delay in {0.0, float(np.median(fit.delays))} if fit.delays.any() else ():
                yield self.polished(replace(fit, delays=np.array([delay])).relocated())

        return min([fit, *simpler()], key=self.cost)

    def _without_feedthrough(self, fit: CommonPoleFit) -> CommonPoleFit:
        strict = replace(fit, feedthrough=False)
        return self.polished(strict) if strict.error < 30 * max(fit.error, self.tolerance) else fit


def _check_order(order: int, fixed: int, points: int) -> None:
    within_limit("The order is {}", order, MAX_ORDER, "Leave it out, and it is found.")
    if order < fixed:
        raise InputError(
            f"The plant has {fixed} integrators and unstable poles, so the fit needs ",
            *(Argument("order", fixed), " or more."),
        )
    if order >= points:
        raise InputError(
            f"{points} frequencies are too few for a model of order {order}. Try ",
            *(Argument("order", points // 2), ", or leave the order out."),
        )


def _steepest_slope(samples: Samples) -> int:
    """The most integrators that any one entry shows in the band's lowest octave, and at least one."""
    low = slice(max(3, int(np.searchsorted(samples.omega, 2 * samples.omega[0]))))
    gains = np.log(np.maximum(abs(samples.values[low]), np.finfo(float).tiny))
    return max(1, round(-np.polyfit(np.log(samples.omega[low]), gains, 1)[0].min()))


def _in_z(system: Realization) -> Realization:
    """The system with s = (z - 1) / (z + 1)."""
    A, B, C, D = system
    inverse = np.linalg.inv(np.eye(len(A)) - A)
    return Realization(inverse @ (np.eye(len(A)) + A), 2 * inverse @ B, C @ inverse, D + C @ inverse @ B)
