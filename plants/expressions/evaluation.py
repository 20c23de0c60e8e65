"""Formulas evaluated on numbers or arrays, with their first and second derivatives."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.expressions.derivatives import derivatives
from plants.expressions.tree import (
    FUNCTIONS,
    ZERO,
    Call,
    Delay,
    Interpolation,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    walk,
)

Values: TypeAlias = Mapping[str, ArrayLike]
Result: TypeAlias = np.ndarray  # real, or complex where s or z is


class Program:
    """Several formulas as one list of operations, in which a part that they share is computed once.

    Its values broadcast as NumPy's do. A division by zero gives infinity, and no warning.
    """

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = tuple(roots)
        self.names = sorted(frozenset().union(*(root.names for root in roots)))
        nodes = list(walk(*roots))
        numbers = {node.value for node in nodes if isinstance(node, Number)} | {1.0}
        numbers |= {abs(node.exponent) for node in nodes if isinstance(node, Power)}
        self._constants = [np.float64(number) for number in sorted(numbers)]
        leaves = [*map(Number, sorted(numbers)), *map(Name, self.names)]
        self._registers: dict[Node, int] = {leaf: k for k, leaf in enumerate(leaves)}
        self._first_step = len(leaves)
        self._steps: dict[
            tuple[Callable, int, int], int
        ] = {}  # each operation, and the register of its result
        for node in nodes:
            if node not in self._registers:
                self._registers[node] = self._compile(node)
        self._results = [self._registers[root] for root in roots]

    def __call__(self, values: Values) -> list[Result]:
        """The value of each formula. One that reads no array is a number."""
        registers: list = [*self._constants, *(np.asarray(values[name])[()] * 1.0 for name in self.names)]
        with np.errstate(all="ignore"):
            for operation, first, second in self._steps:
                registers.append(operation(registers[first], registers[second]))
        return [registers[k] for k in self._results]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Program, (self.roots,)

    def _step(self, operation: Callable, first: int, second: int = 0) -> int:
        return self._steps.setdefault((operation, first, second), self._first_step + len(self._steps))

    def _compile(self, node: Node) -> int:
        at = self._registers
        match node:
            case Sum(terms):
                return reduce(partial(self._step, operator.add), (at[term] for term in terms))
            case Product(factors):
                # The static factors come first, since they are numbers where the others are arrays.
                ordered = sorted(factors, key=lambda factor: not factor.is_static)
                return reduce(partial(self._step, operator.mul), (at[factor] for factor in ordered))
            case Power(base, exponent):
                whole = at[base]
                if abs(exponent) != 1:
                    whole = self._step(operator.pow, whole, at[Number(abs(exponent))])
                return whole if exponent > 0 else self._step(operator.truediv, at[Number(1.0)], whole)
            case Call(function, argument):
                return self._step(lambda x, _: FUNCTIONS[function](x), at[argument])
            case Delay(time):
                return self._step(lambda time, s: np.exp(-time * s), at[time], at[Name("s")])
        assert isinstance(node, Interpolation)
        shares = [
            self._step(partial(_share, node.points, unit), at[node.argument], at[value])
            for unit, value in zip(np.eye(len(node.points)), node.values, strict=True)
        ]
        return reduce(partial(self._step, operator.add), shares)


def _share(points: Sequence[float], unit: Array, argument: Array, value: Array) -> Array:
    """What one value of a table adds to its result."""
    return np.interp(argument, points, unit) * value


def evaluate(root: Node, values: Values) -> Result:
    return Program([root])(values)[0]


class MatrixFunction:
    """A matrix of formulas as a function of their names, with its derivatives in the `variables` among them.

    If the values are arrays, the shape to which they broadcast follows the axes that each method names.
    """

    def __init__(self, rows: Sequence[Sequence[Node]], variables: Sequence[str] = ()) -> None:
        self.shape, self.variables = (len(rows), len(rows[0])), tuple(variables)
        self._entries = [entry for row in rows for entry in row]

    def __call__(self, values: Values) -> Result:
        """The matrix, of shape (rows, columns)."""
        return self._value(values)

    def jacobian(self, values: Values) -> Result:
        """The first derivatives, of shape (variables, rows, columns)."""
        return self._jacobian(values)

    def hessian(self, values: Values) -> Result:
        """The second derivatives, of shape (variables, variables, rows, columns)."""
        return self._hessian(values)

    @cached_property
    def _slopes(self) -> list[Node]:
        return [slope for name in self.variables for slope in derivatives(self._entries, name)]

    @cached_property
    def _value(self) -> "_Filled":
        return _Filled(self._entries, self.shape)

    @cached_property
    def _jacobian(self) -> "_Filled":
        return _Filled(self._slopes, (len(self.variables), *self.shape))

    @cached_property
    def _hessian(self) -> "_Filled":
        count = len(self.variables)
        curvatures = [each for name in self.variables for each in derivatives(self._slopes, name)]
        return _Filled(curvatures, (count, count, *self.shape))


class _Filled:
    """An array of formulas, of which only those that are not zero are computed."""

    def __init__(self, entries: Sequence[Node], shape: tuple[int, ...]) -> None:
        self._places = np.flatnonzero([entry != ZERO for entry in entries])
        self._program = Program([entries[k] for k in self._places.tolist()])
        self._shape, self._size = shape, len(entries)

    def __call__(self, values: Values) -> Result:
        results = self._program(values)
        if all(isinstance(value, float) for value in values.values()):
            flat = np.zeros(self._size)
            flat[self._places] = results
            return flat.reshape(self._shape)
        arrays = [np.asarray(value) for value in values.values()]
        batch = np.broadcast_shapes(*(array.shape for array in arrays))
        filled = np.zeros((self._size, *batch), dtype=np.result_type(float, *arrays))
        for k, result in zip(self._places, results, strict=True):
            filled[k] = result
        return filled.reshape(*self._shape, *batch)
