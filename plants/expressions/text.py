"""A part of a formula as text again, for labels."""

from plants.expressions.tree import (
    Call,
    Delay,
    Interpolation,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    negative,
    power,
)


def as_text(node: Node) -> str:
    match node:
        case Number(value):
            return f"{value:g}"
        case Name(name):
            return name
        case Sum(terms):
            return " + ".join(map(as_text, terms)).replace("+ -", "- ")
        case Product((Number(-1.0), *_)):
            return f"-{_factor(negative(node), Sum)}"
        case Product(factors):
            below = [each for each in factors if isinstance(each, Power) and each.exponent < 0]
            above = "*".join(_factor(each, Sum) for each in factors if each not in below) or "1"
            return "/".join([above, *(_factor(power(each, -1), Sum) for each in below)])
        case Power(base, exponent):
            inner = _factor(base, Sum, Product, Power)
            return f"1/{inner}" if exponent == -1 else f"{inner}^{exponent:g}"
        case Call(function, argument):
            return f"{function}({as_text(argument)})"
        case Interpolation(argument, points, values):
            lists = ", ".join(f"{point:g}" for point in points), ", ".join(map(as_text, values))
            return f"interp({as_text(argument)}, [{lists[0]}], [{lists[1]}])"
    assert isinstance(node, Delay)
    return f"exp(-{_factor(node.time, Sum)}*s)"


def _factor(node: Node, *bracketed: type) -> str:
    return f"({as_text(node)})" if isinstance(node, bracketed) else as_text(node)
