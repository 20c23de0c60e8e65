"""A single loop's PID, optimised on a grid of frequencies.

On a grid the goals are smooth functions of four numbers, and SLSQP finds their optimum in a few milliseconds.
"""

import math
from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from nsopt_core.arrays import Array
from plants.controllers.pid.scalar_loops import ScalarLoops, pid_variable, squared

MAX_ROUNDS = 10  # each is solved on a grid that is finer around the peaks of the last
FINER = 25  # new frequencies on each side of a peak
MISSED = 8e-8  # the share of a peak that the grid may miss
NEAR_TOP = 10.0  # a peak gets a finer grid if this many times what is missed would take it to its limit
IN_SIGHT = -0.7  # the logarithm of a gain's share of its limit, from which it is a constraint
INSIDE = 1e-7  # the share of each limit that is kept free, for what the finest grid misses
MOST_GROWTH = 10.0  # of a gain in one round, so that no step leaps over a band of unstable gains
ITERATIONS = 40


class Pieces:
    """The logarithm of each channel's gain at each frequency, in one array."""

    def __init__(self, loops: ScalarLoops) -> None:
        channels, every = loops.channels, np.arange(len(loops.frequencies))
        counts = [len(channel.a) for channel in channels]
        self.index = np.concatenate([every[channel.band] for channel in channels])
        self.channel = np.repeat(np.arange(len(channels)), counts)
        self.is_objective = np.array([channel.goal.is_objective for channel in channels])[self.channel]
        self._a, self._b, self._rest = (
            np.concatenate([getattr(channel, name) for channel in channels]) for name in ("a", "b", "rest")
        )
        self._g = loops.eigenvalues[
            np.array([channel.loop for channel in channels])[self.channel], self.index
        ]
        self._integral = 1 / pid_variable(loops.points[self.index], loops.loop.dt)
        self._period = float(loops.loop.dt or 0)

    def chosen(self, kept: NDArray[np.bool_]) -> "Pieces":
        some = copy(self)
        vars(some).update({name: array[kept] for name, array in vars(self).items() if np.ndim(array)})
        return some

    def values(self, row: Array) -> Array:
        c = row[0] + row[1] * self._integral + row[2] / (row[3] + self._period + self._integral)
        gains = (squared(self._a + self._b * c) + self._rest) / squared(1 - self._g * c)
        return 0.5 * np.log(np.maximum(gains, 1e-300))

    def slopes(self, row: Array) -> Array:
        """Each piece's derivatives in kp, ki, kd and log tf."""
        derivative = 1 / (row[3] + self._period + self._integral)
        c = row[0] + row[1] * self._integral + row[2] * derivative
        numerator = self._a + self._b * c
        in_c = numerator.conj() * self._b / (squared(numerator) + self._rest + 1e-300) + self._g / (
            1 - self._g * c
        )
        terms = [in_c, in_c * self._integral, in_c * derivative, -row[2] * row[3] * in_c * derivative**2]
        return np.array(terms).real.T

    def excess(self, row: Array) -> Array:
        """The values, with the objectives' measured from the largest of them. A feasible PID has none above zero."""
        values = self.values(row)
        return values - self.is_objective * values[self.is_objective].max()


def polished(
    loops: ScalarLoops, start: Array, lower: Array, upper: Array
) -> tuple[Array, float, bool] | None:
    """A local optimum within the bounds, the logarithm of its objective, and whether it has converged.

    It is None if the PID ends unstable, or outside a limit.
    """
    row, pieces, solved, converged = start, Pieces(loops), False, False
    for _ in range(MAX_ROUNDS):
        if len(more := _around_peaks(loops, pieces, row)):
            loops = loops.with_frequencies(more)
            pieces = Pieces(loops)
        elif converged := solved and pieces.excess(row).max() <= 0:
            break
        if not np.isfinite(pieces.values(row)).all():  # a pole of the loop lies on the grid
            return None
        earlier, (row, solved) = row, _solved(pieces, row, start, lower, upper)
        if not len(more) and np.allclose(row, earlier, rtol=INSIDE, atol=0):
            break
    feasible = pieces.excess(row).max() <= 0
    if not feasible or not loops.are_stable(loops.return_differences(loops.responses(row[None])))[0]:
        return None
    return row, float(pieces.values(row)[pieces.is_objective].max()), converged


def _around_peaks(loops: ScalarLoops, pieces: Pieces, row: Array) -> Array:
    """New frequencies around each peak that is near its limit, and whose top the grid misses."""
    excess, log_w = pieces.excess(row), np.log(loops.frequencies[pieces.index])
    steps = np.diff(log_w)
    before, after = steps[:-1], steps[1:]
    rise, fall = np.diff(excess)[:-1] / before, -np.diff(excess)[1:] / after
    # A peak with the curvature of these three points can hide this much between two of them.
    missed = (rise + fall) / (before + after) * np.maximum(before, after) ** 2 / 4
    tops = (pieces.channel[:-2] == pieces.channel[2:]) & (np.minimum(rise, fall) >= 0) & (missed > MISSED)
    at = np.flatnonzero(tops & (excess[1:-1] + NEAR_TOP * missed > -1000 * INSIDE))
    return np.exp(
        np.linspace([log_w[at], log_w[at + 1]], [log_w[at + 1], log_w[at + 2]], FINER + 2)[1:-1]
    ).ravel()


def _solved(pieces: Pieces, row: Array, start: Array, lower: Array, upper: Array) -> tuple[Array, bool]:
    """One run of SLSQP, and whether it ended at an optimum. Its variables are the gains, log tf and the level."""
    free = np.flatnonzero((lower < upper) & (start != 0))
    units = np.append(np.maximum(np.abs(row[:3]), np.abs(start[:3])), 1.0)[free]
    pieces = pieces.chosen(pieces.excess(row) > IN_SIGHT)
    first, least, most = (np.append(each[:3], np.log(each[3]))[free] / units for each in (row, lower, upper))
    reach = np.where(free < 3, MOST_GROWTH, math.inf)
    # A piece that hardly moves, such as T at rest, cannot be kept inside its limit, and need not be.
    mobility = np.abs(pieces.slopes(row)[:, free] * units).sum(axis=1)
    margins = INSIDE * np.minimum(100 * mobility, 1.0) * ~pieces.is_objective

    def row_at(x: Array) -> Array:
        full = np.append(row[:3], np.log(row[3]))
        full[free] = x[:-1] * units
        return np.clip(np.append(full[:3], np.exp(full[3])), lower, upper)

    room = {
        "type": "ineq",
        "fun": lambda x: x[-1] * pieces.is_objective - margins - pieces.values(row_at(x)),
        "jac": lambda x: np.column_stack([-pieces.slopes(row_at(x))[:, free] * units, pieces.is_objective]),
    }
    level = np.eye(len(free) + 1)[-1]
    found = minimize(
        lambda x: x[-1],
        np.append(first, pieces.values(row)[pieces.is_objective].max()),
        jac=lambda x: level,
        method="SLSQP",
        bounds=[*zip(np.maximum(least, -reach), np.minimum(most, reach), strict=True), (None, None)],
        constraints=room,
        options={"maxiter": ITERATIONS, "ftol": INSIDE / 100},
    )
    if not np.isfinite(found.x).all():
        return row, False
    return row_at(found.x), bool(found.success and (np.abs(found.x[:-1]) < 0.99 * reach).all())
