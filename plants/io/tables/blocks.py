"""A long table as named columns: what instruments and loggers write, between a preamble and a footer."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TypeVar

from plants.io.limits import check_rows
from plants.io.tables.cells import decimal_mark
from plants.io.tables.columns import Column, is_meant_as_value, is_one_value
from plants.io.tables.delimited import SEPARATORS, cells_of, lines_of
from plants.io.tables.headers import unit_named
from plants.io.tables.layout import COMMENT
from plants.io.tables.stamps import STAMP

Item = TypeVar("Item")
Line = tuple[int, list[str]]  # its number in the file, and its cells
_SAMPLE = 40  # lines, from which the separator and the width are told
_LONGEST_LINE = 5_000  # letters; a longer line is a matrix's row
_OTHER_UNIT = re.compile(r"[-%]|(?:\N{DEGREE SIGN}|deg ?)[CF]|[(\[].*[)\]]")
_TWO_CELLS = re.compile(r"\d.*[\t;|, ]|[\t;|,].*\d")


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
    sample = _sample(numeric)
    if not sample or max(map(len, sample)) > _LONGEST_LINE:
        return []
    separator = max(SEPARATORS, key=lambda each: _share_of_values(sample, each))
    width = _usual_width([cells_of(line, separator) for line in sample])
    check_rows(len(lines), width)
    rows = [(number, cells_of(line, separator)) for number, line in lines]
    for index, (number, line) in enumerate(lines[:1000]):
        if COMMENT.match(line) or (
            separator == " " and not is_meant_as_value(rows[index][1][0] if rows[index][1] else "")
        ):
            rows[index] = number, _names(line, separator, width)
    return blocks_of(rows, separator)


def blocks_of(rows: Sequence[Line], separator: str = "") -> list[Block]:
    """The blocks of these rows. The preamble, the footer and rows without values are left out."""
    rows = [(number, cells) for number, row in rows if (cells := _trimmed(row))]
    sample = [cells for _, cells in _sample(rows)]
    width = _usual_width(sample)
    counts = Counter(
        index for cells in sample for index, cell in enumerate(cells[:width]) if is_meant_as_value(cell)
    )
    numeric = sorted(index for index, count in counts.items() if 2 * count > len(sample))
    if len(numeric) < 2:
        return []
    is_data = [len(cells) >= max(numeric[1], 2) and is_meant_as_value(cells[numeric[0]]) for _, cells in rows]
    body = next(
        (k for k in range(len(rows)) if all(is_data[k : k + 3]) and len(rows[k][1]) >= numeric[-1]), None
    )
    if body is None:
        return []
    start = next((k for k in range(body, 0, -1) if _is_header(rows[k - 1][1], width)), None)
    names = _joined_header([cells for _, cells in rows[max(start - 2, 0) : start]], width) if start else []
    parts: list[tuple[str, list[str], list[Line]]] = []
    title, is_open = "", False
    for index in range(start or body, len(rows)):
        cells = rows[index][1]
        # A row that lacks only its first value is faulty or has a gap, unless it is a footer such as "Mean".
        is_inner = index + 1 < len(rows) and is_data[index + 1] and len(cells) > numeric[-1]
        if is_data[index] or (is_inner and all(is_meant_as_value(cells[each]) for each in numeric[1:])):
            if not is_open:
                parts.append((title, names, []))
            parts[-1][2].append(rows[index])
            is_open = True
        elif len(cells) == len(names) and _is_header(cells, width):
            names, is_open = cells, False
        else:
            title, is_open = " ".join(cells), False
    mark = _decimal_mark(sample, separator)
    return [Block(_columns(names, lines, width, mark, separator), title) for title, names, lines in parts]


def joined_blocks(blocks: Sequence[Block]) -> Block:
    """The rows of all these blocks of one table, under the first one's header."""
    lines = [number for block in blocks for number in block.columns[0].lines]
    fault = next(filter(None, (block.columns[0].fault for block in blocks)), "")

    def cells(block: Block, index: int) -> Iterable[str]:
        return (
            block.columns[index].cells if index < len(block.columns) else [""] * len(block.columns[0].cells)
        )

    columns = [
        replace(
            first, cells=[cell for block in blocks for cell in cells(block, index)], lines=lines, fault=fault
        )
        for index, first in enumerate(blocks[0].columns)
    ]
    return Block(columns, blocks[0].title)


def _sample(rows: Sequence[Item]) -> Sequence[Item]:
    """Some rows of the second half, where no preamble reaches."""
    return rows[len(rows) // 2 :: len(rows) // (2 * _SAMPLE) + 1]


def _decimal_mark(sample: list[list[str]], separator: str) -> str:
    marks = Counter(decimal_mark(cell) for cells in sample for cell in cells)
    is_usual = not marks["."] and separator == ";" and "," in "".join(sample[0])
    return "," if marks[","] > marks["."] or is_usual else "."


def _misfit(rows: list[Line], width: int, most: int, separator: str) -> str:
    """Why the cells of some row cannot be told to their columns, if that is so. The last may have been cut short."""
    for number, cells in rows:
        is_short = separator == " " and len(cells) < width and number != rows[-1][0]
        if is_short or (len(cells) > most and is_meant_as_value(cells[most])):
            return f"Line {number} has {len(cells)} values, where the others have {width}."
    return ""


def _columns(names: list[str], rows: list[Line], width: int, mark: str, separator: str) -> list[Column]:
    fault = _misfit(rows, width, max(width, len(names)), separator)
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
    return [Column(names[index], index + 1, cells, lines, mark, fault) for index, cells in enumerate(table)]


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


def _share_of_values(lines: Sequence[str], separator: str) -> float:
    """How well a separator splits these lines: the share of their cells that are numbers, times or plain words."""
    rows = [cells for line in lines if len(cells := _trimmed(cells_of(line, separator))) > 1]
    cells = [cell.strip() for row in rows for cell in row]
    sound = sum(is_one_value(cell) or not _TWO_CELLS.search(cell) for cell in cells)
    return round(sound / len(cells) * len(rows) / len(lines), 1) if cells else 0.0


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _usual_width(rows: list[list[str]]) -> int:
    """The number of cells in a full row. Rows with gaps are shorter, and a stray long one does not count."""
    widths = sorted(len(_trimmed(cells)) for cells in rows if sum(map(is_meant_as_value, cells)) > 1)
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
    return [line + "."] if is_comment and any(map(is_meant_as_value, names)) else names


def _is_header(cells: list[str], width: int) -> bool:
    names = [cell for cell in cells if cell.strip()]
    return (
        len(names) > 1
        and len(cells) >= min(width - 1, 3)
        and 2 * sum(map(is_meant_as_value, names)) < len(names)
    )


def _joined_header(rows: list[list[str]], width: int) -> list[str]:
    """The header, of two rows if the lower holds units, or if the upper has a title over each group of columns."""
    upper, lower = rows[0], rows[-1]
    if len(rows) == 1 or not _is_header(upper, width) or any(map(is_meant_as_value, upper)):
        return lower
    has_units = any(unit_named(cell) or _OTHER_UNIT.fullmatch(cell.strip()) for cell in lower)
    if has_units and len(upper) >= len(lower):
        pairs = zip_longest(upper, (cell.strip(" ()[]") for cell in lower), fillvalue="")
        return [f"{name.strip()} ({unit})" if unit else name for name, unit in pairs]
    if len(set(lower)) < len(lower) and len(upper) <= len(lower):
        titles = [cell.strip() for cell in upper] + [""] * (len(lower) - len(upper))
        for index in range(1, len(titles)):
            titles[index] = titles[index] or titles[index - 1]
        return [f"{title} {name}".strip() for title, name in zip(titles, lower, strict=True)]
    return lower
