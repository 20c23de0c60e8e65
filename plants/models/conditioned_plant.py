"""A plant in the states that `conditioning` finds for it, computed once."""

from copy import copy

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import frozen
from plants.lti.conditioning import better_states, better_with_doubt
from plants.models.plant import Plant, per_plant


def well_conditioned(plant: Plant) -> Plant:
    """The same transfer function in better states, or the plant itself if its own will do.

    The first call warns if the rounding of the plant's own entries leaves that transfer function uncertain.
    """
    return _in_better_states(plant) or plant


def doubt_about(plant: Plant) -> str:
    """What `well_conditioned` warns of, without the warning; empty if there is nothing."""
    found = better_with_doubt(plant.A, *_channels(plant), plant.dt, plant.name or "The plant")
    return found[1] if found else ""


def _channels(plant: Plant) -> tuple[Array, Array]:
    return np.hstack([plant.B, plant.B1]), np.vstack([plant.C, plant.C1])


@per_plant
def _in_better_states(plant: Plant) -> Plant | None:
    n, m, p = plant.states, plant.inputs, plant.outputs
    better = better_states(plant.A, *_channels(plant), plant.dt, plant.name or "The plant")
    if better is None:
        return None
    A, B, C = better[:n, :n], better[:n, n:], better[n:, :n]
    changed = copy(plant)
    blocks = {"A": A, "B": B[:, :m], "B1": B[:, m:], "C": C[:p], "C1": C[p:]}
    vars(changed).update(
        {name: frozen(block) for name, block in blocks.items()}, _derived={("_in_better_states",): None}
    )
    return changed
