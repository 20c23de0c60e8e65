"""A controller as a python-control system."""

from collections.abc import Sequence

import control
import numpy as np

from plants.checks import python_control_names
from plants.controllers.controller import Controller
from plants.models.plant import Plant


def controller_system(controller: Controller, plant: Plant) -> control.StateSpace:
    """The controller with the plant's names for y and u, so that `control.interconnect` wires it up."""
    inputs = plant.output_names or [f"y[{i}]" for i in range(plant.outputs)]
    return named_system(controller, inputs, plant.input_names or [f"u[{i}]" for i in range(plant.inputs)])


def named_system(
    controller: Controller, inputs: Sequence[str], outputs: Sequence[str], name: str | None = None
) -> control.StateSpace:
    return control.ss(
        *(np.array(matrix) for matrix in (controller.A, controller.B, controller.C, controller.D)),
        controller.dt,
        inputs=python_control_names(inputs, "y"),
        outputs=python_control_names(outputs, "u"),
        name=name and name.replace(".", "_"),  # python-control keeps the dot for a system's signals
        remove_useless_states=False,
    )
