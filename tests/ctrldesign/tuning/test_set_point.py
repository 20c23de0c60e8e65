import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.controllers.parameterization import Sizing
from plants.controllers.pid.set_point import WeightedPID
from plants.models.scaling import Scales

s = control.tf("s")
G = 1 / (s + 1) ** 3
TIMES = np.linspace(0, 80, 8001)


def set_point_response(result, b, c, plant=G, times=TIMES):
    kp, ki, kd = (gain.item() for gain in result.pid[:3])
    tf, dt = result.pid.tf, plant.dt
    z = control.tf([1, 0], 1, dt) if dt else None
    integral, derivative = (dt / (z - 1), (z - 1) / ((tf + dt) * z - tf)) if dt else (1 / s, s / (tf * s + 1))
    load = control.feedback(control.ss(plant), control.ss(kp + ki * integral + kd * derivative))
    return control.step_response(
        load * control.ss(b * kp + ki * integral + c * kd * derivative), times
    ).outputs


@pytest.fixture(scope="module")
def weighted():
    return cd.tune(G, "pid2")


def test_the_feedback_is_that_of_a_pid_and_the_weights_beat_a_grid(weighted):
    np.testing.assert_allclose(weighted.pid[:3], cd.tune(G, "pid").pid[:3])
    none, only_b, only_c = (set_point_response(weighted, b, c) for b, c in ((0, 0), (1, 0), (0, 1)))

    def error(b, c):
        return np.trapezoid(np.abs(1 - none - b * (only_b - none) - c * (only_c - none)), TIMES)

    best = error(weighted.parameters["b"], weighted.parameters["c"])
    assert best <= min(error(b, c) for b in np.linspace(0, 1, 51) for c in np.linspace(0, 1, 21)) * (1 + 1e-5)
    assert f"set-point step, {best:.3g}" in weighted.message and best < 0.95 * error(1, 1)


def test_a_ringing_load_response_is_found_and_mended(weighted):
    response = control.step_response(control.feedback(control.ss(G), weighted.controller), TIMES).outputs
    (finding,) = weighted.findings
    assert finding.facts["integrated_absolute_error"] == pytest.approx(
        np.trapezoid(np.abs(response), TIMES), rel=1e-3
    )
    assert not cd.tune(G, "pid2", **{each.name: each.value for each in finding.remedies}).findings


@pytest.mark.parametrize("plant", [G, control.c2d(G, 0.1)], ids=["continuous", "sampled"])
def test_limits_on_the_step_tune_the_gains_and_the_weights_together(plant):
    result, times = cd.tune(plant, "pid2", overshoot=0.02, settling_time=5), TIMES[::10]
    y = set_point_response(result, result.parameters["b"], result.parameters["c"], plant, times)
    assert result.feasible and y.max() <= 1.02 and np.abs(y[times >= 5] - 1).max() <= 0.02
    assert result.pid.ki > 1.1 * cd.tune(plant, "pid", overshoot=0.02, settling_time=5).pid.ki


def test_a_limit_that_no_weights_meet_is_named():
    result = cd.tune(G, "pi2", settling_time=1, max_iter=5)
    assert result.stable and not result.feasible and "settling_time" in result.message


@pytest.mark.parametrize(("second", "gain"), [(1e-9, 1e-6), (86400, 1e3)])
def test_the_weights_do_not_depend_on_the_units(weighted, second, gain):
    scaled = cd.tune(gain / (second * s + 1) ** 3, "pid2")
    assert scaled.parameters["b"] == pytest.approx(weighted.parameters["b"], abs=5e-3)


def test_the_figure_the_law_and_the_saved_result_have_the_weights(weighted, tmp_path):
    weighted.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert opened.parameters == weighted.parameters and "(b r - y)" in str(opened)
    expected = set_point_response(weighted, weighted.parameters["b"], weighted.parameters["c"])
    axes = opened.plot("steps").axes
    times, drawn = axes[0].lines[0].get_data()
    assert axes[2].lines[0].get_ydata()[-1] == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(drawn, np.interp(times, TIMES, expected), atol=1e-4)
    law, (kp, ki, kd, tf), b, c = opened.two_degree_law, opened.pid, *map(opened.parameters.get, "bc")
    terms = np.array([kp.item(), ki.item() / 2j, kd.item() * 2j / (tf * 2j + 1)])
    np.testing.assert_allclose(law.response(2j), [[terms @ [b, 1, c], -terms.sum()]])


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 1)])
def test_the_jacobian_against_differences(shape):
    scales = Scales(np.ones(shape[0]), np.ones(2 * shape[1]), 1.0, 1.0, 1.0)
    variables = WeightedPID(cd.PID("pid")).variables(Sizing(scales, 0.1, 0))
    x = np.random.default_rng(0).random(len(variables.lower))
    differences = [(variables.gain(x + h) - variables.gain(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(variables.jacobian(x), differences, atol=1e-7)


def test_gains_and_weights_that_are_tuned_together_hold_over_a_box():
    result = cd.tune(cd.Uncertain("k / (s + 1)^2", k=(0.8, 1.2)), "pi2", overshoot=0.01)
    peaks = [
        set_point_response(result, result.parameters["b"], 1, k / (s + 1) ** 2).max() for k in (0.8, 1, 1.2)
    ]
    assert result.feasible and 1.0099 < max(peaks) <= 1.01
    assert result.constraints[-1].parameters.keys() == {"k"}
