"""A sampled plant with a long delay, whose every sample would be a state, and so cost the cube of their number.

The search begins on an all-pass filter of a low order. The peaks and the stability that are reported come from the
exact frequency response, at a cost that grows as the delay does.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from plants.closed_loops.approximated import ModelGoal, StandIn
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, Assessment, Size, Whole, models_of, replaced
from plants.closed_loops.dense import DenseClosedLoop
from plants.closed_loops.matrices import per_sample
from plants.controllers.controller import Controller
from plants.delays.form import DelayForm
from plants.frequency.feedback import Feedback
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.loops.response import feedback_of
from plants.loops.tables import can_tabulate, channel_table
from plants.loops.weighted import Band
from plants.loops.weights import Weight
from plants.loops.wiring import Wiring
from plants.lti.peaks import Peak
from plants.lti.stacks import largest_gain
from plants.lti.tabulation import Tabulation, open_loop_poles, poles_of, tabulation_for
from plants.measures.resolvent import Complex
from plants.measures.tabulated import Grid, OpenLoopPoles, ResponseTable
from plants.models.model import Model
from plants.models.plant import Plant

DOUBTFUL_SENSITIVITY = 1e4  # above this peak, the table's own error could move a pole across the unit circle


@dataclass(frozen=True, eq=False)
class AllPassStandIn(StandIn):
    """The plant with all-pass filters for its long delays, and once those prove too rough, with every sample."""

    form: DelayForm
    is_exact: bool = False

    def members(self, goal: ModelGoal) -> Sequence[Plant]:
        return (self.form.with_samples if self.is_exact else self.form.nominal,)

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> Self | None:
        return None if self.is_exact else replace(self, is_exact=True)


class LongDelayClosedLoop(DenseClosedLoop):
    """A dense loop with a state for each sample of delay, which it uses only where the response cannot tell."""

    def __init__(self, whole: Whole, controller: Controller, forms: Mapping[Model, DelayForm]) -> None:
        super().__init__(
            replaced(whole, {m: form.with_samples for m, form in forms.items()}), controller, True
        )
        self._given = whole
        self._seen = whole.plant if isinstance(whole, Wiring) else whole  # as the controller sees it
        self._approximations = {model: form.nominal for model, form in forms.items()}

    @cached_property
    def _is_stable(self) -> bool:
        """The table cannot show instability: it misses the whole turn of two stable poles between two frequencies."""
        if (tabulation := self._tabulation([])) is not None:
            G = self._seen.control_response(tabulation.points)
            identity = np.broadcast_to(np.eye(G.shape[1]), (len(G), G.shape[1], G.shape[1]))
            sensitivity = np.tile(np.concatenate([identity, G], axis=2), (2, 1))
            loop = self._table(sensitivity, tabulation, EVERY_FREQUENCY).read(self.controller.augmented)
            if loop.stable and loop.value < DOUBTFUL_SENSITIVITY:
                return True
        return super()._is_stable

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        if size is not None or (channel is not None and (channel.cut_paths or not can_tabulate(channel))):
            return super().peak(channel, band, size)
        own = per_sample(band, self.dt)
        if not self.is_stable() or not np.isfinite(self._all_pass.realization(channel, own).D).all():
            return Peak(math.inf, math.nan)  # the second is a weight's pole that the loop does not cancel
        if (tabulation := self._tabulation(channel.weights if channel else [])) is None:
            return super().peak(channel, band)
        loop = self._channel_table(channel, tabulation, own).read(self.controller.augmented)
        if not loop.value < math.inf:
            return super().peak(channel, band)
        # The table has found the place, and the exact response there gives the value.
        there = self._channel_table(channel, Tabulation(Grid(np.array([loop.frequency]), True)), own)
        gain = largest_gain(there.response(self.controller.augmented))[0]
        return Peak(float(gain), loop.frequency / float(self.dt or 1))

    def integrated_step(self, channel: Channel | None = None) -> float:
        """An all-pass filter is exact at z = 1 with its first derivatives, though its loop need not be stable."""
        if self.is_stable(channel) and self._all_pass.is_stable(channel):
            return self._all_pass.integrated_step(channel)
        return super().integrated_step(channel) if self.is_stable(channel) else math.inf

    def feedback(self, loop: Loop) -> Feedback:
        given = self._given

        def with_delays(wiring: Wiring) -> Wiring:
            return given if isinstance(given, Wiring) else wiring.with_model(wiring.models[0], given)

        return feedback_of(loop.rewired(with_delays), self.controller)

    @cached_property
    def _all_pass(self) -> DenseClosedLoop:
        return DenseClosedLoop(replaced(self._given, self._approximations), self.controller, True)

    @cached_property
    def _poles(self) -> Complex:
        return self.plant.memo.get("poles", lambda: poles_of(self.plant.A))

    def _tabulation(self, weights: Sequence[Weight]) -> Tabulation | None:
        return tabulation_for([self._poles, *(poles_of(weight.A) for weight in weights)], discrete=True)

    def _counts(self, tabulation: Tabulation) -> OpenLoopPoles:
        return open_loop_poles(self._poles, tabulation.grid)

    def _table(self, response: Complex, tabulation: Tabulation, band: Band) -> ResponseTable:
        controls = self.plant.inputs, self.plant.outputs
        return ResponseTable(
            tabulation.grid, response, controls, self._counts(tabulation), band=band, degree=tabulation.degree
        )

    def _channel_table(self, channel: Channel | None, tabulation: Tabulation, band: Band) -> ResponseTable:
        points = tabulation.points
        if channel is not None:
            responses = [model.control_response(points) for model in models_of(self._given)]
            return channel_table(channel, responses, tabulation, self._counts(tabulation), band)
        if self._seen.has_performance_channel:
            return self._table(self._seen.transfer(points), tabulation, band)
        return self._table(np.tile(self._seen.control_response(points), (2, 2)), tabulation, band)
