"""A controller made of independent blocks, each with a structure of its own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.controllers.formula.starts import screened_starts
from plants.controllers.formula.variables import FormulaVariables
from plants.controllers.internal_model import InternalModel
from plants.controllers.loop_response import LoopResponse, Start
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.settings import OperatingPoint, Settings, settings_from_dict
from plants.controllers.stacked import Place, Stacked
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.graphs import components
from plants.models.plant import Plant


class TunedBlock(NamedTuple):
    name: str
    structure: Parameterization
    order: int
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    internal_model: InternalModel | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The block's numbers of outputs and inputs."""
        return len(self.outputs), len(self.inputs)


class BlockIndices(NamedTuple):
    """A block's rows of u, its columns of the measurement, and its states."""

    outputs: np.ndarray
    inputs: np.ndarray
    states: np.ndarray


@dataclass(frozen=True, eq=False)
class Blocks(Parameterization):
    """The structure of a block-diagonal controller. The blocks' signals and states follow each other in order."""

    members: tuple[TunedBlock, ...]

    def __iter__(self) -> Iterator[TunedBlock]:
        return iter(self.members)

    @property
    def orders(self) -> list[int]:
        return [block.order for block in self]

    @property
    def summary(self) -> str:
        """The blocks' names, sizes and kinds. Diagrams can share a design if their summaries are equal."""
        return ", ".join(
            f"{block.name} ({block.shape[0]} x {block.shape[1]} {block.structure.title(block.order)})"
            for block in self
        )

    def order(self, shape: tuple[int, int] | None = None) -> int:
        return sum(self.orders)

    def title(self, order: int) -> str:
        *others, last = (block.name for block in self)
        return f"tuning of {', '.join(others)} and {last}" if others else f"tuning of {last}"

    def variables(self, sizing: Sizing) -> Variables:
        members = []
        for block, own in zip(self, self._sizings(sizing), strict=True):
            try:
                members.append(block.structure.variables(own))
            except InputError as error:
                raise error.within(block.name) from None
        return BlockVariables(self, members)

    def starts(self, loop: LoopResponse, sizing: Sizing) -> list[Start]:
        """A lone block's own starts, or those of several formulas together. Any other blocks are left to the search."""
        if len(self.members) > 1:
            variables = [
                block.structure.variables(own) for block, own in zip(self, self._sizings(sizing), strict=True)
            ]
            formulas = [each for each in variables if isinstance(each, FormulaVariables)]
            if len(formulas) < len(variables):
                return []
            return screened_starts(formulas, loop, lambda parts: self.join(parts, sizing.dt))
        found = self.members[0].structure.starts(loop, next(self._sizings(sizing)))
        return [start._replace(controller=self.join([start.controller], sizing.dt)) for start in found]

    def check_schedule(
        self, points: Sequence[OperatingPoint], ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        for block in self:
            try:
                block.structure.check_schedule(points, ranges)
            except InputError as error:
                raise error.within(block.name) from None

    @property
    def knots(self) -> Mapping[str, Sequence[float]]:
        each = [block.structure.knots for block in self]
        return {
            name: sorted({at for own in each for at in own.get(name, ())}) for knots in each for name in knots
        }

    def sized_entries(self, shape: tuple[int, int], order: int) -> NDArray[np.bool_]:
        counted = super().sized_entries(shape, order)
        for block, place in zip(self, self.gain_places(), strict=True):
            counted[place] = block.structure.sized_entries(block.shape, block.order)
        return counted

    def controller_from(self, initial: ControllerLike | Mapping[str, Any], plant: Plant) -> Controller:
        parts = self.parts_of(initial, plant)
        for block, part in zip(self, parts, strict=True):
            if part.order > block.order:
                raise InputError(
                    f"The initial {block.name} has order {part.order}, above its block's {block.order}."
                )
        return self.join(parts, plant.dt)

    def extended(self, controller: Controller, sizing: Sizing, reached: float, driven: bool) -> Controller:
        triples = zip(self, self.split(controller), self._sizings(sizing), strict=True)
        parts = [block.structure.extended(part, own, math.inf, driven) for block, part, own in triples]
        return self.join(parts, sizing.dt)

    def _sizings(self, sizing: Sizing) -> Iterator[Sizing]:
        scales = sizing.scales
        for block, place in zip(self, self.places(), strict=True):
            own = scales._replace(inputs=scales.inputs[place.outputs], outputs=scales.outputs[place.inputs])
            yield Sizing(own, sizing.dt, block.order, sizing.nominal, block.internal_model)

    def of_orders(self, orders: Sequence[int]) -> "Blocks":
        return Blocks(tuple(block._replace(order=order) for block, order in zip(self, orders, strict=True)))

    def places(self) -> list[BlockIndices]:
        counts = [*zip(*(block.shape for block in self), strict=True), self.orders]
        ranges = [np.split(np.arange(sum(each)), np.cumsum(each)[:-1]) for each in counts]
        return [BlockIndices(*indices) for indices in zip(*ranges, strict=True)]

    def gain_places(self) -> list[Place]:
        """Each block's entries in the whole controller's [[D, C], [B, A]]."""
        outputs, inputs = np.sum([block.shape for block in self], axis=0)
        return [
            np.ix_(np.append(rows, outputs + states), np.append(columns, inputs + states))
            for rows, columns, states in self.places()
        ]

    def join(self, parts: Sequence[Controller], dt: SampleTime) -> Controller:
        """The whole controller from each block's own. It keeps their settings, and `split` gives them back."""
        settings = BlockSettings({block.name: part for block, part in zip(self, parts, strict=True)})
        return replace(joined(parts, dt), settings=settings if settings.parameters else None)

    def split(self, controller: Controller) -> list[Controller]:
        """Each block's own controller. Its order may differ from the block's, and its states be in any order."""
        A, B, C, D = controller.A, controller.B, controller.C, controller.D
        places = self.places()
        if len(places) == 1 and len(places[0][2]) >= len(A):
            settings = controller.settings and controller.settings.of_block(self.members[0].name)
            return [replace(controller, settings=settings)]
        drives, reads = (
            np.repeat(np.eye(len(places)), counts, axis=0)
            for counts in zip(*(block.shape for block in self), strict=True)
        )
        links = np.block([[drives.T @ abs(D) @ reads, drives.T @ abs(C)], [abs(B) @ reads, abs(A)]])
        groups = components(links)[1]
        of_blocks, of_states = groups[: len(places)], groups[len(places) :]
        if len(set(of_blocks)) < len(places):
            raise InputError(
                f"This controller couples the blocks {', '.join(block.name for block in self)}, which are separate. "
                "Give a dict with a controller for each block's name."
            )
        parts = []
        for k, (rows, columns, own) in enumerate(places):
            # A state that is linked to no signal stays with the block in whose place it is.
            unlinked = ~np.isin(of_states, of_blocks) & np.isin(np.arange(len(A)), own)
            states = np.flatnonzero((of_states == of_blocks[k]) | unlinked)
            matrices = (
                A[np.ix_(states, states)],
                B[np.ix_(states, columns)],
                C[np.ix_(rows, states)],
                D[np.ix_(rows, columns)],
            )
            settings = controller.settings and controller.settings.of_block(self.members[k].name)
            parts.append(Controller(*matrices, controller.dt, settings=settings))
        return parts

    def parts_of(self, value: ControllerLike | Mapping[str, Any], plant: Plant) -> list[Controller]:
        """Each block's controller, from the whole one or from a dict by name. A block that is left out is zero."""
        if not isinstance(value, Mapping):
            return self.split(as_controller(value, plant))
        names = [block.name for block in self]
        for name in value:
            if name not in names:
                raise InputError(f"There is no tunable block {name!r}. The diagram has {', '.join(names)}.")
        return [
            block.structure.controller_from(value.get(block.name), _plant_of_its_size(block, plant.dt))
            for block in self
        ]


def joined(parts: Sequence[Controller], dt: SampleTime) -> Controller:
    """The controllers along a diagonal."""
    A, B, C, D = (block_diag(*(getattr(part, name) for part in parts)) for name in "ABCD")
    return Controller(A, B, C, D, dt)


def _plant_of_its_size(block: TunedBlock, dt: SampleTime) -> Plant:
    outputs, inputs = block.shape
    return Plant(0.0, np.zeros((1, outputs)), np.zeros((inputs, 1)), dt=dt, name=f"the block {block.name}")


class BlockVariables(Stacked):
    """The variables of each block in turn."""

    def __init__(self, blocks: Blocks, members: Sequence[Variables]) -> None:
        super().__init__(members, dict(enumerate(blocks.gain_places())), blocks.order())
        self._blocks = blocks

    def locate(self, controller: Controller) -> Array:
        pairs = zip(self.members, self._blocks.split(controller), strict=True)
        return np.concatenate([member.locate(part) for member, part in pairs])

    def describe(self, x: Array) -> Settings | None:
        parts = [member.controller(x[own], None) for member, own, _ in self._placed()]
        return self._blocks.join(parts, None).settings


class BlockSettings(Settings):
    """The settings of a diagram's blocks. A parameter's name begins with that of its block, as "outer.kp"."""

    kind = "blocks"

    def __init__(self, parts: Mapping[str, Controller]) -> None:
        named = {
            f"{block}.{name}": value
            for block, part in parts.items()
            for name, value in part.parameters.items()
        }
        super().__init__(named, "Tunable blocks")
        self._parts = parts
        self.scheduled_on = tuple(
            dict.fromkeys(name for part in parts.values() for name in part.scheduled_on)
        )

    def gain_at(self, point: OperatingPoint) -> Array | None:
        moved = [part.at(point) for part in self._parts.values()]
        unchanged = all(new is old for new, old in zip(moved, self._parts.values(), strict=True))
        return None if unchanged else joined(moved, None).augmented

    def of_block(self, name: str) -> Settings | None:
        return self._parts[name].settings if name in self._parts else None

    def to_dict(self) -> dict[str, Any]:
        blocks = {
            name: {
                "gain": part.augmented,
                "order": part.order,
                "settings": part.settings and part.settings.to_dict(),
            }
            for name, part in self._parts.items()
        }
        return super().to_dict() | {"blocks": blocks}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        def part(saved: Mapping[str, Any]) -> Controller:
            settings = settings_from_dict(saved["settings"]) if saved["settings"] else None
            return Controller.from_augmented(
                np.array(saved["gain"], float), int(saved["order"]), None, settings
            )

        return cls({str(name): part(saved) for name, saved in dict(entry["blocks"]).items()})
