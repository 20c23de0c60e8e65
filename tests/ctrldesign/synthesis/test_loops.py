"""Designs on loops and diagrams, each checked by python-control."""

import math
import re

import control
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
G = 1 / (s + 1) ** 3
QUICK = {"starts": 2, "restarts": 0, "max_iter": 60, "workers": 1}


def test_the_largest_integral_gain():
    """Astrom, Panagopoulos and Hagglund (1998), table 1: kp = 0.633 and Ti = 1.95."""
    loop = cd.Loop(G)
    result = cd.design(cd.IntegratedError(loop.GS), cd.HinfNorm(loop.S) <= 1.4, structure="pi", **QUICK)
    kp, ki = result.pid.kp.item(), result.pid.ki.item()
    assert (kp, kp / ki, result.objective) == pytest.approx((0.633, 1.95, 1 / ki), rel=3e-3)
    assert control.norm(1 - control.feedback(G * result.controller), "inf") == pytest.approx(1.4, rel=1e-4)
    assert "u = K e" in str(result)
    assert cd.analyze(loop, result)["stable"]


@pytest.mark.parametrize("inductance", [0, 2.75e-6])
def test_a_parasitic_lag_does_not_set_the_scale(inductance):
    """A motor's position, with poles at 0, 59 and 1.5e6. A PI controller never feels the last."""
    loop = cd.Loop(0.0274 / (s * ((3.2284e-6 * s + 3.5077e-6) * (inductance * s + 4) + 0.0274**2)))
    result = cd.design(cd.IntegratedError(loop.GS), cd.HinfNorm(loop.S) <= 1.4, structure="pi", workers=1)
    assert result.feasible and result.objective == pytest.approx(0.1622, rel=2e-3)


def test_limits_that_lacked_the_time_are_not_said_to_conflict():
    loop = cd.Loop(G)
    limits = [cd.HinfNorm(loop.S, band=(0, 0.1)) <= 0.7, cd.HinfNorm(loop.GS, band=(0, 0.1)) <= 0.7]
    message = cd.design(None, limits, max_time=0, workers=1).message
    assert "In the closest design" in message and "conflict" not in message


def test_only_meeting_the_bounds():
    loop = cd.Loop(G)
    bounds = [cd.StepPeak(loop.S, after=12) <= 0.02, cd.Overshoot(loop.T) <= 0.05, cd.Margins(loop, 6, 50)]
    result = cd.design(None, bounds, structure="pi", workers=1)
    info = control.step_info(control.feedback(G * result.controller), np.linspace(0, 60, 3000))
    gain, phase, _, _ = control.margin(G * result.controller)
    assert result.feasible and result.stable
    assert info["SettlingTime"] <= 12.02 and info["Overshoot"] <= 5 and gain >= 2 and phase >= 50


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("resonant", "order"), [(False, 2), (True, 3)])
def test_a_free_controller_gets_the_weights_poles(dt, resonant, order):
    weight = (s / 1.5 + 0.1) / s * ((s**2 + 0.1 * s + 0.25) / (s**2 + 0.25) if resonant else 1)
    plant, weight = (G.sample(dt), weight.sample(dt)) if dt else (G, weight)
    loop = cd.Loop(plant)
    result = cd.design(cd.HinfNorm(cd.stack(weight * loop.S, loop.KS)), order=order, **QUICK)
    w = np.geomspace(1e-3, 30, 4000)
    at = np.exp(1j * w * dt) if dt else 1j * w
    K = result.controller(at)
    assert result.stable
    assert result.objective == pytest.approx(
        np.max(np.hypot(abs(weight(at)), abs(K)) / abs(1 + plant(at) * K)), rel=2e-3
    )


def test_only_the_poles_that_are_lacking_are_added():
    loop = cd.Loop(1 / (s * (s + 1)))
    assert cd.design(cd.HinfNorm(cd.stack(loop.S / s, loop.KS)), **QUICK).objective < 3
    ramp = cd.design(cd.HinfNorm(cd.stack(0.01 / s**2 * loop.S, loop.KS)), order=2, **QUICK)
    assert ramp.objective < 3 and np.sum(ramp.controller.poles() == 0) == 1
    loop = cd.Loop(control.ss(-np.diag([1.0, 2]), [[1, 1], [0, 1]], np.eye(2), 0))
    first = cd.design(cd.HinfNorm(cd.stack(loop.S[0, :] / s, loop.KS)), order=1, **QUICK)
    assert first.objective < 3


def test_an_improper_weight_gets_a_strictly_proper_controller():
    loop = cd.Loop(1 / (s - 1))
    for goal in (cd.HinfNorm((s + 1) * loop.KS), cd.H2Norm(loop.KS)):
        result = cd.design(goal, order=1, **QUICK)
        assert result.stable and result.objective < math.inf and not result.gain.any()


@pytest.mark.parametrize(
    ("goal", "structure", "words"),
    [
        (lambda loop: cd.HinfNorm(loop.S / s), None, "pole at s = 0.*order=1"),
        (lambda loop: cd.HinfNorm(loop.S / s**2), "pi", "free controller of order 2"),
        (lambda loop: cd.IntegratedError(loop.GS), "pd", "Add the i term"),
        (lambda loop: cd.IntegratedError(loop.T), "pi", "does not return to zero"),
        (lambda loop: cd.HinfNorm(s * loop.S), "pi", "grows without bound"),
        (lambda loop: cd.H2Norm(loop.S), "pi", "feedthrough"),
    ],
)
def test_a_goal_that_cannot_be_finite_says_why(goal, structure, words):
    result = cd.design(goal(cd.Loop(G)), structure=structure, workers=1)
    assert result.objective == math.inf and re.search(words, result.message), result.message


def test_several_plants_share_one_pi():
    loops = [cd.Loop(gain * G) for gain in (1, 2)]
    result = cd.design(
        cd.IntegratedError(loops[0].GS),
        [cd.HinfNorm(loop.S) <= 1.4 for loop in loops],
        structure="pi",
        **QUICK,
    )
    assert result.pid.kp.item() == pytest.approx(0.633 / 2, rel=3e-3)


def cascade(outer, inner):
    G1, G2 = (
        control.tf(10, [1, 3, 3, 1], inputs="y2", outputs="y1"),
        control.tf(3, [1, 2], inputs="u", outputs="y2"),
    )
    fixed = [
        G1,
        G2,
        control.summing_junction(["r", "-y1"], "e1"),
        control.summing_junction(["r2", "-y2"], "e2"),
    ]
    tuned = [
        cd.Tunable("outer", **outer, inputs="e1", outputs="r2"),
        cd.Tunable("inner", **inner, inputs="e2", outputs="u"),
    ]
    return fixed, cd.Diagram(fixed + tuned)


@pytest.mark.parametrize("inner", [{"structure": "pi"}, {"order": 1}])
def test_a_cascade(inner):
    fixed, diagram = cascade({"structure": cd.PID("pid", tf=0.02)}, inner)
    loops = {0.2: diagram.loop("y1"), 2: diagram.loop("y2", open=["y1"])}
    goals = [cd.HinfNorm(cd.stack(w / s * loop.S, s / w * loop.T)) for w, loop in loops.items()]
    result = cd.design(
        goals, initial={"outer": 0.04 + 0.01 / s, "inner": 1 + 1 / s}, starts=1, restarts=0, workers=1
    )
    assert result.objective == pytest.approx(1.08184, rel=5e-3)
    closed = control.interconnect([*fixed, *result.blocks.values()], inputs="r", outputs="y1")
    assert closed.poles().real.max() < 0 and closed.dcgain() == pytest.approx(1)
    kp, ki, kd, tf = result.pids["outer"]
    assert result.blocks["outer"](1j) == pytest.approx((kp + ki / 1j + kd * 1j / (tf * 1j + 1)).item())


def test_the_whole_diagram_is_kept_stable_when_every_goal_is_on_a_cut():
    fixed, diagram = cascade({"structure": "pi"}, {"structure": "pi"})
    fast = diagram.loop("y2", open="y1")
    result = cd.design(
        cd.HinfNorm(cd.stack(2 / s * fast.S, s / 2 * fast.T)), restarts=0, max_iter=60, workers=1
    )
    assert (
        control.interconnect([*fixed, *result.blocks.values()], inputs="r", outputs="y1").poles().real.max()
        < 0
    )


def one_block(plant, structure):
    named = control.tf(plant.num, plant.den, plant.dt, inputs="u", outputs="y")
    block = cd.Tunable("law", structure, inputs="e", outputs="u")
    return cd.Diagram([named, block, control.summing_junction(["r", "-y"], "e")])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_max_gain_counts_a_blocks_gains_and_not_its_integrator_or_filter(dt):
    diagram = one_block(G.sample(dt) if dt else G, cd.PID("pid", tf=0.02))
    result = cd.design(cd.IntegratedError(diagram.channel("u", "y")), max_gain=0.2, **QUICK)
    assert result.feasible and result.pids["law"].ki.item() > 0.1
    alone = cd.design(
        cd.IntegratedError(cd.Loop(G.sample(dt) if dt else G).GS),
        structure=cd.PID("pid", tf=0.02),
        max_gain=0.2,
        **QUICK,
    )
    assert result.objective == pytest.approx(alone.objective, rel=1e-3)


def test_a_diagrams_failure_speaks_of_its_blocks():
    result = cd.design(one_block(1 / (s**2 - s), "p"), **QUICK)
    assert "No tuning of law that stabilises this diagram" in result.message
    assert "a Tunable block with more states" in result.message and "order" not in result.message


@pytest.mark.parametrize(("weight", "law"), [(1 / s, s / (s + 1)), (s**2, 1 / (s + 1) ** 2)])
def test_a_weight_that_only_the_controllers_zeros_would_cancel(weight, law):
    goal = cd.HinfNorm(weight * cd.Loop(G).KS)
    at = 1j * np.geomspace(1e-4, 1e4, 2000)
    assert goal.value(law) == pytest.approx(np.abs((weight * law / (1 + G * law))(at)).max(), rel=1e-4)
    assert "no other zeros" in cd.design(goal, order=2, **QUICK).message


def test_a_channel_is_no_goal_but_can_be_analysed():
    loop = cd.Loop(G)
    for slip in (lambda: cd.design(loop.S), lambda: cd.design(loop, loop.S), lambda: loop.S <= 1.4):
        with pytest.raises(ValueError, match=r"S is a channel.*HinfNorm"):
            slip()
    assert cd.analyze(loop.S, 2.0)["gain-margin-db"] == pytest.approx(20 * np.log10(4))


@pytest.mark.parametrize(("pole", "dt"), [(0.01, 0), (0, 0), (0, 0.05)])
def test_a_full_order_design_starts_from_the_weighted_plant(pole, dt):
    rng = np.random.default_rng(2)
    plant = control.ss(*(rng.normal(size=shape) for shape in ((5, 5), (5, 2), (2, 5))), 0)
    weight = (s / 2 + 3) / (s + pole)
    loop, weight = (cd.Loop(plant.sample(dt)), weight.sample(dt)) if dt else (cd.Loop(plant), weight)
    goal = cd.HinfNorm(cd.stack(weight * loop.S, 0.1 * loop.KS))
    assert cd.design(goal, order=7, **QUICK).objective < 1.05 * cd.full_order_bound(goal)


def test_single_precision_keeps_a_resonator_in_tune():
    loop = cd.Loop(control.c2d(1 / (s + 1), 0.02))
    weight = control.c2d(0.5 + 2 * s / (s**2 + 7.3), 0.02, "tustin")
    goal = cd.HinfNorm(cd.stack(weight * loop.S, 0.2 * loop.KS))
    double, single = (cd.design(goal, order=2, precision=each, workers=1) for each in ("double", "single"))
    gain = single.matrices.augmented
    assert np.array_equal(gain.astype(np.float32), gain)
    assert single.objective == pytest.approx(double.objective, rel=0.01)
