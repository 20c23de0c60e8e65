"""MATLAB's .mat files of version 7.3, which are HDF5 and hold every matrix transposed."""

import itertools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from plants.errors import InputError
from plants.io.limits import (
    MAX_BINARY_BYTES,
    MAX_HDF5_VARIABLES,
    Tally,
    check_file_size,
    check_nesting,
    check_stored_shape,
    check_variables,
)
from plants.io.matlab.mat_values import checked_sparse, read_objects
from plants.io.matlab.objects import from_object, is_readable, objects_claimed, other_object
from plants.io.reporting import library_errors
from plants.io.variables import Unreadable, Variables, Workspace, attempt

_SUBSYSTEM = "#subsystem#"  # where objects keep their properties


def read(path: Path) -> Variables:
    check_file_size(path, MAX_BINARY_BYTES)
    variables, with_objects = Workspace(), []
    with library_errors("a .mat file"), h5py.File(path, "r", locking=False) as file:
        # Counted first, which takes a small part of the time that opening them does.
        seen = itertools.count(1)
        file.id.links.visit(lambda _: next(seen) > MAX_HDF5_VARIABLES or None)
        check_variables(next(seen) - 1, MAX_HDF5_VARIABLES)
        reader = _Reader(file)
        for name in reader.names(file):
            if not name.startswith("#"):
                reader.met_object = False
                variables[name] = reader.value(_member(file, name), name, 0)
                with_objects += [name] * reader.met_object
        refusal = attempt(reader.check_subsystem) if with_objects else None
    if with_objects:
        variables |= dict.fromkeys(with_objects, refusal) if refusal else read_objects(path, with_objects)
    return variables


class _Reader:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.tally = Tally(MAX_HDF5_VARIABLES)
        self.met_object = False
        self.skipped: Unreadable | None = None

    def names(self, group: h5py.Group) -> list[str]:
        self.tally.add(variables=len(group))
        return list(group)

    def value(self, node: Any, name: str, depth: int) -> Any:
        check_nesting(depth)
        attributes = node.attrs
        kind = attributes.get("MATLAB_class", b"")
        kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
        is_object = "MATLAB_object_decode" in attributes and kind != "FileWrapper__"
        if is_object and not is_readable(kind):
            return other_object(kind)
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in attributes:
                return self._sparse(node, name, int(attributes["MATLAB_sparse"]))
            return self._struct(node, kind if is_object else None, depth)
        if is_object:
            self.met_object = True
            return self._array(node)
        if attributes.get("MATLAB_empty"):
            return "" if kind == "char" else np.empty((0, 0))
        # A long vector is read all the same where it is cheap: objects keep their layout in one.
        if node.size > 10**6 and (refusal := attempt(check_stored_shape, name, node.shape[::-1])):
            self.skipped = refusal
            return refusal
        if node.dtype.hasobject:
            return self._cells(node, name, depth)
        array = self._array(node).T
        if kind == "char":
            return array.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        return array.astype(bool) if kind == "logical" else array

    def check_subsystem(self) -> None:
        """Hold the objects' properties to the limits, since mat-io reads them all."""
        self.skipped = None
        self.value(_member(self.file, _SUBSYSTEM), "A property", 0)
        if self.skipped:
            raise InputError(self.skipped.reason)

    def _struct(self, group: h5py.Group, kind: str | None, depth: int) -> Any:
        nodes = {name: _member(group, name) for name in self.names(group)}
        fields = {name: self.value(node, name, depth + 1) for name, node in nodes.items()}
        entries = [fields]
        # The fields of a struct array are lists of references, with no class of their own.
        if fields and all(
            isinstance(fields[n], list) and "MATLAB_class" not in nodes[n].attrs for n in nodes
        ):
            entries = [dict(zip(fields, entry, strict=True)) for entry in zip(*fields.values(), strict=True)]
        entries = [from_object(kind, entry) for entry in entries] if kind else entries
        return entries[0] if len(entries) == 1 else entries

    def _cells(self, node: h5py.Dataset, name: str, depth: int) -> Any:
        if h5py.check_ref_dtype(node.dtype) is None:
            return Unreadable("It is not a matrix.")
        self.tally.add(variables=node.size)
        return [self.value(self.file[reference], name, depth + 1) for reference in self._array(node).flat]

    def _sparse(self, group: h5py.Group, name: str, rows: int) -> Any:
        from scipy.sparse import csc_array

        starts = _member(group, "jc")
        shape = (rows, starts.size - 1)
        if refusal := attempt(check_stored_shape, name, shape):
            self.skipped = refusal
            return refusal
        if "data" not in group:
            return csc_array(shape)
        entries, indices = (self._array(_member(group, part)).ravel() for part in ("data", "ir"))
        return checked_sparse(csc_array((entries, indices, self._array(starts).ravel()), shape=shape))

    def _array(self, node: h5py.Dataset) -> Any:
        if node.external or node.is_virtual:
            raise ValueError("it keeps data in another file")
        self.tally.add(size=max(node.size, math.prod(node.chunks or ())) * max(node.dtype.itemsize, 8))
        array = np.asarray(node[()])
        if array.dtype == np.uint32:
            self.tally.add(variables=objects_claimed(array.ravel()))
        return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _member(group: h5py.Group, name: str) -> Any:
    if group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
        raise ValueError("it links to data elsewhere")
    return group[name]
