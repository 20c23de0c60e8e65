"""An objective against the limit on another goal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ctrldesign.plots.style import axes_or_new, literal, paper_style

LOG_SPAN = 30.0  # values further apart than this factor get a logarithmic axis


@paper_style()
def draw_tradeoff(
    limits: Sequence[float],
    objectives: Sequence[float],
    limit: str,
    objective: str,
    label: str,
    ax: Axes | None,
) -> Figure:
    """`objectives` are NaN where the limit was not met."""
    ax = axes_or_new(ax)
    order = np.argsort(limits)
    x, y = np.asarray(limits)[order], np.asarray(objectives)[order]
    met = np.isfinite(y)
    (line,) = ax.plot(x[met], y[met], marker="o", markersize=4, label=literal(label))
    if not met.all():
        ax.plot(
            *(x[~met], np.ones(np.sum(~met)), "x"),  # at the top, where no one takes it for a low value
            color=line.get_color(),
            transform=ax.get_xaxis_transform(),
            clip_on=False,
            label=literal(f"{label}: none found"),
        )
    for values, axis, set_scale in ((x, ax.xaxis, ax.set_xscale), (y[met], ax.yaxis, ax.set_yscale)):
        if len(values) and values.max() > LOG_SPAN * values.min() > 0:
            set_scale("log")
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 1e3 * values.min() else (1,)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    ax.set(xlabel=literal(limit, 70), ylabel=literal(objective, 50))
    ax.grid(True)
    ax.legend()
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure
