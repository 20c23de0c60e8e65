"""The text that Octave's `save` writes unless told otherwise."""

import math
import re
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.limits import Tally, check_nesting, check_shape, check_variables
from plants.io.matlab.objects import from_object
from plants.io.number_runs import read_numbers, sparse_matrix
from plants.io.numerics import range_length
from plants.io.reporting import damaged
from plants.io.variables import Located, Unreadable, Variables, Workspace, attempt, bare, collect

_NAME = re.compile(r"[#%] name: *(\S+)\s*+[#%] type: *(?:global )?(.*)")
_ATTRIBUTE = re.compile(r"\s*+[#%] (?!name:)(?:(\w+): *)?(.*)")
_DIMENSIONS = re.compile(r"\s*+([\d \t]*)")
_LENGTH = re.compile(r"\s*+[#%] length: *(\d{1,9}) *\n?")
_NUMERIC = re.compile(r"(?:(?:float|u?int\d+|null)[ _])?(?:scalar|matrix)|bool(?: matrix)?")


def parse(text: str) -> Variables:
    check_variables(text.count(" name: "))
    reader, pairs = _OctaveReader(text), []
    while reader.next_name() < len(reader.text):
        pairs.append(reader.variable(0))
    return Workspace(collect(pairs))


class _OctaveReader:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.line, self.counted = 1, 0
        self.tally = Tally()

    def next_name(self) -> int:
        found = self.text.find(" name:", self.position)
        while found >= 0 and self.text[found - 1 : found] not in ("#", "%"):
            found = self.text.find(" name:", found + 1)
        return found - 1 if found >= 0 else len(self.text)

    def variable(self, depth: int) -> tuple[str, Located]:
        check_nesting(depth)
        start = self.next_name()
        self.line += self.text.count("\n", self.counted, start)
        self.counted, line = start, self.line
        header = _NAME.match(self.text, start)
        if not header:
            raise self._damaged("a variable is missing or has no type")
        name, kind, self.position = header[1], header[2].strip(), header.end()
        if kind.endswith("string"):
            return name, Located(self._string(), line)
        attributes = self._attributes()
        if kind in ("cell", "struct", "scalar struct", "class", "function handle"):
            return name, Located(self._container(kind, attributes, depth), line)
        value = attempt(self._numbers, name, kind, attributes)
        return name, Located(value, line)

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while match := _ATTRIBUTE.match(self.text, self.position):
            self.position = match.end()
            attributes[match[1]] = match[2].strip()
            if match[1] == "ndims" and (lengths := _DIMENSIONS.match(self.text, self.position)):
                attributes["ndims"], self.position = lengths[1], lengths.end()
            if len(attributes) > 8 or match[1] == "length":
                break
        return attributes

    def _container(self, kind: str, attributes: dict[str, str], depth: int) -> Any:
        if kind == "function handle":  # The variables that it has captured are not the workspace's.
            captured = re.search(r"\n[#%] length: *(\d+)", self.text[self.position : self.next_name()])
            count = self._whole(captured[1] if captured else attributes.get("length", "0"))
        else:
            count = (
                math.prod(self._shape(attributes))
                if kind == "cell"
                else self._whole(attributes.get("length"))
            )
        children = [self.variable(depth + 1) for _ in range(count)]
        if kind == "function handle":
            return Unreadable("It is a function handle, not a matrix.")
        if kind == "cell":
            return [bare(value) for _, value in children]
        if kind == "scalar struct":
            return collect(children)
        # Each field of a struct array or object is a cell, with an entry for each element.
        cells = [bare(value) for _, value in children]
        if not all(isinstance(cell, list) and len(cell) == len(cells[0]) for cell in cells):
            raise self._damaged("the fields of a struct differ in size")
        names = [name for name, _ in children]
        entries = [dict(zip(names, entry, strict=True)) for entry in zip(*cells, strict=True)]
        if kind == "class":
            entries = [from_object(attributes.get("classname", ""), entry) for entry in entries]
        return entries[0] if len(entries) == 1 else entries

    def _string(self) -> str:
        """A string. It is read by its length, since it may hold lines that look like a header."""
        match = _ATTRIBUTE.match(self.text, self.position)
        if not match or match[1] != "elements":
            return ""
        self.position, rows = match.end(), []
        for _ in range(self._whole(match[2].strip())):
            if not (length := _LENGTH.match(self.text, self.position)):
                raise self._damaged("a string has no length")
            row = self.text[length.end() : length.end() + int(length[1])]
            # The length counts bytes, in an encoding that the file may no longer have.
            rows.append(row if row.isascii() else row.partition("\n")[0])
            self.position = length.end() + len(rows[-1])
            self.tally.add(variables=1)
        return "\n".join(rows)

    def _numbers(self, name: str, kind: str, attributes: dict[str, str]) -> Any:
        start, self.position = self.position, self.next_name()
        if "complex" in kind:
            raise InputError(f"{name} is complex. Every entry must be real.")
        if kind.endswith("range"):
            base, limit, step = read_numbers(self.text, start, self.position, 3).tolist()
            steps = (limit - base) / step if step else -1.0
            if not math.isfinite(steps) or attributes.get("reverse"):
                raise InputError(f"{name} is a range without an end.")
            check_shape(name, (1, count := range_length(base, step, limit)))
            return base + step * np.arange(count)[None]
        scalar = kind.endswith("scalar") or kind == "bool"
        if not (_NUMERIC.fullmatch(kind) or re.match("(float )?diagonal|sparse|permutation", kind)):
            raise InputError(f"It is of Octave's type {kind}, not a matrix.")
        shape = (1, 1) if scalar else self._shape(attributes)
        check_shape(name, shape)
        if _NUMERIC.fullmatch(kind):
            self.tally.add(size=8 * math.prod(shape))
            entries = read_numbers(self.text, start, self.position, math.prod(shape))
            array = entries.reshape(shape, order="F" if "ndims" in attributes else "C")
            return array.astype(bool) if "bool" in kind else array
        if kind.startswith("sparse"):
            self.tally.add(size=24 * (count := self._whole(attributes.get("nnz"))))
            rows, columns, entries = read_numbers(self.text, start, self.position, 3 * count).reshape(-1, 3).T
        else:
            entries = read_numbers(self.text, start, self.position, min(shape))
            rows = columns = np.arange(1.0, min(shape) + 1)
            if kind.startswith("permutation"):
                rows, columns = (entries, columns) if attributes.get("orient") == "c" else (rows, entries)
                entries = np.ones(len(entries))
        return sparse_matrix(rows, columns, entries, (shape[0], shape[1]))

    def _shape(self, attributes: dict[str, str]) -> tuple[int, ...]:
        size = attributes.get("size", "")
        lengths = attributes.get("ndims", "").split() or [
            attributes.get(key, size) for key in ("rows", "columns")
        ]
        if not 2 <= len(lengths) <= 32:
            raise self._damaged("a matrix has no size")
        return tuple(map(self._whole, lengths))

    def _whole(self, word: str | None) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", word or ""):
            raise self._damaged("a size is missing")
        return int(word or "")

    def _damaged(self, cause: str) -> InputError:
        return damaged("Octave's text format", f"near line {self.line}, {cause}")
