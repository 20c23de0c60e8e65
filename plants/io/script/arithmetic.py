"""MATLAB's operators and indexing on two-dimensional arrays, real, complex or logical, within a budget."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import size
from plants.errors import InputError
from plants.io.limits import MAX_SCRIPT_VECTOR, MAX_SCRIPT_WORK, check_shape
from plants.io.numerics import range_length, solve
from plants.io.script.values import known

Index = Array | slice


def _power(base: Array, exponent: Array) -> Array:
    is_complex = ((base.real < 0) & (exponent.real % 1 != 0)).any()
    return np.power(base + 0j if is_complex else base, exponent)


_ENTRYWISE: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".\\": lambda left, right: right / left,
    ".^": _power,
}
_LOGICAL: dict[str, Callable[..., Array]] = {
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_PRODUCTS_PER_ENTRY = 200  # multiplications in BLAS that take as long as filling one entry


def check_result(shape: Sequence[int]) -> None:
    """Refuse a result that is too large.

    A vector may be longer than a matrix, since reshape and sparse make matrices of vectors.
    """
    if min(shape) > 1 or max(shape) > MAX_SCRIPT_VECTOR:
        check_shape("A matrix", shape)


def array(value: Any) -> Array:
    """The matrix that a value is or stands for. One that stands for a matrix, as a system's A does, has `as_array`."""
    if hasattr(value := known(value), "as_array"):
        return value.as_array()
    if not isinstance(value, np.ndarray):
        raise InputError("Text, a cell, a struct or a system stands where a number belongs")
    return value


def numeric(value: Any) -> Array:
    """A matrix with its logical entries as 0 and 1."""
    matrix = array(value)
    return matrix.astype(float) if matrix.dtype == bool else matrix


def real(value: Any) -> Array:
    matrix = numeric(value)
    if np.iscomplexobj(matrix):
        raise InputError("A complex number stands where a real one belongs")
    return matrix


def narrowed(matrix: Array) -> Array:
    """The matrix without its imaginary parts if they are all zero, as in MATLAB."""
    return matrix.real if np.iscomplexobj(matrix) and not matrix.imag.any() else matrix


def scalar(number: complex) -> Array:
    return np.array([[number if isinstance(number, bool | complex) else float(number)]])


def whole(value: Any) -> int:
    if np.size(value) != 1 or value.item() % 1:
        raise InputError("A size, an order or a power is not a whole number")
    return int(value.item())


def find(mask: Array) -> Array:
    """The linear indices of the entries that are not zero: a row for a row, and otherwise a column."""
    places = (np.flatnonzero(mask.ravel("F")) + 1).astype(float)
    if mask.shape in ((0, 0), (1, 1)):
        return places.reshape(len(places), len(places))
    return places[None] if len(mask) == 1 else places[:, None]


def positions(index: Index | None, length: int) -> Any:
    """Indices counted from 0, of MATLAB's counted from 1 or given as a logical mask."""
    if not isinstance(index, np.ndarray):
        return np.arange(length)
    places = (find(index) if index.dtype == bool else real(index)).ravel("F")
    if not ((places >= 1) & (places < 2**31) & (places % 1 == 0)).all():
        raise InputError("An index is not a whole number from 1 up")
    return places.astype(int) - 1


class Arithmetic:
    """Matrix operations within a budget.

    Each is charged for its result before it allocates, so a short text cannot ask for much.
    """

    def __init__(self) -> None:
        self.budget = float(MAX_SCRIPT_WORK)

    def pay(self, shape: Sequence[int], products: float = 0) -> None:
        check_result(shape)
        cost = math.prod(shape) + products / _PRODUCTS_PER_ENTRY
        if cost > self.budget:
            raise InputError(f"The arithmetic passes the limit of {MAX_SCRIPT_WORK:,} computed entries")
        self.budget -= cost

    def binary(self, operator: str, left: Array, right: Array) -> Array:
        scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "\\": left.size == 1}
        if scalars.get(operator) or (operator == "^" and left.size == right.size == 1):
            operator = "." + operator
        if operator in _ENTRYWISE or operator in _LOGICAL:
            if all(a == b or 1 in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
                self.pay_entrywise(left, right)
                if operator in _LOGICAL:
                    return _LOGICAL[operator](real(left), real(right))
                return narrowed(_ENTRYWISE[operator](left, right))
        elif operator == "*" and left.shape[1] == len(right):
            self.pay((len(left), right.shape[1]), left.size * right.shape[1])
            return narrowed(left @ right)
        elif operator == "\\" and len(left) == len(right):
            return self.solve(left, right)
        elif operator == "/" and left.shape[1] == right.shape[1]:
            return self.solve(right.T, left.T).T
        elif operator == "^" and right.size == 1:
            power = whole(right)
            self.pay(left.shape, 2 * len(left) ** 3 * (1 + power.bit_length()))
            return narrowed(np.linalg.matrix_power(self.inverse(left) if power < 0 else left, abs(power)))
        raise InputError(f"{operator.lstrip('.')} does not fit a {size(left)} and a {size(right)} matrix")

    def pay_entrywise(self, *operands: Array) -> None:
        self.pay(np.broadcast_shapes(*(operand.shape for operand in operands)))

    def solve(self, left: Array, right: Array) -> Array:
        self.pay(right.shape, left.size * (3 * len(left) + 2 * right.shape[1]))
        solution = solve(left, right) if len(left) == left.shape[1] else None
        if solution is None:
            raise InputError("The matrix to invert is singular or not square")
        return narrowed(solution)

    def inverse(self, matrix: Array) -> Array:
        self.pay((len(matrix), len(matrix)))
        return self.solve(matrix, np.eye(len(matrix)))

    def range(self, start: float, step: float, stop: float) -> Array:
        count = range_length(start, step, stop)
        self.pay((1, count))
        entries = start + step * np.arange(count)
        return (np.minimum if step > 0 else np.maximum)(entries, stop)[None]

    def join(self, blocks: list[Array], axis: int) -> Array:
        """Blocks side by side (axis 1) or one below the other (axis 0). Empty ones vanish."""
        kind = np.result_type(*{block.dtype for block in blocks}) if blocks else float
        blocks = [b for b in blocks if b.size] or [b for b in blocks if any(b.shape)] or [np.empty((0, 0))]
        if len(blocks) == 1:
            return blocks[0].astype(kind, copy=False)
        across = blocks[0].shape[1 - axis]
        for block in blocks:
            if block.shape[1 - axis] != across and axis:
                raise InputError(f"Blocks of {size(blocks[0])} and {size(block)} stand side by side")
            if block.shape[1 - axis] != across:
                raise InputError(f"A row has {block.shape[1]} entries, but the first has {across}")
        length = sum(block.shape[axis] for block in blocks)
        self.pay((across, length) if axis else (length, across))
        return np.concatenate(blocks, axis, dtype=kind)

    def select(self, matrix: Array, indices: list[Index]) -> Array:
        if len(indices) == 2:
            rows, columns = map(positions, indices, matrix.shape)
            self.pay((len(rows), len(columns)))
            return narrowed(matrix[np.ix_(rows, columns)])
        (index,) = indices
        places = positions(index, matrix.size)
        self.pay((len(places), 1))
        entries = narrowed(matrix[np.unravel_index(places, matrix.shape, order="F")])
        if isinstance(index, slice):
            return entries[:, None]
        shape = find(index).shape if index.dtype == bool else index.shape
        if matrix.size != 1 and 1 in matrix.shape and 1 in shape:  # A vector keeps its direction.
            return entries[None] if len(matrix) == 1 else entries[:, None]
        return entries.reshape(shape, order="F")

    def assign(self, matrix: Array | None, indices: list[Index], value: Array) -> Array:
        """matrix(indices) = value, in place unless the matrix must grow, or is shared and so read-only."""
        if not value.size:
            raise InputError("Deleting entries is not evaluated")
        if matrix is None:
            matrix = np.empty((0, 0), value.dtype)
        if (matrix.dtype == bool) != (value.dtype == bool) and (matrix.dtype == bool or not matrix.size):
            raise InputError("Numbers and logical values are mixed, which MATLAB and Octave do differently")
        if len(indices) == 2:
            lengths = matrix.shape
            if lengths == (0, 0):  # A colon then takes its length from the value, as in A(1, :) = [1 2].
                single = any(np.size(index) == 1 for index in indices if isinstance(index, np.ndarray))
                lengths = (value.size, value.size) if single else value.shape
            rows, columns = map(positions, indices, lengths)
            wanted = (len(rows), len(columns))
            if value.size > 1 and value.shape != wanted and not (1 in wanted and value.shape == wanted[::-1]):
                raise InputError(f"A {size(value)} matrix is assigned to {wanted[0]} x {wanted[1]} entries")
            self.pay(wanted)
            rows, columns = np.ix_(rows, columns)
            value = value.reshape(wanted) if value.size > 1 else value
        else:
            (index,) = indices
            places = positions(index, matrix.size)
            self.pay((len(places), 1))
            height = max(len(matrix), 1)
            if places.max(initial=-1) >= matrix.size and height > 1:
                if matrix.shape[1] != 1:
                    raise InputError("A matrix cannot grow by a single index")
                height = int(places.max()) + 1
            (columns, rows), value = np.divmod(places, height), value.ravel("F")
        reach = (int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1)
        shape = (max(reach[0], matrix.shape[0]), max(reach[1], matrix.shape[1]))
        kind = np.result_type(matrix, value)
        if (shape, kind) != (matrix.shape, matrix.dtype) or not (
            matrix.flags.writeable and matrix.flags.owndata
        ):
            self.pay(shape)
            matrix, old = np.zeros(shape, kind), matrix
            matrix[: old.shape[0], : old.shape[1]] = old
        matrix[rows, columns] = value
        if np.iscomplexobj(matrix):
            self.pay(shape)
        return narrowed(matrix)
