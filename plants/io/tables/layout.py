"""From rows of cells to matrices: titles, header rows and columns, and several matrices under their names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.limits import MAX_DIMENSION, Tally, too_large, too_tall
from plants.io.reporting import listed, quoted
from plants.io.tables.annotations import counts_up, without_text_columns, without_units
from plants.io.tables.cells import SHEET_ERROR, Cell, Row, cell_number, is_value, may_be_thousands, split_row
from plants.io.variables import UNNAMED, Matrices, Unreadable, Variables, attempt, collect

MARGIN = 100  # rows or columns of titles and labels around a matrix of the largest size
COMMENT = re.compile(rf"\s*+\"?(?!{SHEET_ERROR}|#\"?[,;\t]+[^,;\t]|#$)(?:[#%]+|//)")
MATRIX_NAME = re.compile(r"[A-E](?:_?k)?|[BC][12]|D[12][12]|K|ABCD|nx|dt|Ts", re.IGNORECASE)

_HEADING = re.compile(
    r"(?:matrix[ _])?(\w+?)(?:[ _-]matrix)?(?: ?\(?\d+ ?[x\u00d7] ?\d+\)?)?? ?([=:])?", re.IGNORECASE
)
_TIME = re.compile(
    r"(dt|Ts)(?: ?[=:] ?([-+.\d].*)|[ =:]+([-+.\d]\S*|true|false|discrete|continuous))", re.IGNORECASE
)
_CONVENTION = re.compile(r"(convention) ?[=: ] ?(u ?=.*)", re.IGNORECASE)
_SETTINGS = ("dt", "ts", "convention")  # A table may state these beside its matrices.
_SCALAR = re.compile(r"([A-EK]|[BC][12]|D[12][12]) ?[=:] ?([-+.\d].*)")
_CORNER = re.compile(r"|#|row|index|no\.?|nr\.?|states?|unnamed: 0|.*\\.*", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?total|sum|summe|mean|average", re.IGNORECASE)
_UNIT = re.compile(r"-|1/[a-z]\S*")
_NUMBERED_LABEL = re.compile(r"(\D+)([0-9]{1,4})(\D*)")
_ACCOUNTING = re.compile(r"\([\d., ]+\)|[\d., ]+-")
_DISPLAY = re.compile(r"Columns? \d+(?: (?:through|and) \d+)?:?|\d\.\d+e[-+]\d+ \*")


def read_table(
    rows: Iterable[tuple[int, Sequence[Cell]]], mark: str | None, unit: str, tally: Tally
) -> Variables:
    """The matrices in numbered rows of cells. `unit` is what messages call a row."""
    table = _Table(mark, unit, tally)
    for number, cells in rows:
        table.take(number, cells)
    return table.variables()


def check_height(rows: Iterable[tuple[int, Sequence[Cell]]], mark: str | None) -> None:
    """Refuse a matrix with too many rows. The first few cells of each are enough, and quickly read."""
    heights: Counter[tuple[int, bool, int]] = Counter()  # by layout, since a title may hold a number
    for number, cells in rows:
        row = split_row(number, cells, mark)
        if not len(row.values):
            if any(row.lead):  # It may head another matrix.
                heights.clear()
        elif row.is_data and len(row.values) > 1 and (heights or not counts_up(row.values)):
            heights[_layout(row)] += 1
            if heights[_layout(row)] > MAX_DIMENSION:
                raise too_tall()


class _Table:
    """Collects rows into blocks, one a matrix."""

    def __init__(self, mark: str | None, unit: str, tally: Tally) -> None:
        self.mark, self.unit, self.tally = mark, unit, tally
        self.pairs: list[tuple[str, Any]] = []
        self.name = UNNAMED
        self.has_numbers = False
        self.block: list[Row] = []
        self.interruption: list[Row] = []

    def take(self, number: int, cells: Sequence[Cell]) -> None:
        place = f"{self.unit.capitalize()} {number}"
        if max(len(cells), len(self.block)) > MAX_DIMENSION + MARGIN:
            raise too_large(f"{place} makes the table too large")
        words = [str(cell).strip() for cell in islice((c for c in cells if c != "" and str(c).strip()), 6)]
        if not words:
            return
        comment = COMMENT.match(words[0])
        text = " ".join(words)[comment.end() if comment else 0 :].strip()[:200]
        if _DISPLAY.fullmatch(text):
            raise InputError(
                f"{place} ({quoted(text)}) is from MATLAB's display, which rounds and rearranges a matrix. "
                "Save it with writematrix or save."
            )
        if convention := _CONVENTION.fullmatch(" ".join(map(str, cells[:20])).lstrip(' "#%/').strip()):
            self.pairs.append((convention[1], convention[2]))
            return
        if scalar := _TIME.fullmatch(text) or (not comment and _SCALAR.fullmatch(text)):
            value = cell_number(stated := scalar[scalar.lastindex or 0], self.mark)
            self.pairs.append((scalar[1], stated if value is None else value))
            return
        row = Row(number, [text], np.empty(0), []) if comment else split_row(number, cells, self.mark)
        if len(row.values) > MAX_DIMENSION:
            raise too_large(f"{place} has {len(row.values):,} numbers")
        heading = None if len(row.values) else _heading(text, words[0])
        if heading and (self.has_numbers or self.name == UNNAMED):
            if self.has_numbers:
                self._end_block()
            self._start_block(heading)
        if not comment:
            self._add(row)
        elif text and self.has_numbers and self.name != UNNAMED:
            self.interruption = [row]

    def variables(self) -> Variables:
        if not self.pairs and self.name == UNNAMED:
            word = (
                "".join(self.block[0].lead) if len(self.block) == 1 and not len(self.block[0].values) else ""
            )
            return Matrices(
                {
                    UNNAMED: word
                    if _TIME.fullmatch(f"dt {word}")
                    else _matrix(self.block, self.mark, self.unit)
                }
            )
        if self.has_numbers or (self.block and self.name != UNNAMED):
            self._end_block()
        return without_numbering(collect(self.pairs))

    def _add(self, row: Row) -> None:
        # Between rows of numbers, a comment may be the heading of a matrix under a name that we do not know.
        self.block += [*self.interruption, row]
        self.interruption = []
        self.has_numbers = self.has_numbers or len(row.values) > 0 or any(map(is_value, row.lead[:1]))
        self.tally.add(size=row.values.nbytes)

    def _start_block(self, name: str) -> None:
        self.name, self.has_numbers, self.block, self.interruption = name, False, [], []

    def _end_block(self) -> None:
        self.pairs.append((self.name, attempt(_matrix, self.block, self.mark, self.unit)))


def combine(parts: Iterable[tuple[str, Variables | Unreadable]]) -> Variables:
    """The variables of a folder's files or a workbook's sheets. A part with one matrix lends it its name."""
    pairs: list[tuple[str, Any]] = []
    for title, part in parts:
        name = matrix_name(title)
        if isinstance(part, Unreadable):
            pairs.append((name, part))
            continue
        settings = [(key, value) for key, value in part.items() if key.lower() in _SETTINGS]
        others = [(key, value) for key, value in part.items() if key.lower() not in _SETTINGS]
        if len(others) > 1:
            pairs.append((name, part))
        elif others and MATRIX_NAME.fullmatch(others[0][0]) and not MATRIX_NAME.fullmatch(name):
            pairs += [*settings, *others]  # such as Sheet1, with the heading A
        else:
            pairs += [*settings, *((name, value) for _, value in others)]
    return without_numbering(collect(pairs))


def matrix_name(title: str) -> str:
    """The A of "Matrix A" or "A_matrix"."""
    match = _HEADING.fullmatch(title.strip())
    return match[1] if match and MATRIX_NAME.fullmatch(match[1]) else title.strip()


def without_numbering(variables: Variables) -> Variables:
    """Drop headers 0, 1, 2... as pandas writes them, if every matrix has them and A is square without."""
    A = variables.get("A", variables.get("a"))
    if not isinstance(A, np.ndarray) or A.ndim != 2 or abs(A.shape[0] - A.shape[1]) != 1 or 1 in A.shape:
        return Matrices(variables)
    axis = int(A.shape[1] > A.shape[0])
    tables = {
        name: table for name, table in variables.items() if isinstance(table, np.ndarray) and table.size > 1
    }
    if len(tables) < 2 or not all(
        table.ndim == 2 and counts_up(table.take(0, axis)) for table in tables.values()
    ):
        return Matrices(variables)
    return Matrices(variables | {name: np.delete(table, 0, axis) for name, table in tables.items()})


def _heading(text: str, first_cell: str) -> str | None:
    """The name that a row without numbers gives to the matrix below it, alone or in a header's corner."""
    match = _HEADING.fullmatch(text)
    if match and (MATRIX_NAME.fullmatch(match[1]) or (match[2] == "=" and match[1].isidentifier())):
        return match[1]
    return first_cell if first_cell[0].isupper() and MATRIX_NAME.fullmatch(first_cell) else None


def _matrix(rows: list[Row], mark: str | None, unit: str) -> Array:
    """The matrix in these rows.

    A row or cell is left out only where it cannot be part of the matrix; any doubt is an error.
    """
    rows, labels = without_text_columns(rows, mark)
    for column in labels:
        _check_order(column, "rows")
        if any(map(_TOTAL.fullmatch, column)):
            raise InputError(f"A {unit} looks like a row of totals. Delete or rename it.")
    rows, numbered = _without_numbered_header(without_units(rows))
    data = [row for row in rows if row.is_data]
    if not data:
        faulty = next((row for row in rows if len(row.values) or any(map(is_value, row.lead))), None)
        raise _fault(faulty, None, unit) if faulty else InputError("It holds no numbers.")
    layouts = Counter(map(_layout, data))
    model = max(data, key=lambda row: (layouts[_layout(row)], len(row.values), -len(row.lead)))
    start = next(index for index, row in enumerate(rows) if not _is_title(row, model))
    end = len(rows)
    while not len(rows[end - 1].values) and not any(map(is_value, rows[end - 1].lead)):
        end -= 1
    # Text right below a single column or a labelled table is more likely an unfinished row than a note.
    if end < len(rows) and rows[end].number == rows[end - 1].number + 1:
        end += any(model.lead) or model.length == 1 or rows[end].length > len(model.lead) + 1
    for row in rows[start:end]:
        if not row.is_data or _layout(row) != _layout(model):
            raise _fault(row, model, unit)
        if any(map(_TOTAL.fullmatch, row.lead)):
            raise InputError(
                f"{unit.capitalize()} {row.number} looks like a row of totals. Delete or rename it."
            )
    for header in rows[:start]:
        _check_order(titles := header.lead[len(model.lead) :], "columns")
        stems = {match and match[1] for match in map(_NUMBERED_LABEL.fullmatch, titles)}
        if len(titles) > len(model.values) and len(stems) == 1 and None not in stems and all(titles):
            raise InputError(f"The column {quoted(titles[-1])} has no numbers. Write 0 for zero.")
    _check_order([row.lead[-1] for row in rows[start:end] if row.lead], "rows")
    matrix = np.array([row.values for row in rows[start:end]])
    if start and not any(model.lead) and len(model.values) > 1 and rows[start - 1].length == model.length:
        corner = rows[start - 1].lead[len(model.lead) : len(model.lead) + 1]
        numbered = numbered or (any(map(_CORNER.fullmatch, corner)) and counts_up(matrix[:, 0]))
    return matrix[:, 1:] if numbered else matrix


def _without_numbered_header(rows: list[Row]) -> tuple[list[Row], bool]:
    """The rows without a header such as ",0,1,2", and whether their first column numbers them in turn."""
    with_numbers = [row for row in rows if len(row.values)]
    if len(with_numbers) < 2:
        return rows, False
    header, below = with_numbers[0], with_numbers[1:]
    corner, label = "".join(header.lead[-1:]), "".join(below[0].lead[-1:])
    is_corner = _CORNER.fullmatch(corner) or (corner in tuple("ABCDEK") and len(label) != 1)
    if header.is_data and header.lead and is_corner and counts_up(header.values):
        labelled = all(len(row.lead) == len(header.lead) and row.lead[-1] for row in below)
        numbered = all(len(row.lead) < len(header.lead) for row in below) and counts_up(
            np.array([row.values[0] for row in below])
        )
        if (labelled or numbered) and below[0].length == header.length:
            return [row for row in rows if row is not header], numbered
    return rows, False


def _check_order(labels: list[str], what: str) -> None:
    """Refuse labels that are out of order, such as x1, x10, x2.

    Labels are not matched between matrices, so that order would mix up the states.
    """
    parts = [match for label in labels if (match := _NUMBERED_LABEL.fullmatch(label))]
    if len(parts) == len(labels) and len({(part[1], part[3]) for part in parts}) == 1:
        numbers = np.array([int(part[2]) for part in parts])
        if counts_up(np.sort(numbers)) and not counts_up(numbers):
            raise InputError(
                f"Its {what} are labelled {listed(labels, 5)}, but would be taken as they stand. "
                "Put them in order, or remove the labels."
            )


def _layout(row: Row) -> tuple[int, bool, int]:
    return len(row.lead), any(row.lead), len(row.values)


def _is_title(row: Row, model: Row) -> bool:
    words = [cell for cell in row.lead if cell]
    if not len(row.values):  # Among other units, - and 1/s are no attempts at numbers.
        words = [word for word in words if not _UNIT.fullmatch(word)]
    if not words or is_value(words[0]) or (row.length == model.length and any(map(is_value, words))):
        return False
    if not len(row.values):
        return True
    return (
        not any(model.lead)
        and row.length != model.length
        and len(row.values) + len(row.rest) < max(len(model.values), 2)
    )


def _fault(row: Row, model: Row | None, unit: str) -> InputError:
    """The error that says what is wrong with a row, compared with a correct one."""
    place = f"{unit.capitalize()} {row.number}"
    offset = len(model.lead) if model else len(row.lead)
    wrong = [(index, cell) for index, cell in enumerate(row.lead) if is_value(cell) or index >= offset]
    wrong += [(row.length - len(row.rest), str(cell).strip()) for cell in row.rest[:1]]
    if wrong:
        index, cell = next((pair for pair in wrong if pair[1]), wrong[0])
        if may_be_thousands(cell):
            return InputError(
                f"{place} has {quoted(cell)}, which may have a thousands separator or a decimal mark. "
                "Save the table without thousands separators, and with one kind of decimal mark."
            )
        found, advice = (quoted(cell), "") if cell else ("an empty cell", " Write 0 for zero.")
        if _ACCOUNTING.fullmatch(cell):
            advice = " Write a negative number with its minus sign first."
        return InputError(f"{place} has {found} in column {index + 1}, where a number belongs.{advice}")
    assert model is not None
    if len(row.values) != len(model.values):
        return InputError(
            f"{place} has {len(row.values)} number{'s' * (len(row.values) != 1)}, but {unit} {model.number} "
            f"has {len(model.values)}. Every row needs the same; write 0 for zero."
        )
    return InputError(f"{place} is not laid out like {unit} {model.number}. Give every row a label, or none.")
