"""What a loop does after a step in its set point, and after a step in a load at the plant's input."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.analysis.family import spread_of_loops
from ctrldesign.analysis.feedback_loop import FeedbackLoop, Laws, LoopLike, feedback_loops
from ctrldesign.plots.family import draw_spread, legend_below
from ctrldesign.plots.style import COLOURS, DASHED, GREY, RED, SHADE, literal, minus, new_figure, paper_style
from ctrldesign.text import number, time_unit
from nsopt_core.arrays import Array
from plants.checks import positive_number
from plants.closed_loops.ensemble import Spread
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.lti.responses import StepResponse
from plants.messages import Argument

BAND = 0.02  # of the final value, within which a response has settled
MOST_COLUMNS = 4
MOST_CURVES = 6
LINES: tuple[Literal["solid", "dashed", "dotted", "dashdot"], ...] = ("solid", "dashed", "dotted", "dashdot")


class StepFigures(NamedTuple):
    overshoot: float  # a share of the final value
    settling_time: float


def steps(
    plant: LoopLike | Diagram,
    controller: Laws,
    *,
    signals: str | Sequence[str] | None = None,
    horizon: float | None = None,
) -> Figure:
    """The output and the control signal after a unit step in the set point, and after one in a load.

    Parameters
    ----------
    plant : Loop, Diagram, Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like
        For u = K (r - y) in a `Loop`, and otherwise u = +K (y - r). The load is added to u. Several are compared if
        they are given as a dict by name, or as a list of designs.
    signals : str or list of str, optional
        The signals to show. Any source of a diagram among them is a signal that steps.
    horizon : float, optional
        The time to show; by default, until the outputs have settled.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> figure = cd.plots.steps(cd.Loop(control.tf(1, [1, 1, 0])), 1.0)
    >>> figure.axes[0].get_title()
    'set-point step\\novershoot 16.3%, within 2% after 8.08 s'
    """
    if isinstance(plant, Diagram):  # its steps are the same wherever it is broken
        plant = Loop.at(plant.wiring, tuple(plant.wiring.from_controller.argmax(axis=0).tolist()), None, ())
    cases = feedback_loops(plant, controller)
    shown = [case.showing(signals) for case in cases.values()]
    draw_steps(figure := new_figure(pyplot=True), shown, list(cases), horizon)
    return figure


@paper_style()
def draw_steps(
    figure: Figure, cases: Sequence[FeedbackLoop], names: Sequence[str], horizon: float | None = None
) -> None:
    """Several loops are drawn over each other: single loops in colours, and others in styles of line."""
    first, horizon = cases[0], None if horizon is None else positive_number(Argument("horizon"), horizon)
    set_points, loads, _, _ = signals = first.step_signals
    spread = spread_of_loops(first) if len(cases) == 1 else None
    if all(len(each) == 1 for each in signals):
        figure.set_size_inches(7.0, 4.4)
        grid = figure.subplots(2, 2, sharex="col", height_ratios=(3, 2))
        for column, title in enumerate(("set-point step", "load step")):
            _single_loops(
                grid[0, column], grid[1, column], title, cases[:MOST_CURVES], names, column, horizon
            )
            _family_steps(grid[0, column], grid[1, column], spread, column)
    else:
        panels = [
            (f"set-point step in {name}" if first.model else f"step in {name}", k)
            for k, name in enumerate(first.names(set_points[:MOST_COLUMNS]))
        ]
        below = [
            (f"load step at {name}", len(set_points) + k)
            for k, name in enumerate(first.names(loads[:MOST_COLUMNS]))
        ]
        bands = (
            [panels + below] if len(panels + below) < MOST_COLUMNS else list(filter(None, (panels, below)))
        )
        columns = max(map(len, bands))
        figure.set_size_inches(3.3 * columns + 0.5, 4.0 * len(bands))
        grid = figure.add_gridspec(2 * len(bands), columns, height_ratios=(3, 2) * len(bands))
        for row, band in enumerate(bands):
            for column, (title, source) in enumerate(band):
                upper, lower = (figure.add_subplot(grid[2 * row + k, column]) for k in range(2))
                _several_signals(
                    upper, lower, literal(title), cases[: len(LINES)], source, not column, horizon
                )
                _family_steps(upper, lower, spread, source)
        if len(cases) > 1:
            figure.suptitle(
                ", ".join(f"{line}: {literal(name, 24)}" for line, name in zip(LINES, names, strict=False))
            )
    if first.remark:
        figure.suptitle(first.remark, fontsize="small")
    if remark := next(filter(None, (case.closed.nominal.steps_remark for case in cases)), ""):
        figure.supxlabel(f"step responses {remark}", color=GREY, fontsize="small")
    if spread:
        legend_below(figure, spread.parameters)
    figure.align_ylabels()


def _family_steps(above: Axes, below: Axes, spread: Spread[FeedbackLoop] | None, source: int) -> None:
    if spread is None:
        return
    responses = {case: case.step(source, above.get_xlim()[1]) for case in spread.members}
    count = len(spread.worst.step_signals.outputs)
    draw_spread(
        above, spread, lambda case: (responses[case].times, responses[case].outputs[:, :count]), fit=True
    )
    draw_spread(
        below, spread, lambda case: (responses[case].times, responses[case].outputs[:, count:]), fit=True
    )
    if spread.members[0].stable:
        above.set_title(above.get_title().replace("\n", "\nnominal: "))


def step_figures(times: Array, output: Array, final: float) -> StepFigures:
    """As python-control's `step_info` defines them, with the last crossing of the band interpolated."""
    error = np.abs(output / final - 1)
    outside = np.flatnonzero(error > BAND)
    settled = 0.0
    if len(outside):
        k = outside[-1]
        settled = np.interp(BAND, error[[k + 1, k]], times[[k + 1, k]]) if k + 1 < len(times) else math.inf
    return StepFigures(max(float((output / final).max()) - 1, 0.0), float(settled))


def _single_loops(
    above: Axes,
    below: Axes,
    title: str,
    cases: Sequence[FeedbackLoop],
    names: Sequence[str],
    load: int,
    horizon: float | None,
) -> None:
    responses = [case.step(load, horizon) for case in cases]
    horizon = horizon or max(response.times[-1] for response in responses)
    responses = [
        case.step(load, horizon) if own.times[-1] < horizon else own
        for case, own in zip(cases, responses, strict=True)
    ]
    for case, name, colour, (times, signals) in zip(cases, names, COLOURS, responses, strict=False):
        above.plot(times, signals[:, 0], color=colour, label=literal(name, 24), drawstyle=_style(case, times))
        _plot_from_rest(below, times, signals[:, 1], colour, _style(case, times))
    above.axhline(1 - load, color=GREY, linewidth=0.7, linestyle=DASHED if not load else "-", zorder=1)
    if len(cases) == 1:
        title += "\n" + _annotated(above, cases[0], responses[0], load)
    elif not load:
        above.legend(loc="lower right")
    outputs, inputs = map(cases[0].names, cases[0].step_signals[2:])
    _label(above, below, title, cases[0], horizon)
    if not load:
        above.set_ylabel(f"output {literal(outputs[0], 16)}")
        below.set_ylabel(f"control signal {literal(inputs[0], 16)}")


def _annotated(ax: Axes, case: FeedbackLoop, response: StepResponse, load: int) -> str:
    times, output = response.times, response.outputs[:, 0]
    if not case.stable:
        return "unstable"
    unit, final, peak = time_unit(case.dt), case.final_values(load)[0], np.abs(output).argmax()
    if load or abs(final) < 1e-6 * abs(output[peak]) or not final:
        ax.plot(times[peak], output[peak], "o", color=RED, markersize=3.5, clip_on=False)
        return minus(f"peak {number(output[peak], 3)}") + f" after {number(times[peak], 3)} {unit}"
    overshoot, settled = step_figures(times, output, final)
    if case.dt:
        settled = math.ceil(settled / case.dt) * case.dt if math.isfinite(settled) else settled
    ax.axhspan(final * (1 - BAND), final * (1 + BAND), color=SHADE, linewidth=0, zorder=0)
    text = f"overshoot {100 * overshoot:.1f}%" if overshoot >= 5e-4 else "no overshoot"
    if math.isinf(settled):
        return text
    ax.axvline(settled, color=RED, linewidth=0.7, linestyle=":")
    return f"{text}, within {BAND:.0%} after {number(settled, 3)} {unit}"


def _several_signals(
    above: Axes,
    below: Axes,
    title: str,
    cases: Sequence[FeedbackLoop],
    source: int,
    legend: bool,
    horizon: float | None,
) -> None:
    case, (outputs, inputs) = cases[0], map(cases[0].names, cases[0].step_signals[2:])
    horizon = horizon or max(each.step(source).times[-1] for each in cases)
    responses = [each.step(source, horizon) for each in cases]
    for ax, labels, columns in (
        (above, outputs, slice(len(outputs))),
        (below, inputs, slice(len(outputs), None)),
    ):
        for line, (times, signals) in zip(LINES, responses, strict=False):
            for label, colour, curve in zip(
                labels[:MOST_CURVES], COLOURS, signals[:, columns].T, strict=False
            ):
                _plot_from_rest(
                    ax, times, curve, colour, _style(case, times), literal(label, 16) * (line == LINES[0])
                )
                ax.lines[-1].set_linestyle(line)
        if legend:
            ax.legend(ncols=1 + min(len(labels), MOST_CURVES) // 4)
            ax.set_ylabel("outputs" if ax is above else "control signals")
    above.axhline(
        float(source < len(case.step_signals.set_points)),
        color=GREY,
        linewidth=0.7,
        linestyle=DASHED,
        zorder=1,
    )
    _label(above, below, title, case, horizon)
    above.tick_params(labelbottom=False)


def _plot_from_rest(
    ax: Axes, times: Array, curve: Array, colour: str, style: str, label: str | None = None
) -> None:
    """So that a jump at the time 0 shows."""
    ax.plot(np.append(0, times), np.append(0, curve), color=colour, drawstyle=style, label=label)


def _label(above: Axes, below: Axes, title: str, case: FeedbackLoop, horizon: float) -> None:
    above.set_title(title)
    below.set_xlabel("samples" if case.dt is True else "time (s)")
    for ax in (above, below):
        ax.set_xlim(-0.02 * horizon, horizon)
        ax.grid(True)


def _style(case: FeedbackLoop, times: Array) -> str:
    return "steps-post" if case.dt and len(times) <= 150 else "default"
