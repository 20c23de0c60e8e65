import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrldesign as cd

s = control.tf("s")


def on_fine_grid(G, K, delay=0.0):
    w = np.geomspace(1e-3, 1e3, 400_000)
    reached = np.abs(1 / (1 + (G * K)(1j * w) * np.exp(-1j * w * delay))) >= np.sqrt(0.5)
    return w[np.argmax(reached)]


@pytest.mark.parametrize("delay", [0.0, 0.01])
@pytest.mark.parametrize(
    "G",
    [
        1 / (s * (0.01 * s + 1)),
        (s**2 + 0.002 * s + 1) / (s * (s**2 + 0.01 * s + 1.1)),  # S passes -3 dB in a narrow peak at 1 rad/s
    ],
)
def test_bandwidth_is_the_first_crossing(G, delay):
    loop = cd.Loop(cd.delayed(G, delay) if delay else G)
    assert cd.Bandwidth(loop).value(20.0) == pytest.approx(on_fine_grid(G, 20.0, delay), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 86400.0])
def test_bandwidth_at_its_extremes(unit):
    goal = cd.Bandwidth(cd.Loop(1 / (unit * s + 1)))
    assert goal.value(0.1) == goal.value(-2.0) == 0  # too low a gain, and unstable
    assert goal.value(9.0) * unit == pytest.approx(np.sqrt(98))


def test_the_highest_bandwidth_of_a_gain_is_at_its_limit_of_sensitivity():
    G = 1 / (s * (s + 1))
    loop = cd.Loop(G)
    result = cd.design(cd.Bandwidth(loop), [cd.HinfNorm(loop.S) <= 1.4], workers=1)
    k = result.gain.item()
    assert control.linfnorm(control.feedback(1, k * G))[0] == pytest.approx(1.4, rel=1e-4)
    assert result.objective == pytest.approx(on_fine_grid(G, k), rel=1e-4)


def test_a_bound_on_the_bandwidth():
    loop = cd.Loop(1 / s)
    result = cd.design(cd.HinfNorm(loop.KS), [cd.Bandwidth(loop) >= 3], workers=1)
    assert result.feasible and result.gain.item() == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_quadratic_cost_gives_the_lqr(dt):
    rng = np.random.default_rng(1)
    A, B, root = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(3, 3))
    Q, R = root @ root.T, np.diag([0.5, 2])
    K, P, _ = (control.dlqr if dt else control.lqr)(A, B, Q, R)
    result = cd.design(cd.QuadraticCost(cd.Plant(A, B, np.eye(3), dt=dt), Q, R), workers=1)
    assert result.objective == pytest.approx(np.trace(P), rel=1e-7)
    assert_allclose(result.gain, -K, atol=2e-3 * np.abs(K).max())


@pytest.mark.parametrize(
    ("Q", "message"),
    [(np.eye(3), "must be 2 x 2"), ([[1, 1], [0, 1]], "symmetric"), ([1, -1e-9], "negative")],
)
def test_bad_weights(Q, message):
    with pytest.raises(cd.InputError, match=message):
        cd.QuadraticCost(cd.Plant([[0, 1], [0, 0]], [0, 1], [1, 0], dt=0), Q, 1)


def test_quadratic_cost_of_a_long_sampled_delay_needs_its_states():
    plant = cd.delayed(1 / (s + 1), 30).sample(0.1)
    with pytest.raises(cd.InputError, match=r"plant\.nominal"):
        cd.QuadraticCost(plant, 1, 1)
    assert cd.QuadraticCost(plant.nominal, 1, 1).Q.shape == (301, 301)
