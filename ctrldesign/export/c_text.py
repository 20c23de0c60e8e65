"""Pieces of C text: numbers, sums, formulas and comments."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from plants.errors import InputError
from plants.expressions.tree import Call, Interpolation, Name, Node, Number, Power, Product, Sum, walk

WIDTH = 100
INDENT = "    "


def identifier(name: str) -> str:
    """A prefix for C names, made of a file's name whatever characters that has."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return word if word[:1].isalpha() else f"law_{word}".rstrip("_")


def literal(value: float) -> str:
    """The fewest digits that give this float32 number."""
    return f"{np.float32(value)!s}f"


def indented(lines: Iterable[str]) -> list[str]:
    return [INDENT + line for line in lines]


def braced(opening: str, lines: Iterable[str]) -> list[str]:
    return [*f"{opening} {{".splitlines(), *indented(lines), "}"]


def loop(count: int | str, *lines: str) -> list[str]:
    return braced(f"for (int32_t i = 0; i < {count}; ++i)", lines)


def function(signature: str, lines: Iterable[str]) -> str:
    return "\n".join([signature, "{", *indented(lines), "}"])


def clipped(value: str, lower: float, upper: float) -> str:
    ends = [(sign, literal(end)) for sign, end in (("<", lower), (">", upper)) if math.isfinite(end)]
    return "".join(f"{value} {sign} {end} ? {end} : " for sign, end in ends) + value


def assigned_sum(target: str, terms: Sequence[tuple[float, str]]) -> list[str]:
    """The assignment of a sum of numbers times names, on as many lines as it takes."""
    lines = [f"{target} ="]
    for k, (value, name) in enumerate(terms):
        sign = ("- " if value < 0 else "+ ") if k else "-" * bool(value < 0)
        term = sign + (name if abs(value) == 1 else f"{literal(abs(value))} * {name}")
        if len(INDENT + lines[-1] + term) + 2 > WIDTH:
            lines.append(INDENT + term)
        else:
            lines[-1] += f" {term}"
    lines[-1] += ";" if terms else " 0.0f;"
    return lines


def formulas(roots: Sequence[Node], names: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Statements that compute each part of the formulas once, and the C name of each formula's value."""
    known: dict[Node, str] = {}
    lines: list[str] = []
    for node in walk(*roots):
        if isinstance(node, Name):
            known[node] = names[node.name]
        elif isinstance(node, Number):
            if node.value and not 1e-37 < abs(node.value) < 1e37:
                raise InputError(
                    f"The schedule has the number {node.value:g}, which is no float. Use other units."
                )
            known[node] = literal(node.value)
        else:
            known[node] = f"t{len(lines)}"
            lines.append(f"const float {known[node]} = {_operation(node, known)};")
    return "\n".join(lines).splitlines(), [known[root] for root in roots]


def needs_math_library(roots: Sequence[Node]) -> bool:
    return any(
        isinstance(node, Call) or (isinstance(node, Power) and node.exponent % 1) for node in walk(*roots)
    )


def _operation(node: Node, known: Mapping[Node, str]) -> str:
    match node:
        case Sum(terms):
            return " + ".join(known[term] for term in terms).replace("+ -", "- ")
        case Product(factors):
            return " * ".join(known[factor] for factor in factors).replace("-1.0f * ", "-")
        case Power(base, exponent) if exponent % 1:
            return f"powf({known[base]}, {literal(exponent)})"
        case Power(base, exponent):
            factors_text = [known[base]] * abs(int(exponent))
            return " * ".join(factors_text) if exponent > 0 else " / ".join(["1.0f", *factors_text])
        case Call(name, argument):
            return f"{name}f({known[argument]})"
    assert isinstance(node, Interpolation)
    at, values, points = known[node.argument], [known[value] for value in node.values], node.points
    pieces = [f"{at} <= {literal(points[0])} ? {values[0]}"]
    for low, high, first, last in zip(points, points[1:], values, values[1:], strict=False):
        share = f"({at} - {literal(low)}) / {literal(high - low)}"
        pieces.append(f"{at} < {literal(high)} ? {first} + {share} * ({last} - {first})")
    return f"\n{INDENT}: ".join([*pieces, values[-1]])


def harmless(text: str) -> str:
    """The text for a comment. It cannot end that, nest another, continue a line or make a trigraph."""
    return re.sub(r"[^ -~]|[*?\\]", "_", text)


def comment(paragraphs: Sequence[str]) -> str:
    lines = []
    for paragraph in paragraphs:
        for line in map(harmless, paragraph.splitlines()):
            lines += textwrap.wrap(line, WIDTH - 3, break_on_hyphens=False)
        lines.append("")
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines[:-1]) + " */"
