"""Recomputes every value from the controller exactly as it is returned."""

import math
from typing import NamedTuple

import numpy as np

from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.formulation import Formulation
from plants.controllers.controller import Controller
from plants.findings import Severity
from plants.goals import Bound, Goal
from plants.measures import measure_once

ACTIVE = 1e-3  # relative distance from a bound, or from the largest objective


class FinalCheck(NamedTuple):
    objective: float
    objectives: tuple[Outcome, ...]
    constraints: tuple[Outcome, ...]
    feasible: bool
    stable: bool

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return self.objectives + self.constraints


def relative_misses(constraints: tuple[Outcome, ...]) -> list[float]:
    """How far each constraint that fails is from its limit, as a share of that limit."""
    return [
        abs(each.after - each.limit) / (abs(each.limit) or 1.0)
        for each in constraints
        if not each.holds and each.limit is not None
    ]


def final_check(controller: Controller, formulation: Formulation) -> FinalCheck:
    request, frequency = formulation.request, formulation.scales.frequency
    with np.errstate(all="ignore"):
        assessed = {goal: goal.assess(controller) for goal in request.goals if goal.models}
        dense = dict.fromkeys(goal.plant for goal in request.goals if not goal.models)
        stable = {
            plant: request.is_stabilized(plant, controller.at(plant.operating_point).augmented)
            for plant in dense
        }
    for goal, found in assessed.items():
        stable[goal.plant] = stable.get(goal.plant, True) and found.stable

    def near(goal: Goal, first: float, second: float) -> bool:
        """Whether two values are near. Poles are compared on the scale of the plants' own poles."""
        if goal.needs_stability:
            return math.isclose(first, second, rel_tol=ACTIVE)
        scale = min(frequency, 1.0) if request.discrete else frequency
        return abs(first - second) <= ACTIVE * max(scale, abs(second - request.boundary))

    def outcome(goal: Goal, value: float, bound: Bound | None, active: bool) -> Outcome:
        findings = assessed[goal].findings if goal.models else ()  # the review gives those that are no notes
        return Outcome(
            goal=goal,
            title=(goal if bound is None else bound).description,
            before=goal.value(),
            after=value,
            limit=bound.limit if bound is not None else None,
            holds=bound is None or bound.holds(value),
            active=active,
            stable=stable[goal.plant],
            note="\n".join(str(each) for each in findings if each.severity is Severity.NOTE),
            parameters=assessed[goal].parameters if goal.models else None,
        )

    values = [goal.value(controller) for goal in request.objectives]
    costs = [
        goal.weight * goal.from_cost(value) for goal, value in zip(request.objectives, values, strict=True)
    ]
    objectives = [
        outcome(goal, value, None, near(goal, cost / goal.weight, max(costs) / goal.weight))
        for goal, value, cost in zip(request.objectives, values, costs, strict=True)
    ]
    constraints = []
    for bound in request.constraints:
        value = bound.goal.value(controller)
        constraints.append(outcome(bound.goal, value, bound, near(bound.goal, value, bound.limit)))
    for title, term in formulation.controller_terms().items():
        gains = (controller.at(point).augmented for point in formulation.operating_points)
        value = max(measure_once(term.measure, term.matrix.close(K)) for K in gains)
        constraints.append(
            Outcome(
                goal=None,
                title=title,
                before=math.nan,
                after=value,
                limit=term.limit,
                holds=value <= term.limit,
                active=abs(value - term.limit) * term.weight <= ACTIVE,
                stable=all(stable.values()),
            )
        )
    objective = max(costs)
    if all(goal.maximized for goal in request.objectives):
        objective = min(value / goal.weight for goal, value in zip(request.objectives, values, strict=True))
    stabilized = all(stable[goal.plant] for goal in request.objectives if goal.asks_only_stability)
    feasible = stabilized and all(outcome.holds for outcome in constraints)
    return FinalCheck(objective, tuple(objectives), tuple(constraints), feasible, all(stable.values()))
