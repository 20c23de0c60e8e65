"""The least H-infinity or H2 norm that a controller of any order can reach."""

import math
import warnings

import numpy as np

from plants.delays.plant import DelayPlant
from plants.errors import AccuracyWarning, InputError
from plants.full_order.generalised import standard_problem
from plants.goals import Bound, Goal, H2Norm, HinfNorm
from plants.messages import SAMPLE, Message
from plants.models.fixed_modes import outermost_fixed_mode
from plants.models.model import Model
from plants.riccati.optimum import LeastNorm, Unsolved, least_h2_norm, least_hinf_norm
from plants.uncertain.family import Uncertain

QUICK_STATES = 60  # the bound then takes a few tenths of a second


def full_order_bound(goal: HinfNorm | H2Norm | Bound) -> float:
    """The least H-infinity or H2 norm that any stabilising controller, of any order, can reach or approach.

    No design for this goal can be below it, so it tells what a low order or a structure costs. It comes from the two
    Riccati equations, in either time base. The problem may be singular, and a weight may have poles on the boundary.

    Parameters
    ----------
    goal : HinfNorm or H2Norm, or a bound on one
        On a plant, or on a channel of a loop or a diagram. In a diagram, "any controller" is one block that reads
        and drives all that the tunable blocks do. A `band`, delays in continuous time, uncertain parameters and
        sparse plants are refused.

    Returns
    -------
    float
        Without the goal's `weight`. It is within 0.1% of the least norm, and not above it. Where the problem is too
        nearly singular for that, it is still a lower bound, and comes with a warning.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> loop = cd.Loop((2 - s) / ((s - 1) * (s + 5)))  # a zero at 2 and a pole at 1: (2 + 1) / (2 - 1)
    >>> round(cd.full_order_bound(cd.HinfNorm(loop.S)), 3)
    3.0
    """
    given = goal.goal if isinstance(goal, Bound) else goal
    least = _known_least_norm(given)
    if not least.tight:
        warnings.warn(
            f"The problem for the {given.description} is nearly singular, or its norm is infinite for every "
            f"controller. No controller is below {least.value:.6g}, but the least norm may be well above that.",
            AccuracyWarning,
            stacklevel=2,
        )
    return least.value


def quick_bound(goal: Goal | None) -> float | None:
    """The full-order bound for reports and messages: None where there is none, or it would take noticeable time."""
    if not isinstance(goal, HinfNorm | H2Norm) or goal.plant.states > QUICK_STATES:
        return None
    try:
        return _known_least_norm(goal).value if _on_dense_plants(goal).plant.states <= QUICK_STATES else None
    except InputError:
        return None


def _known_least_norm(goal: Goal) -> LeastNorm:
    if not isinstance(goal, HinfNorm | H2Norm):
        what = f"the {goal.title}" if isinstance(goal, Goal) else f"a {type(goal).__name__}"
        raise InputError(f"The full-order bound is that of an H-infinity or H2 norm, not of {what}.")
    if "_least_norm" not in goal.__dict__:  # each printing of a result asks again
        with np.errstate(all="ignore"):
            goal.__dict__["_least_norm"] = _least_norm(_on_dense_plants(goal))
    return goal.__dict__["_least_norm"]


def _least_norm(goal: HinfNorm | H2Norm) -> LeastNorm:
    if isinstance(goal, HinfNorm) and goal.band not in (None, (0.0, math.inf)):
        raise InputError(
            "There is no full-order bound for a band: the Riccati equations take in every frequency. "
            "Use a weight in its place."
        )
    mode = outermost_fixed_mode(goal.plant, goal.discrete, float(goal.discrete))
    if mode and mode.unstable:
        raise InputError(f"The {mode}, so no controller can stabilise {goal.plant.name or 'this plant'}.")
    least = least_hinf_norm if isinstance(goal, HinfNorm) else least_h2_norm
    try:
        norm = least(standard_problem(goal), goal.discrete)
    except Unsolved:
        raise InputError(
            f"The Riccati equations for the {goal.description} have no solution that can be trusted, so there is no "
            "bound to give. Either the norm is infinite for every controller, or the problem is too nearly singular: "
            "add a small weight on u and a little noise on y, and move the weights' poles off the boundary."
        ) from None
    if norm.value == math.inf:
        raise InputError(
            f"The {goal.description} is infinite for every controller: in continuous time the loop's feedthrough "
            "must be zero, and no gain makes it so. Filter w or z, or use the H-infinity norm."
        )
    return norm


def _on_dense_plants(goal: HinfNorm | H2Norm) -> HinfNorm | H2Norm:
    for model in goal.models:
        if not (isinstance(model, DelayPlant) and (model.dt or not model.delays)):
            raise InputError(
                f"There is no full-order bound for {model.name or 'this plant'}, ", _why_not(model)
            )
        goal = goal.with_model(model, model.nominal)  # which is exact
    return goal


def _why_not(model: Model) -> str:
    if isinstance(model, DelayPlant):
        return Message(
            "which has delays in continuous time. The bound of plant.pade(order) estimates it, from either "
            "side; that of ",
            SAMPLE,
            " is exact for controllers with that sample time.",
        )
    if isinstance(model, Uncertain):
        return (
            "which has uncertain parameters. The bound of any one of its plants, family.at(...), is a lower bound "
            "for the whole box."
        )
    return f"a {type(model).__name__}: the Riccati equations are dense. Give it as a Plant, if it is small enough."
