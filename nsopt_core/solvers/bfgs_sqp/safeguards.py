"""What we add to Procedure 2, for the places where it stops early, diverges or crawls."""

import math
from dataclasses import dataclass

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.metrics import QuasiNewtonMetric
from nsopt_core.problem import Point
from nsopt_core.qp.penalty_model import Step
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.solvers.bfgs_sqp.stationarity import Descent, Neighbours

MIN_MU_RATIO = 1e-15  # to mu0; below this the objective is lost in rounding
MU_CUT = 0.125  # the factor by which a safeguard lowers mu
MAX_VIOLATION_GROWTH = 1e4  # a step to this many times the first constraint values is not taken
MAX_RETRIES = 8  # failures in a row, with no progress between them, that end a run
RESTART_GAIN = (
    1e-6  # the share of the penalty function that a step must gain to show that a stall is premature
)
TINY_MULTIPLIER = 0.02
RAISE_MU_AFTER = 25  # full steps in a row, all infeasible


@dataclass
class State:
    """What one iteration hands to the next."""

    point: Point
    mu: float
    metric: QuasiNewtonMetric
    neighbours: Neighbours


class Safeguards:
    """Each method is one addition, and may change the state."""

    def __init__(self, run: Run, state: State, mu0: float, tolerance: float) -> None:
        self._run, self._state, self._mu0, self._tolerance = run, state, mu0, tolerance
        self._max_violation = MAX_VIOLATION_GROWTH * max(1.0, float(np.abs(run.start.c).sum()))
        self._retries = self._full_infeasible_steps = 0

    def retry_after(self, failure: Status) -> Status | None:
        """Where the paper stops for want of a step: None if there is cause to go on, or else the status."""
        state = self._state
        feasible = state.point.violation <= self._run.tolerance
        if feasible:
            descent = state.neighbours.steepest_descent(state.mu)
            if descent.uncancelled < math.sqrt(self._tolerance):
                return Status.CONVERGED
            if lower := self._clearly_lower(descent):
                state.point, state.neighbours = lower, Neighbours(lower, self._run.bounds)
                state.metric.reset()
                self._run.advance(lower)
                return None
        self._retries += 1
        if self._retries > MAX_RETRIES or (feasible and failure is Status.STALLED):
            return failure
        if not feasible:  # mu may just be too high still
            state.mu *= MU_CUT
        if self._retries > 1 or failure is Status.QP_FAILED:
            state.metric.reset()
        return None

    def refuse_divergence(self, end: Point) -> bool:
        """Whether the step to `end` shows that the penalty function is unbounded below; mu is then lowered.

        Steering cannot see that coming, since it acts only at infeasible points.
        """
        state = self._state
        if end.violation > self._max_violation and state.mu > MIN_MU_RATIO * self._mu0:
            state.mu *= MU_CUT
            return True
        if end.violation < 0.5 * state.point.violation:
            self._retries = 0
        return False

    def raise_mu_if_too_low(self, step: Step, length: float) -> None:
        """After many full, infeasible steps whose multipliers are all tiny. Steering is never undone.

        BFGS learns the curvature of a violated constraint at weight 1, not at its multiplier,
        and so steps along it are too short by as much.
        """
        state = self._state
        count = self._full_infeasible_steps + 1 if length == 1 and state.point.violation else 0
        self._full_infeasible_steps = count
        if not count or count % RAISE_MU_AFTER:
            return
        largest = float(np.abs(step.multipliers[1 : 1 + len(state.point.c)]).max(initial=0.0))
        if 0 < largest < TINY_MULTIPLIER and self._mu0 <= state.mu < self._mu0 / MIN_MU_RATIO:
            state.mu *= min(0.25 / largest, 1e3)

    def _clearly_lower(self, descent: Descent) -> Point | None:
        """A lower point, if one evaluation finds it: then the search failed only for its metric."""
        run, point, mu = self._run, self._state.point, self._state.mu
        value = point.penalty(mu)
        gain = RESTART_GAIN * (abs(value) + min(mu, abs(run.start.penalty(mu))))
        if not 2 * gain < descent.rate:
            return None
        trial = run.evaluate(point.x + 2 * gain / descent.rate * descent.direction, mu, value - gain)
        return trial if trial.penalty(mu) < value - gain else None


def initial_mu(start: Point, mu0: float) -> float:
    """mu0, or more if the objective's gradient would be lost beside those of the equalities."""
    objective = mu0 * float(np.linalg.norm(start.g))
    equalities = float(np.linalg.norm(start.gradients[1 + start.n_ineq :]))
    if 0 < objective < TINY_MULTIPLIER * equalities:
        return mu0 * min(0.25 * equalities / objective, 1e8)
    return mu0


def without_equality_kinks(start: Point, end: Point, step: Step, s: Array, y: Array) -> Array:
    """The penalty gradient's change `y`, with each equality at its multiplier instead of its sign.

    The QP knows the kink that an equality puts into the penalty function. If BFGS learnt it too, at each
    crossing, the metric would collapse and the steps with it.
    """
    first = 1 + start.n_ineq
    if first == len(start.gradients):
        return y
    before, after = start.gradients[first:], end.gradients[first:]
    jump = np.sign(end.c[first - 1 :]).dot(after) - np.sign(start.c[first - 1 :]).dot(before)
    smooth = y - jump + step.multipliers[first : first + len(before)].dot(after - before)
    return smooth if s.dot(smooth) > 1e-8 * np.linalg.norm(s) * np.linalg.norm(smooth) else y
