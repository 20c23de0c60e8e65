"""Transfer functions and connected systems, held to closed forms and to Octave's recorded answers."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plants import InputError, load
from plants.io import is_typed_plant, load_controller, read_plant
from plants.io.script import parse

S = 0.37 + 1.21j


def response(plant, s=S):
    return plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B) + plant.D


def pade(T):
    return (1 - T * S / 2 + (T * S) ** 2 / 12) / (1 + T * S / 2 + (T * S) ** 2 / 12)


def test_generated_scripts_give_octaves_plant_or_a_refusal(write):
    """Recorded with benchmarks/octave.py generated --count 150 --record."""
    for case in json.loads((Path(__file__).parent / "octave_answers.json").read_text()):
        try:
            plant = load(write("script.m", case["script"]))
        except InputError:
            assert not case["loads"], case["script"]
            continue
        expected = np.array(case["real"]) + 1j * np.array(case["imag"])
        ours = np.hstack([response(plant), response(plant, 3 * S)])
        assert_allclose(ours, expected, atol=1e-7 * np.abs(expected).max() + 1e-12, err_msg=case["script"])
        assert (plant.dt or 0) == case["dt"], case["script"]


@pytest.mark.parametrize(
    ("text", "states", "value"),
    [
        ("G = pade(exp(-2*s) / (s + 1), 2);", 3, pade(2) / (S + 1)),
        (
            "G = tf(1, [1 1], 'InputDelay', 2); G.OutputDelay = 1; G = pade(G, 2);",
            5,
            pade(2) * pade(1) / (S + 1),
        ),
        ("G = pade(3 * ss(-1, 1, 1, 0, 'InputDelay', 2), 2);", 3, 3 * pade(2) / (S + 1)),
        ("G = absorbDelay(tf(1, [1 0.5], 0.1, 'IODelay', 2));", 3, 1 / S**2 / (S + 0.5)),
        ("G = tf(1, [1 0.5], 0.1, 'Variable', 'z^-1');", 1, 1 / (1 + 0.5 / S)),
        ("[A, B, C, D] = ssdata((s + 2) / (s + 1));", 1, (S + 2) / (S + 1)),
        ("G = 1/s + 1/s^2;", 2, 1 / S + 1 / S**2),
        ("G = minreal((s + 1) / (s + 1) / (s + 2));", 1, 1 / (S + 2)),
        ("[n, d] = zp2tf(-1, [-2 -3], 4); G = tf(n, d);", 2, 4 * (S + 1) / (S + 2) / (S + 3)),
        ("G = filt([0 1], [1 -0.5 0.06], 0.1);", 2, S / (S**2 - 0.5 * S + 0.06)),
        ("G = [1 0] * ((2*s*eye(2) - [0 1; -2 -3]) \\ [0; 1]);", 2, 1 / (4 * S**2 + 6 * S + 2)),
        ("[n, d] = series(2, [1 1], 3, [1 2]); G = tf(n, d);", 2, 6 / (S + 1) / (S + 2)),
        ("[n, d] = parallel(2, [1 1], 3, [1 2]); G = tf(n, d);", 2, 2 / (S + 1) + 3 / (S + 2)),
        ("[n, d] = feedback(2, [1 1], 3, 1, +1); G = tf(n, d);", 1, 2 / (S - 5)),
        ("[A, B] = c2d(0, 1, 0.5); C = 1;", 1, 0.5 / (S - 1)),
        ("G = 1/(s + 1); K = 2 + 1/s; L = K*G; T = feedback(L, 1);", 1, 1 / (S + 1)),
    ],
)
def test_closed_forms(write, text, states, value):
    plant = load(write("plant.m", "s = tf('s');" + text))
    assert (plant.states, response(plant).item()) == (states, pytest.approx(value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G = feedback(exp(-s) / s, 1);", "delay lies within a loop"),
        ("G = 1 / (s + 1)^1e9;", "past the limit of 200"),
        ("G = tf(1, ones(1, 202));", "degree 201, past the limit of 200"),
        ("load model; Wp = 1 / (s + 1); K = pid(1, 2);", "`load` of line 1 may set the plant"),
        ("G = 1 / s; G = G(false, 1);", "without inputs or outputs"),
        ("G = s^2 / (s + 1);", "improper"),
        ("G = tf(1, [1 1]) * tf(1, [1 1], 0.1);", "continuous time and discrete time"),
        ("G = tf(1, [1 1], 'TimeUnit', 'minutes');", "'TimeUnit'"),
        ("G = zpk([], -1 + 1i, 1);", "conjugate pairs"),
        ("motor = 1 / (s + 1); plant = feedback(motor, 2);", "several plants.*pick=.plant"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.m", "s = tf('s');" + text))


def test_a_system_carries_its_delays():
    G = parse("s = tf('s'); G = 2 * [exp(-s) / s, 0; 1 / s, exp(-3*s) / s] * exp(-s);")["G"].value
    assert G["IODelay"].tolist() == [[2, 0], [1, 4]]


def test_state_feedback_needs_the_scripts_own_states(write):
    plant = load(write("form.m", "[A, B, C, D] = tf2ss(1, [2 4 6]);"), state_feedback=True)
    assert plant.A.tolist() == [[-2, -3], [1, 0]]
    text = "A = -2; B = 3; C = 4; G = tf(ss(A, B, C, 0));"
    assert load(write("source.m", text), state_feedback=True).B.tolist() == [[3]]
    with pytest.raises(InputError, match="needs the plant's own states"):
        load(write("plant.m", "G = ss(tf(1, [2 4 6]));"), state_feedback=True)


def test_a_controller_may_be_a_transfer_function(write):
    assert response(load_controller(write("k.m", "K = -tf([2 1], [1 0]);"))).item() == pytest.approx(
        -2 - 1 / S
    )


@pytest.mark.parametrize(
    ("text", "value", "dt"),
    [
        ("1/(s+1)^3", (S + 1) ** -3, 0),
        ("-2(3s + 1) / (s(s + 2)(0.5 s+1))", -2 * (3 * S + 1) / (S * (S + 2) * (S / 2 + 1)), 0),
        ("1/(s**2 + 1e-1s + 1)", 1 / (S**2 + 0.1 * S + 1), 0),
        ("s / (s\u00b2 \u2212 1)", S / (S**2 - 1), 0),
        ("1/s", 1 / S, 0),
        ("0.1/(z - 0.9)", 0.1 / (S - 0.9), True),
        ("tf([1 2], [1 2 3])", (S + 2) / (S**2 + 2 * S + 3), 0),
    ],
)
def test_typed(text, value, dt):
    plant = read_plant(text)
    assert (response(plant).item(), plant.dt) == (pytest.approx(value), dt)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/s(s+1)", "above or below the line"),
        ("1/2s", "above or below the line"),
        ("k/(s+1)", "k is not known"),
        ("1/(s2+1)", "s2 is not known.*as in s.2"),
        ("1/(s+1", "never closed"),
        ("1/s; system('ls')", "one expression"),
        ("models/s/plant(2).mat", "No such file"),
    ],
)
def test_typed_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read_plant(text)


def test_a_typed_name_is_passed_over():
    assert response(read_plant("G(s) = 2/(s+1)")).item() == pytest.approx(2 / (S + 1))


@pytest.mark.parametrize(
    ("name", "text"),
    [("pi.m", "s = tf('s'); Gc = 2 + 1/s;"), ("pi.json", '{"num": [2, 1], "den": [1, 0], "dt": 0}')],
)
def test_a_lone_transfer_function_is_the_controller(write, name, text):
    controller = load_controller(write(name, text))
    assert (response(controller).item(), controller.dt) == (pytest.approx(2 + 1 / S), 0)


def test_a_file_comes_before_a_formula(write):
    assert not is_typed_plant("(s)", write("(s)", "A = 1;").parent)


@pytest.mark.parametrize(
    ("text", "lags", "delays"),
    [
        ("tf(1, [10 1], 'InputDelay', 0.25)", [[10]], [[0.25]]),
        ("ss(-0.1, 0.1, 1, 0, 'InputDelay', 0.04, 'OutputDelay', 0.06)", [[10]], [[0.1]]),
        ("ss(-1, [1 1], 1, 0, 'InputDelay', [0.03 0.2])", [[1, 1]], [[0.03, 0.2]]),
        ("ss(-1, 1, [1; 1], 0, 'OutputDelay', [0.03 0.27])", [[1], [1]], [[0.03], [0.27]]),
        (
            "tf({1 1; 1 1}, {[1 1] [2 1]; [3 1] [4 1]}, 'IODelay', [0.11 0; 0.05 0.38])",
            [[1, 2], [3, 4]],
            [[0.11, 0], [0.05, 0.38]],
        ),
    ],
)
def test_c2d_of_a_fractional_delay_has_the_samples_of_the_step_response(write, text, lags, delays):
    plant, z, k = load(write("plant.m", f"G = c2d({text}, 0.1);")), 1.2 + 0.5j, np.arange(300)
    since = np.maximum(0.1 * k - np.array(delays)[..., None], 0)
    steps = 1 - np.exp(-since / np.array(lags)[..., None])
    assert plant.dt == 0.1
    assert_allclose(plant.response(np.array([z]))[0], (1 - 1 / z) * (steps @ z**-k), rtol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "G = ss(-1, [1 2], 1, 0, 'InputName', {'a', 'b'}, 'OutputName', 'level');",
        "G = ss(-1, [1 2], 1, 0); G.InputName = {'a'; 'b'}; G.y = 'level'; G = c2d(G, 0.1);",
        "G = ss(-1, [1 2], 1, 0); set(G, 'inputname', {'a', 'b'}, 'outputname', {'level'});",
        "A = -1; B = [1 2]; C = 1; G = ss(A, B, C, 0, 'InputName', {'a', 'b'}, 'OutputName', 'level');",
    ],
)
def test_a_system_keeps_its_signal_names(write, text):
    plant = load(write("plant.m", text))
    assert (plant.input_names, plant.output_names) == (("a", "b"), ("level",))
