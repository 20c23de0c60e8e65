"""A long table as named columns: what instruments and loggers write, between a preamble and a footer."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, zip_longest

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.limits import check_rows
from plants.io.reporting import quoted
from plants.io.tables.cells import SHEET_ERROR, all_numbers, cell_number, decimal_mark, is_value
from plants.io.tables.delimited import SEPARATORS, cells_of, lines_of
from plants.io.tables.headers import Header, unit_named
from plants.io.tables.layout import COMMENT
from plants.io.tables.stamps import STAMP, stamp_seconds

Line = tuple[int, list[str]]  # its number in the file, and its cells

_SAMPLE = 40  # lines, from which the separator and the width are told
_LONGEST_LINE = 5_000  # letters; a longer line is a matrix's row
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_POINTED = r"[-+]?\d+\.\d*(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER}) ?([^\d\s.,+-][^\d\s]{{0,7}})")
_POLAR = re.compile(rf"\(({_NUMBER})dB, ?({_NUMBER})[^\d)]{{0,3}}\)")
_CARTESIAN = re.compile(
    rf"\(?({_POINTED}), ?({_POINTED})\)?|\(?({_NUMBER}) ?(?=[-+])([-+] ?{_NUMBER})[ij]\)?"
)
_MISSING = re.compile(rf"|-+|{SHEET_ERROR}|(?i:n/?a|nan|null|none)")
_OTHER_UNIT = re.compile(r"[-%]|(?:\N{DEGREE SIGN}|deg ?)[CF]|[(\[].*[)\]]")
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under a header, or the values of a variable. Cells are read as numbers only when they are needed."""

    name: str  # "" if it has no header
    position: int  # from 1
    cells: Sequence[str] | NDArray[np.inexact]
    lines: Sequence[int] = ()
    mark: str = "."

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
        if self.is_stamp:
            return self._seconds()
        if (numbers := all_numbers(self.cells, self.mark)) is not None:
            return numbers
        return np.array([self._number(index, cell.strip()) for index, cell in enumerate(self.cells)])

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


@dataclass(frozen=True)
class Block:
    """Columns of one length. A table has several blocks if lines of text divide its rows."""

    columns: list[Column]
    title: str = ""  # the text just above it, or the sheet's name


def text_blocks(text: str) -> list[Block]:
    """The blocks of a table in text."""
    check_rows(text.count("\n"))
    lines = list(lines_of(text))
    numeric = [line for _, line in lines if not COMMENT.match(line) and re.search(r"\d", line)]
    sample = numeric[len(numeric) // 2 :: len(numeric) // (2 * _SAMPLE) + 1]
    if not sample or max(map(len, sample)) > _LONGEST_LINE:
        return []
    separator = max(SEPARATORS, key=lambda each: _share_of_values(sample, each))
    width = _usual_width([cells_of(line, separator) for line in sample])
    check_rows(len(lines), width)
    rows = [(number, cells_of(line, separator)) for number, line in lines]
    for index, (number, line) in enumerate(lines[:1000]):
        if COMMENT.match(line) or (
            separator == " " and not _is_value(rows[index][1][0] if rows[index][1] else "")
        ):
            rows[index] = number, _names(line, separator, width)
    return blocks_of(rows, separator)


def blocks_of(rows: Sequence[Line], separator: str = "") -> list[Block]:
    """The blocks of these rows. The preamble, the footer and rows without values are left out."""
    rows = [(number, cells) for number, row in rows if (cells := _trimmed(row))]
    sample = [cells for _, cells in rows[len(rows) // 2 :: len(rows) // (2 * _SAMPLE) + 1]]
    width = _usual_width(sample)
    counts = Counter(index for cells in sample for index, cell in enumerate(cells[:width]) if _is_value(cell))
    keys = sorted(index for index, count in counts.items() if 2 * count > len(sample))
    if len(keys) < 2:
        return []
    is_data = [len(cells) >= max(keys[1], 2) and _is_value(cells[keys[0]]) for _, cells in rows]
    body = next(
        (k for k in range(len(rows)) if all(is_data[k : k + 3]) and len(rows[k][1]) >= keys[-1]), None
    )
    if body is None:
        return []
    above = next((k for k in range(body - 1, -1, -1) if _is_header(rows[k][1], width)), None)
    names = (
        []
        if above is None
        else _joined_header([cells for _, cells in rows[max(above - 1, 0) : above + 1]], width)
    )
    marks = Counter(decimal_mark(cell) for cells in sample for cell in cells)
    mark = (
        ","
        if marks[","] > marks["."] or (not marks["."] and separator == ";" and "," in "".join(sample[0]))
        else "."
    )
    parts: list[tuple[str, list[str], list[Line]]] = []
    title, is_open = "", False
    for index in range(body if above is None else above + 1, len(rows)):
        number, cells = rows[index]
        # A row that lacks only its first value is faulty or has a gap, unless it is a footer such as "Mean".
        is_inner = index + 1 < len(rows) and is_data[index + 1] and len(cells) > keys[-1]
        if not (is_data[index] or (is_inner and all(_is_value(cells[key]) for key in keys[1:]))):
            names = cells if len(cells) == len(names) and _is_header(cells, width) else names
            title, is_open = title if cells is names else " ".join(cells), False
            continue
        if len(cells) > max(width, len(names)) and _is_value(cells[max(width, len(names))]):
            raise InputError(f"Line {number} has {len(cells)} values, where the others have {width}.")
        if separator == " " and len(cells) < width and index < len(rows) - 1:
            raise InputError(f"Line {number} has {len(cells)} values, where the others have {width}.")
        if not is_open:
            parts.append((title, names, []))
        parts[-1][2].append(rows[index])
        is_open = True
    return [Block(_columns(names, lines, mark, separator), title) for title, names, lines in parts]


def joined_blocks(blocks: Sequence[Block]) -> Block:
    """The rows of all these blocks of one table, under the first one's header."""
    lines = [number for block in blocks for number in block.columns[0].lines]
    columns = []
    for index, first in enumerate(blocks[0].columns):
        parts = (
            b.columns[index].cells if index < len(b.columns) else [""] * len(b.columns[0].cells)
            for b in blocks
        )
        columns.append(
            Column(first.name, first.position, [cell for part in parts for cell in part], lines, first.mark)
        )
    return Block(columns, blocks[0].title)


def _columns(names: list[str], rows: list[Line], mark: str, separator: str) -> list[Column]:
    table = [list(cells) for cells in zip_longest(*(cells for _, cells in rows), fillvalue="")]
    names, lines = [name.strip() for name in names], [number for number, _ in rows]
    for index in range(len(table) - 1):
        if is_unnamed := len(names) < len(table):  # As Python's logging writes them, after a comma.
            milliseconds = r"\d{3}" if separator == "," and (names or len(table) > 3) else None
        else:
            milliseconds = r" *\d{1,3}" if re.match(r"(?i)milli|ms(ec)?$", names[index + 1]) else None
        if stamps := _whole_stamps(table[index], table[index + 1], milliseconds):
            table[index] = stamps
            table[index + 1] = stamps if ":" in table[index + 1][0] else table[index + 1]
            if names and is_unnamed:
                names.insert(index + 1, "")
    if len(names) == len(table) - 1 and [cell.strip() for cell in table[0][:3]] in (list("012"), list("123")):
        names.insert(0, "")  # row numbers, as R writes them
    names += [""] * len(table)
    return [Column(names[index], index + 1, cells, lines, mark) for index, cells in enumerate(table)]


def _whole_stamps(left: list[str], right: list[str], milliseconds: str | None) -> list[str] | None:
    """The stamps that lie in two columns: a date and a time of day, or a time and its milliseconds."""
    first, second = STAMP.fullmatch(left[0].strip()), STAMP.fullmatch(right[0].strip())
    pairs = ((one.strip(), other.strip()) for one, other in zip(left, right, strict=True))
    if first and second and not first["hours"] and not second["date"]:
        return [f"{date} {clock}" for date, clock in pairs]
    ends_in_seconds = first and first.end("seconds") == first.end()
    if milliseconds and ends_in_seconds and all(re.fullmatch(milliseconds, cell) for cell in right):
        return [f"{clock}.{part:0>3}" for clock, part in pairs]
    return None


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    return (
        bool(re.match(r"[-+.,]?\d[^ ]*$", cell) and not re.search(r"[^\W\d]{4}", cell))
        or bool(STAMP.fullmatch(cell) or _WITH_UNIT.fullmatch(cell) or _complex(cell) is not None)
        or cell.lower() in _SWITCH
        or (is_value(cell) and cell_number(cell, None) is not None)
    )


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


def _share_of_values(lines: list[str], separator: str) -> float:
    """How well a separator splits these lines: the share of their cells that are numbers, times or plain words."""
    rows = [cells for line in lines if len(cells := _trimmed(cells_of(line, separator))) > 1]
    cells = [cell.strip() for row in rows for cell in row]
    sound = sum(
        bool(
            cell_number(cell, ",") is not None
            or cell_number(cell, ".") is not None
            or not re.search(r"\d.*[\t;|, ]|[\t;|,].*\d", cell)
        )
        or bool(STAMP.fullmatch(cell) or _WITH_UNIT.fullmatch(cell) or _complex(cell) is not None)
        for cell in cells
    )
    return round(sound / len(cells) * len(rows) / len(lines), 1) if cells else 0.0


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _usual_width(rows: list[list[str]]) -> int:
    """The number of cells in a full row. Rows with gaps are shorter, and a stray long one does not count."""
    widths = sorted(len(_trimmed(cells)) for cells in rows if sum(map(_is_value, cells)) > 1)
    return widths[int(0.8 * (len(widths) - 1) + 0.5)] if widths else 0


def _names(line: str, separator: str, width: int) -> list[str]:
    """The cells of a line of text, which may be a header in a comment, or one whose names hold the separator."""
    is_comment, line = COMMENT.match(line), line.strip().lstrip('#%/"' if COMMENT.match(line) else "").strip()
    splits = [_trimmed(cells_of(line, each)) for each in (separator, *SEPARATORS) if each != " "]
    splits += [
        re.split(r"\s{2,}", line),
        re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?|\S+', line),
    ]
    splits += [re.split(r"(?<=[)\]])\s+", line), line.split()]
    names = next((each for each in splits if len(each) == width), None) or (
        splits[0] if separator != " " else next((each for each in splits if len(each) == width - 1), [line])
    )
    names = [name.strip('" ') for name in names]
    return [line + "."] if is_comment and any(map(_is_value, names)) else names


def _is_header(cells: list[str], width: int) -> bool:
    names = [cell for cell in cells if cell.strip()]
    return len(names) > 1 and len(cells) >= min(width - 1, 3) and 2 * sum(map(_is_value, names)) < len(names)


def _joined_header(rows: list[list[str]], width: int) -> list[str]:
    """The header, of two rows if the lower holds units, or if the upper has a title over each group of columns."""
    upper, lower = rows[0], rows[-1]
    if len(rows) == 1 or not _is_header(upper, width) or any(map(_is_value, upper)):
        return lower
    has_units = any(unit_named(cell) or _OTHER_UNIT.fullmatch(cell.strip()) for cell in lower)
    if has_units and len(upper) >= len(lower):
        pairs = zip_longest(upper, (cell.strip(" ()[]") for cell in lower), fillvalue="")
        return [f"{name.strip()} ({unit})" if unit else name for name, unit in pairs]
    if len(set(lower)) < len(lower) and len(upper) <= len(lower):
        titles: list[str] = list(
            accumulate([*upper, *[""] * len(lower)], lambda last, cell: cell.strip() or last)
        )
        return [f"{title} {name}".strip() for title, name in zip(titles, lower, strict=False)]
    return lower
