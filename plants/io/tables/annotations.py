"""What people write beside a matrix: a column of notes or labels after its first number, and a row of units."""

import re
from collections import Counter

import numpy as np

from nsopt_core.arrays import Array
from plants.io.tables.cells import SHEET_ERROR, Cell, Row, cell_number, split_row

_SYMBOL = (
    r"(?:[kmcMG\u00b5\u03bcu]?(?:m|s|g|N|Nm|V|A|W|J|Pa|Hz|l|L|K|H|F|rad)"
    r"|deg|rpm|bar|ft|min|sec|h|pu|[oO]hm|\u00b0C?|%)"
)
_FACTOR = rf"{_SYMBOL}(?:\^?-?\d|[\u00b2\u00b3]|\u207b[\u00b9\u00b2])?"
_UNIT = re.compile(rf"(?:1|{_FACTOR})(?:[/*.\u00b7 ]\(?{_FACTOR}\)?){{0,4}}|-")
_BRACKETED = re.compile(r"\[(?![-+]?[\d., ]{2,}\])[^\]]*\]|\((?![-+]?[\d.,]+\))[^()]*\)")
_UNITS_LABEL = re.compile(r"units?:?|einheit(?:en)?|unit\u00e9s?", re.IGNORECASE)
_TEXT_TITLE = re.compile(
    r"(?:note|comment|remark|label|name|state|signal|unit|description|meaning|source)s?", re.I
)
_SIGNAL = re.compile(r"d?[xyuzw]_?\d+(?:'|_?dot)?")
_NO_TEXT = re.compile(rf"{SHEET_ERROR}|[-+=]\S.*|\S*[*^]\S*|(?i:null|none|true|false)")


def is_note(cell: str) -> bool:
    """Whether a cell is words, a signal's name or a unit, and not an entry in symbols such as -k/m."""
    cell = cell.strip()
    has_word = bool(re.search(r"[^\W\d_]{3}", cell)) and not _NO_TEXT.fullmatch(cell)
    is_unit = "/" in cell and not cell.startswith("1") and _UNIT.fullmatch(cell)
    return has_word or bool(is_unit or _SIGNAL.fullmatch(cell))


def without_text_columns(rows: list[Row], mark: str | None) -> tuple[list[Row], list[list[str]]]:
    """The rows without the columns after the first number that hold text alone, and those columns.

    A column that numbers the rows, before such labels, goes too.
    """
    if not any(row.rest for row in rows):
        return rows, []
    patterns = [_number_columns(row, mark) for row in rows]
    counts = Counter(filter(None, patterns))
    numbers = max(counts, key=lambda pattern: (counts[pattern], len(pattern)))
    data = [_cells(row) for row, pattern in zip(rows, patterns, strict=True) if pattern == numbers]
    headers = [row.lead for row in rows[: patterns.index(numbers)]]
    width, taken = max(map(len, data)), set(numbers)
    columns = {
        index: [str(cells[index]).strip() if index < len(cells) else "" for cells in data]
        for index in range(numbers[0], width)
        if index not in taken
    }
    for index, column in columns.items():
        is_titled = any(
            _TEXT_TITLE.fullmatch(title) for header in headers for title in header[index : index + 1]
        )
        is_after = index > numbers[-1]
        is_text = (
            any(map(is_note, column))
            and not any(map(_NO_TEXT.fullmatch, column))
            and (is_after or all(column))
        )
        if not (is_titled or is_text or (is_after and not any(column))):
            return rows, []
    dropped = set(columns)
    first = np.array([cells[numbers[0]] for cells in data], dtype=float)
    if numbers[0] + 1 in dropped and len(numbers) > 1 and counts_up(first) and (len(data) > 1 or headers):
        dropped.add(numbers[0])

    def without(row: Row, pattern: tuple[int, ...]) -> Row:
        kept = [cell for index, cell in enumerate(_cells(row)) if index not in dropped]
        is_aligned = row.length > numbers[-1] and columns.keys().isdisjoint(pattern)
        return split_row(row.number, kept, mark) if is_aligned else row

    return list(map(without, rows, patterns)), list(columns.values())


def without_units(rows: list[Row]) -> list[Row]:
    """The rows without a row of units above or below the numbers."""
    data = [index for index, row in enumerate(rows) if row.is_data and not _is_labelled_units(row)]
    if not data:
        return rows
    outside = (*range(data[0]), *range(data[-1] + 1, len(rows)))
    headed = {index for index in range(1, data[0]) if rows[index - 1].length >= rows[index].length}
    units = {index for index in outside if _is_units(rows[index], has_header=index in headed)}
    return [row for index, row in enumerate(rows) if index not in units]


def counts_up(values: Array) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_units(row: Row, has_header: bool) -> bool:
    if _is_labelled_units(row):
        return True
    cells = ["1" if cell == 1 else str(cell).strip() for cell in _cells(row) if cell != ""]
    if not cells or not all(_BRACKETED.fullmatch(cell) or _UNIT.fullmatch(cell) for cell in cells):
        return False
    # m, 1/m and 1 may as well be entries, unless a header stands above them or a plain unit beside them.
    is_plain = any(
        _BRACKETED.fullmatch(cell) or re.search(r"rad|deg|kg|/s|Hz|rpm|\u00b0", cell) for cell in cells
    )
    return is_plain or (has_header and not len(row.values))


def _is_labelled_units(row: Row) -> bool:
    return any(map(_UNITS_LABEL.fullmatch, row.lead[:2])) and (row.values == 1).all().item()


def _cells(row: Row) -> list[Cell]:
    return [*row.lead, *row.values.tolist(), *row.rest]


def _number_columns(row: Row, mark: str | None) -> tuple[int, ...]:
    start = len(row.lead) + len(row.values)
    later = (index for index, cell in enumerate(row.rest, start) if cell_number(cell, mark) is not None)
    return (*range(len(row.lead), start), *later)
