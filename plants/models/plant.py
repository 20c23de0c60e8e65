"""A linear time-invariant plant."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import (
    SampleTime,
    compatible_times,
    describe_time,
    finite_number,
    frozen,
    positive_number,
    real_array,
    sample_time,
    size,
)
from plants.errors import InputError
from plants.lti.foreign import System, is_system

MATRICES = ("A", "B", "C", "D", "B1", "C1", "D11", "D12", "D21")

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """The plant to control, with the control law u = +K y::

        x' = A  x + B1  w + B   u        (x' is the derivative, or the next state)
        z  = C1 x + D11 w + D12 u
        y  = C  x + D21 w + D   u

    Parameters
    ----------
    A, B, C, D : array_like
        From u to y. A flat B or C is taken the one way that fits; D may be left out, or be a scalar 0.
    B1, C1, D11, D12, D21 : array_like, optional
        The performance channel from w to z, which the norms measure. Missing blocks are zero, and a
        plant without the channel holds them with no columns for w and no rows for z.
    dt : float, True or None
        0 for continuous time; the sample time, or True, for discrete time; None if not stated.
    name : str, optional
        Shown in reports, figures and errors.
    input_names, output_names : sequence of str, optional
        The names of u and y, which the designed controller takes over.
    operating_point : dict of float, optional
        The values of the scheduling parameters at which the plant was linearised, by name.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> cd.Plant([[0, 1], [-1, -0.2]], [0, 1], [1, 0], dt=0, name="spring")
    Plant('spring', 2 states, 1 inputs, 1 outputs, continuous time)
    """

    A: Array
    B: Array
    C: Array
    D: Array
    _: KW_ONLY
    B1: Array
    C1: Array
    D11: Array
    D12: Array
    D21: Array
    dt: SampleTime
    name: str | None
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    operating_point: Mapping[str, float]

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        B1: ArrayLike | None = None,
        C1: ArrayLike | None = None,
        D11: ArrayLike | None = None,
        D12: ArrayLike | None = None,
        D21: ArrayLike | None = None,
        dt: SampleTime = None,
        name: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        operating_point: Mapping[str, float] | None = None,
    ) -> None:
        given = dict(zip(MATRICES, (A, B, C, D, B1, C1, D11, D12, D21), strict=True))
        try:
            fields: dict[str, Any] = _fit_together(given)
            fields["dt"] = sample_time(dt)
            fields["input_names"] = _signal_names("input_names", input_names, fields["B"].shape[1])
            fields["output_names"] = _signal_names("output_names", output_names, fields["C"].shape[0])
            fields["operating_point"] = checked_operating_point(operating_point)
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
        self.__dict__.update(fields, name=None if name is None else str(name))

    @classmethod
    def from_system(cls, system: System, nmeas: int | None = None, ncon: int | None = None) -> "Plant":
        """A python-control or scipy.signal system as a plant.

        Parameters
        ----------
        system : StateSpace, TransferFunction, scipy.signal.lti or scipy.signal.dlti
            A matrix of transfer functions gets a minimal realisation.
        nmeas, ncon : int, optional
            y is the last `nmeas` outputs and u the last `ncon` inputs; the other channels become z and w.
            By default every channel is y or u.

        Returns
        -------
        Plant
            With the system's time base and names.

        Examples
        --------
        >>> import control
        >>> import ctrldesign as cd
        >>> cd.Plant.from_system(control.tf(1, [1, 2, 1]))
        Plant(2 states, 1 inputs, 1 outputs, continuous time)
        """
        from plants.lti.python_control import plant_arguments

        return cls(**plant_arguments(system, nmeas, ncon))

    @property
    def states(self) -> int:
        """The length of x."""
        return self.A.shape[0]

    @property
    def inputs(self) -> int:
        """The length of u."""
        return self.B.shape[1]

    @property
    def outputs(self) -> int:
        """The length of y."""
        return self.C.shape[0]

    @property
    def has_performance_channel(self) -> bool:
        """Whether the plant has w and z."""
        return self.D11.size > 0

    def with_dt(self, dt: SampleTime) -> "Plant":
        """The same matrices with their time base stated. Contradicting the plant's own is an error.

        Parameters
        ----------
        dt : float, True or None
            As for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Plant(0.5, 1, 1).with_dt(0.1).dt
        0.1
        """
        dt = sample_time(dt)
        if not compatible_times(self.dt, dt):
            advice = " To sample it, use plant.sample(T)." if self.dt == 0 else ""
            raise InputError(
                f"{self.name or 'The plant'} is in {describe_time(self.dt)}, "
                f"which contradicts {describe_time(dt)}.{advice}"
            )
        if dt is None or (self.dt is not None and self.dt is not True):
            return self
        return replace(self, dt=dt)

    def sample(self, period: float) -> "Plant":
        """The discrete-time plant that a zero-order hold on u and w makes of this continuous one.

        Parameters
        ----------
        period : float
            The sample time, in the plant's unit of time.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Plant(0, 1, 1, dt=0).sample(0.5).B  # an integrator
        array([[0.5]])
        """
        from scipy.linalg import expm

        period = positive_number("The sample time", period)
        if self.dt:
            raise InputError(f"{self.name or 'The plant'} is already in {describe_time(self.dt)}.")
        top = np.hstack([self.A, self.B, self.B1])
        generator = np.vstack([top, np.zeros((top.shape[1] - self.states, top.shape[1]))])
        with np.errstate(all="ignore"):
            held = expm(period * generator)[: self.states]
        if not np.isfinite(held).all():
            raise InputError(f"{self.name or 'The plant'} overflows in {period:g} s. Sample it faster.")
        A, B, B1 = np.split(held, [self.states, self.states + self.inputs], axis=1)
        return replace(self, A=A, B=B, B1=B1, dt=period)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"Plant({name}{self.states} states, {self.inputs} inputs, {self.outputs} outputs, "
            f"{describe_time(self.dt)})"
        )


PlantLike: TypeAlias = Plant | System


def as_plant(value: object) -> Plant:
    """A `Plant`, or a python-control or scipy.signal system whose channels are all u and y."""
    if isinstance(value, Plant):
        return value
    if is_system(value):
        return Plant.from_system(value)
    raise InputError(
        f"Expected a plant, not {type(value).__name__}. Use Plant(A, B, C), load(path), "
        "or a python-control or scipy.signal system."
    )


def per_plant(function: Callable[..., Derived]) -> Callable[..., Derived]:
    """Keeps `function(plant, *arguments)` with the plant, which never changes, and sends it to workers too."""

    @wraps(function)
    def cached(plant: Plant, *arguments: Hashable) -> Derived:
        known, key = plant.__dict__.setdefault("_derived", {}), (function.__name__, *arguments)
        if key not in known:
            known[key] = function(plant, *arguments)
        return known[key]

    return cached


def checked_operating_point(given: Mapping[str, float] | None) -> dict[str, float]:
    """The scheduling parameters' values by name, which are none by default."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'An operating point is a dict of numbers, such as {{"speed": 20}}, not {given!r}.')
    return {str(name): finite_number(str(name), value) for name, value in (given or {}).items()}


def _fit_together(given: dict[str, Any]) -> dict[str, Array]:
    """Every matrix of a plant at its full shape."""
    for name in "ABC":
        if given[name] is None:
            raise InputError(f"{name} is missing.")
    arrays = {name: real_array(name, value) for name, value in given.items() if value is not None}
    for name in "ABC":
        if not arrays[name].size:
            raise InputError(f"{name} is empty. A plant needs at least one state, input and output.")
    arrays = {name: array for name, array in arrays.items() if array.size}
    A = np.atleast_2d(arrays["A"])
    if A.shape[0] != A.shape[1]:
        raise InputError(f"A is {size(A)}, but it must be square.")
    fitted = {"A": A}
    for name, axis in (("B", 0), ("C", 1), ("B1", 0), ("C1", 1)):
        if name in arrays:
            fitted[name] = _along_states(name, arrays[name], A, axis)
    inputs, outputs = fitted["B"].shape[1], fitted["C"].shape[0]

    # A block that is given tells the sizes of w and z; a scalar 0 fits every size and tells nothing.
    blocks = {name: array for name, array in arrays.items() if array.size > 1 or array.any()}
    n_w = fitted["B1"].shape[1] if "B1" in fitted else blocks["D21"].size // outputs if "D21" in blocks else 0
    n_z = fitted["C1"].shape[0] if "C1" in fitted else blocks["D12"].size // inputs if "D12" in blocks else 0
    if bool(n_w) != bool(n_z) or ("D11" in blocks and not n_w):
        raise InputError(
            f"{'C1' if n_w else 'B1'} is missing. The performance channel needs both its input (B1) "
            "and its output (C1)."
        )
    fitted.setdefault("B1", np.zeros((len(A), n_w)))
    fitted.setdefault("C1", np.zeros((n_z, len(A))))
    for name, rows, columns in (("D", "C", "B"), ("D11", "C1", "B1"), ("D12", "C1", "B"), ("D21", "C", "B1")):
        shape = (fitted[rows].shape[0], fitted[columns].shape[1])
        block = blocks.get(name, np.zeros(shape))
        if block.ndim < 2 and min(shape) == 1 and block.size == max(shape):
            block = block.reshape(shape)
        if block.shape != shape:
            hint = "; is it transposed?" if block.shape == shape[::-1] else "."
            raise InputError(
                f"{name} is {size(block)} but must be {shape[0]} x {shape[1]}: "
                f"a row for each row of {rows}, a column for each column of {columns}{hint}"
            )
        fitted[name] = block
    return {name: frozen(fitted[name]) for name in MATRICES}


def _along_states(name: str, matrix: Array, A: Array, axis: int) -> Array:
    """`matrix` with one entry a state along `axis`."""
    states, line = len(A), ("row", "column")[axis]
    if matrix.ndim < 2 and (matrix.size == states or states == 1):
        return matrix.reshape((states, -1) if axis == 0 else (-1, states))
    if matrix.ndim < 2:
        raise InputError(
            f"{name} has {matrix.size} entries but A is {size(A)}. {name} needs one {line} per state."
        )
    if matrix.shape[axis] != states:
        count = f"{matrix.shape[axis]} {line}{'' if matrix.shape[axis] == 1 else 's'}"
        hint = "; is it transposed?" if matrix.shape[1 - axis] == states else "."
        raise InputError(f"{name} has {count} but A is {size(A)}. {name} needs one {line} per state{hint}")
    return matrix


def _signal_names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"{what} must be a list of {count} names.")
    return tuple(map(str, names))
