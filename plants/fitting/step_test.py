"""`StepTest`: the logged input and output of a plant."""

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import finite_number, frozen, real_array
from plants.errors import InputError
from plants.messages import Argument

LEAST_SAMPLES = 8


class StepTest:
    """The logged input and output of a plant in open loop, which was at rest when the log began.

    `fit` makes a model of it, and `tune` takes it as a plant. The input may change in any way, and holds each value
    until the next sample.

    Parameters
    ----------
    time : array_like
        The sample times in seconds, which need not be evenly spaced.
    u, y : array_like
        The input and the output at those times.
    input_before : float, optional
        The input before the log began. By default it is the first logged value, or 0 if the log began after the step.
    name, input_name, output_name : str, optional
        Shown in reports and figures.

    Examples
    --------
    >>> import numpy as np, ctrldesign as cd
    >>> time = np.arange(100.0)
    >>> cd.StepTest(time, time >= 10, 20 + 3 * (1 - np.exp(-np.maximum(time - 14, 0) / 15)))
    StepTest(100 samples over 99 s, from u to y)
    """

    def __init__(
        self,
        time: ArrayLike,
        u: ArrayLike,
        y: ArrayLike,
        *,
        input_before: float | None = None,
        name: str | None = None,
        input_name: str = "u",
        output_name: str = "y",
    ) -> None:
        self.name = None if name is None else str(name)
        self.input_name, self.output_name = str(input_name), str(output_name)
        try:
            self.time, self.u, self.y = _signal("time", time), _signal("u", u), _signal("y", y)
            self.input_before = None if input_before is None else finite_number("input_before", input_before)
            self._check()
        except InputError as error:
            raise error.within(name) from None

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"StepTest({name}{len(self.time):,} samples over {np.ptp(self.time):.4g} s, "
            f"from {self.input_name} to {self.output_name})"
        )

    def _check(self) -> None:
        time, u, y = self.time, self.u, self.y
        if not len(time) == len(u) == len(y):
            raise InputError(
                f"time, u and y have {len(time)}, {len(u)} and {len(y)} values, but need equally many."
            )
        if (falls := np.flatnonzero(np.diff(time) < 0)).size:
            earlier, later = time[falls[0] : falls[0] + 2]
            raise InputError(
                f"The time runs backwards after sample {falls[0] + 1}, from {earlier:g} to {later:g}."
            )
        if (count := len(np.unique(time))) < LEAST_SAMPLES:
            raise InputError(
                f"A step test needs at least {LEAST_SAMPLES} sample times, and this has {count}."
            )
        if not np.ptp(y):
            raise InputError(
                f"The output {self.output_name} never changes, so it tells nothing of the plant."
            )
        acting = u[time < time[-2]]
        if not np.ptp(acting) and acting[0] == (self.input_before or 0):
            raise InputError(
                f"The input {self.input_name} stays at {u[0]:g}. If it was stepped just before the log began, give "
                "its earlier value as ",
                *(Argument("input_before"), "."),
            )


def _signal(name: str, values: ArrayLike) -> Array:
    signal = np.atleast_1d(real_array(name, values).squeeze())
    if signal.ndim > 1:
        raise InputError(f"{name} must be one signal, but has the shape {signal.shape}.")
    return frozen(signal)
