"""Rounds a point to float32 so that the errors of its entries cancel in the barrier's residuals.

Rounding each entry by itself ruins a point where the Jacobian is huge. But few directions are that sensitive, so
among the float32 points a few units away there are some that do almost as well: a closest vector of a lattice.
"""

import math

import numpy as np
from scipy.linalg import qr

from nsopt_core.arrays import Array
from nsopt_core.barrier._lattice import near_integers
from nsopt_core.barrier.problem import BarrierProblem, LeastSquares

LEVEL_GAP = 0.1  # above the largest piece, at which the residuals are weighed
TOLERATED = 0.01  # change of the residuals
SMALLEST_ENTRY = 1e-2  # in its unit; a smaller one is given that one's spacing, so that it may move as far
LINEARIZATIONS, CHORD_STEPS = 3, 2  # of the polishing, and its steps on each
POLISHING_DAMPINGS = 10.0 ** np.arange(-4, 4, 0.5)  # the least that keeps the step within its room is taken


def rounded_together(problem: BarrierProblem, x: Array) -> tuple[Array, Array] | None:
    """A float32 point, and a double one that rounds to it and has nearly the residuals of `x`.

    None unless the barrier is a sum of squares, and finite at `x`.
    """
    problem.choose_pieces(x)
    if not problem.sum_of_squares or (squares := _squares(problem, x)) is None:
        return None
    jacobian, units = squares.jacobian[:, :-1], problem.step_units(x)
    if not (largest := np.abs(jacobian * units).max()) < 1e20:
        return None
    spacing = _spacing(np.maximum(1.001 * np.abs(x), SMALLEST_ENTRY * units))
    # A move d has a second-order effect of about largest |d|^2, which limits how far it is worth going.
    weight = math.sqrt(TOLERATED * max(largest, 1.0))
    triangle = qr(np.vstack([jacobian, np.diag(weight / units)]) * spacing, mode="r")[0][: len(x)]
    nearest = np.rint(x / spacing)
    single = np.clip(
        (nearest + near_integers(triangle, x / spacing - nearest)) * spacing, problem.lower, problem.upper
    )
    if not np.isfinite(single).all():
        return None

    return single, _polished(problem, single, x)


def _polished(problem: BarrierProblem, single: Array, target: Array) -> Array:
    """Within half a spacing of `single`, by chord steps towards the residuals of `target`."""
    room, x = 0.49 * _spacing(0.999 * np.abs(single)), single
    for _ in range(LINEARIZATIONS):
        if (squares := _squares(problem, x)) is None or not np.isfinite(squares.jacobian).all():
            break
        left, values, right = np.linalg.svd(squares.jacobian[:, :-1] * room, full_matrices=False)
        filters = values / (values**2 + POLISHING_DAMPINGS[:, None] ** 2)
        wanted, step = squares.change(target - x), np.zeros(len(x))
        for _ in range(CHORD_STEPS):
            steps = step + room * (filters * (wanted - squares.change(step)).dot(left)).dot(right)
            within = (np.abs(x - single + steps) <= room).all(axis=1)
            step = steps[within.argmax()] if within.any() else step
        x = np.clip(x + step, problem.lower, problem.upper)
    return x


def _squares(problem: BarrierProblem, x: Array) -> LeastSquares | None:
    point = problem.at(x)
    return (
        None
        if point is None
        else point.least_squares(point.least + LEVEL_GAP * (problem.unit or point.least))
    )


def _spacing(sizes: Array) -> Array:
    return np.spacing(sizes.astype(np.float32)).astype(float)
