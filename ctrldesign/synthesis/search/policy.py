"""Which runs come next.

Runs come in waves. Each is planned from the waves before it, so the result does not depend on the number of workers.
"""

import math

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.ranking import Feasibility
from ctrldesign.synthesis.run.local import RunPlan
from ctrldesign.synthesis.run.monitor import EarlyStopping
from ctrldesign.synthesis.search.starts import random_start, restart
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.synthesis.search.stopping import evaluation_budget, is_done, nothing_to_gain

Wave = list[tuple[RunPlan, bool]]  # each plan, with whether its start is independent


def next_wave(search: SearchState) -> Wave:
    """Empty once the search is over."""
    formulation, done = search.formulation, len(search.runs)
    if not done:
        return [(_plan(search, search.first_start, 0), True)]
    if nothing_to_gain(search):
        return []
    starts, restarts = _wave_sizes(search)
    wave = []
    for i in range(starts + restarts):
        rng = np.random.default_rng([search.options.seed, done + i])
        if i < starts:
            number = search.starts - 1 + i
            plan = _plan(search, random_start(formulation, number, rng), done + i)
            plan = plan._replace(smoothed=number % limits.SMOOTHED_EVERY == 1 and _worth_smoothing(search))
        else:
            start = restart(formulation, search.best.candidate, search.restarts + i - starts, rng)
            plan = _plan(search, start, done + i)
        wave.append((plan, i < starts))
    return wave


def _wave_sizes(search: SearchState) -> tuple[int, int]:
    """The numbers of independent starts and of restarts."""
    starts, restarts = search.options.starts, search.options.restarts
    if starts is not None and search.starts < starts:
        return min(starts - search.starts, limits.MAX_WAVE), 0
    wanted = 0 if is_done(search) else 2
    new_starts = wanted if starts is None else 0
    if restarts is None:
        return new_starts, wanted if len(search.runs) > 1 or not new_starts else 0
    return (new_starts, 0) if new_starts else (0, min(2, restarts - search.restarts))


def _worth_smoothing(search: SearchState) -> bool:
    request = search.formulation.request
    small = sum(plant.states + request.order for plant in request.plants) <= limits.SMOOTHED_MAX_STATES
    unstable = search.best.rank.feasibility is Feasibility.UNSTABLE
    return unstable or (request.spectral and (small or not search.succeeded))


def _plan(search: SearchState, start: Candidate, number: int) -> RunPlan:
    options, best = search.options, search.best
    incumbent = best.rank.score if number and best.rank.feasible and not best.has_enough else math.inf
    early_stopping = EarlyStopping(options.max_iter is None, incumbent, search.limits.extrapolation)
    max_iter = options.max_iter
    if max_iter is None:
        affordable = int(evaluation_budget(search.formulation.request)) // 2
        max_iter = min(search.limits.max_iter, max(limits.MIN_ITERATIONS, affordable))
    return RunPlan(start, options.solver, max_iter, early_stopping, options.deadline, (options.seed, number))
