"""A design problem for the path-following method: the sum of its terms' barriers, in the controller's variables."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.barrier.problem import Certified, LeastSquares
from plants.controllers.gain_limit import GainLimit
from plants.controllers.variables import Variables
from plants.measures.barriers import Barrier, BarrierReading
from plants.measures.barriers.poles import PoleBarrier, PoleReading
from plants.measures.kernels._gains import add_derivatives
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
        self.parts = parts = self.objectives + self.constraints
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
        for term, barrier, k in self.parts:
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
        self._readings = objectives + constraints
        self._penalty = 0.0
        if problem.penalty is not None:
            self._size = problem.penalty.measure.read(problem.penalty.matrix.close(gains[0]), math.inf)
            self._penalty = problem.penalty.weight * self._size.value
        # Each objective's own level is its offset plus the common level times its rate.
        self._objectives, least = [], -math.inf
        for (term, _, _), reading in zip(problem.objectives, objectives, strict=True):
            self._objectives.append((reading, term.limit - self._penalty / term.weight, 1 / term.weight))
            least = max(least, term.weight * (reading.least - term.limit))
        self.least = self._penalty + least

    def at_level(self, level: float) -> tuple[float, float, float]:
        value, slope, curvature = self._constant, 0.0, 0.0
        for reading, offset, rate in self._objectives:
            own, first, second = reading.at_level(offset + rate * level)
            value, slope, curvature = value + own, slope + rate * first, curvature + rate * rate * second
        return (value, slope, curvature) if value < math.inf else (math.inf, 0.0, 0.0)

    def derivatives(self, level: float) -> tuple[Array, Array]:
        sums: dict[int, tuple[Array, Array]] = {}  # for each gain, so that its chain rule is applied once
        for (_, _, k), reading, own_level, rate in self._terms_at(level):
            first, second = reading.derivatives(own_level)
            if k not in sums:
                sums[k] = np.zeros(first.shape), np.zeros(second.shape)
            add_derivatives(*sums[k], first, second, rate)
        (gradient, hessian), *others = [self._problem.rules[k].pull_back(self._x, *sums[k]) for k in sums]
        for first, second in others:
            gradient, hessian = gradient + first, hessian + second
        return self._with_penalty(gradient, hessian) if self._penalty else (gradient, hessian)

    def least_squares(self, level: float) -> LeastSquares:
        problem, residuals, rows, changes = self._problem, [], [], []
        for (term, _, k), reading, own_level, rate in self._terms_at(level):
            own, jacobian, own_change = cast(PoleReading, reading).least_squares(own_level)
            if rate != 1:
                jacobian[:, -1] *= rate
            residuals.append(own)
            rows.append(problem.rules[k].rows(self._x, jacobian))
            changes.append((own_change, term.matrix, k))

        def change(step: Array) -> Array:
            gains = problem.gains(self._x + step)
            return _joined([own_change(matrix.close(gains[k])) for own_change, matrix, k in changes])

        return LeastSquares(_joined(residuals), _joined(rows), change)

    def certify(self, level: float) -> Certified:
        objective, feasible, learnt = -math.inf, True, False
        for (term, _, _), reading, own_level, rate in self._terms_at(level):
            value, missed = reading.certify(own_level)
            learnt = learnt or missed
            if rate:
                objective = max(objective, term.weight * (value - term.limit))
            else:
                feasible = feasible and value < term.limit
        return Certified(objective + self._penalty, feasible, learnt)

    def _terms_at(self, level: float) -> Iterator[tuple[_Part, BarrierReading, float, float]]:
        """Each term with its reading, its own level, and the rate at which that follows `level`: 0 for a constraint."""
        for i, part in enumerate(self._problem.parts):
            if i < len(self._objectives):
                reading, offset, rate = self._objectives[i]
                yield part, reading, offset + rate * level, rate
            else:
                yield part, self._readings[i], part.term.limit, 0.0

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


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
