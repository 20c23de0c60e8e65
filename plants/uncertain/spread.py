"""The few plants that stand for a family where it is drawn."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import zip_longest
from typing import Generic, NamedTuple, TypeVar

from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.goals import Goal
from plants.uncertain.box import Parameters
from plants.uncertain.family import Uncertain
from plants.uncertain.landscape import box_of, families_of, goal_at

Member = TypeVar("Member")


class Spread(NamedTuple, Generic[Member]):
    members: list[Member]  # the nominal one is the first
    worst: Member
    parameters: Parameters  # the worst one's


def goals_across(goal: Goal, controller: Controller) -> list[tuple[Parameters, Goal]]:
    """At the nominal parameters, at each worst case that was found under this controller, and at the samples.

    It is empty for a goal without parameters.
    """
    families = [family for family in families_of(goal) if isinstance(family, Uncertain)]
    if not families:
        return []
    if not families[0].worst_places(controller):
        goal.assess(controller)
    places: list[Parameters] = [{}, *families[0].worst_places(controller)]
    for row in zip_longest(*(family.samples for family in families), fillvalue={}):
        places.append({name: value for sample in row for name, value in sample.items()})
    nominal, found = box_of(goal).nominal, {}
    for place in places:
        place = {name: place.get(name, value) for name, value in nominal.items()}
        with suppress(
            InputError
        ):  # of families that share a parameter, a saved one lacks the other's samples
            found[tuple(place.values())] = place, goal_at(goal, place)
    return list(found.values())


def spread_of(
    goals: Iterable[tuple[Parameters, Goal]],
    made: Callable[[Goal], Member],
    badness: Callable[[Member], float],
) -> Spread[Member] | None:
    """What is `made` of each goal, and the worst of them."""
    members = [(place, made(goal)) for place, goal in goals]
    if not members:
        return None
    place, worst = max(members, key=lambda pair: badness(pair[1]))
    return Spread([member for _, member in members], worst, place)


def spread_by_value(goal: Goal, controller: Controller) -> Spread[Goal] | None:
    sign = -1 if goal.maximized else 1
    return spread_of(
        goals_across(goal, controller), lambda each: each, lambda each: sign * each.value(controller)
    )


def as_one_family(goal: Goal, controller: Controller) -> Uncertain:
    """What the controller sees of a diagram, at the parameters that are drawn."""
    goals = goals_across(goal, controller)
    plants = {tuple(place.values()): each.plant for place, each in goals}
    return Uncertain.of_plants(plants, box_of(goal).ranges, goal.plant.name, [place for place, _ in goals])
