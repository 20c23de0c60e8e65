"""A controller made of independent blocks, each with a structure of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.controllers.internal_model import InternalModel
from plants.controllers.pid import PID
from plants.controllers.structure import Structure
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.models.plant import Plant


class TunedBlock(NamedTuple):
    name: str
    structure: Structure | PID | None
    order: int
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    internal_model: InternalModel | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """That of its gain."""
        return len(self.outputs), len(self.inputs)

    @property
    def kind(self) -> str:
        if isinstance(self.structure, PID):
            return self.structure.terms.upper()
        return f"controller of order {self.order}" if self.order else "gain"


class BlockIndices(NamedTuple):
    """A block's rows of u, its columns of the measurement, and its states."""

    outputs: np.ndarray
    inputs: np.ndarray
    states: np.ndarray


@dataclass(frozen=True, eq=False)
class Blocks:
    """The structure of a block-diagonal controller. The blocks' signals and states follow each other in order."""

    members: tuple[TunedBlock, ...]

    def __iter__(self) -> Iterator[TunedBlock]:
        return iter(self.members)

    @property
    def orders(self) -> list[int]:
        return [block.order for block in self]

    @property
    def outline(self) -> str:
        """The same for blocks that can share a design."""
        return ", ".join(f"{block.name} ({block.shape[0]} x {block.shape[1]} {block.kind})" for block in self)

    def order(self, shape: tuple[int, int] | None = None) -> int:
        return sum(self.orders)

    def of_orders(self, orders: Sequence[int]) -> "Blocks":
        return Blocks(tuple(block._replace(order=order) for block, order in zip(self, orders, strict=True)))

    def places(self) -> list[BlockIndices]:
        counts = [*zip(*(block.shape for block in self), strict=True), self.orders]
        ranges = [np.split(np.arange(sum(each)), np.cumsum(each)[:-1]) for each in counts]
        return [BlockIndices(*indices) for indices in zip(*ranges, strict=True)]

    def split(self, controller: Controller) -> list[Controller]:
        """Each block's own controller. Its order may differ from the block's, and its states be in any order."""
        A, B, C, D = controller.A, controller.B, controller.C, controller.D
        places = self.places()
        drives, reads = (
            np.repeat(np.eye(len(places)), counts, axis=0)
            for counts in zip(*(block.shape for block in self), strict=True)
        )
        links = np.block([[drives.T @ abs(D) @ reads, drives.T @ abs(C)], [abs(B) @ reads, abs(A)]])
        groups = connected_components(links > 0, directed=False)[1]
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
            own_A, own_D = A[np.ix_(states, states)], D[np.ix_(rows, columns)]
            parts.append(
                Controller(own_A, B[np.ix_(states, columns)], C[np.ix_(rows, states)], own_D, controller.dt)
            )
        return parts

    def parts_of(
        self, value: "ControllerLike | Mapping[str, ControllerLike]", plant: Plant
    ) -> list[Controller]:
        """From the whole controller, or from a dict by the blocks' names in which those left out are zero."""
        if not isinstance(value, Mapping):
            return self.split(as_controller(value, plant))
        names = [block.name for block in self]
        for name in value:
            if name not in names:
                raise InputError(f"There is no tunable block {name!r}. The diagram has {', '.join(names)}.")
        return [as_controller(value.get(block.name), _socket(block, plant.dt)) for block in self]


def joined(parts: Sequence[Controller], dt: SampleTime) -> Controller:
    A, B, C, D = (block_diag(*(getattr(part, name) for part in parts)) for name in "ABCD")
    return Controller(A, B, C, D, dt)


def _socket(block: TunedBlock, dt: SampleTime) -> Plant:
    """A plant that only a controller of the block's size fits."""
    outputs, inputs = block.shape
    return Plant(0.0, np.zeros((1, outputs)), np.zeros((inputs, 1)), dt=dt, name=f"the block {block.name}")


class BlockVariables(Variables):
    """The variables of each block in turn."""

    def __init__(self, blocks: Blocks, members: Sequence[Variables]) -> None:
        self.blocks, self.members, self.order = blocks, members, blocks.order()
        self.lower, self.upper, self.sizes, self.centre = (
            np.concatenate([getattr(member, name) for member in members])
            for name in ("lower", "upper", "sizes", "centre")
        )
        ends = np.cumsum([0, *(len(member.sizes) for member in members)])
        self.slices = [slice(start, end) for start, end in pairwise(ends)]
        outputs, inputs = np.sum([block.shape for block in blocks], axis=0)
        self._shape = (outputs + self.order, inputs + self.order)
        self._entries = [
            np.ix_(np.append(rows, outputs + states), np.append(columns, inputs + states))
            for rows, columns, states in blocks.places()
        ]

    def gain(self, x: Array) -> Array:
        K = np.zeros(self._shape)
        for member, own, entries in zip(self.members, self.slices, self._entries, strict=True):
            K[entries] = member.gain(x[own])
        return K

    def pull_back(self, x: Array, gradient: Array) -> Array:
        triples = zip(self.members, self.slices, self._entries, strict=True)
        return np.concatenate(
            [member.pull_back(x[own], gradient[entries]) for member, own, entries in triples]
        )

    def locate(self, controller: Controller) -> Array:
        K, located = controller.augmented, []
        for member, entries in zip(self.members, self._entries, strict=True):
            located.append(member.locate(Controller.from_augmented(K[entries], member.order, controller.dt)))
        return np.concatenate(located)
