"""A few words must not ask for gigabytes or for hours. What is too large is refused with the limit."""

import json

import control
import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.cli.spec import design_arguments
from ctrldesign.parallel.workers import Workers

G = control.tf(1, [1, 1], inputs="u", outputs="y")
LOOP = cd.Loop(G)
PLANT = "plants.G = { num = [1], den = [1, 1] }\n"


def names(count):
    return json.dumps([f"a{k}" for k in range(count)])


def diagram(*blocks):
    wired = [
        'plant = "G", inputs = "u", outputs = "y"',
        'tunable = "K", inputs = "y", outputs = "u"',
        *blocks,
    ]
    return f'diagrams.d.blocks = [{", ".join(f"{{{block}}}" for block in wired)}]\nobjective.diagram = "d"'


def channel(text, weight="{ num = [1], den = [1, 2, 1] }"):
    return f'weights.W = {weight}\nobjective = {{ goal = "hinf", loop = "G", channel = {json.dumps(text)} }}'


SPECS = {
    "a sum's dimension": (diagram('sum = ["a", "b"], outputs = "c", dimension = 30000'), "90,000 signals"),
    "a sum's terms": (diagram(f'sum = {names(3000)}, outputs = "c"'), "3,001 signals"),
    "many sums": (
        diagram(*(f'sum = ["a", "b"], outputs = "c{k}", dimension = 500' for k in range(3000))),
        "2,002 signals",
    ),
    "a tunable block": (diagram(f'tunable = "L", inputs = {names(3000)}, outputs = "a0"'), "3,002 signals"),
    "a wide gain": (diagram(f'gain = {[1] * 3000}, inputs = "a", outputs = "b"'), "3,000 signals"),
    "a stack": (channel(["S"] * 3000), "3,000 channels"),
    "a product": (channel("2 * " * 3000 + "S"), "3,001 channels and weights"),
    "a stack's weights": (channel(["W * S"] * 260), "520 states"),
    "a weight's poles": (channel("W * S", f"{{ num = [1], den = {[1] * 3001} }}"), "3,000 states"),
    "a weight's zeros": (channel("W * S", f"{{ num = {[1] * 3001} }}"), "3,000 more zeros"),
    "a weight's diagonal": (channel("W * S", [1] * 5000), "5,000 outputs"),
    "a weight's columns": (channel("S * W", [[1] * 5000]), "5,000 inputs"),
    "a block's order": ('structure.blocks = [[1, 1, 100000]]\nobjective.plant = "G"', "100,001 rows"),
    "goals": (f"objective.plant = {json.dumps(['G'] * 10_001)}", "10,001 goals"),
}
CALLS = {
    "a stack": (lambda: cd.stack(*[LOOP.S] * 3000), "3,000 channels"),
    "a stack's rows": (lambda: cd.stack(*[np.ones((100, 1)) * LOOP.S] * 1000), "100,000 outputs"),
    "an index": (lambda: LOOP.S[[0] * 30_000, 0], "30,000 outputs"),
    "a diagram": (
        lambda: cd.Diagram([G, control.summing_junction(["a", "b"], "c", dimension=700)]),
        "2,102 signals",
    ),
    "a repeated weight": (lambda: G * (np.ones((600, 1)) * LOOP.S), "600 states"),
    "parameters": (
        lambda: cd.Uncertain(lambda **_: G, **{f"p{k}": (0, 1) for k in range(101)}),
        "101 uncertain",
    ),
}


@pytest.mark.parametrize(("text", "words"), SPECS.values(), ids=SPECS)
def test_in_a_spec(tmp_path, text, words):
    (tmp_path / "spec.toml").write_text(PLANT + text)
    with pytest.raises(cd.InputError, match=f"spec.toml: .*{words}.*past the limit of"):
        design_arguments([tmp_path / "spec.toml"], None, {})


@pytest.mark.parametrize(("call", "words"), CALLS.values(), ids=CALLS)
def test_in_python(call, words):
    with pytest.raises(cd.InputError, match=f"{words}.*past the limit of"):
        call()


def test_a_long_stack_within_the_limit_has_its_value():
    assert cd.HinfNorm(cd.stack(*[LOOP.T] * 400)).value(1.0) == pytest.approx(20 / 2)


def test_any_count_of_workers_is_bounded():
    assert Workers(10**12).count == 1024
