"""One run from one start: stabilise if a norm is infinite, optimise, then choose a point that is robustly feasible."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.ranking import (
    Feasibility,
    Rank,
    before_gain_diverges,
    last_robustly_feasible,
    rank_of,
)
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.monitor import EarlyStopping, Ending, RunMonitor
from nsopt_core import minimize
from nsopt_core.result import History, Iterate, Status
from nsopt_core.solvers.base import Solver
from plants.controllers.variables import Variables
from plants.problems.problem import TermProblem


class RunPlan(NamedTuple):
    start: Candidate
    solver: Solver
    max_iter: int
    early_stopping: EarlyStopping
    deadline: float  # by time.time(), which workers share
    seed: tuple[int, int]
    smoothed: bool = False  # the poles are first placed by a smooth measure, which has fewer traps


@dataclass(frozen=True, eq=False)
class RunResult:
    candidate: Candidate
    rank: Rank
    history: History
    ending: Ending | Status = Ending.NOT_RUN
    gain_grows: bool = False  # the objective still fell as the gain grew
    evaluations: int = 1
    stationarity: float = math.nan

    @property
    def has_enough(self) -> bool:
        """It is feasible, and its objective is as low as it need be."""
        return self.ending is Ending.ENOUGH and self.rank.feasible


def evaluate_start(formulation: Formulation, candidate: Candidate) -> RunResult:
    """A start, as a run of no iterations."""
    rank, monitor = rank_of(formulation, candidate), RunMonitor(EarlyStopping(), 1.0, -math.inf)
    if rank.feasible:
        monitor.record_start(rank.score, 0.0)
    elif rank.feasibility is Feasibility.INFEASIBLE:
        monitor.record_start(formulation.problem(candidate.variables).evaluate(candidate.x).f, rank.score)
    return RunResult(candidate, rank, monitor.history())


def run_once(formulation: Formulation, plan: RunPlan) -> RunResult:
    """Ctrl-C ends it with the best point so far."""
    with np.errstate(all="ignore"):
        start = evaluate_start(formulation, plan.start)
        if time.time() >= plan.deadline:
            return replace(start, ending=Status.MAX_TIME)
        if not len(plan.start.x) or start.rank.feasibility is Feasibility.UNDEFINED:
            return start
        if plan.smoothed:
            start = _smooth(formulation, plan, start)
        if start.rank.feasibility is Feasibility.UNSTABLE and start.ending is not Ending.INTERRUPTED:
            start = _stabilize(formulation, plan, start)
        if start.rank.feasibility > Feasibility.INFEASIBLE or start.ending is Ending.INTERRUPTED:
            return start
        return _optimize(formulation, plan, start)


def _smooth(formulation: Formulation, plan: RunPlan, start: RunResult) -> RunResult:
    unstable = start.rank.feasibility is Feasibility.UNSTABLE
    unit = formulation.objective_unit(1.0)
    problem_in = formulation.stabilization if unstable else partial(formulation.problem, unit=unit)
    plan = plan._replace(max_iter=min(plan.max_iter, limits.SMOOTHED_ITERATIONS))
    candidate, ending, evaluations = start.candidate, start.ending, 0
    for width in limits.SMOOTHING_WIDTHS:
        smoothed = partial(formulation.smoothed, problem_in, width)
        if (
            ending is not Ending.INTERRUPTED
            and smoothed(candidate.variables).evaluate(candidate.x).f < math.inf
        ):
            monitor = RunMonitor(
                EarlyStopping(may_settle=True), 1.0, -limits.STABILIZATION_MARGIN if unstable else -math.inf
            )
            candidate, ending, _ = _descend(smoothed, plan, candidate, monitor)
            evaluations += limits.SMOOTHED_COST * monitor.evaluations
    return replace(evaluate_start(formulation, candidate), ending=ending, evaluations=evaluations)


def _stabilize(formulation: Formulation, plan: RunPlan, start: RunResult) -> RunResult:
    monitor = RunMonitor(EarlyStopping(may_settle=True), 1.0, -limits.STABILIZATION_MARGIN)
    monitor.record_start(start.rank.score, 0.0)
    candidate, ending, _ = _descend(formulation.stabilization, plan, start.candidate, monitor)
    return replace(
        evaluate_start(formulation, candidate),
        ending=ending,
        evaluations=start.evaluations + monitor.evaluations,
    )


def _optimize(formulation: Formulation, plan: RunPlan, start: RunResult) -> RunResult:
    first, enough = start.history, _enough(formulation.request)
    unit = formulation.objective_unit(first.objective[0])
    if start.rank.feasible and start.rank.score <= enough:
        return replace(start, ending=Ending.ENOUGH)
    # Progress is relative to the objective, but an abscissa may pass through zero.
    monitor = RunMonitor(plan.early_stopping, unit, enough, floor=1e-4 if enough < 0 else 0.0)
    monitor.record_start(first.objective[0] / unit, first.violation[0])
    last, ending, stationarity = _descend(
        partial(formulation.problem, unit=unit), plan, start.candidate, monitor
    )

    candidates, grows = (
        before_gain_diverges(formulation, monitor.improvements) if monitor.improvements else ([], False)
    )
    try:
        candidate, rank = last_robustly_feasible(formulation, candidates if grows else [*candidates, last])
    except KeyboardInterrupt:
        candidate, rank, ending = last, rank_of(formulation, last), Ending.INTERRUPTED
    if ending is Ending.ENOUGH and rank.score > enough * unit:  # by rounding alone
        ending = Status.STALLED
    if start.rank < rank:
        candidate, rank, grows = start.candidate, start.rank, False
    grows |= formulation.gain_limit.is_near(candidate.gain)
    evaluations = start.evaluations + monitor.evaluations
    return RunResult(candidate, rank, monitor.history(), ending, grows, evaluations, stationarity)


def _enough(request: Request) -> float:
    """The objective at which there is no more to gain."""
    if request.only_stabilize or any(goal.needs_stability for goal in request.objectives):
        return 0.0
    return limits.DEADBEAT_RADIUS if request.discrete and not request.gain_penalty else -math.inf


def _descend(
    problem_in: Callable[[Variables], TermProblem],
    plan: RunPlan,
    candidate: Candidate,
    monitor: RunMonitor,
) -> tuple[Candidate, Ending | Status, float]:
    """The solver's best point, why it ended, and its stationarity.

    The solver starts afresh if it is stuck at once, and when the controller has outgrown its variables.
    """

    def callback(iterate: Iterate) -> bool:
        if monitor(iterate):
            return True
        # Along the gain limit each line search would bisect to the last digit, for next to nothing.
        if (
            not iterate.nit % limits.CHECK_EVERY
            and problem.gain_limit
            and problem.gain_limit.is_touched(candidate.at(iterate.x).gain)
        ):
            return True
        return not iterate.nit % limits.RESCALE_EVERY and candidate.at(iterate.x).renewed() is not None

    rng = np.random.default_rng(plan.seed)
    try:
        for stage in range(limits.MAX_SOLVER_CALLS):
            variables, spent = candidate.variables, monitor.evaluations
            monitor.begin_stage(candidate)
            problem = problem_in(variables)
            problem.enough = monitor.enough
            result = minimize(
                problem,
                candidate.x,
                plan.solver,
                bounds=(variables.lower, variables.upper),
                max_iter=plan.max_iter - monitor.iterations,
                max_time=None if plan.deadline == math.inf else max(plan.deadline - time.time(), 0.0),
                callback=callback if stage < limits.MAX_SOLVER_CALLS - 1 else monitor,
                seed=rng,
                violation_tol=limits.VIOLATION_TOL,
                verify=False,  # the search restarts and compares its runs itself
            )
            candidate, monitor.evaluations = candidate.at(result.x), spent + result.nfev
            if monitor.reason or result.status in (Status.MAX_ITER, Status.MAX_TIME):
                break
            if result.status is Status.CALLBACK and monitor.last is not None:
                following = monitor.last.renewed()
            elif result.status is not Status.CONVERGED and result.nit <= 2 and not stage:
                following = candidate.around(limits.NUDGE_SIZE * candidate.magnitudes(), rng)
            else:
                following = candidate.renewed()
            if following is None or problem_in(following.variables).evaluate(following.x).f == math.inf:
                break
            candidate = following
    except KeyboardInterrupt:
        return (
            monitor.improvements[-1][1] if monitor.improvements else monitor.last or candidate,
            Ending.INTERRUPTED,
            math.nan,
        )
    if monitor.improvements and not (
        result.feasible and result.fun <= monitor.improvements[-1][0] + 1e-6 * abs(result.fun)
    ):
        candidate = monitor.improvements[-1][1]  # an earlier stage did better
    status = Status.STALLED if result.status is Status.CALLBACK else result.status
    return candidate, monitor.reason or status, result.stationarity
