"""From the text of a formula to its tree. The text is parsed, and never executed."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from numbers import Real
from typing import NamedTuple, TypeAlias, TypeVar
from unicodedata import normalize

from plants.errors import InputError
from plants.expressions.derivatives import derivatives
from plants.expressions.tree import (
    FUNCTIONS,
    ONE,
    VARIABLES,
    ZERO,
    Delay,
    Name,
    Node,
    Number,
    Place,
    Power,
    Product,
    add,
    call,
    error_at,
    multiply,
    negative,
    power,
    substitute,
    table,
    walk,
)

MAX_LENGTH = 20_000  # characters, of all the entries of a matrix together
MAX_DEPTH = 30  # of brackets, signs and powers within each other
MAX_FACTORS = 100  # of one product, whose second derivatives grow with the cube of their number
MAX_DEGREE = 60  # of an entry's numerator or denominator, with its fractions brought over one line

Text: TypeAlias = "str | float | Sequence[Text]"
Item = TypeVar("Item")

_ARGUMENTS = dict.fromkeys([*FUNCTIONS, "sqrt"], "x") | {
    "notch": "w, a, b",
    "lowpass": "w, zeta",
    "interp": "v, [points], [values]",
}
_SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b"
_FROM_SUPERSCRIPTS = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/"}
_SPELLINGS |= dict.fromkeys("\u00b7\u00d7\u22c5", "*") | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
_TOKEN = re.compile(
    r"(?P<space>[\s\ufeff\u200b]+|;\s*$)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\u2212]?[0-9]+)?)"
    rf"|(?P<superscript>\u207b?[{_SUPERSCRIPTS[:-1]}]+)"
    rf"|(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*(?:\[[0-9]+\])?)"
    r"|(?P<sign>\*\*|\.[*/^]|.)"
)
_LABEL = re.compile(r"\s*\w+\s*(?:\([sz]\))?\s*=(?!=)")  # as in "G(s) = ..."


@dataclass(frozen=True)
class ParsedFormula:
    """A parsed formula: a matrix of trees, which is 1 x 1 for a scalar.

    Attributes
    ----------
    text : str
        What was parsed, as one text that parses to the same.
    rows : tuple of tuple of Node
    places : dict
        Where each name first stands, the constants too, in the order of the text.
    """

    text: str
    rows: tuple[tuple[Node, ...], ...]
    places: Mapping[str, Place]

    @property
    def entries(self) -> list[Node]:
        return [entry for row in self.rows for entry in row]

    @property
    def variable(self) -> str | None:
        """ "s" or "z", or None if it has neither."""
        return next((name for name in self.places if name in VARIABLES), None)

    def check_names(self, known: Sequence[str], advice: str) -> None:
        """Raises an error at the first name that is neither the variable nor among `known`."""
        for name, place in self.places.items():
            if name not in known and name not in VARIABLES:
                near = get_close_matches(
                    name, [each for each in known if each not in self.places] or known, 1
                )
                hint = f" Did you mean {near[0]}?" if near else ""
                if name == "e" and re.match(r"e\s*(\^|\*\*)", place.text[place.offset :]):
                    hint = " For an exponential, write exp(-2*s)."
                raise error_at(place, f"{name} is not known.{hint} {advice.format(name=name)}")

    def check_used(self, parameters: Sequence[str]) -> None:
        """Raises an error for a parameter that it does not read, or that has a reserved name."""
        for name in parameters:
            if name in VARIABLES or name == "pi":
                meaning = "the number 3.14..." if name == "pi" else "the variable of a transfer function"
                raise error_at(
                    self.places.get(name), f"{name} is {meaning}. Give the parameter another name."
                )
            if name not in self.places:
                others = [each for each in self.places if each not in (*parameters, *VARIABLES)]
                twins = [each for each in others if _folded(each) == _folded(name)]
                near = twins or get_close_matches(name, others, 1)
                advice = f"Is it {near[0]}?" if near else "Leave it out, or put it into the formula."
                if near and normalize("NFKC", near[0]) == name:
                    advice = (
                        f"Python turns the {near[0]} of a keyword into {name}. Write that in the formula too."
                    )
                raise error_at(
                    self.places[near[0]] if near else None,
                    f"The parameter {name} is not used in the formula. {advice}",
                )


def _folded(name: str) -> str:
    return normalize("NFKC", name).casefold()


def parse(given: Text, constants: Mapping[str, float] | None = None) -> ParsedFormula:
    """A formula, or a matrix of them as a list of rows. The `constants` take the place of their names.

    A flat list is a column. A matrix may also be one text, as in "[[a, b], [c, d]]".
    """
    text = _as_text(given, 0)
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text, constants or {})
    expression = ParsedFormula(text, parser.matrix(), parser.places)
    if parser.places.keys() >= VARIABLES:
        later = max(parser.places["s"], parser.places["z"])
        raise error_at(later, "A formula is in s or in z, and this one has both.")
    for entry in expression.entries:
        _check_size(entry)
    return expression


def _as_text(given: Text, depth: int) -> str:
    if isinstance(given, str):
        if depth:  # an entry is a formula by itself, and must not run into its neighbours
            _Parser(given[:MAX_LENGTH], {}).check_brackets()
        return given
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        return repr(float(given))
    if isinstance(given, list | tuple) and depth < 2:
        return f"[{', '.join(_as_text(each, depth + 1) for each in given)}]"
    raise InputError(f"A formula is a text, or a list of rows of texts, and not {given!r:.60}.")


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    place: Place


def _tokens(text: str) -> Iterator[_Token]:
    label = _LABEL.match(text)
    for match in _TOKEN.finditer(text, label.end() if label else 0):
        kind, place = match.lastgroup or "", Place(text, match.start())
        if kind == "superscript":
            yield _Token("^", "^", place)
            yield _Token("number", match[0].translate(_FROM_SUPERSCRIPTS), place)
        elif kind == "sign":
            yield _Token(_SPELLINGS.get(match[0], match[0]), match[0], place)
        elif kind != "space":
            yield _Token(kind, match[0].replace("\u2212", "-"), place)
    yield _Token("end", "", Place(text, len(text)))


class _Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, text: str, constants: Mapping[str, float]) -> None:
        self._tokens, self._constants = list(_tokens(text)), constants
        self._position = self._depth = 0
        self.places: dict[str, Place] = {}

    def matrix(self) -> tuple[tuple[Node, ...], ...]:
        if self._next.kind == "end":
            raise InputError("The formula is empty.")
        self.check_brackets()
        start = self._next.place
        rows = self._list(self._row) if self._next.kind == "[" else [(self._sum(),)]
        if self._next.kind != "end":
            raise self._unexpected()
        if len(set(map(len, rows))) > 1:
            lengths = ", ".join(str(len(row)) for row in rows)
            raise error_at(start, f"The rows of the matrix have different lengths: {lengths}.")
        return tuple(rows)

    def check_brackets(self) -> None:
        opened: list[_Token] = []
        for token in self._tokens:
            if token.kind in ("(", "["):
                opened.append(token)
            elif token.kind in (")", "]") and (
                not opened or opened.pop().kind + token.kind not in ("()", "[]")
            ):
                raise error_at(token.place, f"This {token.kind} closes no bracket of its kind.")
        if opened:
            raise error_at(opened[-1].place, f"This {opened[-1].kind} is never closed.")

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        self._position += 1
        return self._tokens[self._position - 1]

    def _expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        kind, text, place = self._next
        if kind == "end":
            return error_at(place, "The formula ends where a number or a name should follow.")
        if kind in ("name", "number", "("):
            return error_at(place, f"A sign such as * or + is missing before {text}.")
        if kind in (",", ";"):
            return error_at(place, "A formula must be one expression, with points in its numbers, as in 0.5.")
        return error_at(place, f"{text!r} cannot stand here.")

    def _list(self, item: Callable[[], Item]) -> list[Item]:
        self._expect("[")
        items = [item()]
        while self._take(","):
            items.append(item())
        self._expect("]")
        return items

    def _row(self) -> tuple[Node, ...]:
        return tuple(self._list(self._sum)) if self._next.kind == "[" else (self._sum(),)

    def _sum(self) -> Node:
        place, terms = self._next.place, [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign.kind == "+" else negative(self._product()))
        return terms[0] if len(terms) == 1 else _finite(add(*terms, place=place), place)

    def _product(self) -> Node:
        place, factors, divided = self._next.place, [self._signed()], False
        while (sign := self._take("*", "/")) or self._product_is_implied():
            if sign is None and divided:
                raise error_at(
                    self._next.place,
                    "This factor may be above or below the line. Put the whole denominator in parentheses, "
                    "as in 1/(s(s + 1)).",
                )
            divided, start, factor = sign is not None and sign.kind == "/", self._next.place, self._signed()
            if divided and factor == ZERO:
                raise error_at(start, "The formula divides by zero.")
            factors.append(power(factor, -1, start) if divided else factor)
        return factors[0] if len(factors) == 1 else _finite(multiply(*factors, place=place), place)

    def _product_is_implied(self) -> bool:
        """Whether a * is left out here, as in 2 s and (s + 1)(s + 2)."""
        last = self._tokens[self._position - 1]
        return self._next.kind in ("name", "(") and (last.kind != "name" or last.text in ("s", "z", "pi"))

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise error_at(
                self._next.place, f"The formula is nested too deeply: the limit is {MAX_DEPTH} levels."
            )
        if sign := self._take("+", "-"):
            node = self._signed() if sign.kind == "+" else negative(self._signed())
        else:
            node = self._power()
        self._depth -= 1
        return node

    def _power(self) -> Node:
        start = self._next
        following = [each.kind for each in self._tokens[self._position + 1 : self._position + 3]]
        if start.text == "e" and "e" not in self._constants and following == ["^", "("]:
            self._position += 2
            return self._exponential(self._atom(), start.place)
        base = self._atom()
        if not self._take("^"):
            return base
        place, exponent = self._next.place, self._signed()
        if not base.is_static and not (isinstance(exponent, Number) and exponent.value % 1 == 0):
            raise error_at(place, "A power of s or z, or of a factor that holds it, must be a whole number.")
        if isinstance(exponent, Number):
            return _finite(power(base, exponent.value, start.place), start.place)
        logarithm = _finite(call("log", base, start.place), start.place)
        return self._exponential(multiply(exponent, logarithm), start.place)

    def _atom(self) -> Node:
        if self._take("("):
            inner = self._sum()
            self._expect(")")
            return inner
        if (token := self._take("number", "name")) is None:
            raise self._unexpected()
        kind, text, place = token
        if kind == "number":
            return _finite(Number(float(text), place=place), place)
        if text == "pi":
            return Number(math.pi, place=place)
        if text not in VARIABLES and self._take("("):
            return _finite(self._function(text, place), place)
        self.places.setdefault(text, place)
        if text in self._constants and text not in VARIABLES:
            return Number(self._constants[text], place=place)
        return Name(text, place=place)

    def _function(self, name: str, place: Place) -> Node:
        if name not in _ARGUMENTS:
            raise error_at(
                place,
                f"{name} is not a known function: those are {', '.join(sorted(_ARGUMENTS))}. "
                f"For a product, write {name}*(...).",
            )
        if name == "interp":
            return self._table(place)
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._expect(")")
        if len(arguments) != len(_ARGUMENTS[name].split()):
            raise _misused(name, place)
        if name == "exp":
            return self._exponential(arguments[0], place)
        _check_static(name, arguments, place)
        if name == "sqrt":
            return power(arguments[0], 0.5, place)
        if name in FUNCTIONS:
            return call(name, arguments[0], place)
        self.places.setdefault("s", place)
        w, s = arguments[0], Name("s", place=place)
        *top, bottom = (
            add(power(s, 2), multiply(Number(2.0), damping, w, s), power(w, 2), place=place)
            for damping in arguments[1:]
        )
        return multiply(top[0] if top else power(w, 2), power(bottom, -1, place), place=place)

    def _table(self, place: Place) -> Node:
        argument, lists = self._sum(), []
        while self._take(",") and self._next.kind == "[":
            lists.append(self._list(self._sum))
        if len(lists) != 2 or not self._take(")"):
            raise _misused("interp", place)
        points, values = tuple(each.value for each in lists[0] if isinstance(each, Number)), lists[1]
        if len(points) < len(lists[0]) or any(low >= high for low, high in pairwise(points)):
            raise error_at(place, "The points of a table must be numbers, in rising order.")
        if len(points) != len(values):
            raise error_at(place, f"The table has {len(points)} points, but {len(values)} values.")
        _check_static("interp", [argument, *values], place)
        return table(argument, points, values, place)

    def _exponential(self, argument: Node, place: Place) -> Node:
        if argument.is_static:
            return _finite(call("exp", argument, place), place)
        _check_size(argument)
        slope = derivatives([argument], "s")[0]
        if "z" in argument.names or not slope.is_static:
            raise error_at(place, "An exponential of s must be a delay, as in exp(-2*s). In z, write z^-2.")
        gain = _finite(call("exp", substitute(argument, {"s": 0.0}), place), place)
        return multiply(gain, ONE if slope == ZERO else Delay(negative(slope), place=place), place=place)


def _misused(function: str, place: Place) -> InputError:
    return error_at(place, f"{function} is written {function}({_ARGUMENTS[function]}).")


def _check_static(function: str, arguments: Sequence[Node], place: Place) -> None:
    if not all(argument.is_static for argument in arguments):
        raise error_at(place, f"The arguments of {function} cannot hold s or z.")


def _finite(node: Node, place: Place) -> Node:
    if any(isinstance(each, Number) and not math.isfinite(each.value) for each in (node, *node.children)):
        raise error_at(place, "This part of the formula is not a finite real number.")
    return node


def _check_size(root: Node) -> None:
    """Limits its products and its degree. The degree counts the factors that would cancel too."""
    degrees: dict[Node, tuple[float, float]] = {}  # of the numerator and of the denominator
    for node in walk(root):
        parts = [degrees[child] for child in node.children]
        below = sum(part[1] for part in parts)
        if isinstance(node, Product) and len(parts) > MAX_FACTORS:
            raise error_at(
                node.place, f"This product has {len(parts):,} factors, and the limit is {MAX_FACTORS}."
            )
        match node:
            case _ if node.is_static:
                degrees[node] = 0, 0
            case Name() | Delay():
                degrees[node] = 1, 0
            case Product():
                degrees[node] = sum(part[0] for part in parts), below
            case Power(_, exponent):
                top, bottom = parts[0] if exponent > 0 else parts[0][::-1]
                degrees[node] = abs(exponent) * top, abs(exponent) * bottom
            case _:
                degrees[node] = below + max(top - bottom for top, bottom in parts), below
        if (degree := max(degrees[node])) > MAX_DEGREE:
            raise error_at(node.place, f"This part has the degree {degree:g}, and the limit is {MAX_DEGREE}.")
