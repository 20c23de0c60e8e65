"""What every goal shares: its plant, its weight, its value under a controller, and a bound on it."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from plants.checks import describe_time, finite_number, positive_number
from plants.closed_loops import matrices
from plants.closed_loops.approximated import ModelGoal
from plants.closed_loops.closed_loop import Assessment, ClosedLoop, Whole
from plants.closed_loops.matrices import LoopMatrix
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.loops.subjects import Subject, SubjectLike, Wired, as_subject, control_channel, plant_of, whole_of
from plants.loops.wiring import Interconnection, Path
from plants.measures import Measure, measure_once
from plants.measures.barriers import Barrier
from plants.messages import SAMPLE, Argument
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant, dense

LARGEST_ENTRY = 1e60

GOALS: dict[str, type["Goal"]] = {}  # every goal that has been imported, by its name in specs and files

Law: TypeAlias = "ControllerLike | Mapping[str, ControllerLike]"


@dataclass(frozen=True, eq=False, repr=False)
class Goal(ModelGoal):
    """A measure of the loop that a controller closes around `plant`.

    A design minimises the largest of its objectives, each times its `weight`; ``2 * goal`` doubles the
    weight. ``goal <= limit`` is a constraint.

    The attribute `plant` is always the model that the controller sees, which all goals on one loop share. A loop, a
    channel or a diagram that is given in its place is kept as the `subject`.

    A new goal says what it `reads` of a closed loop and does so in `evaluate`, which then serves every kind of model.
    For the search it gives a `measure` of a matrix, with a gradient.
    """

    name: ClassVar[str]  # on the command line and in files
    _only_discrete: ClassVar[bool | None] = None
    _twin: ClassVar[Argument]  # the goal for the other time base, as messages name it
    # Minimising or bounding it keeps the search away from instability, rather than just stopping it there.
    repels_instability: ClassVar[bool] = True
    # It has no `measure`. The search finds the least cost at which the bound that `below` gives can be met.
    is_searched_by_levels: ClassVar[bool] = False
    is_norm: ClassVar[bool] = False  # an H2 or H-infinity norm, which Riccati equations bound at full order
    any_realization: ClassVar[bool] = True  # it does not depend on the coordinates of the controller's states

    if TYPE_CHECKING:
        plant: (
            Any  # the constructor takes any subject and the attribute is a `Model`, but a field has one type
        )
    else:
        plant: SubjectLike
    _: KW_ONLY
    weight: float = 1.0
    subject: Wired | None = field(default=None, repr=False)

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            GOALS[cls.name] = cls

    def __post_init__(self) -> None:
        # `replace` passes a subject together with its plant, and then there is nothing to derive.
        if self.subject is None or self.plant is not self.subject.wiring.plant:
            given = as_subject(self.plant)
            if isinstance(given, Interconnection):
                given = (control_channel if self.measures_channel else whole_of)(given.wiring)
            vars(self).update(plant=plant_of(given), subject=None if isinstance(given, Model) else given)
        object.__setattr__(self, "weight", positive_number("weight", self.weight))
        if isinstance(self.plant, Plant):
            _check_entries(self.plant)
        if self._only_discrete is not None and self._only_discrete != self.discrete:
            sample = ", or sample the plant with ", SAMPLE
            raise InputError(
                f"{self.plant.name or 'The plant'} is in {describe_time(self.plant.dt)}, where the "
                f"{self.title} does not tell stability. Use ",
                self._twin,
                *(sample if self._only_discrete else ()),
                ".",
            )
        for model in self.models:
            model.check_goal(self)

    @property
    def measured(self) -> Subject:
        """The loop, channel, diagram or bare model that it was given, from which another goal can be made."""
        return self.subject or self.plant

    @property
    def whole(self) -> Whole:
        return self.subject.wiring if self.subject else self.plant

    @cached_property
    def channel(self) -> Channel | None:
        if isinstance(self.subject, Loop) and self.subject.cut:
            return self.subject.S
        return self.subject if isinstance(self.subject, Channel) else None

    def with_model(self, old: Model, new: Model) -> Self:
        if self.subject is None:
            if self.plant is not old:
                return self
            point = {**old.operating_point, **new.operating_point}
            if point != new.operating_point:  # always the same copy, so that goals still share their plant
                new = new.memo.get(tuple(point.items()), partial(new.at_operating_point, point))
            return replace(self, plant=new)
        if old not in self.subject.wiring.models:
            return self
        return replace(self, plant=self.subject.rewired(lambda wiring: wiring.with_model(old, new)))

    @property
    def options(self) -> dict[str, object]:
        """Its arguments but the first, without those that are None."""
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {
            name: value
            for name, value in given.items()
            if name not in ("plant", "subject") and value is not None
        }

    @property
    def description(self) -> str:
        """Its title, with the channel or the place at which it is taken."""
        if isinstance(self.subject, Channel):
            return f"{self.title} of {self.subject.label}"
        return self.title + (self.subject.place if isinstance(self.subject, Loop) else "")

    @property
    def cut_paths(self) -> list[Path]:
        """The paths in which it cuts signals, whose loops have other poles than the one around `plant`."""
        return self.channel.cut_paths if self.channel else []

    @property
    def feeds_measurement(self) -> bool:
        """Whether the controller surely reads a measurement. The y of a generalised plant may be an error."""
        return self.subject is None and not self.plant.has_performance_channel

    def controller(self, K: Law) -> Controller:
        """Whatever `value` takes, as one controller for `plant`."""
        blocks = self.subject.wiring.blocks if self.subject else None
        if blocks is None or not isinstance(K, Mapping):
            return as_controller(K, self.plant).reading(self.feeds_measurement)  # type: ignore[arg-type]
        return blocks.join(blocks.parts_of(K, self.plant), self.plant.dt)

    def close(self, K: Law = None) -> ClosedLoop:
        """Its plant, loop or diagram with a controller in it, which may be whatever `value` takes."""
        return self.under(self.controller(K))

    def evaluate(self, loop: ClosedLoop) -> float:
        """The value on one closed loop. By default that is `measure` of its state matrix."""
        matrix = loop.state_matrix(self.channel, own_states=not self.any_realization)
        return self.from_cost(measure_once(self.measure(loop.controller.order), matrix))

    def assess(self, K: Law = None) -> Assessment:
        """The value as `value` gives it, with whether the loop is stable and what a model has to add."""
        return self.close(K).assess(self)

    @property
    def discrete(self) -> bool:
        """Whether it is in discrete time."""
        return bool(self._only_discrete if self.plant.dt is None else self.plant.dt)

    def value(self, K: Law = None) -> float:
        """The measure under a controller, without the goal's weight.

        Parameters
        ----------
        K : gain, system, Controller, Design or dict, optional
            The law is u = +K y for a plant, and u = K e for a `Loop`. For a `Diagram` it may be a dict with a
            controller for each tunable block's name. None is the open loop.

        Returns
        -------
        float

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.SpectralAbscissa(cd.Plant(1, 1, 1, dt=0)).value(-3)
        -2.0
        """
        return self.close(K).value(self)

    def loop(self, order: int) -> LoopMatrix:
        """The matrix that the search measures, as a function of the gain of a controller of this order."""
        if order not in self._matrices:
            self._matrices[order] = self._new_loop(dense(self.plant), order)
        return self._matrices[order]

    @cached_property
    def _matrices(self) -> dict[int, LoopMatrix]:
        return {}

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        return matrices.state_matrix(plant, self.channel, order, own_states=not self.any_realization)

    def for_orders(self, orders: list[int]) -> Self:
        """The same goal, on a diagram whose blocks have these orders. That tells whose states a cut leaves out."""
        blocks = self.subject.wiring.blocks if self.subject else None
        if self.subject is None or blocks is None or orders == blocks.orders or not self.cut_paths:
            return self
        return replace(
            self, plant=self.subject.rewired(lambda wiring: replace(wiring, blocks=blocks.of_orders(orders)))
        )

    @abstractmethod
    def measure(self, order: int) -> Measure:
        """A new measure of `loop(order)`, with no warm start. Its value is the cost: less is better."""

    def barrier(self, order: int) -> Barrier | None:
        """A new barrier of that measure, if it has one."""
        return None

    def below(self, cost: float) -> "Bound":
        """The bound that keeps its cost at most `cost`: on another goal, if it `is_searched_by_levels`."""
        return Bound(self, self.from_cost(cost))

    def as_bound(self) -> "Bound":
        """The constraint that stands for a goal which `asks_only_stability`."""
        raise InputError(f"The {self.title} is no constraint without a limit. Bound it with <= or >=.")

    @property
    def perturbation_size(self) -> float:
        """The norm of the perturbations of the state matrix that it allows for: a pseudospectral goal's eps."""
        return 0.0

    def own_variables(self, order: int) -> Variables | None:
        """Variables that are optimised with the controller, if the goal has any, such as the scalings of mu."""
        return None

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}(plant={self.measured!r}{options})"

    def __le__(self, limit: float) -> "Bound":
        if self.maximized:
            raise InputError(f"The {self.title} is better when larger: bound it with >=.")
        return Bound(self, limit)

    def __ge__(self, limit: float) -> "Bound":
        if not self.maximized:
            raise InputError(f"The {self.title} is better when smaller: bound it with <=.")
        return Bound(self, limit)

    def __lt__(self, limit: float) -> "Bound":
        raise InputError("A bound is written with <= or >=. For a strict one, move the limit by a margin.")

    __gt__ = __lt__

    def __mul__(self, weight: float) -> Self:
        return replace(self, weight=self.weight * positive_number("A goal's weight", weight))

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that NumPy's scalars leave these operators to us


@dataclass(frozen=True, eq=False)
class Bound:
    """A constraint: the goal's value, without its weight, is at most `limit` (at least, if it is maximised)."""

    goal: Goal
    limit: float

    def __post_init__(self) -> None:
        check = positive_number if self.goal.needs_stability else finite_number
        object.__setattr__(self, "limit", check(f"The bound on the {self.goal.title}", self.limit))

    @property
    def description(self) -> str:
        """The description of the goal that is bounded."""
        return self.goal.description

    def for_search(self) -> "Bound":
        """The same constraint, on a goal that has a measure."""
        return self.goal.below(self.goal.from_cost(self.limit)) if self.goal.is_searched_by_levels else self

    def holds(self, value: float) -> bool:
        """Whether this value of the goal meets the bound."""
        return value >= self.limit if self.goal.maximized else value <= self.limit

    def __bool__(self) -> bool:
        raise TypeError("A bound is a constraint for subject_to. To test a controller, use goal.value(K).")


def _check_entries(plant: Plant) -> None:
    for name in MATRICES:
        if np.abs(getattr(plant, name)).max(initial=0.0) > LARGEST_ENTRY:
            raise InputError(
                f"{plant.name or 'The plant'}: {name} has an entry above {LARGEST_ENTRY:g}, "
                "which would overflow. Use other units."
            )
