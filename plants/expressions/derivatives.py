"""Exact derivatives of a formula, which are formulas again."""

from collections.abc import Mapping, Sequence

from plants.expressions.tree import (
    MINUS_ONE,
    ONE,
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
    add,
    call,
    error_at,
    multiply,
    negative,
    power,
    table,
    walk,
)


def derivatives(roots: Sequence[Node], name: str) -> list[Node]:
    """The derivative of each formula with respect to `name`."""
    slopes: dict[Node, Node] = {}
    for node in walk(*(root for root in roots if name in root.names)):
        slopes[node] = _derivative(node, name, slopes) if name in node.names else ZERO
    return [slopes.get(root, ZERO) for root in roots]


def _derivative(node: Node, name: str, slopes: Mapping[Node, Node]) -> Node:
    """`slopes` holds the derivatives of the node's children."""
    match node:
        case Sum(terms):
            return add(*(slopes[term] for term in terms))
        case Product(factors):
            moving = [k for k, factor in enumerate(factors) if name in factor.names]
            return add(*(multiply(*factors[:k], slopes[factors[k]], *factors[k + 1 :]) for k in moving))
        case Power(base, exponent):
            return multiply(Number(exponent), power(base, exponent - 1), slopes[base])
        case Call(function, argument):
            outer = {
                "exp": node,
                "log": power(argument, -1),
                "sin": call("cos", argument),
                "cos": negative(call("sin", argument)),
                "tan": power(call("cos", argument), -2),
            }
            return multiply(outer[function], slopes[argument])
        case Interpolation(argument, points, values):
            if name in argument.names:
                raise error_at(node.place, f"{name} cannot be tuned, since a table is looked up by it.")
            return table(argument, points, (slopes[value] for value in values))
        case Delay(time):
            return multiply(MINUS_ONE, time if name == "s" else multiply(Name("s"), slopes[time]), node)
    return ONE
