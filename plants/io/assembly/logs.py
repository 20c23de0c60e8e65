"""A step test from the columns of a log."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.io.reporting import listed, quoted
from plants.io.tables.columns import LEFT_OUT, Column
from plants.io.tables.headers import Quantity, Unit
from plants.io.tables.stamps import STAMP
from plants.io.variables import attempt
from plants.messages import Argument

ColumnChoice: TypeAlias = str | int | None  # a header, or a number from 1

_USUAL_NAMES = {"input": ("u", "input", "mv", "op", "co"), "output": ("y", "output", "pv")}
_EPOCH = (9e8, 4e9)  # the seconds since 1970, from 1998 to 2096
_SPREADSHEET_DAYS = (35_000, 70_000)  # the days since 1900, likewise


def is_log(columns: Sequence[Column]) -> bool:
    """Whether a header or the stamps in a column say that it holds times."""
    return len(columns) > 2 and any(
        each.is_stamp or each.header.quantity is Quantity.TIME for each in columns
    )


def step_test(
    columns: Sequence[Column],
    input: ColumnChoice,
    output: ColumnChoice,
    time: ColumnChoice,
    units: Sequence[Unit | None],
    input_before: float | None,
    name: str,
) -> StepTest:
    """The step test in these columns. A row without a time or an output is left out; a missing input is held."""
    u, y = _signal(columns, "input", input), _signal(columns, "output", output)
    if u is None or y is None:
        raise InputError(
            f"It is a log with the columns {inventory(columns)}. Say which is the plant's input and which its output, "
            "by name or number, with ",
            *(Argument("input"), " and ", Argument("output"), "."),
        )
    if u is y:
        raise InputError(Argument("input"), " and ", Argument("output"), f" are both {u.title}.")
    clock = _clock(columns, [u, y]) if time is None else _chosen(columns, "time", time)
    times, inputs, outputs = _seconds(clock, units), u.values.real, y.values.real
    order = np.flatnonzero(np.isfinite(times))
    if len(order) and (np.diff(times[order]) <= 0).all():  # A historian may list the newest row first.
        order = order[::-1]
    if (falls := np.flatnonzero(np.diff(times[order]) < 0)).size and clock.lines:
        raise InputError(
            f"The time in {clock.title} runs backwards at line {clock.lines[order[falls[0] + 1]]}."
        )
    last_given = np.maximum.accumulate(np.where(np.isnan(inputs[order]), 0, np.arange(len(order))))
    held = np.full(len(inputs), np.nan)
    held[order] = inputs[order[last_given]]
    is_whole = np.isfinite(held) & np.isfinite(outputs)
    y.warn_of(~is_whole & ~(np.isnan(inputs) & np.isnan(outputs) & np.isnan(times)), LEFT_OUT)
    u.warn_of(is_whole & np.isnan(inputs), f"There {u.title} keeps its last value.")
    kept = order[is_whole[order]]
    test = StepTest(
        *(times[kept], held[kept], outputs[kept]),
        input_before=input_before,
        input_name=_bare(u.name) or "u",
        output_name=_bare(y.name) or "y",
    )
    test.name = name
    return test


def inventory(columns: Sequence[Column]) -> str:
    """The columns by their headers, or by their numbers and ranges."""

    def described(column: Column) -> str:
        values = attempt(lambda: column.values.real[np.isfinite(column.values)]) if not column.name else None
        if not isinstance(values, np.ndarray) or not len(values):
            return column.name or str(column.position)
        return f"{column.position} ({'times' if column.is_stamp else f'{values.min():.4g} to {values.max():.4g}'})"

    return listed(map(described, columns), 20)


def _signal(columns: Sequence[Column], role: str, choice: ColumnChoice) -> Column | None:
    if choice is not None:
        return _chosen(columns, role, choice)
    usual = [column for column in columns if _bare(column.name).lower() in _USUAL_NAMES[role]]
    # A controller's "output" is the plant's input, so these names count only where the log has no others.
    return (
        usual[0]
        if len(usual) == 1 and len(columns) == 3 and role not in _bare(usual[0].name).lower()
        else None
    )


def _chosen(columns: Sequence[Column], role: str, choice: str | int) -> Column:
    wanted = str(choice).strip()
    for spelling in (str, _bare, lambda name: _bare(name).lower(), lambda name: name.rpartition(".")[2]):
        found = [column for column in columns if wanted and spelling(wanted) == spelling(column.name)]
        if len(found) > 1:
            numbers = " and ".join(str(column.position) for column in found)
            raise InputError(
                f"Columns {numbers} are called {quoted(wanted)}. Give ", Argument(role), " as a number."
            )
        if found and not isinstance(choice, int):
            return found[0]
    if (number := re.fullmatch(r"(?i:column ?)?(\d{1,9})", wanted)) and 0 < int(number[1]) <= len(columns):
        return columns[int(number[1]) - 1]
    raise InputError(
        *(Argument(role), f" is {quoted(choice)}, but the columns are {inventory(columns)}. "),
        "Give a name, or a number from 1.",
    )


def _bare(name: str) -> str:
    """A header without its unit."""
    return " ".join(re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", name).split()) or name


def _clock(columns: Sequence[Column], signals: list[Column]) -> Column:
    """The column of times: one that rises, and that its header, its stamps or its size show to be one."""
    rising = [
        column for column in columns if column not in signals and not _is_rate(column) and _rises(column)
    ]
    named = [column for column in rising if column.header.quantity is Quantity.TIME and not column.is_stamp]
    with_unit = [column for column in named if column.header.unit]
    dated = [column for column in rising if column.is_stamp or _epoch_unit(column.values.real)]
    finest = sorted(dated, key=lambda column: (-len(np.unique(column.values)), not np.any(column.values % 1)))
    headed = [
        column
        for column in columns
        if column not in signals and column.header.is_named and column.header.quantity is Quantity.TIME
    ]
    unnamed = rising if len(rising) == 1 and not rising[0].name else []
    for candidates in (
        [c for c in with_unit if c.header.is_named],
        finest,
        with_unit,
        named,
        headed,
        unnamed,
    ):
        if candidates:
            return candidates[0]
    raise InputError(
        f"It does not say which column is the time. The columns are {inventory(columns)}. Name it with ",
        *(Argument("time"), "."),
    )


def _is_rate(column: Column) -> bool:
    """Whether its unit is one per time, as in "Speed (m/s)", and not a time, as in "t/s"."""
    return "/" in column.name and bool(column.header.unit) and not (column.header.is_named or column.is_stamp)


def _rises(column: Column) -> bool:
    values = attempt(lambda: column.values.real[np.isfinite(column.values)])
    if not isinstance(values, np.ndarray) or len(values) < 2:
        return False
    steps = np.diff(values)
    return bool(
        ((steps >= 0).all() or (column.is_stamp and (steps <= 0).all()))
        and np.mean(steps != 0) > 0.5 - 0.45 * column.is_stamp
    )


def _epoch_unit(times: Array) -> float | None:
    """The unit in seconds, if these are the seconds, ms, microseconds or ns since 1970."""
    first = np.nanmin(times)
    return next(
        (
            unit
            for unit in (1, 1e-3, 1e-6, 1e-9)
            if _EPOCH[0] < first * unit < _EPOCH[1] and np.nanmax(times) < 1.01 * first
        ),
        None,
    )


def _seconds(clock: Column, units: Sequence[Unit | None]) -> Array:
    times, stated = clock.values.real, clock.header.unit if clock.header.quantity is Quantity.TIME else None
    given = next((unit for unit in units if unit and unit.quantity is Quantity.TIME), None)
    if clock.is_stamp:
        stamp = STAMP.fullmatch(clock.cells[0].strip())
        if not stamp or stamp["date"] or stamp["seconds"] or stamp["fraction"]:
            return times
        if given is None:
            raise InputError(
                f"The times in {clock.title} may be minutes and seconds, or hours and minutes. State the smaller, as ",
                *(Argument("units", "s"), " or ", Argument("units", "min"), "."),
            )
        return times / 60 * given.size
    if given and stated not in (None, given):
        raise InputError(Argument("units"), f" contradicts the header {quoted(clock.name)}. Leave it out.")
    if not np.isfinite(times).any():
        raise InputError(f"{clock.title} has no times.")
    if unit := given or stated:
        return (times - np.nanmin(times) * bool(_epoch_unit(times))) * unit.size
    if epoch := _epoch_unit(times):
        return (times - np.nanmin(times)) * epoch
    if _bare(clock.name) != " ".join(clock.name.split()):
        raise InputError(
            f"The unit of the times in {clock.title} is not known. State it, as ",
            *(Argument("units", "s"), " or ", Argument("units", "min"), "."),
        )
    if _SPREADSHEET_DAYS[0] < np.nanmin(times) < _SPREADSHEET_DAYS[1] and np.nanmedian(np.diff(times)) < 0.01:
        raise InputError(
            f"The times in {clock.title} may be seconds, or a spreadsheet's days. State that, as ",
            *(Argument("units", "s"), " or ", Argument("units", "days"), "."),
        )
    return times
