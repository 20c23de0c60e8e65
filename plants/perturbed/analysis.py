"""The peak of a scaled goal under one controller: where it is, its proof, and a perturbation that reaches it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import ClosedLoop
from plants.closed_loops.dense import DenseClosedLoop
from plants.controllers.controller import Controller
from plants.lti.peaks import Peak
from plants.lti.system import Realization
from plants.measures.resolvent import Complex
from plants.mu.example import stable_perturbation, worst_example
from plants.mu.proof import Proof, proved_peak
from plants.perturbed.scaled_goals import ScaledPeak

# A complex perturbation cannot be had at either end of the frequencies, so it is taken this far beyond the poles.
NEAR_AN_END = 1e5
NOT_PROVED = (
    "A proof needs a nominal model that is a dense plant without delays, or a family that is written as text."
)


class Attained(NamedTuple):
    """A perturbation of norm 1, and the lower bound that it gives on the peak.

    Unless the blocks are fixed, it is that system over `value` which makes the loop fail.
    """

    value: float
    perturbation: Realization
    frequency: float


class PeakAnalysis:
    """Over a box of parameters it concerns the worst plant that the search finds. Frequencies are in rad/s."""

    def __init__(self, goal: ScaledPeak, controller: Controller) -> None:
        self.goal, self.whole = goal, goal.under(controller)

    @cached_property
    def cost(self) -> float:
        """The peak of the bound, as a search over the frequencies finds it."""
        return self.goal.from_cost(self.whole.assess(self.goal).value)

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The parameters of the worst plant of a box; none for any other model."""
        return dict(self.whole.assess(self.goal).parameters or {})

    @cached_property
    def loop(self) -> ClosedLoop:
        """The closed loop around one nominal plant."""
        members = (member for member in self.whole.members() if member.parameters == self.parameters)
        return next((member.loop for member in members), self.whole.nominal)

    @cached_property
    def peak(self) -> Peak:
        """The highest peak that the search or the proof has met."""
        return self._searched if self._proof is None else max(self._searched, self._proof[1])

    @property
    def bound(self) -> float | None:
        """A level that the peak is proved not to pass. None unless the nominal model is one dense plant."""
        return None if self._proof is None else self._proof[0]

    @property
    def proof(self) -> Proof:
        return Proof(self.bound, NOT_PROVED * (self.bound is None))

    @cached_property
    def _searched(self) -> Peak:
        return self.goal.peak_on(self.loop)

    @cached_property
    def _proof(self) -> tuple[float, Peak] | None:
        loop, goal, (value, frequency) = self.whole, self.goal, self._searched
        if not isinstance(loop, DenseClosedLoop):
            return None
        if value == math.inf:
            return math.inf, self._searched
        (A, B, C, D), (rows, columns) = loop.realization(goal.channel, goal.frequencies), goal.shape
        system, period = Realization(A, B[:, :columns], C[:rows], D[:rows, :columns]), float(loop.dt or 1)
        found = proved_peak(
            system, loop.discrete, goal.scaled_bound(), value, frequency * period, goal.frequencies
        )
        return found.bound, Peak(found.value, found.frequency / period)

    def _response(self, frequency: float) -> Complex:
        rows, columns = self.goal.shape
        return np.nan_to_num(self.loop.response(np.array([frequency]), self.goal.channel))[0, :rows, :columns]

    def shares(self, count: int) -> Array:
        """For each of the first blocks, the percentage by which the peak rises if that block grows by 1%."""
        return self.goal.scaled_bound().shares(self._response(self._inside_the_ends))[:count]

    def attained(self, count: int) -> Attained:
        """The worst perturbation that is found for the first `count` blocks, where the peak is finite."""
        bound, period = self.goal.scaled_bound(), float(self.loop.dt or 1)
        frequency = self._inside_the_ends
        matrix = self._response(frequency)
        example = worst_example(matrix, bound)
        if frequency != self.peak.frequency:  # at the end itself the response is real, and a gain may do
            real = worst_example(matrix.real.astype(complex), bound)
            if real.is_real(bound, count) and real.value >= example.value * (1 - 1e-6):
                example, frequency = real, self.peak.frequency
        delta = stable_perturbation(example, bound, count, frequency * period, self.loop.discrete)
        return Attained(example.value, delta, frequency)

    @cached_property
    def _inside_the_ends(self) -> float:
        low, *_, high = self.loop.frequencies(NEAR_AN_END, 1, self.goal.band, self.goal.channel)
        high = high * (1 - 1 / NEAR_AN_END) if self.loop.discrete else high
        return float(np.clip(self.peak.frequency, low, high))
