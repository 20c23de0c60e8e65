"""Finds a goal that is infinite for every controller of a structure.

Whether a goal is finite is the same for almost all those controllers, so one that is drawn at random tells.
"""

import numpy as np

from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import Reads
from plants.controllers.blocks import Blocks
from plants.controllers.feedthrough import variables_for
from plants.goals import TransferGoal
from plants.loops.weighted import Uncancelled
from plants.models.scaling import natural_scales


def infinite_goal(request: Request) -> tuple[TransferGoal, Uncancelled] | None:
    """The first such goal, and the reason."""
    goals = [
        goal
        for goal in request.goals
        if isinstance(goal, TransferGoal)
        and (goal.weights() or (goal.reads is Reads.H2_NORM and goal.subject))
    ]
    if not goals:
        return None
    K = _random_gain(request)
    if isinstance(request.structure, Blocks):
        orders = request.structure.orders
        goals = [goal.for_orders(orders) for goal in goals]
    return next(((goal, reason) for goal in goals if (reason := goal.uncancelled(K))), None)


def _random_gain(request: Request) -> Array:
    scales = natural_scales(request.plants, request.discrete)
    variables = variables_for(request.structure, request.sizing(scales), request.plants)
    centre = np.clip(variables.centre, variables.lower, variables.upper)
    rng, reach = np.random.default_rng(0), 0.5 * variables.sizes
    # At least a fifth of the way to an end, where a bound leaves room on that side, so that no entry is near zero.
    up = np.where(
        (variables.upper > centre) & (variables.lower < centre),
        rng.random(len(centre)) < 0.5,
        variables.upper > centre,
    )
    ends = np.where(
        up, np.minimum(centre + reach, variables.upper), np.maximum(centre - reach, variables.lower)
    )
    return variables.gain(centre + rng.uniform(0.2, 0.9, len(centre)) * (ends - centre))
