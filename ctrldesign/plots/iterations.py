"""The objective and the violation by iteration."""

from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ctrldesign.plots.style import BLUE, RED, axes_or_new, paper_style
from nsopt_core.arrays import Array
from nsopt_core.result import History
from plants.errors import InputError

WIDEST_LINEAR = 20


class HasHistory(Protocol):
    @property
    def history(self) -> History | None: ...


@paper_style()
def history(result: HasHistory | History, *, ax: Axes | None = None) -> Axes:
    """The objective along the best run of a `Design`, or along a run of `nsopt_core.minimize`.

    Parameters
    ----------
    result : Design, nsopt_core.Result or nsopt_core.History
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
    >>> cd.plots.history(result).get_ylabel()
    'objective'
    """
    ax, run = axes_or_new(ax), _history_of(result)
    values = np.where(np.isfinite(run.objective), run.objective, np.nan)
    ax.plot(values, color=BLUE, marker="." if len(run) < 30 else "")
    finite = values[~np.isnan(values)]
    if not len(finite):
        _remark(ax, "no finite objective")
    elif 0 < WIDEST_LINEAR * finite.min() < finite.max():
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    if len(infeasible := np.flatnonzero(run.violation > 0)):
        ax.plot(infeasible, values[infeasible], ".", color=RED, markersize=3, label="infeasible")
        ax.legend(handletextpad=0)
    return _by_iteration(ax, "objective", len(run))


@paper_style()
def violation(result: HasHistory | History, *, ax: Axes | None = None) -> Axes:
    """The total violation of the constraints along the same run. Feasible iterates lie on zero.

    Parameters
    ----------
    result : Design, nsopt_core.Result or nsopt_core.History
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
    >>> cd.plots.violation(result).get_ylabel()
    'violation'
    """
    ax, run = axes_or_new(ax), _history_of(result)
    values = np.where(np.isfinite(run.violation), run.violation, np.nan)
    ax.plot(values, color=RED, linewidth=0.8, marker=".", markersize=3)
    if (values > 0).any():
        fit_violation_axis(ax, values)
    else:
        ax.set_ylim(-0.1, 1)
        _remark(ax, "every iterate is feasible" if (values == 0).all() else "no finite violation")
    return _by_iteration(ax, "violation", len(run))


def fit_violation_axis(ax: Axes, violations: Array) -> None:
    """Give the y axis a logarithmic scale for the positive `violations`, with a place for zero."""
    positive = violations[np.isfinite(violations) & (violations > 0)]
    if len(positive):
        least = 10 ** np.floor(np.log10(max(positive.min(), 1e-12 * positive.max())))
        ax.set_yscale("symlog", linthresh=least)
        decades = least * 10.0 ** np.arange(np.log10(3 * positive.max() / least))
        ax.set_yticks([0, *decades[:: -1 - len(decades) // 4]])
        ax.set_ylim(-least / 2, 3 * positive.max())


def _history_of(result: HasHistory | History) -> History:
    run = result if isinstance(result, History) else getattr(result, "history", None)
    if run is None:
        raise InputError(
            f"This {type(result).__name__} has no history. Give a design, or a run that did not fail."
        )
    return run


def _remark(ax: Axes, text: str) -> None:
    ax.set_yticks([0])
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")


def _by_iteration(ax: Axes, label: str, count: int) -> Axes:
    last = max(count - 1, 1)
    ax.set(xlabel="iteration", ylabel=label, xlim=(-0.02 * last, 1.02 * last))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(True)
    return ax
