"""Which runs come next.

Runs come in waves. Each is planned from the waves before it, so the result does not depend on the number of workers.
"""

import math

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.ranking import Feasibility
from ctrldesign.synthesis.run.monitor import EarlyStopping, Ending
from ctrldesign.synthesis.run.plan import PathPlan, RunPlan
from ctrldesign.synthesis.search.starts import (
    is_nearly_optimal_start,
    is_observer_start,
    random_start,
    restart,
)
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.synthesis.search.stopping import (
    evaluation_budget,
    is_done,
    nothing_to_gain,
    path_is_inconclusive,
)

Wave = list[tuple[RunPlan, bool]]  # each plan, with whether its start is independent


def next_wave(search: SearchState) -> Wave:
    """Empty once the search is over."""
    formulation, done = search.formulation, len(search.runs)
    if not done:
        return [(_plan(search, search.first_start, 0, _path_from_first_start(search)), True)]
    if nothing_to_gain(search):
        return []
    starts, restarts = _wave_sizes(search)
    if not (starts or restarts) and not search.has_global_starts and path_is_inconclusive(search):
        search.leave_path()
        return [(_plan(search, search.first_start, done, None), search.options.starts is None)]
    wave = []
    for i in range(starts + restarts):
        rng = np.random.default_rng([search.options.seed, done + i])
        if i < starts and search.starts + i < len(search.known_starts):
            start = formulation.coordinate_systems[0].candidate_for(search.known_starts[search.starts + i])
            plan = _plan(search, start, done + i, PathPlan(limits.WARM_SKIPS))
        elif i < starts:
            number = search.starts + i - max(len(search.known_starts), 1)
            plan = _plan(
                search, random_start(formulation, number, rng), done + i, _path_from_start(search, number)
            )
            plan = plan._replace(smoothed=plan.path is None and _worth_smoothing(search, number))
        else:
            number = search.restarts + i - starts
            start = restart(formulation, search.best.candidate, number, rng, search.follows_path)
            plan = _plan(search, start, done + i, _path_from_restart(search))
        wave.append((plan, i < starts))
    return wave


def _path_from_first_start(search: SearchState) -> PathPlan | None:
    """For stability alone the solver goes first, since it stops at a smaller gain than the path's long steps."""
    request = search.formulation.request
    if search.options.method.solver is not None and request.only_stabilize and not request.constraints:
        return None
    if search.initial is None:
        return PathPlan()
    return PathPlan(limits.WARM_SKIPS if request.initial or request.starts else limits.CLIMBING_SKIPS)


def _path_from_start(search: SearchState, number: int) -> PathPlan | None:
    """None leaves the run to the solver, which sometimes stabilises a plant that the path does not."""
    request, has_solver = search.formulation.request, search.options.method.solver is not None
    if has_solver and not search.succeeded and number % 4 == 3:
        return None
    # The path can draw every start to one minimum, and a structure has no observer or lower order to start from.
    if has_solver and not request.structure.is_free and request.has_free_states and number % 2:
        return None
    if is_observer_start(request, number):
        nearly_optimal = is_nearly_optimal_start(request, number)
        return PathPlan(limits.NEARLY_OPTIMAL_SKIPS if nearly_optimal else 1, may_merge=False)
    cycle = limits.SPECTRAL_SKIPS if request.spectral else limits.NORM_SKIPS
    if (skips := cycle[number % len(cycle)]) is None and has_solver:
        return None
    return PathPlan(
        skips or 0,
        fast_poles=not number % 2,
        keeps_stable=search.meets_boundary,
        may_merge=not request.spectral,
    )


def _path_from_restart(search: SearchState) -> PathPlan | None:
    """The path leads a point back to where it was, and so it serves only to place a new mode or stacked poles."""
    follows = not search.formulation.request.spectral or search.best.ending is Ending.ROUNDING
    return PathPlan(limits.RESTART_SKIPS) if follows or search.options.method.solver is None else None


def _wave_sizes(search: SearchState) -> tuple[int, int]:
    """The numbers of independent starts and of restarts."""
    starts, restarts = search.options.starts, search.options.restarts
    if starts is not None and search.starts < starts:
        return min(starts - search.starts, limits.MAX_WAVE), 0
    if starts is None and search.has_global_starts and search.succeeded:
        left = max(len(search.known_starts) - search.starts, 0)
        return left, 0 if left or restarts is None else min(2, restarts - search.restarts)
    wanted = 0 if is_done(search) else search.limits.starts
    new_starts = wanted if starts is None else 0
    if restarts is None:
        too_early = new_starts and len(search.runs) == 1
        return new_starts, search.limits.restarts if wanted and not too_early else 0
    return (new_starts, 0) if new_starts else (0, min(2, restarts - search.restarts))


def _worth_smoothing(search: SearchState, number: int) -> bool:
    """For a start that is left to the solver. Where most follow the path, all of these few may be smoothed."""
    if not search.follows_path and number % limits.SMOOTHED_EVERY != 1:
        return False
    request = search.formulation.request
    small = sum(plant.states + request.order for plant in request.plants) <= limits.SMOOTHED_MAX_STATES
    unstable = search.best.rank.feasibility is Feasibility.UNSTABLE
    return unstable or (request.spectral and (small or not search.succeeded))


def _plan(search: SearchState, start: Candidate, number: int, path: PathPlan | None) -> RunPlan:
    options, best = search.options, search.best
    usable = best.rank.feasible and best.rank.feasibility is not Feasibility.FRAGILE
    incumbent = best.rank.score if number and usable and not best.has_enough else math.inf
    early_stopping = EarlyStopping(
        options.max_iter is None or search.follows_path, incumbent, search.limits.extrapolation
    )
    max_iter = options.max_iter
    if max_iter is None:
        affordable = int(evaluation_budget(search)) // 2
        max_iter = min(search.limits.max_iter, max(limits.MIN_ITERATIONS, affordable))
    path = (
        path._replace(
            handover_mu=search.limits.handover_mu,
            best_feasibility=best.rank.feasibility,
            best_stages=best.stages,
        )
        if path and search.follows_path
        else None
    )
    return RunPlan(
        start, path, options.method.solver, max_iter, early_stopping, options.deadline, (options.seed, number)
    )
