"""Gives a free controller the exact poles and zero entries without which a weighted goal would be infinite."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ctrldesign.synthesis.cancellation.infinite_goals import infinite_goal
from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.controllers.blocks import Blocks, TunedBlock
from plants.controllers.internal_model import InternalModel
from plants.controllers.variables import in_single_precision
from plants.goals import TransferGoal
from plants.lti.modes import nearest_on_boundary
from plants.models.scaling import natural_scales

SAME_POLE_RTOL = 1e-4  # rounding scatters a multiple pole of a weight this far
MAX_MULTIPLICITY = 4
MAX_CHOICES = 50  # of the measurements that drive an internal model, where there are more than controls
ROUNDED_PAIRS = 2**21  # from which a resonator's float32 entries are chosen, to about 1e-14


class PolePlan(NamedTuple):
    """A block's internal model: how often each pole acts on each measurement, and which entries of D may be nonzero."""

    counts: np.ndarray  # poles x measurements
    through: np.ndarray
    mixed: bool = False  # every measurement may drive every pole


def with_cancellations(request: Request) -> Request:
    """The request, with the least internal models that make its goals finite, if it has room for them."""
    if infinite_goal(request) is None:
        return request
    models = least_models(request)
    blocks = request.blocks.members
    if models is None or any(
        model and len(model.A) > block.order for model, block in zip(models, blocks, strict=True)
    ):
        return request
    return _with_models(request, models, [block.order for block in blocks])


def _with_models(request: Request, models: list[InternalModel | None], orders: list[int]) -> Request:
    if not isinstance(request.structure, Blocks):
        return replace(request, order=orders[0], internal_model=models[0])
    triples = zip(request.structure, models, orders, strict=True)
    blocks = Blocks(
        tuple(block._replace(internal_model=model, order=order) for block, model, order in triples)
    )
    return replace(request, order=sum(orders), structure=blocks)


def least_models(request: Request) -> list[InternalModel | None] | None:
    """The smallest internal model for each block, whatever its order; None if no models make the goals finite.

    It starts from every pole and zero entry that could help, and takes away those that are not needed.
    """
    blocks, poles = request.blocks.members, {} if request.stable_controller else _boundary_poles(request)
    rate = natural_scales(request.plants, request.discrete).frequency
    modes = [_mode(pole, request.single_precision) for pole in poles]

    def models_of(plans: dict[int, PolePlan]) -> list[InternalModel | None]:
        return [_model(plans[k], modes, rate) if k in plans else None for k in range(len(blocks))]

    def suffices(plans: dict[int, PolePlan]) -> bool:
        models = models_of(plans)
        # A free state more keeps a block that has lost its D from being zero, which would cancel anything.
        orders = [
            max(block.order, len(model.A) + 1) if model else block.order
            for block, model in zip(blocks, models, strict=True)
        ]
        return infinite_goal(_with_models(request, models, orders)) is None

    # The blocks with the least room give up their poles first.
    free = sorted(
        (k for k, block in enumerate(blocks) if block.structure.takes_internal_model),
        key=lambda k: blocks[k].order,
    )
    fullest = product(*(_fullest_plans(blocks[k], list(poles.values())) for k in free))
    choices = (dict(zip(free, plans, strict=True)) for plans in islice(fullest, MAX_CHOICES))
    if (plans := next(filter(suffices, choices), None)) is None:
        return None
    for k in free:
        while lesser := next((plan for plan in _lesser_plans(plans[k]) if suffices(plans | {k: plan})), None):
            plans[k] = lesser
    return models_of({k: plan for k, plan in plans.items() if plan.counts.any() or not plan.through.all()})


def _fullest_plans(block: TunedBlock, multiplicities: list[int]) -> list[PolePlan]:
    """The plans with every pole, on as many measurements as there are controls. More copies cannot be stabilised."""
    controls, measurements = block.shape
    plans = []
    for chosen in islice(combinations(range(measurements), min(block.shape)), MAX_CHOICES):
        counts = np.outer(multiplicities, np.isin(np.arange(measurements), chosen)).astype(int)
        plans.append(PolePlan(counts, np.zeros((controls, measurements), dtype=bool)))
    return plans


def _lesser_plans(plan: PolePlan) -> Iterator[PolePlan]:
    """The plans that restrict the controller by one step less."""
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


def _mode(pole: complex, single_precision: bool) -> Array:
    """A real matrix with this pole. In single precision its entries are float32 numbers that keep it in place.

    Rounding the usual form would detune a resonator, which then cancels nothing. Here one diagonal entry is what
    rounding leaves of the trace, and the others are the nearby pair whose product best completes the determinant.
    """
    if not pole.imag:
        return np.array([[pole.real]])
    if not single_precision:
        return np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
    first = in_single_precision(np.array(2 * pole.real))
    last = in_single_precision(2 * pole.real - first)
    rest = abs(pole) ** 2 - first * last
    upper = in_single_precision(abs(pole) * np.linspace(1, 1.25, ROUNDED_PAIRS))
    lower = in_single_precision(rest / upper)
    best = np.abs(upper * lower - rest).argmin()
    return np.array([[first, upper[best]], [-lower[best], last]])


def _model(plan: PolePlan, modes: list[Array], rate: float) -> InternalModel:
    """A Jordan chain in real form for each pole and measurement."""
    chains, driven = [np.zeros((0, 0))], [np.zeros((0, plan.through.shape[1]), dtype=bool)]
    for j, measurement in np.argwhere(plan.counts):
        mode, count = modes[j], plan.counts[j, measurement]
        chains.append(np.kron(np.eye(count), mode) + rate * np.eye(count * len(mode), k=len(mode)))
        row = plan.mixed | (np.arange(plan.through.shape[1]) == measurement)
        driven.append(np.tile(row, (len(chains[-1]), 1)))
    return InternalModel(block_diag(*chains), np.vstack(driven), plan.through)


def _boundary_poles(request: Request) -> dict[complex, int]:
    """The weights' poles on the boundary, without their conjugates, each with a bound on its multiplicity."""
    found: dict[complex, int] = {}
    for goal in request.goals:
        matrices = [weight.modes[1].A for weight in goal.weights()] if isinstance(goal, TransferGoal) else []
        A = block_diag(np.zeros((0, 0)), *matrices)
        poles = np.linalg.eigvals(A)
        near = SAME_POLE_RTOL * np.linalg.norm(A - request.boundary * np.eye(len(A)))
        for pole in poles[poles.imag >= -near]:
            cluster = poles[np.abs(poles - pole) <= near + 1e-12]
            # Rounding moves the mean of a cluster far less than its members.
            centre = nearest_on_boundary(complex(cluster.mean()), request.discrete)
            centre = complex(round(centre.real)) if abs(centre.imag) <= near + 1e-12 else centre
            centre = next((known for known in found if abs(known - centre) <= 1e-9 * abs(centre)), centre)
            found[centre] = max(found.get(centre, 0), min(len(cluster), MAX_MULTIPLICITY))
    return found
