"""The nodes of a formula, and the functions that build them with constants folded.

A difference is a sum with a factor of -1, and a quotient is a product with a power of -1. Nodes that read alike are
equal, wherever they stand in the text.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plants.errors import InputError

VARIABLES = frozenset("sz")
FUNCTIONS: Mapping[str, np.ufunc] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
}
EXCERPT = 40  # characters that an error shows on each side of its place


class Place(NamedTuple):
    """A position in the text of a formula."""

    text: str
    offset: int

    def pointer(self) -> str:
        """Two lines: the text around the position, and a mark under it."""
        start, end = max(self.offset - EXCERPT, 0), self.offset + EXCERPT
        line = "".join(letter if letter.isprintable() else " " for letter in self.text[start:end])
        before, after = "..." * (start > 0), "..." * (end < len(self.text))
        return f"    {before}{line}{after}\n    {' ' * (len(before) + self.offset - start)}^"


def error_at(place: Place | None, message: str) -> InputError:
    if place is None:
        return InputError(message)
    return InputError(f"{message} See character {place.offset + 1}:\n{place.pointer()}")


@dataclass(frozen=True, eq=False)
class Node:
    """A part of a formula. Its `place` is None if it was not written, but derived."""

    place: Place | None = field(default=None, kw_only=True, repr=False)

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that it reads, with s and z."""
        return frozenset().union(*(child.names for child in self.children))

    @property
    def is_static(self) -> bool:
        """Whether it is free of s and z."""
        return VARIABLES.isdisjoint(self.names)

    @cached_property
    def _content(self) -> tuple[object, ...]:
        return type(self), *(getattr(self, each.name) for each in fields(self)[1:])

    @cached_property
    def _hash(self) -> int:
        return hash(self._content)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Node) and self._hash == other._hash and self._content == other._content):
            return False
        # Trees share their parts, so without this a comparison could visit one part exponentially often.
        vars(other)["_content"] = self._content
        return True

    def __getstate__(self) -> dict[str, object]:
        """The fields alone, since a text's hash differs between processes."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Name(Node):
    """A parameter, a signal, or the variable s or z."""

    name: str

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True, eq=False)
class Sum(Node):
    terms: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.terms


@dataclass(frozen=True, eq=False)
class Product(Node):
    factors: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.factors


@dataclass(frozen=True, eq=False)
class Power(Node):
    """The exponent is a whole number unless the base is static."""

    base: Node
    exponent: float

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.base,)


@dataclass(frozen=True, eq=False)
class Call(Node):
    """One of the `FUNCTIONS`, of a static argument."""

    function: str
    argument: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.argument,)


@dataclass(frozen=True, eq=False)
class Interpolation(Node):
    """Static values at rising points. It is linear between the points, and level beyond them."""

    argument: Node
    points: tuple[float, ...]
    values: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.argument, *self.values


@dataclass(frozen=True, eq=False)
class Delay(Node):
    """exp(-time s), for a static time."""

    time: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.time,)

    @cached_property
    def names(self) -> frozenset[str]:
        return self.time.names | {"s"}


ZERO, ONE, MINUS_ONE = Number(0.0), Number(1.0), Number(-1.0)


def add(*terms: Node, place: Place | None = None) -> Node:
    """The sum, with its numbers added up and put last."""
    flat = [each for term in terms for each in (term.terms if isinstance(term, Sum) else [term])]
    constant = sum(term.value for term in flat if isinstance(term, Number))
    kept = [term for term in flat if not isinstance(term, Number)]
    if constant or not kept:
        kept.append(Number(float(constant), place=place))
    return kept[0] if len(kept) == 1 else Sum(tuple(kept), place=place)


def multiply(*factors: Node, place: Place | None = None) -> Node:
    """The product, with its numbers multiplied and put first."""
    flat = [
        each for factor in factors for each in (factor.factors if isinstance(factor, Product) else [factor])
    ]
    constant = math.prod(factor.value for factor in flat if isinstance(factor, Number))
    kept = [factor for factor in flat if not isinstance(factor, Number)] if constant else []
    if constant != 1 or not kept:
        kept.insert(0, Number(float(constant), place=place))
    return kept[0] if len(kept) == 1 else Product(tuple(kept), place=place)


def negative(node: Node) -> Node:
    return multiply(MINUS_ONE, node, place=node.place)


def power(base: Node, exponent: float, place: Place | None = None) -> Node:
    """A whole power of a product is the product of the powers, so that each divisor stands by itself."""
    if exponent in (0, 1):
        return base if exponent else ONE
    match base:
        case Number(value):
            with np.errstate(all="ignore"):
                return Number(float(np.float64(value) ** exponent), place=place)
        case Product(factors) if exponent % 1 == 0:
            return multiply(*(power(each, exponent, each.place or place) for each in factors), place=place)
        case Power(inner, first) if exponent % 1 == 0 and first % 1 == 0:
            return power(inner, first * exponent, place)
    return Power(base, float(exponent), place=place)


def call(function: str, argument: Node, place: Place | None = None) -> Node:
    if isinstance(argument, Number):
        with np.errstate(all="ignore"):
            return Number(float(FUNCTIONS[function](argument.value)), place=place)
    return Call(function, argument, place=place)


def table(
    argument: Node, points: tuple[float, ...], values: Iterable[Node], place: Place | None = None
) -> Node:
    values = tuple(values)
    if len(set(values)) == 1:
        return values[0]
    if isinstance(argument, Number):
        shares = [float(np.interp(argument.value, points, unit)) for unit in np.eye(len(points))]
        return add(*map(multiply, map(Number, shares), values), place=place)
    return Interpolation(argument, points, values, place=place)


def walk(*roots: Node) -> Iterator[Node]:
    """Each distinct node once, after its children, in the order of the text."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            yield node
        elif node not in seen:
            seen.add(node)
            pending += [(node, True), *((child, False) for child in reversed(node.children))]


def substitute(root: Node, values: Mapping[str, Node | float]) -> Node:
    """The formula with these names replaced, and its constants folded again."""
    new: dict[Node, Node] = {
        Name(name): value if isinstance(value, Node) else Number(float(value))
        for name, value in values.items()
    }
    for node in walk(root):
        if node not in new:
            new[node] = node if node.names.isdisjoint(values) else _rebuilt(node, new.__getitem__)
    return new[root]


def _rebuilt(node: Node, new: Callable[[Node], Node]) -> Node:
    match node:
        case Sum(terms):
            return add(*map(new, terms), place=node.place)
        case Product(factors):
            return multiply(*map(new, factors), place=node.place)
        case Power(base, exponent):
            return power(new(base), exponent, node.place)
        case Call(function, argument):
            return call(function, new(argument), node.place)
        case Interpolation(argument, points, values):
            return table(new(argument), points, map(new, values), node.place)
        case Delay(time):
            return ONE if new(time) == ZERO else Delay(new(time), place=node.place)
    return node
