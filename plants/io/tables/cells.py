"""The cells of a table, from a text file or a spreadsheet: which are numbers, and which are labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nsopt_core.arrays import Array
from plants.io.text import to_number

Cell = str | float

SHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?])"
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eEdD][-+]?\d+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_VALUE = re.compile(
    rf"(?!.*[^\W\d]{{3}})[-+(\[$<>~ ]*[.,]?\d.*|{SHEET_ERROR}|[-?]|=.*\w.*|(?i:n/?a|null|none|true|false)"
)


@dataclass(frozen=True)
class Row:
    """A row in three parts: the cells before its first number, the numbers, and whatever follows them."""

    number: int
    lead: list[str]
    values: Array
    rest: list[Cell]

    @property
    def length(self) -> int:
        return len(self.lead) + len(self.values) + len(self.rest)

    @property
    def is_data(self) -> bool:
        return len(self.values) > 0 and not self.rest and not any(map(is_value, self.lead))


def split_row(number: int, cells: Sequence[Cell], mark: str | None) -> Row:
    """The cells as a `Row`. `mark` is the decimal mark of the table, where it is known."""
    end = len(cells)
    while end and isinstance(last := cells[end - 1], str) and not last.strip():
        end -= 1
    start = next((index for index in range(end) if cell_number(cells[index], mark) is not None), end)
    lead = [str(cell).strip() for cell in cells[:start]]
    if (values := all_numbers(cells[start:end], mark)) is not None:
        return Row(number, lead, values, [])
    numbers = []
    for cell in cells[start:end]:
        if (value := cell_number(cell, mark)) is None:
            break
        numbers.append(value)
    return Row(number, lead, np.array(numbers), list(cells[start + len(numbers) : end]))


def cell_number(cell: Cell, mark: str | None) -> float | None:
    if not isinstance(cell, str):
        return cell
    cell = cell.strip()
    if has_spaced_thousands(cell):
        return to_number(cell.replace(" ", "").replace(",", "."))
    if may_be_thousands(cell) and ("," in cell) != (mark == ","):
        return None
    if _DECIMAL_COMMA.fullmatch(cell):
        return to_number(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return to_number(f"{grouped[1].replace(grouped[2], '')}.{grouped[3]}")
    return to_number(cell)


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that a cell shows beyond doubt."""
    cell = cell.strip()
    if may_be_thousands(cell) or cell_number(cell, None) is None:
        return None
    return next((letter for letter in reversed(cell) if letter in ".,"), None)


def may_be_thousands(cell: str) -> bool:
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(cell))


def has_spaced_thousands(cell: str) -> bool:
    return " " in cell and bool(_SPACED.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell was meant as a number (1/2, 1.O, #REF!), and so must not pass for a label."""
    return bool(_VALUE.fullmatch(cell[:100]))


def all_numbers(cells: Sequence[Cell], mark: str | None) -> Array | None:
    """The cells as numbers, read at once; None if any of them needs a closer look."""
    try:
        if any(isinstance(cell, str) for cell in cells[:1]):
            joined = "\0".join(cells)  # type: ignore[arg-type]
            if "_" in joined or (mark == "," and "." in joined):
                return None
            cells = joined.replace(",", ".").split("\0") if mark == "," else cells
        elif str in set(map(type, cells)):
            return None
        return np.array(cells, dtype=float)
    except (ValueError, TypeError):
        return None
