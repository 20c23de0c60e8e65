"""A request on models as one on dense plants, which is improved where a controller shows it to be wrong."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from ctrldesign.synthesis.refinement.levels import Level
from ctrldesign.synthesis.request import Request, stability_of
from ctrldesign.synthesis.units import search_scales
from plants.closed_loops.approximated import ApproximatedModel, StandIn
from plants.closed_loops.closed_loop import Assessment, Reads
from plants.controllers.controller import Controller
from plants.goals import Bound, Goal, Stabilize
from plants.models.scaling import time_scales
from plants.problems.tabulated import is_searched_on_data

AGREEMENT_RTOL = 1e-4  # a stand-in's value this near the true one needs no improving
POLE_AGREEMENT_RTOL = 1e-3  # coalescing poles move by a root of the stand-in's error
SLOWEST_RATE = 1e-3  # of the plants' typical frequency; a pole nearer the boundary is compared on this scale
NEARLY_ACTIVE = 1e-2  # relative; a goal further than this from mattering may keep a rough stand-in
MAX_IMPROVEMENTS = 8  # of one stand-in, for one goal and one controller
SMALL_ERROR_RTOL = 0.05  # a bound may be tightened by an error up to this, ...
SMALL_OBJECTIVE_FACTOR = 20.0  # ... and an objective may keep this many times the error of agreement, ...
MAX_GROWTH = 1.6  # ... where the stand-in would otherwise need this many times its states
CHEAP_STATES = (
    40  # up to which it grows all the same: tightening holds at every frequency, and so costs the objective
)
ROOM_SHARE = 0.01  # of a stand-in's error, by which that may grow in the next round
FIRST_BANDWIDTH = 0.1  # of the plants' typical frequency
MAX_LOOSENINGS = 3  # of one bound, after it was tightened by more than proved necessary


class Tightening(NamedTuple):
    """By how much a bound, or a margin of stability, is moved inwards, and how often that was wrong."""

    size: float = 0.0
    too_little: int = 0
    too_much: int = 0


class StandIns:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._current: dict[ApproximatedModel, StandIn] = {}
        self._tightening: dict[Goal, Tightening] = defaultdict(Tightening)
        self._rebuilt: dict[Goal, dict[Hashable, Goal]] = {}
        self._rate = 0.0
        self.level = (
            self._first_level() if any(goal.is_searched_by_levels for goal in request.objectives) else None
        )

    def _first_level(self) -> Level:
        """The cost of the first start. Without a usable one, that of a bandwidth below the plants' own frequencies."""
        request = self._request
        start = request.initial or (request.starts[0].controller if request.starts else None)
        if start is not None and 0 < (cost := max(self.costs(start))) < math.inf:
            return Level(cost)
        own = time_scales([plant.approximation for plant in request.plants], request.discrete)
        if not own:  # integrators alone have no time scale, so the bounds give one
            bounded = replace(request, objectives=tuple(map(stability_of, request.objectives)))
            own = [search_scales(StandIns(bounded).request(None))[0].frequency]
        weight = max(goal.weight for goal in request.objectives if goal.is_searched_by_levels)
        return Level(weight * float(request.dt or 1) / (FIRST_BANDWIDTH * own[0]))

    def request(self, initial: Controller | None) -> Request:
        """The request with dense plants only."""
        objectives = [
            self._with_margin(dense, goal) for goal in self._request.objectives for dense in self._dense(goal)
        ]
        constraints = [
            Bound(dense, self._tightened(bound)).for_search()
            for bound in self._request.constraints
            for dense in self._dense(bound.goal)
        ]
        if self.level is not None:
            objectives = list(map(self.level.objective, objectives))
            # Integral action costs bandwidth, and no peak rises as its pole goes to the boundary.
            if any(block.structure.integrates for block in self._request.blocks):
                loops = {goal.plant: goal for goal in objectives}.values()
                constraints += [stability_of(goal).as_bound() for goal in loops]
        return replace(
            self._request, objectives=tuple(objectives), constraints=tuple(constraints), initial=initial
        )

    def costs(self, controller: Controller) -> list[float]:
        """Each objective's cost on its stand-in, with its weight."""
        return [
            goal.weight * goal.from_cost(self._promised(goal, controller).value)
            for goal in self._request.objectives
        ]

    def improve(self, controller: Controller, frequency: float, *, quickly: bool = False) -> bool:
        """Improves the stand-ins where they misled the search that found `controller`. Returns whether any changed.

        `frequency` is the plants' typical one. `quickly` goes by the stand-ins' own estimates, where they have any.
        """
        request = self._request
        self._rate = SLOWEST_RATE * (min(frequency, 1.0) if request.discrete else frequency)
        asked: list[tuple[Goal, Bound | None]] = [
            *((goal, goal.as_bound() if goal.asks_only_stability else None) for goal in request.objectives),
            *((bound.goal, bound) for bound in request.constraints),
        ]
        asked = [(goal, bound) for goal, bound in asked if goal.models]
        truths = {
            goal: self._stand_in(goal.models[0]).estimate(goal, controller)
            if quickly
            else goal.assess(controller)
            for goal, _ in asked
        }
        if not (asked := [(goal, bound) for goal, bound in asked if truths[goal] is not None]):
            return False
        promised = {goal: self._promised(goal, controller) for goal, _ in asked}
        in_use = {goal: self._in_use(goal) for goal in promised}
        largest, changed = max(self.costs(controller), default=math.inf), False
        for goal, bound in asked:
            truth, promise = truths[goal] or goal.assess(controller), promised[goal]
            if goal.asks_only_stability and goal.as_bound().holds(truth.value):
                continue
            threshold = goal.from_cost(largest / goal.weight) if bound is None else bound.limit
            matters = any(self._reaches(goal, each.value, threshold) for each in (truth, promise))
            if truth.stable != promise.stable or matters:
                before, states = dict(self._current), self._states(goal)
                self._improve(goal, controller, truth)
                costly = self._states(goal) > max(MAX_GROWTH * states, CHEAP_STATES)
                if costly and self._is_tolerable(goal, bound, truth, promise):
                    self._current = before
        for goal, bound in asked:
            improved = self._in_use(goal) != in_use[goal]
            changed |= improved
            if improved and quickly:
                self._tightening.pop(goal, None)
            elif bound is not None and (improved or bound.holds(promised[goal].value)):
                value = (truths[goal] or goal.assess(controller)).value
                if not (quickly and bound.holds(value)):  # an estimate can only show that a bound fails
                    changed |= self._tighten(goal, bound, controller, value, improved)
        return changed

    def _stand_in(self, model: ApproximatedModel) -> StandIn:
        if model not in self._current:
            self._current[model] = model.stand_in()
        return self._current[model]

    def _members(self, goal: Goal) -> list[Goal]:
        """The goal, with its first model replaced by each member of that one's stand-in."""
        stand_in = self._stand_in(goal.models[0])
        known = self._rebuilt.get(goal, {})  # a goal remembers its last values
        self._rebuilt[goal] = {
            each: known.get(each) or stand_in.goal_on(goal, each) for each in stand_in.members(goal)
        }
        return list(self._rebuilt[goal].values())

    def _dense(self, goal: Goal) -> list[Goal]:
        if not goal.models:
            return [goal]
        return [dense for member in self._members(goal) for dense in self._dense(member)]

    def _in_use(self, goal: Goal) -> list[StandIn]:
        if not goal.models:
            return []
        inner = [each for member in self._members(goal) for each in self._in_use(member)]
        return [self._stand_in(goal.models[0]), *inner]

    def _states(self, goal: Goal) -> int:
        return max(dense.plant.states for dense in self._dense(goal)) + self._request.order

    def _promised(self, goal: Goal, controller: Controller) -> Assessment:
        return _worst(self._as_searched(goal), controller)

    def _as_searched(self, goal: Goal) -> list[Goal]:
        """The goal on what the search reads: its stand-ins, or else its measured plants themselves."""
        if all(model.data for model in goal.models) and (not goal.models or is_searched_on_data(goal)):
            return [goal]
        return [each for member in self._members(goal) for each in self._as_searched(member)]

    def _improve(self, goal: Goal, controller: Controller, truth: Assessment) -> None:
        """Each model is compared with its own members, be they models too, so that only the one at fault grows."""
        model = goal.models[0]
        for _ in range(MAX_IMPROVEMENTS):
            if self._agree(goal, truth, _worst(self._members(goal), controller)):
                break
            better = self._stand_in(model).improved(goal, controller, truth)
            if better is None:
                break
            self._current[model] = better
        for member in self._members(goal):
            if member.models:
                self._improve(member, controller, member.assess(controller))

    def _scale(self, goal: Goal, value: float) -> float:
        if not goal.needs_stability:
            return max(abs(value - self._request.boundary), self._rate)
        return abs(value)

    def _near(self, goal: Goal, first: float, second: float, factor: float = 1.0) -> bool:
        rtol = factor * (POLE_AGREEMENT_RTOL if goal.reads is Reads.OUTERMOST_POLE else AGREEMENT_RTOL)
        return first == second or abs(first - second) <= rtol * self._scale(goal, min(first, second))

    def _agree(self, goal: Goal, truth: Assessment, promise: Assessment) -> bool:
        return truth.stable == promise.stable and self._near(goal, truth.value, promise.value)

    def _reaches(self, goal: Goal, value: float, threshold: float) -> bool:
        """Whether `value` is worse than `threshold`, or nearly as bad."""
        slack = value - threshold if goal.maximized else threshold - value
        return value == threshold or slack <= NEARLY_ACTIVE * self._scale(goal, threshold)

    def _is_tolerable(self, goal: Goal, bound: Bound | None, truth: Assessment, promise: Assessment) -> bool:
        """Whether the stand-in is only a little wrong about an objective, or too hopeful about a bound that it met."""
        if truth.stable != promise.stable:
            return False
        if bound is None:
            return self._near(goal, truth.value, promise.value, SMALL_OBJECTIVE_FACTOR)
        scale, sign = self._scale(goal, bound.limit), -1 if goal.maximized else 1
        met = sign * (promise.value - bound.limit) + self._tightening[goal].size <= AGREEMENT_RTOL * scale
        return met and 0 <= sign * (truth.value - promise.value) <= SMALL_ERROR_RTOL * scale

    def _tighten(
        self, goal: Goal, bound: Bound, controller: Controller, value: float, improved: bool
    ) -> bool:
        """Tightens the bound by the stand-in's distance from `value`, and more. Returns whether to search again."""
        promised = self._promised(goal, controller).value
        scale, sign = self._scale(goal, bound.limit), -1 if goal.maximized else 1
        error, last = max(sign * (value - promised), 0.0), self._tightening[goal]
        room = max(min(error, AGREEMENT_RTOL * scale / 2), ROOM_SHARE * error) * 2**last.too_little
        at_limit = sign * (bound.limit - promised) - last.size <= AGREEMENT_RTOL * scale
        if improved:
            new = last._replace(size=error + room if error <= SMALL_ERROR_RTOL * scale else 0.0)
        elif not bound.holds(value):
            new = last._replace(size=max(error, last.size) + room, too_little=last.too_little + 1)
        elif (
            at_limit
            and last.size > error + 2 * room + AGREEMENT_RTOL * scale
            and last.too_much < MAX_LOOSENINGS
        ):
            new = last._replace(size=error + room, too_much=last.too_much + 1)
        else:
            return False
        if not new.size < (0.5 * abs(bound.limit) if goal.needs_stability or goal.discrete else math.inf):
            return False
        self._tightening[goal] = new
        return True

    def _tightened(self, bound: Bound) -> float:
        size = self._tightening[bound.goal].size
        return bound.limit + (size if bound.goal.maximized else -size)

    def _with_margin(self, dense: Goal, goal: Goal) -> Goal:
        if isinstance(dense, Stabilize) and self._tightening[goal].size:
            return replace(dense, margin=dense.margin + self._tightening[goal].size)
        return dense


def _worst(goals: list[Goal], controller: Controller) -> Assessment:
    """The worst assessment of one goal on several plants."""
    found = [goal.assess(controller) for goal in goals]
    values = [each.value for each in found]
    return Assessment(min(values) if goals[0].maximized else max(values), all(each.stable for each in found))
