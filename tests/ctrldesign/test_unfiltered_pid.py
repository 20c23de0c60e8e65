"""A PID whose derivative has no filter, checked against python-control and closed forms."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
G, K = 1 / (s**2 + 10 * s + 20), 350 + 300 / s + 50 * s


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("subject", "law"), [(cd.Loop(G), K), (G, -K)])
def test_its_margins_poles_and_norms(subject, law):
    found, load = cd.analyze(subject, law), control.feedback(G, K)
    assert found["stable"] and found["outputs"] == 1
    assert found["phase-margin-deg"] == pytest.approx(93.4256, abs=1e-4)
    assert found["delay-margin"] == pytest.approx(0.0327615, rel=1e-5)
    assert np.sort(found.poles) == pytest.approx(np.sort(np.roots([1, 60, 370, 300])))
    assert found["hinf"] == pytest.approx(np.abs(load(1j * np.geomspace(0.1, 100, 20000))).max(), rel=1e-6)
    assert found["h2"] == pytest.approx(control.norm(load, 2))


def test_its_step_responses():
    (output, load_output, effort, _) = (ax.lines[0].get_xydata() for ax in cd.plots.steps(cd.Loop(G), K).axes)
    without_impulse = control.feedback(K, G) - 50 * s
    for (times, values), system in (
        (output.T, control.feedback(G * K)),
        (load_output.T, control.feedback(G, K)),
        (effort[1:].T, control.tf(without_impulse.num[0][0][-4:], without_impulse.den[0][0])),
    ):
        poles = system.poles()
        residues = np.polyval(system.num[0][0], poles) / np.polyval(np.polyder(system.den[0][0]), poles)
        exact = system.dcgain() + (np.exp(np.outer(times, poles)) @ (residues / poles)).real
        assert values == pytest.approx(exact, abs=2e-3 * np.abs(exact).max())


def test_its_other_figures():
    w, gain = cd.plots.bode(cd.Loop(G), K)[0].lines[0].get_data()
    assert gain == pytest.approx(20 * np.log10(np.abs((G * K)(1j * w))), abs=1e-6)
    assert cd.plots.nyquist(cd.Loop(G), K).has_data()
    assert cd.plots.spectrum(G, -K).has_data()


def test_around_a_delay_the_derivative_sets_the_gain_margin():
    """The loop's gain tends to kd k / tau = 0.8, and is below that wherever its phase is -180 degrees."""
    plant = cd.delayed(1 / (s + 1), 1)
    found = cd.analyze(cd.Loop(plant), 0.5 + 0.2 / s + 0.8 * s)
    assert found["stable"] and found["gain-margin-db"] == pytest.approx(-20 * np.log10(0.8), rel=1e-3)
    assert not cd.analyze(cd.Loop(plant), 0.5 + 0.2 / s + 1.01 * s)["stable"]


def test_over_a_box_it_has_the_worst_plants_margin():
    found = cd.analyze(cd.Loop(cd.Uncertain(lambda k: k * G, k=(1, 2))), K)
    assert found["delay-margin"] == pytest.approx(cd.analyze(cd.Loop(2 * G), K)["delay-margin"], rel=1e-4)


def test_the_first_step_after_a_delay():
    """Until the feedback arrives, y is the response of the open loop: 0.2 t + 0.3 for this PID."""
    figure = cd.plots.steps(cd.Loop(cd.delayed(1 / (s + 1), 1)), (s + 1) * (0.3 + 0.2 / s))
    times, output = figure.axes[0].lines[0].get_data()
    early, first = times < 0.999, (times > 1.001) & (times < 1.999)
    assert first.sum() > 5 and output[first] == pytest.approx(0.2 * (times[first] - 1) + 0.3, abs=1e-4)
    assert np.abs(output[early]).max() < 1e-6 and output.max() < 1.1


def test_it_is_read_from_a_file_and_serves_as_a_start(tmp_path):
    (path := tmp_path / "pid.m").write_text("K = pid(350, 300, 50);")
    assert cd.analyze(cd.Loop(G), cd.load_controller(path))["phase-margin-deg"] == pytest.approx(93.4256)
    for initial in (K, path):
        result = cd.design(
            cd.Loop(G), structure=cd.PID("pid", tf=0.01), initial=initial, max_iter=0, starts=1, restarts=0
        )
        assert result.parameters == pytest.approx({"kp": 350, "ki": 300, "kd": 50, "tf": 0.01})
    with pytest.raises(cd.InputError, match="Give its derivative a filter"):
        cd.save_controller(cd.load_controller(path), tmp_path / "pid.json")


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: cd.analyze(cd.Loop((s + 2) / (s + 1)), K), "loop's gain is improper"),
        (lambda: cd.analyze(cd.Loop(G), K * s * s), "more than once"),
        (lambda: cd.analyze(cd.Loop(G.sample(0.1)), K), "plant is sampled"),
        (lambda: cd.HinfNorm(cd.Loop(G).KS).value(K), "Give its derivative a filter"),
    ],
)
def test_what_is_refused(attempt, words):
    with pytest.raises(cd.InputError, match=words):
        attempt()
