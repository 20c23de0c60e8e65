"""Each goal on a channel, drawn against its bound."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from ctrldesign.plots.family import add_to_legend, draw_spread
from ctrldesign.plots.style import BLUE, COLOURS, DASHED, GREY, RED, frequency_axis, literal, paper_style
from ctrldesign.results.record import Outcome
from ctrldesign.text import number
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, ClosedLoop, Reads
from plants.closed_loops.ensemble import spread_by_value
from plants.controllers.controller import Controller
from plants.goals import DiskMargin, HinfNorm, Overshoot, StepPeak
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.lti.stacks import largest_gain
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex

PER_DECADE = 100
BEYOND_POLES = 20.0  # the factor by which the frequencies reach beyond the loop's poles
DECADES_SHOWN = 3
MOST_CURVES = 6
BEYOND = (RED, 0.08)  # the shade of what a bound rules out


def has_panel(outcome: Outcome) -> bool:
    """Whether the goal is on a channel whose gain or step response can be drawn."""
    if (goal := outcome.goal) is None:
        return False
    if goal.reads is Reads.STEP_RESPONSE:
        return outcome.stable and math.isfinite(outcome.after)
    return goal.reads in (Reads.RESPONSE, Reads.H2_NORM) and goal.channel is not None


@paper_style()
def draw_channel(
    ax: Axes, outcome: Outcome, controller: Controller, name: str = "", hz: bool = False
) -> None:
    goal = outcome.goal
    assert isinstance(goal, TransferGoal)
    if isinstance(goal, StepPeak | Overshoot):
        _step_within_bound(ax, goal, outcome.limit, goal.close(controller))
    else:
        _gain_within_bound(ax, goal, outcome, goal.close(controller), hz)
    bound = (
        ""
        if outcome.limit is None
        else f" (at {'least' if goal.maximized else 'most'} {number(outcome.limit, 4)})"
    )
    value = number(outcome.after, 4) + bound if outcome.stable else "unstable"
    ax.set_title(
        f"{literal(outcome.title, 48)}\n{literal(name, 20) + ': ' if name else ''}{value}",
        color="black" if outcome.holds else RED,
    )
    ax.grid(True)


def _gain_within_bound(ax: Axes, goal: TransferGoal, outcome: Outcome, loop: ClosedLoop, hz: bool) -> None:
    channel, (factor, unit) = goal.channel, frequency_axis(goal.plant.dt, hz)
    assert channel is not None
    band = (goal.band if isinstance(goal, HinfNorm) else None) or EVERY_FREQUENCY

    def gain_curves(member: ClosedLoop) -> tuple[Array, list[tuple[str, Array, Array]]]:
        if not isinstance(goal, DiskMargin):
            return _gain_curves(member, channel, band)
        w, bound = member.frequencies(BEYOND_POLES, PER_DECADE), goal.scaled_bound()
        label = "\N{GREEK SMALL LETTER MU} of " * (len(bound.blocks) > 1) + "S \N{MINUS SIGN} I/2"
        return w, [(label, bound(np.nan_to_num(member.response(w, channel))), np.ones(len(w)))]

    w, curves = gain_curves(loop.nominal)
    # An objective is drawn against the level that it reached.
    level = goal.from_cost(outcome.after if outcome.limit is None else outcome.limit)
    level = level if isinstance(goal, HinfNorm | DiskMargin) and math.isfinite(level) else math.nan
    inside = (band[0] <= w) & (w <= band[1])
    w = factor * w
    for (label, gains, weights), colour in zip(curves, COLOURS, strict=False):
        alone = len(curves) == 1
        ax.plot(
            w,
            gains,
            color=colour,
            label=literal(label, 20),
            zorder=3,
        )
        if not math.isnan(level):
            allowed = level / np.maximum(weights[inside], 1e-300)
            what = "level reached" if outcome.limit is None else "bound"
            ax.plot(
                w[inside],
                allowed,
                color=RED if alone else colour,
                linewidth=0.9,
                linestyle=DASHED,
                label=what
                if alone
                else f"{'limit' if outcome.limit is None else what} on {literal(label, 20)}",
            )
            if alone and outcome.limit is not None:
                ax.fill_between(w[inside], allowed, 1e30, color=BEYOND, linewidth=0)
    top = max(gains.max() for _, gains, _ in curves) or 1.0
    top = max(
        top, np.nan_to_num(min(level / weights[inside].max(initial=1e-300) for _, _, weights in curves))
    )
    lowest = min(gains.min() for _, gains, _ in curves)
    floor = (
        min(np.nan_to_num(level / curves[0][2][inside].max(initial=1e-300), nan=top) / 5, top / 10)
        if band[1] < math.inf
        else top / 10
    )
    ax.set(
        xscale="log",
        yscale="log",
        xlim=(w[0], w[-1]),
        ylim=(min(floor, max(lowest / 1.5, top / 10**DECADES_SHOWN)), 3 * top),
    )
    ax.set(xlabel=f"frequency ({unit})", ylabel="gain")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(ncols=1 + len(curves) // 3)
    if spread := spread_by_value(loop, goal):

        def gains_of(member: ClosedLoop) -> tuple[Array, Array]:
            w, curves = gain_curves(member)
            return factor * w, np.column_stack([gains for _, gains, _ in curves])

        draw_spread(ax, spread, gains_of, fit=True)
        rises = curves[0][1][0] < curves[0][1][-1]
        add_to_legend(ax, spread.parameters, "lower right" if rises else "lower left")


def _gain_curves(
    loop: ClosedLoop, channel: Channel, band: Band
) -> tuple[Array, list[tuple[str, Array, Array]]]:
    """The frequencies, and each curve as `_unweighted` gives it."""
    w = loop.frequencies(BEYOND_POLES, PER_DECADE, band)
    plain = np.nan_to_num(loop.response(w, channel.unweighted))
    with np.errstate(all="ignore"):
        weight = np.nan_to_num(channel.left.response(on_boundary(w, loop.dt)))
    curves = _unweighted(channel, plain, weight) or [
        (channel.label, largest_gain(weight @ plain), np.ones(len(w)))
    ]
    return w, curves


def _unweighted(channel: Channel, plain: Complex, weight: Complex) -> list[tuple[str, Array, Array]]:
    """The name, the gain and the weight's gain of each channel in a stack, if each has a scalar weight. Else none."""
    label = channel.label
    labels = label[1:-1].split("; ") if label[0] + label[-1] == "[]" else [label]
    size, rest = divmod(plain.shape[1], len(labels))
    if rest or weight.shape[1] != weight.shape[2] or any(not right.is_identity for _, right in channel.parts):
        return []
    scalars = weight.diagonal(axis1=1, axis2=2)[:, ::size]
    if not np.allclose(weight, np.repeat(scalars, size, axis=1)[:, :, None] * np.eye(plain.shape[1]), atol=0):
        return []
    return [
        (_without_weight(name), largest_gain(plain[:, k * size : (k + 1) * size]), np.abs(scalars[:, k]))
        for k, name in enumerate(labels)
    ]


def _without_weight(label: str) -> str:
    def is_weight(word: str) -> bool:
        return word in ("W", "/") or word[0].isdigit()

    return " ".join(word for word in label.split() if not is_weight(word)).strip("()") or label


def _step_within_bound(ax: Axes, goal: StepPeak | Overshoot, limit: float | None, loop: ClosedLoop) -> None:
    channel, dt, after = goal.channel, goal.plant.dt, goal.after if isinstance(goal, StepPeak) else 0.0
    sources = range(min(loop.nominal.final_values(channel).shape[1], MOST_CURVES))
    horizon = max(1.5 * after, *(loop.nominal.step(channel, k).times[-1] for k in sources))

    def responses(member: ClosedLoop) -> tuple[Array, Array]:
        columns = []
        for k in sources:
            times, outputs = member.step(channel, k, horizon)
            if isinstance(goal, Overshoot):
                outputs = outputs[:, k : k + 1] / member.final_values(channel)[k : k + 1, k]
            columns.append(outputs[:, :MOST_CURVES])
        return times, np.hstack(columns)

    times, outputs = responses(loop.nominal)
    ax.plot(times, outputs, color=BLUE, drawstyle="steps-post" if dt and len(times) <= 150 else "default")
    if spread := spread_by_value(loop, goal):
        draw_spread(ax, spread, responses, fit=True)
        add_to_legend(ax, spread.parameters)
    ax.axhline(float(isinstance(goal, Overshoot)), color=GREY, linewidth=0.6, zorder=1)
    if limit is not None:
        edges = (
            [1 + limit]
            if isinstance(goal, Overshoot)
            else [limit, -limit][: 1 + (after > 0 or ax.get_ylim()[0] < -0.5 * limit)]
        )
        low, high = (
            min(ax.get_ylim()[0], min(edges) - 0.1 * abs(min(edges))),
            max(ax.get_ylim()[1], 1.1 * max(edges)),
        )
        for edge in edges:
            ax.plot([after, horizon], [edge, edge], color=RED, linewidth=0.9, linestyle=DASHED)
            ax.fill_between([after, horizon], edge, high if edge > 0 else low, color=BEYOND, linewidth=0)
        ax.set_ylim(low, high)
    ax.set(xlim=(0, horizon), xlabel="samples" if dt is True else "time (s)")
    ax.set_ylabel("share of the final value" if isinstance(goal, Overshoot) else "step response")
