"""A model's TimeUnit. Reports, sample times and exported code are in seconds, so a model is converted as it is read."""

import warnings
from collections.abc import Mapping

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.errors import InputError
from plants.io.assembly.picking import Names
from plants.io.reporting import quoted
from plants.io.variables import bare

_DAY = 86_400.0
_SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
}


def seconds_per_unit(names: Names) -> float:
    """The length of the TimeUnit among these variables, with a warning unless that is one second."""
    key = names.find("TimeUnit")
    if key is None:
        return 1.0
    unit = bare(names.variables[key])
    if isinstance(unit, str) and unit.strip().lower() in ("s", "sec", "secs"):
        return 1.0
    seconds = _SECONDS.get(unit.strip().lower().removesuffix("s") + "s") if isinstance(unit, str) else None
    if seconds is None:  # Months and years have no one length.
        raise InputError(
            f"Its {key} is {quoted(unit)}, but must be one of {', '.join(_SECONDS)}. "
            "In MATLAB, save chgTimeUnit(sys, 'seconds')."
        )
    if seconds != 1:
        warnings.warn(
            f"The model's TimeUnit is {unit}, and it was converted to seconds. Give times in seconds and "
            "frequencies in rad/s.",
            stacklevel=1,
        )
    return seconds


def time_base_in_seconds(dt: SampleTime, unit: float) -> SampleTime:
    """A file's time base, where its unit of time lasts `unit` seconds."""
    if unit == 1 or dt is True:
        return dt
    return unit * (dt or 0.0)


def rates_per_second(blocks: Mapping[str, Array], dt: SampleTime, unit: float) -> dict[str, Array]:
    """The matrices with the state's derivative taken per second. Those of a discrete model have no unit of time."""
    if dt or unit == 1:
        return dict(blocks)
    return {role: block / unit if role in ("A", "B", "B1") else block for role, block in blocks.items()}
