"""What a row of the contract holds, and the three settings in which each model is tried."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import control

import ctrldesign as cd

from .reference import TrueLoop, pi


@dataclass(frozen=True, eq=False)
class ModelRow:
    """A kind of model, with the one input "u" and the one output "y"."""

    name: str
    models: Callable[[], list]  # what the user would write: one model, or several that share a controller
    truth: Callable[
        [], list
    ]  # python-control systems: the nominal plant, then others that include every worst case
    dt: float = 0
    tolerance: float = 1e-4  # relative
    refuses: Mapping[str, str] = field(
        default_factory=dict
    )  # a goal, structure or output: a pattern for the error
    wrong: Mapping[str, str] = field(default_factory=dict)  # a pattern for the ids of tests: why they fail
    saved_whole: bool = True  # whether result.json holds enough of it to check exported code
    nominal_only: tuple[str, ...] = ()  # the keys of `analyze` that are not worst cases
    share: int = 1  # a default run takes one in so many of this model's cells


@dataclass(frozen=True, eq=False)
class GoalRow:
    name: str
    goal: Callable  # makes the goal from a `Placed`
    truth: Callable  # its value for a `TrueLoop`
    worst: Callable = max  # min for a goal that is maximised
    controller: Callable = pi  # makes, from dt, a controller for u = K e at which the goal is finite
    structures: tuple[str, ...] | None = None  # those with which the goal can be finite; by default all
    refused_by: Mapping[str, str] = field(default_factory=dict)  # a kind of model: a pattern for the error


@dataclass(frozen=True, eq=False)
class StructureRow:
    name: str
    options: Callable  # makes the `structure` and `order` of a design from the sign of the setting's gains
    obeyed: Callable  # whether a python-control system, for u = K e, has this structure
    refused_by: Mapping[str, str] = field(default_factory=dict)  # a kind of model: a pattern for the error


def rows_in(folder):
    files = sorted((Path(__file__).parent / folder).glob("[a-z]*.py"))
    return [
        row for file in files for row in importlib.import_module(f".{folder}.{file.stem}", __package__).ROWS
    ]


@dataclass(frozen=True)
class Placed:
    """A model in a setting, as goals take it."""

    whole: object  # for goals on the poles
    loop: object  # for margins
    load: object  # the channel from a disturbance at u to y
    dt: float


class Bare:
    """The plant itself, under u = +K y."""

    name, sign = "bare", -1

    def place(self, row, options):
        return [Placed(model, model, model, row.dt) for model in row.models()], options

    def true_loops(self, row, controller):
        return [TrueLoop(G, self.sign * controller) for G in row.truth()]


class InLoop(Bare):
    name, sign = "loop", 1

    def place(self, row, options):
        return [Placed(loop, loop, loop.GS, row.dt) for loop in map(cd.Loop, row.models())], options


class InDiagram(Bare):
    name, sign = "diagram", 1

    def place(self, row, options):
        blocks = [
            cd.Tunable("K", inputs="e", outputs="u", **options),
            control.summing_junction(["r", "-y"], "e"),
        ]
        diagrams = [cd.Diagram([model, *blocks]) for model in row.models()]
        return [Placed(each, each.loop("u"), each.channel("u", "y"), row.dt) for each in diagrams], {}


SETTINGS = [Bare(), InLoop(), InDiagram()]
