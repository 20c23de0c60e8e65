"""A walk over the tags of a .mat file (versions 4 to 7), before a library is let loose on it.

SciPy and mat-io trust what a file claims: they allocate any size, and an unknown type code crashes the
process. The layout is that of MathWorks' "MAT-File Format".
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import IO

import numpy as np

from plants.errors import InputError
from plants.io.limits import (
    MAX_DIMENSION,
    MAX_UNPACKED_BYTES,
    Tally,
    check_nesting,
    check_stored_shape,
    check_unpacked,
    check_variables,
)
from plants.io.matlab.objects import SYSTEMS, objects_claimed, other_object
from plants.io.variables import Unreadable, attempt, collect

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _UINT32, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 13, 16, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_INT32 = 5
_HEAD_BYTES = 1024  # hold an array's flags, shape and name
_V4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)


class Content(Enum):
    """The most demanding kind of data within a variable, which decides how the variable is read."""

    REAL = auto()
    COMPLEX = auto()
    OBJECTS = auto()


@dataclass(frozen=True)
class Entry:
    """A variable that is safe to read, and the bytes of the file that hold it."""

    content: Content
    start: int
    end: int
    repaired: bytes | None = None  # what to read in their place, where Octave wrote them wrongly


def survey(stream: IO[bytes]) -> dict[str, Entry | Unreadable]:
    """Every variable of the file. Damage raises an error, since the lost part may have held a D or an E."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    header = stream.read(128)
    if 0 in header[:4]:
        return collect(list(_version_4(stream, size)))
    if header[126:] not in (b"IM", b"MI"):
        raise ValueError("its header is incomplete")
    order = "<" if header[126:] == b"IM" else ">"
    stored = list(_stored_arrays(stream, size, order, by_octave=b"Octave" in header))
    verdicts = [attempt(_reason_to_skip, array) for array in stored]
    check_unpacked(sum(array.size for array, no in zip(stored, verdicts, strict=True) if not no))
    tally = Tally()
    pairs = [
        (array.head.name, verdict or array.entry(stream, order, tally))
        for array, verdict in zip(stored, verdicts, strict=True)
        if array.head.name
    ]
    objects = {name for name, entry in pairs if isinstance(entry, Entry) and entry.content is Content.OBJECTS}
    if objects:
        # Objects keep their properties in a nameless array of bytes, which is itself a .mat file.
        (offset,) = struct.unpack(order + "Q", header[116:124])
        subsystem = {array.start: array for array in stored}.get(offset)
        if refusal := attempt(_check_subsystem, subsystem, stream, order, tally):
            pairs = [(name, refusal if name in objects else entry) for name, entry in pairs]
    return collect(pairs)


@dataclass(frozen=True)
class _Head:
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    name: str
    class_name: str = ""
    is_logical: bool = False


@dataclass(frozen=True)
class _Stored:
    """A top-level array: where it is in the file, and its size once unpacked."""

    head: _Head
    start: int
    length: int
    compressed: bool
    size: int

    def entry(self, stream: IO[bytes], order: str, tally: Tally) -> Entry:
        walk = _Walk(data := self.unpack(stream), order, tally)
        content, repaired = walk.content(), None
        if walk.mislabelled or data[4:8] != struct.pack(order + "I", len(data) - 8):
            repaired = bytearray(data[: walk.position].ljust(walk.position, b"\0"))
            struct.pack_into(order + "I", repaired, 4, len(repaired) - 8)
            for position in walk.mislabelled:
                repaired[position + (3 if order == ">" else 0)] = _SPARSE
        return Entry(content, self.start, self.start + 8 + self.length, bytes(repaired) if repaired else None)

    def unpack(self, stream: IO[bytes]) -> bytes:
        stream.seek(self.start + 8 * self.compressed)
        if not self.compressed:
            return stream.read(self.size)
        inflater = zlib.decompressobj()
        data = inflater.decompress(stream.read(min(self.length, 2 * self.size + _HEAD_BYTES)), self.size + 1)
        if len(data) > self.size:
            raise ValueError(f"{self.head.name} is longer than it claims")
        return data


class _Walk:
    """Steps through an array element by element, exactly as the libraries will."""

    def __init__(self, data: bytes | memoryview, order: str, tally: Tally) -> None:
        self.data, self.order, self.tally = memoryview(data), order, tally
        self.position = 0
        self.found = Content.REAL
        self.mislabelled: list[int] = []  # the flags of Octave's sparse logical arrays, which it calls full
        self._tag = struct.Struct(order + "II").unpack_from

    def content(self) -> Content:
        self.tally.add(variables=1)
        self._array(0)
        return self.found

    def open_array(self) -> int:
        kind, length = self._tag(self.data, self.position)
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        self.position += 8
        return length

    def head(self) -> _Head:
        if len(words := self.element()) != 8:
            raise ValueError("an array has no flags")
        flags, _ = self._tag(words)
        if flags & 0xFF == _OPAQUE:
            name, _, class_name = (str(self.element(), "latin-1") for _ in range(3))
            return _Head(_OPAQUE, False, (1, 1), name, class_name)
        lengths = self.element()
        shape = struct.unpack(f"{self.order}{min(len(lengths) // 4, 32)}i", lengths)
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError("an array has no valid shape")
        name = str(self.element(), "latin-1")
        return _Head(flags & 0xFF, bool(flags & _COMPLEX_FLAG), shape, name, "", bool(flags & _LOGICAL_FLAG))

    def element(self) -> memoryview:
        kind, length = self._tag(self.data, self.position)
        start = self.position + 8
        self.position = start + length + -length % 8
        if kind >> 16:  # Up to four bytes share their eight with the tag.
            kind, length, start, self.position = kind & 0xFFFF, kind >> 16, start - 4, start
        if kind not in _DATA_TYPES or start + length > min(len(self.data), self.position):
            raise ValueError("an element has an unknown type, or is cut short")
        return self.data[start : start + length]

    def _array(self, depth: int) -> None:
        check_nesting(depth)
        if not self.open_array():
            return
        flags, head = self.position + 8, self.head()
        count = math.prod(head.shape)
        if (
            head.is_logical
            and head.kind > _SPARSE
            and self._tag(self.data, self.position)[0] & 0xFFFF == _INT32
        ):
            head = replace(head, kind=_SPARSE)
            self.mislabelled.append(flags)
        if head.kind == _OPAQUE:
            self.found = Content.OBJECTS
        elif head.is_complex and self.found is Content.REAL:
            self.found = Content.COMPLEX
        if head.kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            children = count * self._field_count(head.kind) if head.kind <= _OBJECT else 1
            self.tally.add(variables=max(children, count))
            for _ in range(children):
                self._array(depth + 1)
        elif head.kind == _SPARSE:
            self.tally.add(size=sum(len(self.element()) for _ in range(3 + head.is_complex)))
        elif _CHAR <= head.kind < _FUNCTION:
            parts = 1 + (head.is_complex and head.kind != _CHAR)
            self.tally.add(size=8 * parts * (count or max(head.shape)))  # Whole numbers are stored in less.
            if min(head.shape) > MAX_DIMENSION:  # A long signal in a struct is let pass; it costs little.
                check_stored_shape("A matrix within it", head.shape)
            entries, *_ = [self.element() for _ in range(parts)]
            if head.kind == _UINT32:
                words = np.frombuffer(entries, self.order + "u4", len(entries) // 4)
                self.tally.add(variables=objects_claimed(words))
        else:
            raise ValueError("an array has an unknown class")

    def _field_count(self, kind: int) -> int:
        if kind == _CELL:
            return 1
        if kind == _OBJECT:
            self.element()  # its class
        (name_length,) = struct.unpack(self.order + "i", self.element())
        if name_length <= 0:
            raise ValueError("a struct has no field names")
        fields = len(self.element()) // name_length
        check_variables(fields)
        return fields


def _stored_arrays(stream: IO[bytes], size: int, order: str, by_octave: bool) -> Iterator[_Stored]:
    start, tally = 128, Tally()
    while start < size:
        tally.add(variables=1)
        stream.seek(start)
        data = stream.read(2 * _HEAD_BYTES)
        kind, length = struct.unpack_from(order + "II", data)
        if by_octave and kind == _MATRIX and struct.unpack_from(order + "I", data, 16)[0] & 0xFF <= _OBJECT:
            length = _true_length(stream, start, length, order)
        if start + 8 + length > size:
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            data = zlib.decompressobj().decompress(data[8 : 8 + length], _HEAD_BYTES)
        walk = _Walk(data, order, tally)
        claimed = walk.open_array()
        unpacked = 8 + (claimed if kind == _COMPRESSED else length)
        yield _Stored(walk.head(), start, length, kind == _COMPRESSED, unpacked)
        start += 8 + length


def _true_length(stream: IO[bytes], start: int, claimed: int, order: str) -> int:
    """Octave's save -v6 overstates the length of an array that holds an object."""
    if claimed > MAX_UNPACKED_BYTES:
        return claimed
    stream.seek(start)
    walk = _Walk(stream.read(8 + claimed), order, Tally())
    return claimed if isinstance(attempt(walk.content), Unreadable) else walk.position - 8


def _reason_to_skip(array: _Stored) -> Unreadable | None:
    """The reason why a variable cannot be part of a plant, if its header shows one."""
    head = array.head
    if head.kind in (_FUNCTION, _OPAQUE) and head.class_name not in SYSTEMS:
        return other_object(head.class_name or "function handle")
    if head.name:
        check_stored_shape(head.name, head.shape)
    check_unpacked(array.size, head.name)
    return None


def _check_subsystem(array: _Stored | None, stream: IO[bytes], order: str, tally: Tally) -> None:
    if array is None or array.head.is_complex or not _SPARSE < array.head.kind < _FUNCTION:
        raise InputError("The part of the file that holds its objects is missing. Save it again.")
    check_unpacked(array.size, "The part of the file that holds its objects")
    outer = _Walk(array.unpack(stream), order, tally)
    outer.open_array()
    outer.head()
    inner = outer.element()
    _Walk(inner[8:], "<" if inner[2:4] == b"IM" else ">", tally).content()


def _version_4(stream: IO[bytes], size: int) -> Iterator[tuple[str, Entry | Unreadable]]:
    start, tally = 0, Tally()
    while start < size:
        stream.seek(start)
        header = stream.read(20)
        order = "<" if int.from_bytes(header[:4], "little") < 5000 else ">"
        code, rows, columns, imaginary, name_length = struct.unpack(order + "5I", header)
        precision, sparse = code // 10 % 10, code % 10 == 2
        if code >= 2000 or precision >= len(_V4_ITEM_BYTES) or imaginary > 1 or name_length > _HEAD_BYTES:
            raise ValueError("a variable has no valid header")  # From 2000 on, numbers are not IEEE.
        name = stream.read(name_length).strip(b"\0").decode("latin-1")
        entries = rows * columns * (2 if imaginary and not sparse else 1)
        end = start + 20 + name_length + entries * _V4_ITEM_BYTES[precision]
        if end > size:
            raise ValueError("it is cut short")
        refusal = None if sparse else attempt(check_stored_shape, name, (rows, columns))
        tally.add(variables=1, size=0 if refusal else 8 * entries)
        yield name, refusal or Entry(Content.COMPLEX, start, end)
        start = end
