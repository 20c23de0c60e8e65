"""A fitted model over its data."""

import numpy as np
from matplotlib.figure import Figure

from ctrldesign.plots.style import BLUE, GREY, RED, literal, new_figure, paper_style
from ctrldesign.text import frequency_unit
from nsopt_core.arrays import Array
from plants.fitting.step_test import StepTest
from plants.measured.model import Measured
from plants.models.model import Model

MOST_SIGNALS = 4  # inputs, and outputs, that are drawn


@paper_style()
def draw_step_fit(
    test: StepTest, input_before: float, residuals: Array, formula: str, pyplot: bool
) -> Figure:
    """The logged and the fitted output, their difference, and the input."""
    figure = new_figure(pyplot)
    figure.set_size_inches(6.4, 5.2)
    output, error, control = figure.subplots(3, sharex=True, height_ratios=(3, 1, 1))
    time = test.time - test.time[0]
    output.plot(time, test.y, ".", color=BLUE, markersize=3, label="measured")
    output.plot(time, test.y - residuals, color=RED, label=formula)
    output.set(ylabel=literal(test.output_name), title=literal(test.name or ""))
    output.legend()
    error.plot(time, residuals, color=GREY, linewidth=0.8)
    error.set(ylabel="Error")
    control.step(np.append(0, time), np.append(input_before, test.u), where="post", color=BLUE)
    control.set(xlabel="Time (s)", ylabel=literal(test.input_name, 16))
    for ax in figure.axes:
        ax.grid(True)
    return figure


@paper_style()
def draw_response_fit(data: Measured, model: Model, label: str, pyplot: bool) -> Figure:
    """For each entry, the measured and the fitted gain with the size of their difference, and the phases below."""
    omega, measured = data.omega[data.omega > 0], data.response[:, :, data.omega > 0]
    # The model is drawn between the samples too, where it might hide a resonance.
    grid = np.union1d(omega, np.geomspace(omega[0], omega[-1], 1500))
    sampled = np.searchsorted(grid, omega)
    points = np.asarray(np.exp(1j * grid * data.dt) if data.dt else 1j * grid, dtype=complex)
    fitted = model.control_response(points).transpose(1, 2, 0)
    rows, columns = min(data.outputs, MOST_SIGNALS), min(data.inputs, MOST_SIGNALS)
    figure = new_figure(pyplot)
    figure.set_size_inches(3.4 + 3 * columns, 1.8 + 3 * rows)
    axes = figure.subplots(2 * rows, columns, sharex=True, squeeze=False, height_ratios=(3, 2) * rows)
    for row, column in np.ndindex(rows, columns):
        gain, phase = axes[2 * row : 2 * row + 2, column]
        values, curve = measured[row, column], fitted[row, column]
        with np.errstate(divide="ignore"):
            decibels = [20 * np.log10(abs(each)) for each in (values, curve, values - curve[sampled])]
        gain.semilogx(omega, decibels[0], ".", color=BLUE, markersize=3, label="measured")
        gain.semilogx(grid, decibels[1], color=RED, label=label)
        low, high = gain.get_ylim()
        gain.semilogx(omega, decibels[2], color=GREY, linewidth=0.6, alpha=0.6, zorder=1, label="difference")
        gain.set(ylim=(low - 20, high), ylabel="Gain (dB)")
        # Each measured phase is drawn on the turn that is nearest to the model's, since noise defeats unwrapping.
        angle = np.unwrap(np.angle(curve))
        phase.semilogx(
            omega,
            np.degrees(angle[sampled] + np.angle(values * curve[sampled].conj())),
            ".",
            color=BLUE,
            markersize=3,
        )
        phase.semilogx(grid, np.degrees(angle), color=RED)
        phase.set(ylabel="Phase (deg)")
        if rows * columns > 1:
            source = data.input_names[column] if data.input_names else f"input {column + 1}"
            target = data.output_names[row] if data.output_names else f"output {row + 1}"
            gain.set_title(literal(f"From {source} to {target}"))
    for ax in axes.flat:
        ax.grid(True)
    for ax in axes[-1]:
        ax.set_xlabel(f"Frequency ({frequency_unit(data.dt)})")
    axes[0, 0].legend()
    figure.suptitle(literal(data.name or ""))
    return figure
