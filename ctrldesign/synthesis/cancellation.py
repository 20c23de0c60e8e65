"""Gives a free controller the exact poles and zero entries without which a weighted goal would be infinite.

Whether a goal is finite is the same for almost all controllers of a structure, so one drawn at random tells.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.internal_model import InternalModel
from plants.controllers.parameterization import variables_for
from plants.controllers.pid import PID
from plants.controllers.structure import Structure
from plants.goals import H2Norm, TransferGoal
from plants.lti.modes import nearest_on_boundary
from plants.models.scaling import natural_scales

SAME_POLE_RTOL = 1e-4  # rounding scatters a multiple pole of a weight this far
MAX_MULTIPLICITY = 4
MAX_CHOICES = 50  # of the measurements that drive an internal model, where there are more than controls


class Plan(NamedTuple):
    """For one block: how often each pole acts on each measurement, and which entries of D may be nonzero."""

    counts: np.ndarray  # poles x measurements
    through: np.ndarray
    mixed: bool = False  # every measurement may drive every pole


def with_cancellations(request: Request) -> Request:
    """The request, with the least internal models that make its goals finite, if it has room for them."""
    if _infinite_goal(request) is None:
        return request
    models = _least_models(request)
    blocks = request.blocks.members
    if models is None or any(
        model and len(model.A) > block.order for model, block in zip(models, blocks, strict=True)
    ):
        return request
    return _with_models(request, models, [block.order for block in blocks])


def why_infinite(request: Request) -> str:
    """A sentence, if some goal is infinite for every controller of the request's structure."""
    if (found := _infinite_goal(request)) is None:
        return ""
    goal, reason = found
    opening = f"The {goal.description} is infinite for every such controller: "
    opening += (
        "its step response does not return to zero."
        if goal.name == "integrated-error"
        else f"the channel {reason}."
    )
    free = request if not isinstance(request.structure, PID) else replace(request, structure=None)
    models, blocks = _least_models(free), request.blocks.members
    if models is None:
        if _vanishes_with_the_gain(request, goal):
            return (
                f"The {goal.description} is infinite unless the controller is zero where the weight is infinite: the "
                f"channel {reason}. A design gives a controller poles and a zero D, but no other zeros. Give the goal "
                "a band, or put that factor of the controller in series with the plant."
            )
        advice = {
            "has a feedthrough": "Give it a weight that falls off with the frequency, or use the H-infinity norm.",
            "grows without bound with the frequency": "Give the weight more poles, or the goal a band.",
        }
        if request.stable_controller and reason not in advice:
            return f"{opening} A stable controller cannot cancel that. Drop stable_controller, or change the goal."
        if isinstance(request.structure, Structure | Blocks) and reason not in advice:
            return f"{opening} The loop needs that pole itself: give the controller an integrator or a free order."
        otherwise = "No pole of the controller cancels that. Measure another channel, or move the weight's pole inside."
        return f"{opening} {advice.get(reason, otherwise)}"
    if isinstance(request.structure, PID):
        integrator = reason.endswith(("s = 0", "z = 1")) and "i" not in request.structure.terms
        way = "Add the i term, or use" if integrator else "Use"
        return f"{opening} {way} a free controller of order {max(len(models[0].A) if models[0] else 0, 1)} or more."
    short = [
        (len(model.A), block)
        for model, block in zip(models, blocks, strict=True)
        if model and len(model.A) > block.order
    ]
    if not short:
        return f"{opening} The structure's bounds exclude the entries that would cancel that."
    needed, block = short[0]
    return f"{opening} To cancel that, {block.name} needs order={needed} or more."


def _vanishes_with_the_gain(request: Request, goal: TransferGoal) -> bool:
    """As KS and T do, which the zeros of a controller could therefore make finite."""
    plant = request.plants[0]
    static = isinstance(request.structure, Blocks) or goal.uncancelled(
        np.zeros((plant.inputs, plant.outputs))
    )
    return not static and goal.name != "integrated-error"


def _infinite_goal(request: Request) -> tuple[TransferGoal, str] | None:
    goals = [
        goal
        for goal in request.goals
        if isinstance(goal, TransferGoal) and (goal.weights() or (isinstance(goal, H2Norm) and goal.subject))
    ]
    if not goals:
        return None
    K = _any_gain(request)
    if isinstance(request.structure, Blocks):
        orders = request.structure.orders
        goals = [goal.for_orders(orders) for goal in goals]
    return next(((goal, reason) for goal in goals if (reason := goal.uncancelled(K))), None)


def _any_gain(request: Request) -> Array:
    scales = natural_scales(request.plants, request.discrete)
    variables = variables_for(
        request.plants,
        [],
        request.order,
        request.structure,
        scales,
        request.dt,
        scales.of_order(request.order),
        request.internal_model,
    )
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


def _is_free(block: TunedBlock) -> bool:
    """Bounds that hold for all entries alike leave the states' roles open."""
    structure = block.structure
    if not isinstance(structure, Structure):
        return structure is None
    alike = all(bound is None or isinstance(bound, Real) for bound in (structure.lower, structure.upper))
    return alike and structure.free is None and structure.fixed is None


def _with_models(request: Request, models: list[InternalModel | None], orders: list[int]) -> Request:
    if not isinstance(request.structure, Blocks):
        return replace(request, order=orders[0], internal_model=models[0])
    triples = zip(request.structure, models, orders, strict=True)
    blocks = Blocks(
        tuple(block._replace(internal_model=model, order=order) for block, model, order in triples)
    )
    return replace(request, order=sum(orders), structure=blocks)


def _least_models(request: Request) -> list[InternalModel | None] | None:
    """One for each block, whatever its order. From all that could help, whatever is not needed is taken away."""
    blocks, poles = request.blocks.members, {} if request.stable_controller else _boundary_poles(request)
    rate = natural_scales(request.plants, request.discrete).frequency

    def models_of(plans: dict[int, Plan]) -> list[InternalModel | None]:
        return [_model(plans[k], list(poles), rate) if k in plans else None for k in range(len(blocks))]

    def suffices(plans: dict[int, Plan]) -> bool:
        models = models_of(plans)
        # A free state more keeps a block that has lost its D from being zero, which would cancel anything.
        orders = [
            max(block.order, len(model.A) + 1) if model else block.order
            for block, model in zip(blocks, models, strict=True)
        ]
        return _infinite_goal(_with_models(request, models, orders)) is None

    # The blocks with the least room give up their poles first.
    free = sorted((k for k, block in enumerate(blocks) if _is_free(block)), key=lambda k: blocks[k].order)
    fullest = product(*(_fullest_plans(blocks[k], list(poles.values())) for k in free))
    choices = (dict(zip(free, plans, strict=True)) for plans in islice(fullest, MAX_CHOICES))
    if (plans := next(filter(suffices, choices), None)) is None:
        return None
    for k in free:
        while lesser := next((plan for plan in _lesser_plans(plans[k]) if suffices(plans | {k: plan})), None):
            plans[k] = lesser
    return models_of({k: plan for k, plan in plans.items() if plan.counts.any() or not plan.through.all()})


def _fullest_plans(block: TunedBlock, multiplicities: list[int]) -> list[Plan]:
    """A loop cannot be stable with more copies of a pole than it has controls."""
    controls, measurements = block.shape
    plans = []
    for chosen in islice(combinations(range(measurements), min(block.shape)), MAX_CHOICES):
        counts = np.outer(multiplicities, np.isin(np.arange(measurements), chosen)).astype(int)
        plans.append(Plan(counts, np.zeros((controls, measurements), dtype=bool)))
    return plans


def _lesser_plans(plan: Plan) -> Iterator[Plan]:
    if not plan.through.all():
        yield plan._replace(through=np.ones_like(plan.through))
    for place in np.argwhere(plan.counts):
        counts = plan.counts.copy()
        counts[tuple(place)] -= 1
        yield plan._replace(counts=counts)
    for place in np.argwhere(~plan.through):
        through = plan.through.copy()
        through[tuple(place)] = True
        yield plan._replace(through=through)
    if not plan.mixed:
        yield plan._replace(mixed=True)


def _model(plan: Plan, poles: list[complex], rate: float) -> InternalModel:
    """A Jordan chain in real form for each pole and measurement."""
    chains, driven = [np.zeros((0, 0))], [np.zeros((0, plan.through.shape[1]), dtype=bool)]
    for j, measurement in np.argwhere(plan.counts):
        pole, count = poles[j], plan.counts[j, measurement]
        mode = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real]])
        chains.append(np.kron(np.eye(count), mode) + rate * np.eye(count * len(mode), k=len(mode)))
        row = plan.mixed | (np.arange(plan.through.shape[1]) == measurement)
        driven.append(np.tile(row, (len(chains[-1]), 1)))
    return InternalModel(block_diag(*chains), np.vstack(driven), plan.through)


def _boundary_poles(request: Request) -> dict[complex, int]:
    """The weights', without their conjugates, each with a bound on its multiplicity."""
    found: dict[complex, int] = {}
    for goal in request.goals:
        matrices = [weight.modes[1].A for weight in goal.weights()] if isinstance(goal, TransferGoal) else []
        A = block_diag(np.zeros((0, 0)), *matrices)
        poles, near = (
            np.linalg.eigvals(A),
            SAME_POLE_RTOL * np.linalg.norm(A - request.boundary * np.eye(len(A))),
        )
        for pole in poles[poles.imag >= -near]:
            cluster = poles[np.abs(poles - pole) <= near + 1e-12]
            centre = nearest_on_boundary(
                complex(cluster.mean()), request.discrete
            )  # which rounding moves far less
            centre = complex(round(centre.real)) if abs(centre.imag) <= near + 1e-12 else centre
            centre = next((known for known in found if abs(known - centre) <= 1e-9 * abs(centre)), centre)
            found[centre] = max(found.get(centre, 0), min(len(cluster), MAX_MULTIPLICITY))
    return found
