"""Simulations beside closed forms, python-control and SciPy."""

import math

import control
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ctrldesign as cd

from .designs import cascade, fixed_pid, installed, pid, schedule, smith

s = control.tf("s")
G, t = 1 / (s + 1) ** 3, np.linspace(0, 12, 121)
UNITS = [(1.0, 1.0), (1e-9, 1e-6), (86400.0, 1e6)]


@pytest.mark.parametrize(("T", "Y"), UNITS)
def test_a_linear_run_is_python_controls(T, Y):
    K, r, load, noise = pid().controller, np.sin(t), np.minimum(t, 1), 0.1 * np.cos(3 * t)
    S = control.feedback(1, control.ss(G) * K)
    e = control.forced_response(S, t, r - noise).outputs - control.forced_response(S * G, t, load).outputs
    u = control.forced_response(K * S, t, r - noise).outputs - control.forced_response(1 - S, t, load).outputs
    run = pid(T, Y).simulate(t * T, r=r * Y, load=load, noise=noise * Y)
    assert run.outputs.output_labels == ["y", "u"]
    assert run.outputs.outputs / [[Y], [1]] == approx(np.array([r - noise - e, u]), abs=1e-9)


@pytest.mark.parametrize("delay", [0, 0.03, 0.27, 0.3])
def test_a_sampled_run_is_the_sampled_loop_with_any_fraction_of_a_delay(delay):
    result = pid(delay=delay)
    plant = cd.delayed(G, delay).sample(0.1).pade(1) if delay else control.ss(G).sample(0.1)
    loop = control.ss(plant.A, plant.B, plant.C, plant.D, 0.1) * result.controller.sample(0.1, "tustin")
    expected = control.step_response(control.feedback(loop), t).outputs
    assert result.simulate(t, dt=0.1).signals["y"] == approx(expected, abs=1e-6)
    uneven = np.union1d(t[::4], [0.123, 5.55])
    assert result.simulate(uneven, dt=0.1).signals["y"][np.isin(uneven, t)] == approx(expected[::4], abs=1e-6)


@pytest.mark.parametrize(("T", "Y"), UNITS)
def test_a_delayed_integrator_follows_the_method_of_steps(T, Y):
    plant, time = cd.DelayPlant(0, {0.73 * T: 1 / T}, Y), np.linspace(0, 5, 12)
    y = installed(cd.Loop(plant), initial=1 / Y).simulate(time * T, r=Y).signals["y"] / Y
    terms = [-(np.minimum(0.73 * k - time, 0) ** k) / math.factorial(k) for k in range(1, 8)]
    assert y == approx(np.sum(terms, axis=0), abs=1e-6)


def test_a_smith_predictor_gives_the_delayed_response_of_the_loop_without_delay():
    expected = 1 - np.exp(-2 * np.maximum(t - 2.03, 0))
    assert smith().simulate(t).signals["y"] == approx(expected, abs=1e-5)
    whole = smith().simulate(t, dt=0.01, inputs=["r", "y"], outputs="u")
    assert whole.outputs.outputs[0] == approx(expected, abs=5e-3)


def test_limits_and_rate_hold_and_a_continuous_law_follows_its_differential_equation():
    result = installed(cd.Loop(1 / (s + 1)), structure=fixed_pid("pi", kp=4, ki=8))

    def slope(_, x):
        wanted = 4 * (1 - x[0]) + x[1]
        return [min(wanted, 1.2) - x[0], 8 * (1 - x[0]) + 2 * (min(wanted, 1.2) - wanted)]

    expected = solve_ivp(slope, (0, 4), [0, 0], t_eval=t[:41], rtol=1e-9, atol=1e-12).y[0]
    assert result.simulate(t[:41], limits=1.2).signals["y"] == approx(expected, abs=1e-3)
    u = result.simulate(t, limits=1.2, rate=2, dt=0.1).signals["u"]
    assert u[:7] == approx([0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.2]) and np.abs(np.diff(u)).max() < 0.2 + 1e-7


def test_the_outer_integrator_of_a_cascade_stops_while_the_actuator_saturates():
    time = np.arange(0, 100, 0.1)
    run = cascade().simulate(time, r=np.where(time < 80, 2.0, 0.5), limits={"u": 1}, dt=0.1)
    integrator = run.signals["r2"] - (2 + 0.4 * 0.05) * run.signals["e1"]
    assert run.outputs.output_labels == ["y1", "y2", "u"]
    assert integrator[:800] == approx(0, abs=1e-6) and run.signals["u"][800] < 0


def test_the_limits_of_a_diagram_are_on_u_after_a_feedforward_and_before_a_load():
    sums = {"e": ["r", "-y"], "u": ["fb", "ff"], "v": ["u", "d"]}
    blocks = [control.summing_junction(terms, total) for total, terms in sums.items()]
    blocks += [control.tf(1, [1, 1], inputs=a, outputs=b) for a, b in (("v", "y"), ("r", "ff"))]
    blocks.append(cd.Tunable("K", fixed_pid("pi", kp=1, ki=2), inputs="e", outputs="fb"))
    run = installed(cd.Diagram(blocks)).simulate(t, r=5, signals={"d": 0.5}, limits=1, dt=0.1)
    assert run.controls == ("u",) and run.signals["y"] == approx(1.5 * (1 - np.exp(-t)))


def test_signals_of_a_diagram_are_disturbed_by_name():
    result = cascade()
    K1, K2 = result.blocks.values()
    inner = control.feedback(1, 2 / (s + 2) * K2)
    expected = control.feedback(control.ss(0.2 / (s + 0.2)), K1 * (1 - inner)) * inner
    run = result.simulate(t, signals={"y2": 1.0})
    assert run.signals["y1"] == approx(control.step_response(expected, t).outputs, abs=1e-9)


@pytest.mark.parametrize(("T", "Y"), UNITS)
def test_a_nonlinear_plant_is_integrated(T, Y):
    tank = control.nlsys(
        lambda t, x, u, p: Y * (u - p["a"] * np.sqrt(x / Y)) / T,
        states=1,
        inputs=1,
        outputs=1,
        params={"a": 1},
    )
    result = installed(cd.Loop(Y / (T * s + 1)), initial=2 / Y)
    run = result.simulate(t[:21] * T, r=2 * Y, dt=0.1 * T, plant=tank, initial_state=Y, at={"a": 0.5})
    levels = [1.0]
    for _ in range(20):
        inflow = 2 * (2 - levels[-1])
        levels.append(
            solve_ivp(lambda _, x, u=inflow: u - 0.5 * x**0.5, (0, 0.1), levels[-1:], rtol=1e-10).y[0, -1]
        )
    assert run.signals["y"] / Y == approx(levels, abs=1e-6)


def test_a_nonlinear_plant_beside_a_delay_in_a_diagram():
    lag = control.nlsys(lambda t, x, u, p: 2 * (u - x), states=1, inputs="u", outputs="y2")
    result = cascade(delay=0.25)
    expected = result.simulate(t[:31], dt=0.1).outputs.outputs
    assert result.simulate(t[:31], dt=0.1, plant=lag).outputs.outputs == approx(expected, abs=1e-7)


def test_the_plant_and_the_law_follow_the_operating_point():
    law = cd.Formula("k/q + q/s", scheduled_on="q", k=(1.9, 2, 2.1))
    result = installed(cd.Loop(cd.Uncertain(lambda q: cd.Plant(-q, q * q, 1, dt=0), q=(1, 3))), structure=law)
    k, time = result.parameters["k"], t[:41]

    def slope(time, x):
        q = 1 + time / 2
        return [q * q * (k / q * (1 - x[0]) + x[1]) - q * x[0], q * (1 - x[0])]

    expected = solve_ivp(slope, (0, 4), [0, 0], t_eval=time, rtol=1e-9, atol=1e-12).y[0]
    assert result.simulate(time, at={"q": 1 + time / 2}).signals["y"] == approx(expected, abs=1e-3)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_schedule_at_a_fixed_point_is_the_controller_there(dt):
    result = schedule()
    K, plant = result.controller_at(q=1.3), control.ss(1.3 / ((s + 1) * (0.5 / 1.3 * s + 1)))
    loop = plant.sample(dt) * K.sample(dt, "tustin") if dt else plant * K
    expected = control.step_response(control.feedback(loop), t).outputs
    assert result.simulate(t, dt=dt, at={"q": 1.3}).signals["y"] == approx(expected, abs=1e-6)


def test_a_discrete_design_runs_on_its_own_plant_and_on_the_continuous_one():
    plant = control.ss(G).sample(0.1)
    result = installed(cd.Loop(plant), structure=fixed_pid("pi", kp=1, ki=0.3))
    expected = control.step_response(control.feedback(plant * result.controller), t).outputs
    for arguments in ({}, {"limits": 10}, {"plant": G}):
        assert result.simulate(t, **arguments).signals["y"] == approx(expected, abs=1e-6)


@pytest.mark.parametrize("delay", [0, 0.25])
def test_the_output_of_a_transfer_function_does_not_jump_with_its_gain(delay):
    family = cd.Uncertain(lambda k: cd.delayed(k * G, delay) if delay else k * G, k=(1, 2))
    y = pid().simulate(t[:21], dt=0.1, plant=family, at={"k": np.where(t[:21] < 1.5, 1, 2)}).signals["y"]
    assert y[:15] == approx(pid(delay=delay).simulate(t[:15], dt=0.1).signals["y"], abs=1e-6)
    assert np.abs(np.diff(y)).max() < 0.1


def test_a_rate_limit_stops_the_integrator_and_does_not_turn_it_back():
    result = installed(cd.Loop(1 / (s + 1)), structure=fixed_pid("pi", kp=4, ki=8))
    run = result.simulate(t[:8], limits=10, rate=1, dt=0.1)
    after = result.simulate(t[:9], r=[1] * 8 + [0.4], limits=10, rate=1, dt=0.1).signals
    assert run.signals["u"] == approx(t[1:9])
    assert after["u"][8] == approx(np.clip((4 + 8 * 0.05) * after["e"][8], 0.7, 0.9))


def test_the_figure_shows_the_signals():
    run = schedule().simulate(t[:11], dt=0.1, at={"q": 1 + t[:11]})
    axes = run.plot().axes
    assert [ax.get_ylabel() for ax in axes] == ["y", "u", "q"]
    assert axes[1].lines[0].get_ydata() == approx(run.signals["u"])


@pytest.mark.parametrize(
    ("design", "arguments", "words"),
    [
        (pid, {"time": 10}, "rising times"),
        (pid, {"r": [1, 2]}, "each of the 121 times"),
        (pid, {"load": math.nan}, "load"),
        (pid, {"at": {"v": 1}}, "no parameter"),
        (pid, {"rate": -1}, "positive"),
        (pid, {"inputs": "r", "outputs": "u"}, "has none"),
        (pid, {"plant": control.rss(2, 2, 2)}, "fits no place"),
        (pid, {"plant": G.sample(0.1)}, "must run at"),
        (pid, {"initial_state": [1, 2]}, "3 states"),
        (pid, {"dt": 1e-9}, "samples"),
        (cascade, {"signals": {"e1": 1}}, "inside the law"),
        (cascade, {"signals": {"y3": 1}}, "no signal 'y3'"),
        (cascade, {"inputs": ["y1", "y2"], "outputs": "u"}, "needs 'r'"),
        (cascade, {"inputs": "r", "outputs": "u"}, "plant itself"),
        (cascade, {"inputs": ["r", "y1"], "outputs": "u"}, "would compute 'y2', which drives a plant"),
        (cascade, {"inputs": "r"}, "both"),
    ],
)
def test_bad_input(design, arguments, words):
    with pytest.raises(cd.InputError, match=words):
        design().simulate(**{"time": t} | arguments)
