"""Files with time delays, against their transfer functions written out by hand."""

import json

import numpy as np
import pytest

from plants.errors import InputError
from plants.io import load, read_plant

S = 0.1 + 0.7j
LAG = "A = -1; B = 1; C = 1; "


def written(tmp_path, content, **options):
    path = tmp_path / ("plant.m" if isinstance(content, str) else "plant.json")
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return load(path, **options)


def response(plant):
    return plant.response(np.array([S]))[0]


@pytest.mark.parametrize(
    "content",
    [
        "s = tf('s'); G = exp(-2*s) / (s + 1);",
        "s = tf('s'); G = 1 / (s + 1); G = G * exp(-2*s);",
        "G = tf(1, [1 1], 'InputDelay', 1.5, 'OutputDelay', 0.5);",
        "G = tf(1, [1 1], 'IODelay', 2); sys = ss(G);",
        LAG + "sys = ss(A, B, C, 0, 'InputDelay', 2);",
        LAG + "sys = ss(A, B, C, 0, OutputDelay=2);",
        LAG + "sys = ss(A, B, C, 0); sys.inputdelay = 2;",
        LAG + "sys = ss(A, B, C, 0); set(sys, 'inputd', 2);",
        "[A, B, C, D] = ssdata(tf(1, [1 1], 'InputDelay', 2));",
        {"num": [1], "den": [1, 1], "delay": 2},
        {"A": -1, "B": 1, "C": 1, "OutputDelay": 2},
        {"A": -1, "B": [{"delay": 2, "matrix": [[1]]}], "C": 1},
    ],
)
def test_a_lag_with_dead_time(tmp_path, content):
    plant = written(tmp_path, content)
    assert response(plant).item() == pytest.approx(np.exp(-2 * S) / (S + 1))
    assert (plant.name, plant.dt) == ("plant", 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("e^(-2s)/(s+1)", np.exp(-2 * S) / (S + 1)), ("3*exp(-0.5*s)", 3 * np.exp(-0.5 * S))],
)
def test_a_typed_delay(text, expected):
    assert response(read_plant(text)).item() == pytest.approx(expected)


def test_a_matrix_with_a_delay_in_each_entry(tmp_path):
    script = "s = tf('s'); G = [exp(-s)/(s+1), 2*exp(-3*s)/(s+2); exp(-7*s)/s, 4*exp(-3*s)];"
    expected = np.exp(-S * np.array([[1, 3], [7, 3]])) * [[1 / (S + 1), 2 / (S + 2)], [1 / S, 4]]
    assert response(written(tmp_path, script)) == pytest.approx(expected)
    split = written(tmp_path, script, nmeas=1, ncon=1)
    assert (split.inputs, split.outputs) == (1, 1) and response(split) == pytest.approx(expected)
    assert response(written(tmp_path, script, ncon=1)) == pytest.approx(expected[:, 1:])


def test_an_input_delay_leaves_w_alone_and_suits_state_feedback(tmp_path):
    plant = written(tmp_path, {"A": -1, "B": 1, "B1": 1, "C1": 2, "InputDelay": 3}, state_feedback=True)
    assert response(plant) == pytest.approx(np.outer([2, 1], [1, np.exp(-3 * S)]) / (S + 1))


def test_matlab_counts_a_discrete_delay_in_samples(tmp_path):
    assert written(tmp_path, "G = tf(1, [1 0.5], 0.1, 'InputDelay', 3);").delays == pytest.approx([0.3])
    assert written(tmp_path, "G = tf(1, [1 0.5], -1, 'InputDelay', 3);", dt=2).delays == (6,)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"InputDelay": [1, 2]}, {}, "InputDelay is 1 x 2"),
        ({"OutputDelay": 1}, {"state_feedback": True}, "Its outputs have time delays"),
        ({"B": [{"delay": 1}]}, {}, "Each term of B needs the keys"),
        ({"B": [{"delay": 1, "matrix": 1}] * 2}, {}, "each a different one"),
        ({"B": [{"delay": 1, "matrix": 1}], "InputDelay": 1}, {}, "both InputDelay and delayed terms"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        written(tmp_path, {"A": -1, "B": 1, "C": 1} | content, **options)


def test_a_delayed_gain_in_state_space_is_read(tmp_path):
    path = tmp_path / "belt.m"
    path.write_text("sys = ss(tf(2, 1, 'InputDelay', 0.15));")
    assert load(path).response([3j]).item() == pytest.approx(2 * np.exp(-0.45j))
    path.write_text("sys = c2d(tf(2, 1, 'InputDelay', 0.2), 0.1);")
    assert load(path).response([0.5j]).item() == pytest.approx(2 / 0.5j**2)
