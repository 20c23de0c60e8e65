"""A design problem for the path-following method: the sum of its terms' barriers, in the controller's variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.barrier.problem import Certified, LeastSquares
from plants.controllers.gain_limit import GainLimit
from plants.controllers.variables import Variables
from plants.measures.barriers import Barrier, BarrierReading
from plants.measures.barriers.poles import PoleBarrier, Poles
from plants.problems.chain_rule import ChainRule
from plants.problems.terms import Term


class _Part(NamedTuple):
    term: Term
    barrier: Barrier


def has_barriers(terms: Sequence[Term]) -> bool:
    return all(term.barrier() is not None for term in terms)


class TermBarriers:
    """As `TermProblem`, for terms that all have a barrier. An objective's own level is limit + level / weight."""

    def __init__(
        self,
        variables: Variables,
        objectives: Sequence[Term],
        constraints: Sequence[Term] = (),
        penalty: Term | None = None,
        gain_limit: GainLimit | None = None,
    ) -> None:
        self.variables, self.penalty = variables, penalty
        self.unit: float | None = None
        self.lower, self.upper = variables.lower, variables.upper
        self.objectives, self.constraints = (
            [_Part(term, barrier) for term in terms if (barrier := term.barrier())]
            for terms in (objectives, constraints)
        )
        parts = self.objectives + self.constraints
        self.sum_of_squares = penalty is None and all(isinstance(part.barrier, PoleBarrier) for part in parts)
        self.chain_rule = ChainRule(variables)
        self._gain_limit = gain_limit

    def at(self, x: Array) -> "TermsAtGain | None":
        K = self.variables.gain(x)
        if self._gain_limit is not None and not self._gain_limit.size(K) <= self._gain_limit.limit:
            return None
        constraints, constant = [], 0.0
        for term, barrier in self.constraints:
            constraints.append(reading := barrier.read(term.matrix.ports(K)))
            constant += reading.at_level(term.limit)[0] if reading.least < math.inf else math.inf
            if not constant < math.inf:
                return None
        objectives = []
        for term, barrier in self.objectives:
            objectives.append(reading := barrier.read(term.matrix.ports(K)))
            if not reading.least < math.inf:
                return None
        return TermsAtGain(self, x, K, objectives, constraints, constant)

    def choose_pieces(self, x: Array) -> None:
        K = self.variables.gain(x)
        for term, barrier in self.objectives + self.constraints:
            barrier.choose_pieces(term.matrix.ports(K))
        if all(barrier.unit or term.limit for term, barrier in self.objectives):  # it may be negative
            self.unit = max(term.weight * (barrier.unit or term.limit) for term, barrier in self.objectives)

    def step_units(self, x: Array) -> Array:
        """Each variable's natural size, or its own once that is larger."""
        return np.hypot(self.variables.sizes, np.minimum(np.abs(x - self.variables.centre), np.abs(x)))


class TermsAtGain:
    def __init__(
        self,
        problem: TermBarriers,
        x: Array,
        K: Array,
        objectives: list[BarrierReading],
        constraints: list[BarrierReading],
        constant: float,
    ) -> None:
        """`constant` is the sum of the constraints' barriers."""
        self._problem, self._x, self._K, self._constant = problem, x, K, constant
        self._objectives = [
            (part.term, each) for part, each in zip(problem.objectives, objectives, strict=True)
        ]
        self._constraints = [
            (part.term, each) for part, each in zip(problem.constraints, constraints, strict=True)
        ]
        self._penalty = 0.0
        if problem.penalty is not None:
            self._size = problem.penalty.measure.read(problem.penalty.matrix.close(K), math.inf)
            self._penalty = problem.penalty.weight * self._size.value
        self.least = self._penalty + max(
            term.weight * (each.least - term.limit) for term, each in self._objectives
        )

    def at_level(self, level: float) -> tuple[float, float, float]:
        value, slope, curvature = self._constant, 0.0, 0.0
        for term, reading in self._objectives:
            parts = reading.at_level(self._own_level(term, level))
            if not parts[0] < math.inf:
                return math.inf, 0.0, 0.0
            value += parts[0]
            slope += parts[1] / term.weight
            curvature += parts[2] / term.weight**2
        return value, slope, curvature

    def derivatives(self, level: float) -> tuple[Array, Array]:
        size = self._K.size + 1
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for term, reading in self._objectives:
            first, second = reading.derivatives(self._own_level(term, level))
            if term.weight != 1:
                for part in (first[-1:], second[-1], second[:, -1]):
                    part /= term.weight
            gradient += first
            hessian += second
        if self._penalty:
            gradient, hessian = self._with_penalty(gradient, hessian)
        for term, reading in self._constraints:
            first, second = reading.derivatives(term.limit)
            first[-1] = second[-1] = second[:, -1] = 0.0
            gradient += first
            hessian += second
        return self._problem.chain_rule.pull_back(self._x, gradient, hessian)

    def least_squares(self, level: float) -> LeastSquares:
        terms, parts = self._objectives + self._constraints, []
        for i, (term, reading) in enumerate(terms):
            assert isinstance(reading, Poles)
            follows = i < len(self._objectives)
            parts.append(reading.least_squares(self._own_level(term, level) if follows else term.limit))
            parts[-1].jacobian[:, -1] *= follows / term.weight

        def change(step: Array) -> Array:
            K = self._problem.variables.gain(self._x + step)
            return np.concatenate(
                [part.change(term.matrix.close(K)) for (term, _), part in zip(terms, parts, strict=True)]
            )

        jacobian = self._problem.chain_rule.rows(self._x, np.concatenate([part.jacobian for part in parts]))
        return LeastSquares(np.concatenate([part.residuals for part in parts]), jacobian, change)

    def certify(self, level: float) -> Certified:
        objective, feasible, learnt = -math.inf, True, False
        for term, reading in self._objectives:
            value, missed = reading.certify(self._own_level(term, level))
            objective, learnt = max(objective, term.weight * (value - term.limit)), learnt or missed
        for term, reading in self._constraints:
            value, missed = reading.certify(term.limit)
            feasible, learnt = feasible and value < term.limit, learnt or missed
        return Certified(objective + self._penalty, feasible, learnt)

    def _own_level(self, term: Term, level: float) -> float:
        return term.limit + (level - self._penalty) / term.weight

    def _with_penalty(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The objectives see the level less the penalty, which is a multiple of the length of some entries."""
        penalty = self._problem.penalty
        assert penalty is not None
        slopes = penalty.gradient(self._K, self._size).ravel()
        entries = penalty.matrix.pull_back(self._K, np.ones_like(penalty.matrix.close(self._K))).ravel()
        jacobian = np.eye(len(gradient))
        jacobian[-1, :-1] = -slopes
        hessian = jacobian.T @ hessian @ jacobian
        curvature = (penalty.weight**2 * np.diag(entries) - np.outer(slopes, slopes)) / self._penalty
        hessian[:-1, :-1] -= gradient[-1] * curvature
        return gradient @ jacobian, hessian
