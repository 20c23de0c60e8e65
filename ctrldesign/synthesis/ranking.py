"""How good a controller is, judged from cold against the bounds as given."""

import math
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.degeneracy import is_degenerate
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.controllers.closed_loop import StateMatrix
from plants.controllers.variables import in_single_precision
from plants.measures import measure_once
from plants.measures.spectral import Spectral
from plants.models.plant import Plant


class Feasibility(IntEnum):
    FEASIBLE = 0  # scored by the objective, with its penalty
    FRAGILE = 1  # likewise, but a loop is unstable once the gain is rounded to float32
    POLES_OUTSIDE = (
        2  # likewise, but an objective's loop is unstable. Both only where rounding is guarded against
    )
    DEGENERATE = 3  # likewise, but the objective is low only through a pole that is all but at rest
    INFEASIBLE = 4  # by the violation
    UNSTABLE = 5  # a norm is infinite; scored by how far the poles are outside
    UNDEFINED = 6


class Rank(NamedTuple):
    """Less is better."""

    feasibility: Feasibility
    score: float

    @property
    def feasible(self) -> bool:
        return self.feasibility < Feasibility.INFEASIBLE

    def beats(self, other: "Rank", margin: float) -> bool:
        if self.feasibility != other.feasibility:
            return self.feasibility < other.feasibility
        return self.score < other.score - margin * abs(other.score)


def rank_of(formulation: Formulation, candidate: Candidate) -> Rank:
    request, (variables, x) = formulation.request, candidate.as_returned()
    for tabulated in (True, False) if formulation.ranks_on_tables else (False,):  # a table may fail to tell
        problem = formulation.problem(variables, tightening=0.0, tabulated=tabulated)
        if (point := problem.evaluate(x)).f < math.inf:
            break
    stable = partial(_is_stabilized, formulation, candidate, {})
    if not (point.f < math.inf and all(map(stable, formulation.must_be_stable))):
        outside = math.inf
        if formulation.must_be_stable:
            outside = formulation.stabilization(variables).evaluate(x).f
        return Rank(Feasibility.UNSTABLE if outside < math.inf else Feasibility.UNDEFINED, outside)
    if (
        formulation.reads_data and not tabulated
    ):  # only the fit is stable, which is worse than any miss on the data
        return Rank(Feasibility.INFEASIBLE, np.finfo(float).max ** 0.5 * (1 + point.violation))
    if point.violation:
        return Rank(Feasibility.INFEASIBLE, point.violation)
    # Poles that are inside by less than rounding could move them count as on the boundary.
    score, edge = point.f, min(term.weight * (request.boundary - term.limit) for term in problem.objectives)
    if request.spectral and score < edge and not all(stable(goal.plant) for goal in request.objectives):
        score = edge
    if is_degenerate(candidate):
        return Rank(Feasibility.DEGENERATE, score)
    if not request.guards_rounding:
        return Rank(Feasibility.FEASIBLE, score)
    if not all(stable(goal.plant) for goal in request.objectives):
        return Rank(Feasibility.POLES_OUTSIDE, score)
    return Rank(Feasibility.FRAGILE if is_fragile(formulation, candidate) else Feasibility.FEASIBLE, score)


def is_fragile(formulation: Formulation, candidate: Candidate) -> bool:
    """Whether a stable loop is unstable once the gain is rounded to float32."""
    request = formulation.request
    for plant in request.plants:
        K = candidate.gain_at(plant.operating_point)
        if not np.array_equal(rounded := in_single_precision(K), K) and not formulation.table_shows_stable(
            plant, rounded
        ):
            loop = StateMatrix(plant, request.order)
            if _reach(loop, rounded, request) >= request.boundary > _reach(loop, K, request):
                return True
    return False


def _reach(loop: StateMatrix, K: Array, request: Request) -> float:
    return measure_once(Spectral(request.discrete), loop.close(K))


def _is_stabilized(
    formulation: Formulation, candidate: Candidate, known: dict[Plant, bool], plant: Plant
) -> bool:
    if plant not in known:
        K = candidate.gain_at(plant.operating_point)
        known[plant] = formulation.table_shows_stable(plant, K) or formulation.request.is_stabilized(plant, K)
    return known[plant]
