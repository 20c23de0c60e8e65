"""`Uncertain`: the plants that a function gives over a box of its parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from operator import methodcaller
from types import MappingProxyType
from typing import Any, Self, TypeAlias

from plants.checks import SampleTime, describe_time, finite_number
from plants.closed_loops.approximated import ModelGoal
from plants.closed_loops.closed_loop import Whole
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.expressions.parser import Text
from plants.lti.foreign import is_system
from plants.measures.resolvent import Complex
from plants.models.model import Model, Signals
from plants.models.plant import Plant, dense
from plants.ranges import Range, checked_range
from plants.uncertain.box import Box
from plants.uncertain.closed_loop import BoxClosedLoop
from plants.uncertain.joint import Family, box_of
from plants.uncertain.members import Members
from plants.uncertain.stand_in import Scenarios
from plants.uncertain.text import PlantFormula

Change: TypeAlias = Callable[[Model], Model]


class Uncertain(Family):
    """The plants that a formula or a function gives as its parameters vary, each within a range.

    It goes wherever a plant does, and every goal on it means its worst case. That is found by a global search,
    and `worst_case` proves it for a text. The parameters are constant in time, and a function should be smooth in them.

    Parameters
    ----------
    function : str or callable
        A transfer function as text, such as ``"k * exp(-L*s) / (tau*s + 1)"``, or a matrix of them; see `Formula`.
        A function takes the parameters by name, and returns a `Plant`, a python-control or scipy.signal system, or a
        plant with delays, always of the same sizes. It is called in this process only, so a lambda will do.
    name : str, optional
        Shown in reports, figures and errors. By default it is the nominal plant's, or the function's.
    **ranges : (low, high) or (low, nominal, high)
        For each parameter. The nominal value is the middle unless it is given. In a text, a number fixes one.

    Attributes
    ----------
    formula : optional
        The parsed text, if the family is that and has not been sampled.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> def spring(k, c):
    ...     return cd.Plant([[0, 1], [-k, -c]], [0, 1], [1, 0], dt=0)
    >>> family = cd.Uncertain(spring, k=(1, 4), c=(0.2, 0.4, 1))
    >>> family
    Uncertain('spring', k from 1 to 4, c from 0.2 to 1; 2 states, 1 inputs, 1 outputs, continuous time)
    >>> round(cd.SpectralAbscissa(family).value(), 6)
    -0.1
    """

    kind = "uncertain"

    def __init__(
        self,
        function: "Callable[..., object] | Text",
        /,
        *,
        name: str | None = None,
        **ranges: Sequence[float] | float,
    ) -> None:
        if isinstance(function, str | list | tuple):
            function = self.formula = PlantFormula(function, ranges)
            ranges = {key: given for key, given in ranges.items() if key not in function.constants}
        if not callable(function) or is_system(function):
            raise InputError(
                "Uncertain takes a text, or a function that makes a plant of the parameters, not "
                f'{type(function).__name__}. Write Uncertain("k / (s + 1)", k=(low, high)).'
            )
        if not ranges:
            raise InputError("Uncertain needs a range for at least one parameter, such as k=(0.5, 2).")
        box = Box({key: checked_range(key, given) for key, given in ranges.items()})
        own_name = getattr(function, "__name__", "")
        own_name = own_name if own_name.isidentifier() else None
        label = str(name or own_name or f"The plant's {'formula' if self.formula else 'function'}")
        _check_arguments(function, ranges, label)
        super().__init__(box, Members(function, box, label))
        if isinstance(self.members.nominal, Family):
            raise InputError(f"{label} returns an Uncertain. Give all the parameters to one Uncertain.")
        self.name = str(name) if name is not None else self.members.nominal.name or own_name

    @property
    def ranges(self) -> Mapping[str, Range]:
        """(low, nominal, high) for each parameter."""
        return MappingProxyType(self.box.ranges)

    @cached_property
    def approximation(self) -> Plant:
        """The plant at the nominal parameters; if it has delays, a rational approximation. See also `at`."""
        return dense(self.members.nominal).renamed(self.name)

    @property
    def signals(self) -> Signals:
        return self.members.nominal.signals

    @property
    def states(self) -> int:
        """The length of x, without the states that approximate delays."""
        return self.members.nominal.states

    def at(self, **parameters: float) -> Model:
        """The plant at these parameters, which may lie outside the box.

        Parameters
        ----------
        **parameters : float
            Those that are left out are nominal.

        Returns
        -------
        Plant, or a plant with delays

        Examples
        --------
        >>> import ctrldesign as cd
        >>> family = cd.Uncertain(lambda a, b: cd.Plant(-a, b, 1, dt=0), a=(1, 3), b=(1, 2))
        >>> family.at(b=2).A
        array([[-2.]])
        """
        for key in parameters.keys() - self.box.ranges.keys():
            raise InputError(f"There is no parameter {key}. The family has {', '.join(self.box.ranges)}.")
        return self.members(
            self.box.nominal | {key: finite_number(key, at) for key, at in parameters.items()}
        )

    def with_dt(self, dt: SampleTime) -> Self:
        """The same family with its time base stated. Contradicting its own is an error.

        Parameters
        ----------
        dt : float, True or None
            As for `Plant`.

        Returns
        -------
        Uncertain

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Uncertain(lambda a: cd.Plant(a, 1, 1), a=(0.5, 0.9)).with_dt(0.1).dt
        0.1
        """
        if self.approximation.with_dt(dt) is self.approximation:
            return self
        twin = self._with_each(methodcaller("with_dt", dt))
        twin.samples, twin.saved_places, twin._worst = self.samples, self.saved_places, self._worst
        twin.formula = self.formula
        return twin

    def sample(self, period: float) -> Self:
        """The family of the discrete-time plants that a zero-order hold makes of these.

        Parameters
        ----------
        period : float
            The sample time, in the plants' unit of time.

        Returns
        -------
        Uncertain

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.Uncertain(lambda b: cd.Plant(0, b, 1, dt=0), b=(1, 2)).sample(0.5).at(b=2).B
        array([[1.]])
        """
        return self._with_each(methodcaller("sample", period))

    def with_labels(self, **labels: str | Sequence[str] | None) -> Self:
        twin = self._with_each(lambda member: member.with_labels(**labels))
        twin.name = twin.members.nominal.name if "name" in labels else self.name
        twin.formula = self.formula
        return twin

    def at_operating_point(self, point: Mapping[str, float]) -> Self:
        if point.items() <= self.operating_point.items():
            return self
        for name in (
            name for name in self.box.ranges if point.get(name) not in (None, self.box.nominal[name])
        ):
            raise InputError(
                f"{name} is a parameter of {self.name or 'the plant'}, and has a range. Leave it out of the "
                f"operating point, or take one plant: .at({name}={point[name]:g})."
            )
        twin = self._with_each(methodcaller("at_operating_point", point))
        twin.formula = self.formula
        return twin

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        sizes = f"{self.states} states, {self.inputs} inputs, {self.outputs} outputs"
        return f"Uncertain({name}{self.box}; {sizes}, {describe_time(self.dt)})"

    def check_goal(self, goal: ModelGoal) -> None:
        box_of(goal)  # refuses two ranges for one name
        goal.with_model(self, self.members.nominal)  # which refuses what the members' kind does

    def stand_in(self) -> Scenarios:
        return Scenarios()

    def close(self, whole: Whole, controller: Controller, discrete: bool) -> BoxClosedLoop:
        return BoxClosedLoop(whole, controller, discrete)

    def to_dict(self, controller: Controller) -> dict[str, Any]:
        """The nominal plant, the samples and the worst plants, each with its parameters."""
        worst = self.worst_places(controller)
        places = [tuple(each[name] for name in self.box.ranges) for each in (self.box.nominal, *worst)]
        samples = [tuple(each.values()) for each in self.samples]
        places = list(dict.fromkeys(places + samples))
        text = self.formula and {"formula": self.formula.expression.text, "constants": self.formula.constants}
        return (text or {}) | {
            "name": self.name,
            "ranges": {name: list(span) for name, span in self.box.ranges.items()},
            "places": [list(place) for place in places],
            "samples": [places.index(place) for place in samples],
            "members": [self.members(dict(zip(self.box.ranges, place, strict=True))) for place in places],
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        """A family that was a text is whole again. Any other has the plants at some parameters, for figures."""
        ranges, places = dict(entry["ranges"]), [tuple(map(float, place)) for place in entry["places"]]
        plants = dict(zip(places, entry["members"], strict=True))
        if "formula" in entry:
            nominal = entry["members"][0]
            family = cls(str(entry["formula"]), name=entry["name"], **ranges, **entry["constants"])
            family = family.with_labels(input_names=nominal.input_names, output_names=nominal.output_names)
            family = family.with_dt(nominal.dt).at_operating_point(nominal.operating_point)
        else:
            family = cls(partial(_saved_member, plants), name=entry["name"], **ranges)
        family.members.keep(plants)
        family.saved_places = [dict(zip(ranges, place, strict=True)) for place in places]
        family.samples = [family.saved_places[k] for k in entry["samples"]]
        return family

    def transfer(self, points: Complex) -> Complex:
        return self.members.nominal.transfer(points)

    response = transfer

    def control_response(self, points: Complex) -> Complex:
        return self.members.nominal.control_response(points)

    def _with_each(self, change: Change) -> Self:
        change(self.members.nominal)  # a bad argument is no fault of the user's function
        return type(self)(partial(_changed, self.members, change), name=self.name, **self.box.ranges)


def _changed(members: Members, change: Change, /, **parameters: float) -> Model:
    return change(members(parameters))


def _saved_member(plants: Mapping[tuple[float, ...], Model], /, **parameters: float) -> Model:
    if (plant := plants.get(tuple(parameters.values()))) is None:
        raise InputError(
            f"A saved result holds {len(plants)} of its plants, and not the function that makes them. Make the "
            "family again, with Uncertain or load, and give it the saved result as the controller."
        )
    return plant


def _check_arguments(function: Callable[..., object], ranges: Mapping[str, object], label: str) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a built-in tells none
        return
    try:
        signature.bind(**ranges)
    except TypeError as error:
        raise InputError(
            f"{label} takes {signature}, but the ranges are for {', '.join(ranges)}: {error}. Give a range for each "
            "argument without a default, under its name."
        ) from None
