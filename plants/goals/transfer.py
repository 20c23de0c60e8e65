"""What the goals on a closed-loop transfer function share."""

import math
from typing import Self

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import StateMatrix, SystemMatrix
from plants.errors import InputError
from plants.goals.base import Goal
from plants.loops.barriers import ChannelBarrier
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.weighted import Band, Uncancelled, WeightedSystem
from plants.loops.weights import Weight
from plants.measures.barriers import Barrier
from plants.measures.barriers.peaks import PeakBarrier
from plants.models.model import Model
from plants.models.plant import Plant


class TransferGoal(Goal):
    """A goal on a channel, or on a plant's loop from w to z. It is infinite unless that loop is stable."""

    needs_stability, measures_channel = True, True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.measures_channel and isinstance(self.subject, Loop | Diagram):
            kind = type(self).__name__
            example = "loop.S" if isinstance(self.subject, Loop) else 'diagram.channel("r", "e")'
            raise InputError(
                f"{kind} measures a channel, and a {type(self.subject).__name__} has many. Pick one: {kind}({example})."
            )

    @property
    def channel(self) -> Channel | None:
        """The transfer function that is measured, with every weight. None for a plant's own."""
        return self.subject if isinstance(self.subject, Channel) else None

    def with_model(self, old: Plant | Model, new: Plant | Model) -> Self:
        """A channel that the goal has derived is rewired too, which costs far less than deriving it again."""
        twin = super().with_model(old, new)
        if twin is not self and twin.subject and self.channel and self.channel is not self.subject:
            vars(twin)["channel"] = self.channel.rewired(lambda wiring: wiring.with_model(old, new))
        return twin

    @property
    def frequencies(self) -> Band | None:
        """Those at which the gain counts, in rad/s or rad/sample. None if its value is not told by gains alone."""
        return 0.0, math.pi if self.discrete else math.inf

    def weights(self) -> list[Weight]:
        """Those that its loop may have to cancel."""
        loop = self.loop(0)
        return [loop.left, *(right for _, right in loop.parts)] if isinstance(loop, WeightedSystem) else []

    def uncancelled(self, K: Array) -> str:
        """Why it is infinite under the gain [[D, C], [B, A]] even if that is stabilising; empty if it is not."""
        loop = self.loop(len(K) - self.plant.inputs)
        try:
            if isinstance(loop, WeightedSystem):
                loop.cancel(K)
        except Uncancelled as error:
            return str(error)
        return ""

    def _new_loop(self, order: int) -> StateMatrix | WeightedSystem:
        channel = self.channel
        return channel.system(order, self.frequencies) if channel else SystemMatrix(self.plant, order)

    def _peak_barrier(self, order: int) -> Barrier:
        """For a goal whose cost is the largest gain at its `frequencies`."""
        loop, band = self.loop(order), self.frequencies
        assert band is not None
        if not isinstance(loop, WeightedSystem) and band == (0.0, math.pi if self.discrete else math.inf):
            return PeakBarrier(self.discrete, loop.states)
        return ChannelBarrier(self.discrete, self._with_weights(order), band, self.measure(order))

    def _with_weights(self, order: int) -> WeightedSystem:
        """Its loop, with the weight 1 if it has none."""
        loop = self.loop(order)
        return loop if isinstance(loop, WeightedSystem) else self._weighted(Weight.constant(np.eye(1)), loop)

    def _weighted(self, scalar: Weight, loop: StateMatrix) -> WeightedSystem:
        outputs, inputs = (count - loop.states for count in loop.open.shape)
        return WeightedSystem(
            scalar.repeated(outputs), [(loop, Weight.constant(np.eye(inputs)))], self.frequencies
        )
