"""Bode and Nyquist diagrams of the gain round a loop, with its margins marked."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Circle
from matplotlib.ticker import MultipleLocator
from matplotlib.transforms import Bbox

from ctrldesign.analysis.family import spread_of_loops
from ctrldesign.analysis.feedback_loop import FeedbackLoop, Laws, LoopLike, feedback_loops
from ctrldesign.plots.family import add_to_legend, draw_spread
from ctrldesign.plots.style import (
    COLOURS,
    DASHED,
    GREY,
    RED,
    axes_or_new,
    frequency_axis,
    literal,
    minus,
    new_figure,
    paper_style,
)
from ctrldesign.text import number
from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.frequency.margins import LoopMargins
from plants.frequency.transfer import corners_of
from plants.lti.grids import frequency_grid, frequency_span
from plants.measures.resolvent import Complex

POINTS = 700
MOST_CURVES = 6
WIDEST_GAIN = 300.0  # the frequencies shown are those where the loop's gain is within this factor of 1
MOST_LAG = 360  # degrees shown below -180; a delay's phase has no end
NYQUIST_REACH = 6.0  # a gain margin's point further to the left is not worth shrinking the rest for
CURVE = "loop"  # the id of a curve, by which a later loop on the same axes finds it
CURVE_COLOURS = [colour for colour in COLOURS if colour != RED]  # which marks the margins


class Curves(NamedTuple):
    """The gains round single loops, with the sign of negative feedback; or a bare plant's entries."""

    w: Array
    values: Complex  # a column for each
    labels: list[str]
    margins: LoopMargins | None  # the least of all; None if there is no loop, or it is unstable
    at_crossover: complex = math.nan  # the value at which the phase margin is taken
    at_phase_crossover: complex = math.nan
    caption: str = ""


def bode(
    plant: LoopLike, controller: Laws = None, *, ax: tuple[Axes, Axes] | None = None, hz: bool = False
) -> tuple[Axes, Axes]:
    """The Bode diagram of the gain round the loop, with the gain margin and the phase margin marked.

    With several inputs or outputs there is a curve for each, with the other loops closed.

    Parameters
    ----------
    plant : Loop, Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = K (r - y) in a `Loop`, and otherwise u = +K y. By default the plant alone is drawn. Several are
        compared if they are given as a dict by name, or as a list of designs.
    ax : (Axes, Axes), optional
        Where to draw the gain and the phase; by default in a new figure.
    hz : bool
        Show the frequencies in hertz, and not in rad/s.

    Returns
    -------
    (matplotlib.axes.Axes, matplotlib.axes.Axes)

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> gain, phase = cd.plots.bode(cd.Loop(control.tf(1, [1, 3, 3, 1])), 2.0)
    >>> gain.get_title()
    'gain margin 12 dB at 1.73 rad/s, phase margin 67.6° at 0.766 rad/s'
    """
    cases = feedback_loops(plant, controller)
    if ax is None:
        with paper_style():
            figure = new_figure(pyplot=True)
            figure.set_size_inches(5.4, 4.4)
            above, below = figure.subplots(2, sharex=True)
        ax = above, below
    for name, case in cases.items():
        draw_bode(*ax, case, controller is None, hz, name)
    return ax


def nyquist(plant: LoopLike, controller: Laws = None, *, ax: Axes | None = None) -> Axes:
    """The Nyquist diagram of the gain round the loop, with the margins and the least distance from -1 marked.

    Parameters
    ----------
    plant : Loop, Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = K (r - y) in a `Loop`, and otherwise u = +K y. By default the plant alone is drawn. Several are
        compared if they are given as a dict by name, or as a list of designs.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> ax = cd.plots.nyquist(cd.Loop(control.tf(1, [1, 3, 3, 1])), 2.0)
    """
    cases, ax = feedback_loops(plant, controller), axes_or_new(ax, (4.6, 4.6))
    for name, case in cases.items():
        draw_nyquist(ax, case, controller is None, name)
    return ax


def _draw_curves(ax: Axes, x: Array, y: Array, labels: list[str], name: str) -> list[str]:
    """Draws the columns in the colours that follow those of any earlier loop on the axes, and returns the colours."""
    first = sum(line.get_gid() == CURVE for line in ax.lines)
    colours = [CURVE_COLOURS[(first + k) % len(CURVE_COLOURS)] for k in range(len(labels))]
    for k, (label, colour) in enumerate(zip(labels, colours, strict=True)):
        text = f"{literal(name, 64)} {label * (len(labels) > 1)}".strip()
        ax.plot(x[:, k] if x.ndim > 1 else x, y[:, k], color=colour, label=text, gid=CURVE, zorder=3)
    return colours


def _with_margins(name: str, curves: Curves) -> str:
    """The legend's entry for one of several loops, whose margins are not marked."""
    if not name or not (margins := curves.margins):
        return name and f"{name}: {curves.caption}"
    return (
        f"{literal(name, 24)}: {minus(number(margins.gain_db, 3))} dB, {minus(number(margins.phase_deg, 3))}°"
    )


@paper_style()
def draw_bode(
    above: Axes, below: Axes, case: FeedbackLoop, bare: bool = False, hz: bool = False, name: str = ""
) -> None:
    """A loop with a `name` is one of several on the axes."""
    curves, (factor, unit) = _plant_curves(case) if bare else _loop_curves(case), frequency_axis(case.dt, hz)
    if curves.margins:
        crossovers = {
            each: factor * getattr(curves.margins, each) for each in ("crossover", "phase_crossover")
        }
        shown = curves.margins._replace(**crossovers)
        curves = curves._replace(margins=shown, caption=_caption(shown, unit))
    earlier = [
        (ax, ax.viewLim.frozen())
        for ax in (above, below)
        if any(each.get_gid() == CURVE for each in ax.lines)
    ]
    w, margins = factor * curves.w, None if name else curves.margins
    gains, phases = _gains_and_phases(curves, bare)
    top = phases.max()
    lowest = min(top, -180) - MOST_LAG
    if margins and math.isfinite(margins.phase_crossover):
        lowest = min(lowest, phases[np.abs(w - margins.phase_crossover).argmin()].min() - 90)
    last = min(w[-1], 5 * w[(phases > lowest).any(axis=1)][-1])
    lowest = max(lowest, phases.min())
    _draw_curves(above, w[w <= last], gains[w <= last], curves.labels, _with_margins(name, curves))
    _draw_curves(below, w[w <= last], phases[w <= last], curves.labels, "")
    if not bare:
        top, lowest = max(top, -170), min(lowest, -200)
        above.axhline(0, color=GREY, linewidth=0.7)
        for level in np.arange(180 + 360 * math.ceil((lowest - 180) / 360), top, 360):
            below.axhline(level, color=GREY, linewidth=0.7)
        above.set_ylim(max(above.get_ylim()[0], -70), min(above.get_ylim()[1], 70))
    below.set_ylim(lowest - 12, top + 12)
    below.yaxis.set_major_locator(
        MultipleLocator(next((step for step in (45, 90) if top - lowest < 6 * step), 180))
    )

    def nearest(frequency: float, value: complex) -> tuple[float, float]:
        """The frequency within the axes, and the phase as drawn of the curve that has this value there."""
        frequency = min(max(frequency, w[0]), w[-1])
        row = np.abs(w - frequency).argmin()
        return frequency, phases[row, np.abs(curves.values[row] - value).argmin()]

    def side(frequency: float) -> str:
        return "right" if frequency > last / 2 else "left" if frequency < 2 * w[0] else "center"

    if margins and math.isfinite(margins.gain_db):
        at, _ = nearest(margins.phase_crossover, curves.at_phase_crossover)
        _mark(above, at, -margins.gain_db, 0, minus(f"{number(margins.gain_db, 3)} dB"), side(at))
        above.set_ylim(
            min(above.get_ylim()[0], -margins.gain_db - 5), max(above.get_ylim()[1], 5 - margins.gain_db)
        )
        below.axvline(at, color=GREY, linewidth=0.6, linestyle=":")
    if margins and math.isfinite(margins.phase_deg):
        at, phase = nearest(margins.crossover, curves.at_crossover)
        _mark(
            below, at, phase, phase - margins.phase_deg, minus(f"{number(margins.phase_deg, 3)}°"), side(at)
        )
        above.axvline(at, color=GREY, linewidth=0.6, linestyle=":")
    for ax in (above, below):
        ax.set(xscale="log", xlim=(w[0], last))
        ax.grid(True)
    above.set_ylabel("gain (dB)" if bare else "loop gain (dB)")
    below.set(xlabel=f"frequency ({unit})", ylabel="phase (degrees)")
    for ax, limits in earlier:
        whole = Bbox.union([limits, ax.viewLim])
        ax.set(xlim=whole.intervalx, ylim=whole.intervaly)
    above.set_title("" if name or earlier else curves.caption)
    if above.get_legend_handles_labels()[0]:
        above.legend(ncols=1 + len(curves.labels) // 4)
    if not name and (spread := spread_of_loops(case)):
        each = {one: _plant_curves(one) if bare else _loop_curves(one, whole=True) for one in spread.members}
        draw_spread(above, spread, lambda one: (factor * each[one].w, _gains_and_phases(each[one], bare)[0]))
        draw_spread(below, spread, lambda one: (factor * each[one].w, _gains_and_phases(each[one], bare)[1]))
        add_to_legend(above, spread.parameters)
        above.set_title(f"nominal plant:\n{curves.caption}" if margins else curves.caption)


def _gains_and_phases(curves: Curves, bare: bool) -> tuple[Array, Array]:
    with np.errstate(divide="ignore"):
        gains = 20 * np.log10(np.abs(curves.values))
    phases = np.degrees(np.unwrap(np.angle(curves.values), axis=0))
    # Each phase is placed so that it is between -360 and 0 where the gain is nearest to 1, or where it begins.
    anchors = np.zeros(len(curves.labels), dtype=int) if bare else np.abs(gains).argmin(axis=0)
    anchored = phases[anchors, np.arange(len(anchors))]
    phases -= 360 * np.ceil((anchored - (100 if bare else 30)) / 360)
    return gains, phases


def _mark(ax: Axes, at: float, on_curve: float, critical: float, text: str, side: str) -> None:
    ax.plot(
        [at, at],
        [on_curve, critical],
        color=RED,
        linewidth=1.6,
        marker="o",
        markersize=3.5,
        markevery=[0],
        clip_on=False,
        zorder=4,
    )
    ax.annotate(
        text,
        (at, critical),  # across the line from the curve, where there is room
        xytext=(0, 3 if on_curve < critical else -3),
        textcoords="offset points",
        ha=side,
        va="bottom" if on_curve < critical else "top",
        color=RED,
        fontsize=8,
    )


@paper_style()
def draw_nyquist(ax: Axes, case: FeedbackLoop, bare: bool = False, name: str = "") -> Axes:
    curves = _plant_curves(case) if bare else _loop_curves(case, whole=True)
    margins, values = None if name else curves.margins, curves.values
    reach = 2.0
    if margins and 1 < abs(curves.at_phase_crossover) < NYQUIST_REACH:
        reach = max(reach, 1.15 * abs(curves.at_phase_crossover))
    half = (reach + 1.3) / 2
    colours = _draw_curves(ax, values.real, values.imag, curves.labels, _with_margins(name, curves))
    for curve, colour in zip(values.T, colours, strict=True):
        ax.plot(curve.real, -curve.imag, color=colour, linewidth=0.6, alpha=0.4)
        _arrow(ax, curve, colour, math.inf if bare else 0.95 * half)
    ax.axhline(0, color="#CCCCCC", linewidth=0.6, zorder=0.5)
    ax.axvline(0, color="#CCCCCC", linewidth=0.6, zorder=0.5)
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    if not bare:
        ax.set(aspect="equal", xlim=(-reach, 1.3), ylim=(-half, half))
        ax.add_artist(Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.6, linestyle=":"))
        ax.plot(-1, 0, "+", color="black", markersize=8, zorder=5)
        ax.set_title("" if margins or name else curves.caption)
    if margins:
        _mark_nyquist(ax, curves, margins)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper right", frameon=True, framealpha=0.9, edgecolor="none")
    if not name and (spread := spread_of_loops(case)):

        def locus(member: FeedbackLoop) -> tuple[Array, Array]:
            values = (_plant_curves(member) if bare else _loop_curves(member, whole=True)).values
            return values.real, values.imag

        draw_spread(ax, spread, locus)
        add_to_legend(ax, spread.parameters)
        ax.set_title("the margins marked are the nominal plant's" if margins else ax.get_title())
    return ax


def _mark_nyquist(ax: Axes, curves: Curves, margins: LoopMargins) -> None:
    if math.isfinite(margins.gain_db):
        label = minus(f"gain margin {number(margins.gain_db, 3)} dB")
        ax.plot(
            [curves.at_phase_crossover.real, -1],
            [0, 0],
            color=RED,
            marker="s",
            markersize=3.5,
            markevery=[0],
            label=label,
            zorder=4,
        )
    if math.isfinite(margins.phase_deg):
        first, last = sorted((180, 180 + margins.phase_deg))
        ax.add_artist(Arc((0, 0), 2, 2, theta1=first, theta2=last, color=RED, linewidth=1.3, zorder=4))
        label = minus(f"phase margin {number(margins.phase_deg, 3)}°")
        ax.plot(
            curves.at_crossover.real,
            curves.at_crossover.imag,
            "o-",
            color=RED,
            markersize=4,
            label=label,
            zorder=4,
        )
    single = len(curves.labels) == 1
    distance = float(np.abs(1 + curves.values).min())
    label = f"peak sensitivity {number(1 / distance, 3)}" + ("" if single else " in one loop")
    ax.add_patch(
        Circle(
            (-1, 0),
            distance,
            facecolor=(RED, 0.07),
            edgecolor=RED,
            linewidth=0.7,
            linestyle=DASHED,
            label=label,
        )
    )


def _arrow(ax: Axes, curve: Complex, colour: str, radius: float) -> None:
    """Towards higher frequency, a third of the way along what is in view."""
    lengths = np.cumsum(np.abs(np.diff(curve)) * (np.abs(curve[:-1]) < radius))
    k = int(np.searchsorted(lengths, 0.5 * lengths[-1]))
    start, end = curve[k], curve[k] + 0.01 * (curve[k + 1] - curve[k])
    style = {
        "arrowstyle": "-|>",
        "color": colour,
        "linewidth": 0,
        "mutation_scale": 13,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    ax.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)


def _loop_curves(case: FeedbackLoop, whole: bool = False) -> Curves:
    loop, margins = case.feedback, case.margins if case.stable else None

    def gains(w: Array) -> Complex:
        T = loop.at(w).single_loops()
        with np.errstate(all="ignore"):
            return np.nan_to_num(T / (1 - T), nan=1e12)

    w = loop.sweep[0][1 : None if loop.dt else -1]
    values = gains(w)
    marked = (
        [at for at in (margins.crossover, margins.phase_crossover) if 0 < at < math.inf] if margins else []
    )
    sizes = np.abs(values)
    telling = w[((sizes > 1 / WIDEST_GAIN) & (sizes < WIDEST_GAIN)).any(axis=1)]
    if len(telling) > 1 and not whole:
        w = w[
            (min([telling[0], *np.divide(marked, 3)]) <= w)
            & (w <= max([telling[-1], *np.multiply(marked, 3)]))
        ]
    w = np.unique(np.concatenate([w, np.geomspace(w[0], w[-1], POINTS), marked]))
    values = gains(w)
    # Those that come nearest to -1, of the loops that there are.
    distances = np.where(np.abs(values).max(axis=0) > 0, np.abs(1 + values).min(axis=0), math.inf)
    shown = np.sort(np.argsort(distances)[: np.clip(np.isfinite(distances).sum(), 1, MOST_CURVES)])
    names = case.names((case.loop.inputs or case.loop.outputs) + case.loop.outputs)
    if case.loop.inputs is None:  # its inputs are its outputs
        shown = np.unique(shown % len(case.loop.outputs))
    labels = [f"at {literal(names[k], 16)}" for k in shown]
    if not margins:
        return Curves(w, values[:, shown], labels, None, caption="the closed loop is unstable")
    points = (
        -np.exp(1j * math.radians(np.nan_to_num(margins.phase_deg, posinf=0))),
        -(10 ** (-margins.gain_db / 20)),
    )
    return Curves(w, values[:, shown], labels, margins, *points)


def _caption(margins: LoopMargins, unit: str) -> str:
    def part(name: str, value: float, symbol: str, at: float) -> str:
        if math.isinf(value):
            return f"infinite {name} margin"
        where = "high frequency" if math.isinf(at) else f"{number(at, 3)} {unit}"
        return f"{name} margin {minus(number(value, 3))}{symbol} at {where}"

    gain = part("gain", margins.gain_db, " dB", margins.phase_crossover)
    return f"{gain}, {part('phase', margins.phase_deg, '°', margins.crossover)}"


def _plant_curves(case: FeedbackLoop) -> Curves:
    dt, loop = case.dt, case.feedback
    if case.model is None:
        raise InputError("A diagram's loop has no plant of its own to draw. Give its controller too.")
    if case.model.data:
        w = case.closed.frequencies(1, 0)
    else:
        corners = corners_of(case.model, dt)
        roots = np.append(corners.poles, corners.zeros)
        low, high = frequency_span(roots, dt, margin=30)
        w = frequency_grid(min(low, high / 900), high, roots, count=POINTS)
    values = loop.at(w).G.reshape(len(w), -1)
    shown = np.sort(
        np.argsort(-np.abs(values).max(axis=0))[: np.clip(values.any(axis=0).sum(), 1, MOST_CURVES)]
    )
    inputs, outputs = case.names(case.loop.inputs or ()), case.names(case.loop.outputs)
    labels = [
        f"{literal(inputs[k % len(inputs)], 12)} to {literal(outputs[k // len(inputs)], 12)}" for k in shown
    ]
    return Curves(w, values[:, shown], labels, None)
