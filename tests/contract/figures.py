"""What each figure of a design must draw for the nominal loop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class FigureRow(NamedTuple):
    name: str  # as `Design.plot` takes it
    check: Callable  # takes the figure, the `TrueLoop` and a relative tolerance


def curves(figure):
    lines = [line.get_xydata().T for ax in figure.axes for line in ax.lines]
    return [(x, y) for x, y in lines if x.size > 10]


def assert_drawn(figure, truth, tolerance):
    """Some curve of the figure has the values that `truth` gives for its abscissas."""
    with np.errstate(all="ignore"):
        errors = (np.nanmax(np.abs(y - truth(x))) / np.nanmax(np.abs(y)) for x, y in curves(figure))
        assert any(error < tolerance for error in errors)


def gain(figure, loop, tolerance):
    assert_drawn(figure, lambda w: np.abs(loop.responses(w)["GS"]), tolerance)


def steps_of(*channels):
    def check(figure, loop, tolerance):
        for step in map(loop.step, channels):
            assert_drawn(figure, lambda t, step=step: np.where(t > 0, np.interp(t, *step), np.nan), 5e-3)

    return check


def poles(figure, loop, tolerance):
    drawn = np.concatenate([line.get_xydata() @ [1, 1j] for ax in figure.axes for line in ax.lines])
    slowest = loop.poles[np.argsort(-loop.continuous_poles.real)[:2]]
    assert np.abs(drawn[:, None] - slowest).min(axis=0).max() < tolerance


def bode(figure, loop, tolerance):
    assert_drawn(figure, lambda w: 20 * np.log10(np.abs(loop.responses(w)["L"])), tolerance)


def nyquist(figure, loop, tolerance):
    L = loop.on_grid["L"]
    nearest = L[np.argmin(np.abs(1 + L))]
    points = np.concatenate([x + 1j * y for x, y in curves(figure)])
    assert np.nanmin(np.abs(points - nearest)) < 0.02


FIGURES = [
    FigureRow("singular-values", gain),
    FigureRow("step-responses", steps_of("GS")),
    FigureRow("steps", steps_of("GS", "T", "KS")),
    FigureRow("spectra", poles),
    FigureRow("bode", bode),
    FigureRow("nyquist", nyquist),
]
