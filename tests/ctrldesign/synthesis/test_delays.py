"""Designs for plants with delays, against known optima."""

import math

import control
import numpy as np
import pytest

import ctrldesign as cd
from plants.io.saved_models import model_from_dict

s = control.tf("s")


def test_an_integrator_with_delay_decays_at_best_as_one_over_the_delay():
    result = cd.design(cd.DelayPlant(0, {2: 1}, 1), workers=1)
    assert result.objective == pytest.approx(-0.5, rel=1e-3)
    assert result.gain.item() == pytest.approx(-1 / (2 * math.e), rel=1e-4)


def test_no_gain_stabilises_a_pole_faster_than_the_delay():
    result = cd.design(cd.DelayPlant(1.05, {1: 1}, 1), workers=1)
    assert not result.stable and result.objective == pytest.approx(0.05, rel=1e-2)
    assert "No static gain that stabilises this plant was found" in result.message


def test_a_pi_on_a_pure_delay(tmp_path):
    """A grid search over the two gains gives 0.158 and 0.472."""
    loop = cd.Loop(cd.delayed(control.tf(1, 1), 1))
    result = cd.design(cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 1.4], structure="pi", workers=1)
    kp, ki, w = result.pid.kp.item(), result.pid.ki.item(), np.linspace(0.01, 30, 30_000)
    assert (kp, ki) == pytest.approx((0.158, 0.472), abs=1e-3)
    peak = np.abs(1 / (1 + (kp + ki / (1j * w)) * np.exp(-1j * w))).max()
    assert peak - 1e-12 <= result.constraints[0].after <= 1.4
    result.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert str(opened) == str(result)
    assert opened.constraints[0].goal.value(opened) == result.constraints[0].after


def test_a_neutral_design_is_strongly_stable():
    """Its two delays are commensurate, which the design must not rely on."""
    A = [[-0.08, -0.03, 0.2], [0.2, -0.04, -0.005], [-0.06, 0.2, -0.07]]
    D = {2.5: [3, 4, 1], 5: [0.4, -0.4, -0.4]}
    result = cd.design(
        cd.DelayPlant(A, {5: [-0.1, -0.2, 0.1]}, np.eye(3), D), starts=2, restarts=0, workers=1
    )
    chains = sum(
        abs(result.gain @ term).item() * math.exp(-result.objective * delay) for delay, term in D.items()
    )
    assert result.objective < -0.03 and chains <= 1 + 1e-9
    assert "neutral" in str(result)


def test_a_bound_holds_at_a_resonance_that_no_pade_order_reaches():
    """It lies at 200 radians of the delay."""
    G = 1 / (s**2 / 400 + 0.0005 * s + 1) / (s + 1)
    loop = cd.Loop(cd.delayed(G, 10))
    result = cd.design(
        cd.IntegratedError(loop.GS),
        [cd.HinfNorm(loop.S) <= 1.4],
        structure="pi",
        starts=2,
        restarts=0,
        workers=1,
    )
    points = 1j * np.concatenate([np.linspace(0.001, 1, 2000), np.linspace(19, 21, 20_000)])
    peak = np.abs(1 / (1 + G(points) * np.exp(-10 * points) * result.controller(points))).max()
    assert result.feasible and 1.399 < peak <= 1.4


def test_a_saved_plant_with_delays_opens():
    terms = {"A": [(0, [[0]])], "B": [(1, [[1]])], "C": [(0, [[1]])], "D": [(0, [[0]])]}
    entry = {
        name: [{"delay": delay, "matrix": matrix} for delay, matrix in each] for name, each in terms.items()
    }
    plant = model_from_dict(entry | {"kind": "delays", "dt": 0.0})
    assert cd.SpectralAbscissa(plant).value(-math.pi / 2) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("entry", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_fixed_entry_is_kept_whether_or_not_the_states_stay_free(entry):
    """With only D fixed, the search changes the states' coordinates."""
    plant = cd.DelayPlant(A={0: -1, 1: -0.5}, B={0.2: 1}, C=1, B1=1, C1=1, D12={0.2: 1})
    fixed = np.full((2, 2), np.nan)
    fixed[entry] = -0.3
    result = cd.design(
        cd.HinfNorm(plant), structure=cd.Structure(fixed=fixed), starts=2, restarts=1, max_iter=30, workers=1
    )
    assert result.matrices.augmented[entry] == -0.3
    assert result.objective < 0.25  # the best static gain gives 0.2137, and the open loop over 0.8


def test_a_small_approximant_grows_rather_than_have_its_bounds_tightened():
    """Tightening the bound on S at every frequency, for an error at one, would give 1.803."""
    loop = cd.Loop(cd.delayed(1 / (0.3 * s + 1), 1))
    bounds = [cd.HinfNorm(loop.S) <= 1.4, cd.HinfNorm(loop.T) <= 1.4]
    result = cd.design(cd.IntegratedError(loop.GS), bounds, structure=cd.PID("pid", tf=0.01), workers=1)
    assert result.feasible and result.objective < 1.77


def test_tune_keeps_a_start_that_is_just_outside_a_limit():
    """A design with the filter fixed at 0.005, which meets the same limits, gives 10.607."""
    result = cd.tune(cd.delayed(1 / s, 1), "pid")
    assert result.feasible and result.objective < 10.607
