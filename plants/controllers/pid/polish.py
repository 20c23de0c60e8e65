"""A single loop's PID, optimised on a grid of frequencies that is made finer around the peaks.

On a grid the goals are smooth functions of four numbers. Sequential quadratic programming on an exact penalty function,
with a second-order correction (Fletcher, 1982), finds their optimum in a few milliseconds.
"""

import math
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.qp._active_set import SOLVED, ActiveSet
from nsopt_core.qp.penalty_model import QPFailure
from plants.controllers.pid.pieces import Indices, Pieces
from plants.controllers.pid.scalar_loops import ScalarLoops
from plants.lti.transfer import on_boundary

INSIDE = 5e-8  # the share of each limit that is kept free, for what the finest grid misses
PHASE_STEP, PHASE_POINTS = 0.7, 200  # a delay is followed in steps of these radians, for so many frequencies
MAX_ROUNDS = 8  # each is solved on a grid that is finer around the peaks of the last
FINER = 25  # new frequencies on each side of a peak
MOST_PEAKS = 12  # that get a finer grid in one round, and of objectives or of limits in one QP
NEAR_TOP = 10.0  # a peak gets a finer grid if this many times what may be missed would take it to its limit
NEIGHBOURS = np.outer(
    [-1, 1], [0, 1, 2, 3, 5, 8, 13, 21, 34]
).ravel()  # the pieces beside a peak that a QP sees
MAX_STEPS = 60
LONGEST_STEP = 0.7  # in each gain's size, so that no step leaps over a band of unstable gains
FIRST_PENALTY, MOST_PENALTY = 10.0, 1e5


class Optimum(NamedTuple):
    row: Array
    objective: float  # its logarithm
    converged: bool  # on the last grid
    is_resolved: bool  # that grid misses no peak; noisy data of many plants have too many for that


class Polisher:
    """Optimises PIDs within the bounds `lower` and `upper`. A term that starts at zero stays so."""

    def __init__(self, loops: ScalarLoops, lower: Array, upper: Array) -> None:
        self._lower, self._upper = lower, upper
        frequencies, self._resolved = _following_phase(loops)
        self._loops = loops.at(frequencies)
        self._pieces = Pieces.of(self._loops, self._resolved)

    def optimum_near(self, start: Array) -> Optimum | None:
        """A local optimum, or None if the PID ends unstable or outside a limit."""
        row, pieces, loops = start, self._pieces, self._loops
        for _ in range(MAX_ROUNDS):
            if not np.isfinite(pieces.values(row)).all():  # a pole of the loop lies on the grid
                return None
            try:
                row, converged = _Descent(pieces, start, self._lower, self._upper).run(row)
            except QPFailure:
                converged = False
            values = pieces.values(row)
            objective = float(values[pieces.is_objective].max())
            if pieces.excess(values).max() > 0:
                return None
            if not len(more := _around_peaks(pieces, values)):
                break
            pieces = pieces.joined(Pieces.of(loops.at(more), self._resolved))
        if not loops.are_stable(loops.return_differences(loops.responses(row[None])))[0]:
            return None
        return Optimum(row, objective, converged, not len(more))


def _following_phase(loops: ScalarLoops) -> tuple[Array, float]:
    """A grid that reaches infinity and follows the plants' phases, and the frequency up to which it does so."""
    w, dt = loops.frequencies, loops.loop.dt
    beside = [plant.sample(on_boundary(w * (1 - 1e-9), dt)).P22[:, 0, 0] for plant in loops.loop.plants]
    # The group delay, which unlike the step from one frequency to the next cannot alias.
    rates = np.nan_to_num(np.abs(np.angle(loops.eigenvalues / beside))).max(axis=0) / (1e-9 * w)
    counts = np.floor(np.minimum(rates[1:], rates[:-1]) * np.diff(w) / PHASE_STEP)
    followed = int(np.searchsorted(np.cumsum(counts), PHASE_POINTS))
    more = [np.linspace(w[k], w[k + 1], int(counts[k]) + 2)[1:-1] for k in np.flatnonzero(counts[:followed])]
    grid = np.sort(np.concatenate([w, *more, [] if dt else w[-1] * np.array([1e2, 1e4])]))
    return grid, float(w[followed]) if followed < len(counts) else math.inf


def _around_peaks(pieces: Pieces, values: Array) -> Array:
    """New frequencies around the highest peaks that are near their limits, and whose tops the grid may miss."""
    at = pieces.tops(values)
    at = at[(at > 0) & (at < len(values) - 1)]
    at = at[
        (pieces.channel[at - 1] == pieces.channel[at + 1])
        & (pieces.is_unresolved[at - 1] == pieces.is_unresolved[at + 1])
    ]
    left, middle, right = np.log(pieces.frequency[[at - 1, at, at + 1]])
    before, after = middle - left, right - middle
    # A peak with the curvature of these three points can hide this much between two of them.
    curvature = ((values[at] - values[at - 1]) / before + (values[at] - values[at + 1]) / after) / (
        before + after
    )
    missed = curvature * np.maximum(before, after) ** 2 / 4
    reach = np.where(missed > INSIDE / 2, pieces.excess(values)[at] + NEAR_TOP * missed, -math.inf)
    chosen = np.argsort(-reach)[: min(np.count_nonzero(reach > -1000 * INSIDE), MOST_PEAKS)]
    sides = np.linspace([left[chosen], middle[chosen]], [middle[chosen], right[chosen]], FINER + 2)[1:-1]
    return np.exp(np.unique(sides.round(12)))


class _Descent:
    """Minimises the largest objective plus a penalty times the largest violation, in the gains and log tf."""

    def __init__(self, pieces: Pieces, start: Array, lower: Array, upper: Array) -> None:
        self._pieces, self._lower, self._upper = pieces, lower, upper
        self._free, self._least_units = (
            np.flatnonzero((lower < upper) & (start != 0)),
            0.3 * np.abs(start[:3]),
        )
        self._penalty = FIRST_PENALTY

    def run(self, row: Array) -> tuple[Array, bool]:
        """The point at which it ends, and whether that is stationary."""
        values, damping = self._pieces.values(row), 1e-2
        curvature = np.zeros((len(self._free), len(self._free)))
        for _ in range(MAX_STEPS if len(self._free) else 0):
            seen = self._near_peaks(values)
            model = self._pieces.chosen(seen)
            slopes, metric = self._slopes(model, row, row), _inverse_root(curvature, damping)
            step, weights = self._step(model, values[seen], slopes, metric, row)
            merit = self._merit(self._pieces, values)
            promised = merit - self._merit(model, values[seen] + slopes @ step)
            if promised < INSIDE / 100:
                return row, True
            trial = self._pieces.values(moved := self._moved(row, step))
            if (
                not merit - self._merit(self._pieces, trial) > promised / 2
            ):  # correct for the pieces' curvature
                corrected = self._step(model, trial[seen] - slopes @ step, slopes, metric, row)[0]
                trial = self._pieces.values(moved := self._moved(row, corrected))
            if merit - self._merit(self._pieces, trial) > promised / 100:
                curvature = self._curvature(
                    model.chosen(np.flatnonzero(weights)), weights[weights != 0], moved
                )
                row, values, damping = moved, trial, max(damping / 5, 1e-7)
            else:
                damping = max(8 * damping, 1e-2)
        return row, not len(self._free)

    def _near_peaks(self, values: Array) -> Indices:
        tops = self._pieces.tops(values)
        tops = tops[np.argsort(-values[tops])]
        # Each kind has its own places, or the equal objectives of many plants would hide every limit.
        of_objective = self._pieces.is_objective[tops]
        highest = np.append(tops[of_objective][:MOST_PEAKS], tops[~of_objective][:MOST_PEAKS])
        return np.unique(np.clip(highest[:, None] + NEIGHBOURS, 0, len(values) - 1))

    def _merit(self, pieces: Pieces, values: Array) -> float:
        violation = values.max(where=~pieces.is_objective, initial=-INSIDE) + INSIDE
        return float(values[pieces.is_objective].max() + self._penalty * violation)

    def _units(self, row: Array) -> Array:
        return np.append(np.maximum(np.abs(row[:3]), self._least_units), 1.0)[self._free]

    def _moved(self, row: Array, step: Array) -> Array:
        change = np.zeros(4)
        change[self._free] = step * self._units(row)
        return np.clip(np.append(row[:3] + change[:3], row[3] * np.exp(change[3])), self._lower, self._upper)

    def _slopes(self, pieces: Pieces, at: Array, row: Array) -> Array:
        """The derivatives at one PID, in the units of another."""
        return np.nan_to_num(pieces.slopes(at)[:, self._free] * self._units(row))

    def _curvature(self, active: Pieces, weights: Array, row: Array) -> Array:
        """The Hessian of the Lagrangian, by differences. A variable on its upper bound is given none."""
        moved = [self._moved(row, step) for step in 1e-6 * np.eye(len(self._free))]
        *gradients, gradient = (weights @ self._slopes(active, at, row) for at in (*moved, row))
        changes = (np.array(gradients) - gradient) / 1e-6
        inside = changes.any(axis=1)
        return (changes + changes.T) / 2 * np.outer(inside, inside)

    def _step(
        self, pieces: Pieces, values: Array, slopes: Array, metric: Array, row: Array
    ) -> tuple[Array, Array]:
        """The QP's step and the pieces' multipliers. The penalty is raised if the step must pass a limit otherwise."""
        room = [
            np.append(end[:3] - row[:3], np.log(end[3] / row[3]))[self._free]
            for end in (self._lower, self._upper)
        ]
        reach = np.minimum(np.abs(room) / self._units(row), LONGEST_STEP).ravel()
        # The objectives' multipliers add up to 1. The constraints' and that of a zero column add up to the penalty.
        columns = np.vstack([slopes @ metric, np.zeros(len(metric)), -metric, metric])
        offsets = np.concatenate([pieces.excess(values) + INSIDE * ~pieces.is_objective, [0.0], -reach])
        groups = np.concatenate([~pieces.is_objective, [1], np.full(len(reach), -1)]).astype(np.intp)
        while True:
            qp = ActiveSet(columns, offsets, groups, np.array([1.0, self._penalty]))
            if qp.solve() != SOLVED:
                raise QPFailure("The QP of a PID's step could not be solved.")
            step, slack = -metric @ qp.combination, qp.weights[len(values)]
            if (
                slack > self._penalty / 3
                or self._penalty >= MOST_PENALTY
                or np.abs(step).max() > 0.99 * LONGEST_STEP
            ):
                return step, np.array(qp.weights[: len(values)])
            self._penalty *= 4


def _inverse_root(curvature: Array, damping: float) -> Array:
    """A matrix L for which L L' is the inverse of the curvature, once that is made positive and is damped."""
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature))
    return np.asarray(vectors / np.sqrt(np.abs(values) + damping))
