"""A sparse plant as result.json holds it: small, and enough for the report and the figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import real_array, whole_number
from plants.closed_loops.approximated import ApproximatedModel, StandIn
from plants.closed_loops.closed_loop import Assessment, Criterion, Whole, models_of, replaced
from plants.closed_loops.dense import DenseClosedLoop
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.findings import Finding, Severity
from plants.loops.wiring import Wiring
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant, dense
from plants.sparse.matrices import without_performance

REDUCED = Finding(
    "reduced-model",
    "This is the value of the reduced model that the result holds, not of the sparse plant.",
    severity=Severity.NOTE,
)

SavedPoles = Sequence[
    tuple[Array, Complex]
]  # a controller's [[D, C], [B, A]], and the full loop's outermost poles


@dataclass(frozen=True, eq=False, repr=False)
class SavedSparsePlant(ApproximatedModel):
    """A reduced model of the sparse plant, and the full model's poles under the controllers that were saved."""

    kind = "sparse"
    is_large = True

    reduced: Plant
    full_states: int
    loops: SavedPoles
    combined: bool  # whether its w and z are combinations of the full plant's
    diagram_loops: SavedPoles = ()  # those of the whole diagram, if it is a block of one

    @property
    def name(self) -> str | None:  # type: ignore[override]
        return self.reduced.name

    @property
    def approximation(self) -> Plant:
        return self.reduced

    @property
    def states(self) -> int:
        return self.full_states

    @property
    def for_step_plots(self) -> Model:
        return without_performance(self.reduced) if self.combined else self

    def stand_in(self) -> StandIn:
        raise InputError(
            f"A result holds only a reduced model of {self.name or 'its sparse plant'}. For a new design, load the "
            "plant's own file."
        )

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> "ReducedClosedLoop":
        models = {model: dense(model) for model in models_of(whole)}
        saved = self.diagram_loops if isinstance(whole, Wiring) and whole.blocks else self.loops
        return ReducedClosedLoop(replaced(whole, models), controller, discrete, saved)

    def to_dict(self, controller: Controller | None = None) -> dict[str, Any]:
        return {
            "states": self.full_states,
            "members": [self.reduced],
            "loops": _loops_to_list(self.loops),
            "combined": self.combined,
        } | ({"diagram_loops": _loops_to_list(self.diagram_loops)} if self.diagram_loops else {})

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        (reduced,) = entry["members"]
        if not isinstance(reduced, Plant):
            raise ValueError("a sparse plant's reduced model is no plant")
        loops, in_diagram = _loops_from_list(entry["loops"]), _loops_from_list(entry.get("diagram_loops", []))
        return cls(
            reduced, whole_number("states", entry["states"], 1), loops, bool(entry["combined"]), in_diagram
        )

    def transfer(self, points: Complex) -> Complex:
        return self.reduced.transfer(np.asarray(points, dtype=complex))

    response = transfer

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"SavedSparsePlant({name}{self.states:,} states, reduced to {self.reduced.states})"


class ReducedClosedLoop(DenseClosedLoop):
    """The loop around the reduced model of a saved sparse plant, which says so."""

    def __init__(self, whole: Whole, controller: Controller, discrete: bool, saved: SavedPoles) -> None:
        super().__init__(whole, controller, discrete)
        self._saved = saved

    def _assess(self, goal: Criterion) -> Assessment:
        return super()._assess(goal)._replace(findings=(REDUCED,))

    def poles(self) -> Complex:
        """The full model's poles if they were saved for this controller, and otherwise the reduced model's."""
        for gain, poles in self._saved:
            if np.array_equal(gain, self.law_on_y.augmented):
                return poles
        return super().poles()


def _loops_to_list(loops: SavedPoles) -> list[dict[str, Any]]:
    return [
        {"controller": gain.tolist(), "poles": np.column_stack([poles.real, poles.imag]).tolist()}
        for gain, poles in loops
    ]


def _loops_from_list(entries: list[dict[str, Any]]) -> SavedPoles:
    return [
        (
            real_array("controller", loop["controller"]),
            real_array("poles", loop["poles"]).reshape(-1, 2).view(complex).ravel(),
        )
        for loop in entries
    ]
