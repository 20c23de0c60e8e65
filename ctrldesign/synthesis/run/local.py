"""One run from one start: stabilise if a norm is infinite, optimise, then choose a point that is robustly feasible."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.ranking import Feasibility, Rank, is_fragile, rank_of
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.descent import descend
from ctrldesign.synthesis.run.monitor import EarlyStopping, Ending, RunMonitor
from ctrldesign.synthesis.run.path import follow_path
from ctrldesign.synthesis.run.plan import RunPlan, RunResult
from ctrldesign.synthesis.run.selection import before_gain_diverges, last_robust
from nsopt_core.result import Status
from plants.controllers.variables import Variables
from plants.problems.problem import TermProblem

UNFINISHED = (Ending.NOT_RUN, Ending.PATH_END)  # after which the plan's solver goes on


def evaluate_start(formulation: Formulation, candidate: Candidate) -> RunResult:
    """A start, as a run of no iterations."""
    rank, monitor = rank_of(formulation, candidate), RunMonitor(EarlyStopping(), 1.0, -math.inf)
    if rank.feasible:
        monitor.record_start(rank.score, 0.0)
    elif rank.feasibility is Feasibility.INFEASIBLE:
        objective = _objective_at(formulation, candidate, formulation.ranks_on_tables)
        monitor.record_start(
            objective if objective < math.inf else _objective_at(formulation, candidate), rank.score
        )
    return RunResult(candidate, rank, monitor.history())


def run_once(formulation: Formulation, plan: RunPlan) -> RunResult:
    """Ctrl-C ends it with the best point so far."""
    with np.errstate(all="ignore"):
        start = evaluate_start(formulation, plan.start)
        if time.time() >= plan.deadline:
            return replace(start, ending=Status.MAX_TIME)
        if not len(plan.start.x) or start.rank.feasibility is Feasibility.UNDEFINED:
            return start
        if start.rank.feasibility is Feasibility.UNSTABLE:
            start = _stabilize(formulation, plan, start, formulation.stabilization)
            if (
                formulation.prerequisites
                and start.rank.feasibility is Feasibility.UNSTABLE
                and start.rank.score < 0
            ):
                start = _stabilize(formulation, plan, start, formulation.robust_stabilization)
        if start.rank.feasibility > Feasibility.INFEASIBLE or start.ending is Ending.INTERRUPTED:
            return start
        if not _has_tables_at(formulation, start.candidate):
            found = _optimize(formulation, plan, start)
            if not (
                formulation.reads_data and _may_go_on(found) and _has_tables_at(formulation, found.candidate)
            ):
                return found
            start = _resumed(formulation, found)  # the fit has led to where the data show a stable loop
        found = _optimize(formulation, plan, start, tabulated=True)
        if found.is_as_promised or formulation.reads_data or not _may_go_on(found):
            return found
        # The loop has gone where the tables cannot follow, as with a pole that is slower than they reach.
        return _optimize(formulation, plan, _resumed(formulation, found))


def _has_tables_at(formulation: Formulation, candidate: Candidate) -> bool:
    """Whether there are tables, and they show that the candidate's loops are stable."""
    return bool(formulation.tables) and _objective_at(formulation, candidate, tabulated=True) < math.inf


def _may_go_on(run: RunResult) -> bool:
    return run.ending not in (Ending.INTERRUPTED, Status.MAX_TIME)


def _resumed(formulation: Formulation, run: RunResult) -> RunResult:
    """The run's end as a new start, with the work that it has cost."""
    start = evaluate_start(formulation, run.candidate)
    return replace(start, evaluations=run.evaluations, path_steps=run.path_steps)


def _objective_at(formulation: Formulation, candidate: Candidate, tabulated: bool = False) -> float:
    return formulation.problem(candidate.variables, tabulated=tabulated).evaluate(candidate.x).f


def _stabilize(
    formulation: Formulation, plan: RunPlan, start: RunResult, problem_in: Callable[[Variables], TermProblem]
) -> RunResult:
    """By the path if the plan has one, and then if need be by its solver."""
    monitor = RunMonitor(EarlyStopping(may_settle=True), 1.0, -limits.STABILIZATION_MARGIN)
    monitor.record_start(max(start.rank.score, 0.0), 0.0)
    candidate = start.candidate
    ending: Ending | Status = Ending.NOT_RUN
    if plan.path is not None:
        problem = problem_in(candidate.variables)
        candidate, ending = follow_path(problem, plan, candidate, monitor, stabilizing=True)
    if plan.solver is not None and ending in UNFINISHED:
        candidate, ending, _ = descend(problem_in, plan, candidate, monitor)
    evaluations = start.evaluations + monitor.evaluations
    found = evaluate_start(formulation, candidate)
    return replace(found, ending=ending, evaluations=evaluations, path_steps=monitor.path_steps)


def _optimize(
    formulation: Formulation, plan: RunPlan, start: RunResult, tabulated: bool = False
) -> RunResult:
    first, enough = start.history, _enough(formulation.request)
    unit = formulation.objective_unit(first.objective[0])
    if start.rank.feasible and start.rank.score <= enough:
        return replace(start, ending=Ending.ENOUGH)
    # Progress is relative to the objective, but an abscissa may pass through zero.
    monitor = RunMonitor(plan.early_stopping, unit, enough, floor=1e-4 if enough < 0 else 0.0)
    monitor.record_start(first.objective[0] / unit, first.violation[0])
    problem_in = partial(formulation.problem, unit=unit, tabulated=tabulated)
    last = start.candidate
    ending: Ending | Status = Ending.NOT_RUN
    if plan.path is not None:
        variables, stabilizing = last.variables, formulation.request.only_stabilize
        stability = formulation.stability_terms()
        last, ending = follow_path(problem_in(variables), plan, last, monitor, stability, stabilizing)
        spectral_end = ending is Ending.PATH_END and formulation.request.spectral
        if spectral_end and is_fragile(formulation, last):
            ending = Ending.ROUNDING
    # The solver often takes the poles a long way beyond the path's end.
    goes_on = ending in UNFINISHED or (ending is Ending.TOO_SLOW and formulation.request.spectral)
    if formulation.request.mu_goal and len(monitor.stages) > 1:  # where it would cost more than the path did
        goes_on = False
    stationarity, on_path = monitor.path_stationarity, monitor.best
    if plan.solver is not None and goes_on:
        converged = _has_converged(monitor) and not formulation.request.spectral
        trial_evaluations = limits.FINISH_EVALUATIONS if converged else None
        last, ending, by_solver = descend(problem_in, plan, last, monitor, trial_evaluations)
        # A solver that has hardly moved has seen few of the tied pieces, and the path has seen them all.
        has_moved = not on_path - monitor.best <= stationarity * abs(on_path)
        stationarity = (
            by_solver if by_solver < stationarity or (has_moved and by_solver >= 0) else stationarity
        )

    kept, grows = before_gain_diverges(formulation, monitor.improvements)
    if not grows and not (kept and kept[-1][1] is last):
        kept = [*kept, (kept[-1][0] if kept else math.inf, last)]
    try:
        if (
            plan.path is not None
            and ending in (Ending.MERGED, Ending.TOO_SLOW)
            and kept[-1][0] * unit > plan.early_stopping.incumbent
        ):
            # It will not be kept, so it need not be checked.
            candidate, rank = last, Rank(plan.path.best_feasibility, kept[-1][0] * unit)
        else:
            candidate, rank = last_robust(formulation, [(f * unit, each) for f, each in kept])
    except KeyboardInterrupt:
        candidate, rank, ending = last, rank_of(formulation, last), Ending.INTERRUPTED
    promised = monitor.improvements[-1][0] * unit if monitor.improvements else math.inf
    as_promised = promised == math.inf or (
        rank.feasible and math.isclose(rank.score, promised, rel_tol=limits.AGREEMENT_RTOL)
    )
    if ending is Ending.ENOUGH and rank.score > enough * unit:  # by rounding alone
        ending = Status.STALLED
    if ending is Ending.DEGENERATE:  # the points on the way there are no optima either
        rank = rank._replace(feasibility=max(rank.feasibility, Feasibility.DEGENERATE))
    elif start.rank < rank and rank.feasibility is not Feasibility.DEGENERATE:
        candidate, rank, grows = start.candidate, start.rank, False
    merged = plan.early_stopping.incumbent if ending is Ending.MERGED else None
    grows |= formulation.gain_limit.is_near(candidate.gain)
    evaluations, steps = start.evaluations + monitor.evaluations, start.path_steps + monitor.path_steps
    return RunResult(
        candidate,
        rank,
        monitor.history(),
        ending,
        grows,
        evaluations,
        min(stationarity, 1.0),
        steps,
        merged,
        monitor.stages,
        as_promised,
    )


def _has_converged(monitor: RunMonitor) -> bool:
    """Whether the path's last stages agree."""
    last = list(monitor.stages.values())[-2:]
    return len(last) == 2 and math.isclose(*last, rel_tol=limits.NEGLIGIBLE_RTOL)


def _enough(request: Request) -> float:
    """The objective at which there is no more to gain."""
    if request.only_stabilize or any(goal.needs_stability for goal in request.objectives):
        return 0.0
    return limits.DEADBEAT_RADIUS if request.discrete and not request.gain_penalty else -math.inf
