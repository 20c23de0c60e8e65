"""Minimises cost(level) / mu + B(x, level) by Newton's method, for mu falling stage by stage.

The cost is the level's logarithm, or the level in its unit. At each x the level is put where that sum is least, so
only a constraint can make a trial point infinite, and the steps are in x alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.barrier.newton import QuadraticModel
from nsopt_core.barrier.problem import BarrierPoint, BarrierProblem

MAX_TRIALS = 20  # of one step, each with four times the damping
MAX_CENTRING_STEPS = 40
CENTRED_RTOL = 0.02  # of the balance between the cost's slope and the barrier's
LEAST_AGREEMENT = 0.01  # of the actual fall with the predicted one, for a step to be taken
LEAST_DAMPING = 1e-12


class PathPoint(NamedTuple):
    """An iterate, which is feasible."""

    x: Array
    objective: float
    mu: float
    evaluations: int  # of the barrier, so far
    ends_stage: bool


class _Centred(NamedTuple):
    point: BarrierPoint
    level: float
    merit: float  # cost(level) / mu + B(x, level)
    gap: float  # between the costs of the level and of the largest piece


@dataclass(frozen=True, kw_only=True)
class PathFollowing:
    """
    Parameters
    ----------
    first_mu, last_mu : float
        At the end of a stage, the objective is within about mu times the number of tied pieces of a local minimum.
    shrink : float
        The factor by which mu falls from stage to stage.
    max_steps : int
        Of each stage.
    tolerance : float
        A stage ends when a step lowers the barrier by less than this.
    """

    first_mu: float = 0.1
    last_mu: float = 1e-6
    shrink: float = 0.2
    max_steps: int = 40
    tolerance: float = 0.02

    def follow(self, problem: BarrierProblem, x: Array) -> Iterator[PathPoint]:
        """The iterates from `x`, which must be strictly feasible. The caller stops when it has seen enough."""
        newton, mu = _Newton(problem, x), self.first_mu
        while newton.begin_stage(mu):
            steps, ended = 0, False
            while not ended:
                steps += 1
                ended = newton.step(self.tolerance) or steps == self.max_steps
                yield PathPoint(newton.x, newton.objective, mu, newton.evaluations, ended)
            if mu <= self.last_mu:
                return
            # Where one step was enough the path is nearly straight, and a stage can be left out.
            mu = max(mu * self.shrink ** (2 if steps == 1 else 1), self.last_mu)


class _Newton:
    """The state of the damped Newton iteration."""

    def __init__(self, problem: BarrierProblem, x: Array) -> None:
        self.problem, self.x = problem, x
        self.objective, self.evaluations = math.nan, 0
        self._damping, self._mu, self._gap = 1.0, math.nan, math.nan
        self._bounded = bool(np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any())
        self._here: _Centred | None = None

    def begin_stage(self, mu: float) -> bool:
        """False if the barrier is not finite here."""
        self._gap = mu if self._here is None else self._here.gap * mu / self._mu
        self._mu = mu
        self.problem.choose_pieces(self.x)
        self._here = self._evaluate(self.x)
        if self._here is not None and math.isnan(self.objective):
            self.objective, feasible, _ = self._here.point.certify(self._here.level)
            return feasible and self.objective < math.inf
        return self._here is not None

    def step(self, tolerance: float) -> bool:
        """Takes one step if it can, and says whether the stage is over."""
        here = self._here
        if here is None or not (model := self._model(here)).finite:
            return True
        for _ in range(MAX_TRIALS):
            step, predicted = model.step(self._damping)
            if 0 <= predicted < 1e-3 * tolerance and self._damping <= 1:
                return True
            x = self.x + step
            x = np.clip(x, self.problem.lower, self.problem.upper) if self._bounded else x
            trial = self._evaluate(x) if predicted > 0 else None
            if trial is not None and (agreement := (here.merit - trial.merit) / predicted) > LEAST_AGREEMENT:
                objective, feasible, learnt = trial.point.certify(trial.level)
                if feasible and objective < (here.level if learnt else math.inf):
                    self.x, self.objective, self._gap = x, objective, trial.gap
                    self._here = self._evaluate(x) if learnt else trial
                    factor = 0.25 if agreement > 0.7 else 2.0 if agreement < 0.25 else 1.0
                    self._damping = max(self._damping * factor, LEAST_DAMPING)
                    return not learnt and here.merit - trial.merit < tolerance
                if learnt:  # the step went through a piece that the model did not have
                    self._damping *= 2
                    self._here = self._evaluate(self.x)
                    return False
            self._damping *= 4
        self._damping = 1.0
        return True

    def _model(self, here: _Centred) -> QuadraticModel:
        """In x alone: the Schur complement eliminates the level's cost t, which follows x."""
        problem, level = self.problem, here.level
        gradient, hessian = here.point.derivatives(level)
        rate = problem.unit or level  # d level / dt
        slope, mixed = 1 / self._mu + rate * gradient[-1], rate * hessian[-1, :-1]
        curvature = rate * rate * hessian[-1, -1] + (0.0 if problem.unit else rate * gradient[-1])
        return QuadraticModel(
            gradient[:-1] - slope / curvature * mixed,
            hessian[:-1, :-1] - np.outer(mixed / curvature, mixed),
            problem.step_units(self.x),
            (problem.lower - self.x, problem.upper - self.x) if self._bounded else None,
            problem.convex,
        )

    def _evaluate(self, x: Array) -> _Centred | None:
        self.evaluations += 1
        point = self.problem.at(x)
        return None if point is None else _centre(point, self.problem.unit, self._mu, self._gap)


def _centre(point: BarrierPoint, unit: float | None, mu: float, gap: float) -> _Centred | None:
    """Finds the gap at which the barrier's slope balances the cost's, by Newton's method on their logarithms."""
    if not (unit or point.least > 0) or not point.least < math.inf:
        return None
    least = point.least / unit if unit else math.log(point.least)
    low, high = 0.0, math.inf if unit else 200.0
    for _ in range(MAX_CENTRING_STEPS):
        level = unit * (least + gap) if unit else math.exp(least + gap)
        value, slope, curvature = point.at_level(level)
        rate = unit or level
        slope, curvature = rate * slope, rate * rate * curvature + (0.0 if unit else rate * slope)
        balance = -mu * slope if value < math.inf else math.inf
        if abs(balance - 1) < CENTRED_RTOL and curvature > 0:
            # The last term is what one more step would gain.
            merit = (least + gap) / mu + value - 0.5 * (1 / mu + slope) ** 2 / curvature
            return _Centred(point, level, merit, gap)
        low, high = (gap, high) if balance > 1 else (low, gap)
        if 0 < balance < math.inf and curvature > 0:
            gap *= math.exp(min(max(-math.log(balance) * slope / (gap * curvature), -3), 3))
        if not low < gap < high:
            gap = 8 * low if high == math.inf else math.sqrt(low * high) if low else high / 8
    return None
