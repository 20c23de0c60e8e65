"""Tuned loops, checked by python-control from their gains."""

import control
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
LAGS = 1 / (s + 1) ** 3


def peaks(G, result):
    """Of S, T and KS, on a grid, once the loop is known to be stable."""
    poles = control.feedback(control.ss(G) * result.controller).poles()
    assert (np.abs(poles).max() < 1) if G.dt else (poles.real.max() < 0)
    w = (
        np.geomspace(1e-4, np.pi, 5000)
        if G.dt
        else np.geomspace(abs(poles).min() / 100, abs(poles).max() * 100, 5000)
    )
    points = np.exp(1j * w) if G.dt else 1j * w
    K = result.controller(points)
    S = 1 / (1 + G(points) * K)
    return np.abs([S, 1 - S, K * S]).max(axis=1)


def limits(result):
    return np.array([outcome.limit for outcome in result.constraints[:3]])


@pytest.mark.parametrize(("gain", "lag"), [(1, 1), (-1e4, 1e-4), (1e-4, 1e4)])
def test_a_pi_is_the_known_optimum_in_any_units_and_of_either_sign(gain, lag):
    result = cd.tune(gain / (lag * s + 1) ** 3, "pi")
    assert result.pid.ki.item() * gain * lag == pytest.approx(0.3253164, rel=1e-4)  # by a search on a grid
    assert result.pid.kp.item() * gain == pytest.approx(0.633, rel=1e-2)
    assert result.warnings == [] and ("negative" in result.message) == (gain < 0)


def test_a_p_controller_on_three_lags_reaches_the_circle_of_ms():
    result = cd.tune(LAGS, "p", ms=2)
    assert peaks(LAGS, result)[0] == pytest.approx(2, rel=1e-4) and result.pid.kp.item() > 0


def test_a_p_controller_has_the_plants_sign_even_where_the_other_allows_more_gain():
    assert cd.tune(1 / ((s**2 + 0.1 * s + 1) * (s + 1)), "p").pid.kp.item() > 0.01


@pytest.mark.parametrize(
    ("G", "terms"),
    [
        (1 / (s * (s + 1) ** 2), "pi"),
        (1 / s**2, "pid"),
        (1 / ((s**2 + 0.04 * s + 1) * (s + 1)), "pid"),
        ((1 - 2 * s) / (s + 1) ** 2, "pi"),
        (1 / (s - 1), "pi"),
        ((s + 2) / (s + 1), "pi"),
        (1 / (s + 1), "i"),
        (1 / (s * (s + 1)), "pd"),
        (control.sample_system(LAGS, 0.5), "pid"),
    ],
)
def test_the_default_limits_hold(G, terms):
    result = cd.tune(G, terms)
    assert result.feasible and result.warnings == [] and list(limits(result)[:2]) == [1.4, 1.4]
    assert (peaks(G, result) <= limits(result) * (1 + 1e-6)).all()


def test_the_motor_gets_ten_times_its_steady_voltage_at_most_and_both_forms_of_gains():
    motor = 0.01 / ((0.01 * s + 0.1) * (0.5 * s + 1) + 0.0001)
    result = cd.tune(motor)
    assert control.step_response(control.feedback(result.controller, motor)).outputs.max() <= 100.001
    kp, ki, kd = (gain.item() for gain in result.pid[:3])
    assert f"Kp = {kp:.6g},  Ti = {kp / ki:.6g},  Td = {kd / kp:.6g}" in str(result)


def test_limits_that_the_plant_rules_out_are_relaxed_but_little():
    G = (1 - s / 4) / ((s - 1) * (0.1 * s + 1))
    result = cd.tune(G, "pi")
    points = 1j * np.append(0, np.geomspace(1e-2, 1e3, 1000))
    T = [kp * G(points) / (1 + kp * G(points)) for kp in np.linspace(1.01, 3.5, 400)]  # each is stable
    least = min(max(np.abs(each).max(), np.abs(1 - each).max()) for each in T)
    assert result.feasible and "relaxed" in result.message and result.pid.ki.item() > 1e-3
    assert least < limits(result)[:2].max() < 1.06 * least
    assert (peaks(G, result) <= limits(result) * (1 + 1e-6)).all()


def test_a_limit_that_is_given_is_never_relaxed():
    result = cd.tune((1 - s / 4) / ((s - 1) * (0.1 * s + 1)), "pi", ms=1.4)
    assert result.stable and not result.feasible and result.constraints[0].limit == 1.4
    assert "(`ms`)" in result.message and "against a bound of 1.4" in result.message


def test_every_limit_at_once():
    result = cd.tune(LAGS, "pi", ms=1.6, bandwidth=0.5, max_effort=20, overshoot=0.05, settling_time=12)
    T = control.feedback(LAGS * result.controller)
    info = control.step_info(T, np.linspace(0, 60, 3001))
    assert result.feasible and info["Overshoot"] <= 5 and info["SettlingTime"] <= 12.02
    assert control.bandwidth(T, -10 * np.log10(2)) == pytest.approx(0.5, rel=1e-3)


def test_one_controller_for_several_plants():
    plants = [LAGS, 2 / (s + 1) ** 2]
    result = cd.tune(plants, "pi")
    assert all((peaks(G, result)[:2] <= 1.4 + 1e-6).all() for G in plants)


def test_a_plant_with_two_loops():
    G = control.ss(
        [[-1, 0.5, 0], [0, -2, 1], [0, 0, -4]], [[1, 0], [0, -1], [1, 3]], [[1, 0, 0], [0, 1, 0]], 0
    )
    result = cd.tune(G, "pi")
    S = control.feedback(control.ss([], [], [], np.eye(2)), G * result.controller)
    assert (
        S.poles().real.max() < 0
        and np.linalg.norm(S(1j * np.geomspace(0.01, 1e3, 500)), 2, axis=(0, 1)).max() < 1.401
    )


def test_what_no_pid_can_do_is_said():
    assert "cancels the integrator" in cd.tune(s / (s + 1) ** 2, "pi").message
    result = cd.tune(1 / s**2, "p")
    assert not result.stable and "No P controller that stabilises" in result.message


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (LAGS, {"terms": "lead"}, "p, i, pi, pd, pid"),
        (LAGS, {"ms": 0.9}, "`ms` is 0.9"),
        (LAGS, {"overshoot": 5}, "For 5%, give 0.05"),
        (LAGS, {"bandwidth": -1}, "`bandwidth` must be positive"),
        (cd.Plant(0.5, 1, 1, dt=1), {"bandwidth": 4}, "no frequency above 3.142"),
        (cd.Plant(-1, 1, [1, 2], dt=0), {}, "more outputs"),
        (cd.Plant(-1, 1, 1), {}, "dt=True or dt=0"),
        (cd.Plant(-1, 0, 1, dt=0), {}, "cannot set"),
        ([LAGS, cd.Plant(0.5, 1, 1, dt=1)], {}, "must fit all"),
        (LAGS, {"terms": "pi", "max_tf": 1}, "has no filter"),
        (LAGS, {"workers": 0}, "workers"),
        ([], {}, "nothing to tune"),
        (LAGS, {"terms": cd.PID("pi", diagonal=True)}, "only the terms"),
    ],
)
def test_bad_input(plant, options, words):
    with pytest.raises(cd.InputError, match=words):
        cd.tune(plant, **options)


@pytest.mark.parametrize("mt", [1, 1.01])
def test_a_t_without_a_resonance_costs_little_where_the_best_loop_has_none(mt):
    result = cd.tune(LAGS, "pi", mt=mt)
    assert result.feasible and result.pid.ki.item() == pytest.approx(0.3253, rel=1e-3)
    assert peaks(LAGS, result)[1] <= mt + 1e-6


def disk_drive():
    modes = [(0, 1, 0), (3950, -1, 0.035), (5400, 0.4, 0.015), (6100, -1.2, 0.015), (7100, 0.9, 0.06)]
    return 3.7e7 * sum(
        r / (s**2 + 4 * np.pi * zeta * hz * s + (2 * np.pi * hz) ** 2) for hz, r, zeta in modes
    )


def test_a_resonant_plant_gets_at_least_the_integral_gain_of_a_known_pid():
    """0.03847 + 35.4 / s + 8.53e-5 s / (1.737e-4 s + 1) meets the same limits."""
    result = cd.tune(disk_drive())
    assert result.pid.ki.item() > 35.4 and (peaks(disk_drive(), result) <= limits(result) * (1 + 1e-6)).all()


def test_a_bandwidth_that_is_met_anyway_costs_nothing():
    G = cd.delayed(disk_drive(), 15e-6)
    plain, limited = cd.tune(G), cd.tune(G, bandwidth=6000)
    assert (
        limited.pid.ki.item() == pytest.approx(plain.pid.ki.item(), rel=1e-4) and plain.pid.ki.item() > 43.3
    )
    for plant in (G, G.pade(3)):  # whose states' sizes span 40 decades
        assert cd.IntegratedError(cd.Loop(plant).GS).value(plain) == pytest.approx(1 / plain.pid.ki.item())


def test_the_limit_on_the_filter_is_stated_and_can_be_set():
    G = 1 / ((s + 1) * (0.1 * s + 1))
    default = cd.tune(G)
    assert f"filter tf at most {default.pid.tf:.3g}" in default.message and "`max_tf`" in default.message
    faster, slower = (cd.tune(G, max_tf=factor * default.pid.tf) for factor in (0.8, 1.1))
    assert (faster.pid.tf, slower.pid.tf) == pytest.approx((0.8 * default.pid.tf, 1.1 * default.pid.tf))
    assert faster.pid.ki.item() < default.pid.ki.item() < slower.pid.ki.item()


def test_a_matrix_of_gains_does_not_stop_at_its_first_local_optimum():
    plant = control.tf([[[2], [1]], [[-1], [3]]], [[[2, 3, 1], [3, 4, 1]], [[1, 2, 1], [4, 5, 1]]])
    result = cd.tune(plant, "pi")
    assert result.feasible and result.objective < 2.22  # the first run ends at 2.67


def test_a_double_integrator_keeps_its_proportional_term():
    """There is a local optimum with kp = 0, whose ki is a hundred times smaller."""
    result = cd.tune(1 / s**2)
    assert result.pid.ki.item() > 0.5 and result.evaluations == 1


def test_it_is_a_shorthand_for_design():
    result, loop = cd.tune(LAGS), cd.Loop(LAGS)
    bounds = [
        cd.HinfNorm(channel) <= limit for channel, limit in ((loop.S, 1.4), (loop.T, 1.4), (loop.KS, 10))
    ]
    structure = cd.PID("pid", tf=(0.001, result.pid.tf))
    same = cd.design(cd.IntegratedError(loop.GS), bounds, structure=structure, starts=1, restarts=0)
    assert same.parameters == pytest.approx(result.parameters, rel=1e-3)


def test_the_options_of_design_are_passed_on():
    calls = []
    options = {
        "workers": 1,
        "seed": 3,
        "starts": 2,
        "max_time": 60,
        "precision": "single",
        "solver": "bfgs-sqp",
    }
    result = cd.tune(LAGS, "pi", **options, initial=0.1 + 0.01 / s, progress=lambda *now: calls.append(now))
    assert (result.seed, result.runs, result.solver, len(calls)) == (3, 2, "bfgs-sqp", 2)
    assert result.gain == result.gain.astype(np.float32)
    assert result.feasible and result.pid.ki.item() == pytest.approx(0.3253, rel=1e-3)


def test_a_sampled_pid_is_its_difference_equation_and_the_matlab_controller_that_is_printed():
    dt, e = 0.5, np.random.default_rng(0).normal(size=20)
    result = cd.tune(control.sample_system(LAGS, dt))
    kp, ki, kd, tf = result.parameters.values()
    text, u, integral, derivative = str(result), [], 0.0, 0.0
    assert (
        "I[t] = I[t-1] + ki dt e[t-1]" in text
        and "D[t] = (tf D[t-1] + kd (e[t] - e[t-1])) / (tf + dt)" in text
    )
    for now, last in zip(e, [0, *e], strict=False):
        integral, derivative = integral + ki * dt * last, (tf * derivative + kd * (now - last)) / (tf + dt)
        u.append(kp * now + integral + derivative)
    assert control.forced_response(result.controller, U=e).outputs == pytest.approx(u)
    assert "pid(kp, ki, kd, Tf, dt)" in text and f"Tf = {tf + dt:.6g}" in text
    forward_euler = dt / (np.exp(0.7j) - 1)
    assert result.controller(np.exp(0.7j)) == pytest.approx(
        kp + ki * forward_euler + kd / (tf + dt + forward_euler)
    )


@pytest.mark.parametrize("limit", [{"overshoot": 0.01}, {"settling_time": 9}])
def test_a_tuning_that_ran_out_of_time_says_so_and_blames_no_limit(limit):
    result = cd.tune(control.tf(1, [1, 3, 3, 1]), "pid", max_time=0, **limit)
    assert result.cut_short == "max_time"
    assert result.message.startswith("The time limit ended the search")
    assert "Loosen" not in result.message
