"""BFGS-SQP's options, and its Procedure 2."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from nsopt_core.metrics import QuasiNewtonMetric, check_memory, pairs_for
from nsopt_core.metrics.factored import FactoredBFGS, RegularizedBFGS
from nsopt_core.metrics.limited_memory import LimitedMemoryBFGS
from nsopt_core.options import check_count, check_number
from nsopt_core.qp.boxed_model import penalty_model
from nsopt_core.qp.penalty_model import QPFailure
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.running.views import Projected
from nsopt_core.solvers.base import Solver
from nsopt_core.solvers.bfgs_sqp.safeguards import (
    MIN_MU_RATIO,
    Safeguards,
    State,
    initial_mu,
    without_equality_kinks,
)
from nsopt_core.solvers.bfgs_sqp.stationarity import Neighbours
from nsopt_core.solvers.bfgs_sqp.steering import Steering
from nsopt_core.solvers.shared.line_search import WeakWolfe


@dataclass(frozen=True, kw_only=True)
class BFGSSQP(Solver):
    """BFGS on an exact penalty function, with SQP steps that steer the penalty parameter (Procedure 2).

    Parameters
    ----------
    mu0 : float
        The first weight of the objective in the penalty function (2). It is raised if it proves far too low.
    tolerance : float
        The run has converged at a feasible point where nearby gradients cancel to the square root of this,
        and the measure (13) is below it or no step descends.
    required_share : float
        c_v: the share of the attainable progress towards feasibility that a step must promise.
    shrink : float
        c_mu: the factor by which steering lowers mu.
    max_reductions : int
        How often it may do so in one iteration.
    max_condition : float
        The condition number to which the Hessian approximation is regularised (section 6.4).
    memory : int, "dense" or None
        The number of pairs of a limited-memory metric. None is dense up to 2,000 variables, then 20 pairs.
    sufficient_decrease, curvature : float
        The weak Wolfe conditions' c_1 and c_2.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return x.sum(), np.ones(2)
    >>> def disc(x):
    ...     return x @ x - 2, 2 * x
    >>> ns.minimize(fun, [0.5, 0], ns.BFGSSQP(mu0=16), ineq=disc).x.round(2).tolist()
    [-1.0, -1.0]
    """

    name: ClassVar[str] = "bfgs-sqp"
    handles_constraints: ClassVar[bool] = True
    handles_bounds: ClassVar[bool] = True  # as hard constraints of the QP

    mu0: float = 1.0
    tolerance: float = 1e-8
    required_share: float = 0.1
    shrink: float = 0.9  # as in section 6.1; with 0.5, steering often overshoots and neglects the objective
    max_reductions: int = 10
    max_condition: float = math.inf
    memory: int | str | None = None
    sufficient_decrease: float = 1e-4
    curvature: float = 0.5

    def __post_init__(self) -> None:
        check_number("mu0", self.mu0, 0)
        check_number("tolerance", self.tolerance, 0, ends="[)")
        check_number("required_share", self.required_share, 0, 1)
        check_number("shrink", self.shrink, 0, 1)
        check_count("max_reductions", self.max_reductions, 0)
        check_number("max_condition", self.max_condition, 1, ends="[]")
        check_number("sufficient_decrease", self.sufficient_decrease, 0, 1, ends="[)")
        check_number("curvature", self.curvature, self.sufficient_decrease, 1)
        check_memory(self.memory)
        if self.memory not in (None, "dense") and self.max_condition < math.inf:
            raise ValueError("max_condition needs the dense metric; leave memory out.")

    def default_iterations(self, n: int) -> int:
        return min(max(1000, 20 * n), 20_000)

    def solve(self, run: Run) -> Status:
        if run.bounds is not None:
            run = Projected(run, run.bounds)
        start = run.start
        state = State(
            start, initial_mu(start, self.mu0), self._metric(len(start.x)), Neighbours(start, run.bounds)
        )
        try:
            return self._iterate(run, state)
        finally:
            run.stationarity = state.neighbours.stationarity(state.metric, state.mu)

    def _iterate(self, run: Run, state: State) -> Status:
        """Procedure 2. Whatever goes through `safeguards` is our addition."""
        steering = Steering(
            required_share=self.required_share,
            shrink=self.shrink,
            max_reductions=self.max_reductions,
            min_mu=MIN_MU_RATIO * self.mu0,
        )
        wolfe = WeakWolfe(sufficient_decrease=self.sufficient_decrease, curvature=self.curvature)
        safeguards = Safeguards(run, state, self.mu0, self.tolerance)
        while True:
            # The search direction and the penalty parameter, by Procedure 1
            point = state.point
            model = penalty_model(point, state.metric, run.bounds)
            try:
                step = steering.step(model, state.mu)
            except QPFailure:
                if status := safeguards.retry_after(Status.QP_FAILED):
                    return status
                continue
            state.mu = step.mu

            # The inexact line search on the penalty function
            gradient = point.penalty_gradient(state.mu)
            slope = gradient.dot(step.direction)
            if run.bounds is not None:
                wolfe = replace(wolfe, longest=min(model.longest_step(step.direction), WeakWolfe.longest))
            found = wolfe.search(run, point, step.direction, slope, state.mu) if slope < 0 else None
            if found is None:
                if status := safeguards.retry_after(Status.STALLED):
                    return status
                continue
            if safeguards.refuse_divergence(found.point):
                continue

            # The new iterate, and the BFGS update
            s = found.length * step.direction
            y = without_equality_kinks(point, found.point, step, s, found.gradient - gradient)
            distance = math.sqrt(s.dot(s))
            state.point = found.point
            state.neighbours.add(found.point, distance)
            run.advance(found.point)
            state.metric.update(s, y, step.whitened)
            safeguards.raise_mu_if_too_low(step, found.length)

            # The stationarity test
            if found.point.violation <= run.tolerance and self._is_stationary(state, distance):
                return Status.CONVERGED

    def _is_stationary(self, state: State, distance: float) -> bool:
        """The paper's test (13), and a second one, since that also passes wherever the metric has collapsed."""
        neighbours = state.neighbours
        return (
            # Until steps are short the measure cannot be small, and its QP is the costlier one.
            distance < 100 * self.tolerance * neighbours.unit
            and neighbours.stationarity(state.metric, state.mu) < self.tolerance * neighbours.unit
            and neighbours.steepest_descent(state.mu).uncancelled < math.sqrt(self.tolerance)
        )

    def _metric(self, n: int) -> QuasiNewtonMetric:
        if self.max_condition < math.inf:
            return RegularizedBFGS(n, self.max_condition)
        pairs = pairs_for(self.memory, n)
        return FactoredBFGS(n) if pairs is None else LimitedMemoryBFGS(n, pairs)
