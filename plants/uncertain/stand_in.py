"""A few plants from the box, to which each round of a design adds the worst (Apkarian, Dao and Noll 2015)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from plants.closed_loops.approximated import ModelGoal, SomeGoal, StandIn
from plants.closed_loops.closed_loop import Assessment
from plants.controllers.controller import Controller
from plants.lti.grids import frequency_span
from plants.models.model import Model
from plants.uncertain.box import Parameters, describe
from plants.uncertain.closed_loop import BoxEvidence, box_loop
from plants.uncertain.joint import Family, box_of, families_of
from plants.uncertain.search.peaks import QUICK, sample_points

FIRST_PLANTS = 3  # the nominal one, and those that differ most from it and from each other
FREQUENCIES = 12  # at which plants are compared


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point of the box. Its plants carry the parameters in their names, for messages."""

    parameters: Parameters
    _plants: dict[Family, Model] = field(default_factory=dict)

    def put_into(self, goal: SomeGoal) -> SomeGoal:
        for family in families_of(goal):
            if family not in self._plants:
                name = f"{family.name or 'the plant'} at {describe(self.parameters)}"
                self._plants[family] = family.members(self.parameters).renamed(name)
            goal = goal.with_model(family, self._plants[family])
        return goal


@dataclass(frozen=True, eq=False)
class Scenarios(StandIn):
    """The points of the box that the search sees. Each goal has its own: one's worst seldom matters to another."""

    first: dict[tuple[Family, ...], tuple[Scenario, ...]] = field(default_factory=dict)
    added: Mapping[ModelGoal, tuple[Scenario, ...]] = field(default_factory=dict)

    def members(self, goal: ModelGoal) -> Sequence[Scenario]:
        if (families := tuple(families_of(goal))) not in self.first:
            self.first[families] = tuple(map(Scenario, _most_different(goal)))
        return self.first[families] + self.added.get(goal, ())

    def goal_on(self, goal: SomeGoal, member: Hashable) -> SomeGoal:
        assert isinstance(member, Scenario)
        return member.put_into(goal)

    def estimate(self, goal: ModelGoal, controller: Controller) -> Assessment:
        known = [scenario.parameters for scenario in self.members(goal)]
        hints = families_of(goal)[0].hints(controller)
        hints += [each for each in known if each not in hints]
        return box_loop(goal.under(controller)).search(goal, QUICK, hints=known)

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> "Scenarios | None":
        """Adds the least stable plant if it is unstable, and each peak that is worse than all the members."""
        found, known = truth.evidence, [scenario.parameters for scenario in self.members(goal)]
        assert isinstance(found, BoxEvidence)
        loop = box_loop(goal.under(controller))

        def cost(parameters: Parameters) -> float:
            return goal.badness(loop.at(parameters).value(goal))

        promised = max(map(cost, known))
        wanted = [] if truth.stable else [found.least_stable]
        wanted += [each for each in found.peaks if cost(each) > promised]
        new = [Scenario(each) for k, each in enumerate(wanted) if each not in (*known, *wanted[:k])]
        return replace(self, added={**self.added, goal: (*self.added.get(goal, ()), *new)}) if new else None


def _most_different(goal: ModelGoal) -> list[Parameters]:
    """The plants whose frequency responses differ most. A search on one alone would fit its every detail."""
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
    """Each candidate's response as a row, on a ray beside the imaginary axis so that no resonance is hit."""
    poles = np.linalg.eigvals(family.approximation.A).astype(complex)
    rates = np.log(poles[poles != 0]) if discrete else poles
    points = (0.1 + 1j) * np.geomspace(*frequency_span(rates, margin=3, integrator_rtol=1e-6), FREQUENCIES)
    at = np.asarray(np.exp(points) if discrete else points, dtype=complex)
    return np.array([family.members(each).transfer(at).ravel() for each in candidates])
