"""Designs from frequency responses, judged on the plants that they came from."""

import control
import numpy as np
import pytest
from pytest import approx

import ctrldesign as cd

s = control.tf("s")
OMEGA = np.geomspace(1e-3, 1e2, 500)
LAG, WEIGHT = 1 / (s + 1) ** 3, (s / 2 + 0.3) / (s + 0.003)


def noisy(plant, share=0.005, **options):
    response = plant(1j * OMEGA, squeeze=False)
    real, imaginary = share * np.random.default_rng(1).standard_normal((2, *response.shape))
    return cd.Measured(response * (1 + real + 1j * imaginary), OMEGA, **options)


def test_a_pid_from_noisy_data_meets_its_limits_on_the_samples_and_nearly_on_the_plant():
    data = noisy(LAG)
    result = cd.tune(data, "pid")
    assert result.stable and result.feasible and not result.findings
    assert np.abs(1 / (1 + data.response * result.controller(1j * OMEGA))).max() <= 1.4
    assert cd.HinfNorm(cd.Loop(LAG).S).value(result) < 1.41
    assert result.objective == approx(cd.tune(LAG, "pid").objective, rel=0.06)


def test_a_free_controller_stabilises_an_unstable_plant():
    plant = 2 / ((s - 1) * (0.2 * s + 1))
    goals = [
        cd.HinfNorm(cd.stack(WEIGHT * each.S, 0.1 * each.KS))
        for each in map(cd.Loop, (noisy(plant, unstable_poles=1), plant))
    ]
    found, best = (cd.design(goal, order=1, workers=1) for goal in goals)
    assert found.stable and goals[1].value(found) == approx(best.objective, rel=0.02)


def test_a_second_plant_is_kept_stable():
    loop, other = cd.Loop(noisy(LAG)), 6 * LAG
    result = cd.design(cd.HinfNorm(loop.GS, band=(0, 0.1)), [cd.Loop(noisy(other, 0))], workers=1)
    assert result.stable and result.gain.item() == approx(8 / 6, rel=0.01)


def test_a_matrix_of_pi_gains():
    plant = control.tf([[[2], [1]], [[-1], [3]]], [[[2, 3, 1], [3, 4, 1]], [[1, 2, 1], [4, 5, 1]]])
    result = cd.tune(control.frd(plant, OMEGA), "pi")
    assert result.feasible and cd.HinfNorm(cd.Loop(plant).S).value(result) < 1.402
    assert result.objective == approx(cd.IntegratedError(cd.Loop(plant).GS).value(result), rel=1e-4)
    assert result.objective < 1.01 * cd.tune(plant, "pi").objective


def test_a_schedule_over_measured_plants(tmp_path):
    loops = [cd.Loop(control.frd(q * LAG, OMEGA), operating_point={"q": q}) for q in (1, 4)]
    law = cd.Formula("(kp + ki / s) / q", scheduled_on="q", kp=(0.01, 5), ki=(0.01, 5))
    limits = [cd.HinfNorm(loop.S) <= 1.4 for loop in loops]
    result = cd.design([cd.HinfNorm(1 / s * loop.S) for loop in loops], limits, structure=law, workers=1)
    assert result.feasible and result.parameters["ki"] == approx(0.325, rel=0.01)
    result.save(tmp_path / "result.json")
    assert str(cd.load_result(tmp_path / "result.json")) == str(result)


@pytest.mark.parametrize(
    "plant", [LAG, cd.delayed(LAG, 0.2), control.frd(LAG, OMEGA[::2])], ids=["dense", "delay", "frd"]
)
def test_a_weight_of_measured_magnitudes_designs_as_its_model_does(plant, tmp_path):
    loop, magnitudes = cd.Loop(plant), control.frd(np.abs(WEIGHT(1j * OMEGA)), OMEGA)
    goals = [cd.HinfNorm(cd.stack(weight * loop.S, 0.1 * loop.KS)) for weight in (magnitudes, WEIGHT)]
    found, best = (cd.design(goal, structure="pi", workers=1, starts=1, restarts=0) for goal in goals)
    assert (found.objective, goals[1].value(found)) == approx((best.objective,) * 2, rel=2e-3)
    found.save(tmp_path / "result.json")
    assert cd.load_result(tmp_path / "result.json").goals[0].value(found) == found.objective


def test_a_measured_weight_multiplies_and_divides_and_counts_only_in_its_band():
    loop, omega = cd.Loop(LAG), np.geomspace(0.01, 0.1, 30)
    weight, expected = control.frd(WEIGHT, omega), cd.HinfNorm(WEIGHT * loop.S, band=(0.01, 0.1)).value(2.0)
    for channel in (
        weight * loop.S,
        loop.S * weight,
        loop.S / (1 / weight),
        cd.Measured.from_frd(weight) * loop.S,
    ):
        assert cd.HinfNorm(channel).value(2.0) == approx(expected, rel=1e-6)
    assert cd.HinfNorm(control.frd(control.feedback(2 * LAG), omega) - loop.T).value(2.0) < 1e-3
    assert (weight * weight).frdata == approx(weight.frdata**2)
    with pytest.raises(cd.InputError, match=r"H2Norm cannot take the measured weight.*cd\.fit"):
        cd.H2Norm(weight * loop.T)


def test_the_export_is_checked_on_the_data_and_step_figures_say_that_they_are_a_fits(tmp_path):
    result = cd.tune(noisy(LAG), "pi")
    assert "by Nyquist's criterion" in result.export(tmp_path / "law.c", dt=0.1).message
    with pytest.raises(cd.InputError, match="Nothing was exported"):
        result.export(tmp_path / "slow.c", dt=12)
    assert "fitted to the data" in result.plot("steps").get_supxlabel()


def test_the_bandwidth_is_maximised_on_the_samples():
    def widest(plant):
        loop = cd.Loop(plant)
        return cd.design(
            cd.Bandwidth(loop), [cd.HinfNorm(loop.S) <= 1.6], structure="pi", workers=1, starts=1
        )

    data = noisy(LAG, 0.01)
    result = widest(data)
    sensitivity = np.abs(1 / (1 + data.response.ravel() * result.controller(1j * OMEGA)))
    first = np.argmax(sensitivity >= np.sqrt(0.5))
    assert result.feasible and OMEGA[first - 1] <= result.objective <= OMEGA[first]
    assert result.objective == approx(widest(LAG).objective, rel=0.05)


def test_a_design_that_cannot_stabilise_the_data_says_so():
    data = noisy(1 / ((s - 1) * (s - 2)), unstable_poles=2)
    result = cd.design(cd.HinfNorm(cd.Loop(data).S), starts=1, restarts=0, workers=1)
    assert not result.stable and result.findings[0].code == "unstable"


def test_tune_and_export_say_so_if_their_verdict_is_in_doubt(tmp_path):
    omega = np.geomspace(0.01, 100, 300)
    result = cd.tune(cd.Measured(1 / (1j * omega - 1) / (0.1j * omega + 1), omega), "pi")
    assert result.message.startswith("The loop seems stable, but stability is NOT CERTAIN.")
    with pytest.warns(UserWarning):
        assert "the loop seems stable" in result.export(tmp_path / "law.c", dt=0.001).message


def test_many_plants_with_equal_objectives_give_the_design_of_the_worst():
    omega = np.geomspace(1e-2, 30, 100)
    plants = [
        cd.Measured(np.exp(-1j * omega * delay) / (1j * omega + 1), omega)
        for delay in np.linspace(0.5, 0.3, 14)
    ]
    together, worst = (cd.tune(each, "pi", max_effort=10) for each in (plants, plants[0]))
    assert together.objective == pytest.approx(worst.objective, rel=1e-3)
    assert together.evaluations < 10
