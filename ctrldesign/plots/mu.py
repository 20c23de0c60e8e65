"""Mu against frequency: robust stability and performance, and what each block of the perturbation costs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.plots.style import BLUE, COLOURS, DASHED, GREY, RED, frequency_axis, literal, paper_style
from ctrldesign.results.record import Outcome
from ctrldesign.text import number
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import ClosedLoop, RobustForm
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.goals import Goal
from plants.goals.mu import is_perturbed
from plants.lti.stacks import largest_gain
from plants.measures.resolvent import Complex
from plants.mu.bound import ScaledBound
from plants.perturbed.closed_loop import PerturbedClosedLoop
from plants.perturbed.scaled_goals import STABILITY, scaled_goal
from plants.uncertain.box import describe

PER_DECADE = 40
BEYOND_POLES = 30.0
LEVEL_RTOL = 0.01  # at either end, the frequencies over which every curve is this level are left out
MOST_GOALS = 3


def has_mu_panels(outcome: Outcome) -> bool:
    """Whether the outcome's goal is on a perturbed model."""
    return outcome.goal is not None and is_perturbed(outcome.goal)


@paper_style()
def draw_mu(figure: Figure, outcomes: Sequence[Outcome], controller: Controller, hz: bool = False) -> None:
    """A column for each goal on a perturbed model: its curves, and below them the blocks' shares."""
    shown = list(filter(has_mu_panels, outcomes))[:MOST_GOALS]
    if not shown:
        raise InputError("No goal is on a perturbed model, so there is no figure 'mu'.")
    figure.set_size_inches(0.8 + 4.6 * len(shown), 5.0)
    grid = figure.subplots(2, len(shown), sharex="col", squeeze=False, height_ratios=(3, 2))
    for (above, below), outcome in zip(grid.T, shown, strict=True):
        assert outcome.goal is not None
        _draw_goal(above, below, outcome.goal, outcome, controller, hz)
    figure.align_ylabels()


def _draw_goal(
    above: Axes, below: Axes, goal: Goal, outcome: Outcome, controller: Controller, hz: bool
) -> None:
    parameters = dict(outcome.parameters or {})
    loop = _at(goal.close(controller), parameters)
    assert isinstance(loop, PerturbedClosedLoop)
    place = f", at {describe(parameters)}" if parameters else ""
    above.set_title(f"{literal(outcome.title, 48)}\n{number(outcome.after, 4)}{literal(place, 40)}")
    forms = goal.robust_forms() or [STABILITY]
    peaks = [scaled_goal(loop.whole, form) for form in forms]
    loops = [_at(each.under(controller), parameters) for each in peaks]
    if not loops[0].is_stable(peaks[0].channel):
        above.text(
            0.5, 0.5, "The nominal loop is unstable.", color=RED, ha="center", transform=above.transAxes
        )
        return
    k = int(np.argmax([each.peak_on(closed).value for each, closed in zip(peaks, loops, strict=True)]))
    form, peak, closed, count = forms[k], peaks[k], loops[k], len(loop.opened.blocks)
    w = closed.frequencies(BEYOND_POLES, PER_DECADE, form.band, peak.channel)
    M, bound = (
        np.nan_to_num(closed.response(w, peak.channel))[:, : peak.shape[0], : peak.shape[1]],
        peak.scaled_bound(),
    )
    curves, (factor, unit) = _curves(form, M, bound, count), frequency_axis(loop.dt, hz)
    w = factor * w
    for (label, values), colour, width in zip(
        curves.items(), (BLUE, *COLOURS[1:]), (1.8, 1.1, 1.1), strict=False
    ):
        above.plot(
            w, np.where(np.isfinite(values), values, np.nan), color=colour, linewidth=width, label=label
        )
    above.axhline(1.0, color=GREY, linewidth=0.9, linestyle=DASHED)
    if outcome.limit is not None and goal.needs_stability:
        above.axhline(
            goal.from_cost(outcome.limit), color=RED, linewidth=0.9, linestyle=DASHED, label="bound"
        )
    above.set(xscale="log", xlim=_changing(w, list(curves.values())), ylim=(0, 1.3 * above.get_ylim()[1]))
    above.set_ylabel("\N{GREEK SMALL LETTER MU} or gain" if form.worst_case else "\N{GREEK SMALL LETTER MU}")
    above.legend(loc="upper center", ncols=2)

    mu = ScaledBound(bound.blocks)
    shares = np.array([mu.shares(matrix) for matrix in M])
    names = [*loop.opened.names, "performance"]
    shares = np.column_stack([shares[:, :count], shares[:, count:].sum(axis=1)])[:, : len(bound.blocks)]
    below.stackplot(w, 100 * shares.T, labels=[literal(name, 20) for name in names], alpha=0.8)
    below.set(ylim=(0, 100), xlabel=f"frequency ({unit})")
    below.set_ylabel("share of \N{GREEK SMALL LETTER MU} (%)")
    below.legend(loc="upper center", bbox_to_anchor=(0.5, -0.35), ncols=min(len(names), 3), frameon=False)
    for ax in (above, below):
        ax.grid(True)


def _at(loop: ClosedLoop, parameters: Mapping[str, float]) -> ClosedLoop:
    """The member of a box at these parameters, or its first. Any other loop is returned as it is."""
    members = loop.members()
    return next(
        (each.loop for each in members if each.parameters == parameters), members[0].loop if members else loop
    )


def _curves(form: RobustForm, M: Complex, bound: ScaledBound, count: int) -> dict[str, Array]:
    """The goal's own curve, and then those of stability and of the nominal loop. Delta has the first `count` blocks."""
    alone = ScaledBound(bound.blocks[:count])
    rows, columns = len(alone.row_blocks), len(alone.column_blocks)
    stability = {"robust stability": alone(M[:, :rows, :columns])}
    if form.blocks is None:
        return stability
    own = M[:, rows:, columns:]
    nominal = largest_gain(own) if form.blocks == "full" else ScaledBound(bound.blocks[count:])(own)
    if not form.worst_case:
        return {"robust performance": bound(M)} | stability | {"nominal performance": nominal}
    what = "gain" if form.blocks == "full" else "1 / disk margin"
    return {f"worst {what}": bound(M)} | stability | {f"nominal {what}": nominal}


def _changing(w: Array, curves: list[Array]) -> tuple[float, float]:
    """The range of frequencies, without the stretches at its ends where nothing changes."""
    values = np.nan_to_num(curves, posinf=0.0)
    tolerance = LEVEL_RTOL * values.max()
    first, last = (np.flatnonzero((np.abs(values - values[:, [k]]) > tolerance).any(axis=0)) for k in (0, -1))
    low, high = w[first[0]] if len(first) else 0.0, w[last[-1]] if len(last) else math.inf
    return max(w[0], low / 10), min(w[-1], 10 * high)
