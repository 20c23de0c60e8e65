"""Search on the stand-ins, judge on the models, improve the stand-ins, and go on until they agree.

The first round is a whole search. Later ones make a single run from the last controller, and search again only if
that fails, or once the stand-ins have settled far from where the last search saw them.
"""

import math
import time
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from ctrldesign.synthesis.final_check import FinalCheck, final_check, relative_misses
from ctrldesign.synthesis.obstacles import Obstacle
from ctrldesign.synthesis.refinement.stand_ins import StandIns
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.search.schedule import Progress
from ctrldesign.synthesis.search.state import SearchOptions, SearchState
from nsopt_core.result import Status
from plants.controllers.controller import Controller

MAX_ROUNDS = 40
MAX_WHOLE_SEARCHES = 5
MAX_WIDE_SEARCHES = 4
WIDE_STARTS, WIDE_RESTARTS = 12, 4
MOST_STATES_TO_SEARCH_WIDELY = 60
MOVED_RTOL = 0.02  # if refining moves the objective this much, another local minimum may have become the best
SEARCH_TIME_SHARE = 0.5  # of what `max_time` leaves, for a whole search: its controller has yet to be refined
BETTER_RTOL = 1e-9  # a later round's controller replaces the best only if it is better by more than rounding
BROKEN_OFF = (Ending.INTERRUPTED, Ending.WORKER_LOST, Ending.SCHEDULER_LOST)  # no further round is begun
UNSETTLED = (
    "The search's approximation of the plant still disagreed with it after {rounds} rounds, so a better controller "
    "may exist. The values are the plant's own."
)

Search = Callable[[Request, SearchOptions, Progress | None], tuple[SearchState, Obstacle | None]]


class Round(NamedTuple):
    search: SearchState  # whose formulation has the request on the true models
    obstacle: Obstacle | None
    check: FinalCheck
    rank: tuple[bool, bool, float]  # less is better

    @property
    def controller(self) -> Controller:
        return self.search.best.candidate.controller

    def beats(self, other: "Round") -> bool:
        *verdict, score = self.rank
        *other_verdict, other_score = other.rank
        if verdict != other_verdict:
            return verdict < other_verdict
        return other_score == math.inf or score < other_score - BETTER_RTOL * abs(other_score)


class Refinement:
    """`search` makes one search on dense plants."""

    def __init__(
        self, request: Request, options: SearchOptions, search: Search, progress: Progress | None
    ) -> None:
        self._request, self._options, self._search, self._progress = request, options, search, progress
        self._stand_ins = StandIns(request)
        self._searches: list[SearchState] = []
        self._best: Round | None = None
        self._unjudged: tuple[SearchState, Obstacle | None] | None = None
        self._cut_short: Ending | Status | None = None
        self._remark = ""
        self._settled: list[float] = []  # the best score before each wide search
        self._wide = False  # whether the next whole search is one

    def run(self) -> tuple[SearchState, Obstacle | None, str]:
        """The search that found the best controller, its obstacle, and a sentence if the rounds did not settle.

        That search stands for them all: it has every run, and the request on the true models.
        """
        try:
            self._refine()
            if self._start_may_be_better():
                self._judge(*self._without_search())
        except KeyboardInterrupt:
            self._cut_short = Ending.INTERRUPTED
            if self._best is None:  # no value may be reported that is not the true model's
                self._judge(*(self._unjudged or self._without_search()))
        assert self._best is not None
        whole = copy(self._best.search)
        whole.runs = [run for search in self._searches for run in search.runs]
        whole.starts = sum(search.starts for search in self._searches)
        whole.start, whole.options, whole.cut_short = self._searches[0].start, self._options, self._cut_short
        return whole, self._best.obstacle, self._remark

    def _refine(self) -> None:
        controller = self._request.initial
        starts = self._request.starts
        # A first controller shows where the first stand-ins are wrong. If it may be the best, it is judged too.
        if controller is None and starts and starts[0].optimum is None:
            self._refuted(self._without_search()[0])
        elif controller or starts:
            found = self._judge(*self._without_search())
            found.search.options = self._options
            if found.check.feasible and found.search.is_confirmed_optimum(found.check.objective):
                found.search.record(replace(found.search.best, ending=Status.CONVERGED), independent=True)
                found.search.best = found.search.runs[-1]
                if self._options.restarts == 0:
                    return
            self._improve(found)
        whole, searches, searched_score = (
            bool(controller or starts) or not self._begins_with_a_run(),
            0,
            math.nan,
        )
        for rounds_left in reversed(range(MAX_ROUNDS)):
            search, obstacle = self._search_levels(controller, whole)
            controller, rank = search.best.candidate.controller, search.best.rank
            if whole:
                searches, searched_score = searches + 1, rank.score
            if rounds_left and self._refuted(search):
                whole = not rank.feasible and not whole and searches < MAX_WHOLE_SEARCHES
                continue
            found = self._judge(search, obstacle)
            if time.time() >= self._options.deadline:
                self._cut_short = self._cut_short or Status.MAX_TIME
            if self._cut_short in BROKEN_OFF or time.time() >= self._options.deadline:
                return
            changed, may_search = self._improve(found), not whole and searches < MAX_WHOLE_SEARCHES
            failed = not rank.feasible or (self._request.spectral and not found.check.stable and not changed)
            moved = not self._request.only_stabilize and not math.isclose(
                rank.score - self._origin, searched_score - self._origin, rel_tol=MOVED_RTOL
            )
            if may_search and (failed or (moved and not changed)):
                whole = True
            elif changed:
                whole = False
            elif self._looks_further():
                whole = True
            else:
                return
        self._remark = UNSETTLED.format(rounds=MAX_ROUNDS)

    def _start_may_be_better(self) -> bool:
        """Whether the open loop may beat the best controller, as where no reduced model has a chain of lags' poles."""
        assert self._best is not None
        request = self._request
        if request.initial is not None or self._cut_short in BROKEN_OFF or not self._is_large:
            return False
        pairs = zip(request.objectives, self._best.check.objectives, strict=True)
        better = any(goal.from_cost(each.before) < goal.from_cost(each.after) for goal, each in pairs)
        return better and all(bound.holds(bound.goal.value()) for bound in request.constraints)

    @property
    def _is_large(self) -> bool:
        return all(goal.models and goal.models[0].is_large for goal in self._request.objectives)

    def _begins_with_a_run(self) -> bool:
        """A large model's first stand-in fits only near the boundary, and so misleads a search that moves the poles.

        Single runs mend that cheaply, and leave a sound controller for a search that is cut short.
        """
        request, options = self._request, self._options
        if not request.spectral or request.only_stabilize or (options.starts, options.restarts) == (1, 0):
            return False
        return self._is_large

    def _looks_further(self) -> bool:
        """Whether to search widely on the settled stand-ins, as is done until two such searches gain nothing.

        The poles have many local minima, and runs on a reduced model cost little beside the model itself.
        """
        assert self._best is not None
        request, options, last = self._request, self._options, self._settled
        asked = options.starts is not None or options.restarts is not None
        if asked or not request.spectral or request.only_stabilize or len(last) >= MAX_WIDE_SEARCHES:
            return False
        if not self._is_large:
            return False
        if max(plant.states for plant in self._stand_ins.request(None).plants) > MOST_STATES_TO_SEARCH_WIDELY:
            return False
        last.append(self._best.rank[-1] - self._origin)
        self._wide = len(last) < 3 or not math.isclose(last[-1], last[-3], rel_tol=MOVED_RTOL)
        return self._wide

    @property
    def _origin(self) -> float:
        """The value from which changes of the objective are measured."""
        return self._request.boundary if self._request.spectral else 0.0

    def _improve(self, found: Round) -> bool:
        return self._stand_ins.improve(found.controller, found.search.formulation.scales.frequency)

    def _refuted(self, search: SearchState) -> bool:
        """Improves the stand-ins if cheap estimates show them to be wrong. The costly verdict can then wait."""
        if search.cut_short in BROKEN_OFF or time.time() >= self._options.deadline:
            return False
        controller, frequency = search.best.candidate.controller, search.formulation.scales.frequency
        return self._stand_ins.improve(controller, frequency, quickly=True)

    def _without_search(self) -> tuple[SearchState, Obstacle | None]:
        """The first start, as a search of no runs."""
        options = replace(self._options, starts=1, restarts=0, deadline=-math.inf)
        search, obstacle = self._search(self._stand_ins.request(self._request.initial), options, None)
        search.runs, search.starts = [], 0
        self._searches.append(search)
        return search, obstacle

    def _search_levels(self, initial: Controller | None, whole: bool) -> tuple[SearchState, Obstacle | None]:
        """One search; or, for objectives that are searched by levels, the best of those that settle the level."""
        found, level = self._run_search(initial, whole), self._stand_ins.level
        if level is None:
            return found
        level.forget()
        best, least, searched_at = found, math.inf, level.cost
        while (run := found[0].best).rank.feasible:
            controller = run.candidate.controller
            costs = self._stand_ins.costs(controller)
            if max(costs) <= least:
                best, least = found, max(costs)
            if self._cut_short in BROKEN_OFF or time.time() >= self._options.deadline:
                break
            value = max(
                goal.weight * goal.from_cost(goal.value(controller))
                for goal in found[0].formulation.request.objectives
            )
            if found[
                0
            ].formulation.reads_data:  # those objectives are on a fit, and the run's were on the data
                value = run.rank.score
            moved = level.move(value, max(costs))
            # A whole search at a level that was far out may have chosen the wrong local minimum.
            again = whole and not moved and not found[0].has_global_starts
            if not moved and not (again and not math.isclose(level.cost, searched_at, rel_tol=MOVED_RTOL)):
                break
            whole = whole and moved
            found = self._run_search(controller, not moved)
        return best

    def _run_search(self, initial: Controller | None, whole: bool) -> tuple[SearchState, Obstacle | None]:
        request = self._stand_ins.request(initial)  # the first may take seconds, which are not the search's
        options, now = self._options, time.time()
        if whole:
            deadline = now + SEARCH_TIME_SHARE * (options.deadline - now)
            options = replace(options, deadline=deadline, seed=options.seed + len(self._searches))
            if self._wide:
                options, self._wide = replace(options, starts=WIDE_STARTS, restarts=WIDE_RESTARTS), False
        else:
            options = replace(options, starts=1, restarts=0)
        report = None if self._progress is None else self._report
        self._unjudged = search, _ = self._search(request, options, report)
        self._searches.append(search)
        self._cut_short = search.cut_short or self._cut_short
        return self._unjudged

    def _report(self, done: int, expected: int, best: float) -> None:
        assert self._progress is not None
        earlier = sum(len(search.runs) for search in self._searches)
        if self._best is not None and self._best.check.feasible and math.isfinite(self._best.check.objective):
            best = self._best.check.objective
        self._progress(earlier + done, earlier + expected, best)

    def _judge(self, search: SearchState, obstacle: Obstacle | None) -> Round:
        request, controller = self._request, search.best.candidate.controller
        search = copy(search)
        search.formulation = copy(search.formulation)
        search.formulation.request = request
        check = final_check(controller, search.formulation)
        if check.feasible:
            pairs = zip(request.objectives, check.objectives, strict=True)
            score = max((goal.weight * goal.from_cost(outcome.after) for goal, outcome in pairs), default=0.0)
            if request.gain_penalty and search.best.rank.feasible:
                score += search.best.rank.score - max(self._stand_ins.costs(controller))
        else:
            score = sum(relative_misses(check.constraints)) or check.objective
        found = Round(search, obstacle, check, (not check.stable, not check.feasible, score))
        if self._best is None or found.beats(self._best):
            self._best = found
        return found
