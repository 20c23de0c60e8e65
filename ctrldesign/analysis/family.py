"""A loop's margins across a box of parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ctrldesign.analysis.closed import Closed
from nsopt_core.arrays import Array
from plants.frequency.margins import LoopMargins
from plants.goals import DiskMargin, Goal, HinfNorm
from plants.loops.loop import Loop
from plants.uncertain.landscape import box_of, families_of, goal_at
from plants.uncertain.search.peaks import QUICK, highest_peaks, remembering, sample_points
from plants.uncertain.spread import Spread, goals_across, spread_of


def member_case(case: Closed, goal: Goal) -> Closed:
    """`goal` is the disk margin of one of the case's plants."""
    assert isinstance(goal.subject, Loop)
    return replace(case, loop=goal.subject, stable=case.stable or goal.value(case.controller) > 0)


def case_at(case: Closed, parameters: Mapping[str, float]) -> Closed | None:
    """None if its parameters are others."""
    goal = DiskMargin(case.loop)
    return (
        member_case(case, goal_at(goal, parameters))
        if box_of(goal).ranges.keys() == parameters.keys()
        else None
    )


def spread_of_cases(case: Closed) -> Spread[Closed] | None:
    """The worst has the least disk margin. None without uncertain parameters."""
    if not families_of(goal := DiskMargin(case.loop)):
        return None
    goals = goals_across(goal, case.controller)
    return spread_of(goals, lambda each: member_case(case, each), lambda each: -each.margins.disk)


def worst_margins(case: Closed) -> LoopMargins | None:
    """Each at its own worst parameters. None without any.

    The disk margin and the peak of S get a whole search. The classical margins, which cost more and which the disk
    margin bounds, get a short one that also starts where those two are worst.
    """
    if not families_of(goal := DiskMargin(case.loop)):
        return None
    if not case.stable:
        return LoopMargins()
    box = box_of(goal)
    found = (each.assess(case.controller).parameters for each in (goal, HinfNorm(case.loop.S)))
    places = [box.place(each) for each in found if each]

    @remembering
    def margins(x: Array) -> LoopMargins:
        return member_case(case, goal_at(goal, box.at(x))).margins

    for name in ("gain_db", "phase_deg", "delay"):

        def badness(x: Array, name: str = name) -> float:
            size = abs(getattr(margins(x), name))
            return 1 / size if size else math.inf

        places.append(highest_peaks(badness, sample_points(len(box), QUICK, 0), QUICK, places[:2])[0].x)
    return least_margins([margins(x) for x in places])


def least_margins(margins: Sequence[LoopMargins]) -> LoopMargins:
    in_gain = min(margins, key=lambda each: abs(each.gain_db))
    return min(margins, key=lambda each: abs(each.phase_deg))._replace(
        gain_db=in_gain.gain_db,
        phase_crossover=in_gain.phase_crossover,
        delay=min(each.delay for each in margins),
        disk=min(each.disk for each in margins),
        peak_sensitivity=max(each.peak_sensitivity for each in margins),
    )
