"""`Uncertain`: the plants that a function gives over a box of its parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from operator import methodcaller
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np

from plants.checks import SampleTime, describe_time, finite_number
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.frequency.transfer import dense
from plants.goals import Goal
from plants.lti.responses import poles
from plants.measures.resolvent import Complex
from plants.models.model import Assessment, Model, with_labels
from plants.models.plant import Plant
from plants.uncertain.box import Box, Parameters, Range, checked_range
from plants.uncertain.landscape import Family, assessment, box_of, families_of, goal_at, search
from plants.uncertain.members import Members, renamed
from plants.uncertain.search.peaks import THOROUGH, Effort, sample_points
from plants.uncertain.stand_in import Scenarios, response

Change: TypeAlias = Callable[[Plant | Model], Plant | Model]

SAMPLES = 24  # that figures draw and results keep
SAVED = b""  # in the place of a controller: what a saved result held, whatever the controller
SAMPLE_ENTRIES = 100_000  # of their A together, so that large plants have fewer


class Uncertain(Family):
    """The plants that a function gives as its parameters vary, each within a range.

    It goes wherever a plant does, and every goal on it means its worst case. That is found by a global search,
    which is not a proof. The parameters are constant in time, and the function should be smooth in them.

    Parameters
    ----------
    function : callable
        Takes the parameters by name, and returns a `Plant`, a python-control or scipy.signal system, or a plant
        with delays, always of the same sizes. It is called in this process only, so a lambda will do.
    name : str, optional
        Shown in reports, figures and errors. By default it is the nominal plant's, or the function's.
    **ranges : (low, high) or (low, nominal, high)
        For each parameter. The nominal value is the middle unless it is given.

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

    kind, rank = "uncertain", 10

    def __init__(
        self, function: Callable[..., object], /, *, name: str | None = None, **ranges: Sequence[float]
    ) -> None:
        if not callable(function) or isinstance(function, Plant | Model) or hasattr(function, "ninputs"):
            raise InputError(
                f"Uncertain takes a function that makes a plant of the parameters, not {type(function).__name__}. "
                "Write Uncertain(lambda k: ..., k=(low, high))."
            )
        if not ranges:
            raise InputError("Uncertain needs a range for at least one parameter, such as k=(0.5, 2).")
        self.box = Box({key: checked_range(key, given) for key, given in ranges.items()})
        own_name = getattr(function, "__name__", "")
        own_name = own_name if own_name.isidentifier() else None
        label = str(name or own_name or "The plant's function")
        _check_arguments(function, ranges, label)
        self.members = Members(function, self.box, label)
        if isinstance(self.members.nominal, Family):
            raise InputError(f"{label} returns an Uncertain. Give all the parameters to one Uncertain.")
        self.name = str(name) if name is not None else self.members.nominal.name or own_name
        self._suspects: dict[bytes, list[Parameters]] = {}  # by controller: plants that its design used
        self._worst: dict[bytes, list[Parameters]] = {}  # by controller: the worst cases that were reported

    @property
    def ranges(self) -> Mapping[str, Range]:
        """(low, nominal, high) for each parameter."""
        return MappingProxyType(self.box.ranges)

    @cached_property
    def nominal(self) -> Plant:
        """The plant at the nominal parameters; if it has delays, a rational approximation. See also `at`."""
        return renamed(dense(self.members.nominal), self.name)

    @property
    def states(self) -> int:
        """The length of x, without the states that approximate delays."""
        return self.members.nominal.states

    def at(self, **parameters: float) -> Plant | Model:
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
        if self.nominal.with_dt(dt) is self.nominal:
            return self
        twin = self._with_each(methodcaller("with_dt", dt))
        twin.samples, twin._worst = self.samples, self._worst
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
        twin = self._with_each(lambda member: with_labels(member, **labels))
        twin.name = twin.members.nominal.name if "name" in labels else self.name
        return twin

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        sizes = f"{self.states} states, {self.inputs} inputs, {self.outputs} outputs"
        return f"Uncertain({name}{self.box}; {sizes}, {describe_time(self.dt)})"

    def check_goal(self, goal: Goal) -> None:
        box_of(goal)
        if isinstance(member := self.members.nominal, Model):
            goal.with_model(self, member)

    def stand_in(self) -> Scenarios:
        return Scenarios()

    def suspect(self, controller: Controller, places: Sequence[Parameters]) -> None:
        known = self._suspects.setdefault(_key(controller), [])
        known += [each for each in places if each not in known]

    def find_worst(self, goal: Goal, controller: Controller, effort: Effort, seed: int) -> Assessment:
        names = box_of(goal).ranges.keys()
        hints = [each for each in self._suspects.get(_key(controller), ()) if each.keys() == names]
        return assessment(search(goal, controller, effort, seed, hints))

    def assess(self, goal: Goal, controller: Controller) -> Assessment:
        found = self.find_worst(goal, controller, THOROUGH, 0)
        for family in families_of(goal):
            assert isinstance(family, Uncertain) and found.parameters is not None
            family._worst.setdefault(_key(controller), []).append(dict(found.parameters))
        return found

    @property
    def from_saved_result(self) -> bool:
        """Whether it holds only the plants that a result saved, and not their function."""
        return SAVED in self._worst

    def worst_places(self, controller: Controller) -> list[Parameters]:
        """Of every goal that has been assessed under this controller, or under its negative."""
        return self._worst.get(_key(controller), []) + self._worst.get(SAVED, [])

    @cached_property
    def samples(self) -> list[Parameters]:
        """Parameters spread over the box, its vertices first, for figures."""
        count = min(SAMPLES, SAMPLE_ENTRIES // self.nominal.states**2)
        effort = Effort(
            samples_per_coordinate=SAMPLES, vertices=SAMPLES * 2 // 3, climbs=0, patience=0, scan_points=0
        )
        points = sample_points(len(self.box), effort, 0)
        points = np.random.default_rng(0).permutation(points)
        return [self.box.at(x) for x in sorted(points, key=lambda x: bool((x % 1).any()))[:count]]

    def to_dict(self, controller: Controller) -> dict[str, Any]:
        """The nominal plant, the samples and the worst plants, each with its parameters."""
        worst = self.worst_places(controller)
        places = [tuple(each[name] for name in self.box.ranges) for each in (self.box.nominal, *worst)]
        samples = [tuple(each.values()) for each in self.samples]
        places = list(dict.fromkeys(places + samples))
        return {
            "name": self.name,
            "ranges": {name: list(span) for name, span in self.box.ranges.items()},
            "places": [list(place) for place in places],
            "samples": [places.index(place) for place in samples],
            "members": [self.members(dict(zip(self.box.ranges, place, strict=True))) for place in places],
        }

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> Self:
        ranges, places = dict(entry["ranges"]), [tuple(map(float, place)) for place in entry["places"]]
        samples = [dict(zip(ranges, places[k], strict=True)) for k in entry["samples"]]
        return cls.of_plants(dict(zip(places, entry["members"], strict=True)), ranges, entry["name"], samples)

    @classmethod
    def of_plants(
        cls,
        plants: Mapping[tuple[float, ...], Plant | Model],
        ranges: Mapping[str, Sequence[float]],
        name: str | None,
        samples: list[Parameters],
    ) -> Self:
        """With no function, but the plants at some parameters. It can be drawn, and not searched."""
        family = cls(partial(_saved_member, plants), name=name, **ranges)
        family.members.keep(plants)
        family.samples = samples
        family._worst = {SAVED: [dict(zip(ranges, place, strict=True)) for place in plants]}
        return family

    def poles(self, controller: Controller) -> Complex:
        member = self.members.nominal
        return (
            member.poles(controller)
            if isinstance(member, Model)
            else poles(close_loop(member, controller), self.dt)
        )

    def loop_poles(self, goal: Goal, controller: Controller) -> Complex | None:
        nominal = goal_at(goal, box_of(goal).nominal)
        return nominal.models[0].loop_poles(nominal, controller) if nominal.models else None

    def response(self, points: Complex) -> Complex:
        return response(self.members.nominal, points)

    def _with_each(self, change: Change) -> Self:
        change(self.members.nominal)  # a bad argument is no fault of the user's function
        return type(self)(partial(_changed, self.members, change), name=self.name, **self.box.ranges)


def _key(controller: Controller) -> bytes:
    """Alike for both signs, since a `Loop` and its plant take the same law with opposite ones."""
    return np.abs(controller.augmented).tobytes()


def _changed(members: Members, change: Change, /, **parameters: float) -> Plant | Model:
    return change(members(parameters))


def _saved_member(plants: Mapping[tuple[float, ...], Plant | Model], /, **parameters: float) -> Plant | Model:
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
