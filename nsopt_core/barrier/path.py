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
from nsopt_core.barrier._steps import GaussNewtonModel, NewtonModel, StepModel, centre
from nsopt_core.barrier.problem import BarrierPoint, BarrierProblem

MAX_TRIALS = 20  # of one step, each with four times the damping
BACKTRACK = 0.7
LEAST_AGREEMENT = 0.01  # of the actual fall with the predicted one, for a step to be taken
LEAST_DAMPING = 1e-12


class PathPoint(NamedTuple):
    """An iterate, which is feasible."""

    x: Array
    objective: float
    mu: float
    evaluations: int  # of the barrier, so far
    ends_stage: bool
    stationarity: float  # what the pieces near the level, and the last step, leave to be gained in the cost


class _Centred(NamedTuple):
    x: Array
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
                yield PathPoint(
                    newton.x, newton.objective, mu, newton.evaluations, ended, newton.stationarity
                )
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
        self._fall = 0.0  # of the merit, by the last step
        self._failed = False  # the last step's first trial
        self._here: _Centred | None = None

    @property
    def stationarity(self) -> float:
        return self._gap + self._mu * self._fall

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
        here, self._fall = self._here, 0.0
        if here is None or not (model := self._model(here)).finite:
            return True
        for failures in range(MAX_TRIALS):
            # Damping alone hardly shortens a step along the Hessian's strong directions.
            step, predicted = model.step(self._damping, BACKTRACK ** max(failures - 1, 0))
            if 0 <= predicted < 1e-3 * tolerance and (self._damping <= 1 or failures):
                return True
            corrected = model.corrected(step, predicted) if predicted > 0 else None
            trial = None if corrected is None else self._evaluate(self._within_bounds(self.x + corrected))
            if trial is not None and (agreement := (here.merit - trial.merit) / predicted) > LEAST_AGREEMENT:
                objective, feasible, learnt = trial.point.certify(trial.level)
                if feasible and objective < (here.level if learnt else math.inf):
                    self.x, self.objective, self._gap = trial.x, objective, trial.gap
                    self._here = self._evaluate(trial.x) if learnt else trial
                    self._fall = here.merit - trial.merit
                    self._adapt_damping(agreement, failures > 0)
                    return not learnt and self._fall < tolerance
                if learnt:  # the step went through a piece that the model did not have
                    self._damping *= 2
                    self._here = self._evaluate(self.x)
                    return False
            self._damping *= 4
        self._damping = 1.0
        return True

    def _adapt_damping(self, agreement: float, failed: bool) -> None:
        """It falls slowly after a recent failure, which would otherwise recur at every step."""
        falling = 0.6 if failed or self._failed else 0.25
        factor = falling if agreement > 0.7 else 2.0 if agreement < 0.25 else 1.0
        self._damping, self._failed = max(self._damping * factor, LEAST_DAMPING), failed

    def _within_bounds(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.problem.lower), self.problem.upper) if self._bounded else x

    def _model(self, here: _Centred) -> StepModel:
        problem, level = self.problem, here.level
        units, rate = problem.step_units(self.x), problem.unit or level  # d level / dt
        room = (problem.lower - self.x, problem.upper - self.x) if self._bounded else None
        if problem.sum_of_squares:
            return GaussNewtonModel(here.point.least_squares(level), rate, self._mu, units, room)
        return NewtonModel(*here.point.derivatives(level), rate, not problem.unit, self._mu, units, room)

    def _evaluate(self, x: Array) -> _Centred | None:
        self.evaluations += 1
        if (point := self.problem.at(x)) is None:
            return None
        found = centre(point, self.problem.unit or 0.0, self._mu, self._gap)
        return None if found is None else _Centred(x, point, *found)
