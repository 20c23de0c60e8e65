"""What a design for a measured plant searches on: the data for each peak, and a rational fit for all else."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

from plants.closed_loops.approximated import ModelGoal, StandIn
from plants.closed_loops.closed_loop import Assessment
from plants.controllers.controller import Controller
from plants.measured.record import MeasuredModel
from plants.models.plant import Plant


@dataclass(frozen=True, eq=False)
class DataStandIn(StandIn):
    """A dense fit that carries the data. Its states give the scales, and a first stable controller."""

    plant: Plant

    @classmethod
    def of(cls, model: MeasuredModel) -> Self:
        plant = copy(model.approximation)
        vars(plant).update(data=model.data, name=model.name, operating_point=model.operating_point)
        return cls(plant)

    def members(self, goal: ModelGoal) -> Sequence[Plant]:
        return (self.plant,)

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> None:
        return None
