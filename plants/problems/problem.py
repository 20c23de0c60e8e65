"""Goals as a problem for the optimizer core."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import NO_CONSTRAINTS, Point, Problem
from plants.controllers.controller import Controller
from plants.controllers.gain_limit import GainLimit
from plants.controllers.variables import Entries, Variables
from plants.goals import Bound, Goal
from plants.measures import Reading
from plants.problems.chain_rule import distinct_gains
from plants.problems.terms import Term


class TermProblem(Problem):
    """Minimise the largest objective, plus `penalty`, subject to each constraint being at most 0.

    The measures keep warm starts, so each run needs terms of its own to be reproducible.

    Attributes
    ----------
    enough : float
        An objective this low is given no slope, so that a line search stops there and does not run on.
    """

    def __init__(
        self,
        variables: Variables,
        objectives: Sequence[Term],
        constraints: Sequence[Term] = (),
        penalty: Term | None = None,
        gain_limit: GainLimit | None = None,
    ) -> None:
        self.variables = variables
        self.size = len(variables.sizes)
        self.terms = [*objectives, *constraints]
        self.objectives = objectives
        self.enough = -math.inf
        self.penalty, self.gain_limit = penalty, gain_limit
        self._rules, self._gain_of = distinct_gains(variables, self.terms)
        self._order = list(
            range(len(self.terms))
        )  # in which the terms are read; the first is always an objective

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        """Reads every term, then certifies every term, and gives up as soon as their sum passes the cut-off."""
        gains, gain_of = [rule.gain(x) for rule in self._rules], self._gain_of
        K = gains[0]
        if self.gain_limit is not None and not self.gain_limit.size(K) <= self.gain_limit.limit:
            return Point.rejected(x)
        terms, objectives = self.terms, len(self.objectives)
        extra, size = 0.0, None
        if self.penalty is not None:
            size = self.penalty.measure.read(self.penalty.matrix.close(K), math.inf)
            extra = self.penalty.weight * size.value
        readings: dict[int, Reading] = {}
        values = [-math.inf] * len(terms)
        for certifying in (False, True):
            f, violation, top = -math.inf, 0.0, self._order[0]
            for i in self._order:
                term = terms[i]
                room = cutoff - violation - mu * extra
                room = room / mu if i < objectives else room - mu * f
                ceiling = room / term.weight + term.limit
                if certifying:
                    value = readings[i].certify(ceiling)
                else:
                    readings[i] = reading = term.measure.read(term.matrix.close(gains[gain_of[i]]), ceiling)
                    value = reading.value
                if not value <= ceiling or value == math.inf:
                    self._promote(i)
                    return Point.rejected(x)
                values[i] = value = term.weight * (value - term.limit)
                if i >= objectives:
                    if value > 0:
                        violation += value
                elif value > f:
                    f, top = value, i
        self._promote(top)
        active = [(terms[i], readings[i], gain_of[i]) for i in (top, *range(objectives, len(terms)))]

        def differentiate() -> Array:
            gradients = np.empty((len(active), self.size))
            for row, (term, reading, number) in enumerate(active):
                gradients[row] = self._rules[number].gradient(x, term.gradient(gains[number], reading))
            if self.penalty is not None and size is not None:
                gradients[0] += self.variables.pull_back(x, self.penalty.gradient(K, size))
            if f <= self.enough:
                gradients[0] = 0.0
            active.clear()  # frees the factorisations, while the point may be kept for long
            return gradients

        c = np.array(values[objectives:]) if len(terms) > objectives else NO_CONSTRAINTS
        return Point(x, f + extra, differentiate, c, len(c), violation)

    def gains(self, x: Array) -> list[Array]:
        """The gain that each of `terms` reads."""
        gains = [rule.gain(x) for rule in self._rules]
        return [gains[number] for number in self._gain_of]

    def _promote(self, i: int) -> None:
        """The term that decided this point is the likeliest to reject the next."""
        place = 0 if i < len(self.objectives) else 1
        if self._order[place] != i:
            self._order.remove(i)
            self._order.insert(place, i)


class DesignProblem(TermProblem):
    """(14) and (15) of Curtis, Mitchell and Overton (2017) as they stand: x is the static gain, row by row."""

    def __init__(self, objectives: Sequence[Goal], constraints: Sequence[Bound] = ()) -> None:
        plant = objectives[0].plant
        self._dt = objectives[0].discrete if plant.dt is None else plant.dt
        super().__init__(
            Entries.all_free((plant.inputs, plant.outputs)),
            [objective_term(goal, 0) for goal in objectives],
            [constraint_term(bound, 0) for bound in constraints],
        )

    def controller(self, x: Array) -> Controller:
        return Controller.static(self.variables.gain(np.asarray(x, dtype=float)), self._dt)


def objective_term(goal: Goal, order: int, own: int | None = None) -> Term:
    """The goal as an objective. `own` is the number of its own variables, if it has any."""
    barrier, at = partial(goal.barrier, order), goal.plant.operating_point
    return Term(goal.loop(order), goal.measure(order), goal.weight, 0.0, barrier, at, own)


def constraint_term(bound: Bound, order: int, own: int | None = None) -> Term:
    """The bound as a constraint. A norm's violation is relative to its bound, since its units are arbitrary."""
    term = objective_term(bound.goal, order, own)
    term.limit = bound.goal.from_cost(bound.limit)
    term.weight = 1 / term.limit if bound.goal.needs_stability else 1.0
    return term
