"""What every goal shares: its plant, its weight, its value under a controller, and a bound on it."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from plants.checks import describe_time, finite_number, positive_number
from plants.controllers.closed_loop import StateMatrix
from plants.controllers.controller import as_controller
from plants.errors import InputError
from plants.measures import Measure, measure_once
from plants.measures.barriers import Barrier
from plants.measures.stability import is_stable
from plants.models.model import Assessment, Model, as_model
from plants.models.plant import MATRICES, Plant

LARGEST_ENTRY = 1e60
ASSESSMENTS_KEPT = 4


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    """A measure of the loop that a controller closes around `plant`.

    A design minimises the largest of its objectives, each times its `weight`; ``2 * goal`` doubles the
    weight. ``goal <= limit`` is a constraint.
    """

    name: ClassVar[str]  # on the command line and in files
    title: ClassVar[str]  # in reports
    needs_stability: ClassVar[bool] = False  # the measure is infinite for an unstable loop
    maximized: ClassVar[bool] = False  # it is then the reciprocal that is minimised
    _only_discrete: ClassVar[bool | None] = None
    _twin: ClassVar[str] = ""  # the goal for the other time base, as messages name it
    _loop: ClassVar[type[StateMatrix]] = StateMatrix

    plant: Plant
    _: KW_ONLY
    weight: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "plant", as_model(self.plant))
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
        return [self.plant] if isinstance(self.plant, Model) else []

    def with_model(self, old: Model, new: Plant | Model) -> Self:
        """The same goal, with `new` in the place of `old`."""
        return replace(self, plant=new) if self.plant is old else self  # type: ignore[arg-type]

    def assess(self, K: Any = None) -> Assessment:
        """The value as `value` gives it, with whether the loop is stable and what a model has to add."""
        controller = as_controller(K, self.plant)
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
        return bool(self._only_discrete if self.plant.dt is None else self.plant.dt)

    def value(self, K: Any = None) -> float:
        """The measure, without the weight, under u = +K y.

        K is a gain, a python-control system, a `Controller` or a `Design`; None is the open loop.
        """
        if self.models:
            return self.assess(K).value
        controller = None if K is None else as_controller(K, self.plant)
        order = controller.order if controller else 0
        loop = self.loop(order) if order else self._static_loop
        with np.errstate(all="ignore"):
            closed = loop.close(loop.gain_of(controller)) if controller else loop.open
            return self.from_cost(measure_once(self.measure(order), closed))

    @cached_property
    def _static_loop(self) -> StateMatrix:
        return self.loop(0)

    def loop(self, order: int) -> StateMatrix:
        return self._loop(self.plant, order)

    @abstractmethod
    def measure(self, order: int) -> Measure:
        """A new measure of `loop(order)`, with no warm start. Its value is the cost: less is better."""

    def barrier(self, order: int) -> Barrier | None:
        """A new barrier of that measure, if it has one."""
        return None

    def from_cost(self, cost: float) -> float:
        """The goal's value from its cost, and as well the cost from its value."""
        if not self.maximized:
            return cost
        return 1 / cost if cost else math.inf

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

    def holds(self, value: float) -> bool:
        return value >= self.limit if self.goal.maximized else value <= self.limit

    def __bool__(self) -> bool:
        raise TypeError("A bound is a constraint for subject_to. To test a controller, use goal.value(K).")
