"""From python-control's systems to matrices."""

from typing import Any

import control
import numpy as np

from plants.checks import whole_number
from plants.errors import InputError
from plants.models.realization import realize


def state_space(system: Any) -> control.StateSpace:
    if isinstance(system, control.StateSpace):
        return system
    if not isinstance(system, control.TransferFunction):
        raise InputError(
            f"Expected a StateSpace or a TransferFunction, not {type(system).__name__}. "
            "A nonlinear system has to be linearised first."
        )
    # python-control realises a MIMO transfer function only with Slycot.
    A, B, C, D = realize(system.num, system.den)
    return control.ss(A, B, C, D, system.dt, inputs=system.input_labels, outputs=system.output_labels)


def plant_arguments(system: Any, nmeas: int | None, ncon: int | None) -> dict[str, Any]:
    """The arguments of `Plant` for a system whose last `nmeas` outputs are y and last `ncon` inputs u."""
    model = state_space(system)
    if not model.nstates:
        raise InputError("The system has no states, and a plant needs at least one.")
    n_z = model.noutputs - _channels("nmeas", nmeas, model.noutputs, "outputs")
    n_w = model.ninputs - _channels("ncon", ncon, model.ninputs, "inputs")
    A, B, C, D = (np.asarray(matrix) for matrix in (model.A, model.B, model.C, model.D))
    arguments = {"A": A, "B": B[:, n_w:], "C": C[n_z:], "D": D[n_z:, n_w:], "dt": model.dt}
    arguments |= {"input_names": model.input_labels[n_w:], "output_names": model.output_labels[n_z:]}
    if not system.name.startswith("sys["):  # python-control's stand-in for no name
        arguments["name"] = system.name
    if n_w and n_z:
        arguments |= {"B1": B[:, :n_w], "C1": C[:n_z]}
        arguments |= {"D11": D[:n_z, :n_w], "D12": D[:n_z, n_w:], "D21": D[n_z:, :n_w]}
    return arguments


def _channels(name: str, count: int | None, available: int, side: str) -> int:
    if count is not None and whole_number(name, count, 1) > available:
        raise InputError(f"{name} is {count}, but the system has only {available} {side}.")
    return available if count is None else count
