"""A family behind the nominal plant's curve: its samples in grey, and the worst of them in black."""

import textwrap
from collections.abc import Callable
from typing import Literal, TypeVar

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctrldesign.plots.style import BLUE, literal, minus
from nsopt_core.arrays import Array
from plants.closed_loops.ensemble import Spread
from plants.uncertain.box import Parameters, describe

Member = TypeVar("Member")

SAMPLE, WORST = "#BBBBBB", "black"
MOST_PARAMETERS = 6  # in a legend


def draw_spread(
    ax: Axes, spread: Spread[Member], curve: Callable[[Member], tuple[Array, Array]], fit: bool = False
) -> None:
    """`curve` gives x and a column of y for each line. With `fit` the axes grow, up to threefold, to hold them."""
    limits, (low, high) = ax.get_xlim(), ax.get_ylim()
    drawn = [np.array([low, high])]
    for member in dict.fromkeys([*spread.members[1:], spread.worst]):
        x, y = curve(member)
        if member is spread.worst:
            ax.plot(x, y, color=WORST, linewidth=0.9, zorder=3.5)
        else:
            ax.plot(x, y, color=SAMPLE, linewidth=0.5, zorder=0.9)
        drawn.append(np.ravel(y))
    if fit:
        least, most = np.nanmin(values := np.concatenate(drawn)), np.nanmax(values)
        if ax.get_yscale() == "log":
            high = max(high, 1.5 * most) if most > high / 1.2 else high
        else:
            pad, room = 0.04 * (most - least), high - low
            low = max(least - pad, low - room) if least < low else low
            high = min(most + pad, high + room) if most > high else high
    ax.set(xlim=limits, ylim=(low, high))


def worst_label(parameters: Parameters, width: int = 34) -> str:
    shown = dict(list(parameters.items())[:MOST_PARAMETERS])
    text = minus(describe(shown, 3)) + ", \N{HORIZONTAL ELLIPSIS}" * (len(shown) < len(parameters))
    lines = textwrap.wrap(f"worst: {text.replace(' = ', '=')}", width)
    return "\n".join(literal(line.replace("=", " = "), 2 * width) for line in lines)


def family_handles(parameters: Parameters, width: int = 34, nominal: bool = True) -> list[Artist]:
    return [
        *[Line2D([], [], color=BLUE, label="nominal")] * nominal,
        Line2D([], [], color=WORST, linewidth=0.9, label=worst_label(parameters, width)),
        Line2D([], [], color=SAMPLE, linewidth=0.8, label="others in the box"),
    ]


def add_to_legend(
    ax: Axes, parameters: Parameters, place: Literal["best", "lower left", "lower right"] = "best"
) -> None:
    """The entries of the axes' own curves then say that they are the nominal plant's."""
    handles, labels = ax.get_legend_handles_labels()
    own = [
        isinstance(each, Line2D) and each.get_linestyle() == "-" and each.get_marker() == "None"
        for each in handles
    ]
    labels = [f"{label}, nominal" if is_curve else label for label, is_curve in zip(labels, own, strict=True)]
    extra = family_handles(parameters, nominal=not any(own))
    ax.legend(
        [*handles, *extra],
        [*labels, *(str(each.get_label()) for each in extra)],
        loc=place,
        fontsize=7,
        handlelength=1.2,
        frameon=True,
        framealpha=0.85,
        edgecolor="none",
    )


def legend_below(figure: Figure, parameters: Parameters) -> None:
    figure.legend(handles=family_handles(parameters, 70), loc="outside lower center", ncols=3)  # type: ignore[call-overload]
