"""Which runs come next.

Runs come in waves. Each is planned from the waves before it, so the result does not depend on the number of workers.
The caller's `starts` and `restarts` only cut this sequence short or add to its end, so more of them never do worse.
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
    """The next runs, or none once the search is over."""
    if search.runs and nothing_to_gain(search):
        return []
    starts, restarts = _wave_sizes(search)
    phase, wave = search.phase, []
    for i in range(starts + restarts):
        number = len(phase.runs) + i
        rng = np.random.default_rng([search.options.seed, number])
        if i < starts:
            plan = _start(search, phase.starts + i, number, rng)
        else:
            best, count = phase.best.candidate, phase.restarts + i - starts
            start = restart(search.formulation, best, count, rng, phase.follows_path)
            plan = _plan(search, start, number, _path_from_restart(search))
        wave.append((plan, i < starts))
    return wave


def _wave_sizes(search: SearchState) -> tuple[int, int]:
    """The numbers of independent starts and of restarts. It moves on to the next phase if this one is over."""
    options, phase = search.options, search.phase
    if not phase.runs:
        return 1, 0
    if not search.is_extended:
        starts, restarts = (
            min(phase.limits.wave, left) for left in (search.starts_left, search.restarts_left)
        )
        if (starts or restarts) and not is_done(search):
            return int(starts), 0 if starts and search.has_global_starts else int(restarts)
        if starts and path_is_inconclusive(search):
            search.leave_path()
            return 1, 0
        search.extend()
    if options.starts is not None and search.starts_left:
        return int(min(search.starts_left, limits.MAX_WAVE)), 0
    return 0, 0 if options.restarts is None else int(min(search.restarts_left, phase.limits.wave))


def _start(search: SearchState, count: int, number: int, rng: np.random.Generator) -> RunPlan:
    """The plan of a phase's run `number`, which follows `count` other independent starts."""
    formulation, known = search.formulation, search.known_starts
    if not count:
        return _plan(search, search.first_start, number, _path_from_first_start(search))
    if count < len(known):
        start = formulation.coordinate_systems[0].candidate_for(known[count])
        return _plan(search, start, number, PathPlan(limits.WARM_SKIPS))
    count -= max(len(known), 1)
    return _plan(search, random_start(formulation, count, rng), number, _path_from_start(search, count))


def _path_from_first_start(search: SearchState) -> PathPlan | None:
    """For stability alone the solver goes first, since it stops at a smaller gain than the path's long steps."""
    request = search.formulation.request
    if search.options.method.solver is not None and request.only_stabilize and not request.constraints:
        return None
    if not search.known_starts:
        return PathPlan(limits.WARM_SKIPS if request.mu_goal and is_observer_start(request, 0) else 0)
    return PathPlan(limits.WARM_SKIPS if request.initial or request.starts else limits.NEW_STATE_SKIPS)


def _path_from_start(search: SearchState, count: int) -> PathPlan | None:
    """None leaves the run to the solver, which sometimes stabilises a plant that the path does not."""
    request, skips = search.formulation.request, limits.START_SKIPS
    if search.options.method.solver is not None and not search.succeeded and not (count + 1) % len(skips):
        return None
    if request.mu_goal and is_observer_start(request, count):
        return PathPlan(limits.WARM_SKIPS, may_merge=False)
    if is_observer_start(request, count):
        nearly_optimal = is_nearly_optimal_start(request, count)
        return PathPlan(
            limits.NEARLY_OPTIMAL_SKIPS if nearly_optimal else limits.NEW_STATE_SKIPS, may_merge=False
        )
    skipped = skips[count % len(skips)]
    return PathPlan(
        skipped, fast_poles=not skipped, keeps_stable=search.meets_boundary, may_merge=not request.spectral
    )


def _path_from_restart(search: SearchState) -> PathPlan | None:
    """Of the poles, the path serves only those that are stacked too closely for the solver."""
    follows = not search.formulation.request.spectral or search.phase.best.ending is Ending.ROUNDING
    return PathPlan(limits.NEW_STATE_SKIPS) if follows or search.options.method.solver is None else None


def _plan(search: SearchState, start: Candidate, number: int, path: PathPlan | None) -> RunPlan:
    options, phase, best = search.options, search.phase, search.phase.best
    usable = best.rank.feasibility in (Feasibility.FEASIBLE, Feasibility.POLES_OUTSIDE)
    incumbent = best.rank.score if number and usable and not best.has_enough else math.inf
    early_stopping = EarlyStopping(
        options.max_iter is None or phase.follows_path, incumbent, phase.limits.extrapolation
    )
    max_iter = options.max_iter
    if max_iter is None:
        affordable = int(evaluation_budget(search)) // 2
        max_iter = min(phase.limits.max_iter, max(limits.MIN_ITERATIONS, affordable))
    path = (
        path._replace(
            handover_mu=phase.limits.handover_mu,
            best_feasibility=best.rank.feasibility,
            best_stages=best.stages,
        )
        if path and phase.follows_path
        else None
    )
    return RunPlan(
        start, path, options.method.solver, max_iter, early_stopping, options.deadline, (options.seed, number)
    )
