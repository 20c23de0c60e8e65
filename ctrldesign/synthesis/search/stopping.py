"""When a search ends. The rules count runs and evaluations, and never look at the clock."""

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.obstacles import limiting_mode
from ctrldesign.synthesis.search.state import SearchState
from plants.closed_loops.closed_loop import Reads


def nothing_to_gain(search: SearchState) -> bool:
    """Whether to end even the runs that the caller asked for. After one has drifted, another search takes over."""
    modest = search.gain_size(search.best) < limits.LARGE_GAIN
    enough = search.best.has_enough and (modest or len(search.runs) >= limits.MAX_RUNS_FOR_SMALLER_GAIN)
    return enough or not len(search.first_start.x) or search.drifted_runs > 0


def is_done(search: SearchState) -> bool:
    """Whether the phase's runs are enough."""
    phase = search.phase
    if len(phase.runs) > limits.MAX_RUNS or phase.cost >= _allowed_cost(search):
        return True
    if not search.succeeded:
        return False
    if search.has_global_starts:
        return phase.starts >= len(search.known_starts)
    gains_nothing = phase.runs_without_gain >= phase.limits.max_runs_without_gain
    return gains_nothing or starts_agree(search) or _fixed_mode_is_outermost(search)


def starts_agree(search: SearchState) -> bool:
    """Whether enough independent starts have reached the best value. For a norm, all that were asked for will do."""
    request, phase = search.formulation.request, search.phase
    # Starts often converge with one controller state unused, which the second restart exchanges.
    if request.has_free_states and search.restarts_left and phase.restarts < 2:
        return False
    best = phase.best.rank
    ranks = (
        run.rank if run.merged_with is None else best._replace(score=run.merged_with)
        for run in phase.independent
    )
    agreeing = sum(not best.beats(rank, limits.AGREEMENT_RTOL) for rank in ranks)
    all_agree = agreeing == search.options.starts and not (request.spectral or request.has_free_states)
    return (all_agree or agreeing >= phase.limits.agreeing) and search.succeeded


def path_is_inconclusive(search: SearchState) -> bool:
    """Whether the solver should search too, as it would by itself.

    The path can draw every start to the same poor minimum. It does so for one plant's poles, and for a structure with
    free states, which has no observer or lower order to start from.
    """
    request = search.formulation.request
    if not (search.phase.follows_path and search.options.method.solver and search.succeeded):
        return False
    if request.spectral:
        return len(request.plants) == 1 and not (search.has_global_starts or _fixed_mode_is_outermost(search))
    return request.has_free_states and not request.structure.is_free


def _allowed_cost(search: SearchState) -> float:
    phase = search.phase
    # The poles gain most from the solver's restarts, so the first run must not use up the budget before there is one.
    is_owed = search.formulation.request.spectral and not (phase.follows_path or phase.restarts)
    persists = (is_owed and search.restarts_left) or (search.options.persists and not search.succeeded)
    return evaluation_budget(search) * (limits.FAILURE_BUDGET_FACTOR if persists else 1)


def _fixed_mode_is_outermost(search: SearchState) -> bool:
    request, controller = search.formulation.request, search.best.candidate.controller
    if not request.spectral or request.gain_penalty:
        return False
    return bool(limiting_mode(request, [goal.value(controller) for goal in request.objectives]))


def evaluation_budget(search: SearchState) -> float:
    request, seconds = search.formulation.request, 0.0
    for goal in request.goals:
        states = goal.plant.states + request.order
        seconds += limits.nominal_seconds(states, goal.reads is Reads.OUTERMOST_POLE)
    several = request.spectral and len(request.plants) > 1
    most = search.phase.limits.budget_for_spectra if several else search.phase.limits.budget
    return min(most, limits.NOMINAL_SECONDS / seconds)


def expected_runs(search: SearchState) -> int:
    """A guess, for the progress bar and for the choice to start workers."""
    options, done, phase = search.options, len(search.runs), search.phase
    if options.starts is not None and options.restarts is not None:
        return options.starts + options.restarts
    budget = evaluation_budget(search)
    affordable = done + round(len(phase.runs) * (budget / max(phase.cost, 1) - 1))
    return max(min(affordable, limits.MAX_RUNS), (options.starts or 1) + (options.restarts or 0))
