"""Singular values against frequency, and step responses."""

import math

import numpy as np
from matplotlib.axes import Axes

from ctrldesign.plots.family import add_to_legend, draw_spread
from ctrldesign.plots.style import BLUE, GREY, RED, axes_or_new, frequency_axis, literal, paper_style
from ctrldesign.text import number
from nsopt_core.arrays import Array
from plants.checks import whole_number
from plants.closed_loops.closed_loop import ClosedLoop
from plants.closed_loops.ensemble import spread_by_value
from plants.controllers.controller import ControllerLike
from plants.errors import InputError
from plants.goals import HinfNorm
from plants.lti.peaks import highest_peak
from plants.models.model import Model
from plants.models.plant import PlantLike, as_model, dense

PER_DECADE = 80
BEYOND_POLES = 10.0  # the factor by which the frequencies reach beyond the loop's poles
MOST_CURVES = 6
DECADES_SHOWN = 3  # below the closed loop's usual gain


@paper_style()
def singular_values(
    plant: PlantLike | Model, controller: ControllerLike = None, *, ax: Axes | None = None, hz: bool = False
) -> Axes:
    """The singular values of the channel that the norms measure, with the H-infinity norm marked.

    With a controller, the open loop's largest singular value is drawn as well.

    Parameters
    ----------
    plant : Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = +K y. By default the loop is open.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    hz : bool
        Show the frequencies in hertz, and not in rad/s.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0)
    >>> cd.plots.singular_values(plant, -3).get_title()
    'peak 2.503 at 1.99 rad/s'
    """
    goal = HinfNorm(plant)
    loop, dt = goal.close(controller), goal.plant.dt
    loop.check_well_posed()
    factor, unit = frequency_axis(dt, hz)
    ax, grid = axes_or_new(ax), loop.nominal.frequencies(BEYOND_POLES, PER_DECADE)

    def gains(member: ClosedLoop) -> tuple[Array, Array]:
        """The singular values on the grid, at the loop's own resonances within it, and at its highest peak."""
        own = member.frequencies(BEYOND_POLES, 1)
        w = np.union1d(grid, own[(grid[0] < own) & (own < grid[-1])])

        def at(frequencies: Array) -> Array:
            return np.linalg.svdvals(
                np.nan_to_num(member.response(frequencies, goal.channel), posinf=0, neginf=0)
            )

        values = at(w)
        peak = highest_peak(lambda each: at(each)[:, 0], w, values[:, 0]).frequency
        w, firsts = np.unique(np.append(w, peak), return_index=True)
        return factor * w, np.vstack([values, at(np.array([peak]))])[firsts]

    w, values = gains(loop.nominal)
    ax.plot(w, values[:, 0], color=BLUE, label="open loop" if controller is None else "closed loop", zorder=3)
    if values.shape[1] > 1:
        ax.plot(w, values[:, 1:MOST_CURVES], color=BLUE, linewidth=0.6, alpha=0.55)
    largest = np.nan_to_num(values[:, 0])
    top = largest.max()
    if controller is not None:
        frequencies, before = gains(goal.close().nominal)
        ax.plot(frequencies, before[:, 0], ":", color=GREY, label="open loop")
        top = max(top, min(before.max(), 30 * top))

    norm, peak = loop.nominal.value(goal), np.argmax(largest)
    if math.isfinite(norm):
        place = f"at {number(w[peak], 3)} {unit}"
        if peak == 0 or (peak == len(w) - 1 and not dt):
            place = "at high frequency" if peak else "at low frequency"
        ax.plot(w[peak], norm, "o", color=RED, markersize=4.5, clip_on=False, zorder=4)
        ax.set_title(f"peak {number(norm, 4)} {place}")
    else:
        ax.set_title("unstable")
    ax.set(xscale="log", xlim=(w[0], w[-1]), xlabel=f"frequency ({unit})")
    ax.set_ylabel(f"singular values, {'$w$ to $z$' if goal.plant.has_performance_channel else '$u$ to $y$'}")
    if top > 0 and largest.max() > 0:
        floor = max(np.nanmin(values[:, :MOST_CURVES]), np.quantile(largest, 0.8) / 10**DECADES_SHOWN)
        ax.set(yscale="log", ylim=(min(floor / 1.5, top / 10), 2 * top))
    ax.grid(True)
    ax.legend()
    if spread := spread_by_value(loop, goal):

        def largest_of(member: ClosedLoop) -> tuple[Array, Array]:
            frequencies, own = gains(member)
            return frequencies, own[:, 0]

        draw_spread(ax, spread, largest_of, fit=True)
        add_to_legend(ax, spread.parameters)
        worst = spread.worst.value(goal)
        verdict = f"worst peak {number(worst, 4)}" if worst < math.inf else "unstable in part of the box"
        ax.set_title(f"{verdict}\nnominal: {ax.get_title()}")
    return ax


@paper_style()
def step_response(
    plant: PlantLike | Model, controller: ControllerLike = None, *, input: int = 0, ax: Axes | None = None
) -> Axes:
    """The outputs z after a unit step in w[input]; for a plant without those, y after a step added to u.

    Parameters
    ----------
    plant : Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = +K y. By default the loop is open.
    input : int
        The number of the input that steps, from 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0)
    >>> cd.plots.step_response(plant, -3).get_title()
    'step in u[0]'
    """
    goal = HinfNorm(as_model(plant).for_step_plots)
    loop, dt = goal.close(controller), goal.plant.dt
    sources, targets = signal_names(goal.plant)
    if whole_number("input", input, 0) >= len(sources):
        raise InputError(f"input is {input}, but the channel's inputs are numbered 0 to {len(sources) - 1}.")
    ax = axes_or_new(ax)
    times, outputs = loop.nominal.step(goal.channel, input)
    shown = np.sort(np.argsort(-np.abs(outputs).max(axis=0), kind="stable")[:MOST_CURVES])
    style = "steps-post" if dt and len(times) <= 150 else "default"
    lines = ax.plot(times, outputs[:, shown], drawstyle=style)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    ax.set(xlim=(0, times[-1]), xlabel="samples" if dt is True else "time (s)")
    ax.set_title(
        "\n".join(filter(None, [f"step in {literal(sources[input], 24)}", loop.nominal.steps_remark]))
    )
    if len(targets) == 1:
        ax.set_ylabel(literal(targets[0]))
    else:
        ax.set_ylabel("outputs" if len(shown) == len(targets) else f"largest {len(shown)} outputs")
        labels = [literal(targets[k], 16) for k in shown]
        ax.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, borderpad=0)
    ax.grid(True)
    if spread := spread_by_value(loop, goal):

        def outputs_of(member: ClosedLoop) -> tuple[Array, Array]:
            own = member.step(goal.channel, input, times[-1])
            return own.times, own.outputs[:, shown]

        draw_spread(ax, spread, outputs_of, fit=True)
        for line, k in zip(lines, shown, strict=True):
            line.set_label(literal(targets[k], 16))
        add_to_legend(ax, spread.parameters)
    return ax


def signal_names(plant: Model) -> tuple[list[str], list[str]]:
    """The names of the inputs and outputs of the channel that the norms measure."""
    if plant.has_performance_channel:
        outputs, inputs = dense(plant).D11.shape
        return [f"w[{k}]" for k in range(inputs)], [f"z[{k}]" for k in range(outputs)]
    return (
        list(plant.input_names or (f"u[{k}]" for k in range(plant.inputs))),
        list(plant.output_names or (f"y[{k}]" for k in range(plant.outputs))),
    )
