"""The dense linear time-invariant plant."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import (
    SampleTime,
    compatible_times,
    describe_time,
    positive_number,
    sample_time,
)
from plants.errors import InputError
from plants.lti.foreign import System, is_frd, is_system
from plants.lti.sampling import zero_order_hold
from plants.lti.system import Realization
from plants.lti.transfer import Response, rational_response
from plants.measures.resolvent import Complex
from plants.messages import SAMPLE
from plants.models.model import Model
from plants.models.plant_checks import MATRICES, checked_operating_point, fit_together, signal_names

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(Model):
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
    operating_point: Mapping[str, float] = field()  # with no default, unlike a `Model`'s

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
            fields: dict[str, Any] = fit_together(given)
            fields["dt"] = sample_time(dt)
            fields["input_names"] = signal_names("input_names", input_names, fields["B"].shape[1])
            fields["output_names"] = signal_names("output_names", output_names, fields["C"].shape[0])
            fields["operating_point"] = checked_operating_point(operating_point)
        except InputError as error:
            raise error.within(name) from None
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

    @property
    def approximation(self) -> "Plant":
        """The plant itself."""
        return self

    def transfer(self, points: Complex) -> Complex:
        return self.memo.get("response", self._whole_response)(points)

    response = transfer

    def control_response(self, points: Complex) -> Complex:
        system = Realization(self.A, self.B, self.C, self.D)
        return self.memo.get("control response", lambda: rational_response(system))(points)

    def _whole_response(self) -> Response:
        B, C = np.hstack([self.B1, self.B]), np.vstack([self.C1, self.C])
        return rational_response(
            Realization(self.A, B, C, np.block([[self.D11, self.D12], [self.D21, self.D]]))
        )

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        """The results of the functions that are marked `per_plant`."""
        return {}

    def with_labels(self, **labels: str | Sequence[str] | None) -> "Plant":
        return replace(self, **labels)  # type: ignore[arg-type]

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
            advice = (" To sample it, use ", SAMPLE, ".") if self.dt == 0 else ()
            raise InputError(
                f"{self.name or 'The plant'} is in {describe_time(self.dt)}, "
                f"which contradicts {describe_time(dt)}.",
                *advice,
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
        period = positive_number("The sample time", period)
        if self.dt:
            raise InputError(f"{self.name or 'The plant'} is already in {describe_time(self.dt)}.")
        with np.errstate(all="ignore"):
            A, held = zero_order_hold(self.A, np.hstack([self.B, self.B1]), period)
        if not (np.isfinite(A).all() and np.isfinite(held).all()):
            raise InputError(f"{self.name or 'The plant'} overflows in {period:g} s. Sample it faster.")
        B, B1 = np.hsplit(held, [self.inputs])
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
    if isinstance(value, Model) and value.data:
        raise InputError(
            "This needs a model, and a Measured is a measured response. Fit one: cd.fit(data).model."
        )
    raise InputError(
        f"Expected a plant, not {type(value).__name__}. Use Plant(A, B, C), load(path), "
        "cd.fit(test).model, or a python-control or scipy.signal system."
    )


def as_model(value: object) -> Model:
    """A model of any kind, or another library's system as a `Plant`, or as a `Measured` if it is data."""
    if is_frd(value):
        from plants.measured.model import Measured

        return Measured.from_frd(value)
    return value if isinstance(value, Model) else as_plant(value)


def dense(model: Model) -> Plant:
    """The dense plant that resembles a model. It gives scales and time constants, and never a verdict."""
    while not isinstance(model, Plant):
        model = model.approximation
    return model


def per_plant(function: Callable[..., Derived]) -> Callable[..., Derived]:
    """Keeps `function(plant, *arguments)` with the plant, which never changes, and sends it to workers too."""

    @wraps(function)
    def cached(plant: Plant, *arguments: Hashable) -> Derived:
        known, key = plant._derived, (function.__name__, *arguments)
        if key not in known:
            known[key] = function(plant, *arguments)
        return known[key]

    return cached
