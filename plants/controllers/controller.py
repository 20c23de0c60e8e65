"""A controller, and its form as one gain on the plant augmented by the controller's states."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time, frozen, real_array, sample_time, size
from plants.controllers.settings import OperatingPoint, Parameters, Settings, settings_from_dict
from plants.errors import ImproperError, InputError
from plants.lti.foreign import System, is_system
from plants.models.model import Model

UNFILTERED = (
    "The controller is improper, so it has no state-space form. Give its derivative a filter, as in kd s / (tf s + 1). "
    "Without one, a continuous PID serves as a design's start, and for analyze and the figures of a loop."
)


@dataclass(frozen=True, eq=False)
class Controller:
    """The control law xk' = A xk + B y, u = C xk + D y. For a static gain A, B and C are empty.

    Parameters
    ----------
    A, B, C, D : array_like
        D is inputs x outputs of the plant.
    dt : float, True or None
        The time base, as for `Plant`.
    settings : optional
        A design sets this to the controller in its structure's own terms, which `parameters` and `at` read.
    designed_for : str, optional
        A design sets this to its control law, "u = +K y" or "u = K e", which `save_controller` writes.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> lag = cd.Controller(-2, 1, 4, 0, dt=0)  # 4 / (s + 2)
    >>> lag.order
    1
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: SampleTime = None
    settings: Settings | None = field(default=None, kw_only=True, repr=False)
    designed_for: str | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        A, B, C, D = (real_array(f"The controller's {name}", getattr(self, name)) for name in "ABCD")
        D = np.atleast_2d(D)
        if not D.size:
            raise InputError("The controller's D is empty. It needs a row per input of the plant.")
        order = len(np.atleast_2d(A)) if A.size else 0
        shapes = {"A": (order, order), "B": (order, D.shape[1]), "C": (D.shape[0], order), "D": D.shape}
        for (name, shape), block in zip(shapes.items(), (A, B, C, D), strict=True):
            flat = min(shape) == 0 or (block.ndim < 2 and min(shape) == 1)
            if block.shape != shape and not (flat and block.size == shape[0] * shape[1]):
                raise InputError(
                    f"The controller's {name} is {size(block)}, but with {order} states and a {size(D)} D "
                    f"it must be {shape[0]} x {shape[1]}."
                )
            object.__setattr__(self, name, frozen(block.reshape(shape)))
        object.__setattr__(self, "dt", sample_time(self.dt))

    @classmethod
    def static(cls, gain: ArrayLike, dt: SampleTime = None) -> "Controller":
        """The static gain u = D y.

        Parameters
        ----------
        gain : array_like, shape (inputs, outputs)
        dt : float, True or None
            The time base, as for `Plant`.

        Returns
        -------
        Controller

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Controller.static([[1, 2]]).order
        0
        """
        return cls(np.empty(0), np.empty(0), np.empty(0), real_array("The controller's D", gain), dt)

    @classmethod
    def from_augmented(
        cls, gain: Array, order: int, dt: SampleTime, settings: Settings | None = None
    ) -> "Controller":
        """The controller whose matrices are the blocks of [[D, C], [B, A]].

        Parameters
        ----------
        gain : ndarray, shape (inputs + order, outputs + order)
        order : int
            The number of states.
        dt : float, True or None
            The time base, as for `Plant`.
        settings : optional
            As for `Controller`.

        Returns
        -------
        Controller

        Examples
        --------
        >>> import numpy as np
        >>> import ctrldesign as cd
        >>> cd.Controller.from_augmented(np.array([[0, 4], [1, -2]]), 1, 0).A
        array([[-2.]])
        """
        inputs, outputs = gain.shape[0] - order, gain.shape[1] - order
        top, bottom = gain[:inputs], gain[inputs:]
        A, B, C, D = bottom[:, outputs:], bottom[:, :outputs], top[:, outputs:], top[:, :outputs]
        return cls(A, B, C, D, dt, settings=settings)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def augmented(self) -> Array:
        """The gain [[D, C], [B, A]] from (y, xk) to (u, xk')."""
        return np.block([[self.D, self.C], [self.B, self.A]]) if self.order else self.D

    @property
    def parameters(self) -> Parameters:
        """The structure's parameters by name, such as a PID's gains. Free matrices have none."""
        return {} if self.settings is None else self.settings.parameters

    @property
    def scheduled_on(self) -> tuple[str, ...]:
        """The quantities of an operating point that it depends on."""
        return () if self.settings is None else self.settings.scheduled_on

    @property
    def unfiltered_derivative(self) -> Array | None:
        """None, unless it was read from a file with a term kd s. It is then kd, and the last inputs are kd y'."""
        return None if self.settings is None else self.settings.derivative

    def at(self, point: OperatingPoint) -> "Controller":
        """The controller at an operating point. Unless it is scheduled, that is the controller itself."""
        gain = self.settings.gain_at(point) if point and self.settings else None
        if gain is None:
            return self
        order = len(gain) - len(self.D)  # a saved formula is realised anew, perhaps with fewer states
        there = Controller.from_augmented(gain, order, self.dt, self.settings)
        return replace(there, designed_for=self.designed_for) if self.designed_for else there

    def __neg__(self) -> "Controller":
        """The controller for the opposite sign of u. It keeps its schedule, but not its parameters."""
        settings = self.settings and _Negated(self.settings, len(self.D))
        return Controller(self.A, self.B, -self.C, -self.D, self.dt, settings=settings)

    def reading(self, measurement: bool) -> "Controller":
        """This controller for an input that is the measurement y itself, or else the error or a signal like it.

        Only a controller that knows its law, as one from a file may, has a sign to change.
        """
        return self

    def response(self, point: complex) -> NDArray[np.inexact]:
        """The transfer function at a value of s or z that is no pole.

        Parameters
        ----------
        point : complex

        Returns
        -------
        ndarray, shape (inputs, outputs)

        Examples
        --------
        >>> import ctrldesign as cd
        >>> lag = cd.Controller(-2, 1, 4, 0, dt=0)  # 4 / (s + 2)
        >>> lag.response(0)
        array([[2.]])
        """
        return self.C @ np.linalg.solve(point * np.eye(self.order) - self.A, self.B) + self.D


class _Negated(Settings):
    kind = "negated"

    def __init__(self, settings: Settings, outputs: int) -> None:
        super().__init__({})
        self._settings, self._outputs, self.scheduled_on = settings, outputs, settings.scheduled_on

    def gain_at(self, point: OperatingPoint) -> Array | None:
        gain = self._settings.gain_at(point)
        return None if gain is None else np.vstack([-gain[: self._outputs], gain[self._outputs :]])

    def to_dict(self) -> dict[str, Any]:
        if not self.scheduled_on:
            return Settings({}).to_dict()
        return super().to_dict() | {"settings": self._settings.to_dict(), "outputs": self._outputs}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        return cls(settings_from_dict(entry["settings"]), int(entry["outputs"]))


class Designed(Protocol):
    """A finished design, which this package cannot name."""

    @property
    def matrices(self) -> Controller: ...


ControllerLike: TypeAlias = Controller | Designed | System | ArrayLike | None


def as_controller(value: ControllerLike, plant: Model) -> Controller:
    """What a user may call a controller for `plant`, checked against it.

    That is None (the open loop), a gain, a `Controller`, a python-control or scipy.signal system, or a
    finished design. A scheduled controller is taken at the plant's operating point.
    """
    shape = (plant.inputs, plant.outputs)
    value = getattr(value, "matrices", value)
    if value is None:
        return Controller.static(np.zeros(shape), plant.dt)
    if isinstance(value, Controller):
        if value.unfiltered_derivative is not None:
            raise InputError(UNFILTERED)
        controller = value
    elif is_system(value):
        from plants.lti.python_control import state_space

        try:
            system = state_space(value)
        except ImproperError:
            raise InputError(UNFILTERED) from None
        controller = Controller(system.A, system.B, system.C, system.D, system.dt)
    else:
        gain = real_array("The gain", value)
        if gain.ndim < 2 and min(shape) == 1 and gain.size == max(shape):
            gain = gain.reshape(shape)
        controller = Controller.static(gain)
    name = plant.name or "the plant"
    if controller.D.shape != shape:
        hint = "; is it transposed?" if controller.D.shape == shape[::-1] else "."
        raise InputError(
            f"The controller's gain is {size(controller.D)}, but {name} needs {shape[0]} x {shape[1]} "
            f"(inputs x outputs){hint}"
        )
    if controller.order and not compatible_times(controller.dt, plant.dt):
        raise InputError(
            f"The controller is in {describe_time(controller.dt)}, but {name} is in {describe_time(plant.dt)}."
        )
    return controller.at(plant.operating_point)
