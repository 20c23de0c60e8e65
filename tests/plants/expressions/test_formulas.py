"""The tree, its derivatives and its realisation, held to Python's own arithmetic on the same text."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctrldesign as cd
from plants.controllers.controller import Controller
from plants.controllers.formula.law import Law
from plants.errors import InputError
from plants.expressions.checks import check_defined, check_linear
from plants.expressions.evaluation import MatrixFunction, evaluate
from plants.expressions.parser import parse
from plants.expressions.realization import realize
from plants.io.assembly.typed import parse_transfer_function

VALUES = {"a": 0.7, "b": 1.9, "c": 3.1, "k": 2.3, "v": 14.0}
POINTS = np.array([0.3 + 1.1j, -0.2 + 4j])


def in_python(text, s, **more):
    known = {
        "notch": lambda w, a, b: (s**2 + 2 * a * w * s + w**2) / (s**2 + 2 * b * w * s + w**2),
        "lowpass": lambda w, zeta: w**2 / (s**2 + 2 * zeta * w * s + w**2),
    } | {name: getattr(np, name) for name in ("exp", "sqrt", "pi", "interp", "log", "sin", "cos", "tan")}
    return eval(text.replace("^", "**"), known | VALUES | {"s": s, "z": s} | more)


def response(realization, s):
    n = realization.states
    system = sum(
        MatrixFunction(term)(VALUES) * np.exp(-s * evaluate(delay, VALUES))
        for delay, term in realization.terms.items()
    )
    return system[n:, n:] + system[n:, :n] @ np.linalg.solve(s * np.eye(n) - system[:n, :n], system[:n, n:])


FORMULAS = [
    ("k * (1 + a/s) * (1 + s/b) / (1 + s/c) * notch(c, a, b) * lowpass(k, 0.5)", 6),
    ("k + a/s + b*s/(c*s + 1)", 2),
    ("k * (1 + a/s + b*s) / (c*s + 1)", 2),
    ("(a*s^2 + b*s + c) / (s * (k*s + 1))", 2),
    ("a/s + b/s^2 + c/s", 2),
    ("1/((s - a)*(s + b)) + k/((s + c)*(s - a))", 3),
    ("1 / (a*s + b + c/s)", 2),
    ("s * (a/(s + 1) + b/(s + 2))", 2),
    ("a/s * (1 + b/s) + c*(1 + k/s)/(s + 1)", 3),
    ("-a^2 + 10^(k/20) * sqrt(b) / (s + log(c) + sin(a)*cos(b) + tan(a))^3", 3),
    ("interp(v, [10, 20, 40], [a, b*k, c]) * (1 + pi/s)", 1),
    ("2/a * exp(-20/k*s) / ((30/a*s + 1) * (b*s + 1))", 2),
    ("(1 - exp(-a*s)) / s + exp(1 - s*b) * s/(s + 1)", 2),
    ("a + b*z^-1 + c*z^-2", 2),
    ("(a + b*z^-1 + c*z^-2) / (1 + k*z^-1 + a*z^-2)", 2),
    ("k * (1 - z^-1) * (1 - a/z) / (1 - 1/z)", 1),
    ("k + a/(1 - z^-1) + b*z/(z - 1)", 1),
    ("((s + a)^12 + 1) / ((s + a)^12 + 2)", 12),
    ("[[a + b/s, c/s], [k/s, 1 + a/s]]", 2),
    ("[[a + b/s], [c/s], [1/(s + 1)]]", 2),
]


@pytest.mark.parametrize(("text", "states"), FORMULAS)
def test_value_and_realisation(text, states):
    expression = pickle.loads(pickle.dumps(parse(text)))
    realization = realize(expression.rows)
    on_array = MatrixFunction(expression.rows)(VALUES | {"s": POINTS, "z": POINTS})
    for k, s in enumerate(POINTS):
        expected = np.atleast_2d(in_python(text, s))
        assert_allclose(on_array[..., k], expected, rtol=1e-12)
        assert_allclose(response(realization, s), expected, rtol=1e-9)
    assert realization.states == states


@pytest.mark.parametrize("text", [text for text, _ in FORMULAS])
def test_derivatives(text):
    rows, step = parse(text).rows, 1e-6
    for matrix, at in ((rows, VALUES | {"s": POINTS, "z": POINTS}), (realize(rows).gain, VALUES)):
        function = MatrixFunction(matrix, "abck")
        for lower, higher in ((function, function.jacobian), (function.jacobian, function.hessian)):
            slopes = [
                (lower(at | {name: at[name] + step}) - lower(at | {name: at[name] - step})) / (2 * step)
                for name in "abck"
            ]
            assert_allclose(higher(at), slopes, atol=1e-6 * np.abs(slopes).max() + 1e-8)


def test_signals_share_one_integrator_that_holds_its_share_of_the_output():
    for text, states in [
        ("k * (b*r - y) + a/s * (r - y)", 1),
        ("k*r + a/s*r - a/s*y", 1),
        ("v * (k * (b*r - y) + a/s * (r - y) - c*s*y) / (v*s + 1)", 2),
        ("notch(v, a, b) * k * (1 + v/s) * (r - y)", 3),
    ]:
        realization = realize(parse(text).rows, ["r", "y"])
        expected = [[in_python(text, POINTS[0], r=r, y=1 - r) for r in (1, 0)]]
        assert_allclose(response(realization, POINTS[0]), expected)
        assert (realization.states, realization.integrators) == (states, (0,))
        assert MatrixFunction(realization.system)(VALUES)[:, 0].tolist() == [0] * states + [1]


TERMS = st.recursive(
    st.sampled_from(["a", "b", "2", "s", "(s + c)", "(k*s + 1)", "(1/s)", "notch(c, a, b)"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner),
    max_leaves=7,
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(TERMS)
def test_any_formula_is_realised_or_is_improper(text):
    try:
        realization = realize(parse(text).rows)
    except InputError as error:
        assert "improper" in str(error) and abs(in_python(text, 1e9) / in_python(text, 1e6)) > 100
    else:
        assert_allclose(response(realization, POINTS[0]).item(), in_python(text, POINTS[0]), rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("a * (1 + kk/s)", "kk is not known. Did you mean k", "kk/s"),
        ("a * (1 + b/s", "never closed", "(1 + b"),
        ("a + * b", "cannot stand here", "* b"),
        ("a b", "is missing before b", "b"),
        ("a(s + 1)", "not a known function", "a(s"),
        ("__import__('os')", "not a known function", "__import__"),
        ("1/s(s+1)", "above or below the line", "(s+1)"),
        ("1/s^0.5", "whole number", "0.5"),
        ("1/(s + z)", "in s or in z", "z)"),
        ("notch(a, b)", r"notch\(w, a, b\)", "notch"),
        ("1/(1 + exp(-s))", "below the line", "(1 + exp"),
        ("exp(-s^2)", "must be a delay", "exp"),
        ("interp(v, [2, 1], [a, b])", "rising order", "interp"),
        ("a / (b - 1) / s", "divides by zero within the range of b from 0 to 2", "(b - 1)"),
        ("1/s / (b*s + 1)", "divides by zero within the range of b", "b*s"),
        ("1 / (b^2 - 2.6*b + 1.69) / s", "divides by zero within the range of b", "(b^2"),
        ("1 / ((a - 1.1)^2 + (b - 1.2)^2) / s", "divides by zero within the range of a", "((a"),
        ("1 / (1 + cos(2*b)) / s", "divides by zero", "(1 + cos"),
        ("tan(b) / s", "pole of the tangent", "tan"),
        ("e^-s / s", r"write exp\(-2\*s\)", "e^"),
        ("sqrt(b - 1) / s", "root of a negative", "sqrt"),
        ("exp(b*s) / s", "negative delay", "exp"),
        ("1 + 1/s + a*s", "improper", "s"),
        ("1e999 / s", "not a finite", "1e999"),
        ("1/((s + 1)^50)^50", "the limit is 60", "((s + 1)"),
        ("*".join("a" * 101), "101 factors", "a*a"),
        ("exp(1000*a) / s", "overflows within the range of a", "exp"),
        ("(" * 40 + "s" + ")" * 40, "nested too deeply", "((("),
    ],
)
def test_an_error_points_to_its_place(text, message, marked):
    with pytest.raises(InputError, match=message) as raised:
        expression = parse(text)
        expression.check_names(list(VALUES), "")
        realization = realize(expression.rows)
        check_defined([*expression.entries, *realization.divisors], {"a": (1, 2), "b": (0, 2)})
    *_, line, mark = str(raised.value).splitlines()
    assert line[mark.index("^") :].startswith(marked)


@pytest.mark.parametrize(("text", "marked"), [("a*r*y", "y"), ("a*(r - y) + b", "b"), ("r + a/y", "y")])
def test_a_formula_must_be_linear_in_its_signals(text, marked):
    with pytest.raises(InputError, match="not linear") as raised:
        check_linear(parse(text).entries[0], ["r", "y"])
    assert text[int(re.search(r"character (\d+)", str(raised.value))[1]) - 1] == marked


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("divisor", ["(a - c)^2 + (1e-5*c)^2", "a + 1e-20*c", "a - 0.49999*c", "sqrt(a)"])
def test_a_small_divisor_is_no_zero(divisor, unit):
    check_defined(parse(f"1 / ({divisor})", {"c": unit}).entries, {"a": (0.5 * unit, 3 * unit)})


def test_a_plant_does_not_lose_an_unstable_mode_to_a_zero():
    assert_allclose(parse_transfer_function("(s - 1) / ((s - 1)(s + 2))")["den"][0][0], [1, 1, -2])
    with pytest.raises(InputError, match="unstable root"):
        cd.Uncertain("(s - a) / ((s - a) * (s + 2))", a=(-1, 2))
    assert cd.Uncertain("(s + a) / ((s + a) * (s + 2))", a=(1, 2)).states == 1


def test_a_constant_may_be_called_e():
    assert evaluate(parse("e^(2)", {"e": 3.0}).entries[0], {}) == 9


@pytest.mark.parametrize(
    ("written", "given", "advice"), [("kI", "ki", "Is it kI"), ("\u00b5", "\u03bc", "Python")]
)
def test_a_name_that_is_nearly_the_parameters(written, given, advice):
    with pytest.raises(InputError, match=advice):
        cd.Formula(f"{written} / s", **{given: (1, 2)})


def test_a_schedule_that_was_saved_with_more_states_holds_at_other_points():
    law = Law(cd.Formula("v * (1 - 0.5/z) / (1 - 1/z)", scheduled_on="v").definition, {}, 0.1, {"v": 1.0})
    saved = Controller(np.diag([1.0, 0.0]), [[1], [0]], [[0.5, 0]], [[1]], 0.1, settings=law)
    assert saved.at({"v": 3.0}).response(2.0).item() == pytest.approx(3 * 1.5)
