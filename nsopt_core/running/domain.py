"""Bounds that a problem does not state, but has because its functions are finite on one side of them only."""

import math

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import MinusInfinity, Point
from nsopt_core.running.run import Run
from nsopt_core.running.views import Unchanged, evaluate_within

MAX_VARIABLES = 1000  # each costs an evaluation
OUTWARD, SIDEWAYS = 1e-8, 1e-2  # steps, in units; their ratio is the tilt up to which an edge is a bound


def within_edges(run: Run, point: Point, units: Array, allowance: float) -> Run:
    """The run with a bound for each variable in which f falls towards an edge of its domain at `point`.

    An edge that other variables can move is no bound: the point could slide along it.
    """
    x, n = point.x, len(point.x)
    if n > MAX_VARIABLES:
        return run

    def is_outside(i: int, others: Array) -> bool:
        trial = evaluate_within(run, x + np.where(np.arange(n) == i, outward, others))
        return trial.f == math.inf and not isinstance(trial, MinusInfinity)

    # So short that all of them together could gain only a part of the allowance
    lengths = np.minimum(OUTWARD * units, 0.1 * allowance / (n * np.abs(point.g)))
    outward = -np.sign(point.g) * np.fmax(lengths, 2 * np.spacing(np.abs(x)))
    blocked = np.array([bool(outward[i]) and is_outside(i, np.zeros(n)) for i in range(n)])
    inward = SIDEWAYS * units * np.sign(point.g) * blocked
    sideways = SIDEWAYS * units * run.rng.normal(size=n) * ~blocked
    for i in np.flatnonzero(blocked).tolist():
        if not all(is_outside(i, others) for others in (inward + sideways, inward - sideways, sideways)):
            return run
    lower, upper = run.bounds or (np.full(n, -math.inf), np.full(n, math.inf))
    bounded = Unchanged(run)
    bounded.bounds = np.where(blocked & (outward < 0), x, lower), np.where(blocked & (outward > 0), x, upper)
    return bounded if blocked.any() else run
