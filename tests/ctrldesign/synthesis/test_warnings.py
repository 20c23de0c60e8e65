"""Each warning, on a controller that is given, so that no search decides what is tested."""

import json
import warnings

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.errors import AccuracyWarning

s = control.tf("s")
LAGS = 1 / (s + 1) ** 3
QUICK = {"starts": 1, "restarts": 0}


def judged(goal, K, **options):
    return cd.design(goal, initial=K, max_iter=0, **QUICK, **options)


def test_a_gain_beyond_the_range_of_float32():
    result = judged(cd.Plant(1, 1e-20, 1e-20, dt=0), -2e40, solver="bfgs-sqp")
    assert result.stable and "range of float32" in result.warnings[-1]


def test_a_sound_design_has_none_and_its_report_has_the_margins():
    result = judged(cd.Loop(LAGS), 2.0)
    assert result.warnings == [] and "12 dB  67.6 deg" in str(result) and "Warning" not in str(result)
    assert result.margins["plant"].gain_db == pytest.approx(20 * np.log10(4))


def test_thin_margins_and_the_bound_that_mends_them():
    loop = cd.Loop(LAGS)
    (warning,) = judged(loop, 8 / 1.012).warnings
    assert "1.2% more gain" in warning and "Margins(loop, gain_db=6, phase_deg=45)" in warning
    assert "17% less gain" in judged(cd.Plant(1, 1, 1, dt=0), -1.2).warnings[0]
    goal = cd.HinfNorm(loop.GS, band=(0, 0.01))
    assert cd.design(goal, cd.Margins(loop, gain_db=6, phase_deg=45), initial=7.9, **QUICK).warnings == []


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_a_gain_is_huge_beside_the_plants_own(unit):
    loop = cd.Loop(unit / (s + 1))
    assert judged(loop, 20 / unit).warnings == []
    (warning,) = judged(loop, 2000 / unit).warnings
    assert "2,000 times what the plant needs" in warning and f"HinfNorm(loop.KS) <= {10 / unit:g}" in warning


def test_a_plant_needs_the_gain_to_act_in_a_goals_band_but_not_to_roll_off():
    inductor = cd.Loop(1 / (2e-3 * s + 0.1))
    assert judged(cd.HinfNorm(inductor.S, band=(300, 330)), 15.0).warnings == []
    (finding,) = judged(cd.HinfNorm(inductor.T, band=(1e5, np.inf)), 15.0).findings
    assert finding.code == "huge-gain" and finding.facts["times_needed"] == pytest.approx(150, rel=0.01)


def test_a_plant_needs_the_gain_for_the_bandwidth_that_is_asked_for():
    stage, lead = cd.Loop(1 / (25 * s * (s + 1))), 4e5 * (1 + s / 70) / (1 + s / 2000)
    assert judged(cd.HinfNorm(stage.S), lead).findings[0].code == "huge-gain"
    assert judged(cd.HinfNorm(stage.S), lead, subject_to=[cd.Bandwidth(stage) >= 100]).warnings == []
    runaway = cd.design(cd.Bandwidth(cd.Loop(1 / (s + 1))), structure="p", **QUICK)
    assert "huge-gain" in [finding.code for finding in runaway.findings]


def test_a_plant_needs_the_gain_to_move_its_slow_pole():
    """The gain 2,500 gives a double pole at -0.5, and no other is better."""
    result = cd.design(cd.SpectralAbscissa(1 / ((1e4 * s + 1) * (s + 1))), **QUICK)
    assert result.objective == pytest.approx(-0.5, rel=1e-3)
    assert "huge-gain" not in [finding.code for finding in result.findings]


def test_a_gain_that_runs_off_is_not_called_usable():
    result = cd.design(cd.Plant(-1, 1, 1, dt=0), **QUICK)
    assert "usable" not in str(result) and result.findings[0].remedies[0].name == "max_gain"


def test_a_pole_that_is_stable_only_by_rounding():
    structure = cd.PID("pi", kp=(-3, -1), ki=(-3e-15, -3e-15))
    result = judged(cd.HinfNorm(1 / (s + 1)), None, structure=structure)
    assert result.stable and "is stable." not in result.message and "only by rounding" in result.warnings[0]
    assert "e-15" not in str(result)


def test_an_unstable_controller_but_not_an_integrator():
    loop = cd.Loop(1 / (s + 1))
    assert judged(loop, 1 + 1 / s).warnings == []
    (warning,) = judged(loop, 4 * (s + 1) / (s - 0.5)).warnings
    assert "pole at 0.5" in warning and "stable_controller=True" in warning


def test_a_controller_that_float32_spoils():
    dt = 1e-7  # the controller's pole at 1 - 2e-8 rounds to 1
    loop = cd.Loop(cd.Plant(-1, 1, 1, dt=0).sample(dt))
    result = judged(cd.HinfNorm(loop.T), cd.Controller(1 - 0.2 * dt, dt, 0.2, 0, dt=dt))
    assert any('precision="single"' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("subject", "bounds", "words"),
    [(1 / (s + 1), (0, 5), "u = +K y"), (cd.Loop(-1 / (s + 1)), (0, 5), "output fall")],
)
def test_the_wrong_sign_is_named(subject, bounds, words):
    result = cd.design(subject, structure=cd.PID("pi", kp=bounds, ki=bounds), **QUICK)
    assert not result.stable and "wrong sign" in result.message and words in result.message


def test_the_sign_is_not_blamed_for_bounds_that_are_too_small():
    result = cd.design(cd.Loop(1 / (s - 1)), structure=cd.PID("p", kp=(0, 0.5)), **QUICK)
    assert not result.stable and "sign" not in result.message.replace("design", "")


def test_a_generalised_plant_given_whole():
    with warnings.catch_warnings(action="ignore"):
        P = control.augw(1 / (s + 1), 1 / (s + 0.01), control.tf(1, 1))
    assert "nmeas=1, ncon=1" in judged(cd.HinfNorm(P), None).warnings[0]
    assert judged(cd.HinfNorm(cd.Plant.from_system(P, nmeas=1, ncon=1)), 0.5).warnings == []


def test_limits_that_conflict_are_named_and_the_others_not():
    loop = cd.Loop(1 / (s + 1))
    bounds = [cd.HinfNorm(loop.GS) <= 0.2, cd.HinfNorm(loop.KS) <= 2, cd.HinfNorm(loop.S) <= 1.5]
    message = cd.design(None, bounds, **QUICK).message
    assert "conflict" in message and "of GS" in message and "of KS" in message and "of S " not in message


def test_they_are_printed_saved_and_shown_in_a_notebook(tmp_path):
    result = judged(cd.Loop(cd.Plant([[0, 1], [0, -0.1]], [0, 1], [1, 0], dt=0, name="<b>")), 1.0)
    assert str(result).startswith(result.message + "\nWarning: The margins are thin")
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["warnings"] == result.warnings
    assert str(cd.load_result(tmp_path / "result.json")) == str(result)
    page = result._repr_html_()
    assert page.count("<table>") == 2 and "&lt;b&gt;" in page and "<b>" not in page and "are thin" in page


def test_margins_that_were_sought_in_vain_are_not_advised():
    loop = cd.Loop((1 - s / 2) / ((s - 1) * (0.1 * s + 1)))
    for result in (
        judged(loop, 1.3, subject_to=cd.Margins(loop, gain_db=6, phase_deg=45)),
        judged(cd.DiskMargin(loop), 1.3),
    ):
        assert "margins are thin" in result.warnings[-1] and "try order=1;" in result.warnings[-1]
    assert "Margins(" in judged(loop, 1.3, subject_to=cd.Margins(loop, gain_db=1)).warnings[-1]


def test_a_resonator_needs_no_double_precision():
    loop = cd.Loop(LAGS)
    goal = cd.HinfNorm(cd.stack(loop.S * (s + 0.1) ** 2 / (s**2 + 0.04), loop.KS))
    result = cd.design(goal, order=2, max_iter=30, **QUICK)
    assert result.objective < 3 and not any("float32" in warning for warning in result.warnings)


def test_a_plant_that_rounding_leaves_uncertain():
    poles = np.exp(4e-3 * np.array([-0.05 + 1j, -0.05 - 1j, -0.3 + 3j, -0.3 - 3j, -0.5]))
    with pytest.warns(AccuracyWarning):
        result = judged(cd.Loop(control.tf(1e-12, np.poly(poles).real, 4e-3)), 0.1)
    assert "leaves its response uncertain" in result.warnings[0]


def test_a_block_that_no_goal_tunes():
    blocks = [
        control.tf(1, [1, 1], inputs="u", outputs="y"),
        control.summing_junction(["r", "-y"], "e"),
        control.summing_junction(["fb", "ff"], "u"),
        cd.Tunable("back", inputs="e", outputs="fb"),
    ]
    for read, idle in (("r", False), ("ref", True)):
        diagram = cd.Diagram([*blocks, cd.Tunable("ahead", inputs=read, outputs="ff")])
        found = judged(cd.HinfNorm(diagram.channel("r", "e")), {"back": 1.0}).warnings
        assert len(found) == idle and all(
            "No goal tunes ahead" in each and "r, ref" in each for each in found
        )


def test_a_pole_that_barely_grows_is_an_integrator():
    loop = cd.Loop(LAGS)
    assert judged(loop, 0.6 + 0.3 / (s - 1e-6)).warnings == []
    assert "itself unstable" in judged(loop, 0.6 + 0.3 / (s - 1e-3)).warnings[0]


@pytest.mark.parametrize("units", [(1, 1), (1e-4, 1e3)])
def test_an_inverse_based_controller_is_thin_at_both_ends_in_any_units(units):
    G = np.diag(units) @ np.array([[87.8, -86.4], [108.2, -109.6]])
    K = 0.7 * np.linalg.inv(G)
    loop = cd.Loop(cd.Plant(-np.eye(2) / 75, G / 75, np.eye(2), dt=0))
    result = judged(loop, cd.Controller(np.zeros((2, 2)), K, np.eye(2), 75 * K, dt=0))
    (finding,) = [each for each in result.findings if each.code == "thin-margins"]
    assert result.margins["plant"].disk == pytest.approx(2, rel=1e-2)
    assert (
        finding.facts == {"disk": pytest.approx(0.120, abs=1e-3)}
        and finding.remedies[0].value["at"] == "both"
    )


def test_an_optimal_state_feedback_is_judged_at_its_input():
    A = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]]
    cart = cd.Plant(A, [0, 1.82, 0, 4.55], np.eye(4), dt=0)
    result = judged(cart, -control.lqr(cart.A, cart.B, np.diag([5000, 0, 100, 0]), 1)[0])
    assert abs(result.margins["plant"].phase_deg) < 25  # at a sensor; at the input it has 60 degrees
    assert result.findings == []
