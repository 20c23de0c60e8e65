"""A column of a measurement: its header, and its cells as numbers."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.reporting import quoted
from plants.io.tables.cells import SHEET_ERROR, all_numbers, cell_number
from plants.io.tables.headers import Header, unit_named
from plants.io.tables.stamps import STAMP, stamp_seconds

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_POINTED = r"[-+]?\d+\.\d*(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER}) ?([^\d\s.,+-][^\d\s]{{0,7}})")
_POLAR = re.compile(rf"\(({_NUMBER})dB, ?({_NUMBER})[^\d)]{{0,3}}\)")
_CARTESIAN = re.compile(
    rf"\(?({_POINTED}), ?({_POINTED})\)?|\(?({_NUMBER}) ?(?=[-+])([-+] ?{_NUMBER})[ij]\)?"
)
_MISSING = re.compile(rf"|-+|{SHEET_ERROR}|(?i:n/?a|nan|null|none)")
LEFT_OUT = "Such a row is left out."
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under a header, or the values of a variable. Cells are read as numbers only when they are needed."""

    name: str  # "" if it has no header
    position: int  # from 1
    cells: Sequence[str] | NDArray[np.inexact]
    lines: Sequence[int] = ()
    mark: str = "."
    fault: str = ""  # why its table cannot be read, which matters only if that is a measurement

    @property
    def title(self) -> str:
        return self.name or f"column {self.position}"

    @cached_property
    def header(self) -> Header:
        """What the name says, with the unit that follows the first number, if any."""
        first = self.cells[0]
        found = _WITH_UNIT.fullmatch(first.strip()) if isinstance(first, str) else None
        return Header.parse(
            f"{self.name} ({found[2]})"
            if found
            else self.name.rpartition(".")[2]
            if self.is_variable
            else self.name
        )

    @property
    def is_variable(self) -> bool:
        return isinstance(self.cells, np.ndarray)

    @cached_property
    def is_complex(self) -> bool:
        if isinstance(self.cells, np.ndarray):
            return np.iscomplexobj(self.cells)
        return any(_complex(cell.strip()) is not None for cell in self.cells[:3])

    @cached_property
    def is_stamp(self) -> bool:
        return not self.is_variable and any(STAMP.fullmatch(cell.strip()) for cell in self.cells[:3])

    @cached_property
    def values(self) -> NDArray[np.inexact]:
        """The numbers, with NaN where one is missing. Dates and times of day are seconds since the first."""
        if isinstance(self.cells, np.ndarray):
            return self.cells
        if self.fault:
            raise InputError(self.fault)
        if self.is_stamp:
            return self._seconds()
        if (numbers := all_numbers(self.cells, self.mark)) is not None:
            return numbers
        return np.array([self._number(index, cell.strip()) for index, cell in enumerate(self.cells)])

    def warn_of(self, rows: NDArray[np.bool_], fate: str) -> None:
        """Says what was done about these rows of its table, if there are any."""
        if count := int(rows.sum()):
            first = int(rows.argmax())
            place = f"line {self.lines[first]}" if self.lines else f"row {first + 1}"
            others = f", and in {count - 1:,} more of the {len(rows):,} rows" * (count > 1)
            warnings.warn(f"A value is missing or not finite in {place}{others}. {fate}", stacklevel=2)

    def _number(self, index: int, cell: str) -> complex:
        number: complex | None = cell_number(cell, self.mark)
        if number is None and (found := _WITH_UNIT.fullmatch(cell)):
            number, first = cell_number(found[1], self.mark), _WITH_UNIT.fullmatch(self.cells[0].strip())
            own, usual = unit_named(found[2]), self.header.unit
            if number is not None and own and usual and own.quantity is usual.quantity:
                number *= own.size / usual.size
            elif not first or first[2] != found[2]:
                number = None
        if number is None:
            number = np.nan if _MISSING.fullmatch(cell) else _SWITCH.get(cell.lower(), _complex(cell))
        if number is None or (isinstance(number, complex) and not self.is_complex):
            raise self._fault(index, "a number")
        return number

    def _seconds(self) -> Array:
        stamps = [STAMP.fullmatch(cell.strip()) for cell in self.cells]
        for index, stamp in enumerate(stamps):
            if not stamp and not _MISSING.fullmatch(self.cells[index].strip()):
                raise self._fault(index, "a time")
        if (seconds := stamp_seconds([stamp for stamp in stamps if stamp])) is None:
            raise InputError(f"The dates in {self.title} are in no known order. Write them as 2024-12-31.")
        times = np.full(len(stamps), np.nan)
        times[[stamp is not None for stamp in stamps]] = seconds
        return times

    def _fault(self, index: int, wanted: str) -> InputError:
        cell = quoted(self.cells[index].strip())
        return InputError(f"Line {self.lines[index]} has {cell} in {self.title}, where {wanted} belongs.")


def is_one_value(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, a number with its unit, a complex number or a time."""
    is_number = any(cell_number(cell, mark) is not None for mark in ".,") or _complex(cell) is not None
    return is_number or bool(STAMP.fullmatch(cell) or _WITH_UNIT.fullmatch(cell))


def is_meant_as_value(cell: str) -> bool:
    """Whether a cell is a value or a mistyped one, and so no label."""
    cell = cell.strip()
    if re.match(r"[-+.,]?\d[^ ]*$", cell) and not re.search(r"[^\W\d]{4}", cell):
        return True
    return cell.lower() in _SWITCH or (is_one_value(cell) and any(map(str.isdigit, cell)))


def _complex(cell: str) -> complex | None:
    """The number in a cell such as (-3dB,45°), 0.5,-0.25 or 0.5-0.25j."""
    found = _POLAR.fullmatch(cell) or _CARTESIAN.fullmatch(cell)
    if not found:
        return None
    first, second = (
        float(re.sub(r"^[-+](?= ?[-+])| ", "", part).replace(",", ".")) for part in found.groups() if part
    )
    return complex(
        10 ** (first / 20) * np.exp(1j * np.radians(second)) if found.re is _POLAR else complex(first, second)
    )
