"""`lowest_order`: designs at one order after another, until one succeeds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ctrldesign.costs.series import Series, cost, succeeded, with_effort_of
from ctrldesign.parallel.interrupts import keeping_result
from ctrldesign.result import Design
from ctrldesign.synthesis.entry import Constraint
from ctrldesign.synthesis.final_check import relative_misses
from ctrldesign.synthesis.request import as_list, checked_request
from ctrldesign.text import number_beside
from plants.checks import whole_number
from plants.controllers.blocks import Blocks
from plants.errors import InputError
from plants.full_order import quick_bound
from plants.goals.base import Goal
from plants.loops.subjects import SubjectLike
from plants.messages import Argument, Message

SHARE_OF_TIME = 0.5  # of what is left; an order at which there is no controller would take it all


@keeping_result()
def lowest_order(
    goals: "Goal | SubjectLike | Sequence[Goal | SubjectLike] | None" = None,
    subject_to: "Constraint | Sequence[Constraint] | None" = (),
    max_order: int = 6,
    **arguments: object,
) -> Design:
    """The design of the lowest order at which the search finds a stable one that meets the constraints.

    It tries a static gain, then order 1, and so on, each from the last one's best and then as `design` would. The
    problem is not convex, so a controller of a lower order may exist all the same. If no order succeeds, the last and
    closest design is returned.

    Parameters
    ----------
    goals : Goal, Plant or a list of them, optional
        Minimised at that order, as in `design`. By default the search stops once the constraints are met.
    subject_to : Bound, Stabilize, Plant or a list of them
        As in `design`. A plant is kept stable.
    max_order : int
        The highest order to try.
    **arguments
        Those of `design`, but no `structure`. `order`, or that of `initial`, is the first to try, and `max_time` is
        for all orders together: each gets half of what is left.

    Returns
    -------
    Design
        Its order is ``result.matrices.order``. Its runs, evaluations and seconds are those of all orders.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> result = cd.lowest_order(subject_to=[control.tf(1, [1, 0, 0])], workers=1)
    >>> result.stable, result.matrices.order
    (True, 1)
    """
    options: dict[str, Any] = dict(arguments)
    series, max_order = Series("lowest_order", options), whole_number("max_order", max_order, 0)
    objectives, constraints = as_list(goals), as_list(subject_to)
    request = checked_request(
        *(objectives, constraints, 0, options.get("structure"), options.get("initial")),
        stable_controller=False,
        max_gain=None,
        gain_penalty=0.0,
    )
    if isinstance(request.structure, Blocks):
        raise InputError(
            "The lowest order is sought for one free controller, and a diagram's Tunable blocks each have an order "
            "of their own. Design the diagram with each order that you can afford."
        )
    if not request.structure.is_free:
        raise InputError(
            "A structure fixes the order, so there is no lowest one to seek. Leave ",
            Argument("structure"),
            " out.",
        )
    first = whole_number("order", options.get("order", 0), 0) or request.order
    if first > max_order:
        raise InputError(
            f"The search would start at order {first}, which is above ", Argument("max_order", max_order), "."
        )

    designs: list[Design] = []
    for order in range(first, max_order + 1):
        share = 1.0 if order == max_order else SHARE_OF_TIME
        attempt = partial(series.design, share=share, goals=objectives, subject_to=constraints, order=order)
        if not designs:
            made = [attempt()]
        else:
            made = [attempt(initial=designs[-1], starts=1, restarts=0)]
            # A search given a start leaves out some of its own, and may miss what `design` finds at this order.
            if not series.ended and (objectives or not succeeded(made[0])):
                made.insert(0, attempt(initial=None))
        if (
            objectives
            and succeeded(best := _best(made))
            and any(each.cut_short for each in made)
            and not series.ended
        ):
            made.insert(0, attempt(share=1.0, initial=best))  # no higher order needs the time that is left
        result = with_effort_of(_best(made), made)
        designs.append(result)
        impossible = "" if succeeded(result) else _out_of_reach(result)
        if succeeded(result) or impossible or series.ended:
            break
    return replace(with_effort_of(result, designs), message=_message(designs, impossible, series.ended))


def _best(designs: list[Design]) -> Design:
    return min(designs, key=lambda each: (cost(each), _shortfall(each)))


def _shortfall(result: Design) -> tuple[bool, float]:
    """How far a design is from success: first whether it is unstable, and then its worst constraint's miss."""
    misses = relative_misses(result.constraints)
    return not result.stable, max((math.inf if math.isnan(miss) else miss for miss in misses), default=0.0)


def _out_of_reach(result: Design) -> str:
    """A sentence, if a limit is below the full-order bound."""
    for outcome in result.constraints:
        least = None if outcome.holds else quick_bound(outcome.goal)
        if least is not None and outcome.limit is not None and outcome.limit < least:
            return (
                f"No controller of any order brings the {outcome.title} down to {outcome.limit:g}: the full-order "
                f"bound is {number_beside(least, outcome.limit, 4)}. Loosen that limit."
            )
    return ""


def _message(designs: list[Design], impossible: str, ended: bool) -> str:
    result, first, last = designs[-1], designs[0].matrices.order, designs[-1].matrices.order
    if impossible:
        return f"{impossible} This is the closest design of order {last}."
    if not succeeded(result):
        stop = " before the search was ended" * ended
        return f"No controller was found at {_orders(first, last)}{stop}. " + Message(result.message).map(
            argument=_as_max_order
        )
    if last == first:
        return (
            f"A controller was found at order {last}, the lowest{' that was tried' * bool(last)}. "
            + result.message
        )
    hurried = " in the time allowed" * any(each.cut_short for each in designs[:-1])
    return (
        f"Order {last} is the lowest at which a controller was found. None was found at {_orders(first, last - 1)}"
        f"{hurried}, which does not prove that there is none. " + result.message
    )


def _as_max_order(argument: Argument) -> Argument:
    """Where `design` advises a higher order, `lowest_order` must be allowed to reach it."""
    return replace(argument, name="max_order") if argument.name == "order" else argument


def _orders(first: int, last: int) -> str:
    return (
        f"order {first}" if first == last else f"orders {first} {'and' if last == first + 1 else 'to'} {last}"
    )
