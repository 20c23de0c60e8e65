"""The limits of `tune`, as bounds of a design."""

import math
from typing import NamedTuple

from plants.closed_loops.closed_loop import models_of
from plants.goals import Bound, HinfNorm, Overshoot, StepPeak
from plants.goals.bandwidth import HALF_POWER
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.perturbed.description import PerturbedModel

SETTLED = 0.02
TIME_CONSTANTS_TO_SETTLE = 4.0
REJECTED_SHARE = 0.25  # the share of the bandwidth up to which S is below -3 dB


def unperturbed(loop: Loop) -> Loop:
    """The loop without unmodelled dynamics, over which only the peaks have a worst case that can be computed."""
    (model,) = models_of(loop.wiring)
    if not isinstance(model, PerturbedModel):
        return loop
    return loop.rewired(lambda wiring: wiring.with_model(model, model.unperturbed))


class Limits(NamedTuple):
    """The limits, under the names of `tune`'s arguments. None is no limit."""

    ms: float | None = None
    mt: float | None = None
    max_effort: float | None = None
    bandwidth: float | None = None
    overshoot: float | None = None
    settling_time: float | None = None
    max_tf: float | None = None  # a bound of the structure, and no goal

    @property
    def speed(self) -> float:
        """The crossover frequency that the bandwidth and the settling time call for, or zero."""
        return max(self.bandwidth or 0.0, TIME_CONSTANTS_TO_SETTLE / (self.settling_time or math.inf))

    def bounds(self, loop: Loop, integral: bool) -> list[tuple[str, Bound]]:
        """The constraints on one loop, each with the name of the argument that it comes from."""
        peaks = zip(self._fields, (loop.S, loop.T, loop.KS), self, strict=False)
        found = [(name, HinfNorm(channel) <= limit) for name, channel, limit in peaks if limit is not None]
        if self.bandwidth is not None:
            found.append(("bandwidth", HinfNorm(loop.T, band=(self.bandwidth, math.inf)) <= HALF_POWER))
            if integral:
                found.append(
                    ("bandwidth", HinfNorm(loop.S, band=(0, REJECTED_SHARE * self.bandwidth)) <= HALF_POWER)
                )
        nominal = unperturbed(loop)
        return found + self.step_bounds(nominal.T, nominal.S)

    def step_bounds(self, output: Channel, error: Channel) -> list[tuple[str, Bound]]:
        """Those on the response to a set-point step, for the channels from r to y and to the error."""
        found = []
        if self.overshoot is not None:
            found.append(("overshoot", Overshoot(output) <= self.overshoot))
        if self.settling_time is not None:
            found.append(("settling_time", StepPeak(error, after=self.settling_time) <= SETTLED))
        return found
