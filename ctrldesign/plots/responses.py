"""Singular values against frequency, and step responses."""

import math

import numpy as np
from matplotlib.axes import Axes

from ctrldesign.plots.family import add_to_legend, draw_spread
from ctrldesign.plots.style import BLUE, GREY, RED, axes_or_new, literal, paper_style
from ctrldesign.text import frequency_unit, number
from nsopt_core.arrays import Array
from plants.checks import whole_number
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.delays.drawing import has_delays, simulated_step
from plants.errors import InputError
from plants.frequency.inversion import exact_step
from plants.frequency.transfer import dense, on_boundary, performance_response
from plants.goals import Goal, HinfNorm
from plants.lti import responses
from plants.measures.stability import is_stable
from plants.models.model import Model, as_model
from plants.models.plant import Plant, PlantLike
from plants.uncertain.spread import spread_by_value

MOST_CURVES = 6
DECADES_SHOWN = 3  # below the closed loop's usual gain


@paper_style()
def singular_values(
    plant: PlantLike | Model, controller: ControllerLike = None, *, ax: Axes | None = None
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
    model = as_model(plant)
    plant = dense(model)
    law, ax = as_controller(controller, plant), axes_or_new(ax)
    loop, open_loop = close_loop(plant, law), close_loop(plant, as_controller(None, plant))
    grid = responses.frequency_range([loop], plant.dt)
    w, values = responses.frequency_response(loop, plant.dt, grid)
    if isinstance(model, Model):
        values = _true_gains(model, law, w)
    ax.plot(w, values[:, 0], color=BLUE, label="open loop" if controller is None else "closed loop", zorder=3)
    if values.shape[1] > 1:
        ax.plot(w, values[:, 1:MOST_CURVES], color=BLUE, linewidth=0.6, alpha=0.55)
    largest = np.nan_to_num(values[:, 0])
    top = largest.max()
    if controller is not None:
        before = responses.frequency_response(open_loop, plant.dt, grid)
        if isinstance(model, Model):
            before = before._replace(
                singular_values=_true_gains(model, as_controller(None, plant), before.frequencies)
            )
        ax.plot(before.frequencies, before.singular_values[:, 0], ":", color=GREY, label="open loop")
        top = max(top, min(np.nan_to_num(before.singular_values).max(), 30 * top))

    norm, peak = HinfNorm(plant).value(law), np.argmax(largest)
    if has_delays(HinfNorm(model)):
        norm = HinfNorm(model).value(law)
    elif isinstance(model, Model) and math.isfinite(norm):  # for a family, of the nominal plant that is drawn
        norm = float(largest[peak])
    if math.isfinite(norm):
        place = f"at {number(w[peak], 3)} {frequency_unit(plant.dt)}"
        if peak == 0 or (peak == len(w) - 1 and not plant.dt):
            place = "at high frequency" if peak else "at low frequency"
        ax.plot(w[peak], norm, "o", color=RED, markersize=4.5, clip_on=False, zorder=4)
        ax.set_title(f"peak {number(norm, 4)} {place}")
    else:
        ax.set_title("unstable")
    ax.set(xscale="log", xlim=(w[0], w[-1]), xlabel=f"frequency ({frequency_unit(plant.dt)})")
    ax.set_ylabel(f"singular values, {'$w$ to $z$' if plant.has_performance_channel else '$u$ to $y$'}")
    if top > 0 and largest.max() > 0:
        floor = max(np.nanmin(values[:, :MOST_CURVES]), np.quantile(largest, 0.8) / 10**DECADES_SHOWN)
        ax.set(yscale="log", ylim=(min(floor / 1.5, top / 10), 2 * top))
    ax.grid(True)
    ax.legend()
    if spread := spread_by_value(HinfNorm(model), law):

        def largest_of(member: Goal) -> tuple[Array, Array]:
            w, values = responses.frequency_response(close_loop(dense(member.plant), law), plant.dt, grid)
            return w, (_true_gains(member.plant, law, w) if member.models else values)[:, 0]

        draw_spread(ax, spread, largest_of, fit=True)
        add_to_legend(ax, spread.parameters)
        worst = spread.worst.value(law)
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
    model = stepped(as_model(plant))
    plant = dense(model)
    law = as_controller(controller, plant)
    sources, targets = signal_names(plant)
    if whole_number("input", input, 0) >= len(sources):
        raise InputError(f"input is {input}, but the channel's inputs are numbered 0 to {len(sources) - 1}.")
    ax = axes_or_new(ax)
    times, outputs = _true_step(model, law, input)
    shown = np.sort(np.argsort(-np.abs(outputs).max(axis=0), kind="stable")[:MOST_CURVES])
    style = "steps-post" if plant.dt and len(times) <= 150 else "default"
    lines = ax.plot(times, outputs[:, shown], drawstyle=style)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=1)
    ax.set(xlim=(0, times[-1]), xlabel="samples" if plant.dt is True else "time (s)")
    ax.set_title(f"step in {literal(sources[input], 24)}")
    if len(targets) == 1:
        ax.set_ylabel(literal(targets[0]))
    else:
        ax.set_ylabel("outputs" if len(shown) == len(targets) else f"largest {len(shown)} outputs")
        labels = [literal(targets[k], 16) for k in shown]
        ax.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, borderpad=0)
    ax.grid(True)
    if spread := spread_by_value(HinfNorm(model), law):

        def outputs_of(member: Goal) -> tuple[Array, Array]:
            own = _true_step(member.plant, law, input, times[-1])
            return own.times, own.outputs[:, shown]

        draw_spread(ax, spread, outputs_of, fit=True)
        for line, k in zip(lines, shown, strict=True):
            line.set_label(literal(targets[k], 16))
        add_to_legend(ax, spread.parameters)
    return ax


def stepped(model: Plant | Model) -> Plant | Model:
    return model.stepped if isinstance(model, Model) else model


def _true_step(
    model: Plant | Model, controller: Controller, input: int, horizon: float | None = None
) -> responses.StepResponse:
    loop = close_loop(dense(model), controller)
    response = responses.step_response(loop, model.dt, input, horizon)
    if isinstance(model, Model) and has_delays(goal := HinfNorm(model)):
        return simulated_step(goal, controller, input, response.times[-1])
    if isinstance(model, Model) and not model.dt and is_stable(loop.A, False):
        return exact_step(performance_response(model, controller), loop, input, response)
    return response


def _true_gains(model: Model, controller: Controller, w: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.linalg.svdvals(
            np.nan_to_num(performance_response(model, controller)(on_boundary(w * (1 - 1e-13), model.dt)))
        )


def signal_names(plant: Plant) -> tuple[list[str], list[str]]:
    """Of the inputs and outputs of the channel that the norms measure."""
    if plant.has_performance_channel:
        outputs, inputs = plant.D11.shape
        return [f"w[{k}]" for k in range(inputs)], [f"z[{k}]" for k in range(outputs)]
    return (
        list(plant.input_names or (f"u[{k}]" for k in range(plant.inputs))),
        list(plant.output_names or (f"y[{k}]" for k in range(plant.outputs))),
    )
