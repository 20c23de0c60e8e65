"""`Measured`: a plant that is known by its frequency response alone."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time, sample_time, whole_number
from plants.closed_loops.approximated import ModelGoal
from plants.closed_loops.closed_loop import Reads, Whole
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.lti.interpolated import frequencies_of
from plants.measured.closed_loop import MeasuredClosedLoop
from plants.measured.record import MeasuredModel
from plants.measured.samples import checked_samples, held
from plants.measured.stand_in import DataStandIn
from plants.measures.resolvent import Complex
from plants.models.model import Signals
from plants.models.plant import Plant, dense
from plants.models.plant_checks import checked_operating_point, signal_names

if TYPE_CHECKING:
    import control

OPTIONAL_KEYS = ("coherence", "scatter", "name", "input_names", "output_names")  # in result.json


class Measured(MeasuredModel):
    """A plant that is known by its frequency response alone. It goes wherever a plant does.

    Peaks, margins and the bandwidth are read from the samples, and stability from Nyquist's criterion. Goals on
    poles and on step responses need a model, which `fit` makes.

    Parameters
    ----------
    response : array_like of complex, shape (points,) or (outputs, inputs, points)
        The response from u to y.
    omega : array_like, shape (points,)
        The frequencies in rad/s, in any order. The samples at one frequency are averaged.
    unstable_poles : int
        The number of the plant's unstable poles, without its integrators. A response cannot rule them out.
    integrators : int, optional
        The number of its integrators. By default it is read from the slope and phase at the lowest frequencies.
    dt : float or True
        The sample time, for a discrete-time controller; 0 is continuous time.
    coherence : array_like, optional
        The squared coherence of each sample, from 0 to 1.
    scatter : array_like, optional
        The standard error of each sample, in the response's own unit. By default it is that of repeated frequencies.
    name : str, optional
    input_names, output_names : sequence of str, optional
        The names of u and y, by which a `Diagram` joins it.
    operating_point : dict of float, optional
        Where it was measured, for a scheduled controller.

    Attributes
    ----------
    omega : ndarray, shape (points,)
        The frequencies, ascending.
    response : ndarray, shape (outputs, inputs, points)
    coherence, scatter : ndarray of that shape, or None

    Examples
    --------
    >>> import numpy as np, ctrldesign as cd
    >>> omega = np.logspace(-2, 2, 400)
    >>> data = cd.Measured(1 / (1j * omega + 1) ** 3, omega)
    >>> data
    Measured(400 frequencies from 0.01 to 100 rad/s, 1 inputs, 1 outputs, continuous time)
    >>> round(cd.analyze(cd.Loop(data), 2.0)["gain-margin-db"], 1)
    12.0
    """

    kind = "measured"
    rank = 5  # its loop may hold plants with delays, and a family may hold it
    answers = frozenset({Reads.RESPONSE, Reads.STEADY_STATE})
    refusal = (
        "{goal} cannot be evaluated on {plant}, which is a measured frequency response: the {title} needs {reads}, "
        "and so a model. Use cd.fit(data).model, or ask for peaks, margins or the bandwidth."
    )

    def __init__(
        self,
        response: ArrayLike,
        omega: ArrayLike,
        unstable_poles: int = 0,
        integrators: int | None = None,
        dt: SampleTime = 0,
        *,
        coherence: ArrayLike | None = None,
        scatter: ArrayLike | None = None,
        name: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        operating_point: Mapping[str, float] | None = None,
    ) -> None:
        try:
            dt = sample_time(dt) or 0.0
            self._samples = checked_samples(response, omega, dt, coherence, scatter)
            self.omega, self.response, self.coherence, self.scatter = self._samples
            outputs, inputs = self.response.shape[:2]
            self.unstable_poles = whole_number("unstable_poles", unstable_poles, 0)
            self.integrators = None if integrators is None else whole_number("integrators", integrators, 0)
            names = (
                signal_names("input_names", input_names, inputs),
                signal_names("output_names", output_names, outputs),
            )
            self._signals = Signals(inputs, outputs, dt, *names)
            self.operating_point = checked_operating_point(operating_point)
        except InputError as error:
            raise error.within(name) from None
        self.name = None if name is None else str(name)

    @classmethod
    def from_frd(
        cls, frd: "control.FrequencyResponseData", unstable_poles: int = 0, integrators: int | None = None
    ) -> Self:
        """python-control's frequency response data, with what is known of the plant's poles.

        Parameters
        ----------
        frd : control.FrequencyResponseData
        unstable_poles, integrators : int, optional
            As for `Measured`.

        Returns
        -------
        Measured
            With the time base and the names of `frd`.

        Examples
        --------
        >>> import control, numpy as np, ctrldesign as cd
        >>> frd = control.frd(control.tf(1, [1, -1]), np.logspace(-2, 2, 200))
        >>> cd.analyze(cd.Loop(cd.Measured.from_frd(frd, unstable_poles=1)), 3.0)["stable"]
        True
        """
        return cls(
            frd.frdata,
            frd.omega,
            unstable_poles,
            integrators,
            frd.dt,
            name=None if frd.name.startswith("sys[") else frd.name.removesuffix("$sampled"),
            input_names=frd.input_labels,
            output_names=frd.output_labels,
        )

    @property
    def signals(self) -> Signals:
        return self._signals

    @property
    def states(self) -> int:
        """Zero, since none is known."""
        return 0

    @property
    def has_performance_channel(self) -> bool:
        return False

    @property
    def size(self) -> str:
        return f"{len(self.omega):,} frequencies"

    @property
    def approximation(self) -> Plant:
        return dense(self.fitted)

    def measured_response(self) -> tuple[Array, Complex]:
        positive = self.omega > 0
        return self.omega[positive], np.moveaxis(self.response, 2, 0)[positive]

    def transfer(self, points: Complex) -> Complex:
        return self.data.at(frequencies_of(points, self.dt))

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> MeasuredClosedLoop:
        return MeasuredClosedLoop(whole, controller, discrete)

    def stand_in(self) -> DataStandIn:
        return DataStandIn.of(self)

    def check_goal(self, goal: ModelGoal) -> None:
        if not goal.asks_only_stability:
            super().check_goal(goal)

    def with_dt(self, dt: SampleTime) -> Self:
        dt = sample_time(dt)
        if not compatible_times(self.dt, dt):
            raise InputError(
                f"{self.name or 'The measured plant'} is in {describe_time(self.dt)}, which contradicts "
                f"{describe_time(dt)}."
            )
        return self

    def with_labels(self, **labels: str | Sequence[str] | None) -> Self:
        return self._changed(**labels)

    def sample(self, period: float) -> Self:
        """The response up to the Nyquist frequency, as a controller sees it through a zero-order hold.

        What was measured above the Nyquist frequency is folded back, as sampling aliases it.

        Parameters
        ----------
        period : float
            The sample time, in seconds.

        Returns
        -------
        Measured

        Examples
        --------
        >>> import numpy as np, ctrldesign as cd
        >>> omega = np.logspace(-2, 3, 500)
        >>> cd.Measured(1 / (1j * omega + 1), omega).sample(0.1)
        Measured(351 frequencies from 0.01 to 31.42 rad/s, 1 inputs, 1 outputs, discrete time, dt = 0.1)
        """
        if self.dt:
            raise InputError(f"{self.name or 'The plant'} is already in {describe_time(self.dt)}.")
        return self._changed(**held(self._samples, self.data, period)._asdict(), dt=period)

    def to_dict(self, controller: Controller) -> dict[str, Any]:
        arrays: dict[str, Array | None] = {
            "omega": self.omega,
            "real": self.response.real,
            "imag": self.response.imag,
        }
        arrays |= {"coherence": self.coherence, "scatter": self.scatter}
        saved = {key: value.tolist() for key, value in arrays.items() if value is not None}
        return saved | self._description

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        real, imag = (np.array(entry[key], dtype=float) for key in ("real", "imag"))
        optional: dict[str, Any] = {key: entry.get(key) for key in OPTIONAL_KEYS}
        poles = entry["unstable_poles"], entry["integrators"]
        return cls(real + 1j * imag, entry["omega"], *poles, entry["dt"], **optional)

    @property
    def _description(self) -> dict[str, Any]:
        """The constructor's arguments that are no arrays, as JSON can hold them."""
        names = {"input_names": self.input_names, "output_names": self.output_names}
        poles = {"unstable_poles": self.unstable_poles, "integrators": self.integrators}
        return (
            poles
            | {"dt": self.dt, "name": self.name}
            | {key: each and list(each) for key, each in names.items()}
        )

    def _changed(self, **changes: Any) -> Self:
        own: dict[str, Any] = (
            self._samples._asdict() | self._description | {"operating_point": self.operating_point}
        )
        return type(self)(**own | changes)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return (
            f"Measured({name}{self.size} from {self.omega[0]:.4g} to {self.omega[-1]:.4g} rad/s, "
            f"{self.inputs} inputs, {self.outputs} outputs, {describe_time(self.dt)})"
        )
