"""From what SciPy and mat-io return to our variables."""

from pathlib import Path
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.limits import check_nesting
from plants.io.matlab.objects import from_object, is_readable, other_object
from plants.io.reporting import library_errors
from plants.io.variables import Unreadable, Variables, attempt


def read_objects(path: Path, names: list[str]) -> Variables:
    """The variables that hold classdef objects, such as ss."""
    try:
        with library_errors("a .mat file whose objects can be read"):
            from matio import load_from_mat  # Only now: it brings pandas with it.

            loaded = load_from_mat(path, variable_names=list(names), raw_data=True, spmatrix=False)
            return {name: attempt(converted, loaded[name]) for name in names}
    except InputError as error:
        return dict.fromkeys(names, Unreadable(error.message))


def converted(value: Any, depth: int = 0) -> Any:
    """Structs as dicts, cells and struct arrays as lists, characters as text."""
    check_nesting(depth)
    if hasattr(value, "tocoo"):
        return checked_sparse(value)
    kind = getattr(value, "classname", None)
    if kind and not is_readable(kind):
        return other_object(kind)
    if isinstance(getattr(value, "properties", None), dict):
        return from_object(value.classname, _fields(value.properties, depth))
    if not isinstance(value, np.ndarray):
        return Unreadable("It is not a matrix.")
    if value.dtype.kind in "UT":
        return "\n".join(value.ravel().tolist())
    if value.dtype.names:
        names = value.dtype.names
        entries = [_fields({name: entry[name] for name in names}, depth) for entry in value.ravel("F")]
        entries = [from_object(kind, entry) for entry in entries] if kind else entries
        return entries[0] if len(entries) == 1 else entries
    if value.dtype.hasobject:
        cells = [converted(entry, depth + 1) for entry in value.ravel("F")]
        return cells[0] if kind and len(cells) == 1 else cells
    return np.asarray(value)


def checked_sparse(value: Any) -> Any:
    """A sparse matrix whose indices are safe to follow: SciPy's kernels do not check them."""
    if value.format == "csc":
        value.check_format(full_check=True)
        if (np.diff(value.indptr) < 0).any():  # which check_format skips if the last one is 0
            raise ValueError("a sparse matrix has columns of negative length")
    return value


def _fields(fields: Variables, depth: int) -> Variables:
    return {name: converted(field, depth + 1) for name, field in fields.items()}
