"""Sparse matrices in an .npz file: as `scipy.sparse.save_npz` writes one, or several as A_data, A_indices..."""

import re
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.limits import check_stored_shape
from plants.io.reporting import library_errors
from plants.io.variables import UNNAMED, Unreadable, Variables, attempt

_PART = re.compile(r"(?:(.+?)[_./])??(data|indices|indptr|row|col|offsets|shape|format|_is_array)")
_INDICES = {"csr": ("indices", "indptr"), "coo": ("row", "col"), "dia": ("offsets",)}

Groups = dict[str, dict[str, str]]  # for each matrix, the member that holds each of its parts


def groups_of(names: list[str]) -> Groups:
    groups: Groups = {}
    for match in filter(None, map(_PART.fullmatch, names)):
        groups.setdefault(match[1] or UNNAMED, {})[match[2]] = match[0]
    return {
        name: parts
        for name, parts in groups.items()
        if name not in names and any({"data", "shape", *own} <= parts.keys() for own in _INDICES.values())
    }


def assembled(variables: Variables, groups: Groups) -> Variables:
    """The variables with each sparse matrix in the place of the arrays that store it."""
    taken = {name: {part: variables.pop(key) for part, key in keys.items()} for name, keys in groups.items()}
    # Rows and columns look alike in a square matrix, so one that is plainly by columns makes it doubtful.
    usual = None if any(map(_is_by_columns, taken.values())) else "csr"
    return variables | {name: attempt(_matrix, name, parts, usual) for name, parts in taken.items()}


def _is_by_columns(parts: Variables) -> bool:
    shape, starts = np.ravel(parts["shape"]).tolist(), np.size(parts.get("indptr", ()))
    return len(shape) == 2 and shape[0] != shape[1] == starts - 1


def _matrix(name: str, parts: Variables, usual: str | None) -> Any:
    from scipy import sparse

    for part in parts.values():
        if isinstance(part, Unreadable):
            raise InputError(part.reason)
    with library_errors("a sparse matrix"):
        shape = tuple(map(int, parts["shape"]))
        check_stored_shape("The matrix" if name == UNNAMED else name, shape)
        if "indptr" not in parts:
            if "offsets" in parts:
                return sparse.dia_array((parts["data"], parts["offsets"]), shape=shape).tocoo()
            return sparse.coo_array((parts["data"], (parts["row"], parts["col"])), shape=shape)
        layout = "csc" if _is_by_columns(parts) else usual if shape[0] == shape[-1] else "csr"
        if "format" in parts:
            layout = str(np.asarray(parts["format"]).astype(str))
        if layout not in ("csr", "csc", "bsr"):
            raise InputError(f'It may be stored by rows or by columns. Add {name}_format, "csr" or "csc".')
        found = getattr(sparse, f"{layout}_array")(
            (parts["data"], parts["indices"], parts["indptr"]), shape=shape
        )
        found.check_format(full_check=True)  # SciPy's kernels follow the indices unchecked
        if (np.diff(found.indptr) < 0).any():
            raise ValueError("it has rows of negative length")
        return found
