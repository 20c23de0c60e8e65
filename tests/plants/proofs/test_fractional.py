import numpy as np
import pytest

import ctrldesign as cd
from plants.expressions.evaluation import Program
from plants.expressions.parser import parse
from plants.proofs.fractional import enclosure, fractional_form

# Each has the most repeats of its variables that it may take.
FORMULAS = [
    ("k*(s + 2)/(s*(s + p)*(s + q)*(s + 10))", {"k": (0, 1600), "p": (2, 6), "q": (3, 9)}, 3),
    ("k/(m1*m2*s^4 + k*(m1 + m2)*s^2)", dict.fromkeys(["k", "m1", "m2"], (0.8, 1.2)), 7),
    ("1/(m*s^2 + c*s + k)", {"m": (1e-6, 3e-6), "c": (1e-3, 2e-3), "k": (1e5, 1e6)}, 4),
    ("w^2/(s^2 + 2*sqrt(z0)*w*s + w^2)", {"w": (1e9, 2e9), "z0": (0.01, 0.04)}, 4),
    ([["k/(tau*s + 1)", "1/(s + 1)"], ["0", "k/(tau*s + 1)"]], {"k": (1, 2), "tau": (86400, 2 * 86400)}, 4),
]


@pytest.mark.parametrize(("text", "ranges", "repeats"), FORMULAS)
def test_the_form_is_the_plant(text, ranges, repeats):
    family = cd.Uncertain(text, **ranges)
    form = fractional_form(family.formula.realization.system, family.box.nominal, ranges)
    assert len(form.variables) <= repeats
    for x in np.random.default_rng(0).random((5, len(ranges))):
        at = family.box.at(x)
        deviations = [(Program([each.node])(at)[0] - each.nominal) / each.spread for each in form.variables]
        P = family.at(**at)
        matrix = np.block([[P.A, P.B], [P.C, P.D]])
        rounding = 1e-15 * np.minimum.outer(np.abs(matrix).max(axis=1), np.abs(matrix).max(axis=0))
        assert (np.abs(form.at(np.array(deviations)) - matrix) <= 1e-9 * np.abs(matrix) + rounding).all()


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(a)*b",
        "exp(-a/b)",
        "sin(3*a) + cos(a*b)",
        "(a - 1.2)^2",
        "log(a)^3",
        "interp(a, [1, 1.5], [b, 0])",
    ],
)
def test_an_enclosure_holds_every_value(text):
    (node,), rng = parse(text, {}).entries, np.random.default_rng(0)
    for _ in range(20):
        cell = {name: tuple(np.sort(rng.uniform(0.5, 3, 2))) for name in "ab"}
        values = Program([node])({name: rng.uniform(*span, 500) for name, span in cell.items()})[0]
        low, high = enclosure(node, cell)
        assert low <= values.min() and values.max() <= high < np.inf
