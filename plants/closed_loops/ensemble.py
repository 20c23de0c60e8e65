"""The closed loops around a set of plants, for which a goal means the worst of its members' values."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from plants.closed_loops.closed_loop import Assessment, ClosedLoop, Criterion, Member, Parameters
from plants.loops.channel import Channel

Drawn = TypeVar("Drawn")


class EnsembleClosedLoop(ClosedLoop):
    """Only goals and stability concern the whole set. Poles, responses and margins are asked of `nominal`."""

    kind = "a set of plants"

    @abstractmethod
    def members(self, goal: Criterion | None = None) -> list[Member]: ...

    @property
    def nominal(self) -> ClosedLoop:
        return self.members()[0].loop.nominal

    def is_stable(self, channel: Channel | None = None) -> bool:
        return all(member.loop.is_stable(channel) for member in self.members())

    def _assess(self, goal: Criterion) -> Assessment:
        """The worst of `members`. A set that has more plants than it lists searches them instead."""
        found = [loop.assess(goal)._replace(parameters=parameters) for parameters, loop in self.members(goal)]
        worst = max(found, key=lambda each: goal.badness(each.value))
        return worst._replace(stable=all(each.stable for each in found))

    def check_well_posed(self) -> None:
        self.nominal.check_well_posed()


class Spread(NamedTuple, Generic[Drawn]):
    """The members of an ensemble that a figure draws."""

    members: list[Drawn]  # the nominal one is the first
    worst: Drawn
    parameters: Parameters  # the worst one's


def spread_of(
    members: Sequence[tuple[Parameters, Drawn]], badness: Callable[[Drawn], float]
) -> Spread[Drawn] | None:
    """The members with the worst of them. None if there are none."""
    if not members:
        return None
    parameters, worst = max(members, key=lambda pair: badness(pair[1]))
    return Spread([member for _, member in members], worst, parameters)


def spread_by_value(loop: ClosedLoop, goal: Criterion) -> Spread[ClosedLoop] | None:
    """An ensemble's closed loops, of which the worst has the goal's worst value. None for any other loop."""
    return spread_of(loop.members(goal), lambda member: goal.badness(member.value(goal)))
