"""The look of every figure, and saving one."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.text import frequency_unit, printable
from plants.checks import SampleTime
from plants.io import write_atomically

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED = COLOURS[:2]
GREY, SHADE = "#666666", "#F2F2F2"
DASHED = (0, (4, 2))

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "figure.labelsize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=list(COLOURS)),
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
}


@contextmanager
def paper_style() -> Iterator[None]:
    """Fonts and lines for print, as a block or a decorator. The user's own settings stay as they are."""
    with matplotlib.rc_context(_STYLE):
        yield


def new_figure(pyplot: bool = False) -> Figure:
    """An empty figure. Only one made through pyplot is shown by `plt.show()`, and has to be closed."""
    if not pyplot:
        return Figure(layout="constrained")
    from matplotlib import pyplot as plt

    return plt.figure(layout="constrained")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (4.8, 3.4)) -> Axes:
    if ax is not None:
        return ax
    with paper_style():
        figure = new_figure(pyplot=True)
        figure.set_size_inches(size)
        return figure.add_subplot()


def frequency_axis(dt: SampleTime, hz: bool) -> tuple[float, str]:
    """The factor from radians to the frequencies that are shown, and their unit."""
    return (0.5 / math.pi, "cycles/sample" if dt is True else "Hz") if hz else (1.0, frequency_unit(dt))


def literal(name: str, width: int = 40) -> str:
    """A name that matplotlib shows as it is, shortened in the middle to fit."""
    if len(name) > width:
        name = name[: width // 2] + "\N{HORIZONTAL ELLIPSIS}" + name[-(width // 2 - 1) :]
    # A legend leaves out any label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" * name.startswith("_") + printable(name).replace("$", r"\$")


def minus(text: str) -> str:
    """The text with the typographic minus sign, which the numbers on the axes have."""
    return text.replace("-", "\N{MINUS SIGN}")


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    write_atomically(path, figure_file(figure, path.suffix[1:]))


def figure_file(figure: Figure, suffix: str) -> bytes:
    """The figure as the content of a file in this format, such as "png"."""
    stream = io.BytesIO()
    with paper_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=suffix, dpi=200)
    return stream.getvalue()
