"""Chooses the variables for a controller's order and structure, and carries a controller to a higher order."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.blocks import Blocks, BlockVariables
from plants.controllers.controller import Controller
from plants.controllers.feedthrough import FeedthroughRemains, zero_feedthrough
from plants.controllers.internal_model import InternalModel, ModelledEntries
from plants.controllers.pid import PID, PIDGains, PIDVariables
from plants.controllers.structure import Structure
from plants.controllers.variables import Derived, Entries, LoopShifted, Variables
from plants.errors import InputError
from plants.models.plant import Plant
from plants.models.scaling import Scales


def as_structure(value: Any) -> Structure | PID | None:
    """Also from a PID's terms, or from a mask of the free entries."""
    if value is None or isinstance(value, Structure | PID):
        return value
    return PID(value) if isinstance(value, str) else Structure(value)


def variables_for(
    plants: Sequence[Plant],
    strictly_proper: Sequence[Plant],
    order: int,
    structure: Structure | PID | Blocks | None,
    scales: Scales,
    dt: SampleTime,
    sizes: Array,
    internal_model: InternalModel | None = None,
) -> Variables:
    """`sizes` are those of the controller's entries.

    The loops around `strictly_proper` get no feedthrough, or else `FeedthroughRemains` is raised.
    """
    if (
        isinstance(structure, PID)
        and strictly_proper
        and "d" in structure.terms
        and not isinstance(structure.tf, int | float)
    ):
        # The condition on kp + kd / tf is linear only for a given filter.
        fixed = PIDVariables(replace(structure, tf=1.0), scales, dt)
        if zero_feedthrough(fixed, strictly_proper, False) is not fixed:
            raise InputError("To keep the H2 norm finite the PID's filter must be fixed: give tf a value.")
    variables = _structured(structure, order, internal_model, scales, dt, sizes)
    D = plants[0].D
    free = structure is None and internal_model is None
    shifted = free and D.any() and all(np.array_equal(plant.D, D) for plant in plants)
    if strictly_proper:
        variables = zero_feedthrough(variables, strictly_proper, bool(shifted))
    if not shifted:
        return variables
    variables = LoopShifted(variables, D)
    anywhere = variables.centre + variables.sizes * np.random.default_rng(0).normal(size=len(variables.sizes))
    if strictly_proper and not np.abs(variables.gain(anywhere) / sizes).max() < 1e12:
        raise FeedthroughRemains  # only an infinite gain would cancel it
    return variables


def _structured(
    structure: Structure | PID | Blocks | None,
    order: int,
    internal_model: InternalModel | None,
    scales: Scales,
    dt: SampleTime,
    sizes: Array,
) -> Variables:
    if isinstance(structure, PID):
        return PIDVariables(structure, scales, dt)
    if isinstance(structure, Blocks):
        members = []
        for block, place in zip(structure, structure.places(), strict=True):
            own = scales._replace(inputs=scales.inputs[place.outputs], outputs=scales.outputs[place.inputs])
            try:
                members.append(
                    _structured(
                        block.structure, block.order, block.internal_model, own, dt, own.of_order(block.order)
                    )
                )
            except InputError as error:
                raise InputError(f"{block.name}: {error}") from None
        return BlockVariables(structure, members)
    shape = scales.gain.shape
    centre = block_diag(np.zeros(shape), np.diag(resting_poles(order, scales.frequency, bool(dt))))
    lower, upper = (structure or Structure()).interval(shape, order)
    if internal_model is not None:
        return ModelledEntries(lower, upper, sizes, centre, internal_model, scales)
    return Entries(lower, upper, sizes, centre, order)


def resting_poles(count: int, frequency: float, discrete: bool) -> Array:
    """Stable and distinct, from the plants' typical frequency upward."""
    poles = -frequency * np.sqrt(np.arange(1, count + 1))
    return np.exp(poles) if discrete else poles


def raised(controller: Controller, order: int, scales: Scales, reached: float, driven: bool) -> Controller:
    """The same control law with more states, which do not act on u, and which y may drive.

    Their poles are inside `reached`, the least modulus or real part at which a goal might look.
    """
    extra = order - controller.order
    if controller.dt:
        poles = driven * min(math.exp(-scales.frequency), 0.5 * max(reached, 0.0)) / np.arange(1, extra + 1)
    else:
        poles = resting_poles(extra, max(scales.frequency, -2 * reached), False)
    coupling = np.random.default_rng(0).normal(size=(extra, len(scales.outputs))) * scales.outputs
    coupling *= driven * math.sqrt(scales.frequency / len(scales.outputs))
    A, B = block_diag(controller.A, np.diag(poles)), np.vstack([controller.B, coupling])
    return Controller(A, B, np.pad(controller.C, ((0, 0), (0, extra))), controller.D, controller.dt)


def pid_gains(variables: Variables, x: Array) -> PIDGains | None:
    while isinstance(variables, Derived):
        x, variables = variables.expand(x), variables.inner
    return variables.gains(x) if isinstance(variables, PIDVariables) else None


def block_gains(variables: Variables, x: Array) -> dict[str, PIDGains]:
    """Those of each PID among a diagram's blocks, by its name."""
    while isinstance(variables, Derived):
        x, variables = variables.expand(x), variables.inner
    if not isinstance(variables, BlockVariables):
        return {}
    triples = zip(variables.blocks, variables.members, variables.slices, strict=True)
    return {
        block.name: member.gains(x[own]) for block, member, own in triples if isinstance(member, PIDVariables)
    }
