"""Tables in text: CSV, TSV and columns separated by spaces, with decimal points or commas."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from plants.errors import InputError
from plants.io.limits import MAX_DIMENSION, MB, Tally, check_lines, check_unpacked
from plants.io.tables.annotations import is_note
from plants.io.tables.cells import Row, cell_number, decimal_mark, has_spaced_thousands, split_row
from plants.io.tables.layout import COMMENT, MARGIN, check_height, read_table
from plants.io.text import pieces, plain
from plants.io.variables import Variables

SEPARATORS = ("\t", ";", "|", ",", " ")  # The first wins a tie: beside a semicolon, a comma is decimal.
_DECLARED = re.compile(r'\s*+"?sep=([\t;|, ])"?[\t;|,]*$', re.IGNORECASE | re.MULTILINE)
_ONE_NUMBER_OR_TWO = re.compile(r"(?:[^,]*\s)?[-+]?\d+,(\d+)(?:[eE][-+]?\d+)?\s*")
_REMARK = re.compile(r"\s(?:# |[#%] ?[A-Za-z](?![A-Z/])).*")
_OPEN_NOTE = re.compile(r'\d"?[\t;|,] ?"[^\W\d][^"]*$')
_SAMPLE_LINES, _SAMPLE_LENGTH = 100, 300
_FIRST_CELLS = 8


@dataclass(frozen=True)
class Dialect:
    """The separator and decimal mark of a table, each None if the file does not show it."""

    separator: str | None
    mark: str | None
    doubtful_line: str | None = None  # such as 0,5, if every line with a comma may be one number or two
    may_be_one_column: bool = False  # Its spaces may stand between thousands, as in 1 200,25.


def parse(text: str, suffix: str, siblings: Iterable[Dialect] = (), tally: Tally | None = None) -> Variables:
    """The variables of a table.

    `siblings` are the dialects of the other files in its folder, and settle what this file leaves open.
    """
    check_lines(lines := text.count("\n"))
    dialect = _settled(sniff(text, suffix), [other for other in siblings if not other.doubtful_line])
    if lines >= MAX_DIMENSION:
        starts = ((number, cells_of(_shortened(line), dialect.separator)) for number, line in lines_of(text))
        check_height(((number, cells[:_FIRST_CELLS]) for number, cells in starts), dialect.mark)
    check_entries([(text, dialect)])
    rows = ((number, cells_of(line, dialect.separator)) for number, line in lines_of(text))
    return read_table(rows, dialect.mark, "line", tally or Tally())


def check_entries(tables: Iterable[tuple[str, Dialect]]) -> None:
    """Hold tables to the limit on their joint size, by counting the digits that a separator follows."""
    entries = 0
    for text, dialect in tables:
        for start in range(0, len(text) if dialect.separator else 0, MB):
            codes = np.frombuffer(text[start : start + MB].encode("ascii", "replace"), np.uint8)
            is_digit = (codes >= ord("0")) & (codes <= ord("9"))
            entries += int(np.count_nonzero(is_digit[:-1] & (codes[1:] == ord(dialect.separator or " "))))
    check_unpacked(8 * entries)


def sniff(text: str, suffix: str) -> Dialect:
    """The separator under which fewest of the first lines are faulty, and the decimal mark."""
    lines = (_shortened(line) for _, line in islice(lines_of(text), 2 * _SAMPLE_LINES))
    sample = [line for line in lines if not COMMENT.match(line) and re.search(r"\d", line)][:_SAMPLE_LINES]
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _best_separator(sample)
    if separator == "," and not declared:
        data = [line for line in sample if "," in line and split_row(0, cells_of(line, ","), ".").is_data]
        if data and all(map(_ONE_NUMBER_OR_TWO.fullmatch, data)) and not any("." in line for line in data):
            if suffix != ".tsv":
                return Dialect(None, None, max(data, key=_has_leading_zero).strip())
            separator = "\t"
    marks = {decimal_mark(cell) for line in sample for cell in cells_of(line, separator)}
    numbers = [line for line in sample if not line.lstrip()[:1].isalpha()]
    is_spaced = separator == " " and not declared and any(map(has_spaced_thousands, numbers))
    one_column = is_spaced and all(
        cell_number(line, ",") is not None or cell_number(line, ".") is not None for line in numbers
    )
    return Dialect(separator, "," if "," in marks else "." if "." in marks else None, None, one_column)


def _best_separator(sample: list[str]) -> str | None:
    faults: dict[str, float] = {}
    present = [mark for mark in SEPARATORS if any(mark in line.strip(" ") for line in sample)]
    for separator in present:
        rows = [split_row(0, cells_of(line, separator), None) for line in sample]
        sound = [
            _is_sound(row, None) or _is_sound(split_row(0, cells_of(line, separator), ","), ",")
            for row, line in zip(rows, sample, strict=True)
        ]
        if any(ok and separator in line.strip(" ") for ok, line in zip(sound, sample, strict=True)):
            faults[separator] = sum(
                not ok and (len(row.values) > 0 or not line.lstrip(' \t;,|"')[:1].isalpha())
                for ok, row, line in zip(sound, rows, sample, strict=True)
            )
            # 1,5 200,5 is two numbers with decimal commas sooner than three.
            spaced = any(has_spaced_thousands(cell) for line in sample for cell in line.split(","))
            faults[separator] += 0.5 * (separator == "," and spaced)
    if faults:
        return min(faults, key=lambda separator: faults[separator])
    if any(cell_number(line.strip('" '), None) is not None for line in sample):
        return None  # a single column, below a title that holds the separators
    return present[0] if present else None


def _is_sound(row: Row, mark: str | None) -> bool:
    """Whether a row is numbers, perhaps with a label before them and notes after them."""
    rest = [cell for cell in map(str, row.rest) if cell.strip() and cell_number(cell, mark) is None]
    is_annotated = bool(rest) and all(
        is_note(cell) and not re.search(r"\d[\t;|,]|[\t;|,]-?\d", cell) for cell in rest
    )
    return row.is_data or (is_annotated and replace(row, rest=[]).is_data)


def _settled(own: Dialect, siblings: list[Dialect]) -> Dialect:
    marks = {other.mark for other in siblings} - {None}
    separators = {other.separator for other in siblings if not other.may_be_one_column} - {None}
    if own.doubtful_line is None:
        separator = None if own.may_be_one_column and separators and " " not in separators else own.separator
        usual = "," if separator == ";" else None
        return Dialect(separator, own.mark or (marks.pop() if len(marks) == 1 else None) or usual)
    for_one = _has_leading_zero(own.doubtful_line) or "," in marks or (";" in separators and "." not in marks)
    for_two = "," in separators or "." in marks
    if for_one and not for_two:
        return Dialect(" " if " " in separators else ";", ",")
    if not for_one and (for_two or not separators):
        return Dialect(",", ".")
    raise InputError(
        f"{own.doubtful_line!r} may be one number with a decimal comma, or two numbers. "
        "Add the first line sep=; for one, or sep=, for two."
    )


def _has_leading_zero(line: str) -> bool:
    return bool(re.search(r",0\d", line))


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    lines = enumerate(pieces(text, "\n"), 1)
    for number, line in lines:
        if line.count('"') % 2 and _OPEN_NOTE.search(line[-_SAMPLE_LENGTH:]) and not COMMENT.match(line):
            line = _with_rest_of_note(line, lines, number)
        if line and not _DECLARED.match(line):
            yield number, plain(line)


def _with_rest_of_note(line: str, lines: Iterator[tuple[int, str]], number: int) -> str:
    """The line joined to those that continue its quoted note, as a spreadsheet saves a cell with line breaks."""
    for _, following in islice(lines, _SAMPLE_LINES):
        line += f" {following}"
        if following.count('"') % 2:
            return line
    raise InputError(f'Line {number} opens a quote " that is never closed.')


def _shortened(line: str) -> str:
    """The start of a line, cut between cells."""
    if len(line) <= _SAMPLE_LENGTH:
        return line
    return line[: max(line.rfind(separator, 0, _SAMPLE_LENGTH) for separator in SEPARATORS) % _SAMPLE_LENGTH]


def cells_of(line: str, separator: str | None) -> list[str]:
    if COMMENT.match(line):
        return [line.rstrip(' \t;,|"').lstrip(' \t"')]
    if "#" in line or "%" in line:
        line = _REMARK.sub("", line)
    cells = line.split(None if separator == " " else separator or "\n", MAX_DIMENSION + MARGIN)
    if len(cells) > MAX_DIMENSION + MARGIN:
        return cells
    if '"' in line:
        try:
            quoted = line.expandtabs().strip() if separator == " " else line
            return next(csv.reader([quoted], delimiter=separator or "\0", skipinitialspace=True))
        except csv.Error:
            return cells
    if separator == " " and line.lstrip()[:1].isalpha():
        numbers = sum(cell_number(cell, None) is not None for cell in cells[:30])
        return [" ".join(cells)] if 3 * numbers < len(cells[:30]) else cells  # Prose is one cell.
    return cells
