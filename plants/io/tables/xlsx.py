"""Excel workbooks, with a sheet a matrix."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from openpyxl import Workbook, load_workbook

from plants.errors import InputError
from plants.io.arrays.npz import open_archive
from plants.io.limits import (
    MAX_PARTS,
    MAX_ROWS,
    MAX_WORKBOOK_BYTES,
    MB,
    Tally,
    check_lines,
    check_rows,
    check_unpacked,
    check_variables,
    too_large,
)
from plants.io.reporting import library_errors
from plants.io.tables.blocks import Block, blocks_of
from plants.io.tables.cells import Cell
from plants.io.tables.layout import check_height, combine, read_table
from plants.io.text import plain
from plants.io.variables import Variables, attempt

_MAX_INDEX_BYTES = 5 * MB  # for the parts that openpyxl reads whole: texts, styles and the list of sheets
_MAX_ROW_BYTES = 2 * MB
_CELL = re.compile(rb"<c\b([^>]*)(?<!/)>(?:<f\b[^>]*>(?:[^<]*</f>)?)?(?:<v>([^<]*))?")
_FIRST_CELLS = 4
_INDEX = "xl/workbook.xml"
_PRINT_NAME = re.compile(rb"_xlnm\.Print_(?:Titles|Area)")


def read(path: Path) -> Variables:
    with library_errors("an .xlsx file"), ExitStack() as stack:
        archive = stack.enter_context(open_archive(path))
        _check_sizes(archive)
        parts = _sheet_parts(archive)

        @cache
        def workbook(results: bool) -> Workbook:
            """The workbook with its formulas, or with the saved result of each in its place."""
            return _workbook(stack.enter_context(path.open("rb")), archive, results)

        def values(title: str, results: bool) -> Iterator[tuple[Any, ...]]:
            sheet = workbook(results)[title]
            sheet.reset_dimensions()  # Some programs state too small a range, which would cut the matrix.
            return sheet.values

        def rows(title: str) -> Iterator[tuple[int, list[Cell]]]:
            # A formula that was never worked out has no result, and would pass for an empty cell.
            results, taken = None, 0
            for number, row in enumerate(values(title, results=False), 1):
                check_lines(number)
                cells = list(map(_cell, row))
                if any(isinstance(cell, str) and cell.startswith("=") for cell in cells):
                    results = results or values(title, results=True)
                    worked_out, taken = next(islice(results, number - taken - 1, None)), number
                    cells = [
                        old if new is None else _cell(new) for old, new in zip(cells, worked_out, strict=True)
                    ]
                while cells and cells[-1] == "":  # Formatting alone makes cells, up to the sheet's edge.
                    cells.pop()
                if cells:
                    yield number, cells

        tally = Tally()
        too_tall = {title: attempt(_check_height, archive, part) for title, part in parts.items()}
        if refusal := too_tall.get(
            "A"
        ):  # Say so before openpyxl spends seconds in search of the sheet's range.
            return combine((title, refusal) for title in parts)
        return combine(
            (title, too_tall[title] or attempt(read_table, rows(title), None, "row", tally))
            for title in parts
        )


def read_blocks(path: Path) -> list[list[Block]]:
    """Each sheet as a long table, with the saved results of its formulas."""
    with library_errors("an .xlsx file"), open_archive(path) as archive, path.open("rb") as stream:
        _check_sizes(archive)
        tables = []
        for sheet in _workbook(stream, archive, results=True).worksheets:
            sheet.reset_dimensions()
            rows = [
                (number, [str(_cell(value)) for value in row])
                for number, row in enumerate(islice(sheet.values, MAX_ROWS + 1), 1)
            ]
            check_rows(len(rows))
            tables.append([replace(block, title=sheet.title) for block in blocks_of(rows)])
        return tables


def _workbook(stream: IO[bytes], archive: zipfile.ZipFile, results: bool) -> Workbook:
    """The workbook in `stream`, which `archive` also reads. A broken print range does not keep it from opening."""
    try:
        return load_workbook(stream, read_only=True, data_only=results, keep_links=False)
    except ValueError:  # Excel saves print titles such as #N/A, which openpyxl refuses.
        index = archive.read(_INDEX) if _INDEX in archive.namelist() else b""
        if not _PRINT_NAME.search(index):
            raise
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as copy:
        for name in {name for name in archive.namelist() if name.endswith((".xml", ".rels"))}:
            copy.writestr(name, _PRINT_NAME.sub(b"unused", index) if name == _INDEX else archive.read(name))
    return load_workbook(mended, read_only=True, data_only=results, keep_links=False)


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file within the archive that holds each worksheet, by the sheet's title (ECMA-376, part 2)."""

    def targets(source: str, kind: str) -> dict[str, str]:
        folder, name = posixpath.split(source)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip(
                "/"
            )
            for link in links
            if link.attrib["Type"].endswith(kind)
        }

    (index,) = targets("", "/officeDocument").values()
    worksheets = targets(index, "/worksheet")
    return {
        sheet.attrib["name"]: worksheets[value]
        for sheet in ElementTree.fromstring(archive.read(index)).iterfind("{*}sheets/{*}sheet")
        for attribute, value in sheet.attrib.items()
        if attribute.endswith("}id") and value in worksheets
    }


def _check_height(archive: zipfile.ZipFile, part: str) -> None:
    with archive.open(part) as stream:
        check_height(enumerate(_row_starts(stream), 1), None)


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
            word in part.filename
            for word in ("sharedStrings", "styles", "workbook", "Content_Types", "_rels/.rels")
        ):
            raise InputError(
                f"Its texts or styles pass the limit of {_MAX_INDEX_BYTES // MB} MB. Save the plant alone."
            )
    for part in sheets:  # openpyxl builds a whole row before anything can count its cells.
        with archive.open(part) as stream:
            while len(block := stream.read(_MAX_ROW_BYTES)) == _MAX_ROW_BYTES:
                if b"row" not in block:
                    raise too_large("A row of a sheet is too long")
