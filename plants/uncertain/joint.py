"""The families of plants in a goal or a closed loop, taken together: a parameter that two of them share is one."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from plants.closed_loops.approximated import ApproximatedModel, ModelGoal, SomeGoal
from plants.closed_loops.closed_loop import ClosedLoop
from plants.controllers.controller import Controller
from plants.goals.mu import is_perturbed
from plants.uncertain.box import Box, Parameters
from plants.uncertain.members import FAMILY_RANK, Members
from plants.uncertain.search.peaks import Effort, sample_points
from plants.uncertain.text import PlantFormula

SAMPLES = 24  # that figures draw and results keep
SAMPLE_ENTRIES = 100_000  # of their A together, so that large plants have fewer


class Family(ApproximatedModel):
    """What the searches need of an `Uncertain`: its plants, and the parameters that have mattered so far."""

    rank, is_ensemble = FAMILY_RANK, True
    formula: PlantFormula | None = None

    def __init__(self, box: Box, members: Members) -> None:
        self.box, self.members = box, members
        self.operating_point = members.nominal.operating_point
        self.saved_places: list[Parameters] = []  # those of a saved result's plants, if it holds no function
        self._hints: dict[bytes, list[Parameters]] = {}
        self._worst: dict[bytes, list[Parameters]] = {}

    @property
    def has_unmodelled_dynamics(self) -> bool:
        return is_perturbed(self.members.nominal)

    @property
    def from_saved_result(self) -> bool:
        """Whether it holds only the plants that a result saved, and not their function."""
        return bool(self.saved_places) and self.formula is None

    @cached_property
    def samples(self) -> list[Parameters]:
        """Parameters spread over the box, its vertices first, for figures."""
        count = min(SAMPLES, SAMPLE_ENTRIES // self.approximation.states**2)
        effort = Effort(
            samples_per_coordinate=SAMPLES, vertices=SAMPLES * 2 // 3, climbs=0, patience=0, scan_points=0
        )
        points = np.random.default_rng(0).permutation(sample_points(len(self.box), effort, 0))
        return [self.box.at(x) for x in sorted(points, key=lambda x: bool((x % 1).any()))[:count]]

    def hints(self, controller: Controller) -> list[Parameters]:
        """The parameters that this controller's design used. A search starts there too, and so reports no less."""
        return self._hints.setdefault(_key(controller), [])

    def note_worst(self, controller: Controller, parameters: Parameters) -> None:
        """Remembers a worst case that was reported, for the figures and the saved result."""
        self._worst.setdefault(_key(controller), []).append(parameters)

    def worst_places(self, controller: Controller) -> Sequence[Parameters]:
        """The worst cases found so far for this controller, in either sign convention."""
        return self._worst.get(_key(controller), []) + self.saved_places


def families_of(holder: ModelGoal | ClosedLoop) -> list[Family]:
    """Its families, each once."""
    return list(dict.fromkeys(model for model in holder.models if isinstance(model, Family)))


def box_of(holder: ModelGoal | ClosedLoop) -> Box:
    """The box of all its parameters."""
    return Box.joint(family.box for family in families_of(holder))


def goal_at(goal: SomeGoal, parameters: Mapping[str, float]) -> SomeGoal:
    """The goal with each family replaced by its member at these parameters."""
    for family in families_of(goal):
        goal = goal.with_model(family, family.members(parameters))
    return goal


def _key(controller: Controller) -> bytes:
    """The same for both signs, since a `Loop` and its plant take one law with opposite signs."""
    parameters = (
        [np.ravel(value) for value in controller.parameters.values()] if controller.scheduled_on else []
    )
    return np.abs(np.concatenate(parameters or [controller.augmented.ravel()])).tobytes()
