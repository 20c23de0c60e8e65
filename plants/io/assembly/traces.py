"""The frequency responses among a file's columns, recognised by their headers and units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from plants.errors import InputError
from plants.io.reporting import quoted
from plants.io.tables.blocks import Block
from plants.io.tables.columns import LEFT_OUT, Column
from plants.io.tables.headers import Quantity, Unit, unit_named
from plants.io.variables import StoredResponse
from plants.messages import Argument, Message

_CHOICES = {
    Quantity.FREQUENCY: ("Hz", "rad/s"),
    Quantity.MAGNITUDE: ("dB", "abs"),
    Quantity.PHASE: ("deg", "rad"),
}
_PAIRS = ((Quantity.REAL, Quantity.IMAGINARY), (Quantity.MAGNITUDE, Quantity.PHASE))


def parse_units(text: str | None) -> list[Unit | None]:
    """The units in a text such as "Hz,dB,deg". A "-" stands for a column that is left out."""
    if not isinstance(text, str | None):
        raise InputError(Argument("units"), f' must be text such as "Hz,dB,deg", not {quoted(text)}.')
    words = (text or "").replace(",", " ").split()
    for word in words:
        if word != "-" and not unit_named(word):
            raise InputError(
                Argument("units"),
                f" has {quoted(word)}, which is not known. Use Hz, kHz or rad/s; dB or abs; deg or rad; re, im and "
                "coherence; or for a log's time, ms, s, min, h or days.",
            )
    return list(map(unit_named, words))


@dataclass(frozen=True)
class Trace:
    """The columns of one response: its frequencies, and complex values or two parts."""

    name: str
    columns: dict[Quantity | None, Column]  # Complex values are under None.
    units: Sequence[Unit | None] = field(default=())  # as the user states them

    def unit(self, quantity: Quantity) -> Unit | None:
        column = self.columns[quantity]
        given = next((unit for unit in self.units if unit and unit.quantity is quantity), None)
        if given and column.header.unit not in (None, given):
            raise InputError(
                Argument("units"), f" contradicts the header {quoted(column.name)}. Leave that unit out."
            )
        return column.header.unit or given

    @property
    def content(self) -> tuple[object, ...]:
        """What tells it from another trace: the cells of a table, or the names of variables."""
        return tuple(each.name if each.is_variable else tuple(each.cells) for each in self.columns.values())

    @property
    def question(self) -> Message:
        """A sentence that asks for the units that nobody has stated; empty if there are none."""
        unstated = [quantity for quantity in _CHOICES if quantity in self.columns and not self.unit(quantity)]
        if not unstated:
            return Message()
        doubts = (f"{self.columns[each].title} is in {' or '.join(_CHOICES[each])}" for each in unstated)
        stated = [each for each in _CHOICES if each in self.columns and not self.columns[each].header.unit]
        first, second = (Argument("units", ",".join(_CHOICES[each][k] for each in stated)) for k in (0, 1))
        return Message(
            f"It does not say whether {', or whether '.join(doubts)}. State that, as ",
            first,
            " or ",
            second,
            ".",
        )

    def response(self) -> StoredResponse:
        if self.question:
            raise InputError(self.question)
        values = {quantity: column.values for quantity, column in self.columns.items()}
        units = {
            quantity: self.unit(quantity) or Unit(quantity)
            for quantity in self.columns
            if quantity in _CHOICES
        }
        if None in values:
            response = values[None]
        elif Quantity.REAL in values:
            response = values[Quantity.REAL] + 1j * values[Quantity.IMAGINARY]
        else:
            gain = values[Quantity.MAGNITUDE]
            if units[Quantity.MAGNITUDE].is_decibel:
                with np.errstate(over="ignore"):
                    gain = 10 ** (gain / 20)
            elif (gain < 0).any():
                raise InputError(
                    f"{self.columns[Quantity.MAGNITUDE].title} has negative values, so it is no absolute gain."
                )
            with np.errstate(invalid="ignore"):
                response = gain * np.exp(1j * values[Quantity.PHASE] * units[Quantity.PHASE].size)
        omega = values[Quantity.FREQUENCY].real * units[Quantity.FREQUENCY].size
        response = response.reshape(1, 1, -1) if response.ndim == 1 else response
        # A sweep has gaps where the instrument lost the signal, and an FFT has no value at zero for an integrator.
        kept = np.isfinite(omega) & np.isfinite(response).all(axis=(0, 1))
        is_blank = np.isnan(omega) & np.isnan(response).all(axis=(0, 1))  # as below the shorter of two traces
        self.columns[Quantity.FREQUENCY].warn_of(~kept & ~is_blank & (omega != 0), LEFT_OUT)
        coherence = values[Quantity.COHERENCE].real[kept] if Quantity.COHERENCE in values else None
        if coherence is not None:
            coherence = np.nan_to_num(coherence) / (
                100 if "%" in self.columns[Quantity.COHERENCE].name else 1
            )
        return StoredResponse(omega[kept], response[:, :, kept].astype(complex), coherence=coherence)


def traces_of(block: Block, units: Sequence[Unit | None]) -> list[Trace]:
    """Each response of a block. Where the headers tell nothing, `units` may give each column's meaning in turn."""
    kinds = {column: None if column.is_complex else column.header.quantity for column in block.columns}
    traces = list(_traces(kinds, units))
    if not traces and len(units) > 1:
        real = [column for column in block.columns if not column.is_complex]
        stated = {column: unit.quantity for column, unit in zip(real, units, strict=False) if unit}
        traces = list(_traces({column: stated.get(column) for column in block.columns}, units))
    elif not traces and units and units[0] and any(column.is_complex for column in kinds):
        traces = list(_traces(kinds | {block.columns[0]: units[0].quantity}, units))
    traces = list({trace.content: trace for trace in traces}.values())  # One trace may be written twice.
    names = [trace.name for trace in traces]
    return [
        trace if trace.name and names.count(trace.name) == 1 else replace(trace, name=str(number))
        for number, trace in enumerate(traces, 1)
    ]


def _traces(kinds: dict[Column, Quantity | None], units: Sequence[Unit | None]) -> Iterator[Trace]:
    def all_of(quantity: Quantity) -> list[Column]:
        found = [column for column, kind in kinds.items() if kind is quantity]
        if (
            quantity is Quantity.MAGNITUDE
        ):  # Beside a gain in dB, an "Amplitude (Vpp)" is the level of the source.
            return [
                each for each in found if each.header.unit or "(" not in each.name.replace("[", "(")
            ] or found
        return found

    def partner(column: Column, quantity: Quantity) -> Column | None:
        """The column of this quantity with the same label, or else in the same turn, or else the nearest."""
        others, peers = all_of(quantity), [each for each in kinds if kinds[each] is kinds[column]]
        in_turn = others[peers.index(column)] if kinds[column] and len(others) == len(peers) else None
        return min(
            others,
            key=lambda other: (
                _scope(other) != _scope(column),
                other.header.label != column.header.label,
                other.header.unit is None,
                other is not in_turn,
                (other.position > column.position) != (quantity is Quantity.COHERENCE),
                abs(other.position - column.position),
            ),
            default=None,
        )

    found: list[tuple[Column, dict[Quantity | None, Column]]] = [
        (c, {None: c}) for c in kinds if c.is_complex
    ]
    for first, second in _PAIRS:
        taken = {_scope(column) + column.header.label for column, _ in found}
        for column in all_of(second):
            other = partner(column, first)
            # The same response is often given both as real and imaginary parts and as gain and phase.
            if (
                other
                and _scope(other) == _scope(column)
                and _scope(column) + column.header.label not in taken
            ):
                found.append((column, {first: other, second: column}))
    for column, parts in found:
        if frequency := partner(column, Quantity.FREQUENCY):
            parts[Quantity.FREQUENCY] = frequency
            coherence = partner(column, Quantity.COHERENCE)
            if coherence and (len(found) == 1 or len(all_of(Quantity.COHERENCE)) > 1):
                parts[Quantity.COHERENCE] = coherence
            yield Trace(
                column.name if None in parts else (_scope(column) + column.header.label).rstrip("."),
                parts,
                units,
            )


def _scope(column: Column) -> str:
    """The struct that a variable is in, with its point."""
    return "".join(column.name.rpartition(".")[:2]) if column.is_variable else ""
