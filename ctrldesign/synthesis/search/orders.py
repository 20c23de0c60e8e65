"""A whole search on dense plants. For a free controller with states it climbs from order to order.

The search at each order is the same whether it is asked for or on the way, and starts from the best below. So a
higher order is never worse.
"""

import time
from dataclasses import replace

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.cancellation.internal_models import with_cancellations
from ctrldesign.synthesis.degeneracy import without_cancellation
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.obstacles import Obstacle, obstacle_to, remaining_feedthrough
from ctrldesign.synthesis.ranking import Feasibility
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.search.schedule import Progress, run_search
from ctrldesign.synthesis.search.state import SearchOptions, SearchState
from plants.controllers.feedthrough import FeedthroughRemains
from plants.controllers.loop_response import Start
from plants.full_order import weighted_plant


def whole_search(
    request: Request, options: SearchOptions, progress: Progress | None
) -> tuple[SearchState, Obstacle | None]:
    formulation, obstacle = _formulate(with_cancellations(request))
    if obstacle and len(request.plants) == 1 and options.starts is None and options.restarts is None:
        options = replace(options, starts=1, restarts=0)
    if obstacle and obstacle.fatal:
        return SearchState(formulation, options), obstacle
    below = _search_below(request, options) if _climbs(request, options) else None
    search = SearchState(formulation, options, below)
    if below and below.cut_short is Ending.INTERRUPTED:
        search.cut_short = below.cut_short
    run_search(search, progress)
    if search.drifted_runs and not search.cut_short and (options.starts, options.restarts) != (1, 0):
        _search_soundly(search)
    return search, obstacle


def _search_soundly(search: SearchState) -> None:
    """Replaces the best of a search that has drifted, by a run from the least peak of each integrated error.

    Nothing cancels in that peak, so its optimum is sound. If the run from there drifts too, that optimum is kept.
    """
    request, options = replace(search.formulation.request, initial=None, starts=()), search.options
    peaks = replace(request, objectives=tuple(map(without_cancellation, request.objectives)))
    guide = SearchState(_formulate(peaks)[0], options)
    run_search(guide, None)
    request = replace(request, starts=(Start(guide.best.candidate.controller),))
    last = SearchState(_formulate(request)[0], replace(options, starts=1, restarts=0))
    last.cut_short = guide.cut_short
    run_search(last, None)
    if last.best is last.at_start:
        last.best = replace(last.best, ending=guide.best.ending, stationarity=guide.best.stationarity)
    # A run that has stopped on its way to a degenerate loop may seem sound and better, but it is no optimum.
    degenerate = (run for run in search.runs if run.rank.feasibility is Feasibility.DEGENERATE)
    search.best = min(last.best, search.at_start, *degenerate, key=lambda run: run.rank)
    search.cut_short = last.cut_short
    search.earlier_evaluations += guide.evaluations + last.evaluations


def _climbs(request: Request, options: SearchOptions) -> bool:
    """Not for the poles, which gain nothing from it; nor at full order, where Riccati's equations give the start."""
    goal, *others = request.goals
    full = not others and goal.is_norm and request.order >= weighted_plant(goal).states
    free = request.any_realization and request.initial is None and request.order <= limits.MAX_CLIMBED_ORDER
    free = free and request.structure.is_free  # a mask's matrices are for one order
    chooses = options.starts is None or options.restarts != 0
    return (
        free
        and chooses
        and not (full or request.spectral or request.mu_goal)
        and options.method.follows_path(request)
    )


def _search_below(request: Request, options: SearchOptions) -> SearchState:
    now = time.time()
    deadline = now + limits.LOWER_ORDERS_TIME_SHARE * (options.deadline - now)
    options = replace(options, starts=None, restarts=None, deadline=deadline, scheduler=None, persists=False)
    return whole_search(replace(request, order=request.order - 1), options, None)[0]


def _formulate(request: Request) -> tuple[Formulation, Obstacle | None]:
    try:
        return Formulation(request), obstacle_to(request)
    except FeedthroughRemains:
        return Formulation(request, zero_feedthrough=False), remaining_feedthrough(request)
