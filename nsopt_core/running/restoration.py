"""Ways to the constraints, for a method that has ended outside them."""

import math

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.metrics.scaled_identity import ScaledIdentity
from nsopt_core.problem import Point
from nsopt_core.qp.boxed_model import penalty_model
from nsopt_core.qp.penalty_model import QPFailure
from nsopt_core.running.run import Run
from nsopt_core.running.scaling import ScaledProblem, variable_units
from nsopt_core.running.views import evaluate_within, source_of

MAX_STEPS = 30
WEIGHT = 100.0  # of the constraints in the penalty model: enough for its step to be Newton's
DEGENERATE_WEIGHT = 1e9  # the same where their gradients are nearly dependent
STEP_LENGTHS = (1.0, 0.5, 0.1, 0.01)
MAX_BOUNDS_IN_QP = 1000  # variables; with more, steps are projected onto the bounds instead
FAR_LENGTHS = 4.0 ** np.arange(25)  # in units


def restore_feasibility(run: Run, point: Point) -> None:
    """Looks for a feasible point near `point`. The run keeps the best that is evaluated."""
    for _ in range(MAX_STEPS):
        if point.violation <= run.tolerance or point.f == math.inf:
            return
        if (closer := _newton_step(run, point, WEIGHT, run.tolerance)) is None:
            if not is_feasible_but_for_rounding(point):
                return
            # A steep constraint is met only by some of the floating-point numbers around its zero.
            closer = evaluate_within(run, point.x * (1 + 8 * ROUNDING * run.rng.normal(size=len(point.x))))
        point = closer


def nearer_to_constraints(run: Run, point: Point, violation: float) -> Point:
    """Newton's steps towards this violation, which is below the run's tolerance, for as long as they succeed."""
    for _ in range(MAX_STEPS):
        if point.violation <= violation:
            break
        if (closer := _newton_step(run, point, DEGENERATE_WEIGHT, violation)) is None:
            break
        point = closer
    return point


def follow_violation(run: Run, point: Point, units: Array) -> None:
    """Takes ever longer steps down the violation's slope, however slight: the constraints may be far away."""
    slope = point.penalty_gradient(0.0) * units
    if not slope.any():
        return
    direction, last = -units * slope / np.abs(slope).max(), point
    for length in FAR_LENGTHS:
        trial = evaluate_within(run, point.x + length * direction)
        if not run.tolerance < trial.violation <= last.violation or np.array_equal(trial.x, last.x):
            return
        last = trial


def is_feasible_but_for_rounding(point: Point) -> bool:
    excess = np.append(point.c[: point.n_ineq], np.abs(point.c[point.n_ineq :]))
    return bool((excess <= 1e3 * ROUNDING * np.abs(point.gradients[1:]).dot(np.abs(point.x))).all())


def _newton_step(run: Run, point: Point, weight: float, tolerance: float) -> Point | None:
    scaled = ScaledProblem(run, point, variable_units(run, point), weight)
    start, n = scaled.start, len(point.x)
    bounds = scaled.bounds if n <= MAX_BOUNDS_IN_QP else None
    try:
        direction = penalty_model(start, ScaledIdentity(np.ones(n)), bounds).minimize(0.0).direction
    except QPFailure:
        return None
    for length in STEP_LENGTHS[: 1 if is_feasible_but_for_rounding(point) else None]:
        trial = evaluate_within(scaled, start.x + length * direction)
        if trial.violation < (1 - 0.1 * length) * start.violation or source_of(trial).violation <= tolerance:
            return source_of(trial)
    return None
