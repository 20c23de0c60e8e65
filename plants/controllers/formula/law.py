"""A formula with a value for each of its parameters: what a design prints, saves and exports."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, sample_time
from plants.controllers.controller import Controller
from plants.controllers.formula.definition import Definition
from plants.controllers.formula.tustin import Tustin
from plants.controllers.settings import Form, OperatingPoint, Settings
from plants.errors import InputError
from plants.expressions.realization import SymbolicRealization


class Law(Settings):
    """A tuned formula.

    Attributes
    ----------
    definition : Definition
    parameters : dict of float
        The tuned and the fixed ones, in the order in which they were given.
    dt : float, True or None
        The plant's time base. A formula in s is sampled for it by Tustin's rule.
    nominal : dict of float
        The operating point of the design's `controller`.
    """

    kind = "formula"

    def __init__(
        self, definition: Definition, tuned: Mapping[str, float], dt: SampleTime, nominal: OperatingPoint
    ) -> None:
        values = {**tuned, **definition.fixed}
        self.values = {name: float(values[name]) for name in definition.given}
        names = ", ".join(definition.scheduled_on)
        super().__init__(self.values, f"Formula scheduled on {names}" if names else "Formula")
        self.definition, self.dt, self.nominal = definition, dt, definition.point(nominal)
        self.scheduled_on = definition.scheduled_on

    @cached_property
    def realization(self) -> SymbolicRealization:
        """The matrices as formulas of the scheduling parameters alone, in the formula's own s or z."""
        return self.definition.realization.substituted(self.values)

    @property
    def controller(self) -> Controller:
        """The controller at the nominal operating point."""
        return Controller.from_augmented(self._gain({}), self.definition.realization.states, self.dt, self)

    def gain_at(self, point: OperatingPoint) -> Array | None:
        return self._gain(self.definition.point(point)) if self.scheduled_on else None

    def _gain(self, point: OperatingPoint) -> Array:
        definition, point = self.definition, {**self.nominal, **point}
        K = definition.gain({**self.values, **point})
        K = Tustin(K, definition.realization.states, definition.tustin_period(self.dt)).gain
        if not np.isfinite(K).all():
            where = ", ".join(f"{name} = {value:g}" for name, value in (point or self.values).items())
            raise InputError(f"The formula has no finite value at {where}.")
        return K

    def forms(self, dt: SampleTime) -> list[Form]:
        definition = self.definition
        notes: dict[str, list[str]] = {name: [] for name in self.values}
        for name, value in self.values.items():
            notes[name] += [f"{value / (2 * math.pi):.4g} Hz"] * (name in definition.frequencies)
            notes[name] += ["fixed"] * (name in definition.fixed)
        equation = f"{'u' if definition.signals else 'K'} = {' '.join(definition.expression.text.split())}"
        equation += ", sampled by Tustin's rule" * bool(definition.tustin_period(self.dt))
        return [Form(equation, self.values, {name: ", ".join(each) for name, each in notes.items() if each})]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "formula": self.definition.to_dict(),
            "dt": self.dt,
            "nominal": self.nominal,
        }

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        definition = Definition.from_dict(entry["formula"])
        return cls(definition, dict(entry["parameters"]), sample_time(entry["dt"]), dict(entry["nominal"]))


def laws_in(controller: Controller, blocks: Iterable[str] = ()) -> dict[str, Law]:
    """The formulas in a controller, by the names of these blocks. One that is the whole controller has no name."""
    whole = controller.settings
    found = {"": whole} | {name: whole and whole.of_block(name) for name in blocks}
    return {name: settings for name, settings in found.items() if isinstance(settings, Law)}
