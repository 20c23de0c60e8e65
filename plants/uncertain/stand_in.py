"""A few plants from the box, to which each round of a design adds the worst (Apkarian, Dao and Noll 2015)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from plants.controllers.controller import Controller
from plants.goals import Goal
from plants.models.model import Assessment, Model, StandIn
from plants.models.plant import Plant
from plants.uncertain.box import Parameters, describe
from plants.uncertain.landscape import (
    BoxSearchResult,
    Family,
    assessment,
    box_of,
    families_of,
    goal_at,
    search,
)
from plants.uncertain.members import renamed
from plants.uncertain.search.peaks import QUICK, sample_points

FIRST_PLANTS = 3  # the nominal one, and those that differ most from it and from each other
FREQUENCIES = 12  # at which plants are compared


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point of the box. Its plants carry the parameters in their names, for messages."""

    parameters: Parameters
    _plants: dict[Family, Plant | Model] = field(default_factory=dict)

    def put_into(self, goal: Goal) -> Goal:
        for family in families_of(goal):
            if family not in self._plants:
                name = f"{family.name or 'the plant'} at {describe(self.parameters)}"
                self._plants[family] = renamed(family.members(self.parameters), name)
            goal = goal.with_model(family, self._plants[family])
        return goal


@dataclass(frozen=True, eq=False)
class Scenarios(StandIn):
    """Each goal has its own, since a plant that is the worst for one goal seldom matters to the others."""

    first: dict[tuple[Family, ...], tuple[Scenario, ...]] = field(default_factory=dict)
    added: Mapping[Goal, tuple[Scenario, ...]] = field(default_factory=dict)

    def members(self, goal: Goal) -> Sequence[Scenario]:
        if (families := tuple(families_of(goal))) not in self.first:
            self.first[families] = tuple(map(Scenario, _most_different(goal)))
        return self.first[families] + self.added.get(goal, ())

    def goal_on(self, goal: Goal, member: Hashable) -> Goal:
        assert isinstance(member, Scenario)
        return member.put_into(goal)

    def estimate(self, goal: Goal, controller: Controller) -> Assessment:
        known = [scenario.parameters for scenario in self.members(goal)]
        families_of(goal)[0].suspect(controller, known)
        return assessment(search(goal, controller, QUICK, hints=known))

    def improved(self, goal: Goal, controller: Controller, truth: Assessment) -> "Scenarios | None":
        """Adds the least stable plant if it is unstable, and each peak that is worse than all the members."""
        found, known = truth.evidence, [scenario.parameters for scenario in self.members(goal)]
        assert isinstance(found, BoxSearchResult)

        def cost(parameters: Parameters) -> float:
            return (-1 if goal.maximized else 1) * goal_at(goal, parameters).value(controller)

        promised = max(map(cost, known))
        wanted = [] if found.stable else [found.least_stable]
        wanted += [each for each in found.peaks if cost(each) > promised]
        new = [Scenario(each) for k, each in enumerate(wanted) if each not in (*known, *wanted[:k])]
        return replace(self, added={**self.added, goal: (*self.added.get(goal, ()), *new)}) if new else None


def _most_different(goal: Goal) -> list[Parameters]:
    """By their frequency responses. A search on the nominal plant alone would lean on its every detail."""
    box, families = box_of(goal), families_of(goal)
    candidates = [box.nominal, *map(box.at, sample_points(len(box), QUICK, 0))]
    responses = np.hstack([_responses(family, candidates, goal.discrete) for family in families])
    chosen, nearest = [0], np.full(len(candidates), np.inf)
    while len(chosen) < FIRST_PLANTS:
        last = responses[chosen[-1]]
        gaps = np.nan_to_num(np.abs(responses - last) / (np.abs(responses) + np.abs(last)))
        nearest = np.minimum(nearest, gaps.mean(axis=1))
        if not nearest.max() > 0:
            break
        chosen.append(int(np.argmax(nearest)))
    return [candidates[k] for k in chosen]


def _responses(family: Family, candidates: list[Parameters], discrete: bool) -> np.ndarray:
    """A row for each candidate, on a ray beside the imaginary axis so that no resonance is hit."""
    poles = np.linalg.eigvals(family.nominal.A).astype(complex)
    rates = np.abs(np.log(poles[poles != 0]) if discrete else poles)
    rates = rates[rates > 1e-6 * rates.max(initial=0.0)] if rates.any() else np.ones(1)
    points = (0.1 + 1j) * np.geomspace(rates.min() / 3, 3 * rates.max(), FREQUENCIES)
    points = np.exp(points) if discrete else points
    return np.array([response(family.members(each), points).ravel() for each in candidates])


def response(plant: Plant | Model, points: np.ndarray) -> np.ndarray:
    if isinstance(plant, Model):
        return plant.response(points)
    B, C = np.hstack([plant.B1, plant.B]), np.vstack([plant.C1, plant.C])
    D = np.block([[plant.D11, plant.D12], [plant.D21, plant.D]])
    return np.array([C @ np.linalg.solve(point * np.eye(plant.states) - plant.A, B) + D for point in points])
