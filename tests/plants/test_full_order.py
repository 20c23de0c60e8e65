import json
import math

import control
import numpy as np
import pytest
import slycot

import ctrldesign as cd
from plants.errors import AccuracyWarning

s, z = control.tf("s"), control.tf("z")
Hinf, H2, Loop = cd.HinfNorm, cd.H2Norm, cd.Loop

# Each follows from interpolation at the plant's unstable poles and zeros, those on the boundary included.
CLOSED_FORMS = {
    "a pole and a zero": (lambda: Hinf(Loop((2 - s) / ((s - 1) * (s + 5))).S), 3),
    "S is 1 at infinity": (lambda: Hinf(Loop(1 / (s + 1) ** 5).S), 1),
    "T is 1 at a double integrator": (lambda: Hinf(Loop(1 / s**2).T), 1),
    "T is 1 at a double resonance": (lambda: Hinf(Loop(1 / (s**2 + 4) ** 2).T), 1),
    "the effort to stabilise": (lambda: Hinf(Loop(1 / (s - 1)).KS), 2),
    "no effort": (lambda: Hinf(Loop(1 / (s + 1)).KS), 0),
    "an integrating weight": (lambda: Hinf(1 / s**2 * Loop((2 - s) / (s + 1) ** 3).S), 0.25),
    "the same on the right": (lambda: Hinf(Loop((2 - s) / (s + 1) ** 3).S * (1 / s)), 0.5),
    "an improper weight": (lambda: Hinf((s + 1) * Loop(1 / (s - 2)).T), 3),
    "H2, a pole": (lambda: H2(Loop(1 / (s - 2)).T), 2),
    "H2, a zero": (lambda: H2(1 / s * Loop((2 - s) / (s + 1) ** 2).S), 1),
    "discrete, delayed": (lambda: Hinf(Loop(1 / (z**10 * (z - 1.1))).S), 1.1**11),
    "discrete, poles at 1 and -1": (lambda: Hinf(Loop(1 / (z**2 - 1)).T), 1),
    "discrete H2": (lambda: H2(Loop(1 / (z - 2)).S), 2),
    "discrete H2, deadbeat": (lambda: H2(z / (z - 1) * Loop(1 / z**3).S), math.sqrt(3)),
    "discrete, an improper weight": (lambda: Hinf(z**2 * Loop(1 / (z - 2)).S), 2),
    "a delay in samples": (lambda: Hinf(Loop(cd.DelayPlant(1.5, {2: 1}, 1, dt=1)).S), 1.5**3),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_closed_forms(case):
    make, least = CLOSED_FORMS[case]
    assert least * (1 - 1e-4) <= cd.full_order_bound(make()) <= least * (1 + 1e-9)


def random_problem(seed, dt, strictly_proper=False):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 7), rng.integers(1, 3), rng.integers(1, 3)
    n_w, n_z = p + rng.integers(0, 3), m + rng.integers(0, 3)
    whole = rng.normal(size=(n + n_z + p, n + n_w + m))
    whole[:n, :n] /= math.sqrt(n)
    whole[n:-p, n:-m] *= not strictly_proper
    system = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
    return cd.Plant.from_system(control.ss(*system, dt), p, m), (n, n_w + m, n_z + p, m, p), system


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("seed", range(10))
def test_slycots_controller_just_above_the_bound_reaches_its_level(seed, dt):
    plant, sizes, system = random_problem(seed, dt)
    least = cd.full_order_bound(Hinf(plant))
    level = 1.001 * least + 1e-6
    found = slycot.sb10dd(*sizes, level, *system) if dt else slycot.sb10ad(*sizes, level, *system, job=4)
    assert least <= Hinf(plant).value(cd.Controller(*found[1:5], dt)) <= level * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_h2_bound_is_the_norm_under_slycots_controller(seed):
    plant, sizes, system = random_problem(seed, 0, strictly_proper=True)
    reached = H2(plant).value(cd.Controller(*slycot.sb10hd(*sizes, *system)[:4], 0))
    assert cd.full_order_bound(H2(plant)) == pytest.approx(reached, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_discrete_h2_bound_is_that_of_least_squares_over_youlas_parameter(seed):
    rng, taps, length = np.random.default_rng(seed), 60, 200
    whole = rng.normal(size=(6, 6))
    whole[:3, :3] *= 0.6 / np.abs(np.linalg.eigvals(whole[:3, :3])).max()
    A, B, C, D = whole[:3, :3], whole[:3, 3:], whole[3:, :3], whole[3:, 3:]
    pulse = np.array([D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(length - 1))])
    through = [np.convolve(pulse[:, i, 2], pulse[:, 2, j])[:length] for i in (0, 1) for j in (0, 1)]
    shifted = np.array([np.pad(through, ((0, 0), (k, 0)))[:, :length].ravel() for k in range(taps)]).T
    fixed = pulse[:, :2, :2].reshape(length, 4).T.ravel()
    least = np.linalg.norm(fixed - shifted @ np.linalg.lstsq(shifted, fixed)[0])
    plant = cd.Plant.from_system(control.ss(A, B, C, D, 1), 1, 1)
    assert cd.full_order_bound(H2(plant)) == pytest.approx(least, rel=1e-5)


def test_the_mixed_sensitivity_plants(data):
    for path in sorted((data / "mixed").glob("*.json")):
        given = json.loads(path.read_text())
        plant = cd.Plant(**{key: given[key] for key in given if key[0] in "ABCD" or key == "dt"})
        least, expected = cd.full_order_bound(Hinf(plant)), given["full_order"]
        assert least <= given["best_known"]
        if expected is not None:  # Slycot's bisection can end below a gain that no u changes
            assert least == pytest.approx(max(expected, _gain_that_no_control_changes(plant)), rel=1e-3)


def _gain_that_no_control_changes(plant):
    points = 1j * np.geomspace(0.1, 100, 1500)[:, None, None]
    seen = plant.C1 @ np.linalg.inv(points * np.eye(plant.states) - plant.A)
    from_w, from_u = seen @ plant.B1 + plant.D11, seen @ plant.B + plant.D12
    return np.linalg.norm(from_w - from_u @ np.linalg.pinv(from_u) @ from_w, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("pole", [1e-4, 1e-6, 1e-8])
def test_a_weights_slow_pole_gives_nearly_the_integrators_bound(pole):
    loop = Loop(1 / (s * (s + 1)))
    at_zero, near = (
        cd.full_order_bound(Hinf(1 / (s + each) * cd.stack(loop.S, loop.KS))) for each in (0, pole)
    )
    assert at_zero == pytest.approx(math.sqrt((1 + math.sqrt(5)) / 2), rel=1e-4)
    assert near == pytest.approx(at_zero, rel=1e-3)


def test_a_diagram_with_a_cut_has_the_bound_of_the_loop_that_is_left():
    diagram = cd.Diagram(
        [
            control.tf([-1, 2], [1, 4, -5], inputs="u", outputs="y2"),
            control.tf(1, [1, 0], inputs="y2", outputs="y1"),
            cd.Tunable("outer", "pi", inputs="y1", outputs="r2"),
            cd.Tunable("inner", "pi", inputs="e2", outputs="u"),
            control.summing_junction(["r2", "-y2"], "e2"),
        ]
    )
    assert cd.full_order_bound(Hinf(diagram.loop("y2", open="y1").S)) == pytest.approx(3, rel=1e-4)


def test_a_norm_that_is_always_infinite_gets_a_lower_bound_with_a_warning():
    loop = Loop(1 / (s + 1))
    with pytest.warns(AccuracyWarning, match="may be well above"):
        assert cd.full_order_bound(Hinf(1 / s * cd.stack(loop.S, loop.KS))) > 100


LAG = Loop(1 / (s + 1))
REFUSED = {
    "not of the spectral abscissa": lambda: cd.SpectralAbscissa(LAG),
    "for a band": lambda: Hinf(LAG.S, band=(0, 1)),
    "delays in continuous time": lambda: Hinf(Loop(cd.delayed(1 / (s + 1), 1)).S),
    "uncertain parameters": lambda: Hinf(cd.Uncertain(lambda a: cd.Plant(a, 1, 1, dt=0), a=(-2, -1))),
    "different places": lambda: Hinf(cd.stack(LAG.S, LAG.GS)),
    "grows with frequency": lambda: Hinf((s + 1) * LAG.KS),
    "infinite for every controller": lambda: H2(LAG.S),
    "cannot be reached": lambda: Hinf(cd.Plant(np.diag([1, -1]), [0, 1], [1, 1], dt=0)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    with pytest.raises(cd.InputError, match=words):
        cd.full_order_bound(REFUSED[words]())


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e9])
@pytest.mark.parametrize("unused", [0.0, 1e-12])
def test_the_bound_follows_the_unit_of_z(unit, unused):
    plant = cd.Plant(0.5, 1, 1, B1=[[1, 0]], C1=[[unit], [unused * unit]], D21=[[0, 1]], dt=1)
    # Free control leaves the variance of the Kalman predictor's error, which solves P^2 - P / 4 - 1 = 0.
    variance = (0.25 + np.sqrt(0.25**2 + 4)) / 2
    assert cd.full_order_bound(cd.H2Norm(plant)) / unit == pytest.approx(np.sqrt(variance), rel=1e-6)
