"""A scheduled law's gains, and its goals, against the operating point."""

import math
from collections.abc import Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.plots.family import SAMPLE
from ctrldesign.plots.style import BLUE, DASHED, RED, literal
from ctrldesign.results.record import DesignRecord, Outcome
from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.expressions.evaluation import evaluate
from plants.expressions.text import as_text
from plants.uncertain.joint import box_of, families_of, goal_at
from plants.uncertain.operating_range import OperatingRange, operating_ranges

GAIN_POINTS, GOAL_POINTS = 200, 25
MOST_CORNERS = 4  # of the box of the other parameters
MOST_COLUMNS, MOST_PANELS = 3, 6  # the panels are those of the gains, and as many of the goals
LOGARITHMIC_RATIO = 30.0  # a range whose ends differ by more than this gets a logarithmic axis


class Curve(NamedTuple):
    """A goal's values at some operating points, which are joined only if the goal holds between them."""

    points: Array
    values: Array
    is_range: bool


def draw_schedule(figure: Figure, design: DesignRecord) -> None:
    """For each scheduling parameter, the gains that depend on it, and below them the goals."""
    if not (names := design.matrices.scheduled_on):
        raise InputError('The controller is not scheduled, so there is no figure "schedule".')
    ranges, groups = operating_ranges(design.goals), _by_title(design)
    gains = {name: _gains(design, name, ranges[name]) for name in names}
    columns = min(max(len(groups), *map(len, gains.values())), MOST_COLUMNS)
    counts = [len(panels) for name in names for panels in (gains[name], groups)]
    rows = [math.ceil(count / columns) for count in counts]
    figure.set_size_inches(3.3 * columns, 2.3 * sum(rows))
    grid, first = figure.add_gridspec(sum(rows), columns), iter(np.cumsum([0, *rows]).tolist())

    def panels(name: str, count: int) -> list[Axes]:
        row = next(first)
        axes = [figure.add_subplot(grid[row + k // columns, k % columns]) for k in range(count)]
        for ax in axes:
            ax.set(xlabel=literal(name), xscale="log" if _is_wide(ranges[name]) else "linear")
            ax.grid(True)
        return axes

    for name in names:
        for ax, (label, curve) in zip(panels(name, len(gains[name])), gains[name].items(), strict=True):
            ax.plot(curve.points, curve.values, color=BLUE)
            ax.set_title(literal(label, 48))
        for ax, (title, outcomes) in zip(panels(name, len(groups)), groups.items(), strict=True):
            _draw_goal(ax, outcomes, name, design)
            ax.set_title(literal(title, 48))


def _is_wide(span: OperatingRange) -> bool:
    return 0 < LOGARITHMIC_RATIO * span.low < span.high


def _points(span: OperatingRange, count: int) -> Array:
    return (np.geomspace if _is_wide(span) else np.linspace)(span.low, span.high, count)


def _gains(design: DesignRecord, name: str, span: OperatingRange) -> dict[str, Curve]:
    """Each coefficient that reads this parameter, by its text. Any other scheduling parameter is nominal."""
    curves = {}
    for block, law in design.laws.items():
        knots = np.clip(law.definition.knots.get(name, []), span.low, span.high)
        points = np.union1d(_points(span, GAIN_POINTS), knots)
        for gain in law.definition.scheduled_gains:
            if name in gain.names:
                values = evaluate(gain, {**law.values, **law.nominal, name: points})
                curves[f"{block}: " * bool(block) + as_text(gain)] = Curve(points, values, True)
    return dict(islice(curves.items(), MOST_PANELS))


def _by_title(design: DesignRecord) -> dict[str, list[Outcome]]:
    """The outcomes that share a panel, as one goal does on a list of plants."""
    groups: dict[str, list[Outcome]] = {}
    for outcome in design.objectives + design.constraints:
        if outcome.goal is not None:
            kind = "objective" if outcome.limit is None else "constraint"
            groups.setdefault(f"{kind}: {outcome.title}", []).append(outcome)
    return dict(islice(groups.items(), MOST_PANELS))


def _draw_goal(ax: Axes, outcomes: Sequence[Outcome], name: str, design: DesignRecord) -> None:
    for outcome in outcomes:
        worst, *others = _curves(outcome, name, design)
        for k, curve in enumerate(others):
            ax.plot(
                *curve[:2],
                color=SAMPLE,
                linewidth=0.7,
                label=None if k else "corners of the other parameters",
            )
        ax.plot(*worst[:2], "-" if worst.is_range else "o", color=BLUE, markersize=4)
    for limit in {outcome.limit for outcome in outcomes if outcome.limit is not None}:
        ax.axhline(limit, color=RED, linestyle=DASHED, linewidth=1, label=f"limit {limit:g}")
    ax.ticklabel_format(axis="y", useOffset=False)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        ax.legend(entries.values(), entries.keys(), fontsize=7)


def _curves(outcome: Outcome, name: str, design: DesignRecord) -> list[Curve]:
    """The worst value at each operating point, and then the value at each corner of any other parameters."""
    goal = outcome.goal
    assert goal is not None
    box, worst = box_of(goal).ranges, dict(outcome.parameters or {})
    if name not in box:
        return [Curve(np.array([goal.plant.operating_point[name]]), np.array([outcome.after]), False)]
    if saved := next((family.saved_places for family in families_of(goal) if family.from_saved_result), None):
        values = [goal_at(goal, {**worst, **place}).value(design.matrices) for place in saved]
        return [Curve(np.array([{**worst, **place}[name] for place in saved]), np.array(values), False)]
    knots = [point for law in design.laws.values() for point in law.definition.knots.get(name, [])]
    points = np.clip([*knots, worst[name]], box[name].low, box[name].high)
    points = np.union1d(_points(OperatingRange(*box[name][::2], True), GOAL_POINTS), points)
    others = {other: span[::2] for other, span in box.items() if other != name}
    corners = [tuple(worst[other] for other in others), *islice(product(*others.values()), MOST_CORNERS)]
    rows = [
        [
            goal_at(goal, dict(zip(others, corner, strict=True)) | {name: point}).value(design.matrices)
            for point in points
        ]
        for corner in dict.fromkeys(corners)
    ]
    envelope = (np.min if goal.maximized else np.max)(rows, axis=0)
    return [Curve(points, np.array(values), True) for values in (envelope, *rows[: len(rows) * bool(others)])]
