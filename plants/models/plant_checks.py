"""A dense plant's matrices and labels, checked once."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import finite_number, frozen, real_array, size
from plants.errors import InputError, MatrixError

MATRICES = ("A", "B", "C", "D", "B1", "C1", "D11", "D12", "D21")


def checked_operating_point(given: Mapping[str, float] | None) -> dict[str, float]:
    """The scheduling parameters' values by name, which are none by default."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'An operating point is a dict of numbers, such as {{"speed": 20}}, not {given!r}.')
    return {str(name): finite_number(str(name), value) for name, value in (given or {}).items()}


def fit_together(given: Mapping[str, ArrayLike | None]) -> dict[str, Array]:
    """Every matrix of a plant at its full shape."""
    for name in "ABC":
        if given[name] is None:
            raise MatrixError(name, " is missing.")
    arrays = {name: real_array(name, value) for name, value in given.items() if value is not None}
    for name in "ABC":
        if not arrays[name].size:
            raise MatrixError(name, " is empty. A plant needs at least one state, input and output.")
    arrays = {name: array for name, array in arrays.items() if array.size}
    A = np.atleast_2d(arrays["A"])
    if A.shape[0] != A.shape[1]:
        raise MatrixError("A", f" is {size(A)}, but it must be square.")
    fitted = {"A": A}
    for name, axis in (("B", 0), ("C", 1), ("B1", 0), ("C1", 1)):
        if name in arrays:
            fitted[name] = _along_states(name, arrays[name], A, axis)
    inputs, outputs = fitted["B"].shape[1], fitted["C"].shape[0]

    # A block that is given tells the sizes of w and z; a scalar 0 fits every size and tells nothing.
    blocks = {name: array for name, array in arrays.items() if array.size > 1 or array.any()}
    n_w = fitted["B1"].shape[1] if "B1" in fitted else blocks["D21"].size // outputs if "D21" in blocks else 0
    n_z = fitted["C1"].shape[0] if "C1" in fitted else blocks["D12"].size // inputs if "D12" in blocks else 0
    if bool(n_w) != bool(n_z) or ("D11" in blocks and not n_w):
        raise MatrixError(
            "C1" if n_w else "B1",
            " is missing. The performance channel needs both its input (B1) and its output (C1).",
        )
    fitted.setdefault("B1", np.zeros((len(A), n_w)))
    fitted.setdefault("C1", np.zeros((n_z, len(A))))
    for name, rows, columns in (("D", "C", "B"), ("D11", "C1", "B1"), ("D12", "C1", "B"), ("D21", "C", "B1")):
        shape = (fitted[rows].shape[0], fitted[columns].shape[1])
        block = blocks.get(name, np.zeros(shape))
        if block.ndim < 2 and min(shape) == 1 and block.size == max(shape):
            block = block.reshape(shape)
        if block.shape != shape:
            hint = "; is it transposed?" if block.shape == shape[::-1] else "."
            raise MatrixError(
                name,
                f" is {size(block)} but must be {shape[0]} x {shape[1]}: "
                f"a row for each row of {rows}, a column for each column of {columns}{hint}",
            )
        fitted[name] = block
    return {name: frozen(fitted[name]) for name in MATRICES}


def _along_states(name: str, matrix: Array, A: Array, axis: int) -> Array:
    """`matrix` with one entry a state along `axis`."""
    states, line = len(A), ("row", "column")[axis]
    if matrix.ndim < 2 and (matrix.size == states or states == 1):
        return matrix.reshape((states, -1) if axis == 0 else (-1, states))
    if matrix.ndim < 2:
        raise MatrixError(
            name, f" has {matrix.size} entries but A is {size(A)}. {name} needs one {line} per state."
        )
    if matrix.shape[axis] != states:
        count = f"{matrix.shape[axis]} {line}{'' if matrix.shape[axis] == 1 else 's'}"
        hint = "; is it transposed?" if matrix.shape[1 - axis] == states else "."
        raise MatrixError(name, f" has {count} but A is {size(A)}. {name} needs one {line} per state{hint}")
    return matrix


def signal_names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    """The names of `count` signals, if any are given."""
    if names is None:
        return None
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"{what} must be a list of {count} names.")
    return tuple(map(str, names))
