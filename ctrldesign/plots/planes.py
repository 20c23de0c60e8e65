"""Eigenvalues and pseudospectra, in the disc or the half-plane."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from ctrldesign.plots.style import BLUE, GREY, RED, SHADE, axes_or_new, paper_style
from ctrldesign.text import number_beside
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import ControllerLike, as_controller
from plants.goals import PseudospectralAbscissa, PseudospectralRadius, as_plant, default_goal
from plants.measures.resolvent import Complex, Resolvent
from plants.measures.responses import poles
from plants.models.plant import PlantLike

GRID = 256  # cells across a pseudospectrum's window
WIDEST_LINEAR = 25  # an axis that is longer, against the slower poles, is logarithmic away from zero
MOST_STRETCH = 8
NEAR_ONE = 0.1  # the poles of a quickly sampled plant crowd this close to z = 1, and get an inset


def spectrum(plant: PlantLike, controller: ControllerLike = None, *, ax: Axes | None = None) -> Axes:
    """The loop's eigenvalues, the edge of stability, and the spectral radius or abscissa (dashed).

    Parameters
    ----------
    plant : Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = +K y. By default the loop is open.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0)
    >>> ax = cd.plots.spectrum(plant, -3)
    """
    picture = Picture(plant, controller, None)
    return picture.draw(axes_or_new(ax, (3.6, 3.5)), picture.window)


def pseudospectrum(
    plant: PlantLike, controller: ControllerLike = None, *, eps: float, ax: Axes | None = None
) -> Axes:
    """Where perturbations of size `eps` can move the loop's eigenvalues, and how far out (dashed).

    Parameters
    ----------
    plant : Plant, or a python-control or scipy.signal system
    controller : Design, Controller, system or array_like, optional
        For u = +K y. By default the loop is open.
    eps : float
        The largest 2-norm of a complex perturbation of the loop's state matrix.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import ctrldesign as cd
    >>> plant = cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0)
    >>> ax = cd.plots.pseudospectrum(plant, -3, eps=0.05)
    """
    picture = Picture(plant, controller, eps)
    return picture.draw(axes_or_new(ax, (3.6, 3.5)), picture.window)


@dataclass(frozen=True)
class Window:
    """A part of the plane that is symmetric about the real axis, and the sizes of the poles in it."""

    left: float
    right: float
    top: float
    least: float = math.inf
    quartile: float = math.inf

    def __or__(self, other: "Window") -> "Window":
        return Window(
            min(self.left, other.left),
            max(self.right, other.right),
            max(self.top, other.top),
            min(self.least, other.least),
            min(self.quartile, other.quartile),
        )

    def squared(self) -> "Window":
        """Enlarged so that circles are round, unless that would leave most of it empty."""
        width, height = self.right - self.left, 2 * self.top
        if max(width, height) > min(WIDEST_LINEAR * self.quartile, MOST_STRETCH * min(width, height)):
            return self
        extra = max(height - width, 0)
        return replace(
            self, left=self.left - 0.7 * extra, right=self.right + 0.3 * extra, top=(width + extra) / 2
        )

    def border(self) -> Complex:
        x, y = np.linspace(self.left, self.right, 60), np.linspace(0, self.top, 30)
        return np.concatenate([x + 1j * self.top, self.left + 1j * y, self.right + 1j * y])


class Picture:
    """One loop's eigenvalues, and its pseudospectrum if `eps` is given."""

    def __init__(self, plant: PlantLike, controller: ControllerLike, eps: float | None) -> None:
        plant = as_plant(plant)
        goal = default_goal(plant)
        law = as_controller(controller, plant)
        loop = close_loop(plant, law)
        self.discrete, self.poles, self._eps = goal.discrete, poles(loop, plant.dt), eps
        if eps is not None:
            goal = (PseudospectralRadius if self.discrete else PseudospectralAbscissa)(plant, eps=eps)
            self._resolvent = Resolvent(goal.loop(law.order).close(law.augmented))
        self.reach = goal.value(law)
        if eps is not None and abs(self.reach - self.discrete) < 1e-8 * eps:  # eps is the stability radius
            self.reach = float(self.discrete)
        self.window = self._window()

    @property
    def caption(self) -> str:
        symbol = (r"\rho" if self.discrete else r"\alpha") + ("" if self._eps is None else r"_\varepsilon")
        value = number_beside(self.reach, float(self.discrete), 4).replace("-", "\N{MINUS SIGN}")
        return f"${symbol}$ = {value}"

    @paper_style()
    def draw(self, ax: Axes, window: Window) -> Axes:
        ax.set(xlabel="real part", ylabel="imaginary part")
        ax.set_title(self.caption)
        if self.discrete:
            ax.set(aspect="equal", xlim=(window.left, window.right), ylim=(-window.top, window.top))
            ax.locator_params(nbins=4, steps=[1, 2, 5, 10])
        else:
            ax.set_box_aspect(1)
            window = window.squared()
            _fit_axis(ax, "x", window.left, window.right, window)
            _fit_axis(ax, "y", -window.top, window.top, window)
        self._draw_marks(ax)
        if self._eps is not None:
            self._draw_region(ax, self._eps)
        elif self.discrete:
            self._draw_inset(ax, window)
        return ax

    def _window(self) -> Window:
        if self.discrete:
            size = 1.1 * max(1.0, self.reach)
            return Window(-size, size, size)
        spread = self.reach - self.poles[0].real if self._eps else 0.0
        sizes = np.sort(np.abs(self.poles))
        sizes = (
            np.maximum(sizes[sizes > 1e-9 * sizes[-1]], spread) if sizes[-1] else np.array([spread or 1.0])
        )
        least, quartile = sizes[0], sizes[len(sizes) // 4]
        left, right = min(self.poles.real.min(), 0), max(self.reach, 0)
        for _ in range(8):
            pad = 0.1 * min(right - left + spread or least, WIDEST_LINEAR * quartile)
            top = 1.15 * max(self.poles.imag.max() + spread, quartile / 2)
            window = Window(left - spread - pad, right + pad, top, least, quartile)
            if not self._eps or self._resolvent.least_singular_value(window.border()).min() > self._eps:
                break
            spread *= 1.6
        return window

    def _draw_marks(self, ax: Axes) -> None:
        edge: Any = {"color": GREY, "linewidth": 0.8}
        outermost: Any = {"color": RED, "linewidth": 0.9, "linestyle": (0, (4, 2)), "zorder": 2.5}
        ax.set_facecolor(SHADE)
        if self.discrete:
            ax.add_artist(Circle((0, 0), 1, facecolor="white", edgecolor=GREY, linewidth=0.8, zorder=0.2))
            ax.add_artist(Circle((0, 0), self.reach, fill=False, **outermost))
        else:
            ax.axvspan(ax.get_xlim()[0], 0, color="white", linewidth=0, zorder=0.2)
            ax.axvline(0, **edge)
            ax.axvline(self.reach, **outermost)
        ax.axhline(0, color="#DDDDDD", linewidth=0.5, zorder=0.3)
        many = len(self.poles) > 60
        marker: Any = {
            "marker": "x",
            "markersize": 2.5 if many else 4.5,
            "markeredgewidth": 0.6 if many else 1,
        }
        if self._eps is not None:
            marker = {"marker": ".", "markersize": 2 if many else 3.5, "markeredgewidth": 0}
        colour = BLUE if self._eps is None else "black"
        ax.plot(self.poles.real, self.poles.imag, linestyle="", color=colour, zorder=3, **marker)

    def _draw_region(self, ax: Axes, eps: float) -> None:
        x = _evenly(ax.xaxis, *ax.get_xlim(), GRID + 1)
        y = _evenly(ax.yaxis, 0, ax.get_ylim()[1], GRID // 2 + 1)
        # A lightly damped pole's island can be thinner than a cell, so the nearest row moves onto it.
        heights = self.poles.imag[self.poles.imag > 0][::-1]
        rows = np.abs(y - heights[:, None]).argmin(axis=1)
        y[rows[rows > 0]] = heights[rows > 0]
        upper = self._resolvent.grid(x, y, eps)  # the pseudospectrum of a real matrix is symmetric
        y, values, level = np.append(-y[:0:-1], y), np.vstack([upper[:0:-1], upper]), math.log10(eps)
        if values.min() < level < values.max():
            ax.contourf(x, y, values, [-1e3, level], colors=[BLUE], alpha=0.18)
            ax.contour(x, y, values, [level], colors=[BLUE], linewidths=0.9, linestyles="solid")

    def _draw_inset(self, ax: Axes, window: Window) -> None:
        near = self.poles[np.abs(self.poles - 1) < NEAR_ONE]
        if len(near) < 2 or abs(self.reach - 1) >= NEAR_ONE:
            return
        half = max(1.25 * np.abs(near - 1).max(), 1e-4)
        places = (self.poles - window.left + 1j * window.top) / (2 * window.top)  # as shares of the axes
        for left, bottom in ((0.31, 0.31), (0.4, 0.31), (0.16, 0.31), (0.34, 0.58)):
            side = 0.38 if bottom < 0.5 else 0.32
            offsets = places - complex(left + side / 2, bottom + side / 2)
            if (np.maximum(np.abs(offsets.real), np.abs(offsets.imag)) > side / 2 + 0.02).all():
                inset = ax.inset_axes(
                    (left, bottom, side, side), xlim=(1 - half, 1 + half), ylim=(-half, half)
                )
                self._draw_marks(inset)
                tick = float(f"{0.68 * half:.1g}")
                inset.set_xticks([1 - tick, 1, 1 + tick], [f"{1 - tick:.10g}", "1", f"{1 + tick:.10g}"])
                inset.tick_params(labelsize=6, length=2, pad=1, left=False, labelleft=False)
                ax.indicate_inset_zoom(inset, edgecolor=GREY, linewidth=0.5)
                return


def _fit_axis(ax: Axes, name: str, low: float, high: float, window: Window) -> None:
    axis = ax.xaxis if name == "x" else ax.yaxis
    if high - low > WIDEST_LINEAR * window.quartile:
        linear = 10.0 ** math.ceil(math.log10(max(window.least, window.quartile / 1e3)) - 0.3)
        (ax.set_xscale if name == "x" else ax.set_yscale)("symlog", linthresh=linear, linscale=1.5)
        low, high = (math.copysign(max(2 * abs(end), linear / 2), end) for end in (low, high))
        decades = linear * 10.0 ** np.arange(math.log10(max(-low, high) / linear))
        decades = decades[:: 1 + len(decades) // 4]
        axis.set_ticks([tick for tick in (*-decades[::-1], 0, *decades) if low <= tick <= high])
        axis.set_ticks([], minor=True)
        if linear >= 0.01 and decades.max(initial=0) <= 1000:
            axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set(**{f"{name}lim": (low, high)})


def _evenly(axis: Axis, low: float, high: float, count: int) -> Any:
    """Points that are evenly spaced on the page, whatever the axis's scale."""
    scale = axis.get_transform()
    first, last = scale.transform(np.array([low, high]))
    return scale.inverted().transform(np.linspace(first, last, count))
