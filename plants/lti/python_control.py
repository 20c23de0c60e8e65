"""From python-control's and scipy.signal's systems to matrices."""

from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from nsopt_core.arrays import Array
from plants.checks import real_array, whole_number
from plants.errors import InputError
from plants.lti.conditioning import Complex
from plants.lti.foreign import System, time_base
from plants.lti.realization import realize_factors, realize_in

CONJUGATE_RTOL = 1e-13


def state_space(system: System) -> control.StateSpace:
    """A StateSpace for any value that `is_system` accepts, with its time base and its signals' names."""
    if isinstance(system, control.StateSpace):
        return system
    if isinstance(system, signal.lti | signal.dlti):
        return control.ss(*_scipy_matrices(system), time_base(system), remove_useless_states=False)
    if isinstance(system, control.FrequencyResponseData):
        raise InputError(
            "This needs a model, and a FrequencyResponseData is a measured response. Fit one: cd.fit(data).model."
        )
    if not isinstance(system, control.TransferFunction):
        raise InputError(
            f"Expected a StateSpace or a TransferFunction, not {type(system).__name__}. "
            "A nonlinear system has to be linearised first."
        )
    # python-control realises a MIMO transfer function only with Slycot.
    A, B, C, D = realize_in(bool(system.dt), system.num, system.den, _name(system) or "The transfer function")
    names = {"inputs": system.input_labels, "outputs": system.output_labels}
    return control.ss(A, B, C, D, system.dt, **names, remove_useless_states=False)


def _scipy_matrices(system: signal.lti | signal.dlti) -> tuple[Array, ...]:
    if isinstance(system, signal.StateSpace):
        return tuple(real_array(name, getattr(system, name)) for name in "ABCD")
    if isinstance(system, signal.ZerosPolesGain) and np.ndim(system.zeros) == 1:
        gain = real_array("The gain", system.gain).item()
        return realize_factors(_roots("zeros", system.zeros), _roots("poles", system.poles), gain)
    fraction = system.to_tf()
    rows = np.atleast_2d(fraction.num)  # one for each output
    return realize_in(bool(time_base(system)), [[row] for row in rows], [[fraction.den]] * len(rows))


def _roots(name: str, given: ArrayLike) -> Complex:
    """The roots, with the real ones exactly real and the others in exact conjugate pairs."""
    roots = np.asarray(given, dtype=complex)
    is_real = np.abs(roots.imag) <= CONJUGATE_RTOL * np.abs(roots)
    upper, lower = roots[~is_real & (roots.imag > 0)], roots[~is_real & (roots.imag < 0)]
    paired = np.isclose(upper[:, None], lower.conj(), rtol=CONJUGATE_RTOL, atol=0)
    if not np.isfinite(roots).all() or len(upper) != len(lower) or not (paired.any(0) & paired.any(1)).all():
        raise InputError(f"The system's {name} must be finite, and real or in conjugate pairs.")
    return np.concatenate([roots[is_real].real, upper, upper.conj()])


def _name(system: System) -> str | None:
    name = getattr(system, "name", None)
    return None if name is None or name.startswith("sys[") else name  # python-control's stand-in for no name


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
    arguments["name"] = _name(system)
    if n_w and n_z:
        arguments |= {"B1": B[:, :n_w], "C1": C[:n_z]}
        arguments |= {"D11": D[:n_z, :n_w], "D12": D[:n_z, n_w:], "D21": D[n_z:, :n_w]}
    return arguments


def _channels(name: str, count: int | None, available: int, side: str) -> int:
    if count is not None and whole_number(name, count, 1) > available:
        raise InputError(f"{name} is {count}, but the system has only {available} {side}.")
    return available if count is None else count
