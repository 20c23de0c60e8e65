"""Several solvers on one problem: Figures 1 to 4 of Curtis, Mitchell and Overton (2017)."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from ctrldesign.comparison.record import Record
from ctrldesign.plots.iterations import fit_violation_axis, history, violation
from ctrldesign.plots.planes import Picture, Window
from ctrldesign.plots.style import GREY, RED, literal, new_figure, paper_style
from ctrldesign.text import number
from plants.families import ControlProblem
from plants.goals import Goal
from plants.goals.poles import PseudospectralGoal, SpectralGoal

Runs = Mapping[str, Record]

OUTLIER = 10  # A run that diverged so far beyond the median panel would shrink all the others to dots.
LEVEL_LINE: Any = {"color": "black", "linewidth": 1.0, "linestyle": (0, (7, 3)), "zorder": 2.4}
REFERENCE_LINE: Any = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (4, 2))}


@paper_style()
def histories_figure(runs: Runs, reference: str, cost: str, pyplot: bool) -> Figure:
    """Each solver's objective above its violation, on scales that all the solvers share.

    Dashed lines mark the reference's best value, and the iteration at which a solver has spent the reference's cost.
    """
    figure = new_figure(pyplot)
    figure.set_size_inches(max(2.5 * len(runs), 6.5), 4.4)
    grid = figure.subplots(2, len(runs), squeeze=False, height_ratios=(3, 2))
    baseline = runs[reference]
    violations = np.concatenate([[0.0], *(run.history.violation for run in runs.values() if run.history)])
    for (label, run), (top, bottom) in zip(runs.items(), grid.T, strict=True):
        top.set_title(f"{literal(label, 30)}\n{_caption(run)}")
        if run.history is None:
            top.set_axis_off()
            bottom.set_axis_off()
            continue
        history(run, ax=top).set_xlabel("")
        fit_violation_axis(violation(run, ax=bottom), violations)
        if baseline.feasible:
            top.axhline(baseline.objective, **REFERENCE_LINE)
        if baseline.history is not None:
            budget = getattr(baseline.history, cost)[-1]
            top.axvline(np.searchsorted(getattr(run.history, cost), budget, "right") - 1, **REFERENCE_LINE)
    drawn = [ax for ax in grid[0] if ax.axison]
    limits = [end for ax in drawn for end in ax.get_ylim()]
    scale = (
        "log" if min(limits, default=0) > 0 and any(ax.get_yscale() == "log" for ax in drawn) else "linear"
    )
    for ax in drawn:
        ax.set(yscale=scale, ylim=(min(limits), max(limits)))
    for ax in grid[:, 1:].flat:
        ax.set_ylabel("")
    figure.suptitle(
        f"{literal(baseline.problem)}. Dashed: the best value and the cost of {literal(reference)}"
    )
    return figure


@paper_style()
def spectra_figure(problem: ControlProblem, runs: Runs, pyplot: bool) -> Figure:
    """The poles under each solver's gain, with a row for each solver and a column for each plant.

    All the panels of one time base share a scale. A black line marks the solver's objective, which is the largest of
    those plants' values, and on a constraint's plant the bound.
    """
    goals, count = problem.goals, len(problem.objectives)
    figure = new_figure(pyplot)
    figure.set_size_inches(max(2.1 * len(goals) + 0.6, 5.4), 2.3 * len(runs) + 1.2)
    grid = figure.subplots(len(runs), len(goals), squeeze=False)
    rows = {
        label: [_picture(goal, run.x) for goal in goals] for label, run in runs.items() if run.x is not None
    }
    every = [picture for row in rows.values() for picture in row]
    for axes, (label, run) in zip(grid, runs.items(), strict=True):
        for column, ax in enumerate(axes):
            if label not in rows:
                ax.set(xticks=[], yticks=[], title="no gain", aspect="equal")
                continue
            picture = rows[label][column]
            picture.draw(ax, _common_window(picture, every))
            ax.set(xlabel="", ylabel="")
            if isinstance(goals[column], SpectralGoal | PseudospectralGoal):
                level = (
                    run.objective / goals[column].weight
                    if column < count
                    else problem.constraints[column - count].limit
                )
                _draw_level(ax, level, picture.discrete)
                if column >= count and not run.feasible and picture.reach > level:
                    ax.set_title(f"{ax.get_title()}, violated", color=RED)
        is_infeasible = label in rows and not run.feasible
        axes[0].set_ylabel(
            literal(label, 30) + "\ninfeasible" * is_infeasible, color=RED if is_infeasible else "black"
        )
    for column, ax in enumerate(grid[0]):
        ax.title.set_text(f"{'objective' if column < count else 'constraint'}\n{ax.get_title()}")
    if every:
        handles = {
            entry.get_label(): entry for picture in rows[next(iter(rows))] for entry in picture.legend()
        }
        level_line = Line2D([], [], label="the objective, or the bound", **LEVEL_LINE)
        figure.legend(
            handles=[*handles.values(), level_line], loc="outside lower center", ncols=3, handlelength=2.6
        )
    sizes = sorted({goal.perturbation_size for goal in goals} - {0.0})
    epsilon = rf", $\varepsilon$ = {', '.join(f'{eps:g}' for eps in sizes)}" if sizes else ""
    figure.suptitle(literal(next(iter(runs.values())).problem) + epsilon)
    return figure


def _common_window(picture: Picture, every: list[Picture]) -> Window:
    """The window that holds all the pictures of this one's time base, apart from outliers, which keep their own."""
    windows = [each.window for each in every if each.discrete == picture.discrete]
    widest = OUTLIER * np.median([window.right - window.left for window in windows])
    return reduce(
        operator.or_, (window for window in windows if window.right - window.left <= widest), picture.window
    )


def _draw_level(ax: Axes, level: float, discrete: bool) -> None:
    """Mark a radius by a circle, or an abscissa by a vertical line."""
    if discrete:
        ax.add_artist(Circle((0, 0), level, fill=False, **LEVEL_LINE))
    else:
        ax.axvline(level, **LEVEL_LINE)


def _picture(goal: Goal, gain: np.ndarray) -> Picture:
    plant = goal.plant if goal.plant.dt is not None else replace(goal.plant, dt=goal.discrete or 0)
    return Picture(plant, gain, getattr(goal, "eps", None))


def _caption(run: Record) -> str:
    if run.failed:
        return "failed"
    value = f"best {number(run.objective, 4)}" if run.feasible else "none feasible"
    return f"{value}, {number(run.cpu_seconds, 2)} s"
