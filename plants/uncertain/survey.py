"""The worst peak over a box, for a single loop around plants with delays, from their frequency responses.

One exact closed loop with delays costs as much as a hundred frequency responses, and a text gives those for many
parameters at once. So the box is sampled and climbed in batches, and Nyquist's criterion watches every point that is
visited. Only the highest peak gets an exact closed loop, which gives the value that is reported. A verdict on stability
also needs a climb on the peak of S, which leads to the loops that are nearest to instability.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import ClosedLoop, Criterion
from plants.controllers.formula.law import Law, laws_in
from plants.delays.plant import DelayPlant
from plants.expressions.evaluation import MatrixFunction
from plants.goals import Bandwidth, TransferGoal
from plants.goals.bandwidth import HALF_POWER
from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.lti.nyquist import half_turns
from plants.lti.stacks import largest_gain
from plants.lti.system import Realization
from plants.lti.transfer import rational_response
from plants.measures.resolvent import Complex
from plants.uncertain.box import Box
from plants.uncertain.joint import Family
from plants.uncertain.members import Members
from plants.uncertain.search.peaks import THOROUGH, Effort, hilltops, sample_points
from plants.uncertain.text import PlantFormula

Points: TypeAlias = dict[str, Array]  # a column of values for each parameter

GRID_MARGIN, PER_DECADE = 1e3, 20
OFF_AXIS = 1e-8  # the damping ratio of the ray of frequencies, which passes an undamped pole on its right
AROUND_RESONANCE = np.sinh(
    np.linspace(-4, 4, 12)
)  # in the decay rate of each open-loop pole that is lightly damped
HIGHEST_PEAKS, ZOOMS, ZOOM = 3, 2, np.linspace(0, 1, 17)  # each zoom narrows a peak eight times
CLIMBS, FIRST_STEP, LAST_STEP, MOST_STEPS = 6, 2.0**-3, 2.0**-10, 40  # the steps are shares of each range
LEAST_GAIN = 1e-7  # relative; a peak on the grid is no more accurate
JOINING = 0.25  # of each range; a climb ends if a higher one is this near, and within its next step
SAME_PEAK = 0.02  # of each range
LEVEL_RTOL = 1e-5  # steady gains this close are the same, as the lowest frequency tells them
TURN_TOLERANCE = 0.4  # of 180 degrees
MODERATE_PEAK = 20.0  # beside a higher peak of S, unstable loops may lie between the points of a climb


class Doubtful(Exception):
    """A loop that was visited may be unstable, or has no finite value. The exact search must decide."""

    def __init__(self, *points: Array) -> None:
        self.points = list(points)  # of the unit cube, where that was seen


class _TextPlants:
    """The plants of a formula, evaluated for all the points at once."""

    def __init__(self, formula: PlantFormula) -> None:
        n, self._response = formula.realization.states, MatrixFunction(formula.expression.rows)
        self._A = MatrixFunction([row[:n] for row in formula.realization.system[:n]]) if n else None

    def poles(self, at: Points, count: int) -> Complex:
        return np.empty((count, 0), dtype=complex) if self._A is None else _eigenvalues(self._A, at)

    def responses(self, at: Points, s: Complex) -> Complex:
        return self._response({**at, "s": s})[0, 0]


class _FunctionPlants:
    """The plants that a function returns. They are `Doubtful` unless they have delays, and none of those is in A."""

    def __init__(self, members: Members) -> None:
        self._members = members

    def poles(self, at: Points, count: int) -> Complex:
        matrices = [plant.A for plant in self._plants(at)]  # type: ignore[attr-defined]
        if any(any(A) or A[0.0].shape != matrices[0][0.0].shape for A in matrices):
            raise Doubtful
        return np.asarray(np.linalg.eigvals([A[0.0] for A in matrices]), dtype=complex)

    def responses(self, at: Points, s: Complex) -> Complex:
        pairs = zip(self._plants(at), s, strict=True)
        return np.array([plant.transfer(points)[:, -1, -1] for plant, points in pairs])

    def _plants(self, at: Points) -> list[DelayPlant]:
        rows = np.hstack(list(at.values())).tolist()
        found = [self._members(dict(zip(at, row, strict=True))) for row in rows]
        plants = [plant for plant in found if isinstance(plant, DelayPlant)]
        if len(plants) < len(found):
            raise Doubtful
        return plants


def _eigenvalues(matrix: MatrixFunction, at: Points) -> Complex:
    return np.asarray(np.linalg.eigvals(np.moveaxis(matrix(at)[..., 0], -1, 0)), dtype=complex)


class Survey:
    """The loops over a box under one controller. `nominal` is the exact closed loop at its nominal point."""

    def __init__(
        self, plants: _TextPlants | _FunctionPlants, box: Box, nominal: ClosedLoop, law: Law | None
    ) -> None:
        self._box, self._law, self._fixed = box, law, dict(nominal.plant.operating_point)
        self._plants, self._nominal, K = plants, nominal, nominal.controller
        self._controller = rational_response(Realization(K.A, K.B, K.C, K.D))
        self._fixed_poles = np.linalg.eigvals(K.A)[: 0 if law else None]
        rows = law.realization.system[: K.order] if law else []
        self._law_dynamics = [MatrixFunction([row[: K.order] for row in rows])] if rows else []

    @classmethod
    def of(cls, family: Family, box: Box, nominal: ClosedLoop) -> "Survey | None":
        """The survey of a textbook loop around that family, or None if the loop is of another kind."""
        wiring, controller, formula = nominal.wiring, nominal.controller, family.formula
        if nominal.discrete or not isinstance(family.members.nominal, DelayPlant):
            return None
        if wiring is None or not wiring.is_textbook or controller.D.shape != (1, 1):
            return None
        law = laws_in(controller).get("") if controller.scheduled_on else None
        plants = _TextPlants(formula) if formula else _FunctionPlants(family.members)
        return cls(plants, box, nominal, law) if law or not controller.scheduled_on else None

    def peaks(self, goal: Criterion, effort: Effort, starts: Sequence[Array]) -> tuple[Array, Array]:
        """The goal's distinct local worst cases in the unit cube, the worst first, and their costs.

        The first of `starts` must be a stable loop. Raises `Doubtful`, also for a goal that is no peak.
        """
        if not (isinstance(goal, TransferGoal) and goal.is_peak and goal.frequencies):
            raise Doubtful
        is_bandwidth = isinstance(goal, Bandwidth)
        if (channel := goal.channel if is_bandwidth else goal.peak_channel) is None:
            raise Doubtful
        return self._highest(_Costs(self, channel, goal.frequencies, is_bandwidth), effort, starts)

    @cached_property
    def suspects(self) -> list[Array]:
        """The points from which the poles must be searched, before the box is called stable. The nominal loop must be.

        The peak of S rises without bound towards any unstable loop, which a goal in a band or with a weight need not.
        So there are none if that peak is moderate, and no resonance moves, whose own peak the samples could miss.
        """
        costs, nominal = _Costs(self, None, (0.0, math.inf)), self._box.place(self._box.nominal)
        try:
            x, peaks = self._highest(costs, THOROUGH, [nominal])
        except Doubtful as doubt:
            return doubt.points or [nominal]
        return list(x[:1]) if peaks[0] > MODERATE_PEAK or costs.has_moving_resonance else []

    def _highest(self, costs: "_Costs", effort: Effort, starts: Sequence[Array]) -> tuple[Array, Array]:
        x = np.vstack([starts, sample_points(len(self._box), effort, 0)])
        values = costs(x)
        if not effort.climbs or np.ptp(values) <= costs.rtol * values.max():
            return x[:1], values[:1]  # as for 1 / ki, which is the same for every plant
        chosen = hilltops(x, values)[: min(CLIMBS, effort.climbs)]
        x, values = _climb(costs, x[chosen], values[chosen])
        order = np.argsort(-values, kind="stable")
        order = order[~np.tril(np.abs(x[order, None] - x[order]).max(axis=2) < SAME_PEAK, -1).any(axis=1)]
        return x[order], values[order]

    def points(self, x: Array) -> Points:
        places = [self._box.at(row) for row in x]
        fixed = {name: np.full((len(x), 1), value) for name, value in self._fixed.items()}
        return fixed | {name: np.array([[place[name]] for place in places]) for name in self._box.ranges}

    def grid(self, band: Band) -> Array:
        return self._nominal.frequencies(GRID_MARGIN, PER_DECADE, band)

    def open_poles(self, at: Points, count: int) -> Complex:
        """The poles of the plant and of the controller, a row for each of so many points."""
        poles = [self._plants.poles(at, count), *(_eigenvalues(A, at) for A in self._law_dynamics)]
        return np.hstack([np.tile(self._fixed_poles, (count, 1)), *poles]).astype(complex)

    def responses(self, at: Points, s: Complex) -> tuple[Complex, Complex]:
        """The plant and the controller, at a row of values of s for each point."""
        plant = self._plants.responses(at, s)
        if self._law is None:
            return plant, self._controller(s.ravel()).reshape(s.shape)
        return plant, self._law.definition.response({**self._law.values, **at}, s, 0.0)[..., 0, 0]


class _Costs:
    """A goal's cost at points of the cube: the channel's peak gain in a band, or 1 / the bandwidth.

    With no channel it is the peak of S.
    """

    def __init__(
        self, survey: Survey, channel: Channel | None, band: Band, is_bandwidth: bool = False
    ) -> None:
        self._survey, self._channel, self._is_bandwidth = survey, channel, is_bandwidth
        self._grid, self._stable_count = survey.grid(band), math.nan
        self._band = band[0], max(band[1], self._grid[0])  # the lowest frequency stands for the steady state
        weights = channel.weights if channel else ()
        self._weight_poles = np.concatenate([[], *(np.linalg.eigvals(weight.A) for weight in weights)])
        self.rtol = LEAST_GAIN if band[1] else LEVEL_RTOL  # within which two costs are the same
        self.has_moving_resonance = False  # among the points that it has been called with

    def __call__(self, x: Array) -> Array:
        at = self._survey.points(x)
        poles = self._survey.open_poles(at, len(x))
        frequencies = self._frequencies(np.hstack([poles, np.tile(self._weight_poles, (len(x), 1))]))
        gains, differences = self._gains(at, frequencies)
        counts = np.count_nonzero(poles.real > OFF_AXIS * np.abs(poles.imag), axis=1) - half_turns(
            differences
        )
        if math.isnan(self._stable_count):
            self._stable_count = counts[0]
        is_sound = (np.abs(counts - self._stable_count) < TURN_TOLERANCE) & np.isfinite(gains).all(axis=1)
        if not is_sound.all():
            raise Doubtful(x[is_sound.argmin()])
        resonances = np.sort(np.where(_is_resonance(poles), poles, 0))
        self.has_moving_resonance |= not np.allclose(resonances, resonances[0], rtol=OFF_AXIS, atol=0)
        if self._band[1] == self._grid[0]:
            return gains[:, 0]
        return (self._crossing if self._is_bandwidth else self._peak)(at, frequencies, gains)

    def _frequencies(self, poles: Complex) -> Array:
        """The common grid, and for each point more frequencies around its own resonances."""
        poles = np.take_along_axis(poles, np.argsort(-np.angle(-poles.conj()), axis=1), axis=1)
        poles = poles[:, _is_resonance(poles).any(axis=0)]
        widths = np.maximum(np.abs(poles.real), OFF_AXIS * np.abs(poles))
        near = (poles.imag[..., None] + widths[..., None] * AROUND_RESONANCE).reshape(len(poles), -1)
        return np.sort(
            np.hstack([np.tile(self._grid, (len(poles), 1)), near.clip(*self._grid[[0, -1]])]), axis=1
        )

    def _gains(self, at: Points, frequencies: Array) -> tuple[Array, Complex]:
        """The channel's gains, which are 0 outside the band, and the return differences 1 + G K."""
        s = np.asarray((OFF_AXIS + 1j) * frequencies, dtype=complex)
        G, K = self._survey.responses(at, s)
        S = 1 / (1 + G * K)
        if self._channel is None:
            return np.abs(S), 1 / S
        # The signals (y, u) as they are received, for a disturbance in each. A path reads them before it is added.
        signals, rows = np.array([[S, G * S], [-K * S, S]]), []
        for path, right in self._channel.parts:
            own = np.einsum("ai,ij...,jb->...ab", path.out_of, signals, path.into)
            own += path.direct - path.out_of @ path.into
            rows.append(own if right.is_identity else own @ right.responses(s, at))
        whole, left = np.concatenate(rows, axis=-2), self._channel.left
        if not left.is_identity:
            whole = left.responses(s, at) * whole if left.shape == (1, 1) else left.responses(s, at) @ whole
        return largest_gain(whole) * ((self._band[0] <= frequencies) & (frequencies <= self._band[1])), 1 / S

    def _peak(self, at: Points, frequencies: Array, gains: Array) -> Array:
        padded = np.pad(gains, ((0, 0), (1, 1)))
        tops = np.argsort(-gains * (gains >= np.maximum(padded[:, :-2], padded[:, 2:])), axis=1)[
            :, :HIGHEST_PEAKS
        ]
        low, high = (
            np.take_along_axis(frequencies, (tops + side).clip(0, gains.shape[1] - 1), 1) for side in (-1, 1)
        )
        highest = gains.max(axis=1)
        for _ in range(ZOOMS):
            points = low[..., None] + (high - low)[..., None] * ZOOM
            values = self._gains(at, points.reshape(len(gains), -1))[0].reshape(points.shape)
            best, spacing = low + (high - low) * ZOOM[values.argmax(axis=2)], (high - low) * ZOOM[1]
            low, high = np.maximum(best - spacing, low), np.minimum(best + spacing, high)
        return np.maximum(highest, _summits(values).max(axis=1))

    def _crossing(self, at: Points, frequencies: Array, gains: Array) -> Array:
        rows = np.arange(len(gains))
        for _ in range(ZOOMS + 1):
            if not (first := (gains >= HALF_POWER).argmax(axis=1)).all():
                raise Doubtful
            low, high = frequencies[rows, first - 1], frequencies[rows, first]
            below, above = gains[rows, first - 1], gains[rows, first]
            frequencies = low[:, None] * (1 - ZOOM) + high[:, None] * ZOOM
            gains = self._gains(at, frequencies)[0]
        return 1 / (low + (high - low) * (HALF_POWER - below) / (above - below))


def _is_resonance(poles: Complex) -> np.ndarray:
    return poles.imag > 2 * np.abs(poles.real)


def _summits(values: Array) -> Array:
    """The highest of evenly spaced values along the last axis, raised to the top of its parabola where it has one."""
    k = values.argmax(axis=-1, keepdims=True)
    sides = (
        np.take_along_axis(values, (k + side).clip(0, values.shape[-1] - 1), -1)[..., 0]
        for side in (-1, 0, 1)
    )
    before, top, after = sides
    is_inside = (np.minimum(before, after) > 0.9 * top) & (np.maximum(before, after) < top)
    return top + np.where(is_inside, (after - before) ** 2 / (8 * (2 * top - before - after)), 0.0)


def _climb(costs: Callable[[Array], Array], x: Array, values: Array) -> tuple[Array, Array]:
    """A compass search from each point, all at once. A step is doubled if it gains, and otherwise shortened.

    The steps end on a lattice, so that searches for other goals and controllers meet plants that are already made.
    """
    steps, directions = np.full(len(x), FIRST_STEP), np.vstack([np.eye(x.shape[1]), -np.eye(x.shape[1])])
    for _ in range(MOST_STEPS):
        beside = np.abs(x[:, None] - x).max(axis=2) <= np.minimum(steps, JOINING)[:, None]
        apart = ~(beside & (values[:, None] < values)).any(axis=1)
        x, values, steps = x[apart], values[apart], steps[apart]
        if not len(moving := np.flatnonzero(steps >= LAST_STEP)):
            break
        lengths = steps[moving, None, None]
        ends = np.round(x[moving, None] / lengths + directions) * lengths
        trials = np.where(directions != 0, ends.clip(0.0, 1.0), x[moving, None])
        distinct, places = np.unique(trials.reshape(-1, x.shape[1]), axis=0, return_inverse=True)
        found = costs(distinct)[places].reshape(trials.shape[:2])
        best, gains = found.argmax(axis=1), found.max(axis=1) > values[moving] * (1 + LEAST_GAIN)
        x[moving[gains]], values[moving[gains]] = trials[gains, best[gains]], found.max(axis=1)[gains]
        at_vertex = (x[moving] % 1 == 0).all(axis=1)  # one short step shows whether the costs fall from it
        shorter = np.where(at_vertex & (steps[moving] > LAST_STEP), LAST_STEP, steps[moving] / 4)
        steps[moving] = np.where(gains, np.minimum(2 * steps[moving], 0.5), shorter)
    return x, values
