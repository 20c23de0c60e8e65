"""A tuned controller in its structure's own terms: what is printed, saved and typed into a device."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime

# The values of the quantities that a controller is scheduled on. An empty one stands for the nominal point.
OperatingPoint: TypeAlias = Mapping[str, float]
NOMINAL: OperatingPoint = {}

Parameters: TypeAlias = Mapping[str, float | Array]


class Form(NamedTuple):
    """One way to write a controller down, for the report."""

    equation: str  # such as "K = kp + ki / s"; it may be empty
    values: Parameters
    notes: Mapping[str, str] = MappingProxyType({})  # printed after a value, such as its frequency in Hz
    on_one_line: bool = False


class Settings:
    """A controller's named parameters. This class serves as it is for a structure that is not scheduled.

    A subclass with a `kind` of its own is found again when a saved result is opened.
    """

    kind: ClassVar[str] = "parameters"
    derivative: Array | None = None  # the gain of a derivative with no filter; see `derivative.py`
    _kinds: ClassVar[dict[str, type["Settings"]]] = {}
    scheduled_on: tuple[str, ...] = ()  # the quantities of an operating point that `gain_at` reads

    def __init__(self, parameters: Parameters, title: str = "Controller") -> None:
        self.parameters, self.title = parameters, title

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Settings._kinds[cls.kind] = cls

    def gain_at(self, point: OperatingPoint) -> Array | None:
        """The controller's [[D, C], [B, A]] at an operating point, or None if it is the same at all of them."""
        return None

    def of_block(self, name: str) -> "Settings | None":
        """The settings of one tunable block, if these are a diagram's."""
        return None

    def forms(self, dt: SampleTime) -> list[Form]:
        """What the report prints under the title."""
        return [Form("", self.parameters)]

    def to_dict(self) -> dict[str, Any]:
        """The entry in result.json, made of numbers, arrays, strings, lists and dicts."""
        return {"kind": self.kind, "title": self.title, "parameters": dict(self.parameters)}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        """The settings that `to_dict` saved."""
        return cls(saved_parameters(entry), str(entry["title"]))


def saved_parameters(entry: Mapping[str, Any]) -> dict[str, float | Array]:
    """The parameters in an entry of result.json, as numbers and arrays."""
    return {
        str(name): np.array(value, dtype=float) if np.ndim(value) else float(value)
        for name, value in dict(entry["parameters"]).items()
    }


def settings_from_dict(entry: Mapping[str, Any]) -> Settings:
    """Saved settings. If no imported module defines their kind, they keep their title and their parameters."""
    return Settings._kinds.get(entry["kind"], Settings).from_dict(entry)
