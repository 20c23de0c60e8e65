"""A channel with its weights as one generalised plant."""

from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag

from plants.controllers.closed_loop import SystemMatrix
from plants.errors import InputError
from plants.goals import Goal
from plants.loops.weights import CANCELLED_RTOL, Weight, diagonal
from plants.models.plant import Plant
from plants.models.scaling import natural_scales
from plants.riccati.optimum import StandardProblem

LEAK = 0.03  # times the plant's slowest pole; with much less, the regularised Riccati equations are far off


def standard_problem(goal: Goal, leak: float = 0.0) -> StandardProblem:
    """The goal's generalised plant, in which the weights are states."""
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
    """The weight without the poles that cancel within it.

    In discrete time it is delayed until proper, which changes no norm.
    """
    (stable, marginal), B, C, _ = zip(*weight.modes, strict=True)
    marginal = marginal - leak * (marginal if weight.dt else np.eye(len(marginal)))
    weight = Weight(block_diag(stable, marginal), np.vstack(B), np.hstack(C), weight.P, weight.dt)
    if weight.dt and weight.degree:
        delay = Weight.fraction([1.0], [1.0] + [0.0] * weight.degree, weight.dt)
        return delay.repeated(weight.shape[0]) @ weight
    return weight


def weighted_plant(goal: Goal) -> Plant:
    """A generalised plant whose norm is about the goal's, for a start from Riccati's equations; or else `goal.plant`.

    A weight's poles on the boundary are moved just inside, since nothing could move them.
    """
    plant = goal.plant
    is_norm = goal.is_norm or goal.holds_perturbation
    if not is_norm or goal.channel is None or goal.models or goal.cut_paths:
        return plant
    if "_weighted_plant" not in goal.__dict__:
        goal.__dict__["_weighted_plant"] = plant
        with suppress(InputError):
            leak = LEAK * natural_scales([plant], goal.discrete).slowest
            system, n, m, p = standard_problem(goal, leak)
            (A, B1, B), (C1, D11, D12), (C, D21, _) = (
                np.hsplit(rows, [n, -m]) for rows in np.vsplit(system, [n, -p])
            )
            goal.__dict__["_weighted_plant"] = Plant(
                A, B, C, plant.D, dt=plant.dt, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21
            )
    return goal.__dict__["_weighted_plant"]
