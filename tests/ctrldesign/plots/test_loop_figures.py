"""What the figures of a loop draw is what python-control computes."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrldesign as cd
from ctrldesign.plots.step_panels import step_figures

s = control.tf("s")
G, K = 1 / (s + 1) ** 3, 1 + 0.5 / s + 0.5 * s / (0.1 * s + 1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("plant", "law"), [(cd.Loop(G), K), (G, -K)])
def test_the_four_step_responses(plant, law):
    figure = cd.plots.steps(plant, law)
    T = control.feedback(G * K)
    for ax, system in zip(figure.axes, (T, control.feedback(G, K), control.feedback(K, G), -T), strict=True):
        times, drawn = (data[-1201:] for data in ax.lines[0].get_data())
        assert drawn == pytest.approx(control.step_response(system, times).outputs, abs=1e-8)
    times, drawn = figure.axes[0].lines[0].get_data()
    info = control.step_info(T, np.linspace(0, 40, 8001))
    assert step_figures(times, drawn, 1.0) == pytest.approx(
        (info["Overshoot"] / 100, info["SettlingTime"]), rel=1e-3
    )


def test_a_delayed_loops_control_signal_has_its_whole_kick():
    s = control.tf("s")
    figure = cd.plots.steps(
        cd.Loop(cd.delayed(1 / (0.05 * s + 1), 1)), 0.4 + 0.7 / s + 0.03 * s / (0.005 * s + 1)
    )
    assert figure.axes[2].lines[0].get_ydata().max() == pytest.approx(6.4, rel=1e-6)


def test_a_peak_far_quicker_than_the_settling_is_drawn():
    s = control.tf("s")
    law = 0.1 + s / (1e-4 * s + 1) ** 2  # its kick peaks at t = 1e-4, at 1e4 / e
    figure = cd.plots.steps(cd.Loop(1 / (10 * s + 1) ** 3), law)
    assert figure.axes[2].lines[0].get_ydata().max() == pytest.approx(1e4 / np.e, rel=2e-3)


def test_bode_and_nyquist_draw_the_loop_and_mark_its_margins():
    gain_margin, phase_margin, at_gain, at_phase = control.margin(G * K)
    gain, phase = cd.plots.bode(cd.Loop(G), K)
    w, db = gain.lines[0].get_data()
    drawn = 10 ** (db / 20) * np.exp(1j * np.radians(phase.lines[0].get_ydata()))
    assert drawn == pytest.approx((G * K)(1j * w))
    marks = [next(line for line in ax.lines if line.get_marker() == "o").get_xydata() for ax in (gain, phase)]
    assert marks[0] == pytest.approx(np.array([[at_gain, -20 * np.log10(gain_margin)], [at_gain, 0]]))
    assert marks[1] == pytest.approx(np.array([[at_phase, phase_margin - 180], [at_phase, -180]]))
    points = {
        line.get_marker(): complex(*line.get_xydata()[0]) for line in cd.plots.nyquist(cd.Loop(G), K).lines
    }
    assert (points["s"], points["o"]) == pytest.approx(((G * K)(1j * at_gain), (G * K)(1j * at_phase)))


def test_a_weighted_channel_is_drawn_against_its_bound_over_the_weight():
    loop, W = cd.Loop(G), (s / 2 + 0.2) / s
    bounds = [cd.HinfNorm(W * loop.S) <= 1.5, cd.StepPeak(loop.S, after=20) <= 0.02]
    result = cd.design(
        cd.IntegratedError(loop.GS), bounds, structure="pid", initial=K, max_iter=0, starts=1, restarts=0
    )
    in_frequency, in_time = result.plot("channels").axes
    (w, gain), (_, bound) = (line.get_data() for line in in_frequency.lines)
    assert gain == pytest.approx(abs(control.feedback(1, G * K)(1j * w)), rel=1e-6)
    assert bound == pytest.approx(1.5 / abs(W(1j * w)))
    assert in_time.lines[-1].get_xydata()[0] == pytest.approx([20, -0.02])


def test_a_cascade_has_the_margins_and_figures_of_each_loop():
    G1, G2 = (
        control.tf(1, [5, 1], inputs="y2", outputs="y1"),
        control.tf(1, [1, 2, 1], inputs="u", outputs="y2"),
    )
    blocks = [cd.Tunable("outer", inputs="e1", outputs="r2"), cd.Tunable("inner", inputs="e2", outputs="u")]
    sums = [control.summing_junction(["r", "-y1"], "e1"), control.summing_junction(["r2", "-y2"], "e2")]
    diagram, gains = cd.Diagram([G1, G2, *blocks, *sums]), {"outer": 4.0, "inner": 3.0}
    result = cd.design(diagram, initial=gains, max_iter=0, starts=1, restarts=0)
    for name, L in (("at r2", 4 * G1 * control.feedback(3 * G2)), ("at u", 3 * G2 * (1 + 4 * G1))):
        assert result.margins[name].phase_deg == pytest.approx(control.margin(L)[1])
    inner = cd.analyze(diagram.loop("y2", open=["y1"]), gains)
    assert inner["phase-margin-deg"] == pytest.approx(control.margin(3 * G2)[1])
    assert [len(result.plot(kind).axes) for kind in ("steps", "bode", "nyquist")] == [4, 4, 2]


def test_a_small_pseudospectrum_gets_an_inset_and_a_legend():
    plant = cd.Plant(np.diag([-1, -5]), [1, 1], [1, 1], dt=0)
    ax = cd.plots.pseudospectrum(plant, eps=1e-3)
    (inset,) = ax.child_axes
    outline = inset.collections[-1].get_paths()[0].vertices @ [1, 1j]
    assert abs(outline + 1) == pytest.approx(1e-3, rel=0.01) and ax.get_legend()
    assert not cd.plots.pseudospectrum(plant, eps=0.5).child_axes


def test_a_delay_is_exact_in_the_margins_and_the_figures():
    integrator = cd.delayed(1 / s, 2.0)
    found = cd.analyze(cd.Loop(integrator), 0.25)
    assert found["gain-margin-db"] == pytest.approx(20 * np.log10(np.pi))
    assert (found["delay-margin"], found["states"]) == (pytest.approx(2 * np.pi - 2), 1)
    times, drawn = cd.plots.steps(cd.Loop(integrator), 0.25).axes[0].lines[0].get_data()
    assert drawn[times < 4] == pytest.approx(np.maximum(times[times < 4] - 2, 0) / 4, abs=2e-3)
    times, drawn = cd.plots.step_response(cd.delayed(1 / (s + 1), 2.0)).lines[0].get_data()
    assert abs(drawn[times < 1.9]).max() < 1e-3
    w, drawn = cd.plots.singular_values(integrator, -0.25).lines[0].get_data()
    assert drawn == pytest.approx(1 / abs(1j * w + 0.25 * np.exp(-2j * w)))
    assert "no poles" in cd.plots.overview(cd.delayed(1, 1.0)).axes[2].get_title()


def test_frequencies_in_hertz():
    loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    (plain, _), (gain, phase) = (cd.plots.bode(loop, 2.0, hz=hz) for hz in (False, True))
    np.testing.assert_allclose(2 * np.pi * gain.lines[0].get_xdata(), plain.lines[0].get_xdata())
    assert "12 dB at 0.276 Hz" in gain.get_title() and phase.get_xlabel() == "frequency (Hz)"
    resonance = control.tf(1, [1 / (200 * np.pi) ** 2, 1e-5, 1])
    assert cd.plots.singular_values(resonance, hz=True).get_title().endswith("at 100 Hz")


def test_several_controllers_share_the_axes():
    loop, gains = cd.Loop(control.tf(1, [1, 3, 3, 1])), {"low": 1.0, "high": 2.0}
    low, high = cd.plots.bode(loop, gains)[0].get_legend_handles_labels()[0]
    assert low.get_color() != high.get_color() and high.get_label() == "high: 12 dB, 67.6°"
    again = cd.plots.nyquist(loop, 2.0, ax=cd.plots.nyquist(loop, 1.0))
    assert len({line.get_color() for line in again.lines if line.get_gid()}) == 2
    low, high = cd.plots.steps(loop, gains, horizon=60).axes[0].lines[:2]
    assert [line.get_xydata()[-1].round(3).tolist() for line in (low, high)] == [[60, 0.5], [60, 0.667]]


def test_a_diagrams_steps_look_through_a_weighting_filter():
    blocks = [
        control.tf(1, [1, 2, 1], inputs="u", outputs="y"),
        control.tf([0.5, 0.3], [1, 1e-3], inputs="e", outputs="z"),
        control.summing_junction(["r", "-y"], "e"),
        cd.Tunable("pi", cd.PID("pi", kp=(1, 1), ki=(0.5, 0.5)), inputs="e", outputs="u"),
    ]
    result = cd.design(cd.HinfNorm(cd.Diagram(blocks).channel("r", "z")), starts=1, restarts=0, workers=1)
    ax = result.plot("steps").axes[0]
    assert ax.get_ylabel() == "output y" and ax.get_xlim()[1] < 30


def test_a_diagrams_steps_show_what_its_goals_concern():
    blocks = [
        control.tf(1, [1, 2, 1], inputs="u", outputs="y"),
        control.tf(1, [1000, 1], inputs="y", outputs="average"),
        control.summing_junction(["r", "-y"], "e"),
        cd.Tunable("pi", "pi", inputs="e", outputs="u"),
    ]
    diagram = cd.Diagram(blocks)
    goal, limit = cd.IntegratedError(diagram.channel("r", "e")), cd.HinfNorm(diagram.channel("r", "e")) <= 1.3
    result = cd.design(goal, limit, starts=1, restarts=0, workers=1)
    ax = result.plot("steps").axes[0]
    assert ax.get_ylabel() == "output y" and ax.get_xlim()[1] < 30
    ax = result.plot(signals=["r", "average"], horizon=1000).axes[0]
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([1000, 1 - np.exp(-1)], rel=2e-3)
    with pytest.raises(ValueError, match="Did you mean 'average'"):
        result.plot(signals="averge")
