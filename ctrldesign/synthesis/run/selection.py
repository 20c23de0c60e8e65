"""Which of a run's iterates to keep: one of modest gain, whose values do not hang on rounding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.ranking import Rank, is_fragile, rank_of
from nsopt_core.barrier.rounding import rounded_together
from plants.measures.spectral import Spectral
from plants.problems.accuracy import has_accurate_poles
from plants.problems.barrier_problem import TermBarriers

Improvements = list[
    tuple[float, Candidate]
]  # each feasible iterate that was the best so far, with its objective


class _Choice(NamedTuple):
    """Less is better."""

    unsound: bool  # infeasible, or right only by luck
    fragile: bool
    rank: Rank


def before_gain_diverges(formulation: Formulation, improvements: Improvements) -> tuple[Improvements, bool]:
    """The improvements up to where a much smaller gain was all but as good, and whether the gain was running off."""

    def size(i: int) -> float:
        return formulation.gain_limit.size(improvements[i][1].gain)

    def first_within(loss: float) -> int:
        best = improvements[-1][0]
        return next(i for i, (f, _) in enumerate(improvements) if f <= best + loss * abs(best))

    if not improvements or size(-1) < limits.LARGE_GAIN:
        return improvements, False
    much_smaller = size(-1) / limits.SMALLER_GAIN_FACTOR
    if size(modest := first_within(limits.NEGLIGIBLE_RTOL)) < much_smaller:
        return improvements[: modest + 1], True
    return improvements, size(first_within(100 * limits.NEGLIGIBLE_RTOL)) < much_smaller


def last_robust(formulation: Formulation, improvements: Improvements) -> tuple[Candidate, Rank]:
    """The best that stands rounding, or failing that the last that is feasible.

    Where poles coalesce, rounding moves them by far more than itself. So the last iterate may be feasible, or as
    good as it seems, only by luck, and not for whoever closes the loop in another way.
    """
    request = formulation.request
    choices: list[tuple[_Choice, Candidate]] = []
    for objective, candidate in _backwards(improvements):
        best = min((choice for choice, _ in choices), default=None)
        if (
            best
            and not (best.unsound or best.fragile)
            and _is_as_low(best.rank.score, objective, request.single_precision)
        ):
            break
        choices.append((choice := _judged(formulation, candidate), candidate))
        spoilt = choice.fragile or (
            request.single_precision and not _is_as_low(choice.rank.score, objective, True)
        )
        if spoilt or (request.single_precision and choice.unsound):
            choices += [(_judged(formulation, each), each) for each in _rounded(formulation, candidate)]
        elif not choice.unsound:
            break
    if all(choice.unsound for choice, _ in choices):
        choice, candidate = next((pair for pair in choices if pair[0].rank.feasible), choices[0])
    else:
        # A stable loop that is fragile is still better than an unstable one that is not.
        choice, candidate = min(
            choices, key=lambda pair: (pair[0].unsound, pair[0].rank.feasibility, *pair[0][1:])
        )
    return candidate, choice.rank


def _backwards(improvements: Improvements) -> Iterator[tuple[float, Candidate]]:
    """In growing strides."""
    back = 1
    while back <= len(improvements):
        yield improvements[-back]
        back += 1 + back // 2


def _is_as_low(score: float, objective: float, rounded: bool) -> bool:
    return score <= objective + rounded * limits.ROUNDING_LOSS_RTOL * abs(objective)


def _judged(formulation: Formulation, candidate: Candidate) -> _Choice:
    request, rank = formulation.request, rank_of(formulation, candidate)
    if not rank.feasible:
        return _Choice(True, False, rank)
    variables, returned = candidate.as_returned()
    unit = formulation.objective_unit(1.0)
    problem = formulation.problem(variables, unit, tightening=0.0, tabulated=formulation.ranks_on_tables)
    sound = True
    if request.constraints and not request.single_precision:
        jitter = limits.JITTER_RTOL * np.random.default_rng(0).standard_normal((2, len(candidate.x)))
        sound = not any(problem.evaluate(x).violation for x in candidate.x * (1 + jitter))
    if not (request.guards_rounding or request.single_precision):
        return _Choice(not sound, False, rank)
    sound = sound and has_accurate_poles(problem, returned)
    return _Choice(not sound, sound and is_fragile(formulation, candidate), rank)


def _rounded(formulation: Formulation, candidate: Candidate) -> list[Candidate]:
    """Controllers near this one whose poles suffer less from rounding to float32."""
    candidate = candidate.in_binary_units()
    request, problem = formulation.request, formulation.problem(candidate.variables)
    if not request.spectral or len(candidate.x) > limits.PATH_MAX_ENTRIES:
        return []
    constraints = [
        term for term in problem.terms[len(problem.objectives) :] if isinstance(term.measure, Spectral)
    ]
    points = rounded_together(TermBarriers(candidate.variables, problem.objectives, constraints), candidate.x)
    return [candidate.at(x) for x in (points or ())[: 1 if request.single_precision else 2]]
