"""A run along the barrier's path."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.run.monitor import Ending, RunMonitor
from ctrldesign.synthesis.run.plan import RunPlan
from nsopt_core.result import Status
from plants.measures.barriers.poles import AbscissaBarrier
from plants.problems.accuracy import has_accurate_poles
from plants.problems.path import DesignIterate, path_iterates
from plants.problems.problem import TermProblem
from plants.problems.terms import Term


def follow_path(
    problem: TermProblem,
    plan: RunPlan,
    start: Candidate,
    monitor: RunMonitor,
    stability: Sequence[Term] = (),
    stabilizing: bool = False,
) -> tuple[Candidate, Ending | Status]:
    """The path's best point, and why it ended."""
    assert plan.path is not None
    if plan.path.fast_poles:
        for term in problem.objectives:
            if isinstance(term.barrier(), AbscissaBarrier):
                term.barrier = partial(AbscissaBarrier, fast=True)
    if plan.path.keeps_stable:
        constraints = [*problem.terms[len(problem.objectives) :], *stability]
        problem = TermProblem(
            problem.variables, problem.objectives, constraints, problem.penalty, problem.gain_limit
        )
    skipped = 0 if stabilizing else plan.path.stages_skipped
    monitor.begin_stage(start)
    try:
        x = start.x
        for _ in range(2):
            ending = _follow(
                problem,
                plan,
                monitor,
                path_iterates(problem, x, stability, skipped, stabilizing, plan.max_iter),
            )
            if ending is not Ending.PATH_END or (
                monitor.last and not np.array_equal(monitor.last.x, start.x)
            ):
                break
            # No step can be taken from a Jordan block, or from a saddle on which the path stays by symmetry.
            x = start.around(limits.NUDGE_SIZE * start.magnitudes(), np.random.default_rng(plan.seed)).x
    except KeyboardInterrupt:
        ending = Ending.INTERRUPTED
    return monitor.improvements[-1][1] if monitor.improvements else monitor.last or start, ending


def _follow(
    problem: TermProblem, plan: RunPlan, monitor: RunMonitor, iterates: Iterator[DesignIterate]
) -> Ending | Status:
    if monitor.iterations >= plan.max_iter:
        return Status.MAX_ITER
    for x, objective, violation, evaluations, ended_mu, stationarity in iterates:
        monitor.path_steps, monitor.path_stationarity = monitor.path_steps + 1, stationarity
        monitor.record(x, objective, violation, monitor.evaluations + evaluations)
        if monitor.reason:
            return monitor.reason
        if monitor.iterations >= plan.max_iter:
            return Status.MAX_ITER
        if time.time() >= plan.deadline:
            return Status.MAX_TIME
        if monitor.is_hopeless():
            return Ending.TOO_SLOW
        if problem.gain_limit and problem.gain_limit.is_touched(problem.variables.gain(x)):
            break
        if ended_mu is not None and not has_accurate_poles(problem, x):
            return Ending.ROUNDING
        if ended_mu is not None and (
            ending := _judge_stage(plan, monitor, ended_mu, objective * monitor.unit)
        ):
            return ending
    return Ending.PATH_END


def _judge_stage(plan: RunPlan, monitor: RunMonitor, mu: float, objective: float) -> Ending | None:
    """Compares the run with the best one at the same mu, since what is left to gain shrinks with mu."""
    assert plan.path is not None
    stage, earlier = round(-10 * math.log(mu)), next(reversed(monitor.stages.values()), math.inf)
    monitor.stages[stage] = objective
    best, incumbent = plan.path.best_stages or {}, plan.early_stopping.incumbent
    if plan.path.keeps_stable and mu > limits.EXTRAPOLATION_MU / 25:
        return None
    if (
        plan.path.may_merge
        and stage in best
        and (left := best[stage] - incumbent) <= limits.MERGING_LEFT_RTOL * abs(incumbent)
    ):
        allowed = limits.MERGING_SHARE * left + limits.AGREEMENT_RTOL * abs(incumbent)
        if abs(objective - best[stage]) <= allowed:
            return Ending.MERGED
    if (
        mu <= limits.EXTRAPOLATION_MU
        and objective - limits.STAGE_EXTRAPOLATION * abs(earlier - objective) > incumbent
    ):
        return Ending.TOO_SLOW
    return Ending.PATH_END if plan.solver is not None and mu <= plan.path.handover_mu else None
