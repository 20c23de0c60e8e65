"""Linear equations whose coefficients are numbers, or formulas of the operating point."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ctrldesign.export.realization import single
from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.expressions.evaluation import Program, evaluate
from plants.expressions.tree import MINUS_ONE, ONE, ZERO, Node, Number, add, multiply, negative, power
from plants.graphs import closure

CANCELLED_RTOL = 1e-6  # A sum this small beside its terms is what their rounding to float32 has left of zero.


class Variable(NamedTuple):
    """A state, an input, the oldest entry of a ring buffer, a signal, what its limits add to that, or an output."""

    kind: Literal["x", "y", "delayed", "signal", "excess", "u"]
    number: int


Terms: TypeAlias = dict[Variable, Node]  # the sum of each variable times its coefficient
Point: TypeAlias = Mapping[str, float]


def terms_of(coefficients: Iterable[float | Node], variables: Iterable[Variable]) -> Terms:
    nodes = (each if isinstance(each, Node) else Number(float(each)) for each in coefficients)
    terms: Terms = {}
    for variable, node in zip(variables, nodes, strict=True):
        terms[variable] = add(terms[variable], node) if variable in terms else node
    return {variable: node for variable, node in terms.items() if node != ZERO}


def scaled(terms: Terms, factor: Node) -> Terms:
    return terms_of((multiply(factor, node) for node in terms.values()), terms)


def rounded(terms: Terms) -> Terms:
    """The terms with their numbers in single precision."""
    nodes = [float(single(np.array(n.value))) if isinstance(n, Number) else n for n in terms.values()]
    if not all(isinstance(each, Node) or np.isfinite(each) for each in nodes):
        raise InputError("The controller has a coefficient too large for single precision. Use other units.")
    return terms_of(nodes, terms)


def value_of(node: Node, point: Point) -> float:
    return node.value if isinstance(node, Number) else float(evaluate(node, point))


def substituted(terms: Terms, known: Mapping[Variable, Terms], point: Point) -> Terms:
    """The terms with each known variable replaced. A coefficient that cancels at `point` is dropped."""
    parts: dict[Variable, list[Node]] = {}
    for variable, node in terms.items():
        for each, share in known.get(variable, {variable: ONE}).items():
            parts.setdefault(each, []).append(multiply(node, share))

    def cancels(nodes: list[Node]) -> bool:
        values = [value_of(node, point) for node in nodes]
        return abs(sum(values)) < CANCELLED_RTOL * sum(map(abs, values))

    return {each: add(*nodes) for each, nodes in parts.items() if len(nodes) == 1 or not cancels(nodes)}


def in_order(
    signals: Mapping[Variable, Terms], first: Collection[Variable], point: Point
) -> dict[Variable, Terms]:
    """The signals in an order in which each reads only earlier ones. Algebraic loops are solved by elimination.

    In a loop the signals of `first` lead, so that the others read them as they are after their limits.
    """
    reads = np.array([[other in terms for other in signals] for terms in signals.values()])
    ancestors = dict(zip(signals, closure(reads).sum(axis=1), strict=True))
    order = sorted(signals, key=lambda each: (ancestors[each], each not in first))
    solved = {each: dict(signals[each]) for each in order}
    for place, signal in reversed(list(enumerate(order))):
        if (own := solved[signal].pop(signal, None)) is not None:
            divisor = add(ONE, negative(own))
            if abs(value_of(divisor, point)) < CANCELLED_RTOL:
                raise InputError(
                    "Sampled, the law has an algebraic loop of gain 1. Sample it at another rate."
                )
            solved[signal] = scaled(solved[signal], power(divisor, -1))
        for earlier in order[:place]:
            if signal in solved[earlier]:
                solved[earlier] = substituted(solved[earlier], {signal: solved[signal]}, point)
    return solved


def solution(equations: Iterable[tuple[Terms, Sequence[Variable]]], point: Point) -> dict[Variable, Terms]:
    """Makes each sum zero in turn, by one of the unknowns that come with it. One that has none left is passed over."""
    known: dict[Variable, Terms] = {}
    for given, unknowns in equations:
        terms = substituted(given, known, point)
        sizes = {each: abs(value_of(terms[each], point)) for each in reversed(unknowns) if each in terms}
        if not any(sizes.values()):
            continue
        # A number cannot vanish at another operating point, so it is the safer pivot.
        pivot = max(sizes, key=lambda each: (isinstance(terms[each], Number), sizes[each]))
        value = scaled(terms, multiply(MINUS_ONE, power(terms[pivot], -1)))
        del value[pivot]
        known = {each: substituted(other, {pivot: value}, point) for each, other in known.items()} | {
            pivot: value
        }
    return known


class Coefficients:
    """Several sums as one matrix, which is a function of the operating point."""

    def __init__(self, rows: Sequence[Terms], columns: Sequence[Variable]) -> None:
        place = {variable: j for j, variable in enumerate(columns)}
        self._matrix, varying = np.zeros((len(rows), len(columns))), {}
        for i, terms in enumerate(rows):
            for variable, node in terms.items():
                if isinstance(node, Number):
                    self._matrix[i, place[variable]] = node.value
                else:
                    varying[i * len(columns) + place[variable]] = node
        self._places, self._program = list(varying), Program(list(varying.values()))

    def __call__(self, point: Point) -> Array:
        matrix = self._matrix.copy()
        matrix.flat[self._places] = single(np.array(self._program(point)))
        return matrix
