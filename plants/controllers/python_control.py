"""A controller as a python-control system."""

import control
import numpy as np

from plants.controllers.controller import Controller
from plants.models.plant import Plant


def controller_system(controller: Controller, plant: Plant) -> control.StateSpace:
    """The controller with the plant's names for y and u, so that `control.interconnect` wires it up."""
    return control.ss(
        *(np.array(matrix) for matrix in (controller.A, controller.B, controller.C, controller.D)),
        controller.dt,
        inputs=list(plant.output_names or (f"y[{i}]" for i in range(plant.outputs))),
        outputs=list(plant.input_names or (f"u[{i}]" for i in range(plant.inputs))),
        remove_useless_states=False,
    )
