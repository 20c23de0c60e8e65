"""The rational plant on which a design for one with delays searches, and how its orders are raised."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from plants.closed_loops.approximated import ModelGoal, StandIn
from plants.closed_loops.closed_loop import Assessment, Reads
from plants.controllers.controller import Controller
from plants.delays.closed_loop import DelayEvidence
from plants.delays.exact.neutral import Phases
from plants.delays.form import MAX_ORDER, DelayForm
from plants.delays.pade import order_for, pade, pade_error, with_echo
from plants.lti.system import Realization
from plants.models.plant import Plant

MAX_STATES = 240  # that the approximants of one plant may have between them
ROUGH_ERROR = 1e-2  # at the deciding frequency, above which an approximant misses what happens there
EXACT_ERROR = 1e-15
ECHO_FACTOR = 100.0  # an echo lies this far above the loop's own dynamics
MAX_ECHOES = 3
SAME_PHASE = 0.05  # radians


@dataclass(frozen=True, eq=False)
class PadeStandIn(StandIn):
    """Each delay as a Pade approximant.

    What a neutral loop does at high frequency, no order can show. So the stand-in may also have echoes: frequencies
    far above the loop's own, near each of which the delays act again, with the phases that were found to be worst.
    """

    form: DelayForm
    orders: Mapping[float, int]
    echoes: tuple[tuple[float, Phases], ...] = ()

    @cached_property
    def plant(self) -> Plant:
        if self.orders == self.form.first_orders and not self.echoes:
            return self.form.nominal
        return self.form.with_filters({delay: self._filter(delay) for delay in self.orders})

    def members(self, goal: ModelGoal) -> Sequence[Plant]:
        return (self.plant,)

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> Self | None:
        evidence = truth.evidence
        if not isinstance(evidence, DelayEvidence):
            return None

        def cost(stand_in: PadeStandIn) -> float:
            found = self.goal_on(goal, stand_in.plant).assess_under(controller)
            return goal.from_cost(found.value)

        promised, true = cost(self), goal.from_cost(truth.value)
        candidates = list(self.orders)
        # The stand-in misses something, and it is known at which frequency.
        if promised < true and not math.isnan(evidence.frequency):
            if evidence.frequency == math.inf:
                return self._with_echo(evidence)
            angles = {delay: evidence.frequency * delay for delay in self.orders}
            needed = {delay: order_for(angle, ROUGH_ERROR, MAX_ORDER + 1) for delay, angle in angles.items()}
            if any(order > self.orders[delay] for delay, order in needed.items()):
                return self._raised(needed) or self._with_echo(evidence)
            candidates = [
                delay for delay in candidates if pade_error(angles[delay], self.orders[delay]) > EXACT_ERROR
            ]
        higher = {delay: self.orders[delay] + max(2, self.orders[delay] // 3) for delay in candidates}
        if math.inf in (promised, true) or (len(higher) == 1 and goal.reads is Reads.OUTERMOST_POLE):
            return self._raised(higher)
        trials = {delay: self._raised({delay: order}) for delay, order in higher.items()}
        effects = {delay: abs(cost(trial) - promised) for delay, trial in trials.items() if trial}
        least = max(0.1 * max(effects.values(), default=0.0), 1e-2 * abs(true - promised))
        return self._raised({delay: higher[delay] for delay, effect in effects.items() if effect >= least})

    def _raised(self, orders: Mapping[float, int]) -> Self | None:
        """The stand-in with at least these orders. None if that is no change, or has too many states."""
        orders = {delay: max(order, orders.get(delay, 0)) for delay, order in self.orders.items()}
        if orders == self.orders or max(orders.values()) > MAX_ORDER:
            return None
        return replace(self, orders=orders)._if_affordable()

    def _if_affordable(self) -> Self | None:
        each = {delay: len(self._filter(delay).A) for delay in self.orders}
        return self if sum(each[delay] for delay in self.form.signal_delays) <= MAX_STATES else None

    def _with_echo(self, evidence: DelayEvidence) -> Self | None:
        frequency, phases = evidence.frequency, evidence.phases
        if frequency < math.inf:  # a resonance that is too fast for any order
            phases = {delay: -frequency * delay for delay in self.orders}
        else:
            phases = {delay: phase for delay, phase in phases.items() if delay in self.orders}
            highest = max([evidence.fastest, *(self.orders[delay] / delay for delay in phases)])
            frequency = max([ECHO_FACTOR * highest, *(3 * other for other, _ in self.echoes)])
        for other, known in self.echoes:
            same_place = evidence.frequency == math.inf or abs(other - frequency) * max(phases) < 1
            turns = [
                abs(np.angle(np.exp(1j * (phases[delay] - known.get(delay, math.nan))))) for delay in phases
            ]
            if same_place and (evidence.frequency < math.inf or all(turn < SAME_PHASE for turn in turns)):
                return None
        if not phases or len(self.echoes) == MAX_ECHOES:
            return None
        return replace(self, echoes=(*self.echoes, (frequency, phases)))._if_affordable()

    def _filter(self, delay: float) -> Realization:
        # A delay that is short beside an echo's frequency needs none: its approximant still holds there.
        echoes = [(frequency, phases[delay]) for frequency, phases in self.echoes if delay in phases]
        echoes = [echo for echo in echoes if pade_error(echo[0] * delay, self.orders[delay]) > ROUGH_ERROR]
        own = delay
        # The echoes delay slow signals a little, which the approximant gives back.
        for _ in range(3 if echoes else 1):
            found = pade(own, self.orders[delay])
            for frequency, phase in echoes:
                found = with_echo(found, delay, frequency, phase)
            slow = (found.C @ np.linalg.solve(found.A, np.linalg.solve(found.A, found.B))).item()
            own = max(own + delay - slow, delay / 2)
        return found
