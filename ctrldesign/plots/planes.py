"""Eigenvalues and pseudospectra, in the disc or the half-plane."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator

from ctrldesign.analysis.derivative import derivative_loop
from ctrldesign.plots.family import SAMPLE, WORST, worst_label
from ctrldesign.plots.style import BLUE, DASHED, GREY, RED, SHADE, axes_or_new, minus, paper_style
from ctrldesign.text import number, number_beside
from nsopt_core.arrays import Array
from plants.closed_loops.approximated import close_approximation
from plants.closed_loops.closed_loop import ClosedLoop
from plants.closed_loops.ensemble import Spread, spread_by_value
from plants.controllers.controller import ControllerLike
from plants.errors import InputError
from plants.goals import Goal, PseudospectralAbscissa, PseudospectralRadius, default_goal
from plants.measures.resolvent import Complex, Resolvent
from plants.measures.stability import stability_indices
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import PlantLike, dense
from plants.models.scaling import onto_boundary

GRID = 256  # cells across a pseudospectrum's window
WIDEST_LINEAR = 25  # an axis that is longer, against the slower poles, is logarithmic away from zero
MOST_STRETCH = 8
NEAR_ONE = 0.1  # the poles of a quickly sampled plant crowd this close to z = 1, and get an inset
SPECK = 0.04  # the outermost island of a pseudospectrum gets an inset if it is narrower than this share of the axes
INSET_SIDE = 0.36
INSET_GRID = 81
NOMINAL: Any = {"linestyle": "", "marker": "o", "markersize": 4, "color": BLUE, "markerfacecolor": "none"}
OTHERS: Any = {"linestyle": "", "marker": ".", "markersize": 3, "color": SAMPLE}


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
    ax = picture.draw(axes_or_new(ax, (3.6, 4.4 if picture.is_family else 3.5)), picture.window)
    if picture.is_family:
        _legend_below(ax, picture)
    return ax


@paper_style()
def _legend_below(ax: Axes, picture: "Picture") -> None:
    ax.legend(handles=picture.legend(), loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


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
    ax = picture.draw(axes_or_new(ax, (3.8, 4.4)), picture.window)
    _legend_below(ax, picture)
    return ax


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
    """One loop's poles, and its pseudospectrum if `eps` is given. Of a family, the worst plant is drawn in full.

    With delays, the pseudospectrum is that of a Pade approximation.
    """

    def __init__(self, plant: PlantLike | Model, controller: ControllerLike, eps: float | None) -> None:
        ideal = derivative_loop(plant, controller)
        goal, controller = (
            default_goal(ideal.loop if ideal else plant),
            ideal.controller if ideal else controller,
        )
        loop, self.discrete, self._eps = goal.close(controller), goal.discrete, eps
        loop.check_well_posed()
        if not loop.nominal.knows_poles:
            raise InputError(
                f"{goal.plant.name or 'The plant'} is a measured frequency response, which shows no poles. Draw its "
                "Bode or Nyquist diagram, or the poles of a model: cd.fit(data).model."
            )
        if eps is not None and any(model.is_large for model in loop.nominal.models):
            raise InputError(
                "Pseudospectra are not supported on a sparse plant. Leave out ", Argument("eps"), "."
            )
        perturbed: Goal | None = None
        if eps is not None:
            perturbed = (PseudospectralRadius if self.discrete else PseudospectralAbscissa)(
                dense(goal.plant), eps=eps
            )
        is_dense = loop.nominal.plant is dense(loop.nominal.plant)
        self._family: Spread[ClosedLoop] | None = spread_by_value(
            loop, perturbed if perturbed and is_dense else goal
        )
        self._of_members = [member.poles() for member in self._family.members] if self._family else []
        if self._family:
            loop = self._family.worst
        if perturbed:
            loop = close_approximation(loop)
            self._resolvent = Resolvent(loop.state_matrix(own_states=True))
        self._has_poles = bool(len(loop.poles()))  # a pure delay has none
        if not self._has_poles:
            loop = close_approximation(loop)
        self.poles, self.reach = loop.poles(), loop.value(perturbed or goal)
        if eps is None:
            self.reach = onto_boundary(self.reach, dense(loop.plant), self.discrete)
        if eps is not None and abs(self.reach - self.discrete) < 1e-8 * eps:  # eps is the stability radius
            self.reach = float(self.discrete)
        self.window = self._window()

    @property
    def is_family(self) -> bool:
        return self._family is not None

    @property
    def caption(self) -> str:
        if not self._has_poles:
            return "no poles"
        symbol = (r"\rho" if self.discrete else r"\alpha") + ("" if self._eps is None else r"_\varepsilon")
        value = minus(number_beside(self.reach, float(self.discrete), 4))
        where = f"\n{worst_label(self._family.parameters, 26)}" if self._family else ""
        return f"${symbol}$ = {value}{where}"

    def legend(self) -> list[Artist]:
        perturbed = self._eps is not None
        measure = ("pseudospectral " if perturbed else "spectral ") + (
            "radius" if self.discrete else "abscissa"
        )
        marker, colour = (".", "black") if perturbed else ("x", BLUE)
        region = Patch(facecolor=(BLUE, 0.18), edgecolor=BLUE, label=r"poles perturbed by $\varepsilon$")
        colour, label = (WORST, "poles of the worst plant") if self._family else (colour, "poles")
        family = [
            Line2D([], [], label="nominal", **NOMINAL),
            Line2D([], [], label="others in the box", **OTHERS),
        ]
        return [
            Line2D([], [], linestyle="", marker=marker, markersize=4.5, color=colour, label=label),
            *(family if self._family else []),
            *[region] * perturbed,
            Line2D([], [], color=RED, linewidth=0.9, linestyle=DASHED, label=measure),
            Patch(facecolor=SHADE, edgecolor=GREY, linewidth=0.5, label="unstable"),
        ]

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
        if self._has_poles:
            self._draw_marks(ax)
        if self._eps is not None:
            self._draw_outermost_island(ax, self._eps, self._draw_region(ax, self._eps))
        elif self.discrete:
            self._draw_inset(ax, window)
        return ax

    def _window(self) -> Window:
        if self.discrete:
            size = 1.1 * max(1.0, self.reach)
            return Window(-size, size, size)
        spread = self.reach - self.poles[0].real if self._eps else 0.0
        every = np.concatenate([self.poles, *self._of_members])
        sizes = np.sort(np.abs(every))
        sizes = (
            np.maximum(sizes[sizes > 1e-9 * sizes[-1]], spread) if sizes[-1] else np.array([spread or 1.0])
        )
        least, quartile = sizes[0], sizes[len(sizes) // 4]
        left, right = min(every.real.min(), 0), max(self.reach, 0)
        left, right = (edge * (abs(edge) > 1e-7 * least) for edge in (left, right))  # rounding gives no scale
        for _ in range(8):
            pad = 0.1 * min(right - left + spread or least, WIDEST_LINEAR * quartile)
            top = 1.15 * max(every.imag.max() + spread, quartile / 2)
            window = Window(left - spread - pad, right + pad, top, least, quartile)
            if not self._eps or self._resolvent.least_singular_value(window.border()).min() > self._eps:
                break
            spread *= 1.6
        return window

    def _draw_marks(self, ax: Axes) -> None:
        edge: Any = {"color": GREY, "linewidth": 0.8}
        outermost: Any = {"color": RED, "linewidth": 0.9, "linestyle": DASHED, "zorder": 2.5}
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
        colour = BLUE if self._eps is None and not self._family else WORST
        if self._family:
            nominal, others = self._of_members[0], np.concatenate(self._of_members)
            ax.plot(others.real, others.imag, zorder=2, **OTHERS)
            ax.plot(nominal.real, nominal.imag, zorder=2.8, **NOMINAL)
        ax.plot(self.poles.real, self.poles.imag, linestyle="", color=colour, zorder=3, **marker)

    def _draw_region(self, ax: Axes, eps: float) -> Complex:
        """Returns the points of its grid that lie in the pseudospectrum."""
        x = _evenly(ax.xaxis, *ax.get_xlim(), GRID + 1)
        y = _evenly(ax.yaxis, 0, ax.get_ylim()[1], GRID // 2 + 1)
        # A lightly damped pole's island can be thinner than a cell, so the nearest row moves onto it.
        heights = self.poles.imag[self.poles.imag > 0][::-1]
        rows = np.abs(y - heights[:, None]).argmin(axis=1)
        y[rows[rows > 0]] = heights[rows > 0]
        upper = self._resolvent.grid(x, y, eps)  # the pseudospectrum of a real matrix is symmetric
        _fill_below(ax, x, np.append(-y[:0:-1], y), np.vstack([upper[:0:-1], upper]), math.log10(eps))
        inside = (x + 1j * y[:, None])[upper < math.log10(eps)]
        return np.append(inside, inside.conj())

    def _draw_outermost_island(self, ax: Axes, eps: float, region: Complex) -> None:
        """Draws it enlarged, if it is too small to see and no part of a larger `region`."""
        upper = self.poles[self.poles.imag >= 0]
        beside = self.reach * np.exp(1j * np.angle(upper)) if self.discrete else self.reach + 1j * upper.imag
        sizes = self._resolvent.least_singular_value(beside)
        pole = upper[np.argmax(sizes <= 1.01 * sizes.min())]  # the poles are in order, the outermost first
        radius = self.reach - float(stability_indices(pole, self.discrete))
        shown = np.append(self.poles, region)
        places = ax.transAxes.inverted().transform(
            ax.transData.transform(np.column_stack([shown.real, shown.imag]))
        )
        ends = ax.transAxes.inverted().transform(
            ax.transData.transform([(pole.real + side * radius, pole.imag) for side in (-1, 1)])
        )
        if not (radius > 1e-12 * abs(pole) and ends[1, 0] - ends[0, 0] < SPECK):
            return
        radii = radius * np.geomspace(1.05, max(1.5, 1.5 * SPECK / (ends[1, 0] - ends[0, 0])), 8)
        circles = pole + np.outer(radii, np.exp(2j * np.pi * np.arange(48) / 48))
        if (
            (self._resolvent.least_singular_value(circles.ravel()).reshape(circles.shape) < eps)
            .any(axis=1)
            .all()
        ):
            return
        half = 1.8 * radius
        x, y = (np.linspace(centre - half, centre + half, INSET_GRID) for centre in (pole.real, pole.imag))
        corner = _emptiest_place(places, ends[0], self.discrete)
        inset = ax.inset_axes(
            (*corner, INSET_SIDE, INSET_SIDE), xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xticks=[], yticks=[]
        )
        self._draw_marks(inset)
        values = self._resolvent.least_singular_value((x + 1j * y[:, None]).ravel()).reshape(len(y), -1)
        _fill_below(inset, x, y, np.log10(np.maximum(values, 1e-100)), math.log10(eps))
        inset.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        inset.text(0.04, 0.04, minus(f"width {number(2 * half, 2)}"), transform=inset.transAxes, fontsize=6.5)
        ax.indicate_inset_zoom(inset, edgecolor=GREY, linewidth=0.5)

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


def _fill_below(ax: Axes, x: Array, y: Array, values: Array, level: float) -> None:
    if values.min() < level < values.max():
        ax.contourf(x, y, values, [-1e3, level], colors=[BLUE], alpha=0.18)
        ax.contour(x, y, values, [level], colors=[BLUE], linewidths=0.9, linestyles="solid")


def _emptiest_place(points: Array, island: Array, in_disc: bool) -> tuple[float, float]:
    """The lower left corner of an inset that hides the fewest points and never the island, in shares of the axes."""
    corners = [(left, bottom) for left in (0.03, 0.32, 0.61) for bottom in (0.61, 0.03, 0.32)]
    corners = corners[5:6] * in_disc + corners

    def hidden(corner: tuple[float, float]) -> int:
        covered = (
            np.abs(np.vstack([points, island]) - corner - INSET_SIDE / 2).max(axis=1) < INSET_SIDE / 2 + 0.03
        )
        return int(covered.sum() + len(points) * covered[-1])

    return min(corners, key=hidden)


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
