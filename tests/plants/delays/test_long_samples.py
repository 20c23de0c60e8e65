"""A long sampled delay, judged on its frequency response, agrees with the plant that has a state for each sample."""

import math

import control
import numpy as np
import pytest

import ctrldesign as cd

s, z = control.tf("s"), control.tf([1, 0], 1, 0.1)
PLANT = cd.delayed(1 / (10 * s + 1) + 0.2 / (s**2 + 0.1 * s + 9), 11.0).sample(0.1)
EXACT = PLANT.pade(1)


def goals(plant):
    loop = cd.Loop(plant)
    return [
        cd.HinfNorm(loop.S),
        cd.HinfNorm(loop.GS / (z - 1)),
        cd.HinfNorm(loop.KS, band=(2.0, 20.0)),
        cd.IntegratedError(loop.GS),
        cd.DiskMargin(loop),
        cd.HinfNorm(plant),
    ]


@pytest.mark.parametrize(
    "K", [0.3 + 0.003 / (z - 1), 0.4 + 0 * z, 1.2 + 0.02 / (z - 1)], ids=["pi", "p", "unstable"]
)
def test_values_are_those_of_the_states(K):
    assert EXACT.states == 113 and PLANT.approximation.states < 20
    for goal, twin in zip(goals(PLANT), goals(EXACT), strict=True):
        found, expected = goal.assess(K), twin.assess(K)
        assert found.stable == expected.stable
        assert found.value == pytest.approx(expected.value, rel=1e-8)


def test_stability_is_told_on_both_sides_of_the_ultimate_gain():
    """For y(k + 1) = y(k) + u(k - N), that gain is 2 sin(pi / (4 N + 2))."""
    plant, ultimate = cd.DelayPlant(A=1, B={150: 1}, C=1, dt=True), 2 * math.sin(math.pi / 602)
    peak = cd.HinfNorm(cd.Loop(plant).S)
    assert [peak.assess(share * ultimate).stable for share in (0.99, 1 - 1e-7, 1 + 1e-7, 1.01)] == [
        True
    ] * 2 + [False] * 2


def test_a_design_holds_on_the_states():
    loop = cd.Loop(PLANT)
    result = cd.design(
        cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 1.5], structure="pi", starts=2, workers=1
    )
    w = np.linspace(1e-3, math.pi / 0.1, 20_000)
    points = np.exp(0.1j * w)
    sensitivity = 1 / (1 + EXACT.control_response(points)[:, 0, 0] * result.controller(points))
    assert result.stable and np.abs(sensitivity).max() == pytest.approx(1.5, abs=1e-3)
    assert cd.HinfNorm(cd.Loop(EXACT).S).value(result) <= 1.5


def test_two_equal_loops_near_instability_are_stable():
    """Their sharp poles coincide, and together turn the characteristic function by a whole circle."""
    lag = control.ss(0.5, 0.5, 1, 0, 1)
    one, two = (cd.Loop(cd.delayed(plant, 100)) for plant in (lag, control.append(lag, lag)))
    peak = cd.HinfNorm(one.S).value(0.99)
    assert 90 < peak < 100
    assert cd.HinfNorm(two.S).value(0.99 * np.eye(2)) == pytest.approx(peak, rel=1e-6)
