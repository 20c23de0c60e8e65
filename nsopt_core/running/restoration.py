"""Newton's method on the constraints, for a method that has ended just outside them."""

import math

import numpy as np

from nsopt_core.arrays import ROUNDING
from nsopt_core.metrics.scaled_identity import ScaledIdentity
from nsopt_core.problem import Point
from nsopt_core.qp.boxed_model import penalty_model
from nsopt_core.qp.penalty_model import QPFailure
from nsopt_core.running.run import Run
from nsopt_core.running.scaling import ScaledProblem, variable_units
from nsopt_core.running.views import evaluate_within, source_of

MAX_STEPS = 30
WEIGHT = 100.0  # of the constraints in the penalty model: enough for its step to be Newton's
STEP_LENGTHS = (1.0, 0.5, 0.1, 0.01)
MAX_BOUNDS_IN_QP = 1000  # variables; with more, steps are projected onto the bounds instead


def restore_feasibility(run: Run, point: Point) -> None:
    """Looks for a feasible point near `point`. The run keeps the best that is evaluated."""
    for _ in range(MAX_STEPS):
        if point.violation <= run.tolerance or point.f == math.inf:
            return
        if (closer := _newton_step(run, point)) is None:
            if not is_feasible_but_for_rounding(point):
                return
            # A steep constraint is met only by some of the floating-point numbers around its zero.
            closer = evaluate_within(run, point.x * (1 + 8 * ROUNDING * run.rng.normal(size=len(point.x))))
        point = closer


def is_feasible_but_for_rounding(point: Point) -> bool:
    excess = np.append(point.c[: point.n_ineq], np.abs(point.c[point.n_ineq :]))
    return bool((excess <= 1e3 * ROUNDING * np.abs(point.gradients[1:]).dot(np.abs(point.x))).all())


def _newton_step(run: Run, point: Point) -> Point | None:
    scaled = ScaledProblem(run, point, variable_units(run, point), WEIGHT)
    start, n = scaled.start, len(point.x)
    bounds = scaled.bounds if n <= MAX_BOUNDS_IN_QP else None
    try:
        direction = penalty_model(start, ScaledIdentity(np.ones(n)), bounds).minimize(0.0).direction
    except QPFailure:
        return None
    for length in STEP_LENGTHS[: 1 if is_feasible_but_for_rounding(point) else None]:
        trial = evaluate_within(scaled, start.x + length * direction)
        if (
            trial.violation < (1 - 0.1 * length) * start.violation
            or source_of(trial).violation <= run.tolerance
        ):
            return source_of(trial)
    return None
