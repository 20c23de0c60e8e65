"""Which values are other libraries' linear systems. Asking imports none of them, since that is slow."""

import sys
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

from plants.checks import SampleTime

if TYPE_CHECKING:
    import control
    from scipy import signal

System: TypeAlias = Union["control.StateSpace", "control.TransferFunction", "signal.lti", "signal.dlti"]

_BASE_CLASSES = {"control": ("InputOutputSystem",), "scipy.signal": ("lti", "dlti")}


def is_system(value: object) -> TypeGuard[System]:
    """Whether `value` is a python-control or scipy.signal system, for `python_control.state_space`."""
    return any(
        isinstance(value, getattr(sys.modules.get(module), name, ()))
        for module, names in _BASE_CLASSES.items()
        for name in names
    )


def is_frd(value: object) -> TypeGuard["control.FrequencyResponseData"]:
    """Whether `value` is python-control's frequency response data. `is_system` is true of that too."""
    return isinstance(value, getattr(sys.modules.get("control"), "FrequencyResponseData", ()))


def time_base(system: System) -> SampleTime:
    """The system's `dt` in python-control's convention.

    In scipy.signal it is the class that tells the time base: a `dlti` is discrete even where its `dt` is None or 0.
    """
    signal = sys.modules.get("scipy.signal")
    if signal and isinstance(system, signal.dlti):
        return system.dt or True
    return 0.0 if signal and isinstance(system, signal.lti) else system.dt
