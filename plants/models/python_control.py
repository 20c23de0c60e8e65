"""From python-control's and scipy.signal's systems to matrices."""

from typing import Any

import control
import numpy as np
from scipy import signal

from nsopt_core.arrays import Array
from plants.checks import real_array, whole_number
from plants.errors import InputError
from plants.models.realization import realize
from plants.models.systems import System


def state_space(system: System) -> control.StateSpace:
    """Any value that `is_system` accepts, with its time base and its signals' names."""
    if isinstance(system, control.StateSpace):
        return system
    if isinstance(system, signal.lti | signal.dlti):
        return control.ss(*_scipy_matrices(system), system.dt or 0, remove_useless_states=False)
    if not isinstance(system, control.TransferFunction):
        raise InputError(
            f"Expected a StateSpace or a TransferFunction, not {type(system).__name__}. "
            "A nonlinear system has to be linearised first."
        )
    # python-control realises a MIMO transfer function only with Slycot.
    A, B, C, D = realize(system.num, system.den)
    return control.ss(A, B, C, D, system.dt, inputs=system.input_labels, outputs=system.output_labels)


def _scipy_matrices(system: signal.lti | signal.dlti) -> tuple[Array, ...]:
    if isinstance(system, signal.StateSpace):
        return tuple(real_array(name, getattr(system, name)) for name in "ABCD")
    fraction = system.to_tf()
    numerators = np.atleast_2d(real_array("The numerator", fraction.num))  # a row for each output
    return realize(
        [[row] for row in numerators], [[real_array("The denominator", fraction.den)]] * len(numerators)
    )


def plant_arguments(system: System, nmeas: int | None, ncon: int | None) -> dict[str, Any]:
    """The arguments of `Plant` for a system whose last `nmeas` outputs are y and last `ncon` inputs u."""
    model = state_space(system)
    if not model.nstates:
        raise InputError("The system has no states, and a plant needs at least one.")
    n_z = model.noutputs - _channels("nmeas", nmeas, model.noutputs, "outputs")
    n_w = model.ninputs - _channels("ncon", ncon, model.ninputs, "inputs")
    A, B, C, D = (np.asarray(matrix) for matrix in (model.A, model.B, model.C, model.D))
    arguments = {"A": A, "B": B[:, n_w:], "C": C[n_z:], "D": D[n_z:, n_w:], "dt": model.dt}
    arguments |= {"input_names": model.input_labels[n_w:], "output_names": model.output_labels[n_z:]}
    if not getattr(system, "name", "sys[").startswith("sys["):  # python-control's stand-in for no name
        arguments["name"] = system.name
    if n_w and n_z:
        arguments |= {"B1": B[:, :n_w], "C1": C[:n_z]}
        arguments |= {"D11": D[:n_z, :n_w], "D12": D[:n_z, n_w:], "D21": D[n_z:, :n_w]}
    return arguments


def _channels(name: str, count: int | None, available: int, side: str) -> int:
    if count is not None and whole_number(name, count, 1) > available:
        raise InputError(f"{name} is {count}, but the system has only {available} {side}.")
    return available if count is None else count
