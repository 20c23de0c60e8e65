"""What every reader returns: a dict of variables.

A value is a number, text, an array (dense, sparse or nested lists), a dict for a struct, a list for a cell
or struct array, or one of the classes below.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, real_array
from plants.errors import InputError, MatrixError
from plants.io.limits import Tally, check_nesting, check_shape
from plants.io.reporting import listed, prefixed, quoted
from plants.io.text import to_number
from plants.measures.resolvent import Complex

Variables = dict[str, Any]

DELAYS = ("InputDelay", "OutputDelay", "InternalDelay", "IODelay", "IODelayMatrix")

LOOSE = "."
"""The name of the plant that the variables outside every struct make."""

UNNAMED = "(unnamed)"
"""The name of the matrix in a file that holds only numbers."""


class Matrices(dict[str, Any]):
    """The variables of a format that has no flat arrays, where a vector may lie either way."""


class Workspace(Matrices):
    """The variables of a MATLAB or Octave session, where a familiar name may mean something else.

    A saved session tells nothing of how its variables were used. A script does, and overrides these methods.
    """

    def set_aside(self) -> dict[str, str | None]:
        """The systems that are the plant only if they are picked.

        Each maps to the system of which it is another form, or to None.
        """
        return {}

    def comes_from_matrices(self, name: str) -> bool:
        """Whether a system is known to be computed from a variable called A, as through ss2tf."""
        return False

    def is_closed_loop(self, name: str) -> bool:
        """Whether a system is known to be a feedback(L, 1), and is not called the plant."""
        return False

    def has_role(self, role: str, keys: Mapping[str, str]) -> bool | None:
        """Whether `keys[role]` belongs to the plant that the other `keys` make; None if that is not clear."""
        return True

    def field_has_role(self, struct: str, role: str, keys: Mapping[str, str]) -> bool | None:
        """Whether a field of `struct` belongs to the plant that its other `keys` make; None if that is not clear."""
        return True


class System(dict[str, Any]):
    """An ss, tf or zpk object: A to E, or num and den by [output][input], and Ts.

    Where the object has them, it also holds `DELAYS`, TimeUnit, input_names and output_names.
    """

    @property
    def is_gain_or_variable(self) -> bool:
        """Whether this is a constant, or the s or z that transfer functions are written in, and so no plant."""
        if any(np.any(self[name]) for name in DELAYS if isinstance(self.get(name), np.ndarray)):
            return False
        if "num" not in self:
            return 0 in shape_of(self["A"])
        tops, bottoms = (
            [np.trim_zeros(np.ravel(each), "f").tolist() for row in self[name] for each in row]
            for name in ("num", "den")
        )
        return max(map(len, bottoms)) == 1 and (max(map(len, tops)) <= 1 or tops == [[1, 0]])


@dataclass(frozen=True)
class StoredResponse:
    """A frequency response, such as an frd object. `labels` holds its TimeUnit and names, as a `System` does."""

    omega: Array  # in radians per TimeUnit
    response: Complex  # (outputs, inputs, points)
    dt: SampleTime = None
    coherence: Array | None = None
    labels: Variables = field(default_factory=dict)


@dataclass(frozen=True)
class Unreadable:
    """A variable that could not be read, which is an error only if it turns out to be needed."""

    reason: str
    is_system: bool = False  # If so, it may be the plant.
    matrix: str = ""  # The name with which the reason begins, if any.


@dataclass(frozen=True)
class Located:
    """A value with its line in the file, for messages."""

    value: Any
    line: int | None
    owner: System | None = None  # the system that this matrix was taken from, with its Ts and delays
    basis: int | None = None  # names the state coordinates, if the reader chose them and not the file

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else ""


def attempt(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except MatrixError as error:
        return Unreadable(error.message, matrix=error.matrix)
    except InputError as error:
        return Unreadable(error.message)


def bare(value: Any) -> Any:
    return value.value if isinstance(value, Located) else value


def collect(pairs: list[tuple[str, Any]]) -> Variables:
    """The pairs as a dict. A name with two values is unreadable: either could be the one meant."""
    variables: Variables = {}
    for name, value in pairs:
        earlier, later = bare(variables.get(name)), bare(value)
        is_same_text = isinstance(earlier, str) and isinstance(later, str) and earlier == later
        twice = name in variables and not (is_same_text or same_numbers(earlier, later))
        variables[name] = Unreadable("It is given twice. Keep one of them.") if twice else value
    return variables


def same_numbers(first: Any, second: Any) -> bool:
    return all(isinstance(value, float | np.ndarray) for value in (first, second)) and np.array_equal(
        first, second
    )


def matrix(name: str, value: Any) -> Array:
    """A variable as a finite, real array of at most two dimensions, within the limits."""
    check_matrix(name, value)
    with _at(value):
        value = bare(value)
        return real_array(name, _from_lists(name, value) if isinstance(value, list | str) else value)


def check_matrix(name: str, value: Any) -> None:
    """Make the cheap checks of a variable. They are made on every matrix before the first is unpacked."""
    with _at(value):
        if isinstance(value := bare(value), Unreadable):
            raise InputError("" if value.matrix == name else f"{name} cannot be read. ", value.reason)
        if isinstance(value, Mapping):
            raise MatrixError(name, f" holds {listed(map(str, value)) or 'nothing'}, but must be one matrix.")
        check_shape(name, shape_of(value))


def _at(value: Any) -> AbstractContextManager[None]:
    return prefixed(value.place if isinstance(value, Located) else "")


def shape_of(value: Any) -> tuple[int, ...]:
    value = bare(value)
    if isinstance(value, list):
        return (len(value), len(value[0])) if value and isinstance(value[0], list) else (len(value),)
    return tuple(getattr(value, "shape", ()))


def is_numeric(value: Any) -> bool:
    value = bare(value)
    while isinstance(value, list) and value:
        value = value[0]
        if isinstance(value, np.ndarray):  # a cell
            return False
    return isinstance(value, int | float) or (hasattr(value, "dtype") and value.dtype.kind in "biufc")


def structs(variables: Any) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Every dict within `variables`, outermost first, under names such as `models.hover` and `sys(2)`."""
    tally = Tally()

    def within(value: Any, name: str, depth: int) -> Iterator[tuple[str, Mapping[str, Any]]]:
        value = bare(value)
        if isinstance(value, Mapping):
            check_nesting(depth)
            tally.add(variables=len(value))
            yield name, value
            for key, inner in value.items():
                yield from within(inner, f"{name}.{key}" if name else str(key), depth + 1)
        elif isinstance(value, list):
            check_nesting(depth)
            # A list that starts with a number is a row, and too long to search.
            for index, entry in enumerate([] if value and isinstance(value[0], int | float) else value, 1):
                if isinstance(entry, Mapping | list):
                    yield from within(entry, f"{name}({index})", depth + 1)

    return within(variables, "", 0)


def _from_lists(name: str, value: list[Any] | str) -> Any:
    """Nested lists as an array, with numbers in quotes taken as numbers."""
    if isinstance(value, str):
        return _entry(name, value, "")
    if not all(isinstance(row, list) for row in value):
        return _row(name, value, "at position")
    for index, row in enumerate(value, 1):
        if len(row) != len(value[0]):
            raise MatrixError(
                name, f" has rows of different lengths: {len(value[0])} in row 1, {len(row)} in row {index}."
            )
    return [_row(name, row, f"in row {index}, column") for index, row in enumerate(value, 1)]


def _row(name: str, row: list[Any], where: str) -> list[Any]:
    if set(map(type, row)) <= {float, int}:
        return row
    return [_entry(name, entry, f" {where} {index}") for index, entry in enumerate(row, 1)]


def _entry(name: str, entry: Any, where: str) -> Any:
    if isinstance(entry, np.ndarray):
        raise MatrixError(name, " is a cell array, but must be a matrix.")
    if isinstance(entry, list):
        raise MatrixError(name, f" has a list{where}, where a number belongs. A matrix is a list of rows.")
    number = to_number(entry) if isinstance(entry, str) else entry
    if not isinstance(number, int | float | np.number):
        found = "no value" if entry is None else quoted(entry)
        raise MatrixError(name, f" has {found}{where}, where a number belongs.")
    return number
