"""Relative minimization profiles and performance profiles."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ctrldesign.plots.style import COLOURS, GREY, axes_or_new, literal, new_figure, paper_style
from nsopt_core.profiles import Profile, RelativeTo

LEAST_DECADE = -16  # machine precision
DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1.2, 1.2)), (0, (8, 2)))

Profiles = Mapping[str, Profile]


@paper_style()
def rmp(profiles: Profiles, *, ax: Axes | None = None) -> Axes:
    """Relative minimization profiles. The last tick is at infinity, where each shows its feasible share.

    Parameters
    ----------
    profiles : mapping of str to Profile
        By solver, as `Comparison.profile` gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import ctrldesign as cd
    >>> from nsopt_core.profiles import Profile
    >>> ax = cd.plots.rmp({"bfgs-sqp": Profile(np.array([0, 1e-6, np.inf]))})
    """
    ax = axes_or_new(ax)
    _draw_rmp(ax, profiles)
    ax.legend(loc="best")
    return ax


@paper_style()
def performance_profile(profiles: Profiles, *, ax: Axes | None = None) -> Axes:
    """Dolan and Moré's performance profiles.

    Parameters
    ----------
    profiles : mapping of str to Profile
        By solver, as `Comparison.performance_profile` gives them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import ctrldesign as cd
    >>> from nsopt_core.profiles import Profile
    >>> ax = cd.plots.performance_profile({"bfgs-sqp": Profile(np.array([1, 2.5, np.inf]))})
    """
    ax = axes_or_new(ax)
    end = 2 * _largest_score(profiles, 2.0)
    for k, (name, profile) in enumerate(profiles.items()):
        limits = np.concatenate([[1.0], profile.steps()[0], [end]])
        ax.step(limits, list(map(profile.share, limits)), where="post", **_line(k, name))
    ax.set_xscale("log", base=2)
    ax.set(xlim=(1, end), xlabel="Cost over the least that any solver needed")
    _share_axis(ax, "Problems solved")
    ax.legend(loc="best")
    return ax


@paper_style()
def rmp_panel(panel: Mapping[float, Profiles], title: str, pyplot: bool, relative_to: RelativeTo) -> Figure:
    """One plot for each beta, two abreast: Figures 5 and 6 of Curtis, Mitchell and Overton (2017)."""
    columns = min(2, len(panel))
    rows = math.ceil(len(panel) / columns)
    figure = new_figure(pyplot)
    figure.set_size_inches(3.7 * columns + 0.6, 2.6 * rows + 0.7)
    for k, (beta, profiles) in enumerate(panel.items()):
        ax = figure.add_subplot(rows, columns, k + 1)
        _draw_rmp(ax, profiles)
        if relative_to == "start":
            ax.set_xlabel(r"$(f - f^*) \,/\, (f(x_0) - f^*)$")
        ax.set_title(r"$\beta = \infty$" if beta == math.inf else rf"$\beta = {beta:g}$")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    abreast = max(1, 45 * columns // (8 + max(map(len, labels))))
    figure.legend(handles, labels, loc="outside lower center", ncols=abreast, handlelength=3)
    figure.suptitle(literal(title, 110))
    return figure


def _draw_rmp(ax: Axes, profiles: Profiles) -> None:
    # The axis is log10 of the relative difference, so that infinity can have a place on it.
    last = min(math.ceil(math.log10(_largest_score(profiles, 1.0))), 4)
    infinity = last + 2.5
    for k, (name, profile) in enumerate(profiles.items()):
        ends = 10.0**LEAST_DECADE, 10.0**last
        limits = np.clip([ends[0], *profile.steps()[0], ends[1]], *ends)
        shares = [*map(profile.share, limits), profile.share(math.inf)]
        positions = [*np.log10(limits), infinity]
        ax.step(positions, shares, where="post", marker="o", markersize=3.5, markevery=[-1], **_line(k, name))
    ax.axvline(last + 1.25, color=GREY, linewidth=0.6, linestyle=":")
    decades = range(LEAST_DECADE, last + 1, 4)
    ax.set_xticks([*decades, infinity], [*(f"$10^{{{decade}}}$" for decade in decades), r"$\infty$"])
    ax.set(xlim=(LEAST_DECADE, infinity + 0.6), xlabel="Relative difference from the best objective")
    _share_axis(ax, "Problems feasible and within it")


def _largest_score(profiles: Profiles, least: float) -> float:
    return max(float(profile.steps()[0].max(initial=least)) for profile in profiles.values())


def _line(index: int, name: str) -> dict[str, Any]:
    return {
        "label": literal(name),
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def _share_axis(ax: Axes, label: str) -> None:
    ax.set(ylim=(-0.03, 1.03), ylabel=label)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(True)
