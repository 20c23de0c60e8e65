"""The objects of MATLAB's Control System Toolbox and Octave's control package, as plain structs."""

import math
from typing import Any

import numpy as np

from plants.io.variables import Unreadable, Variables

_CONVERTIBLE = ("tf", "zpk", "pid", "pidstd", "idss", "idtf", "genss", "uss", "sparss", "mechss")
_OBJECT_REFERENCE = 0xDD000000
_OCTAVE_STATIC_GAIN = -2  # in place of a sample time


def from_object(kind: str, fields: Variables) -> Any:
    """An ss object as A to E, Ts and its delays. `fields` holds its properties, already converted."""
    if kind in ("lti", "ltipack.ssdata"):  # the parts of an ss object
        return fields
    if kind != "ss":
        return other_object(kind)
    data = fields.get("Data_", fields)
    return [_system(entry) for entry in data] if isinstance(data, list) else _system(data)


def objects_claimed(words: Any) -> int:
    """How many objects an array of uint32 refers to: it then holds a mark, a count of lengths, and those."""
    if len(words) < 2 or words[0] != _OBJECT_REFERENCE:
        return 0
    return math.prod(words[2 : 2 + min(int(words[1]), 32)].tolist())


def is_state_space(kind: str) -> bool:
    return kind in ("ss", "lti", "ltipack.ssdata")


def other_object(kind: str) -> Unreadable:
    advice = " Convert it with ss(sys) and save that." if kind in _CONVERTIBLE else ""
    return Unreadable(f"It is a {kind} object, not a matrix or an ss object.{advice}")


def _system(data: Any) -> Variables | Unreadable:
    """A layout that is not known is refused: its delays could be anywhere."""
    unknown = Unreadable("Its ss object has a layout that is not known. Save the matrices from ssdata(sys).")
    if not isinstance(data, dict) or not all(name in data for name in "abcd"):
        return unknown
    system = {name.upper(): data[name] for name in "abcde" if name in data}
    delays, parent = data.get("Delay"), data.get("lti")
    if isinstance(delays, dict) and "Ts" in data:
        return system | {"Ts": data["Ts"]} | {f"{name}Delay": delay for name, delay in delays.items()}
    if isinstance(parent, dict) and "tsam" in parent:  # Octave, whose models have no delays
        static = np.array_equal(parent["tsam"], [[_OCTAVE_STATIC_GAIN]])
        return system | {"Ts": None if static else parent["tsam"]}
    if isinstance(parent, dict) and "Ts" in parent and "InputDelay" in parent:  # MATLAB before 2006
        return system | {name: value for name, value in parent.items() if name == "Ts" or "Delay" in name}
    return unknown
