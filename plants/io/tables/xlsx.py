"""Excel workbooks, with a sheet a matrix."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from plants.errors import InputError
from plants.io.arrays.npz import open_archive
from plants.io.limits import (
    MAX_PARTS,
    MAX_WORKBOOK_BYTES,
    MB,
    Tally,
    check_lines,
    check_unpacked,
    check_variables,
    too_large,
)
from plants.io.reporting import library_errors
from plants.io.tables.cells import Cell
from plants.io.tables.layout import check_height, combine, read_table
from plants.io.text import plain
from plants.io.variables import Variables, attempt

_MAX_INDEX_BYTES = 5 * MB  # for the parts that openpyxl reads whole: texts, styles and the list of sheets
_MAX_ROW_BYTES = 2 * MB
_CELL = re.compile(rb"<c\b([^>]*)(?<!/)>(?:<f\b[^>]*>(?:[^<]*</f>)?)?(?:<v>([^<]*))?")
_FIRST_CELLS = 4


class _Sheet(ReadOnlyWorksheet):
    """A sheet that ignores its stated range.

    Some programs state too small a range, which would cut the matrix. Others state none, and openpyxl would
    parse the whole sheet in search of it.
    """

    @property
    def part(self) -> str:
        return self._worksheet_path

    def _get_size(self) -> None:
        pass


def read(path: Path) -> Variables:
    with library_errors("an .xlsx file"), ExitStack() as stack:
        archive = stack.enter_context(open_archive(path))
        _check_sizes(archive)

        @cache
        def sheets(results: bool) -> dict[str, _Sheet]:
            return _sheets(stack.enter_context(path.open("rb")), results)

        def rows(title: str) -> Iterator[tuple[int, list[Cell]]]:
            with archive.open(sheets(False)[title].part) as stream:
                check_height(enumerate(_row_starts(stream), 1), None)
            # A formula that was never worked out has no result, and would pass for an empty cell.
            results, taken = None, 0
            for number, row in enumerate(sheets(False)[title].values, 1):
                check_lines(number)
                cells = list(map(_cell, row))
                if any(isinstance(cell, str) and cell.startswith("=") for cell in cells):
                    results = results or sheets(True)[title].values
                    worked_out, taken = next(islice(results, number - taken - 1, None)), number
                    cells = [
                        old if new is None else _cell(new) for old, new in zip(cells, worked_out, strict=True)
                    ]
                while cells and cells[-1] == "":  # Formatting alone makes cells, up to the sheet's edge.
                    cells.pop()
                if cells:
                    yield number, cells

        tally = Tally()
        return combine(
            (title, attempt(read_table, rows(title), None, "row", tally)) for title in sheets(False)
        )


def _sheets(stream: IO[bytes], results: bool) -> dict[str, _Sheet]:
    """By title. `results` puts each formula's saved result in its place."""
    reader = ExcelReader(stream, read_only=True, data_only=results, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    apply_stylesheet(reader.archive, reader.wb)  # Styles tell dates from numbers.
    return {
        sheet.name: _Sheet(reader.wb, sheet.name, link.target, reader.shared_strings)
        for sheet, link in reader.parser.find_sheets()
        if "chartsheet" not in link.Type
    }


def _cell(value: Any) -> Cell:
    if type(value) in (float, int):
        return float(value)
    if hasattr(value, "ref"):  # an array formula
        return "=array formula"
    return "" if value is None else plain(str(value))


def _row_starts(stream: IO[bytes]) -> Iterator[list[Cell]]:
    """The first cells of each row, straight from a sheet's XML: openpyxl would build them all."""
    rest, count = b"", 0
    while block := stream.read(_MAX_ROW_BYTES):
        *rows, rest = (rest[-_MAX_ROW_BYTES:] + block).split(b"</row>")
        check_lines(count := count + len(rows))
        for row in rows:
            cells = islice(_CELL.finditer(row), _FIRST_CELLS)
            yield [
                cell[2].decode("latin-1") if cell[2] and b't="s"' not in cell[1] else "text" for cell in cells
            ]


def _check_sizes(archive: zipfile.ZipFile) -> None:
    parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
    check_unpacked(sum(part.file_size for part in parts), limit=MAX_WORKBOOK_BYTES)
    sheets = [part for part in parts if "worksheets/" in part.filename and part.filename.endswith(".xml")]
    check_variables(len(sheets), MAX_PARTS)
    for part in parts:
        if part.file_size > _MAX_INDEX_BYTES and any(
            word in part.filename for word in ("sharedStrings", "styles", "workbook", "Content_Types")
        ):
            raise InputError(
                f"Its texts or styles pass the limit of {_MAX_INDEX_BYTES // MB} MB. Save the plant alone."
            )
    for part in sheets:  # openpyxl builds a whole row before anything can count its cells.
        with archive.open(part) as stream:
            while len(block := stream.read(_MAX_ROW_BYTES)) == _MAX_ROW_BYTES:
                if b"row" not in block:
                    raise too_large("A row of a sheet is too long")
