"""`full_order_bound`, and a channel with its weights as one generalised plant."""

import math
import warnings
from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag

from plants.controllers.closed_loop import SystemMatrix
from plants.delays.plant import DelayPlant
from plants.errors import AccuracyWarning, InputError
from plants.goals import Bound, Goal, H2Norm, HinfNorm
from plants.loops.weights import CANCELLED_RTOL, Weight, diagonal
from plants.models.fixed_modes import outermost_fixed_mode
from plants.models.model import Model
from plants.models.plant import Plant
from plants.models.scaling import natural_scales
from plants.riccati.optimum import LeastNorm, StandardProblem, Unsolved, least_h2_norm, least_hinf_norm
from plants.uncertain.family import Uncertain

QUICK_STATES = 60  # the bound then takes a few tenths of a second
LEAK = 0.03  # times the plant's slowest pole; with much less, the regularised Riccati equations are far off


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
    """The same for reports and messages: None where there is none, or it would take noticeable time."""
    if not isinstance(goal, HinfNorm | H2Norm) or goal.plant.states > QUICK_STATES:
        return None
    try:
        return _known_least_norm(goal).value if _on_dense_plants(goal).plant.states <= QUICK_STATES else None
    except InputError:
        return None


def weighted_plant(goal: Goal) -> Plant:
    """A generalised plant whose norm is about the goal's, for a start from Riccati's equations; or else `goal.plant`.

    A weight's poles on the boundary are moved just inside, since nothing could move them.
    """
    plant = goal.plant
    if not isinstance(goal, HinfNorm | H2Norm) or goal.channel is None or goal.models or goal.cut_paths:
        return plant
    if "_weighted_plant" not in goal.__dict__:
        goal.__dict__["_weighted_plant"] = plant
        with suppress(InputError):
            leak = LEAK * natural_scales([plant], goal.discrete).slowest
            system, n, m, p = _standard_problem(goal, leak)
            (A, B1, B), (C1, D11, D12), (C, D21, _) = (
                np.hsplit(rows, [n, -m]) for rows in np.vsplit(system, [n, -p])
            )
            goal.__dict__["_weighted_plant"] = Plant(
                A, B, C, plant.D, dt=plant.dt, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21
            )
    return goal.__dict__["_weighted_plant"]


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
        norm = least(_standard_problem(goal), goal.discrete)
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
                f"There is no full-order bound for {model.name or 'this plant'}, {_why_not(model)}"
            )
        goal = goal.with_model(model, model.nominal)  # which is exact
    return goal


def _why_not(model: Model) -> str:
    if isinstance(model, DelayPlant):
        return (
            "which has delays in continuous time. The bound of plant.pade(order) estimates it, from either side; "
            "that of plant.sample(T) is exact for controllers with that sample time."
        )
    if isinstance(model, Uncertain):
        return (
            "which has uncertain parameters. The bound of any one of its plants, family.at(...), is a lower bound "
            "for the whole box."
        )
    return f"a {type(model).__name__}: the Riccati equations are dense. Give it as a Plant, if it is small enough."


def _standard_problem(goal: HinfNorm | H2Norm, leak: float = 0.0) -> StandardProblem:
    """With the weights as states of the plant."""
    channel, m, p = goal.channel, goal.plant.inputs, goal.plant.outputs
    if channel is not None and len(channel.parts) > 1:
        raise InputError(
            f"There is no full-order bound for {channel.label}, whose parts take their input at different places of "
            "the loop, or through different weights. The bound of any one of its rows is a lower bound for it."
        )
    loop = channel.parts[0].path.matrix(SystemMatrix, 0) if channel else SystemMatrix(goal.plant, 0)
    ports, n = loop.ports(np.zeros((m, p))), loop.states
    system = np.block([[ports[0], ports[1]], [ports[2], np.zeros((p, m))]])
    if channel is None:
        return StandardProblem(system, n, m, p)
    bare = Weight(system[:n, :n], system[:n, n:], system[n:, :n], system[None, n:, n:])
    left, right = (
        diagonal([_realized(weight, leak), Weight.constant(np.eye(count))])
        for weight, count in ((channel.left, p), (channel.parts[0].right, m))
    )
    whole = left @ bare @ right
    rounding = CANCELLED_RTOL * np.abs(left.P).max() * np.abs(right.P).max() * np.abs(bare.C).max()
    if np.abs(whole.P[1:]).max(initial=0.0) > rounding * np.abs(bare.B).max():
        raise InputError(
            f"There is no full-order bound for {channel.label}, whose weight grows with frequency faster than the "
            "plant rolls off. Give the weight a pole far above the loop's bandwidth."
        )
    return StandardProblem(np.block([[whole.A, whole.B], [whole.C, whole.P[0]]]), len(whole.A), m, p)


def _realized(weight: Weight, leak: float) -> Weight:
    """Without the poles that cancel within it. In discrete time it is delayed until proper, which changes no norm."""
    (stable, marginal), B, C = zip(*weight.modes, strict=True)
    marginal = marginal - leak * (marginal if weight.dt else np.eye(len(marginal)))
    weight = Weight(block_diag(stable, marginal), np.vstack(B), np.hstack(C), weight.P, weight.dt)
    if weight.dt and weight.degree:
        delay = Weight.fraction([1.0], [1.0] + [0.0] * weight.degree, weight.dt)
        return delay.repeated(weight.shape[0]) @ weight
    return weight
