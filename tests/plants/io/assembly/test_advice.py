"""An error's advice leads to a plant, with no other change."""

import io
import json
import re

import numpy as np
import pytest
from scipy.io import savemat

from plants import InputError, load

A, B, C = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]]
PLANT = {"A": A, "B": B, "C": C}
SCRIPT = "A = [0 1; -2 -3]; B = [0; 1]; C = [1 0];\n"
ADVICE = {
    r'pick="([^"]*)"': lambda text: {"pick": text.replace("C=NAME", "C=H")},
    r"\b(state_feedback)=True": lambda name: {name: True},
    r"with (dt)=0\b": lambda name: {name: 0},
    r"\b(nmeas|ncon)=[1N]\b": lambda name: {name: 1},
}


def mat(**variables):
    savemat(stream := io.BytesIO(), {name: np.array(value, float) for name, value in variables.items()})
    return stream.getvalue()


def follow(path, options, depth=0):
    """The plants that every piece of advice leads to, through further questions too."""
    try:
        return [load(path, **options)]
    except InputError as error:
        message = str(error)
    steps = [read(found) for pattern, read in ADVICE.items() for found in re.findall(pattern, message)]
    assert steps and depth < 3, (options, message)
    return [plant for step in steps for plant in follow(path, options | step, depth + 1)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plant.json", {"A": A, "B": B, "H": C}),
        ("plant.json", {"Af": A, "Bf": B, "Cf": C}),
        ("plant.json", {"num1": [1], "den1": [1, 2]}),
        ("plant.json", PLANT | {"B2": [[1], [1]]}),
        ("plant.json", PLANT | {"B1": [[1], [1]]}),
        ("plant.json", PLANT | {"dt": 0.1, "Ts": 0.2}),
        ("plant.json", PLANT | {"nmeas": 1}),
        ("plant.json", PLANT | {"nmeas": 2, "ncon": 1}),
        ("plant.json", {"hover": PLANT | {"E": 2e11}, "cruise": PLANT | {"E": [[1, 1], [1, 1]]}}),
        ("plant.json", {"hover": PLANT, "cruise": PLANT | {"InputDelay": 1}}),
        ("plant.json", {"hover": PLANT | {"dt": 0}, "cruise": PLANT | {"dt": 1}}),
        ("plant.json", {"hover": {"A": A, "B": B, "H": C}, "cruise": {"A": A, "B": [[1], [1]], "H": C}}),
        ("plant.mat", mat(**PLANT, Ad=A, Bd=B, Ts=0.1)),
        ("plant.mat", mat(**PLANT, A1=A, B1=B, C1=C)),
        ("plant.mat", mat(**PLANT, d=2, m=1)),
        ("plant.m", SCRIPT + "Ts = 0.1;\n[Ad, Bd] = discretize(A, B);"),
        ("plant.m", SCRIPT + "D = 0.4; area = pi * D^2; dt = 0.1; t = 0:dt:1;"),
        ("plant.m", SCRIPT + "D = feedthrough(); E = mass();"),
        ("plant.m", SCRIPT + "E = A - B * [1 2]; Ts = 0.1; Kp = 3;"),
        ("plant.m", "sys = ss([0 1; -2 -3], [0; 1], [], []);"),
        ("plant.m", SCRIPT + "nmeas = count(); ncon = 1;"),
        ("plant.m", "p.D = 0.3; p.A = [0 1; -2 -p.D]; p.B = [0; 1]; p.C = [1 0];"),
        ("plant.m", "p.dt = 0.1; p.A = -2; p.B = 1; p.C = 1; x = 1 + p.dt * p.A;"),
        ("plant.m", "num = 1; den = [1 2 0]; T = feedback(tf(num, den), 1);"),
        ("plant.m", "num = 1; den = [1 2 0]; r = roots(den); lag = tf(1, [1 10]);"),
        ("plant.m", "G = tf(1, [1 1]); plant = G * unknown; H = tf(1, [1 2]);"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("plant") else "",
)
def test_advice_works(write, name, content):
    path = write(name, json.dumps(content) if isinstance(content, dict) else content)
    with pytest.raises(InputError):
        load(path)
    assert follow(path, {})


def test_sampled_matrices_and_their_source_can_both_be_had(write):
    path = write("plant.m", SCRIPT + "Ts = 0.1; [Ad, Bd, Cd, Dd] = ssdata(c2d(ss(A, B, C, 0), Ts));")
    for plant in (load(path), load(path, pick="A=Ad")):
        assert (sorted(np.linalg.eigvals(plant.A)), plant.dt) == (pytest.approx(np.exp([-0.2, -0.1])), 0.1)
    assert load(path, dt=0).A.tolist() == A
