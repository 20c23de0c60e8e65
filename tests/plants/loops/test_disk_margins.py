"""`DiskMargin` and `Margins` of several loops, as goals."""

import control
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
SATELLITE = control.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
GAIN = np.array([[1.0, -2], [0, 1]])
COUPLED = control.ss(-np.eye(2), [[1, 0.3], [0.3, 1]], np.eye(2), 0)
LAGGED = COUPLED * control.append(*[control.ss(1 / (0.2 * s + 1))] * 2)
PI = control.ss(np.zeros((2, 2)), np.eye(2), 2 * np.eye(2), np.eye(2))


@pytest.mark.parametrize("dt", [0, 0.01])
def test_each_place_agrees_with_python_control(dt):
    G = SATELLITE.sample(dt) if dt else SATELLITE
    loop, K, w = cd.Loop(G), control.ss([], [], [], GAIN), np.append(0, np.geomspace(1e-2, 300, 300))
    both = control.append(G, -K)[:, [2, 3, 0, 1]]
    for at, L in (("input", K * G), ("output", G * K), ("both", both)):
        assert cd.DiskMargin(loop, at=at).value(GAIN) == pytest.approx(
            control.disk_margins(L, w)[0], rel=1e-3
        )
    lesser = min(cd.DiskMargin(loop, at=at).value(GAIN) for at in ("input", "output"))
    assert cd.DiskMargin(loop).value(GAIN) == pytest.approx(lesser, rel=1e-7)
    assert cd.DiskMargin(G).value(-GAIN) == pytest.approx(lesser, rel=1e-7)
    assert cd.analyze(loop, GAIN)["disk-margin"] == pytest.approx(lesser, rel=1e-5)


@pytest.mark.parametrize("at", [None, "input", "output", "both"])
def test_no_unit_changes_the_margin(at):
    sensors, actuators = np.diag([180 / np.pi, 1e-6]), np.diag([1e6, 1.0])
    other = cd.DiskMargin(cd.Loop(sensors * COUPLED * actuators), at=at)
    K = np.linalg.inv(actuators) * PI * np.linalg.inv(sensors)
    assert other.value(K) == pytest.approx(cd.DiskMargin(cd.Loop(COUPLED), at=at).value(PI), rel=1e-6)


@pytest.mark.parametrize("at", [None, "both"])
def test_delayed_sparse_and_uncertain_plants_agree_with_dense_ones(at):
    def margin(G):
        return cd.DiskMargin(cd.Loop(G), at=at).value(PI)

    late = cd.delayed(COUPLED, 0.2)
    assert margin(late) == pytest.approx(margin(late.pade(8)), rel=1e-5)
    assert margin(cd.SparsePlant(COUPLED.A, COUPLED.B, COUPLED.C, dt=0)) == pytest.approx(margin(COUPLED))
    assert margin(cd.Uncertain(lambda k: k * LAGGED, k=(1, 2))) == pytest.approx(margin(2 * LAGGED))


def test_state_feedback_meets_margins_at_its_input(tmp_path):
    A, B = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]], [[0], [1], [0], [-1]]
    cart = cd.Plant(A, B, np.eye(4), dt=0)
    result = cd.design(cd.H2Norm(cart), [cd.Margins(cart, 6, 45, at="input")], max_gain=100, workers=1)
    L = control.ss(A, B, -result.gain, 0)
    assert result.feasible and "not only at the input" in str(result)
    assert control.disk_margins(L, np.geomspace(1e-2, 1e3, 500))[2] > 45 - 1e-3
    result.save(tmp_path / "result.json")
    assert cd.load_result(tmp_path / "result.json").constraints[0].goal.at == "input"


def test_a_design_holds_the_margin_at_both_ends():
    loop = cd.Loop(LAGGED)
    bound = cd.DiskMargin(loop, at="both") >= 0.5
    result = cd.design(cd.IntegratedError(loop.S), [bound], structure="pi", starts=1, restarts=0, workers=1)
    L = control.append(LAGGED, -result.controller)[:, [2, 3, 0, 1]]
    assert control.disk_margins(L, np.geomspace(0.1, 100, 300))[0] == pytest.approx(0.5, rel=1e-3)


def test_a_place_that_is_none_is_refused():
    with pytest.raises(cd.InputError, match='"input", "output" or "both", not at \'u\''):
        cd.Margins(cd.Loop(COUPLED), 6, at="u")
