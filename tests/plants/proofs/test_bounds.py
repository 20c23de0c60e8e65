import math
from functools import partial

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.proofs.bounds import goal_bound
from plants.proofs.delays import approximant, lengthening_weight, remainder_weight
from plants.uncertain.closed_loop import box_loop

s = control.tf("s")
# No test waits for the clock.
worst_case, stability_margin = (
    partial(each, max_time=math.inf) for each in (cd.worst_case, cd.stability_margin)
)
ISLAND = "1/(s^3 + (1 + q1 + q2)*(s^2 + s) + 0.5001 + 3*(q1 + q2) + 2*q1*q2)"


def encloses(found, truth, rtol=0.01):
    low, high = sorted([found.value, found.bound])
    slack = 1e-5 * abs(truth)
    return low - slack <= truth <= high + slack and high - low <= rtol * abs(truth)


def test_the_margin_of_de_gaston_and_safonov():
    G = cd.Uncertain("k*(s + 2)/(s*(s + p)*(s + q)*(s + 10))", k=(0, 800, 1600), p=(2, 4, 6), q=(3, 6, 9))
    margin = stability_margin(cd.Loop(G), 1)
    assert encloses(margin, 0.34173955) and margin.bound < margin.value
    assert "proved to be at least 0.338" in str(margin) and "not a proof" not in str(margin)


def test_an_island_of_instability():
    worst = worst_case(cd.SpectralAbscissa(cd.Uncertain(ISLAND, q1=(0, 0.3, 1), q2=(0, 0.4, 1))))
    assert encloses(worst, 8.3335e-6) and worst.bound > worst.value and not worst.stable


@pytest.mark.parametrize(("rate", "gain"), [(1, 1), (1e9, 1e-6), (1 / 86400, 1e6)])
def test_a_resonance_has_its_closed_form_in_any_units(rate, gain):
    G = cd.Uncertain("g*w^2/(s^2 + 2*d*w*s + w^2)", g=(gain, 2 * gain), w=(rate, 3 * rate), d=(0.05, 0.2))
    worst = worst_case(cd.HinfNorm(G))
    assert encloses(worst, 2 * gain / (0.1 * math.sqrt(1 - 0.05**2))) and worst.bound > worst.value


def test_the_delay_margin_of_an_integrator():
    # k exp(-L s) / s is stable while k L < pi / 2.
    margin = stability_margin(cd.Loop(cd.Uncertain("k*exp(-L*s)/s", k=(0.9, 1.1), L=(0.9, 1.1))), 1)
    assert encloses(margin, 10 * (math.sqrt(math.pi / 2) - 1))


def test_a_delay_may_reach_zero():
    unit = 1e-9
    # The grown box stops at L = 0, and fails where (1 + 0.1 f) (0.2 + 0.1 f) = pi / 2.
    G = cd.Uncertain("k*exp(-L*s)/s", k=(0.9 / unit, 1 / unit, 1.1 / unit), L=(0.1 * unit, 0.3 * unit))
    assert encloses(stability_margin(cd.Loop(G), 1), 10 * (math.sqrt(0.16 + math.pi / 2) - 0.6))
    G, at = cd.Uncertain("k*exp(-L*s)/s", k=1 / unit, L=(0, 0.5 * unit)), 1j * np.geomspace(0.1, 10, 20001)
    peak = np.abs(at / (at + np.exp(-0.5 * at))).max()
    assert encloses(worst_case(cd.HinfNorm(cd.Loop(G).S), 1), peak)


def bound_after_a_search_that_found(value, goal, K=None):
    with np.errstate(all="ignore"):
        return goal_bound(box_loop(goal.close(K)), goal, lambda start=None: value, math.inf).bound


def test_a_weaker_claim_on_the_poles_is_proved_at_every_frequency_anew():
    goal, truth = cd.SpectralAbscissa(cd.Loop(cd.Uncertain("k/(s + 1)^3", k=(1, 7)))), 7 ** (1 / 3) / 2 - 1
    assert truth <= bound_after_a_search_that_found(1.03 * truth, goal, 1) < 0


def test_a_band_does_not_hide_an_unstable_plant():
    G = cd.Uncertain("1/(s^2 + d*s + 100)", d=(-0.1, 1, 2))
    assert bound_after_a_search_that_found(1 / 99, cd.HinfNorm(G, band=(0, 1))) == math.inf
    G = cd.Uncertain("1/(s^2 + d*s + 100)", d=(0.1, 1, 2))
    assert encloses(worst_case(cd.HinfNorm(G, band=(0, 1))), 1 / 99)


def test_a_sampled_plant():
    loop = cd.Loop(cd.Uncertain("k/(z - a)", k=(0.8, 1.2), a=(0.7, 0.95)))
    assert encloses(worst_case(loop, 0.5), 0.55)
    assert encloses(worst_case(cd.HinfNorm(loop.S), 0.5), 1.7 / 1.1)
    assert encloses(stability_margin(loop, 0.5), 3)


def test_the_disk_margin_is_bounded_from_below():
    G, at = cd.Uncertain("k/(s + 1)^3", k=(1, 2)), 1j * np.geomspace(0.1, 10, 20001)
    worst = worst_case(cd.DiskMargin(cd.Loop(G)), 1)
    assert encloses(worst, 1 / np.abs(1 / (1 + 2 / (at + 1) ** 3) - 0.5).max()) and worst.bound < worst.value


def test_unmodelled_dynamics_around_a_box():
    # One loop is robustly stable while |W T| < 1, and T peaks at the largest gain.
    G, at = cd.Uncertain("k/(s + 1)^3", k=(1, 2)), 1j * np.geomspace(0.1, 10, 20001)
    margin = stability_margin(cd.Loop(cd.perturbed(G, input=0.25)), 1)
    assert encloses(margin, 1 / np.abs(0.5 / ((at + 1) ** 3 + 2)).max()) and "proved" in str(margin)


def test_the_proof_finds_a_peak_that_the_search_misses():
    # The damping dips to 1e-2 only within 1e-5 of p = 0.3137, and a broad slope leads away from there.
    G = cd.Uncertain("1/(s + 0.01 + (2 - p)*(1 - 1/(1 + 1e10*(p - 0.3137)^2)))", p=(0, 1))
    assert worst_case(cd.HinfNorm(G), max_time=0).value < 2
    assert encloses(worst_case(cd.HinfNorm(G)), 100)


def test_a_plant_that_only_the_proof_finds_becomes_the_example_of_a_perturbed_box():
    # At p = 0.31371 the plant is 1 / (s + 0.3), and the gain -0.2 gives T the peak 2.
    G = cd.Uncertain("1/(s + 0.3 + (2 - p)*(1 - 1/(1 + 1e10*(p - 0.31371)^2)))", p=(0, 1))
    loop = cd.Loop(cd.perturbed(G, input=1))
    margin = stability_margin(loop, -0.2)
    assert encloses(margin, 0.5) and margin.parameters["p"] == pytest.approx(0.31371)
    worst = worst_case(cd.HinfNorm(loop.S), -0.2)
    assert worst.value == math.inf and not worst.stable and "UNSTABLE" in str(worst)


def test_without_time_the_bound_is_trivial_and_not_called_a_proof():
    loop = cd.Loop(cd.Uncertain("k/(s + 1)^3", k=(1, 2)))
    worst, margin = (
        worst_case(cd.HinfNorm(loop.S), 1, max_time=1e-9),
        stability_margin(loop, 1, max_time=1e-9),
    )
    assert (worst.bound, margin.bound) == (math.inf, 0)
    assert all("not a proof" in str(each) and "proved" not in str(each) for each in (worst, margin))
    assert "whole box is stable" not in str(margin)
    with pytest.raises(ValueError, match="max_time"):
        worst_case(loop, 1, max_time=-1)


def test_a_function_has_no_bound_and_is_told_how_to_get_one():
    worst = worst_case(cd.HinfNorm(cd.Uncertain(lambda k: k / (s + 1), k=(1, 2))))
    assert worst.bound is None and "Write it as text" in str(worst)


def test_a_goal_without_a_proof_says_so():
    worst = worst_case(cd.H2Norm(cd.Uncertain("k/(s + 1)", k=(1, 2))))
    assert worst.bound is None and "not a proof" in str(worst)


def test_a_channel_that_a_proof_cannot_take_is_still_searched():
    loop = cd.Loop(cd.Uncertain("k/(s + 1)", k=(1, 2)))
    worst = worst_case(cd.HinfNorm(loop.T + loop.GS), 1)
    assert worst.value == pytest.approx(4 / 3) and worst.bound is None and "at one place" in str(worst)


@pytest.mark.parametrize("delay", [1.0, 0.7, 0.1])
def test_the_remainder_covers_the_error_of_the_approximant(delay):
    at = 1j * np.geomspace(0.1, 1e4, 100001)
    error = np.abs(np.exp(-delay * at) - approximant().at(delay * at)[:, 0, 0])
    assert (error <= np.abs(remainder_weight().at(at)[:, 0, 0]) + 1e-14).all()
    assert (np.abs(1 - np.exp(-delay * at)) <= np.abs(lengthening_weight().at(delay * at)[:, 0, 0])).all()
