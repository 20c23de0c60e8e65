"""`tradeoff`: a design for each of several limits, each started from its neighbours."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ctrldesign.costs.curve import Tradeoff
from ctrldesign.costs.series import Series, cost, succeeded, with_effort_of
from ctrldesign.parallel.interrupts import keeping_result
from ctrldesign.result import Design
from ctrldesign.synthesis.entry import Constraint
from ctrldesign.synthesis.explanation import is_in_doubt, stable_opening
from ctrldesign.synthesis.final_check import ACTIVE
from ctrldesign.synthesis.request import as_list
from plants.checks import finite_number
from plants.errors import InputError
from plants.goals import Bound, Goal, Stabilize
from plants.loops.subjects import SubjectLike
from plants.messages import Argument

GAIN_RTOL = 1e-4  # a design that improves by less than this is not tried again as its neighbour's start


@keeping_result()
def tradeoff(
    goal: "Goal | SubjectLike | Sequence[Goal | SubjectLike]",
    against: Goal | Sequence[Goal],
    limits: Iterable[float],
    subject_to: "Constraint | Sequence[Constraint] | None" = (),
    *,
    progress: Callable[[int, int, float], object] | None = None,
    **arguments: object,
) -> Tradeoff:
    """What each limit on one goal costs in another: a design for each limit.

    Each design starts from that of the next tighter limit, and is then tried from that of the next looser one. The
    objective never gets worse as the limit loosens.

    Parameters
    ----------
    goal : Goal, Plant or a list of them
        What is minimised, as in `design`.
    against : Goal or a list of them
        What is limited: from above, or from below if it is better when larger. Several share each limit.
    limits : sequence of float
        In any order.
    subject_to : Bound, Stabilize, Plant or a list of them
        Further constraints, the same for every design.
    progress : callable, optional
        Called after each limit with the limits done, their number and that limit's objective.
    **arguments
        Those of `design`, such as `order` or `structure`. `max_time` is for the whole curve.

    Returns
    -------
    Tradeoff
        ``curve[i]`` is the `Design` for ``limits[i]``. It prints as a table, and ``curve.plot()`` draws it.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> curve = cd.tradeoff(cd.IntegratedError(loop.GS), cd.HinfNorm(loop.S), [1.4, 2], structure="pi")
    >>> [round(design.pid.ki.item(), 2) for design in curve]
    [0.33, 0.69]
    """
    series, limited, values = Series("tradeoff", arguments), _checked_goals(against), _checked_limits(limits)
    bounds = {limit: [Bound(each, limit) for each in limited] for limit in values}
    objectives, others = as_list(goal), as_list(subject_to)
    if not objectives:
        raise InputError("A trade-off needs an objective, whose cost it shows.")
    tight_first = sorted(bounds, reverse=limited[0].maximized)
    made: dict[float, list[Design]] = {limit: [] for limit in bounds}
    best: dict[float, Design] = {}

    def attempt(limit: float, share: float, **given: object) -> None:
        result = series.design(share, goals=objectives, subject_to=[*bounds[limit], *others], **given)
        made[limit].append(result)
        if limit not in best or cost(result) < cost(best[limit]):
            best[limit] = result

    for k, limit in enumerate(tight_first):
        start = {"initial": best[tight_first[k - 1]]} if k and succeeded(best[tight_first[k - 1]]) else {}
        attempt(limit, 1 / (len(tight_first) - k + 0.5), **start)
        if progress is not None:
            progress(k + 1, len(tight_first), best[limit].objective)
    # One run from each neighbour that has found something new, back to the tightest limit and out again.
    started_from = {limit: best[tighter] for tighter, limit in pairwise(tight_first)}
    for looser, limit in pairwise(reversed(tight_first)):
        if not series.ended and succeeded(best[looser]):
            attempt(limit, 1.0, initial=best[looser], starts=1, restarts=0)
    for tighter, limit in pairwise(tight_first):
        if not series.ended and _improves(best[tighter], started_from[limit]):
            attempt(limit, 1.0, initial=best[tighter], starts=1, restarts=0)
        if cost(best[tighter]) < cost(best[limit]):
            best[limit] = _with_looser_bounds(best[tighter], bounds[limit])
    designs = tuple(with_effort_of(best[limit], made[limit]) for limit in values)
    return Tradeoff(tuple(values), designs, tuple(limited))


def _checked_goals(against: object) -> list[Goal]:
    goals = as_list(against)
    if any(isinstance(each, Bound) for each in goals):
        raise InputError(
            Argument("against"), " takes a goal without its limit. The limits go in ", Argument("limits"), "."
        )
    if not goals or not all(isinstance(each, Goal) and not isinstance(each, Stabilize) for each in goals):
        raise InputError(
            Argument("against"), " is a goal that takes a limit, such as HinfNorm(loop.S), or a list of them."
        )
    if len({each.maximized for each in goals}) > 1:
        raise InputError(
            "The goals in ",
            Argument("against"),
            " share each limit, but one is better when larger and another when smaller.",
        )
    return goals


def _checked_limits(limits: Iterable[float]) -> list[float]:
    values = list(limits) if np.iterable(limits) and not isinstance(limits, str) else []
    if not values:
        raise InputError(Argument("limits"), f" is a list of one or more numbers, not {limits!r}.")
    return [finite_number("Each limit", value) for value in values]


def _improves(result: Design, earlier: Design) -> bool:
    return cost(result) < cost(earlier) and not math.isclose(cost(result), cost(earlier), rel_tol=GAIN_RTOL)


def _with_looser_bounds(result: Design, bounds: list[Bound]) -> Design:
    """The same design, reported against a looser limit. The limited goals are its first constraints."""
    outcomes = [
        replace(each, limit=bound.limit, active=math.isclose(each.after, bound.limit, rel_tol=ACTIVE))
        for each, bound in zip(result.constraints, bounds, strict=False)
    ]
    opening = stable_opening(2, is_in_doubt(result.goals, result.matrices), "every constraint holds")
    return replace(
        result,
        constraints=(*outcomes, *result.constraints[len(bounds) :]),
        message=f"{opening} This is the design for a tighter limit, on which the search for this one did not improve.",
    )
