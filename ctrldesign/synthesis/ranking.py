"""How good a controller is, judged from cold against the bounds as given; and which of a run's iterates to keep."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.formulation import Formulation
from plants.models.plant import Plant

Improvements = list[tuple[float, Candidate]]


class Feasibility(IntEnum):
    FEASIBLE = 0  # scored by the objective, with its penalty
    INFEASIBLE = 1  # by the violation
    UNSTABLE = 2  # a norm is infinite; scored by how far the poles are outside
    UNDEFINED = 3


class Rank(NamedTuple):
    """Less is better."""

    feasibility: Feasibility
    score: float

    @property
    def feasible(self) -> bool:
        return self.feasibility is Feasibility.FEASIBLE

    def beats(self, other: "Rank", margin: float) -> bool:
        if self.feasibility != other.feasibility:
            return self.feasibility < other.feasibility
        return self.score < other.score - margin * abs(other.score)


def rank_of(formulation: Formulation, candidate: Candidate) -> Rank:
    problem = formulation.problem(candidate.variables, tightening=0.0)
    point = problem.evaluate(candidate.x)
    if point.f < math.inf and _are_stable(formulation.must_be_stable, candidate):
        if point.violation:
            return Rank(Feasibility.INFEASIBLE, point.violation)
        # Poles that are inside by less than rounding could move them count as on the boundary.
        request = formulation.request
        edge = min(term.weight * (request.boundary - term.limit) for term in problem.objectives)
        if (
            request.spectral
            and point.f < edge
            and not _are_stable([goal.plant for goal in request.objectives], candidate)
        ):
            return Rank(Feasibility.FEASIBLE, edge)
        return Rank(Feasibility.FEASIBLE, point.f)
    outside = math.inf
    if formulation.must_be_stable:
        outside = formulation.stabilization(candidate.variables).evaluate(candidate.x).f
    return Rank(Feasibility.UNSTABLE if outside < math.inf else Feasibility.UNDEFINED, outside)


def _are_stable(plants: list[Plant], candidate: Candidate) -> bool:
    request, K = candidate.coordinates.request, candidate.gain
    return all(request.is_stabilized(plant, K) for plant in plants)


def before_gain_diverges(
    formulation: Formulation, improvements: Improvements
) -> tuple[list[Candidate], bool]:
    """The improvements up to where a much smaller gain was all but as good, and whether the gain was running off."""
    candidates = [candidate for _, candidate in improvements]

    def size(i: int) -> float:
        return formulation.gain_limit.size(candidates[i].gain)

    def first_within(loss: float) -> int:
        return next(
            i
            for i, (f, _) in enumerate(improvements)
            if f <= improvements[-1][0] + loss * abs(improvements[-1][0])
        )

    if size(-1) < limits.LARGE_GAIN:
        return candidates, False
    if limits.SMALLER_GAIN_FACTOR * size(first_within(limits.SMALLER_GAIN_RTOL)) < size(-1):
        return candidates[: first_within(limits.SMALLER_GAIN_RTOL) + 1], True
    return candidates, limits.SMALLER_GAIN_FACTOR * size(first_within(100 * limits.SMALLER_GAIN_RTOL)) < size(
        -1
    )


def last_robustly_feasible(formulation: Formulation, candidates: list[Candidate]) -> tuple[Candidate, Rank]:
    """The last that is feasible, and stays so when the gain is jittered.

    Where eigenvalues coalesce, rounding moves them by far more than itself. So the last point may be feasible
    only by luck, and not for whoever closes the loop in another way.
    """
    fallback = candidates[-1], rank_of(formulation, candidates[-1])
    if not formulation.request.constraints and not formulation.must_be_stable:
        return fallback
    rng, back = np.random.default_rng(0), 1
    while back <= len(candidates):
        candidate = candidates[-back]
        rank = rank_of(formulation, candidate) if back > 1 else fallback[1]
        if rank.feasible:
            fallback = fallback if fallback[1].feasible else (candidate, rank)
            problem = formulation.problem(candidate.variables, tightening=0.0)
            nearby = map(
                problem.evaluate,
                candidate.x * (1 + limits.JITTER_RTOL * rng.standard_normal((2, len(candidate.x)))),
            )
            if not any(point.violation for point in nearby):
                return candidate, rank
        back += 1 + back // 2
    return fallback
