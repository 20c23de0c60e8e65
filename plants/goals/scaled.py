"""What the goals on the scaled bound on mu share: the disk margin of several loops, and those on perturbed models."""

from abc import abstractmethod

from plants.closed_loops.closed_loop import ClosedLoop
from plants.goals.transfer import TransferGoal
from plants.loops.barriers import MuBarrier
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.hinf import Hinf
from plants.mu.bound import ScaledBound
from plants.mu.peak import MuPeak, near_peak


class ScaledGoal(TransferGoal):
    """Its cost is the peak of the bound on mu of its channel. With a single block, that is the H-infinity norm."""

    @abstractmethod
    def scaled_bound(self) -> ScaledBound:
        """A new bound for the blocks that close its channel."""

    def evaluate(self, loop: ClosedLoop) -> float:
        bound = self.scaled_bound()
        size = near_peak(bound) if len(bound.blocks) > 1 else None
        return self.from_cost(loop.peak(self.channel, size=size).value)

    def measure(self, order: int) -> Measure:
        bound, states = self.scaled_bound(), self.loop(order).states
        if len(bound.blocks) == 1:
            return Hinf(self.discrete, states)
        return MuPeak(self.discrete, states, bound, self.frequencies)

    def barrier(self, order: int) -> Barrier | None:
        measure = self.measure(order)
        if isinstance(measure, MuPeak):
            return MuBarrier(self._with_weights(order), measure)
        return self._peak_barrier(order)
