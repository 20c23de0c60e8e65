"""The figure of a simulation."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from ctrldesign.plots.style import BLUE, DASHED, GREY, literal, new_figure, paper_style
from nsopt_core.arrays import Array


@paper_style()
def draw(
    time: Array,
    signals: Mapping[str, Array],
    panels: Sequence[str],
    set_points: Mapping[str, str],
    pyplot: bool,
) -> Figure:
    """A panel for each signal in `panels`. One that has a set point in `set_points` is drawn with it."""
    figure = new_figure(pyplot)
    figure.set_size_inches(6.0, 0.6 + 1.5 * len(panels))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(axes, panels, strict=True):
        ax.plot(time, signals[name], color=BLUE)
        if name in set_points:
            ax.plot(
                time, signals[set_points[name]], color=GREY, linestyle=DASHED, label=literal(set_points[name])
            )
            ax.legend()
        ax.set(ylabel=literal(name), xlim=(time[0], time[-1]))
    axes[-1].set_xlabel("Time")
    figure.align_ylabels()
    return figure
