"""A transfer function typed as one expression, such as 1/(s+1)^3. It is parsed and never executed."""

import re
from dataclasses import replace

import numpy as np

from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.expressions.checks import check_defined
from plants.expressions.evaluation import evaluate
from plants.expressions.factors import (
    VARIABLE,
    Factored,
    as_fraction,
    cancelled_factors,
    factored,
    multiplied_out,
)
from plants.expressions.parser import parse
from plants.expressions.realization import check_proper
from plants.expressions.tree import Node, error_at
from plants.io.text import plain
from plants.io.variables import System, Unreadable

_MATLAB = re.compile(r"\b(?:tf|zpk|ss|pade|feedback|series|parallel|minreal|c2d|inv)\s*\(|^[^\[]*\[(?!\s*\[)")


def parse_transfer_function(text: str) -> System:
    """In s it is continuous, and in z discrete with a period that is not stated.

    It is given as its polynomials, as a file would give it, so no pole is cancelled against a zero.
    """
    if _MATLAB.search(text):
        return _from_matlab(text)
    expression = parse(plain(text))
    expression.check_names([], "Use numbers and s or z, with powers as in s^2, or vary it over a range.")
    if expression.variable is None:
        raise InputError("It is no transfer function. Write one in s or z, such as 1/(s + 1).")
    check_defined(expression.entries, {})
    rows = [[_fraction(entry) for entry in row] for row in expression.rows]
    return System(
        num=[[_coefficients(entry) for entry in row] for row in rows],
        den=[[_coefficients(Factored(numerators=entry.denominators)) for entry in row] for row in rows],
        IODelay=np.array([[evaluate(entry.delay, {}) for entry in row] for row in rows]),
        Ts=-1.0 if expression.variable == "z" else 0.0,
    )


def _fraction(entry: Node) -> Factored:
    check_proper(fraction := as_fraction(factored(entry)))
    if fraction.sums:
        raise error_at(entry.place, "The terms of this sum have different delays. Give it as a DelayPlant.")
    common = tuple(each for each in cancelled_factors(entry) if each != VARIABLE or "s" in entry.names)
    return replace(
        fraction, numerators=fraction.numerators + common, denominators=fraction.denominators + common
    )


def _coefficients(polynomial: Factored) -> Array:
    return np.array([evaluate(each, {}) for each in reversed(multiplied_out(polynomial))])


def _from_matlab(text: str) -> System:
    """A line of MATLAB, such as tf(1, [1 2]), which the reader of scripts evaluates."""
    from plants.io.script.arithmetic import Arithmetic
    from plants.io.script.expressions import Expression, Scope
    from plants.io.script.systems.model import ScriptModel, TransferEntry, ratios
    from plants.io.script.tokens import split_statements

    statements = split_statements(re.sub(r"^\s*\w+\s*(?:\([sz]\))?\s*=(?!=)", "", plain(text)))
    if len(statements) != 1:
        raise InputError("It must be one expression, such as 2/(0.5*s + 1), with points in its numbers.")
    variable = ratios([[TransferEntry([1, 0])]])
    scope = Scope({"s": ScriptModel(variable, 0.0), "z": ScriptModel(variable, True)})
    expression = Expression(statements[0], scope, Arithmetic())
    with np.errstate(all="ignore"):
        model = expression.attempt(expression.whole)
    if isinstance(model, Unreadable):
        raise InputError(model.reason)
    if not isinstance(model, ScriptModel):
        raise InputError("It is no transfer function. Write one in s or z, such as 1/(s + 1).")
    return model.record
