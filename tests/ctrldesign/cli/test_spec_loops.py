"""A spec's loops and diagrams mean what the same in Python does."""

from dataclasses import dataclass

import control
import pytest

import ctrldesign as cd
from ctrldesign.cli.spec import design_arguments, goals_of
from plants import InputError
from plants.goals import GOALS

s = control.tf("s")
HEAD = """
structure = "pi"
[plants]
G = { num = [1], den = [1, 3, 3, 1] }
[weights]
W = { num = [1, 2], den = [2, 0] }
[diagrams.d]
blocks = [
    { plant = "G", inputs = "u", outputs = "y" },
    { gain = -1, inputs = "y", outputs = "minus" },
    { sum = ["r", "minus"], outputs = "e" },
    { tunable = "K", structure = "pi", inputs = "e", outputs = "u" },
]
[[constraint]]
"""


def bound(tmp_path, text):
    (tmp_path / "spec.toml").write_text(HEAD + text.replace("; ", "\n"))
    return design_arguments([tmp_path / "spec.toml"], None, {})["subject_to"][0]


def test_perturbed_and_covering_plants(tmp_path):
    (tmp_path / "spec.toml").write_text(
        """
        [weights]
        Wi = "(s + 0.2) / (s + 2)"
        [plants]
        low = { num = [1], den = [1, 1] }
        high = { num = [1.5], den = [1, 1] }
        G = { perturbed = "low", input = "Wi", additive = 0.1 }
        both = { cover = ["high"], nominal = "low", order = 0 }
        [[objective]]
        goal = "mu"
        loop = "G"
        channel = "0.5 * S"
        [[constraint]]
        goal = "mu"
        loop = "both"
        at_most = 1
        """
    )
    arguments = design_arguments([tmp_path / "spec.toml"], None, {})
    loop = cd.Loop(cd.perturbed(1 / (s + 1), input=(s + 0.2) / (s + 2), additive=0.1))
    assert arguments["goals"][0].value(3.0) == pytest.approx(cd.Mu(0.5 * loop.S).value(3.0))
    assert arguments["subject_to"][0].goal.value(3.0) == pytest.approx(0.5 * 0.75, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "build"),
    [
        (
            'goal="hinf"; loop="G"; channel=["W * S", "KS / 2"]; at_most=2',
            lambda loop: cd.HinfNorm(cd.stack((s + 2) / (2 * s) * loop.S, loop.KS / 2)) <= 2,
        ),
        (
            'goal="hinf"; loop="G"; channel="T"; band=[1, inf]; at_most=2',
            lambda loop: cd.HinfNorm(loop.T, band=(1, 1e9)) <= 2,
        ),
        (
            'goal="step-peak"; loop="G"; channel="S"; after=5; at_most=1',
            lambda loop: cd.StepPeak(loop.S, after=5) <= 1,
        ),
        ('goal="margins"; loop="G"; gain_db=6; phase_deg=30', lambda loop: cd.Margins(loop, 6, 30)),
        ('goal="damping"; diagram="d"; at_least=0.5', lambda loop: cd.Damping(loop) >= 0.5),
        ('goal="disk-margin"; diagram="d"; at="u"; at_least=0.5', lambda loop: cd.DiskMargin(loop) >= 0.5),
        ('goal="h2"; diagram="d"; channel="3 * u -> y"; at_most=9', lambda loop: cd.H2Norm(3 * loop.GS) <= 9),
    ],
)
def test_same_as_in_python(tmp_path, text, build):
    found, expected, K = bound(tmp_path, text), build(cd.Loop(1 / (s + 1) ** 3)), 1 + 0.5 / s
    assert (found.limit, found.goal.value(K)) == pytest.approx((expected.limit, expected.goal.value(K)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('goal="hinf"; loop="G"; at_most=2', "needs a channel"),
        ('goal="hinf"; plant="G"; channel="S"; at_most=2', "Write loop ="),
        ('goal="hinf"; loop="G"; channel="V * S"; at_most=2', "'V' is neither"),
        ('goal="hinf"; loop="G"; channel="1 / S"; at_most=2', "must be one of"),
        ('goal="hinf"; diagram="d"; channel="S"; at_most=2', "where the diagram is broken"),
        ('goal="hinf"; diagram="d"; channel="r -> z"; at_most=2', "no signal 'z'"),
        ('goal="hinf"; diagram="e"; channel="r -> y"; at_most=2', "called 'e'"),
    ],
)
def test_mistakes_are_named(tmp_path, text, words):
    with pytest.raises(cd.InputError, match=words):
        bound(tmp_path, text)


@pytest.mark.parametrize(("more", "delays"), [("", []), (", InputDelay = 2", [(1.0,)])])
def test_a_transfer_function_keeps_its_Ts(tmp_path, more, delays):
    plants = f"[plants]\nG = {{ num = [1], den = [1, 0.5], Ts = 0.5{more} }}\n"
    (path := tmp_path / "spec.toml").write_text(plants + '[[objective]]\ngoal = "stabilize"\nplant = "G"')
    [goal] = goals_of(design_arguments([path], None, {}))
    assert (goal.plant.dt, [model.delays for model in goal.models]) == (0.5, delays)
    with pytest.raises(InputError, match="contradicts"):
        design_arguments([path], None, {"dt": 0})


@pytest.mark.parametrize(
    ("num", "den"),
    [
        (2, [1, 3, 2]),
        ([0, 1, 2], [2, 3, 1]),
        ([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 2, 5]], [[1], [1, 1]]]),
        ([[[1], [2]]], [[[1, 1], [1, 2]]]),
        ([[[1]], [[2]]], [[[1, 1]], [[1, 2]]]),
    ],
)
@pytest.mark.parametrize("dt", [None, 0, 0.5, True])
def test_a_transfer_function_is_the_plant_that_python_makes(tmp_path, num, den, dt):
    top = "" if dt is None else f"dt = {str(dt).lower()}\n"
    (path := tmp_path / "spec.toml").write_text(
        f'{top}plants.G = {{ num = {num}, den = {den} }}\n[[objective]]\nplant = "G"'
    )
    [goal] = goals_of(design_arguments([path], None, {}))
    expected = cd.Plant.from_system(control.tf(num, den, dt or 0))
    assert goal.plant.dt == expected.dt
    for name in "ABCD":
        assert getattr(goal.plant, name) == pytest.approx(getattr(expected, name))


def test_a_new_goal_has_its_arguments_as_keys(tmp_path, monkeypatch):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Located(cd.SpectralAbscissa):
        size: float
        at: str = "input"

    monkeypatch.setitem(GOALS, "located", Located)
    goal = bound(tmp_path, 'goal="located"; loop="G"; size=2; at="output"; at_most=0').goal
    assert (goal.size, goal.at) == (2, "output")
    assert bound(tmp_path, 'goal="located"; diagram="d"; size=2; at="u"; at_most=0').goal.at == "input"
    with pytest.raises(InputError, match="constraint 1: The goal located needs the key size"):
        bound(tmp_path, 'goal="located"; loop="G"; at_most=0')
