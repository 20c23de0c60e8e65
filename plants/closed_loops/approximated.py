"""The kinds of model that the search cannot use as they are: with delays, with uncertain parameters, or sparse.

A design searches on such a model's `StandIn`, judges that controller on the model's own `ClosedLoop`, improves the
stand-in where the two disagree, and goes on (`ctrldesign.synthesis.refinement`).

A model wraps another by having it among its stand-in's members, as a box of plants with delays does. The members then
get stand-ins of their own, and the wrapper learns nothing of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Self, TypeVar

from plants.checks import SampleTime
from plants.closed_loops.closed_loop import (
    Assessment,
    ClosedLoop,
    Criterion,
    Reads,
    Whole,
    models_of,
    replaced,
)
from plants.closed_loops.dense import DenseClosedLoop
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.loops.wiring import Wiring
from plants.measures.resolvent import Complex
from plants.models.memo import Memo
from plants.models.model import DescribedModel, Model
from plants.models.plant import Plant

CONTROLLERS_KEPT = 4  # for each plant, whose closed loops remember their costly answers

KINDS: dict[
    str, type["ApproximatedModel"]
] = {}  # every kind that has been imported, by its name in result.json


class ModelGoal(Criterion):
    """What a model and its stand-in may know of a goal. `plants.goals.Goal` is the one class that has it."""

    title: ClassVar[str]  # in reports
    measures_channel: ClassVar[bool] = (
        False  # it needs a channel of a loop or a diagram, rather than the whole
    )

    holds_perturbation: ClassVar[bool] = False  # it stands in for a goal on a perturbed model

    @property
    def prerequisite(self) -> "Self | None":
        """A goal that must be below 1 for this one to be finite, besides the stability of the loop."""
        return None

    asks_only_stability: ClassVar[bool] = False  # a model that knows none of the loop's poles can answer it

    @property
    @abstractmethod
    def discrete(self) -> bool:
        """Whether it is in discrete time."""

    @property
    @abstractmethod
    def whole(self) -> Whole:
        """Its bare model, or the wiring of its loop or diagram."""

    @abstractmethod
    def with_model(self, old: Model, new: Model) -> Self:
        """The same goal, with `new` in the place of `old`."""

    @property
    def models(self) -> list["ApproximatedModel"]:
        """Its models that are no dense plants. The first is the one that closes the loop."""
        return approximated(models_of(self.whole))

    @property
    def reads_performance_channel(self) -> bool:
        """Whether it measures a bare model's own transfer function, from w to z."""
        return self.measures_channel and not isinstance(self.whole, Wiring)

    def under(self, controller: Controller) -> ClosedLoop:
        """Its closed loop under a controller that has been checked."""
        return close(self.whole, controller, self.discrete)

    def assess_under(self, controller: Controller) -> Assessment:
        """Its assessment under a controller that has been checked."""
        return self.under(controller).assess(self)


SomeGoal = TypeVar("SomeGoal", bound=ModelGoal)


class StandIn(ABC):
    """What the search uses in a model's place. It never changes, so that a model can serve many designs."""

    @abstractmethod
    def members(self, goal: ModelGoal) -> Sequence[Hashable]:
        """The plants of which the goal is asked, at least one. They are the same objects each time.

        They are models, unless `goal_on` is overridden.
        """

    def goal_on(self, goal: SomeGoal, member: Hashable) -> SomeGoal:
        """The goal, with that member in the place of its first model."""
        assert isinstance(member, Model)
        return goal.with_model(goal.models[0], member)

    def estimate(self, goal: ModelGoal, controller: Controller) -> Assessment | None:
        """A cheap assessment than which the true one is no better, if there is any. It is never reported."""
        return None

    @abstractmethod
    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> "StandIn | None":
        """A stand-in whose members come nearer to `truth` under this controller; None if it knows no better.

        It is asked again, a few times, for as long as the worst of its members disagrees with `truth`.
        """


class ApproximatedModel(DescribedModel):
    """A model that is no dense plant. A new kind defines the abstract methods, and a `ClosedLoop` for `close`."""

    kind: ClassVar[str]  # in result.json
    answers: ClassVar[frozenset[Reads]] = frozenset(Reads)  # a goal that reads anything else is refused
    refusal: ClassVar[str] = "{goal} cannot be evaluated on {plant}: the {title} needs {reads}."
    is_ensemble: ClassVar[bool] = False  # it is a set of plants

    @property
    def has_unmodelled_dynamics(self) -> bool:
        """Whether it is a perturbed model, or its members are."""
        return False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @property
    @abstractmethod
    def approximation(self) -> Plant: ...

    @abstractmethod
    def close(self, whole: Whole, controller: Controller, discrete: bool) -> ClosedLoop:
        """A new closed loop of this model, or of a wiring in which it has the highest rank."""

    @abstractmethod
    def stand_in(self) -> StandIn:
        """The first stand-in, for which no controller is known yet."""

    @abstractmethod
    def to_dict(self, controller: Controller) -> dict[str, Any]:
        """Plain numbers, lists and strings, from which the design of this controller can be printed and drawn.

        A wrapper lists its models as they are under "members", and gets them back so in `from_dict`. A dict
        of weights under "weights" is treated likewise.
        """

    def as_saved_in(self, diagram: Wiring, controller: Controller) -> "ApproximatedModel":
        """The model to save for a design on this diagram, if what it keeps depends on the other blocks."""
        return self

    @classmethod
    @abstractmethod
    def from_dict(cls, entry: dict[str, Any]) -> Model:
        """The model that `to_dict` saved, without the user's function or file. It need not serve a new design."""

    def check_goal(self, goal: ModelGoal) -> None:
        """Raises an `InputError` that names the goal, if this model's closed loop cannot evaluate it."""
        if goal.reads not in self.answers:
            words = {"goal": type(goal).__name__, "title": goal.title, "reads": goal.reads.value}
            raise InputError(self.refusal.format(plant=self.name or "this plant", **words))

    def with_dt(self, dt: SampleTime) -> Self:
        self.approximation.with_dt(dt)  # refuses a contradiction
        return self

    @property
    def nominal(self) -> Plant:
        """A dense plant that resembles it. For a family it stands for the plant at the nominal parameters."""
        return self.approximation

    def poles(self, controller: Controller) -> Complex:
        """The known poles of the loop u = +K y, the outermost first. A family gives its nominal plant's."""
        return close(self, controller, bool(self.dt)).nominal.poles()


def approximated(models: Iterable[Model]) -> list[ApproximatedModel]:
    """The models that are no dense plants, each once, those of the highest rank first."""
    found = dict.fromkeys(model for model in models if isinstance(model, ApproximatedModel))
    return sorted(found, key=lambda model: -model.rank)


def close(whole: Whole, controller: Controller, discrete: bool) -> ClosedLoop:
    """The closed loop of the right kind. Goals that share a plant and a controller get the same object."""
    plant = whole.plant if isinstance(whole, Wiring) else whole

    controller = controller.at(plant.operating_point)

    def new() -> ClosedLoop:
        others = approximated(models_of(whole))
        return (others[0].close if others else DenseClosedLoop)(whole, controller, discrete)

    # The settings may hold a schedule. The loop keeps them alive, so their id stays theirs.
    recent = plant.memo.get("closed loops", lambda: Memo(CONTROLLERS_KEPT))
    return recent.get(
        (controller.augmented.tobytes(), controller.dt, id(controller.settings), discrete, whole is plant),
        new,
    )


def close_approximation(loop: ClosedLoop) -> DenseClosedLoop:
    """The same loop with each model replaced by its dense approximation."""
    whole = replaced(loop.whole, {model: model.approximation for model in approximated(loop.models)})
    return DenseClosedLoop(whole, loop.controller, loop.discrete)
