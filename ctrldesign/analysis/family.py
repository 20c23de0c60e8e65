"""A loop's margins across a box of parameters."""

import math
from collections.abc import Mapping, Sequence

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from nsopt_core.arrays import Array
from plants.closed_loops.ensemble import Spread, spread_of
from plants.frequency.margins import LoopMargins
from plants.goals import DiskMargin, HinfNorm
from plants.uncertain.closed_loop import BoxClosedLoop
from plants.uncertain.search.peaks import QUICK, highest_peaks, remembering, sample_points


def loop_at(loop: FeedbackLoop, parameters: Mapping[str, float]) -> FeedbackLoop | None:
    """The loop around the plants at these parameters. None if its own parameters are others."""
    closed = loop.closed
    if not isinstance(closed, BoxClosedLoop) or closed.box.ranges.keys() != parameters.keys():
        return None
    return loop.of_member(closed.at(parameters))


def spread_of_loops(loop: FeedbackLoop) -> Spread[FeedbackLoop] | None:
    """The loops of a family that a figure draws. The worst has the least disk margin."""
    members = [
        (place, loop.of_member(closed)) for place, closed in loop.closed.members(DiskMargin(loop.loop))
    ]
    return spread_of(members, lambda member: -member.margins.disk)


def worst_margins(loop: FeedbackLoop) -> LoopMargins | None:
    """Each margin at its own worst member. None if the loop is no ensemble.

    Over a box, the disk margin and the peak of S get a whole search. The classical margins, which cost more and
    which the disk margin bounds, get a short one that also starts where those two are worst.
    """
    if not isinstance(closed := loop.closed, BoxClosedLoop):
        members = [loop.of_member(member.loop).margins for member in closed.members()]
        return least_margins(members) if members else None
    if not loop.stable:
        return LoopMargins()
    box = closed.box
    found = (closed.assess(goal).parameters for goal in (DiskMargin(loop.loop), HinfNorm(loop.loop.S)))
    places = [box.place(each) for each in found if each]

    @remembering
    def margins(x: Array) -> LoopMargins:
        return loop.of_member(closed.at(box.at(x))).margins

    for name in ("gain_db", "phase_deg", "delay"):

        def badness(x: Array, name: str = name) -> float:
            size = abs(getattr(margins(x), name))
            return 1 / size if size else math.inf

        places.append(highest_peaks(badness, sample_points(len(box), QUICK, 0), QUICK, places[:2])[0].x)
    return least_margins([margins(x) for x in places])


def least_margins(margins: Sequence[LoopMargins]) -> LoopMargins:
    """The least of each margin over several loops."""
    in_gain = min(margins, key=lambda each: abs(each.gain_db))
    return min(margins, key=lambda each: abs(each.phase_deg))._replace(
        gain_db=in_gain.gain_db,
        phase_crossover=in_gain.phase_crossover,
        delay=min(each.delay for each in margins),
        disk=min(each.disk for each in margins),
        peak_sensitivity=max(each.peak_sensitivity for each in margins),
    )
