"""Says why a goal is infinite for every controller of a structure, and what would make it finite."""

from dataclasses import replace

import numpy as np

from ctrldesign.synthesis.cancellation.infinite_goals import infinite_goal
from ctrldesign.synthesis.cancellation.internal_models import least_models
from ctrldesign.synthesis.request import Request
from plants.controllers.blocks import Blocks
from plants.controllers.structure import Structure
from plants.goals import IntegratedError, TransferGoal
from plants.loops.weighted import Uncancelled
from plants.messages import Argument, Message


def why_infinite(request: Request) -> str:
    """The cause and the way out, or an empty string if every goal can be finite."""
    if (found := infinite_goal(request)) is None:
        return ""
    goal, reason = found
    integrated = isinstance(goal, IntegratedError)
    cause = "its step response does not return to zero" if integrated else f"the channel {reason}"
    opening = f"The {goal.description} is infinite for every such controller: {cause}. "
    models = least_models(request if _has_room(request) else replace(request, structure=Structure()))
    if models is not None:
        return opening + _make_room(request, [len(model.A) if model else 0 for model in models], reason)
    if not integrated and _is_finite_without_feedback(request, goal):
        return (
            f"The {goal.description} is infinite unless the controller is zero where the weight is infinite: "
            f"{cause}. A design gives a controller poles and a zero D, but no other zeros. Give the goal "
            "a band, or put that factor of the controller in series with the plant."
        )
    return opening + (reason.advice or _without_internal_model(request))


def _has_room(request: Request) -> bool:
    """Whether the user could give the controller more states and keep its structure."""
    return request.structure.has_matrices or isinstance(request.structure, Blocks)


def _make_room(request: Request, orders: list[int], reason: Uncancelled) -> str:
    """The advice where internal models of these orders, one for each block, would make the goal finite."""
    if not _has_room(request):
        way = "Add the i term, or use" if reason.integrator and not request.structure.integrates else "Use"
        return f"{way} a free controller of order {max(orders[0], 1)} or more."
    for order, block in zip(orders, request.blocks, strict=True):
        if order > block.order:
            return Message(f"To cancel that, {block.name} needs ", Argument("order", order), " or more.")
    return "The structure's bounds exclude the entries that would cancel that."


def _without_internal_model(request: Request) -> str:
    """The advice where the controller cannot be given the weight's pole."""
    if request.stable_controller:
        drop = Argument("stable_controller")
        return Message("A stable controller cannot cancel that. Drop ", drop, ", or change the goal.")
    if _has_room(request) and not request.structure.is_free:
        return "The loop needs that pole itself: give the controller an integrator or a free order."
    return (
        "No pole of the controller cancels that. Measure another channel, or move the weight's pole inside."
    )


def _is_finite_without_feedback(request: Request, goal: TransferGoal) -> bool:
    """That is so of KS and T, which the zeros of a controller could therefore make finite."""
    plant = request.plants[0]
    zero = np.zeros((plant.inputs, plant.outputs))
    return not isinstance(request.structure, Blocks) and not goal.uncancelled(zero)
