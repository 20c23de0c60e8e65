"""A system's properties, which match in any letter case and may be cut short, as in 'inputd'."""

from dataclasses import replace
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.reporting import quoted
from plants.io.script.arithmetic import real, scalar
from plants.io.script.systems.model import (
    MOVED,
    SUMMED,
    ExtractedMatrix,
    ScriptModel,
    StateSpace,
    sample_time,
)
from plants.io.script.values import Cells, known
from plants.io.variables import bare

_DELAYS = ("InputDelay", "OutputDelay", "IODelay")
_LABELS = (
    *(side + what for side in ("Input", "Output", "State") for what in ("Name", "Unit", "Group")),
    *("u", "y", "Name", "Notes", "UserData", "DisplayFormat", "Scaled"),
    *("inname", "outname", "stname", "ingroup", "outgroup"),  # Octave's
)
_SIGNAL_NAMES = dict.fromkeys(("InputName", "u", "inname"), "input_names")
_SIGNAL_NAMES |= dict.fromkeys(("OutputName", "y", "outname"), "output_names")
_NAMES = {name.lower(): name for name in (*"ABCDE", "Ts", "Variable", "TimeUnit", *_DELAYS, *_LABELS)}
_NAMES |= {"tsam": "Ts", "iodelaymatrix": "IODelay"}


def property_name(name: str) -> str:
    matches = {full for lower, full in _NAMES.items() if lower.startswith(name.lower())}
    return _NAMES.get(name.lower()) or (matches.pop() if len(matches) == 1 else name)


def is_label(name: str) -> bool:
    """Whether the property leaves the system's behaviour as it is."""
    return property_name(name) in _LABELS


def get(model: ScriptModel, name: str) -> Any:
    name = property_name(name)
    if name in tuple("ABCD") and isinstance(model.core, StateSpace):
        return ExtractedMatrix(name, model)
    if name == "Ts" and model.dt is not None:
        return scalar(-1 if model.dt is True else model.dt)
    raise InputError(f"The property {quoted(name)} of a system is not evaluated")


def with_properties(model: ScriptModel, pairs: list[Any]) -> ScriptModel:
    """The system with what the list 'name', value, ... sets. Labels may be `Unreadable`."""
    for name, value in named_pairs(pairs):
        if not is_label(name):
            model = _with_property(model, property_name(name), known(value))
    return model


def with_signal_names(model: ScriptModel, pairs: list[Any]) -> ScriptModel:
    """The system with the names that the list 'InputName', value, ... gives to its inputs and outputs."""
    names = dict(model.names)
    for name, value in named_pairs(pairs):
        if key := _SIGNAL_NAMES.get(property_name(name)):
            value, count = bare(value), model.shape[key == "input_names"]
            texts = (
                [bare(cell) for row in value.rows for cell in row] if isinstance(value, Cells) else [value]
            )
            if isinstance(value, str) and value and count > 1:  # MATLAB numbers the signals of one name.
                texts = [f"{value}({index + 1})" for index in range(count)]
            names.pop(key, None)
            if len(texts) == count and all(isinstance(text, str) for text in texts):
                names[key] = texts
    return replace(model, names=names)


def named_pairs(pairs: list[Any]) -> list[tuple[str, Any]]:
    if len(pairs) % 2 or not all(isinstance(known(name), str) for name in pairs[::2]):
        raise InputError("The properties are not pairs of a name and a value")
    return list(zip(pairs[::2], pairs[1::2], strict=True))


def _with_property(model: ScriptModel, name: str, value: Any) -> ScriptModel:
    core, text = model.core, value if isinstance(value, str) else None
    if name == "Ts":
        return replace(model, dt=sample_time(value))
    if name in _DELAYS and not {MOVED, SUMMED} & set(model.delays):
        delay = real(value)
        if not ((delay >= 0) & np.isfinite(delay)).all():
            raise InputError("A delay is negative or not finite")
        shapes = {"InputDelay": (1, -1), "OutputDelay": (-1, 1), "IODelay": delay.shape}
        return model.with_delay(name, delay.reshape(shapes[name]))
    if name in tuple("ABCDE") and isinstance(core, StateSpace) and core.own_basis:
        block: Any = real(value)
        if name == "D" and block.size == 1 and not block.any():
            block = np.zeros(core.shape)
        change: dict[str, Any] = {name: None if name == "E" and not block.size else block}
        return replace(model, core=replace(core, **change))
    if (name, text) == ("TimeUnit", "seconds"):
        return model
    if name == "Variable" and text in (("z", "q", "z^-1", "q^-1") if model.dt else ("s", "p")):
        return model  # It only changes the display, once the system is made.
    raise InputError(f"Setting the property {quoted(name)} of this system is not evaluated")
