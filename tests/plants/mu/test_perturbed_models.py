"""Perturbed models, against closed forms for one loop and against plants that are built by python-control."""

import json

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
import slycot
from pytest import approx

import ctrldesign as cd

s = control.tf("s")
G0, K0 = 1 / ((s + 1) * (0.2 * s + 1)), 1.5 + 1 / s
WI, WP = (s + 0.2) / (s + 2), (s / 2 + 0.3) / s
COUPLED = control.ss([[-1, 0.5, 0], [0, -2, 1], [0, 0, -5]], [[1, 0.3], [0.2, 1], [1, -1]], np.eye(2, 3), 0)
PI = control.ss(np.zeros((2, 2)), np.eye(2), 0.8 * np.eye(2), 0.5 * np.eye(2))
ONE_RUN = {"starts": 1, "restarts": 0, "workers": 1}


def on_grid(dt, *systems):
    w = np.geomspace(1e-4, np.pi / dt if dt else 1e4, 8000)
    return [system(np.exp(1j * w * dt) if dt else 1j * w) for system in systems]


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("place", ["input", "output", "additive"])
def test_one_loop_has_its_closed_forms(place, dt):
    G, K, Wi, Wp = (each.sample(dt, "tustin") if dt else each for each in (G0, K0, 0.5 * WI, WP))
    loop = cd.Loop(cd.perturbed(G, **{place: Wi}))
    g, k, wi, wp = on_grid(dt, G, K, Wi, Wp)
    S = 1 / (1 + g * k)
    stability = np.abs(wi * k * S * (1 if place == "additive" else g))
    assert cd.Mu(loop).value(K) == approx(stability.max(), rel=1e-5)
    assert cd.Mu(Wp * loop.S).value(K) == approx((stability + np.abs(wp * S)).max(), rel=1e-5)
    assert cd.HinfNorm(Wp * loop.S).value(K) == approx((np.abs(wp * S) / (1 - stability)).max(), rel=1e-5)
    # The perturbed S fills a disc, of which the farthest point from 1/2 counts.
    centre, radius = S / (1 - stability**2), np.abs(S) * stability / (1 - stability**2)
    assert cd.DiskMargin(loop).value(K) == approx(1 / (np.abs(centre - 0.5) + radius).max(), rel=1e-5)


@pytest.mark.parametrize("diagonal", [False, True])
def test_several_places_agree_with_slicot(diagonal):
    model = cd.perturbed(
        COUPLED, input=[0.5 * WI, 0.2], output=0.1, additive=[[0.05, 0], [0.02, 0.1]], diagonal=diagonal
    )
    goal = cd.Mu(WP * cd.Loop(model).S)
    worst = cd.worst_case(goal, PI)
    point, sizes = 1j * max(worst.frequency, 1e-6), np.array([1] * 6 + [2] if diagonal else [2] * 4)
    G, K, Wi, eye = COUPLED(point), PI(point), np.diag([0.5 * WI(point), 0.2]), np.eye(2)
    to_y = np.linalg.solve(eye + G @ K, np.hstack([G @ Wi, 0.1 * eye, [[0.05, 0], [0.02, 0.1]], -eye]))
    u = -K @ to_y
    M = np.vstack([u, G @ (u + np.hstack([Wi, np.zeros((2, 6))])), u, -WP(point) * to_y])
    assert goal.value(PI) == approx(slycot.ab13md(M, sizes, np.full(len(sizes), 2))[0], rel=1e-5)
    assert 0.97 * worst.bound <= worst.value <= goal.value(PI) * (1 + 1e-7) <= worst.bound


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("diagonal", [False, True])
def test_the_examples_do_what_they_say(diagonal, dt):
    G, K, W = (each.sample(dt, "tustin") if dt else each for each in (COUPLED, PI, control.ss(WI)))
    model = cd.perturbed(G, input=W, diagonal=diagonal)
    loop, weight = cd.Loop(model), control.append(W, W)

    def closed(delta):
        return control.feedback(control.ss([], [], [], np.eye(2), dt), G * (np.eye(2) + weight * delta) * K)

    worst = cd.worst_case(cd.HinfNorm(loop.S), K)
    assert cd.HinfNorm(closed(worst.perturbation)).value() == approx(worst.value, rel=1e-5)
    assert cd.HinfNorm(cd.Loop(model.at(worst.perturbation)).S).value(K) == approx(worst.value, rel=1e-5)
    assert worst.value <= worst.bound <= 1.002 * worst.value and "proved" in str(worst)

    disk = cd.worst_case(cd.DiskMargin(loop, at="input"), K)
    assert (
        disk.bound
        <= cd.DiskMargin(cd.Loop(model.at(disk.perturbation)), at="input").value(K)
        <= disk.value * 1.00001
    )

    margin = cd.stability_margin(loop, K)
    assert margin.bound <= margin.value <= 1.002 * margin.bound
    for factor in (0.999, 1.001):
        poles = closed(factor * margin.perturbation).poles()
        assert ((np.abs(poles) - 1 if dt else poles.real).max() < 0) == (factor < 1)


def test_blocks_close_the_first_channels_in_any_units():
    weight, plant = control.ss(WI), control.ss(G0)
    A = np.block([[plant.A, np.zeros((2, 1))], [np.zeros((1, 2)), weight.A]])
    C, ones = np.pad(plant.C, ((0, 0), (0, 1))), np.ones((1, 1))
    P = cd.Plant(
        A, np.vstack([plant.B, weight.B]), -C, dt=0,
        B1=np.pad(1e-6 * plant.B, ((0, 1), (0, 1))), C1=np.vstack([1e6 * np.pad(weight.C, ((0, 0), (2, 0))), -0.5 * C]),
        D11=np.diag([0, 0.5]), D12=np.vstack([1e6 * weight.D, 0 * ones]), D21=[[0, 1]],
    )  # fmt: skip
    model, loop = cd.perturbed(P, blocks=[(1, 1)]), cd.Loop(cd.perturbed(G0, input=WI))
    assert cd.Mu(model).value(K0) == approx(cd.Mu(0.5 * loop.S).value(K0))
    assert cd.Mu(cd.Loop(model)).value(-K0) == approx(cd.Mu(loop).value(K0))
    worst = cd.worst_case(cd.HinfNorm(model), K0)
    assert worst.value == approx(cd.HinfNorm(0.5 * loop.S).value(K0))
    assert cd.HinfNorm(model.at(worst.perturbation)).value(K0) == approx(worst.value, rel=1e-5)
    assert cd.stability_margin(model, K0).value == approx(1 / cd.Mu(loop).value(K0))
    # A weighted perturbation keeps a plant's own w and z.
    again = cd.perturbed(
        cd.Plant(plant.A, plant.B, -plant.C, dt=0, C1=-0.5 * plant.C, D11=0.5, D21=1), input=WI
    )
    assert cd.Mu(again).value(K0) == approx(cd.Mu(model).value(K0))


@pytest.mark.parametrize("place", ["input", "output"])
def test_a_single_loop_cancels_its_weights_wherever_the_perturbation_is(place):
    point, gain = (
        1j * np.geomspace(0.1, 1e5, 2000),
        2 + 0.5 * np.exp(1j * np.linspace(-np.pi, 0, 400))[:, None],
    )
    fastest = np.abs(point * gain / (point + gain)).max()
    for G, K in ((1 / s, 2.0), (control.tf(2, 1) / (s + 1), (s + 1) / s)):
        loop = cd.Loop(cd.perturbed(G, **{place: 0.25}))
        assert cd.Mu(1 / s * loop.S).value(K) == approx(0.75)
        assert cd.HinfNorm(s * loop.T).value(K) == approx(fastest, rel=1e-4)


def test_a_reference_model_and_a_band():
    loop, (g, k, wi) = cd.Loop(cd.perturbed(G0, input=WI)), on_grid(0, G0, K0, WI)
    S, w = 1 / (1 + g * k), np.geomspace(1e-4, 1e4, 8000)
    worst = np.abs(S) / (1 - np.abs(wi * (1 - S)))
    assert cd.HinfNorm((loop.T - 1) * [[2.0]]).value(K0) == approx(2 * worst.max(), rel=1e-5)
    banded = cd.worst_case(cd.HinfNorm(loop.S, band=(0, 0.5)), K0)
    assert worst[w <= 0.5].max() <= banded.value <= banded.bound <= 1.003 * worst[w <= 0.5].max()


def test_delays_and_boxes_are_perturbed_without_a_proof():
    def mu(model):
        return cd.worst_case(cd.Mu(WP * cd.Loop(model).S), K0)

    late = cd.delayed(G0, 0.2)
    found = mu(cd.perturbed(late, input=WI))
    assert found.value == approx(mu(cd.perturbed(late.pade(8), input=WI)).value, rel=1e-5)
    assert found.bound is None and "No bound is proved" in str(found)
    corner = mu(cd.perturbed(2 * G0, input=WI)).value
    around = mu(cd.perturbed(cd.Uncertain(lambda k: k * G0, k=(1, 2)), input=WI))
    assert (around.value, around.parameters) == (approx(corner), {"k": 2})
    inside = cd.Uncertain(lambda k: cd.perturbed(G0, input=k), k=(0.2, 0.4))
    largest = cd.stability_margin(cd.Loop(cd.perturbed(G0, input=1)), K0).value
    assert cd.stability_margin(cd.Loop(inside), K0).value == approx((largest - 0.3) / 0.1, rel=1e-4)


def test_a_pi_reaches_the_optimum_of_a_grid_and_is_saved(tmp_path):
    result = cd.design(cd.Mu(WP * cd.Loop(cd.perturbed(G0, input=0.5 * WI)).S), structure="pi", workers=1)
    g, wi, wp, integrator = (each[::16] for each in on_grid(0, G0, 0.5 * WI, WP, 1 / s))
    kp, ki = np.meshgrid(np.linspace(0.2, 3, 40), np.linspace(0.2, 2, 40))
    L = g * (kp[..., None] + ki[..., None] * integrator)
    best = ((np.abs(wi * L) + np.abs(wp)) / np.abs(1 + L)).max(axis=-1).min()
    assert 0.98 * best <= result.objective <= 1.0001 * best and "proved to be at most" in str(result)
    result.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert str(opened) == str(result)
    above, below = opened.plot().axes
    assert above.lines[0].get_ydata().max() == approx(result.objective, rel=1e-3)
    assert below.collections[-1].get_paths()[0].vertices[:, 1].max() == approx(100, abs=0.01)
    plt.close("all")


def test_a_worst_case_is_minimised_from_a_start_that_is_not_robustly_stable():
    loop = cd.Loop(cd.perturbed(1 / (s - 1), input=0.6))
    result = cd.design(cd.HinfNorm(loop.KS), initial=1.1, **ONE_RUN)
    k, point = np.linspace(3, 6, 301)[:, None], 1j * np.geomspace(1e-3, 1e3, 2000)
    worst = (k * np.abs(point - 1) / (np.abs(point - 1 + k) - 0.6 * k)).max(axis=1)
    assert cd.HinfNorm(loop.KS).value(1.1) == np.inf
    assert result.objective == approx(worst.min(), rel=1e-4)


def test_stability_alone_and_its_verdicts():
    def loop(size):
        return cd.Loop(cd.perturbed(1 / (s - 1), input=size))

    result = cd.design(loop(0.6), workers=1)
    assert result.stable and 0.4 * result.gain.item() > 1
    hopeless = cd.design(cd.Mu(loop(2)), workers=1)
    assert not hopeless.stable and "for every perturbation" in hopeless.message
    assert hopeless.findings[-1].facts["stability_margin"] == approx(0.5, rel=1e-3)
    unstable = cd.stability_margin(loop(0.6), 0.5)
    assert (unstable.value, unstable.bound) == (0, 0) and "UNSTABLE even without" in str(unstable)
    failing = cd.worst_case(cd.HinfNorm(loop(0.6).S), 2.0)
    assert (
        failing.value == np.inf and not failing.stable and failing.perturbation.D.item() == approx(-0.5 / 0.6)
    )


@pytest.mark.parametrize("name", ["distillation", "stage"])
def test_the_witnesses_have_their_recorded_values(name, data):
    case = json.loads((data / "mu" / f"{name}.json").read_text())
    plant = cd.Plant.from_system(control.ss(*(case[key] for key in "ABCD")), case["nmeas"], case["ncon"])
    worst = cd.worst_case(
        cd.Mu(cd.perturbed(plant, blocks=case["blocks"])),
        control.ss(*(case["witness"][key] for key in "ABCD")),
    )
    assert worst.value == approx(case["best_known"], rel=1e-5) and worst.bound <= 1.002 * worst.value


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("at", ["input", "additive"])
def test_a_cover_holds_every_plant_and_lies_close(at, dt):
    plants = [k / ((s + 1) * (tau * s + 1)) for k in (0.9, 1.1) for tau in (0.1, 0.15, 0.3)]
    plants = [each.sample(dt) if dt else each for each in plants]
    model = cd.cover(plants, order=3, at=at)
    P = model.nominal
    weight, nominal, *responses = on_grid(dt, model.weights[at], control.ss(P.A, P.B, P.C, P.D, dt), *plants)
    errors = np.abs(np.subtract(responses, nominal) / (nominal if at == "input" else 1)).max(axis=0)
    ratios = np.abs(weight) / errors
    assert 1 <= ratios.min() < 1.01 and np.median(ratios[errors > 0.01 * errors.max()]) < 1.15


def test_a_cover_of_measured_responses_stabilises_them_all():
    omega = np.geomspace(0.01, 100, 150)
    plants = [k * G0 / (tau * s + 1) for k in (0.8, 1.2) for tau in (0.02, 0.2)]
    model = cd.cover([control.frd(each, omega) for each in plants], nominal=G0)
    errors = np.abs([each(1j * omega) / G0(1j * omega) - 1 for each in plants]).max(axis=0)
    assert 1 <= (np.abs(model.weights["input"](1j * omega)) / errors).min() < 1.01
    around_data = cd.Loop(cd.cover([control.frd(each, omega) for each in plants]))
    result = cd.design(cd.Mu(WP * around_data.S), structure="pi", **ONE_RUN)
    assert result.stable
    assert all(cd.HinfNorm(WP * cd.Loop(each).S).value(result) <= max(result.objective, 1) for each in plants)


PERTURBED = cd.perturbed(G0, input=0.1)
WITH_PORTS = cd.Plant(-1, 1, 1, dt=0, B1=[[1, 1]], C1=[[1], [1]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cd.perturbed(G0), "needs either weights"),
        (lambda: cd.perturbed(G0, input=1 / (s - 1)), "input: The weight has an unstable pole at 1"),
        (
            lambda: cd.perturbed(COUPLED, output=np.eye(3)),
            "output weight is 3 x 3, but the plant has 2 outputs",
        ),
        (lambda: cd.perturbed(G0.sample(0.1), input=WI), "time bases are mixed"),
        (lambda: cd.perturbed(WITH_PORTS, blocks=[(3, 1)]), "blocks do not fit .* drive 3 entries of w"),
        (lambda: cd.perturbed(WITH_PORTS, blocks=[(2, 1)]), "blocks do not fit"),
        (lambda: cd.perturbed(WITH_PORTS, blocks=[1, 1]), r"list of \(rows, columns\)"),
        (lambda: cd.perturbed(G0, blocks=[(1, 1)]), "nmeas, ncon"),
        (lambda: cd.perturbed(PERTURBED, output=0.1), "perturbed already"),
        (lambda: cd.Mu(cd.Loop(G0).S), "Mu needs unmodelled dynamics"),
        (lambda: cd.H2Norm(cd.Loop(PERTURBED).T), "H2Norm is not supported .* plant.nominal"),
        (lambda: cd.SpectralAbscissa(PERTURBED), "SpectralAbscissa is not supported"),
        (
            lambda: cd.Mu(cd.stack((loop := cd.Loop(PERTURBED)).S, loop.Ti)),
            "one perturbation would act twice",
        ),
        (lambda: cd.cover([G0]), "at least two plants"),
        (lambda: cd.cover([G0, 1 / (s - 1)]), "from 0 to 1 unstable poles"),
        (lambda: cd.cover([1 / (s + 1)], nominal=G0), "rolls off no faster"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(cd.InputError, match=words):
        call()


@pytest.mark.parametrize("terms", ["pi", "pi2"])
def test_tune_limits_the_worst_peak_of_the_sensitivity(terms):
    G, at = 1 / (s + 1) ** 3, 1j * np.geomspace(0.01, 100, 20001)
    result = cd.tune(cd.perturbed(G, input=0.2), terms)
    L = G(at) * (result.pid.kp.item() + result.pid.ki.item() / at)
    assert 1 / (np.abs(1 + L) - 0.2 * np.abs(L)).min() == pytest.approx(1.4, rel=1e-4)
    assert (
        result.objective == pytest.approx(1 / result.pid.ki.item()) and "every perturbation" in result.message
    )
