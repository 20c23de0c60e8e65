"""Checks made once, at the door: matrices, sample times and plain numbers."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError, MatrixError
from plants.messages import Argument

SampleTime = float | bool | None
"""python-control's convention: 0 is continuous, a positive number or True discrete, None not stated."""

MAX_ENTRIES_MADE_DENSE = 15_000**2  # of a sparse matrix; a plant takes several copies


def real_array(name: str, value: Any) -> Array:
    """A finite, real, read-only float64 copy of `value`, of at most two dimensions."""
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > MAX_ENTRIES_MADE_DENSE:
            raise MatrixError(
                name,
                f" is {' x '.join(f'{length:,}' for length in value.shape)}, which would take "
                f"{8e-9 * math.prod(value.shape):,.0f} GB as a dense matrix. Use SparsePlant for a plant this large.",
            )
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise MatrixError(name, " has rows of different lengths.") from None
    if array.dtype.kind == "O" and all(isinstance(entry, Real) for entry in array.flat):
        try:
            array = array.astype(float)
        except OverflowError:
            raise MatrixError(name, " has an entry too large for a floating-point number.") from None
    if array.dtype.kind not in "biufc":
        raise MatrixError(name, " has entries that are not numbers.")
    if array.ndim > 2:
        raise MatrixError(name, f" has {array.ndim} dimensions, but a matrix has two.")
    if not np.isfinite(array).all():
        place = _first(~np.isfinite(array))
        kind = "a NaN" if np.isnan(array[~np.isfinite(array)][0]) else "an infinite"
        raise MatrixError(name, f" has {kind} entry{place}. Every entry must be finite.")
    if array.dtype.kind == "c" and array.imag.any():
        raise MatrixError(name, f" has a complex entry{_first(array.imag != 0)}. Every entry must be real.")
    return frozen(array.real)


def frozen(array: Any) -> Array:
    """A read-only float64 copy in C order, which the kernels rely on."""
    copy = np.array(array, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def size(matrix: Array) -> str:
    return " x ".join(map(str, np.atleast_2d(matrix).shape))


def sample_time(dt: Any) -> SampleTime:
    if dt is None:
        return None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0.0
    if not isinstance(dt, Real) or not 0 <= float(dt) < math.inf:
        raise InputError(
            f"dt is {dt!r}. Use 0 for continuous time, and the sample time or True for discrete time."
        )
    return float(dt)


def describe_time(dt: SampleTime) -> str:
    if dt is None:
        return "time base not stated"
    if dt is True:
        return "discrete time"
    return f"discrete time, dt = {dt:g}" if dt else "continuous time"


def compatible_times(first: SampleTime, second: SampleTime) -> bool:
    """Whether two systems can be connected: None fits everything, and True every discrete system."""
    if first is None or second is None:
        return True
    if first is True or second is True:
        return bool(first) and bool(second)
    return math.isclose(first, second, rel_tol=1e-9)


def finite_number(name: str | Argument, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(name, f" must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str | Argument, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise InputError(name, f" must be positive, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def within_limit(statement: str, count: int, limit: int, advice: str) -> None:
    """Refuse a size above `limit`. `statement` has {} in the place of the size: "The stack has {} channels"."""
    if count > limit:
        raise InputError(f"{statement.format(f'{count:,}')}, past the limit of {limit:,}. {advice}")


def _first(mask: Any) -> str:
    index = np.argwhere(mask)[0] + 1
    if len(index) == 2:
        return f" in row {index[0]}, column {index[1]}"
    return f" at position {index[0]}" if len(index) else ""


def python_control_names(names: Sequence[str], letter: str) -> list[str]:
    """python-control allows no point in a signal's name, and no name twice. An empty one becomes u[0] or y[0]."""
    taken: dict[str, None] = {}
    for index, name in enumerate(names):
        name = name.replace(".", "_") or f"{letter}[{index}]"
        while name in taken:
            name += f"_{index + 1}"
        taken[name] = None
    return list(taken)
