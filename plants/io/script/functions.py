"""MATLAB's functions of matrices and polynomials.

To add one, write it below with `@function("name")`. It gets the `Arithmetic`, which it pays before it
allocates, and then its arguments as two-dimensional arrays. What it does not cover must raise an error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.io.limits import check_degree
from plants.io.numerics import from_roots
from plants.io.script.arithmetic import (
    Arithmetic,
    array,
    find,
    narrowed,
    numeric,
    positions,
    real,
    scalar,
    whole,
)

CONSTANTS = {"pi": math.pi, "eps": 2.0**-52, "true": True, "false": False, "i": 1j, "j": 1j}
CONSTANTS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}

FUNCTIONS: dict[str, Callable[..., Any]] = {}
SEVERAL_RESULTS: dict[str, Callable[..., Any]] = {}  # as called in [a, b] = name(...)

Function = TypeVar("Function", bound=Callable[..., Any])


def function(
    *names: str, takes: Callable[[Any], Any] = real, table: dict[str, Callable[..., Any]] = FUNCTIONS
) -> Callable[[Function], Function]:
    """Makes a function known to scripts. `takes` checks and converts each of its arguments."""

    def register(implementation: Function) -> Function:
        def call(work: Arithmetic, *arguments: Any) -> Any:
            result = implementation(work, *map(takes, arguments))
            return narrowed(result) if isinstance(result, np.ndarray) else result

        table.update(dict.fromkeys(names, call))
        return implementation

    return register


def _sized(value: Any) -> Any:
    """A value of which only the size is needed. A system's matrices have one even if their entries are unknown."""
    return value if hasattr(value, "shape") else array(value)


def _matrix_sized(value: Any) -> Any:
    return value if hasattr(value, "as_array") else array(value)


def _not_logical(value: Any) -> Array:
    """Refuse a logical argument, where the result would be logical in only one of MATLAB and Octave."""
    if array(value).dtype == bool:
        raise InputError("This function of logical values is not evaluated")
    return real(value)


def _entrywise(operation: Callable[..., Array], count: int, work: Arithmetic, *operands: Array) -> Array:
    if len(operands) != count:
        raise TypeError
    work.pay_entrywise(*operands)
    return operation(*operands)


def _each_entry(takes: Callable[[Any], Any], count: int = 1, **operations: Callable[..., Array]) -> None:
    for name, operation in operations.items():
        function(name, takes=takes)(partial(_entrywise, operation, count))


def _sine_of_degrees(degrees: Array) -> Array:
    return np.where(degrees % 180 == 0, 0.0, np.sin(np.deg2rad(degrees)))


def _cosine_of_degrees(degrees: Array) -> Array:
    return np.where(degrees % 180 == 90, 0.0, np.cos(np.deg2rad(degrees)))


def _round(a: Array) -> Array:
    """The nearest whole numbers. Halves go away from zero."""
    return np.trunc(a) + np.sign(a) * (np.abs(a - np.trunc(a)) >= 0.5)


_each_entry(numeric, exp=np.exp, abs=np.abs, real=np.real, imag=np.imag, conj=np.conj, double=np.asarray)
_each_entry(numeric, sqrt=lambda a: np.emath.sqrt(a + 0.0))  # -0 in an imaginary part would turn the sign.
_each_entry(real, log=np.emath.log, log10=np.emath.log10, log2=np.emath.log2, sign=np.sign)
_each_entry(real, sin=np.sin, cos=np.cos, tan=np.tan, sinh=np.sinh, cosh=np.cosh, tanh=np.tanh)
_each_entry(real, atan=np.arctan, deg2rad=np.deg2rad, rad2deg=np.rad2deg, logical=lambda a: a != 0)
_each_entry(real, sind=_sine_of_degrees, cosd=_cosine_of_degrees)
_each_entry(real, tand=lambda a: _sine_of_degrees(a) / _cosine_of_degrees(a))
_each_entry(_not_logical, floor=np.floor, ceil=np.ceil, fix=np.trunc, round=_round)
_each_entry(real, db2mag=lambda a: 10 ** (a / 20))
_each_entry(real, mag2db=lambda a: 20 * np.log10(np.where(a < 0, np.nan, a)))
_each_entry(real, 2, atan2=np.arctan2, hypot=np.hypot)
_each_entry(array, transpose=np.transpose, full=np.asarray, fliplr=np.fliplr, flipud=np.flipud)
_each_entry(array, find=find)


def _inverse_sine(operation: Callable[..., Array], a: Array) -> Array:
    if (np.abs(a) > 1).any():
        raise InputError("The inverse sine or cosine of a number beyond 1 is not evaluated")
    return operation(a)


_each_entry(real, asin=partial(_inverse_sine, np.arcsin), acos=partial(_inverse_sine, np.arccos))


def _remainder(operation: Callable[..., Array], a: Array, b: Array) -> Array:
    """The mod or rem of whole numbers. Fractions are refused: near a multiple, MATLAB rounds in its own way."""
    if (a % 1).any() or (b % 1).any() or not b.all():
        raise ValueError
    return operation(a, b)


_each_entry(real, 2, mod=partial(_remainder, np.mod), rem=partial(_remainder, np.fmod))


def _filled(make: Callable[..., Array], work: Arithmetic, *lengths: Array) -> Array:
    shape = [max(whole(length), 0) for part in lengths for length in part.ravel()[:3]] if lengths else [1]
    rows, columns = shape * 2 if len(shape) == 1 else shape
    work.pay((rows, columns))
    return make((rows, columns))


_zeros = function("zeros")(partial(_filled, np.zeros))
_ones = function("ones")(partial(_filled, np.ones))
function("eye", "speye")(partial(_filled, lambda shape: np.eye(*shape)))
function("true")(partial(_filled, lambda shape: np.ones(shape, bool)))
function("false")(partial(_filled, lambda shape: np.zeros(shape, bool)))
function("length", takes=_matrix_sized)(lambda _, a: scalar(max(a.shape) if min(a.shape) else 0))
function("numel", takes=array)(lambda _, a: scalar(a.size))
function("inv", takes=numeric)(Arithmetic.inverse)


@function("size", takes=_sized)
def _size(_: Arithmetic, a: Any, axis: Array | None = None) -> Array:
    return np.array([a.shape], dtype=float)[:, positions(None if axis is None else real(axis), 2)]


@function("size", takes=_sized, table=SEVERAL_RESULTS)
def _rows_and_columns(_: Arithmetic, a: Any) -> list[Array]:
    return [scalar(length) for length in a.shape]


@function("deal", takes=lambda value: value, table=SEVERAL_RESULTS)
def _deal(_: Arithmetic, *values: Any) -> tuple[Any, ...]:
    return values


@function("linspace")
def _linspace(work: Arithmetic, start: Array, stop: Array, count: Array | None = None) -> Array:
    length = 100 if count is None else whole(count)
    if length < 2:
        raise ValueError
    work.pay((1, length))
    return np.linspace(start.item(), stop.item(), length)[None]


def _reduced(operation: Callable[..., Array], work: Arithmetic, a: Array, axis: Array | None = None) -> Array:
    if not a.size:
        raise ValueError
    work.pay(a.shape)
    along = int(len(a) == 1) if axis is None else int(positions(axis, 2).item())
    return operation(a, axis=along, keepdims=True)


function("sum", takes=numeric)(partial(_reduced, np.sum))
function("prod", takes=numeric)(partial(_reduced, np.prod))


def _extreme(operation: np.ufunc, work: Arithmetic, a: Array, b: Array | None = None) -> Array:
    return _reduced(operation.reduce, work, a) if b is None else _entrywise(operation, 2, work, a, b)


function("max", takes=_not_logical)(partial(_extreme, np.fmax))
function("min", takes=_not_logical)(partial(_extreme, np.fmin))


@function("det")
def _det(work: Arithmetic, a: Array) -> Array:
    work.pay(a.shape, len(a) ** 3)
    return scalar(float(np.linalg.det(a)))


@function("norm", takes=numeric)
def _norm(work: Arithmetic, a: Array) -> Array:
    work.pay(a.shape, 30 * a.size * min(a.shape))
    return scalar(float(np.linalg.norm(a, 2)))


@function("diag", takes=array)
def _diag(work: Arithmetic, a: Array, offset: Array | None = None) -> Array:
    shift = 0 if offset is None else whole(offset)
    if not a.size:
        return np.zeros((abs(shift),) * 2)
    if 1 not in a.shape:
        return np.diag(a, shift)[:, None]
    work.pay((a.size + abs(shift),) * 2)
    return np.diag(a.ravel(), shift)


@function("blkdiag", takes=_not_logical)
def _blkdiag(work: Arithmetic, *blocks: Array) -> Array:
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    result = _zeros(work, corners[-1])
    for block, (top, left) in zip(blocks, corners, strict=False):
        result[top : top + block.shape[0], left : left + block.shape[1]] = block
    return result


@function("kron", takes=_not_logical)
def _kron(work: Arithmetic, a: Array, b: Array) -> Array:
    work.pay((a.shape[0] * b.shape[0], a.shape[1] * b.shape[1]))
    return numeric(np.kron(a, b))


@function("repmat", takes=array)
def _repmat(work: Arithmetic, a: Array, *counts: Array) -> Array:
    rows, columns = _ones(work, *counts).shape
    work.pay((rows * a.shape[0], columns * a.shape[1]))
    return np.tile(a, (rows, columns))


@function("reshape", takes=array)
def _reshape(work: Arithmetic, a: Array, *lengths: Array) -> Array:
    rows, columns = (n for part in lengths for n in (map(whole, part.ravel()[:3]) if part.size else [-1]))
    work.pay(a.shape)
    return a.reshape((rows, columns), order="F")


@function("sparse", takes=array)
def _sparse(work: Arithmetic, *arguments: Array) -> Array:
    if len(arguments) < 3:
        return arguments[0] if len(arguments) == 1 else _zeros(work, *arguments)
    i, j, entries, *lengths = map(_not_logical, arguments)
    result = _zeros(work, *(lengths[:2] or (i.max(), j.max())))
    work.pay((max(i.size, j.size), 1))
    np.add.at(result, (positions(i, 0), positions(j, 0)), entries.ravel("F"))
    return result


@function("expm")
def exponential(work: Arithmetic, a: Array) -> Array:
    from scipy.linalg import expm

    pay_for_exponential(work, a)
    return expm(a)


def pay_for_exponential(work: Arithmetic, rows: Array) -> None:
    """Charges for the exponential of a square matrix that has these rows, and zeros below them."""
    if not np.isfinite(rows).all():
        raise ValueError
    size, squarings = rows.shape[1], math.log2(1 + np.abs(rows).sum())
    work.pay((size, size), (10 + squarings) * size**3)


def vector(a: Array) -> Array:
    if min(a.shape) > 1:
        raise InputError("A matrix stands where a vector belongs")
    return a.ravel()


@function("conv", takes=numeric)
def _conv(work: Arithmetic, a: Array, b: Array) -> Array:
    """The product of polynomials. MATLAB and Octave agree on the result's direction only if the arguments do."""
    directions = {len(part) == 1 for part in (a, b) if part.size > 1}
    if len(directions) > 1:
        raise InputError("conv of a row and a column is not evaluated")
    work.pay((1, a.size + b.size), 10 * a.size * b.size)
    product = np.convolve(vector(a), vector(b))
    return product[:, None] if directions == {False} else product[None]


@function("poly", takes=numeric)
def characteristic_polynomial(work: Arithmetic, a: Array) -> Array:
    """The characteristic polynomial of a square matrix, or the polynomial with a vector's entries as roots."""
    check_degree(max(a.shape))
    work.pay(a.shape, 1e5 * max(a.shape) + 30 * len(a) ** 3)
    if not np.isfinite(a).all():
        raise ValueError
    return from_roots(np.linalg.eigvals(a) if min(a.shape) > 1 else a)[None]


@function("polyval", takes=numeric)
def _polyval(work: Arithmetic, coefficients: Array, at: Array) -> Array:
    check_degree(coefficients.size - 1)
    work.pay(at.shape, 200 * coefficients.size * (at.size + 100))
    return np.asarray(np.polyval(vector(coefficients), at))
