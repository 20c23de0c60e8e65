"""A file's time delays, and the plant that has them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, size
from plants.errors import InputError
from plants.io.assembly.picking import Names, PlantRequest
from plants.io.variables import bare, matrix
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant


class Stated(NamedTuple):
    """One variable that holds delays."""

    key: str
    value: Array

    def in_seconds(self, dt: SampleTime, unit: float) -> "Stated":
        """These delays, given in units of `unit` seconds. MATLAB's delays in discrete time count samples, and stay."""
        return self if dt and self.key.lower() != "delay" else self._replace(value=unit * self.value)


def stated_delays(names: Names, spellings: Iterable[str]) -> list[Stated]:
    """The variables with these names that hold a delay other than zero."""
    keys = [key for key in filter(None, map(names.find, spellings)) if names.variables[key] is not None]
    return [each for key in keys if (each := Stated(key, matrix(key, names.variables[key]))).value.any()]


def with_dead_time(
    plant: Plant | Array,
    stated: list[Stated],
    shape: tuple[int, ...],
    dt: SampleTime,
    state_feedback: bool = False,
) -> Model:
    """The plant with the delays that the file states.

    `plant` is a gain if it has no states. `shape` counts the outputs and inputs in the file, before any split.
    """
    from plants.delays.entries import dead_time, rational_parts

    system, sizes, labels = rational_parts(plant)
    entries, after, before = np.zeros(shape), np.zeros(shape[0]), np.zeros(shape[1])
    for key, value in stated:
        kind = key.lower()
        if kind == "internaldelay":
            raise InputError(
                f"It has a time delay inside its state equation ({key}), which is not read. Save it as a tf with "
                "IODelay, or give each matrix as a list of delays and matrices in JSON."
            )
        if (value < 0).any():
            raise InputError(f"{key} has the value {value.min():g}, but a time delay cannot be negative.")
        target = {"inputdelay": before, "outputdelay": after}.get(kind, entries)
        flat = value.size == target.size == max(target.shape) == max(value.shape, default=1)
        if value.size > 1 and value.shape != target.shape and not flat:
            raise InputError(
                f"{key} is {size(value)}, but must be one time delay, or {size(target)} of them."
            )
        # MATLAB counts the delays of a discrete system in samples.
        unit = float(dt) if dt and kind != "delay" else 1.0
        target += unit * (value.item() if value.size == 1 else value.reshape(target.shape))
    if not np.ptp(entries, axis=0).any():
        before, entries = before + entries[0], np.zeros(shape)
    if state_feedback and (after.any() or entries.any()):
        raise InputError(
            "Its outputs have time delays, which do not tell when the states are measured. Leave out ",
            Argument("state_feedback", True),
            ", or give the delays to the inputs.",
        )
    outputs, inputs = (count - sizes.x for count in system.shape)
    if state_feedback:
        entries, after = np.zeros((outputs, shape[1])), np.zeros(outputs)
    # The file's channels are the last: before them come a z and a w that it gives apart.
    entries = np.pad(entries, ((outputs, 0), (inputs, 0)))[-outputs:, -inputs:]
    after, before = np.pad(after, (outputs, 0))[-outputs:], np.pad(before, (inputs, 0))[-inputs:]
    if entries.any() and (outputs > shape[0] or inputs > shape[1]):
        raise InputError(
            "A time delay for each entry from u to y does not tell when z answers. Give InputDelay and OutputDelay."
        )
    return dead_time(system, sizes, entries, after, before, labels | {"dt": dt})


def has_terms(value: Any) -> bool:
    """Whether a matrix is given as a list of {"delay": ..., "matrix": ...}."""
    return isinstance(value := bare(value), list) and any(isinstance(term, Mapping) for term in value)


def from_terms(values: Mapping[str, Any], dt: SampleTime, request: PlantRequest, names: Names) -> Model:
    """The plant whose matrices are lists of delayed terms. `values` are the file's variables by their roles."""
    from plants.delays.plant import DelayPlant

    if values.get("E") is not None or request.nmeas is not None or request.ncon is not None:
        raise InputError(
            "Matrices that are lists of delayed terms take no E, nmeas or ncon. Give B1 and C1 apart."
        )
    given: dict[str, Any] = dict.fromkeys("ABC")
    given |= {role: _terms(role, values[role]) for role in MATRICES if values.get(role) is not None}
    for what in ("input_names", "output_names"):
        given[what] = bare(names.variables[key]) if (key := names.find(what)) else None
        if given[what] is not None and not isinstance(given[what], list):
            raise InputError(f"{key} must be a list of names.")
    if request.state_feedback:
        states = max(len(np.atleast_2d(term)) for term in given["A"].values())
        given |= {"C": np.eye(states), "D": None, "D21": None, "output_names": None}
    return DelayPlant(**given, dt=dt)


def _terms(role: str, value: Any) -> dict[float, Array]:
    if not has_terms(value):
        return {0.0: matrix(role, value)}
    terms: dict[float, Array] = {}
    for term in bare(value):
        if not isinstance(term, Mapping) or set(term) != {"delay", "matrix"}:
            raise InputError(f'Each term of {role} needs the keys "delay" and "matrix", and no other.')
        delay = matrix(f"A delay of {role}", term["delay"])
        if delay.size != 1 or delay.item() in terms:
            raise InputError(f"Each term of {role} needs one delay, and each a different one.")
        terms[delay.item()] = matrix(f"The term of {role} with the delay {delay.item():g}", term["matrix"])
    return terms
