"""The measurement in a file: a frequency response, or a step test."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from plants.checks import SampleTime, compatible_times, describe_time, python_control_names
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.io.assembly.logs import ColumnChoice, inventory, is_log, step_test
from plants.io.assembly.picking import Names
from plants.io.assembly.time_units import seconds_per_unit
from plants.io.assembly.traces import Trace, parse_units, traces_of
from plants.io.conventions import is_controller_name
from plants.io.formats import read_blocks, read_file
from plants.io.limits import for_sparse
from plants.io.reporting import listed, quoted
from plants.io.tables.blocks import Block, joined_blocks
from plants.io.tables.columns import Column
from plants.io.tables.headers import Header, Quantity
from plants.io.variables import (
    UNNAMED,
    StoredResponse,
    System,
    Unreadable,
    Variables,
    attempt,
    bare,
    is_numeric,
    structs,
)
from plants.measured.model import Measured
from plants.messages import Argument, Message

LEAST_ROWS = 8  # of a table without a header, for it to be taken for a measurement


@dataclass(frozen=True)
class MeasurementRequest:
    """What the user says about the measurement in a file; see `load`."""

    units: str | None = None
    unstable_poles: int | None = None
    integrators: int | None = None
    input: ColumnChoice = None
    output: ColumnChoice = None
    time: ColumnChoice = None
    input_before: float | None = None

    def given(self, *names: str) -> list[str]:
        """Those of these arguments that were given; by default, of them all."""
        return [name for name in names or vars(self) if getattr(self, name) is not None]


class MeasurementFile:
    """A file, read as columns. `variables` are what the file's reader gave, or nothing if it failed."""

    def __init__(self, path: Path, variables: Variables, request: MeasurementRequest) -> None:
        self.path, self.variables, self.request = path, variables, request
        self.units = parse_units(request.units)

    def read(self, pick: str | None, dt: SampleTime, failure: InputError | None) -> Measured | StepTest:
        """The measurement. If there is none, `failure` is why the file is no model either."""
        of_log = self.request.given("input", "output", "time", "input_before")
        if self.responses:
            if of_log:
                raise InputError(
                    *("It holds a frequency response, and ", Argument(of_log[0]), " is for a log. "),
                    *("Choose a trace with ", Argument("pick"), "."),
                )
            return self._measured(self._choice(pick, failure), dt)
        if not self._blocks:
            raise failure or InputError(
                Argument(self.request.given()[0]), " is for a measurement, and it holds none."
            )
        columns = self._log_block(pick).columns
        if failure and not self.request.given() and not self._holds_no_model():
            raise failure
        if of_log or (is_log(columns) and len(columns[0].cells) >= LEAST_ROWS):
            if wrong := self.request.given("unstable_poles", "integrators"):
                raise InputError("It is a log, and ", Argument(wrong[0]), " is for a frequency response.")
            if dt:
                raise InputError(
                    "It is a log, whose model is continuous. Sample that with ", Argument("sample"), "."
                )
            ask = self.request
            return step_test(
                columns, ask.input, ask.output, ask.time, self.units, ask.input_before, self.path.stem
            )
        raise self._unrecognised(columns, failure)

    @cached_property
    def responses(self) -> dict[str, StoredResponse | Trace]:
        """Every frequency response of the file, by its name."""
        found: dict[str, StoredResponse | Trace] = {
            name: value for name, value in self._named if isinstance(value, StoredResponse)
        }
        sweeps = [(block, traces) for block in self._sweeps() if (traces := traces_of(block, self.units))]
        names = [trace.name for _, traces in sweeps for trace in traces]
        for number, (block, traces) in enumerate(sweeps, 1):
            titles = [each.title for each, _ in sweeps]
            title = " ".join(block.title.replace(",", " ").split()) if titles.count(block.title) == 1 else ""
            for trace in traces:
                parts = [title or f"sweep {number}", *[trace.name] * (len(traces) > 1)]
                found[trace.name if names.count(trace.name) == 1 else " ".join(parts)] = trace
        return found

    @property
    def has_only_controllers(self) -> bool:
        """Whether the file has systems, all of which are named as controllers, and no loose matrices."""
        systems = [name for name, fields in structs(self.variables) if isinstance(fields, System)]
        return bool(systems) and all(map(_is_controller, systems)) and "A" not in self.variables

    @property
    def plants(self) -> list[str]:
        """The names of the responses, without those of controllers."""
        names = list(self.responses)
        return [name for name in names if self._is_table or not _is_controller(name)]

    def _holds_no_model(self) -> bool:
        """Whether nothing in the file looks like a model. If something does, its fault is what the user must hear."""
        scopes = [Names(fields) for _, fields in structs(self.variables)]
        return not any(names.has("A", {}) or names.has("den", {}) for names in scopes)

    def _choice(self, pick: str | None, failure: InputError | None) -> tuple[str, tuple[int, int] | None]:
        """The name of the response that is meant, and the row and the column if it is one entry."""
        names = self.plants or list(self.responses)
        has_systems = any(isinstance(value, System) for _, value in self._named)
        has_models = has_systems and (pick is not None or not self.has_only_controllers)
        if pick is None and len(names) == 1 and not (has_models and failure):
            return names[0], None
        wanted, entry = str(pick or "").strip(), None
        if wanted not in self.responses and (found := re.fullmatch(r"(.+)\((\d+), ?(\d+)\)", wanted)):
            wanted, entry = found[1], (int(found[2]), int(found[3]))
        spellings: tuple[Callable[[str], str], ...] = (
            str,
            _folded,
            lambda name: _folded(name.partition(".")[2]),
        )
        for spelling in spellings:
            matches = [
                name for name in self.responses if wanted and spelling(name) in (wanted, _folded(wanted))
            ]
            if len(matches) == 1:
                return matches[0], entry
        if wanted.isdecimal() and 0 < int(wanted) <= len(names):
            return names[int(wanted) - 1], None
        if wanted and len(matches := [name for name in names if wanted in name]) == 1 and not has_models:
            return matches[0], entry
        first = self.responses[names[0]]
        holds = f"It holds the measured response{'s' * (len(names) > 1)} {listed(names)}. Choose "
        raise InputError(
            Message(failure.message, " ")
            if has_models and failure
            else f"It has no {quoted(pick)}. " * bool(pick),
            *(
                holds.replace("It holds", "It also holds", has_models),
                "one with ",
                Argument("pick", names[0]),
                ".",
            ),
            Message(" ", first.question) if isinstance(first, Trace) and first.question else "",
        )

    def _measured(self, choice: tuple[str, tuple[int, int] | None], dt: SampleTime) -> Measured:
        name, entry = choice
        found = self.responses[name]
        stored = found.response() if isinstance(found, Trace) else found
        if entry:
            stored = _entry(stored, name, *entry)
        unit = seconds_per_unit(Names(stored.labels))
        own = stored.dt if stored.dt is None or stored.dt is True else stored.dt * unit
        if not compatible_times(own, dt):
            raise InputError(f"{name} is in {describe_time(own)}, not in {describe_time(dt)}.")
        dt = dt if own is None or (own is True and dt) else own
        signals = {
            key: python_control_names(stored.labels[key], letter)
            for key, letter in (("input_names", "u"), ("output_names", "y"))
            if key in stored.labels
        }
        return Measured(
            stored.response,
            stored.omega / unit / (dt if own is True and dt else 1),
            self.request.unstable_poles or 0,
            self.request.integrators,
            dt,
            coherence=stored.coherence,
            input_names=signals.get("input_names"),
            output_names=signals.get("output_names"),
            name=self.path.stem
            if len(self.plants) == 1
            else f"{self.path.stem} {name}"
            if self._is_table
            else name,
        )

    def _unrecognised(self, columns: list[Column], failure: InputError | None) -> InputError:
        kinds = {column.header.quantity for column in columns}
        if Quantity.FREQUENCY in kinds and Quantity.MAGNITUDE in kinds and Quantity.PHASE not in kinds:
            return InputError(
                f"It has the columns {inventory(columns)}, but a frequency response needs a phase too."
            )
        is_long = len(columns) > 1 and len(columns[0].cells) >= max(LEAST_ROWS, 2 * len(columns))
        if failure and not (
            is_long and (self._is_table or UNNAMED in self.variables) and set(self.variables) <= {UNNAMED}
        ):
            return failure
        if failure and not any(attempt(_is_monotonic, column) is True for column in columns):
            return failure
        return InputError(
            f"It does not say what its columns are: {inventory(columns)}. For a log, give ",
            *(
                Argument("input"),
                " and ",
                Argument("output"),
                ". For a frequency response, give each column's unit, as ",
            ),
            *(Argument("units", "Hz,dB,deg"), " or ", Argument("units", "rad/s,re,im"), "."),
        )

    @cached_property
    def _tables(self) -> list[list[Block]]:
        return [] if self.path.is_dir() else read_blocks(self.path)

    @property
    def _is_table(self) -> bool:
        return bool(self._tables)

    @cached_property
    def _blocks(self) -> list[Block]:
        """Each table whole; or the file's vectors, grouped by their lengths."""
        if self._is_table:
            return [joined_blocks(blocks) for blocks in self._tables]
        by_length: dict[int, list[Column]] = {}
        for name, value in self._named:
            for title, values in _vectors(name, value):
                columns = by_length.setdefault(values.shape[-1], [])
                columns.append(Column(title, len(columns) + 1, values))
        return [Block(columns) for columns in by_length.values() if len(columns) > 1]

    def _sweeps(self) -> Iterator[Block]:
        """The blocks, with those of a table joined unless their frequencies overlap, as in a stepped simulation."""
        for whole, blocks in zip(self._blocks, self._tables or [[]] * len(self._blocks), strict=True):
            spans = [
                (np.nanmin(values), np.nanmax(values))
                for block in blocks * (len(blocks) > 1)
                for trace in traces_of(block, self.units)[:1]
                for values in [trace.columns[Quantity.FREQUENCY].values.real]
            ]
            overlap = any(later[0] < earlier[1] for earlier, later in pairwise(sorted(spans)))
            yield from blocks if overlap else [whole]

    def _log_block(self, pick: str | None) -> Block:
        blocks = [block for block in self._blocks if pick and block.title == pick] or self._blocks
        if len(blocks) > 1 and self._is_table and sum(is_log(block.columns) for block in blocks) > 1:
            sheets = [block.title for block in blocks]
            raise InputError(
                f"It has logs on the sheets {listed(sheets)}. Choose one with ",
                Argument("pick", sheets[0]),
                ".",
            )
        return max(blocks, key=lambda block: (is_log(block.columns), len(block.columns[0].cells)))

    @cached_property
    def _named(self) -> list[tuple[str, object]]:
        """Every variable and field, by its full name."""
        variables = self.variables
        if any(isinstance(value, Unreadable) and _is_axis(name) for name, value in variables.items()):
            with for_sparse(True):  # A measurement's vectors may be longer than a dense matrix's rows.
                whole = attempt(read_file, self.path) if self.path.suffix.lower() == ".mat" else None
            variables = whole if isinstance(whole, dict) else variables
        return [
            (f"{scope}.{key}" if scope else str(key), bare(value))
            for scope, fields in structs(variables)
            if not isinstance(fields, System)
            for key, value in fields.items()
        ]


def _vectors(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """A variable as columns: a vector, a complex array of outputs x inputs x points, or an unnamed matrix's columns."""
    if not is_numeric(value) or not isinstance(value, list | np.ndarray):
        return
    try:
        array = np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError):
        return
    if array.squeeze().ndim == 1 or (array.ndim == 3 and np.iscomplexobj(array)):
        yield name, array.squeeze() if array.squeeze().ndim == 1 else array
    elif name == UNNAMED and array.ndim == 2 and len(array) > array.shape[1]:
        yield from (("", column) for column in array.T)


def _entry(stored: StoredResponse, name: str, row: int, column: int) -> StoredResponse:
    outputs, inputs = stored.response.shape[:2]
    if not (0 < row <= outputs and 0 < column <= inputs):
        raise InputError(
            f"{name} has {outputs} outputs and {inputs} inputs, so it has no entry ({row},{column})."
        )
    places = {"output_names": row, "input_names": column}
    labels = {
        key: [value[places[key] - 1]] if key in places else value for key, value in stored.labels.items()
    }
    return replace(stored, response=stored.response[row - 1 : row, column - 1 : column], labels=labels)


def _is_controller(name: str) -> bool:
    """Whether a name such as C_tf or data.C.frf is that of a controller."""
    return any(
        is_controller_name(part) or is_controller_name(part.partition("_")[0]) for part in name.split(".")
    )


def _is_axis(name: str) -> bool:
    return Header.parse(name).quantity in (Quantity.FREQUENCY, Quantity.TIME)


def _is_monotonic(column: Column) -> bool:
    steps = np.diff(column.values.real[np.isfinite(column.values)])
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9) if len(steps) else False


def _folded(name: str) -> str:
    return "".join(name.lower().split())
