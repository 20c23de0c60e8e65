"""A plant with its delays as states, and the dense plants that are made of that."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.delays.pade import order_for, pade, sampled_pade, shift_register, substituted
from plants.delays.terms import Sizes, Terms, with_delays_as_states
from plants.errors import InputError, NoDynamics
from plants.lti.stacks import solved
from plants.lti.system import Realization
from plants.measures.resolvent import Complex
from plants.models.plant import Plant

MAX_DELAYED_SIGNALS = 200  # the roots take about 20 states for each
MAX_SAMPLES = 2000  # of delay in all, in discrete time, where each is a state
FIRST_ANGLE = (
    3.0  # radians of the longest delay up to which the first stand-in is good; a loop crosses over below
)
LONG_SAMPLES = 100  # a sampled delay from this length on is approximated, as a continuous one is
FIRST_ERROR = 1e-4
LEAST_ORDER = 2  # the least whose phase passes every angle, as the delay's does
MAX_ORDER = 40


class DelayForm:
    """A plant whose delayed signals are extra states. `labels` are the arguments of a `Plant` that are not matrices.

    Attributes
    ----------
    system : [[A, B], [C, D]] from (w, u) to (z, y), in which the delayed signals follow the states
    signal_delays : the delay of each of those signals
    delays : each once, the shortest first
    """

    def __init__(self, terms: Terms, sizes: Sizes, labels: dict[str, Any]) -> None:
        self.terms, self.sizes, self.labels = terms, sizes, labels
        self.system, self.signal_delays = with_delays_as_states(terms, sizes.x)
        self.delays = tuple(delay for delay in terms if delay)
        self._check_sizes()

    @property
    def is_rational(self) -> bool:
        """Whether a dense plant is exact: it is sampled, or has no delay."""
        return bool(self.labels["dt"]) or not self.delays

    @property
    def row_delays(self) -> Array:
        """The delay of each state of `marked`, which is 0 for the true states."""
        return np.append(np.zeros(self.sizes.x), self.signal_delays)

    @cached_property
    def marked(self) -> Plant:
        """A plant for interconnections only, whose last states are delays and not integrators."""
        return self._dense(self.system)

    @property
    def first_orders(self) -> dict[float, int]:
        angles = {delay: FIRST_ANGLE * delay / self.delays[-1] for delay in self.delays}
        return {
            delay: max(order_for(angle, FIRST_ERROR, MAX_ORDER), LEAST_ORDER)
            for delay, angle in angles.items()
        }

    @property
    def has_long_samples(self) -> bool:
        return bool(self.labels["dt"]) and any(self._samples(delay) >= LONG_SAMPLES for delay in self.delays)

    @cached_property
    def nominal(self) -> Plant:
        """The plant with approximants of a low order. A short sampled delay is exact."""
        if not self.labels["dt"]:
            return self.with_filters(
                {delay: pade(delay, order) for delay, order in self.first_orders.items()}
            )
        if not self.has_long_samples:
            return self.with_samples
        samples, orders = {delay: self._samples(delay) for delay in self.delays}, self.first_orders
        return self.with_filters(
            {
                delay: sampled_pade(count, orders[delay] + 2)
                if count >= LONG_SAMPLES
                else shift_register(count)
                for delay, count in samples.items()
            }
        )

    @cached_property
    def with_samples(self) -> Plant:
        """A sampled plant exactly, with a state for each sample of delay."""
        return self.with_filters({delay: shift_register(self._samples(delay)) for delay in self.delays})

    def sampled_response(self, points: Complex) -> Complex:
        """The transfer matrix of a sampled plant at these values of z, without those states."""
        powers = np.array([1] * self.sizes.x + [self._samples(delay) for delay in self.signal_delays])
        A, B, C, D = Realization.from_matrix(self.system, len(powers))
        z = points[:, None, None]
        with np.errstate(all="ignore"):
            return C @ solved(z**powers * np.eye(len(A)) - A, B + 0 * z) + D

    def with_filters(self, filters: Mapping[float, Realization]) -> Plant:
        """The dense plant with each delay replaced by its filter."""
        if not self.delays:
            return self.marked
        return self._dense(
            np.real(substituted(self.system, self.sizes.x, [filters[each] for each in self.signal_delays]))
        )

    def _dense(self, system: Array) -> Plant:
        sizes = self.sizes._replace(x=self.sizes.x + len(system) - len(self.terms[0.0]))
        arguments: dict[str, Any] = sizes.blocks(system)
        return Plant(**arguments, **self.labels)

    def _samples(self, delay: float) -> int:
        dt = self.labels["dt"]
        samples = delay / float(dt)
        if not samples < 2 * MAX_SAMPLES:
            return 2 * MAX_SAMPLES
        if abs(samples - round(samples)) > 1e-9 * samples:
            unit = "a whole number of samples" if dt is True else f"a multiple of dt = {dt:.12g}"
            raise InputError(
                f"The delay {delay:.12g} is not {unit}. Give the delay to the continuous plant, and sample that."
            )
        return round(samples)

    def _check_sizes(self) -> None:
        if not self.sizes.x and not self.delays:
            raise NoDynamics("It has neither a state nor a delay, and a plant needs at least one.")
        if len(self.signal_delays) > MAX_DELAYED_SIGNALS:
            raise InputError(
                f"It delays {len(self.signal_delays):,} signals, and the limit is {MAX_DELAYED_SIGNALS}."
            )
        if self.labels["dt"] and sum(map(self._samples, self.signal_delays)) > MAX_SAMPLES:
            raise InputError(
                f"Its delays add up to over {MAX_SAMPLES:,} samples, each of which is a state. Sample it more "
                "slowly, or design in continuous time."
            )
        if self.delays and not 1e-30 < self.delays[0] <= self.delays[-1] < 1e30:
            raise InputError(
                "A delay is outside 1e-30 to 1e30, which would overflow. Use another unit of time."
            )
