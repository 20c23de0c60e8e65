"""A text with delays is searched on its frequency response. The same plants from a function are searched exactly."""

import control
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
TEXT = "exp(-L*s) * (1/(s + 1) + 0.01*w^2/(s^2 + 0.02*w*s + w^2))"


def true_loops(w, L, K):
    jw = 1j * np.geomspace(1e-3, 1e2, 20_000)
    G = np.exp(-L * jw) * (1 / (jw + 1) + 0.01 * w**2 / (jw**2 + 0.02 * w * jw + w**2))
    return jw.imag, 1 / (1 + G * K(jw))


def test_a_peak_inside_the_range():
    loop, K = cd.Loop(cd.Uncertain(TEXT, w=(0.5, 6), L=0.5)), 0.3 + 0.3 / s
    peaks = np.abs(true_loops(grid := np.geomspace(0.5, 6, 201)[:, None], 0.5, K)[1]).max(axis=1)
    worst = cd.worst_case(cd.HinfNorm(loop.S), K)
    assert 0 < peaks.argmax() < len(grid) - 1
    assert worst.stable and worst.value == pytest.approx(peaks.max(), rel=1e-3) and worst.value >= peaks.max()


def test_the_least_bandwidth():
    K = 0.5 + 0.6 / s
    frequencies, S = true_loops(8.0, np.linspace(0.1, 0.5, 5)[:, None], K)
    least = frequencies[(np.abs(S) >= np.sqrt(0.5)).argmax(axis=1)].min()
    assert cd.Bandwidth(cd.Loop(cd.Uncertain(TEXT, w=8, L=(0.1, 0.5)))).value(K) == pytest.approx(
        least, rel=1e-3
    )


def test_an_unstable_part_of_the_range_is_found_though_the_band_hides_it():
    loop, K = cd.Loop(cd.Uncertain(TEXT, w=(4, 11, 12), L=0.5)), 1.9 + 0.6 / s
    goal = cd.HinfNorm(loop.S, band=(0, 0.1))
    assert cd.HinfNorm(cd.Loop(loop.wiring.models[0].at(w=11)).S).value(K) < np.inf
    assert not goal.assess(K).stable and goal.value(K) == np.inf


@pytest.mark.parametrize("goal", [cd.Bandwidth, lambda loop: cd.IntegratedError(loop.GS)])
def test_a_narrow_unstable_island_is_found_though_the_goal_does_not_rise_towards_it(goal):
    """The plant's resonance is harmless, except where it meets the controller's."""
    family = cd.Uncertain("exp(-0.2*s) * (1/(s + 1) - 0.0012*w*s/(s^2 + 0.004*w*s + w^2))", w=(2, 12))
    K = 0.5 + 0.5 / s + 0.06 * s / (s**2 + 0.02 * s + 53)
    w = 7.291
    G = control.tf(*control.pade(0.2, 8)) * (1 / (s + 1) - 0.0012 * w * s / (s**2 + 0.004 * w * s + w**2))
    assert control.feedback(G * K).poles().real.max() > 0
    assert not goal(cd.Loop(family)).assess(K).stable


def test_the_search_of_the_poles_starts_where_the_survey_saw_an_unstable_loop():
    family = cd.Uncertain("exp(-0.2*s) * (1 + 8/(1 + (50*(w - 7.3))^2)) / (s + 1)", w=(2, 12))
    found = cd.Bandwidth(cd.Loop(family)).assess(1 + 1 / s)  # the loop is unstable beyond a gain of pi / 0.4
    assert not found.stable and found.parameters["w"] == pytest.approx(7.3, abs=0.01)
