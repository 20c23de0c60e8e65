"""The tables of a spec: which of several forms a table has, and whether its keys are known."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Generic, TypeAlias, TypeVar

from plants.errors import InputError
from plants.io.reporting import quoted

# The values are as the user typed them. The classes that receive them check them, as they do in Python.
Table: TypeAlias = Mapping[str, Any]
Read = TypeVar("Read")

# These go to `design` as they are.
SEARCH_KEYS = (
    *("order", "stable_controller", "max_gain", "gain_penalty", "precision"),
    *("starts", "restarts", "max_iter", "max_time", "seed", "workers", "scheduler"),
)
# These say how a plant is read. At the top of a spec they are the defaults for every plant.
READING_KEYS = (
    "dt",
    "sample",
    "pick",
    "state_feedback",
    "nmeas",
    "ncon",
    "vary",
    "sparse",
    "units",
    "unstable_poles",
    "integrators",
)
# These tables are for the commands, and not for `design`.
LAW_KEYS = ("dt", "limits", "rate", "inputs", "outputs", "method")
COMMAND_TABLES = {
    "export": ("file", *LAW_KEYS),
    "simulate": ("time", "r", "load", "noise", "at", "signals", "files", *LAW_KEYS),
    "tradeoff": ("limits", "against"),
}
TOP_KEYS = (
    *("plants", "objective", "constraint", "keep_stable", "eps", "margin", "structure", "initial", "solver"),
    *("weights", "diagrams", "max_order", *COMMAND_TABLES, *READING_KEYS, *SEARCH_KEYS),
)
SWITCHES = ("stable_controller", "state_feedback", "diagonal", "sparse")


@dataclass(frozen=True)
class Form(Generic[Read]):
    """One way to write a plant, a structure, a weight or a block: a table that has the key `marker`."""

    marker: str
    other_keys: tuple[str, ...]
    read: Callable[..., Read]

    @property
    def keys(self) -> tuple[str, ...]:
        return self.marker, *self.other_keys


def form_of(table: Table, forms: Sequence[Form[Read]]) -> Form[Read]:
    """The first form whose marker is in the table, and otherwise the last."""
    return next((form for form in forms if form.marker in table), forms[-1])


def read_form(table: Table, forms: Sequence[Form[Read]], *context: object) -> Read:
    """Check the table's keys against its form, and call that form's `read` with the table and `context`."""
    form = form_of(table, forms)
    misspelt = () if form.marker in table else [each.marker for each in forms[:-1]]
    check_keys(table, (*form.keys, *misspelt))
    return form.read(table, *context)


def check_keys(table: Table, known: Collection[str]) -> None:
    for key, value in table.items():
        if key in TOP_KEYS and key not in (*known, "plants", "eps", "margin"):
            raise InputError(f"{key} belongs at the top of the spec, before the first [table].")
        if key not in known:
            raise InputError(f"The key {quoted(key)} is unknown here.{suggestion(key, known)}")
        if key in SWITCHES and not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {quoted(value)}.")


def suggestion(given: object, known: Collection[str]) -> str:
    close = get_close_matches(str(given).lower(), known, n=1, cutoff=0.8)
    return f" Did you mean {close[0]}?" if close else f" Choose from {', '.join(known)}."


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def as_table(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, not {quoted(value)}.")
    return value
