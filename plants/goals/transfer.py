"""What the goals on a closed-loop transfer function share."""

from abc import abstractmethod
from typing import ClassVar

from nsopt_core.arrays import Array
from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import ClosedLoop, Reads
from plants.closed_loops.matrices import LoopMatrix
from plants.errors import InputError
from plants.goals.base import Goal
from plants.loops.barriers import ChannelBarrier
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.tables import can_tabulate
from plants.loops.weighted import Band, Uncancelled, WeightedSystem
from plants.loops.weights import Weight
from plants.measures.barriers import Barrier
from plants.measures.barriers.peaks import PeakBarrier
from plants.models.plant import Plant


class TransferGoal(Goal):
    """A goal on a channel, or on a plant's loop from w to z. It is infinite unless that loop is stable."""

    reads = Reads.RESPONSE
    needs_stability, measures_channel = True, True
    takes_measured_weights: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.measures_channel and isinstance(self.subject, Loop | Diagram):
            kind = type(self).__name__
            example = "loop.S" if isinstance(self.subject, Loop) else 'diagram.channel("r", "e")'
            raise InputError(
                f"{kind} measures a channel, and a {type(self.subject).__name__} has many. Pick one: {kind}({example})."
            )
        if isinstance(self.subject, Channel) and self.subject.has_measured_weight:
            self._check_measured_weight(self.subject)

    def _check_measured_weight(self, channel: Channel) -> None:
        if not (self.takes_measured_weights and can_tabulate(channel)):
            raise InputError(
                f"{type(self).__name__} cannot take the measured weight on {channel.label}. Such a weight serves in "
                "HinfNorm, on channels that share their inputs. Elsewhere give a model of it: cd.fit(weight).model."
            )

    @abstractmethod
    def evaluate(self, loop: ClosedLoop) -> float: ...

    @property
    def is_peak(self) -> bool:
        """Whether its cost is the largest gain of `peak_channel` at its `frequencies`."""
        return False

    @property
    def peak_channel(self) -> Channel | None:
        """The channel with any weight that the goal adds. None stands for a bare plant's own."""
        return self.channel

    @property
    def frequencies(self) -> Band | None:
        """The band in which the gain counts, in rad/s or rad/sample. None if its value is not told by gains alone."""
        return matrices.all_frequencies(self.discrete)

    def weights(self) -> list[Weight]:
        """The weights whose poles or growth its loop may have to cancel."""
        loop = self.loop(0)
        return [loop.left, *(right for _, right in loop.parts)] if isinstance(loop, WeightedSystem) else []

    def uncancelled(self, K: Array) -> Uncancelled | None:
        """The reason why it is infinite under the gain [[D, C], [B, A]], stable or not. None if there is none."""
        loop = self.loop(len(K) - self.plant.inputs)
        try:
            if isinstance(loop, WeightedSystem):
                loop.cancel(K)
        except Uncancelled as error:
            return error
        return None

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        return matrices.transfer_matrix(plant, self.channel, order, self.frequencies)

    def _peak_barrier(self, order: int) -> Barrier:
        """The barrier of a goal whose cost is the largest gain at its `frequencies`."""
        loop, band = self.loop(order), self.frequencies
        assert band is not None
        if not isinstance(loop, WeightedSystem) and band == matrices.all_frequencies(self.discrete):
            return PeakBarrier(self.discrete, loop.states)
        return ChannelBarrier(self.discrete, self._with_weights(order), band, self.measure(order))

    def _with_weights(self, order: int) -> WeightedSystem:
        """Its matrix, with the weight 1 if it has none."""
        return matrices.weighted(self.loop(order), self.frequencies)
