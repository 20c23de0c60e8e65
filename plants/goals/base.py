"""What every goal shares: its plant, its weight, its value under a controller, and a bound on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import describe_time, finite_number, positive_number
from plants.controllers.blocks import joined
from plants.controllers.closed_loop import OwnStateMatrix, StateMatrix
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.weighted import WeightedSystem
from plants.loops.wiring import Path
from plants.lti.foreign import System
from plants.measures import Measure, measure_once
from plants.measures.barriers import Barrier
from plants.measures.stability import is_stable
from plants.models.model import Assessment, Model, as_model
from plants.models.plant import MATRICES, Plant

LARGEST_ENTRY = 1e60
ASSESSMENTS_KEPT = 4

Wired: TypeAlias = Loop | Channel | Diagram
Measured: TypeAlias = "Plant | Model | System | Loop | Channel | Diagram"
Law: TypeAlias = "ControllerLike | Mapping[str, ControllerLike]"


@dataclass(frozen=True, eq=False, repr=False)
class Goal(ABC):
    """A measure of the loop that a controller closes around `plant`.

    A design minimises the largest of its objectives, each times its `weight`; ``2 * goal`` doubles the
    weight. ``goal <= limit`` is a constraint.

    Given a loop, a channel or a diagram, the goal keeps that as its `subject`. Its `plant` is then what the
    controller sees of the whole loop or diagram, without any weight; all goals on one loop share it.
    """

    name: ClassVar[str]  # on the command line and in files
    title: ClassVar[str]  # in reports
    needs_stability: ClassVar[bool] = False  # the measure is infinite for an unstable loop
    maximized: ClassVar[bool] = False  # it is then the reciprocal that is minimised
    _only_discrete: ClassVar[bool | None] = None
    _twin: ClassVar[str] = ""  # the goal for the other time base, as messages name it
    measures_channel: ClassVar[bool] = False  # of a loop or a diagram, rather than the whole
    # Minimising or bounding it keeps the search away from instability, rather than just stopping it there.
    repels_instability: ClassVar[bool] = True
    any_realization: ClassVar[bool] = True  # it does not depend on the coordinates of the controller's states

    if TYPE_CHECKING:
        plant: Any  # it takes what is `Measured` but holds a plant, and a field can have only one type
    else:
        plant: Measured
    _: KW_ONLY
    weight: float = 1.0
    subject: Wired | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        given: object = self.plant
        if isinstance(given, Wired):
            self.__dict__.update(plant=given.wiring.plant, subject=given)
        elif self.subject is None or given is not self.subject.wiring.plant:
            self.__dict__.update(plant=as_model(given), subject=None)
        object.__setattr__(self, "weight", positive_number("weight", self.weight))
        for name in () if self.models else MATRICES:
            if np.abs(getattr(self.plant, name)).max(initial=0.0) > LARGEST_ENTRY:
                raise InputError(
                    f"{self.plant.name or 'The plant'}: {name} has an entry above {LARGEST_ENTRY:g}, "
                    "which would overflow. Use other units."
                )
        if self._only_discrete is not None and self._only_discrete != self.discrete:
            advice = ", or sample the plant with plant.sample(T)" if self._only_discrete else ""
            raise InputError(
                f"{self.plant.name or 'The plant'} is in {describe_time(self.plant.dt)}, where the "
                f"{self.title} does not tell stability. Use {self._twin}{advice}."
            )
        for model in self.models:
            model.check_goal(self)

    @property
    def models(self) -> list[Model]:
        """Those of its plants that are no dense `Plant`. The first is the one to ask for the goal's value."""
        every = self.subject.wiring.models if self.subject else (self.plant,)
        return sorted(
            dict.fromkeys(each for each in every if isinstance(each, Model)), key=lambda each: -each.rank
        )

    def with_model(self, old: Plant | Model, new: Plant | Model) -> Self:
        """The same goal, with `new` in the place of `old`."""
        if self.subject is None:
            return replace(self, plant=new) if self.plant is old else self
        if old not in self.subject.wiring.models:
            return self
        return replace(self, plant=self.subject.rewired(lambda wiring: wiring.with_model(old, new)))

    @property
    def measured(self) -> "Plant | Wired":
        """What it was given, from which a goal of another kind can be made."""
        return self.subject or self.plant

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
        """Where signals are cut, the loops that it measures have other poles than the one around `plant`."""
        channel = self.subject.S if isinstance(self.subject, Loop) else self.subject
        return [path for path, _ in channel.parts if path.cut] if isinstance(channel, Channel) else []

    def controller(self, K: Law) -> Controller:
        """What `value` takes, as one controller for `plant`."""
        blocks = self.subject.wiring.blocks if self.subject else None
        if blocks is None or not isinstance(K, Mapping):
            return as_controller(K, self.plant)  # type: ignore[arg-type]
        return joined(blocks.parts_of(K, self.plant), self.plant.dt)

    def assess(self, K: Law = None) -> Assessment:
        """The value as `value` gives it, with whether the loop is stable and what a model has to add."""
        controller = self.controller(K)
        known = self.__dict__.setdefault("_assessed", {})  # a model's answers are costly
        key = controller.augmented.tobytes()
        with np.errstate(all="ignore"):
            if key in known:
                found = known.pop(key)
            elif self.models:
                found = self.models[0].assess(self, controller)
            else:
                loop = StateMatrix(self.plant, controller.order)
                closed = loop.close(loop.gain_of(controller))
                found = Assessment(self.value(controller), is_stable(closed, self.discrete))
        known[key] = found
        if len(known) > ASSESSMENTS_KEPT:
            del known[next(iter(known))]
        return found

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
        if self.models:
            return self.assess(K).value
        goal, controller = self, self.controller(K)
        if controller.order and self.subject and self.subject.wiring.blocks and self.cut_paths:
            parts = self.subject.wiring.blocks.split(controller)
            goal, controller = self.for_orders([part.order for part in parts]), joined(parts, controller.dt)
        with np.errstate(all="ignore"):
            loop = goal.loop(controller.order)
            matrix = loop.open if K is None else loop.close(loop.gain_of(controller))
            return goal._refined(goal._value_of(matrix, controller.order), controller)

    def _refined(self, value: float, controller: Controller) -> float:
        """The value again, in more digits if it needs them."""
        return value

    def loop(self, order: int) -> StateMatrix | WeightedSystem:
        """The matrix that the measure reads, as a function of the gain of a controller of this order."""
        known = self.__dict__.setdefault("_loops", {})
        if order not in known:
            known[order] = self._new_loop(order)
        return known[order]

    def _new_loop(self, order: int) -> StateMatrix | WeightedSystem:
        cut = self.cut_paths
        kind = StateMatrix if self.any_realization else OwnStateMatrix
        return cut[0].matrix(kind, order) if cut else kind(self.plant, order)

    def _value_of(self, closed: Array, order: int) -> float:
        return self.from_cost(measure_once(self.measure(order), closed))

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

    def own_variables(self, order: int) -> Variables | None:
        """Variables that are optimised with the controller, if the goal has any, such as the scalings of mu."""
        return None

    def from_cost(self, cost: float) -> float:
        """The goal's value from its cost, and as well the cost from its value."""
        if not self.maximized:
            return cost
        return 1 / cost if cost > 0 else math.inf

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
        """What is bounded."""
        return self.goal.description

    def holds(self, value: float) -> bool:
        """Whether this value of the goal meets the bound."""
        return value >= self.limit if self.goal.maximized else value <= self.limit

    def __bool__(self) -> bool:
        raise TypeError("A bound is a constraint for subject_to. To test a controller, use goal.value(K).")
