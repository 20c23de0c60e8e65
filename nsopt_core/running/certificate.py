"""Evidence that a point is stationary, which owes nothing to the method that found it.

Each gradient from near x gives a plane, which is shifted to lie below its function at x. Multipliers w, which sum
to 1 over the objective's planes, then bound what the planes allow within one unit of x:

    f(x) - f(y)  <=  |sum of w_j gradient_j|  +  sum of w_j (the depth of plane j at x).

For a convex problem that is a proof, and otherwise it is the usual test of a bundle method. Planes are added
along the direction that the bound leaves open, until it is small or a lower point turns up.
"""

import math
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array, Mask
from nsopt_core.metrics import gram_factor
from nsopt_core.problem import Point
from nsopt_core.qp._active_set import ActiveSet
from nsopt_core.running.run import Run
from nsopt_core.running.scaling import nonzero, slopes_of
from nsopt_core.running.views import evaluate_within

# Lengths are in the variables' units, and changes of f in units of the allowance.
FIRST_RADIUS, MAX_RADIUS = 1e-5, 1e-2  # of the points that give planes
SADDLE_RADIUS = 0.1  # a gain of second order needs a longer step to show
FAINT_SHARE = 1e-4  # of the steepest slope, below which another one may hide within the allowance
FAR_GAIN = 4.0  # that a long step in a faint variable promises
MAX_FAR_STEP = 1e100  # in the variable itself, so that its square does not overflow
MAX_FAINT = 20  # variables that get a long step each, after one in all of them together
CLEAR_GAIN = 0.5  # a point this much lower refutes stationarity
MAX_DEPTH = 0.5  # a plane that is deeper at x comes from too far away
MIN_RISE = 0.3  # the share of the slope that a new plane must cancel
KINK_SLOPE = 1e-2  # a constraint that is violated at this rate has a kink, rather than just curvature
GROWTH = 8.0  # of the radius
MAX_TRIALS = 12  # along one direction
MAX_NUMBERS = 5_000_000  # in the planes, so that memory stays linear in n
LARGE = 100  # variables above which MAX_RADIUS holds for each, or a step in all of them would move none
MAX_EXACT = 300  # variables up to which the QP takes the planes themselves, and the bounds as planes


class Evidence(NamedTuple):
    stationary: bool
    lower: Point | None = None  # a better point, perhaps slightly infeasible
    gap: float = math.inf  # the least bound on what may be gained
    violation_worth: float = 0.0  # what f owes to the point's violation, by the multipliers
    met_edge: bool = False  # a trial point was outside the domain
    flat: Mask | None = None  # the variables without slope, in which the point may be a saddle


class Bound(NamedTuple):
    """The inequality above at the best multipliers, and the step against their combined gradient."""

    gap: float
    direction: Array  # of length 1
    length: float  # of the step that the planes allow
    rate: float  # at which they promise that f falls along it
    multipliers: Array  # one for each function
    slopes: Array  # of each function's planes over that step, times its multiplier


def examine(run: Run, point: Point, units: Array, allowance: float, saddles: bool = False) -> Evidence:
    """Whether no feasible point within a unit of `point` seems to be lower by more than `allowance`.

    With `saddles`, a stationary point fails too if it looks like a saddle that a symmetry has kept the method on.
    """
    n = len(point.x)
    planes = Planes(run, point, units, allowance)
    search = PlaneSearch(run, planes)
    gap = math.inf
    for _ in range(40 + 6 * n if n <= MAX_EXACT else max(20, min(200, 4 * MAX_NUMBERS // n))):
        bound = planes.bound()
        if (gap := min(gap, bound.gap)) <= 1:
            faint = search.faint_variables(bound)
            flat = faint if saddles and faint.any() and not faint.all() else None
            lower = search.far_along(bound, faint) or (
                None if flat is None else search.past_saddle(bound, flat)
            )
            return Evidence(lower is None, lower, gap, planes.violation_worth(bound), flat=flat)
        if not search.add_planes(bound):
            break
    return Evidence(False, search.lower, gap, met_edge=search.met_edge)


class Planes:
    """The planes of all the functions around a point, each constraint scaled to slope 1."""

    def __init__(self, run: Run, point: Point, units: Array, allowance: float) -> None:
        self.point, self.units = point, units
        self._factors = 1 / nonzero(np.append(allowance, slopes_of(point, units)[1:]))
        # The point counts as feasible, so a constraint that it violates is relaxed to pass through it.
        self._origin = np.append(point.f, point.c)
        self._origin[1 : 1 + point.n_ineq] = np.maximum(point.c[: point.n_ineq], 0.0)
        self._levels = self.values(point)
        n, count = len(point.x), len(self._origin)
        self._rows, self._depths = np.empty((0, n)), np.empty(0)
        self._owners, self._signs = np.empty(0, np.intp), np.empty(0)
        self.add(self.gradients(point), np.zeros(count), np.ones(count, bool))
        self._capacity = 2 * len(self._rows) + max(3, min(2 * n + 10, MAX_NUMBERS // n))
        lower, upper = run.bounds or (-math.inf, math.inf)
        self._room = np.array([point.x - lower, upper - point.x]) / units
        self._held = np.zeros(n, bool)

    def values(self, point: Point) -> Array:
        return self._factors * (np.append(point.f, point.c) - self._origin)

    def gradients(self, point: Point) -> Array:
        return self._factors[:, None] * point.gradients * self.units

    def violations(self, point: Point) -> Array:
        values = self.values(point)[1:]
        return np.append(np.maximum(values[: point.n_ineq], 0.0), np.abs(values[point.n_ineq :]))

    def violation_worth(self, bound: Bound) -> float:
        return float(np.abs(bound.multipliers * self._factors * self._origin)[1:].sum())

    def errors(self, other: Point, gradients: Array) -> Array:
        """How far each function's linearisation at `other` is from its value at the point."""
        step = (other.x - self.point.x) / self.units
        return np.abs(self.values(other) - gradients.dot(step) - self._levels)

    def add(self, gradients: Array, errors: Array, chosen: Array) -> None:
        """One plane for each chosen function; an equality has it with both signs."""
        functions = np.flatnonzero(chosen)
        owners = np.append(functions, functions[functions > self.point.n_ineq])
        signs = np.where(np.arange(len(owners)) < len(functions), 1.0, -1.0)
        self._rows = np.concatenate([self._rows, signs[:, None] * gradients[owners]])
        self._depths = np.append(self._depths, (errors - self._levels)[owners])
        self._owners, self._signs = np.append(self._owners, owners), np.append(self._signs, signs)

    def bound(self) -> Bound:
        solve = self._solve_exactly if len(self.units) <= MAX_EXACT else self._solve_on_free_variables
        weights, combined, depth = solve()
        length = float(np.linalg.norm(combined))
        divisor, count = length or 1.0, len(self._origin)
        changes = -self._rows.dot(combined) - self._depths - self._levels[self._owners]
        multipliers = np.bincount(self._owners, weights * self._signs, count).astype(float)
        slopes = np.bincount(self._owners, weights * changes, count) / divisor
        if len(self._rows) > self._capacity:
            self._thin(weights)
        return Bound(
            length + depth, combined / -divisor, length, length + depth / divisor, multipliers, slopes
        )

    def _solve_exactly(self) -> tuple[Array, Array, float]:
        """The weights, the combined gradient and the combined depth."""
        sides, variables = np.nonzero(self._room < 1)
        normals = np.zeros((len(sides), len(self.units)))
        normals[np.arange(len(sides)), variables] = 2 * sides - 1
        depths = np.append(self._depths, self._room[sides, variables])
        qp = self._qp(np.concatenate([self._rows, normals]), depths)
        return qp.weights[: len(self._rows)], qp.combination, float(qp.weights.dot(depths))

    def _solve_on_free_variables(self) -> tuple[Array, Array, float]:
        """As above, from the Gram matrix, leaving out the variables that were last pressed against a bound."""
        for _ in range(3):
            free = self._rows[:, ~self._held] if self._held.any() else self._rows
            weights = self._qp(gram_factor(free @ free.T), self._depths).weights
            combined = weights.dot(self._rows)
            room = np.where(combined > 0, self._room[0], self._room[1])
            before, self._held = self._held, room < FIRST_RADIUS
            if (before == self._held).all():
                break
        depth = weights.dot(self._depths) + np.abs(combined[self._held]).dot(room[self._held])
        return weights, combined * ~self._held, float(depth)

    def _qp(self, columns: Array, depths: Array) -> ActiveSet:
        groups = np.full(len(columns), -1, np.intp)
        groups[np.flatnonzero(self._owners == 0)] = 0
        qp = ActiveSet(columns, -depths, groups, np.ones(1))
        qp.solve()  # any weights give a valid bound, so an inexact answer does no harm
        return qp

    def _thin(self, weights: Array) -> None:
        """Keeps the point's own planes, and those in use. If these are too many, the objective's are merged."""
        keep = weights > 0
        keep[: 2 * len(self._origin) - self.point.n_ineq - 1] = True
        if np.count_nonzero(keep) > self._capacity - 2:
            merged = np.flatnonzero(self._owners == 0)
            last, share = merged[-1], weights[merged]
            self._rows[last], self._depths[last] = (
                share.dot(self._rows[merged]),
                share.dot(self._depths[merged]),
            )
            keep[merged[1:-1]], keep[last] = False, True
        self._rows, self._depths = self._rows[keep], self._depths[keep]
        self._owners, self._signs = self._owners[keep], self._signs[keep]


class PlaneSearch:
    """Looks along a bound's direction for a point that is near enough to count, and far enough to differ."""

    def __init__(self, run: Run, planes: Planes) -> None:
        self._run, self._planes = run, planes
        self._radius = FIRST_RADIUS
        self.lower: Point | None = None
        self.met_edge = False

    def add_planes(self, bound: Bound) -> bool:
        """Whether it has added any. If it has found a lower point instead, that is `lower`."""
        if not 0 < bound.length < math.inf:
            return False
        extent = np.abs(bound.direction).max() if len(bound.direction) > LARGE else 1.0
        planes, longest = self._planes, min(MAX_RADIUS / extent, bound.length)
        radius, low, high = min(self._radius, longest), 0.0, math.inf
        for _ in range(MAX_TRIALS):
            trial = self._at(bound, radius)
            if self._merit(bound, trial, radius) < -CLEAR_GAIN:
                self.lower = self._extend(bound, trial, radius)
                return False
            if trial.f == math.inf:
                high, self.met_edge = radius, True
            else:
                gradients = planes.gradients(trial)
                errors = planes.errors(trial, gradients)
                # Only a function that stops the descent gets a plane. From any other, such as a curved
                # equality, planes close together would rule out steps along it.
                rises = np.maximum(bound.multipliers * gradients.dot(bound.direction) - bound.slopes, 0.0)
                blocking = np.append(False, planes.violations(trial) > KINK_SLOPE * radius + 1e-14)
                needed = bound.rate / max(bound.rate, rises.sum())  # a steep plane needs little weight
                if needed * np.abs(bound.multipliers).dot(errors) > MAX_DEPTH:
                    high = radius
                elif rises.sum() > MIN_RISE * bound.rate or blocking.any():
                    planes.add(gradients, errors, blocking | (rises > 0.1 * bound.rate / len(rises)))
                    self._radius = radius
                    return True
                elif radius == longest:
                    self.lower = self._extend(bound, trial, radius)
                    return False
                else:
                    low = radius
            if high == math.inf:
                radius = min(GROWTH * radius, longest)
            else:
                radius = math.sqrt(low * high) if low else radius / GROWTH
        return False

    def past_saddle(self, bound: Bound, flat: Mask) -> Point | None:
        """A point of lower Lagrangian, along the variables in which no active function has any slope."""
        planes = self._planes
        step = SADDLE_RADIUS * planes.units * flat
        if self._run.bounds is not None:
            step[planes.point.x >= self._run.bounds[1]] *= -1
        trial = evaluate_within(self._run, planes.point.x + step)
        return trial if trial.f < math.inf and self._change_of_lagrangian(bound, trial) < -1 else None

    def far_along(self, bound: Bound, faint: Mask) -> Point | None:
        """A lower point many units away, in variables whose slope is too faint to show within one unit.

        Such a slope may be rounding, or the variable may have to move far. Only a step that is long enough to gain
        a few allowances tells which.
        """
        planes = self._planes
        slopes = bound.multipliers.dot(planes.gradients(planes.point))
        sloping = np.flatnonzero(faint & (slopes != 0))
        for chosen in [sloping] * (len(sloping) > 1) + list(sloping[:MAX_FAINT, None]):
            step = np.zeros(len(slopes))
            step[chosen] = -FAR_GAIN * planes.units[chosen] / slopes[chosen]
            if not np.abs(step).max() < MAX_FAR_STEP:
                continue
            trial = evaluate_within(self._run, planes.point.x + step)
            within = trial.f < math.inf and not (planes.violations(trial) > KINK_SLOPE).any()
            if within and self._change_of_lagrangian(bound, trial) < -1:
                return trial
        return None

    def faint_variables(self, bound: Bound) -> Mask:
        """The variables that no active function notices, beside the steepest variable's slope here or at the start."""
        planes, active = self._planes, bound.multipliers != 0
        slopes = np.abs(planes.point.gradients[active]) * planes.units
        steepest = np.maximum(slopes, np.abs(self._run.start.gradients[active]) * planes.units).max(axis=1)
        return np.asarray((slopes <= FAINT_SHARE * steepest[:, None]).all(axis=0))

    def _change_of_lagrangian(self, bound: Bound, trial: Point) -> float:
        planes = self._planes
        return float(bound.multipliers.dot(planes.values(trial) - planes.values(planes.point)))

    def _at(self, bound: Bound, radius: float) -> Point:
        planes = self._planes
        return evaluate_within(self._run, planes.point.x + radius * planes.units * bound.direction)

    def _merit(self, bound: Bound, trial: Point, radius: float) -> float:
        """The change in f, with the violations at their multipliers; infinite beyond a constraint's kink."""
        if trial.f == math.inf:
            return math.inf
        violations = self._planes.violations(trial)
        if (violations > KINK_SLOPE * radius + 1e-14).any():
            return math.inf
        return float(self._planes.values(trial)[0] + np.abs(bound.multipliers[1:]).dot(violations))

    def _extend(self, bound: Bound, trial: Point, radius: float) -> Point:
        """Goes on along the direction while the merit falls."""
        merit = self._merit(bound, trial, radius)
        for _ in range(MAX_TRIALS):
            radius *= GROWTH
            further = self._at(bound, radius)
            if not (value := self._merit(bound, further, radius)) < merit:
                break
            trial, merit = further, value
        return trial
