"""The structs and ss objects that MATLAB text builds. An `Unreadable` property spoils only itself."""

from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.variables import DELAYS, Unreadable, Variables


class System(dict[str, Any]):
    """An ss object: unlike a struct's, its fields match in any letter case."""


def field_name(owner: Variables, name: str) -> str:
    if not isinstance(owner, System):
        return name
    lower = name.lower()
    for delay in DELAYS:  # MATLAB lets a property be cut short, as in 'inputd'.
        if delay.lower().startswith(lower) and "d" in lower:
            return delay
    return "Ts" if lower == "ts" else lower.upper()


def with_fields(owner: Variables, pairs: list[Any]) -> Variables:
    """A copy of `owner` with the fields that the list 'name', value, ... sets."""
    if len(pairs) % 2 or not all(isinstance(name, str) for name in pairs[::2]):
        raise InputError("The properties are not pairs of a name and a value")
    changed = type(owner)(owner)
    changed.update(zip((field_name(owner, name) for name in pairs[::2]), pairs[1::2], strict=True))
    return changed


def state_space(roles: str, arguments: list[Any]) -> Any:
    """ss(A, B, C, D, Ts, 'name', value, ...), or dss with E after D."""
    matrices, rest = arguments[: len(roles)], arguments[len(roles) :]
    for block in matrices:
        if isinstance(block, Unreadable):
            return block
    if len(matrices) < len(roles) or not all(isinstance(block, np.ndarray) for block in matrices):
        raise InputError(f"A system is only built from the matrices {', '.join(roles)}")
    system = System(zip(roles, matrices, strict=True), Ts=np.zeros((1, 1)))
    if system["D"].size == 1 and not system["D"].any():
        system["D"] = np.broadcast_to(0.0, (len(system["C"]), system["B"].shape[1]))
    if len(rest) % 2:
        period = rest.pop(0)
        system["Ts"] = -np.ones((1, 1)) if isinstance(period, np.ndarray) and not period.size else period
    return with_fields(system, rest)
