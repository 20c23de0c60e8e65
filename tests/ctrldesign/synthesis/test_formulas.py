"""Designs with formulas and schedules, checked by plain arithmetic on a grid."""

import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ctrldesign as cd
from plants.controllers.formula.variables import FormulaVariables

s = control.tf("s")
LAGS = 1 / (s + 1) ** 3
PI = cd.Formula("kp + ki/s", kp=(0.01, 10), ki=(0.01, 10))


def codes(result):
    return {finding.code: finding for finding in result.findings}


def least_error(loop, **options):
    return cd.design(cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 1.4], workers=1, **options)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_derivatives_of_the_gain(dt):
    text = "k*q * (1 + wi/s) * notch(wn, b, 0.7) / (1 + tf*s)"
    law = cd.Formula(text, scheduled_on="q", k=(-2, 3), wi=(0, 5), wn=(1, 40), b=(0.1, 0.2), tf=(0.01, 1))
    variables, rng, at = FormulaVariables(law.definition, dt, {"q": 1}), np.random.default_rng(0), {"q": 2.5}
    x, steps = rng.uniform(0.2, 0.8, 5), 1e-6 * np.eye(5)
    weights = rng.normal(size=variables.gain(x).shape)
    slopes = [(variables.gain(x + h, at) - variables.gain(x - h, at)) / 2e-6 for h in steps]
    assert_allclose(variables.jacobian(x, at), slopes, atol=1e-7 * np.abs(slopes).max())
    second = [
        (variables.pull_back(x + h, weights, at) - variables.pull_back(x - h, weights, at)) / 2e-6
        for h in steps
    ]
    assert_allclose(variables.curvature(x, weights, at), second, atol=1e-7 * np.abs(second).max())


def test_a_stage_in_metres_gets_its_notch_with_no_start():
    stage = cd.Uncertain("(1/(25*s^2) - 0.6/(25*(s^2 + 0.04*w*s + w^2))) * exp(-3e-4*s)", w=(1760, 2000))
    loops = [cd.Loop(stage.at(w=w)) for w in (1760, 1880, 2000)]
    ranges = {"kp": (1e4, 1e8), "wi": (1, 500), "wz": (10, 1e3), "wp": (300, 1e4), "wn": (1e3, 4e3)}
    text = "kp * (1 + wi/s) * (1 + s/wz) / (1 + s/wp) * notch(wn, b, c) / (1 + s/wl)"
    law = cd.Formula(text, **ranges, b=(0.01, 0.7), c=(0.1, 1), wl=(1e3, 2e4))
    goals = [cd.HinfNorm(cd.Formula("1/s") * loop.GS) for loop in loops]
    result = cd.design(goals, [cd.HinfNorm(loop.S) <= 2 for loop in loops], structure=law, workers=1)

    p, jw, w = result.parameters, 1j * np.geomspace(0.1, 1e5, 20_000), np.array([[1760], [1880], [2000]])
    top, bottom = (jw**2 + 2 * p[name] * p["wn"] * jw + p["wn"] ** 2 for name in "bc")
    K = (
        p["kp"]
        * (1 + p["wi"] / jw)
        * (1 + jw / p["wz"])
        / (1 + jw / p["wp"])
        * top
        / bottom
        / (1 + jw / p["wl"])
    )
    G = (1 / (25 * jw**2) - 0.6 / (25 * (jw**2 + 0.04 * w * jw + w**2))) * np.exp(-3e-4 * jw)
    assert_allclose(result.controller(jw[::500]), K[::500], rtol=1e-8)
    assert result.stable and np.abs(1 / (1 + G * K)).max() <= 2
    assert np.abs(G / (1 + G * K) / jw).max() == pytest.approx(
        2.5623e-9, rel=0.01
    )  # by differential evolution
    assert codes(result)["parameter-on-bound"].facts == {"wp": 1e4, "wl": 2e4}
    assert f"({p['wn'] / 2 / np.pi:.4g} Hz)" in str(result) and str(result).count(" Hz") == 5


def test_a_formula_in_s_is_sampled_by_tustin_and_one_in_z_is_not():
    loop = cd.Loop(LAGS.sample(0.2))
    in_s = least_error(loop, structure=PI)
    expected = (in_s.parameters["kp"] + in_s.parameters["ki"] / s).sample(0.2, "tustin")
    assert in_s.controller(0.3 + 1j) == pytest.approx(expected(0.3 + 1j))
    in_z = least_error(loop, structure=cd.Formula("(a - b*z^-1) / (1 - z^-1)", a=(0, 2), b=(0, 2)))
    assert in_z.objective == pytest.approx(in_s.objective, rel=1e-4)


def test_a_matrix_shares_its_parameters_and_its_integrators():
    G = control.ss(-np.eye(2), [[1, 0.4], [0.4, 1]], np.eye(2), 0) * control.ss(
        -5 * np.eye(2), 5 * np.eye(2), np.eye(2), 0
    )
    law = cd.Formula([["k + a/s", "b/s"], ["b/s", "k + a/s"]], k=(0, 20), a=(0.1, 100), b=(-50, 50))
    result = least_error(cd.Loop(G), structure=law)
    k, a, b = result.parameters.values()
    assert result.stable and result.feasible and result.controller.nstates == 2
    assert_allclose(result.controller(2j), k * np.eye(2) + np.array([[a, b], [b, a]]) / 2j)
    assert result.objective == pytest.approx(1 / (a - abs(b)))


def test_signals_in_a_tunable_and_a_parameter_without_effect():
    law = cd.Formula("kp * (b*r - y) + ki/s * (r - y)", kp=(0.01, 10), ki=(0.01, 10), b=(0, 1))
    block = cd.Tunable("pi", law, inputs=["y", "r"], outputs="u")
    diagram = cd.Diagram([control.ss(LAGS, inputs="u", outputs="y"), block])
    goal, limit = cd.IntegratedError(diagram.channel("u", "y")), cd.HinfNorm(diagram.loop("u").S) <= 1.4
    result = cd.design(goal, limit, workers=1)
    kp, ki, b = (result.parameters[f"pi.{name}"] for name in ("kp", "ki", "b"))
    assert (kp, ki) == pytest.approx((0.633, 0.325), rel=3e-3)  # Astrom, Panagopoulos and Hagglund (1998)
    assert_allclose(result.blocks["pi"](2j), [[-kp - ki / 2j, kp * b + ki / 2j]])
    assert list(codes(result)["parameter-has-no-effect"].facts) == ["pi.b"]


@pytest.mark.parametrize("initial", [{"kp": 0.3, "ki": 0.1}, 0.3 + 0.1 / s])
def test_initial(initial):
    result = least_error(cd.Loop(LAGS), structure=PI, initial=initial, max_iter=0, starts=1, restarts=0)
    assert result.parameters == pytest.approx({"kp": 0.3, "ki": 0.1}, rel=1e-5)


@pytest.mark.parametrize("text", ["(s/2 + 3) / (s + 0.01)", "s + 2 + 1/s", "2"])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_formula_is_a_weight(text, dt):
    loop, w = cd.Loop(LAGS.sample(dt) if dt else LAGS), np.array([0.7])
    expected = eval(text.replace("^", "**"), {"s": 2j / dt * np.tan(w * dt / 2) if dt else 1j * w})
    closed = cd.HinfNorm(loop.S).close(1.0)
    for channel, factor in ((cd.Formula(text) * loop.S, expected), (loop.S / cd.Formula(text), 1 / expected)):
        assert_allclose(closed.response(w, channel), factor * closed.response(w, loop.S))


@pytest.fixture(scope="module")
def heater():
    plant = cd.Uncertain("2/q * exp(-20/q*s) / ((30/q*s + 1) * (tau*s + 1))", q=(0.5, 4), tau=5)
    ranges = {"p0": (0, 1), "p1": (0, 1), "i1": (0, 0.05), "i2": (0, 0.05)}
    law = cd.Formula("p0 + p1*q + (i1*q + i2*q^2) / s", scheduled_on="q", **ranges)
    loop, weight = cd.Loop(plant), cd.Formula("0.01 * q / s", scheduled_on="q")
    return cd.design(cd.HinfNorm(weight * loop.S), [cd.HinfNorm(loop.S) <= 1.4], structure=law, workers=1)


def heater_peaks(result, q):
    jw, q = 1j * np.geomspace(1e-5, 30, 4000), np.asarray(q)[:, None]
    p0, p1, i1, i2 = result.parameters.values()
    G = 2 / q * np.exp(-20 / q * jw) / ((30 / q * jw + 1) * (5 * jw + 1))
    S = np.abs(1 / (1 + G * (p0 + p1 * q + (i1 * q + i2 * q**2) / jw)))
    return (0.01 * q / jw.imag * S).max(axis=1), S.max(axis=1)


def test_a_schedule_holds_between_its_points(heater):
    objective, peak = heater_peaks(heater, np.geomspace(0.5, 4, 200))
    assert heater.stable and heater.feasible and 1.399 < peak.max() <= 1.4
    assert heater.objective == pytest.approx(objective.max(), rel=1e-4)
    assert heater.objective == pytest.approx(0.88278, rel=0.01)  # by differential evolution
    assert "frozen" in str(heater) and "nothing between" not in str(heater)


def test_a_negated_schedule_is_saved(heater, tmp_path):
    cd.save_controller(-heater.matrices, tmp_path / "law.json")
    law = cd.load_controller(tmp_path / "law.json")
    assert law.at({"q": 3}).response(1j).item() == pytest.approx(-heater.controller_at(q=3)(1j))


def test_a_schedule_is_saved_and_drawn(heater, tmp_path):
    heater.save(tmp_path / "result.json")
    for result in (cd.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(heater))):
        p0, p1, i1, i2 = result.parameters.values()
        assert result.parameters == heater.parameters and str(result) == str(heater)
        assert result.controller_at(q=3)(1j) == pytest.approx(p0 + 3 * p1 + (3 * i1 + 9 * i2) / 1j)
        assert result.controller(1j) == result.controller_at(q=2.25)(1j)
    cd.save_controller(heater, tmp_path / "law.json")
    for name in ("result.json", "law.json"):
        assert cd.load_controller(tmp_path / name).at({"q": 3}).D.item() == pytest.approx(p0 + 3 * p1)
    with pytest.warns(UserWarning, match="nominal operating point only"):
        cd.save_controller(heater, tmp_path / "law.mat")
    figure = cd.load_result(tmp_path / "result.json").plot("schedule")
    proportional, integral, objective, peak = (ax.lines[0].get_data() for ax in figure.axes)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["p0 + p1*q", "i1*q + i2*q^2"]
    assert_allclose(proportional[1], p0 + p1 * proportional[0])
    assert_allclose(integral[1], i1 * integral[0] + i2 * integral[0] ** 2)
    assert_allclose(objective[1], heater_peaks(heater, objective[0])[0], rtol=1e-4)
    assert_allclose(peak[1], heater_peaks(heater, peak[0])[1], rtol=1e-4)
    plt.close(figure)


def test_a_table_on_a_list_of_operating_points(tmp_path):
    loops = [cd.Loop(v * LAGS, operating_point={"v": v}) for v in (1, 2, 4)]
    gains = dict.fromkeys(["k1", "k2", "k4", "k8"], (0.01, 10))
    law = cd.Formula(
        "interp(v, [1, 2, 4, 8], [k1, k2, k4, k8]) * (1 + wi/s)", scheduled_on="v", wi=(0.1, 2), **gains
    )
    goals = [cd.IntegratedError(loop.S) for loop in loops]
    result = cd.design(goals, [cd.HinfNorm(loop.S) <= 1.4 for loop in loops], structure=law, workers=1)
    assert [result.parameters[f"k{v}"] * v for v in (1, 2, 4)] == pytest.approx([0.633] * 3, rel=5e-3)
    assert list(codes(result)["parameter-has-no-effect"].facts) == ["k8"]
    result.save(tmp_path / "result.json")
    saved = cd.load_result(tmp_path / "result.json")
    assert "nothing between them" in str(saved)
    assert [each.goal.value(saved) for each in saved.constraints[:3]] == pytest.approx([1.4] * 3, rel=1e-4)


FAMILY = cd.Loop(cd.Uncertain("1 / (s + 1)^2 + q/(s + 9)", q=(-1, 2)))


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("kp + kq/s", {"kp": (1, 2)}, "kq is not known.*character 6"),
        ("k * (1 + wi/s)", {"wi": (1, 2)}, "k is not known.*character 1"),
        ("kp", {"kp": (1, 2), "ki": (1, 2)}, "ki is not used"),
        ("kp + kd*s", {"kp": (1, 2), "kd": (1, 2)}, "improper.*character 6"),
        ("k * r * y", {"k": (1, 2)}, "not linear"),
        ("k / (tf*s + 1)", {"k": 1, "tf": (0, 1)}, "divides by zero within the range of tf"),
        ("k / q", {"k": (1, 2), "scheduled_on": "q"}, "divides by zero within the range of q from -1 to 2"),
        ("k * v", {"k": (1, 2), "scheduled_on": "v"}, "scheduled on v, but a plant has no such parameter"),
        ("k * q", {"k": (1, 2)}, "q is not known"),
        ("k / (z - 1)", {"k": (1, 2)}, "plant is continuous"),
        ("k * exp(-s)", {"k": (1, 2)}, "Only a plant can have a delay"),
        ([["k", "k"]], {"k": (1, 2)}, "is 1 x 2, but the controller must be 1 x 1"),
        ("k", {"k": (2, 1)}, "reversed"),
        ("k", {"k": (1, 5, 2)}, "start k, 5, is outside"),
    ],
)
def test_bad_input(text, arguments, message):
    with pytest.raises(cd.InputError, match=message):
        cd.design(FAMILY, structure=cd.Formula(text, **arguments), workers=1)
