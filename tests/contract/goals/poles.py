import control
import numpy as np
from scipy.optimize import brentq

import ctrldesign as cd

from ..rows import GoalRow

EPS = 0.02


def spectral(placed):
    return (cd.SpectralRadius if placed.dt else cd.SpectralAbscissa)(placed.whole)


def pseudospectral(placed):
    return (cd.PseudospectralRadius if placed.dt else cd.PseudospectralAbscissa)(placed.whole, eps=EPS)


def distance_to_a_pole_on(level, loop):
    """The least perturbation that puts a pole on the vertical line, or the circle, at `level`."""
    A, identity = loop.GS.A, np.eye(loop.GS.nstates)
    if loop.dt:
        return level / control.linfnorm(control.ss(A / level, identity, identity, 0, True))[0]
    return 1 / control.linfnorm(control.ss(A - level * identity, identity, identity, 0))[0]


def true_pseudospectral(loop):
    return brentq(lambda x: distance_to_a_pole_on(x, loop) - EPS, loop.outermost + 1e-6, loop.outermost + 5)


ROWS = [
    GoalRow("spectral", spectral, lambda loop: loop.outermost),
    GoalRow("pseudospectral", pseudospectral, true_pseudospectral),
    GoalRow(
        "stability-radius",
        lambda placed: cd.StabilityRadius(placed.whole),
        lambda loop: distance_to_a_pole_on(1 if loop.dt else 0, loop),
        worst=min,
    ),
    GoalRow(
        "damping",
        lambda placed: cd.Damping(placed.whole),
        lambda loop: np.min(-np.cos(np.angle(loop.continuous_poles))),
        worst=min,
    ),
    GoalRow(
        "natural-frequency",
        lambda placed: cd.NaturalFrequency(placed.whole),
        lambda loop: np.abs(loop.continuous_poles).max(),
    ),
]
