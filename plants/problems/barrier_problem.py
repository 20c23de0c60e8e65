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
from plants.problems.chain_rule import distinct_gains
from plants.problems.terms import Term


class _Part(NamedTuple):
    term: Term
    barrier: Barrier
    gain: int  # which of the problem's distinct gains the term reads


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
        self.rules, numbers = distinct_gains(variables, [*objectives, *constraints])
        self.objectives, self.constraints = (
            [
                _Part(term, barrier, k)
                for term, k in zip(terms, own, strict=False)
                if (barrier := term.barrier())
            ]
            for terms, own in ((objectives, numbers), (constraints, numbers[len(objectives) :]))
        )
        parts = self.objectives + self.constraints
        self.sum_of_squares = penalty is None and all(isinstance(part.barrier, PoleBarrier) for part in parts)
        self._gain_limit = gain_limit

    def gains(self, x: Array) -> list[Array]:
        return [rule.gain(x) for rule in self.rules]

    def at(self, x: Array) -> "TermsAtGain | None":
        gains = self.gains(x)
        if self._gain_limit is not None and not self._gain_limit.size(gains[0]) <= self._gain_limit.limit:
            return None
        constraints, constant = [], 0.0
        for term, barrier, k in self.constraints:
            constraints.append(reading := barrier.read(term.matrix.ports(gains[k])))
            constant += reading.at_level(term.limit)[0] if reading.least < math.inf else math.inf
            if not constant < math.inf:
                return None
        objectives = []
        for term, barrier, k in self.objectives:
            objectives.append(reading := barrier.read(term.matrix.ports(gains[k])))
            if not reading.least < math.inf:
                return None
        return TermsAtGain(self, x, gains, objectives, constraints, constant)

    def choose_pieces(self, x: Array) -> None:
        gains = self.gains(x)
        for term, barrier, k in self.objectives + self.constraints:
            barrier.choose_pieces(term.matrix.ports(gains[k]))
        if all(barrier.unit or term.limit for term, barrier, _ in self.objectives):  # it may be negative
            self.unit = max(
                term.weight * (barrier.unit or term.limit) for term, barrier, _ in self.objectives
            )

    def step_units(self, x: Array) -> Array:
        """Each variable's natural size, or its own once that is larger."""
        return np.hypot(self.variables.sizes, np.minimum(np.abs(x - self.variables.centre), np.abs(x)))


class TermsAtGain:
    """The terms' barriers at one point, for any level."""

    def __init__(
        self,
        problem: TermBarriers,
        x: Array,
        gains: list[Array],
        objectives: list[BarrierReading],
        constraints: list[BarrierReading],
        constant: float,
    ) -> None:
        """`constant` is the sum of the constraints' barriers."""
        self._problem, self._x, self._gains, self._constant = problem, x, gains, constant
        self._objectives = [
            (part.term, each) for part, each in zip(problem.objectives, objectives, strict=True)
        ]
        self._constraints = [
            (part.term, each) for part, each in zip(problem.constraints, constraints, strict=True)
        ]
        self._penalty = 0.0
        if problem.penalty is not None:
            self._size = problem.penalty.measure.read(problem.penalty.matrix.close(gains[0]), math.inf)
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
        problem, in_gains = self._problem, []
        for term, reading in self._objectives:
            first, second = reading.derivatives(self._own_level(term, level))
            if term.weight != 1:
                for part in (first[-1:], second[-1], second[:, -1]):
                    part /= term.weight
            in_gains.append((first, second))
        for term, reading in self._constraints:
            first, second = reading.derivatives(term.limit)
            first[-1] = second[-1] = second[:, -1] = 0.0
            in_gains.append((first, second))
        sums: dict[int, tuple[Array, Array]] = {}  # for each gain, so that its chain rule is applied once
        for (_, _, k), (first, second) in zip(
            problem.objectives + problem.constraints, in_gains, strict=True
        ):
            sums[k] = (sums[k][0] + first, sums[k][1] + second) if k in sums else (first, second)
        (gradient, hessian), *others = (problem.rules[k].pull_back(self._x, *sums[k]) for k in sums)
        for first, second in others:
            gradient, hessian = gradient + first, hessian + second
        return self._with_penalty(gradient, hessian) if self._penalty else (gradient, hessian)

    def least_squares(self, level: float) -> LeastSquares:
        problem, squares, rows = self._problem, [], []
        parts = problem.objectives + problem.constraints
        for i, (term, reading) in enumerate(self._objectives + self._constraints):
            assert isinstance(reading, Poles)
            follows = i < len(self._objectives)
            squares.append(reading.least_squares(self._own_level(term, level) if follows else term.limit))
            squares[-1].jacobian[:, -1] *= follows / term.weight
            rows.append(problem.rules[parts[i].gain].rows(self._x, squares[-1].jacobian))

        def change(step: Array) -> Array:
            gains, pairs = problem.gains(self._x + step), zip(parts, squares, strict=True)
            return np.concatenate([each.change(term.matrix.close(gains[k])) for (term, _, k), each in pairs])

        return LeastSquares(
            np.concatenate([each.residuals for each in squares]), np.concatenate(rows), change
        )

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
        penalty, K = self._problem.penalty, self._gains[0]
        assert penalty is not None
        slopes = penalty.gradient(K, self._size).ravel()
        entries = penalty.matrix.pull_back(K, np.ones_like(penalty.matrix.close(K))).ravel()
        curvature = (penalty.weight**2 * np.diag(entries) - np.outer(slopes, slopes)) / self._penalty
        slopes, curvature = self._problem.rules[0].pull_back(
            self._x, np.append(slopes, 0.0), np.pad(curvature, (0, 1))
        )
        jacobian = np.eye(len(gradient))
        jacobian[-1] -= slopes
        return gradient @ jacobian, jacobian.T @ hessian @ jacobian - gradient[-1] * curvature
