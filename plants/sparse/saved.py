"""A sparse plant as result.json holds it: small, and enough for the report and the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import real_array, whole_number
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.frequency.transfer import Response
from plants.goals import Goal
from plants.measures.resolvent import Complex
from plants.measures.stability import stability_indices
from plants.models.model import Assessment, Model, StandIn
from plants.models.plant import Plant
from plants.sparse.matrices import whole_response, without_performance

REDUCED = "This is the value of the reduced model that the result holds, not of the sparse plant."


@dataclass(frozen=True, eq=False, repr=False)
class SavedSparsePlant(Model):
    kind = "sparse"
    is_large = True

    reduced: Plant
    full_states: int
    loops: Sequence[
        tuple[Array, Complex]
    ]  # a controller's [[D, C], [B, A]], and the full loop's outermost poles
    combined: bool  # whether its w and z are combinations of the full plant's

    @property
    def name(self) -> str | None:  # type: ignore[override]
        return self.reduced.name

    @property
    def nominal(self) -> Plant:
        return self.reduced

    @property
    def states(self) -> int:
        return self.full_states

    @property
    def stepped(self) -> Plant | Model:
        return without_performance(self.reduced) if self.combined else self

    def stand_in(self) -> StandIn:
        raise InputError(
            f"A result holds only a reduced model of {self.name or 'its sparse plant'}. For a new design, load the "
            "plant's own file."
        )

    def assess(self, goal: Goal, controller: Controller) -> Assessment:
        return goal.with_model(self, self.reduced).assess(controller)._replace(note=REDUCED)

    def to_dict(self, controller: Controller | None = None) -> dict[str, Any]:
        loops = [
            {"controller": gain.tolist(), "poles": np.column_stack([poles.real, poles.imag]).tolist()}
            for gain, poles in self.loops
        ]
        return {
            "states": self.full_states,
            "members": [self.reduced],
            "loops": loops,
            "combined": self.combined,
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        (reduced,) = entry["members"]
        if not isinstance(reduced, Plant):
            raise ValueError("a sparse plant's reduced model is no plant")
        loops = [
            (
                real_array("controller", loop["controller"]),
                real_array("poles", loop["poles"]).reshape(-1, 2).view(complex).ravel(),
            )
            for loop in entry["loops"]
        ]
        return cls(reduced, whole_number("states", entry["states"], 1), loops, bool(entry["combined"]))

    def poles(self, controller: Controller) -> Complex:
        """The reduced model's, for a controller that was not saved."""
        for gain, poles in self.loops:
            if np.array_equal(gain, controller.augmented):
                return poles
        return dense_poles(self.reduced, controller)

    def response(self, points: Complex) -> Complex:
        return self._response(np.asarray(points, dtype=complex))

    @cached_property
    def _response(self) -> Response:
        return whole_response(self.reduced)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_response"}

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"SavedSparsePlant({name}{self.states:,} states, reduced to {self.reduced.states})"


def dense_poles(plant: Plant, controller: Controller) -> Complex:
    values = np.linalg.eigvals(OwnStateMatrix(plant, controller.order).close(controller.augmented))
    return values[np.argsort(-stability_indices(values, bool(plant.dt)), kind="stable")].astype(complex)
