"""Matrix Market files. SciPy's mmread is not used: it reads 1,5 and 1.0D+03 as 1 without a word."""

import re
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.limits import check_stored_shape, check_unpacked
from plants.io.number_runs import read_numbers, sparse_matrix
from plants.io.text import plain
from plants.io.variables import UNNAMED, Matrices, Variables

_HEADER = re.compile(
    r"\s*+%+MatrixMarket[ \t]+matrix[ \t]+(?P<layout>coordinate|array)[ \t]+"
    r"(?P<field>real|double|integer|pattern|complex)[ \t]+"
    r"(?P<symmetry>general|symmetric|skew-symmetric|hermitian)"
    r"(?:\s*+%.*)*+\s++(?P<rows>\d{1,18})[ \t]+(?P<columns>\d{1,18})(?:[ \t]+(?P<entries>\d{1,18}))?[ \t]*$",
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)


def parse(text: str) -> Variables:
    text = plain(text)
    header = _HEADER.match(text)
    if not header or (header["layout"].lower() == "coordinate") != bool(header["entries"]):
        raise InputError(
            "It does not start with a line such as '%%MatrixMarket matrix coordinate real general' "
            "and a line of sizes."
        )
    shape = int(header["rows"]), int(header["columns"])
    check_stored_shape("The matrix", shape)
    field, symmetry = header["field"].lower(), header["symmetry"].lower()
    if field == "complex":
        raise InputError("The matrix is complex. Every entry must be real.")
    if symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"It is called {symmetry}, but is {shape[0]} x {shape[1]}.")
    mirror = {"general": 0, "skew-symmetric": -1}.get(symmetry, 1)
    if "%" in text[header.end() :]:
        text = text[: header.end()] + re.sub(r"(?m)^[ \t]*%.*", "", text[header.end() :])
    if header["entries"]:
        width = 2 if field == "pattern" else 3
        return Matrices({UNNAMED: _listed(text, header.end(), shape, mirror, int(header["entries"]), width)})
    return Matrices({UNNAMED: _dense(text, header.end(), shape, mirror)})


def _dense(text: str, start: int, shape: tuple[int, int], mirror: int) -> Any:
    """A dense matrix, which is stored column by column; if it is symmetric, only its lower triangle is."""
    check_unpacked(8 * shape[0] * shape[1])
    if not mirror:
        return read_numbers(text, start, len(text), shape[0] * shape[1]).reshape(shape, order="F")
    order = shape[0]
    entries = read_numbers(text, start, len(text), order * (order + mirror) // 2)
    columns, rows = np.triu_indices(order, mirror < 0)
    matrix = np.zeros(shape)
    matrix[columns, rows] = mirror * entries
    matrix[rows, columns] = entries
    return matrix


def _listed(text: str, start: int, shape: tuple[int, int], mirror: int, count: int, width: int) -> Any:
    check_unpacked(8 * count * width)
    table = read_numbers(text, start, len(text), count * width).reshape(count, width)
    rows, columns, entries = table[:, 0], table[:, 1], table[:, 2] if width == 3 else np.ones(count)
    if mirror:
        if (rows > columns).any() and (rows < columns).any():
            raise InputError("It is called symmetric, but lists entries of both triangles. Call it general.")
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        entries = np.r_[entries, mirror * entries[off]]
    return sparse_matrix(rows, columns, entries, shape)
