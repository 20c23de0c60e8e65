"""The paths from the controller's outputs straight back to its inputs, which sampled code treats in two ways.

A path through junctions and gains is code, and acts at once. A plant's feedthrough acts one period late.
"""

from dataclasses import replace

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.loops.wiring import Wiring
from plants.models.plant import dense


def feedthrough_in_code(wiring: Wiring) -> Array:
    """The feedthrough from the controller's outputs to its inputs by junctions and gains alone, which are code."""
    strictly_proper = tuple(replace(plant, D=0 * plant.D) for plant in map(dense, wiring.models))
    return dense(replace(wiring, models=strictly_proper).plant).D


def feedthrough_loop_gain(wiring: Wiring, controller: Controller) -> float:
    """The size of the poles that the feedthroughs give the sampled loop, however short the period."""
    in_code = feedthrough_in_code(wiring)
    at_once = np.linalg.solve(np.eye(len(controller.D)) - controller.D @ in_code, controller.D)
    return float(np.abs(np.linalg.eigvals(at_once @ (dense(wiring.plant).D - in_code))).max())
