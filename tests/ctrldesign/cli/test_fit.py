"""From a log or a response to a model and to gains, in Python, by the commands and in a spec."""

from pathlib import Path

import control
import numpy as np
import pytest

import ctrldesign as cd

TIME = np.arange(0.0, 240, 2)
U, Y = 50.0 * (TIME >= 10), 21 + 30 * (1 - np.exp(-np.maximum(TIME - 17, 0) / 40))
PLANT = cd.delayed(control.tf(0.6, [40, 1]), 7)
OMEGA = np.geomspace(1e-3, 3, 150)
RESPONSE = 0.6 * np.exp(-7j * OMEGA) / (40j * OMEGA + 1)


@pytest.fixture
def files(run):
    np.savetxt("log.csv", np.column_stack([TIME, Y, U]), delimiter=",", header="Time,T1,Q1")
    np.savetxt(
        "bode.csv", np.column_stack([OMEGA, RESPONSE.real, RESPONSE.imag]), delimiter=",", header="w,re,im"
    )


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("arguments", ["log.csv --input Q1 --output T1", "bode.csv --units rad/s"])
def test_the_fit_is_printed_drawn_and_saved_as_a_plant(run, files, arguments):
    fitted = run(f"fit {arguments} --out out --json").json
    assert (fitted["order"], fitted["delay"], fitted["findings"]) == (1, pytest.approx(7), [])
    (model,), (figure,) = Path("out").glob("*-model.json"), Path("out").glob("*-fit.png")
    assert cd.load(model).transfer(1j * OMEGA).ravel() == pytest.approx(RESPONSE, rel=1e-4)
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_the_printed_formula_is_a_plant_for_the_other_commands(run, files):
    assert "T1/Q1 = 0.6*exp(-7*s)/(40*s + 1)" in run("fit log.csv --input 3 --output 2").out
    assert run("fit log.csv").refused("Time, T1, Q1", "--input", "--output")
    assert run("fit bode.csv").refused("--units Hz")
    assert run("fit lag.json").refused("needs a step test or a measured")
    assert run("analyze log.csv").refused("tune and fit take those")


def test_tuning_on_a_log_is_tuning_on_its_plant(run, files):
    known = cd.tune(PLANT, "pi").pid
    result = cd.tune(cd.StepTest(TIME, U, Y), "pi")
    assert (result.pid.kp, result.pid.ki) == (
        pytest.approx(known.kp, rel=1e-3),
        pytest.approx(known.ki, rel=1e-3),
    )
    assert "0.6*exp(-7*s)/(40*s + 1)" in result.message
    assert run("tune log.csv pi --input Q1 --output T1 --out out --no-figures").status == 0
    assert cd.load_result("out/result.json").pid.ki == pytest.approx(known.ki, rel=1e-3)


@pytest.mark.parametrize(
    "keys", ['"log.csv", input = "Q1", output = "T1"', '"bode.csv", units = "rad/s", fit = 1']
)
def test_a_spec_fits_a_measurement(run, files, keys):
    Path("spec.toml").write_text(
        f'max_iter = 0\nstarts = 1\nrestarts = 0\nplants.oven = {{file = {keys}}}\n[[objective]]\nplant = "oven"\n'
    )
    finished = run("design spec.toml --json")
    assert finished.json["objectives"][0]["before"] == pytest.approx(-1 / 40, rel=1e-4)
    assert "is fitted" in finished.err


def test_a_log_is_no_plant_outside_tune():
    with pytest.raises(cd.InputError, match=r"cd.fit\(test\).model"):
        cd.Loop(cd.StepTest(TIME, U, Y))


def test_the_findings_of_a_fit_reach_the_design():
    short = cd.StepTest(TIME[5:35], U[5:35], Y[5:35])
    assert codes(cd.fit(short)) == codes(cd.tune(short, "pi")) == ["step-not-logged", "not-settled"]
    assert codes(cd.fit(cd.StepTest(TIME, U, Y + 3 * np.sin(TIME / 8)))) == ["poor-fit"]
    assert codes(cd.fit(cd.StepTest(TIME, U, Y + np.random.default_rng(0).normal(size=len(Y))))) == []
    resonant = RESPONSE / (1 + 0.2j * OMEGA - 25 * OMEGA**2)
    assert codes(cd.fit(control.frd(resonant, OMEGA), order=1)) == ["poor-fit"]


def test_the_figures_show_the_data_and_the_model():
    measured, model = (
        cd.fit(cd.StepTest(TIME, U, Y + 0.1 * (-1) ** np.arange(len(Y)))).figure(False).axes[0].lines
    )
    assert (measured.get_ydata()[0], model.get_ydata()) == (21.1, pytest.approx(Y, abs=0.02))
    _, model, _ = cd.fit(cd.Measured(RESPONSE, OMEGA)).figure(False).axes[0].lines
    assert model.get_ydata() == pytest.approx(
        20 * np.log10(0.6 / np.hypot(1, 40 * model.get_xdata())), abs=1e-3
    )


def test_an_output_that_runs_away_has_not_settled():
    time = np.arange(200.0)
    test = cd.StepTest(time, time > 20, np.expm1(np.maximum(time - 20, 0) / 60))
    assert codes(cd.fit(test)) == ["not-settled"]
