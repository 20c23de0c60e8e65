"""When a search ends. The rules count runs and evaluations, and never look at the clock."""

import math

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.obstacles import limiting_mode
from ctrldesign.synthesis.run.plan import RunResult
from ctrldesign.synthesis.search.state import SearchState
from plants.goals import SpectralGoal


def nothing_to_gain(search: SearchState) -> bool:
    """Ends even the runs that the caller asked for."""
    modest = search.gain_size(search.best) < limits.LARGE_GAIN
    enough = search.best.has_enough and (modest or len(search.runs) >= limits.MAX_RUNS_FOR_SMALLER_GAIN)
    return enough or not len(search.first_start.x)


def is_done(search: SearchState) -> bool:
    """Whether the runs that were left to the search are enough."""
    rules = AFTER_SUCCESS if search.succeeded else BEFORE_SUCCESS
    return any(rule(search) for rule in rules)


def starts_agree(search: SearchState) -> bool:
    # Starts often converge with one controller state unused, which the second restart exchanges.
    restarts_owed = search.limits.restarts and search.options.restarts is None and search.restarts < 2
    if search.formulation.request.order and restarts_owed:
        return False
    return _agreeing(search) >= search.limits.agreeing and search.succeeded


def path_is_inconclusive(search: SearchState) -> bool:
    """No second start has reached the best value of a static gain, so the solver should search too."""
    options = search.options
    if options.method.solver is None or options.restarts is not None:
        return False
    if options.starts is not None and options.starts < limits.CONFIRMING_STARTS:
        return False
    static = search.limits is limits.STATIC_PATH_LIMITS
    return static and search.succeeded and _agreeing(search) < limits.CONFIRMING_STARTS


def _agreeing(search: SearchState) -> int:
    return sum(_agrees(run, search.best) for run in search.independent)


def _agrees(run: RunResult, best: RunResult) -> bool:
    rank = run.rank if run.merged_with is None else best.rank._replace(score=run.merged_with)
    return not best.rank.beats(rank, limits.AGREEMENT_RTOL)


def _too_many_runs(search: SearchState) -> bool:
    starts = search.starts - 1 if search.options.starts is None else 0
    restarts = search.restarts if search.options.restarts is None else 0
    return starts + restarts >= limits.MAX_RUNS


def _budget_spent(search: SearchState) -> bool:
    request = search.formulation.request
    # The poles gain most from restarts, so the first starts must not use up the budget before there is one.
    restart_owed = (
        request.spectral
        and not search.follows_path
        and search.options.restarts is None
        and not search.restarts
    )
    factor = (
        limits.FAILURE_BUDGET_FACTOR
        if restart_owed or (search.options.persists and not search.succeeded)
        else 1
    )
    return search.cost >= factor * evaluation_budget(search)


def _runs_gain_nothing(search: SearchState) -> bool:
    return search.runs_without_gain >= search.limits.max_runs_without_gain


def _fixed_mode_is_outermost(search: SearchState) -> bool:
    request, controller = search.formulation.request, search.best.candidate.controller
    if not request.spectral or request.gain_penalty:
        return False
    return bool(limiting_mode(request, [goal.value(controller) for goal in request.objectives]))


BEFORE_SUCCESS = (_too_many_runs, _budget_spent)
AFTER_SUCCESS = (*BEFORE_SUCCESS, _runs_gain_nothing, starts_agree, _fixed_mode_is_outermost)


def evaluation_budget(search: SearchState) -> float:
    request, seconds = search.formulation.request, 0.0
    for goal in request.goals:
        states = goal.plant.states + request.order
        seconds += (2e-7 * states**2 + 1e-9 * states**3) * (1 if isinstance(goal, SpectralGoal) else 4)
    several = request.spectral and len(request.plants) > 1
    most = min(search.limits.budget, search.limits.budget_for_spectra if several else math.inf)
    return min(most, limits.NOMINAL_SECONDS / seconds)


def expected_runs(search: SearchState) -> int:
    """A guess, for the progress bar and for the choice to start workers."""
    options, done = search.options, len(search.runs)
    if options.starts is not None and options.restarts is not None:
        return options.starts + options.restarts
    budget = evaluation_budget(search)
    affordable = round(done * budget / max(search.cost, 1)) if done else 8
    return max(min(affordable, limits.MAX_RUNS), (options.starts or 1) + (options.restarts or 0))
