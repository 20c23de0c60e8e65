"""Several solvers on one problem: Figures 1 to 4 of Curtis, Mitchell and Overton (2017)."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
from matplotlib.figure import Figure

from ctrldesign.comparison.record import Record
from ctrldesign.plots.iterations import history, violation
from ctrldesign.plots.planes import Picture
from ctrldesign.plots.style import GREY, literal, new_figure, paper_style
from ctrldesign.text import number
from plants.families import ControlProblem
from plants.goals import Goal

Runs = Mapping[str, Record]

REFERENCE_LINE = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (4, 2))}


@paper_style()
def histories_figure(runs: Runs, reference: str, cost: str, pyplot: bool) -> Figure:
    """A column a solver. Dashed lines mark the reference's best value, and where its whole cost is spent."""
    figure = new_figure(pyplot)
    figure.set_size_inches(max(2.5 * len(runs), 6.5), 4.4)
    grid = figure.subplots(2, len(runs), squeeze=False, height_ratios=(3, 2))
    baseline = runs[reference]
    for (label, run), (top, bottom) in zip(runs.items(), grid.T, strict=True):
        top.set_title(f"{literal(label, 30)}\n{_caption(run)}")
        if run.history is None:
            top.set_axis_off()
            bottom.set_axis_off()
            continue
        history(run, ax=top).set_xlabel("")
        violation(run, ax=bottom)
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
    """A row a solver and a column a plant, the objectives first. A column shares its scale."""
    goals = problem.goals
    figure = new_figure(pyplot)
    figure.set_size_inches(2.1 * len(goals) + 0.6, 2.0 * len(runs) + 0.7)
    grid = figure.subplots(len(runs), len(goals), squeeze=False)
    for column, (goal, axes) in enumerate(zip(goals, grid.T, strict=True)):
        pictures = [None if run.x is None else _picture(goal, run.x) for run in runs.values()]
        windows = [picture.window for picture in pictures if picture]
        for ax, label, picture in zip(axes, runs, pictures, strict=True):
            if picture:
                picture.draw(ax, reduce(operator.or_, windows))
            else:
                ax.set(xticks=[], yticks=[], title="no gain", aspect="equal")
            ax.set(xlabel="", ylabel="" if column else literal(label, 30))
        role = "objective" if column < len(problem.objectives) else "constraint"
        axes[0].set_title(f"{role}\n{axes[0].get_title()}")
    figure.suptitle(literal(next(iter(runs.values())).problem))
    return figure


def _picture(goal: Goal, gain: np.ndarray) -> Picture:
    plant = goal.plant if goal.plant.dt is not None else replace(goal.plant, dt=goal.discrete or 0)
    return Picture(plant, gain, getattr(goal, "eps", None))


def _caption(run: Record) -> str:
    if run.failed:
        return "failed"
    value = f"best {number(run.objective, 4)}" if run.feasible else "none feasible"
    return f"{value}, {number(run.cpu_seconds, 2)} s"
