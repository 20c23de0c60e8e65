"""What every kind of plant has in common: its signals, its time base and its frequency response."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.errors import InputError
from plants.lti.interpolated import InterpolatedResponse
from plants.measures.resolvent import Complex
from plants.models.memo import Memo


class Signals(NamedTuple):
    """What a controller must know to fit a model: the lengths of u and y, their names, and the time base."""

    inputs: int
    outputs: int
    dt: SampleTime
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None


class Model(ABC):
    """A linear plant from (w, u) to (z, y), which goals, loops and diagrams take. It never changes.

    The dense `Plant` is the kind that the search works on. Every other kind is an `ApproximatedModel`.
    """

    # Of a loop's several models, that of the highest rank closes it: a box comes before the delays in its plants.
    rank: ClassVar[int] = 0
    is_large: ClassVar[bool] = False  # its stand-in is far cheaper than itself

    name: str | None
    operating_point: Mapping[str, float] = MappingProxyType({})
    data: InterpolatedResponse | None = None  # the measurement that it is, or for which it stands in a search
    if TYPE_CHECKING:  # `Plant` has these as fields, which a property here would hide

        @property
        def dt(self) -> SampleTime: ...
        @property
        def input_names(self) -> tuple[str, ...] | None: ...
        @property
        def output_names(self) -> tuple[str, ...] | None: ...

    @property
    @abstractmethod
    def inputs(self) -> int:
        """The length of u."""

    @property
    @abstractmethod
    def outputs(self) -> int:
        """The length of y."""

    @property
    @abstractmethod
    def states(self) -> int:
        """The length of x."""

    @property
    @abstractmethod
    def has_performance_channel(self) -> bool:
        """Whether the plant has w and z."""

    @property
    def size(self) -> str:
        """How large it is, in the words of a report."""
        return f"{self.states:,} state{'s' * (self.states != 1)}"

    @property
    def signals(self) -> Signals:
        """The sizes and names of u and y, and the time base."""
        return Signals(self.inputs, self.outputs, self.dt, self.input_names, self.output_names)

    @property
    @abstractmethod
    def approximation(self) -> "Model":
        """A dense plant that resembles it, always the same object. It gives scales, and never a verdict."""

    @abstractmethod
    def transfer(self, points: Complex) -> Complex:
        """The open loop from (w, u) to (z, y), a matrix for each value of s or z. For a family, the nominal one."""

    def control_response(self, points: Complex) -> Complex:
        """The part of `transfer` from u to y."""
        return self.transfer(points)[:, -self.outputs :, -self.inputs :]

    @abstractmethod
    def with_dt(self, dt: SampleTime) -> "Model":
        """The same model with its time base stated. Contradicting its own is an error."""

    def with_labels(self, **labels: str | Sequence[str] | None) -> "Model":
        """The same model with another `name`, `input_names` or `output_names`, where its kind can take them."""
        name = labels.pop("name", self.name)
        if labels:
            raise InputError(
                f"The signals of {self.name or 'this model'} cannot be renamed. Name them in its plants."
            )
        return self.renamed(None if name is None else str(name))

    def renamed(self, name: str | None) -> Self:
        """A copy with another name, which is in none of the loops that this model has been put into."""
        twin = copy(self)
        vars(twin)["name"] = name
        return twin

    def at_operating_point(self, point: Mapping[str, float]) -> Self:
        """The same model, with these values of the quantities that a controller may be scheduled on."""
        if point.items() <= self.operating_point.items():
            return self
        twin = copy(self)
        vars(twin)["operating_point"] = {**self.operating_point, **point}
        return twin

    def sample(self, period: float) -> "Model":
        """The discrete-time model that a zero-order hold makes of this one, where its kind can be sampled."""
        raise InputError(f"{self.name or 'This model'} is a {type(self).__name__}, which cannot be sampled.")

    def measured_response(self) -> tuple[Array, Complex]:
        """The frequencies at which it was measured and its matrix at each, where it is data."""
        raise InputError(
            f"A weight is a number, a matrix, a system or measured data, not a {type(self).__name__}."
        )

    @property
    def for_step_plots(self) -> "Model":
        """The model to use in step plots. One whose w or z is too long to draw gives its u and y alone."""
        return self

    @cached_property
    def memo(self) -> Memo:
        """The loops that this very object is in. Neither a copy nor a worker gets them."""
        return Memo()

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "memo"}


class DescribedModel(Model):
    """A model that takes its signals from a `Signals` record: by default, from that of its approximation."""

    @property
    def signals(self) -> Signals:
        return self.approximation.signals

    @property
    def inputs(self) -> int:
        return self.signals.inputs

    @property
    def outputs(self) -> int:
        return self.signals.outputs

    @property
    def dt(self) -> SampleTime:
        """The time base, as for `Plant`."""
        return self.signals.dt

    @property
    def input_names(self) -> tuple[str, ...] | None:
        """The names of u."""
        return self.signals.input_names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The names of y."""
        return self.signals.output_names

    @property
    def states(self) -> int:
        return self.approximation.states

    @property
    def has_performance_channel(self) -> bool:
        return self.approximation.has_performance_channel
