"""A run by one of the papers' solvers."""

import math
import time
from collections.abc import Callable

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.run.monitor import Ending, RunMonitor
from ctrldesign.synthesis.run.plan import RunPlan
from nsopt_core import minimize
from nsopt_core.result import Iterate, Status
from plants.controllers.variables import Variables
from plants.problems.problem import TermProblem


def descend(
    problem_in: Callable[[Variables], TermProblem],
    plan: RunPlan,
    candidate: Candidate,
    monitor: RunMonitor,
    trial_evaluations: int | None = None,
) -> tuple[Candidate, Ending | Status, float]:
    """The solver's best point, why it ended, and its stationarity relative to the size of the variables.

    The solver starts afresh if it is stuck at once, and when the controller has outgrown its variables. From a
    point that may be the minimum already, it gets `trial_evaluations` in which to show that it is not.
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

    assert plan.solver is not None
    rng = np.random.default_rng(plan.seed)
    try:
        for stage in range(limits.MAX_SOLVER_CALLS):
            candidate = candidate.in_natural_units()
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
                max_eval=None if stage else trial_evaluations,
                callback=callback if stage < limits.MAX_SOLVER_CALLS - 1 else monitor,
                seed=rng,
                violation_tol=limits.VIOLATION_TOL,
                verify=False,  # the search restarts and compares its runs itself
            )
            candidate, monitor.evaluations = candidate.at(result.x), spent + result.nfev
            if monitor.reason or result.status in (Status.MAX_ITER, Status.MAX_TIME):
                break
            if trial_evaluations and not stage:
                first = result.history.objective[0]
                following = candidate if result.fun < first - limits.NEGLIGIBLE_RTOL * abs(first) else None
            elif result.status is Status.CALLBACK and monitor.last is not None:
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
    status = Status.STALLED if result.status in (Status.CALLBACK, Status.MAX_EVAL) else result.status
    return candidate, monitor.reason or status, result.stationarity / max(math.hypot(*result.x), 1.0)
