"""What a plant answers if it is not a dense `Plant`: one with delays, with uncertain parameters, or a sparse one.

The search sees dense plants only. So a design runs on a model's stand-in, evaluates that controller on the model
itself, improves the stand-in where the two disagree, and goes on (`ctrldesign.synthesis.refinement`).

=========================== ==================================================================
Question                    Answer
=========================== ==================================================================
Can it evaluate this goal?  `Model.check_goal`, when the goal is made
What is the search to use?  `Model.stand_in`, and that one's `StandIn.members`
What is the goal's value?   `Model.assess`, which also tells whether the loop is stable
What would be better?       `StandIn.improved`
How is it saved?            `Model.to_dict` and `Model.from_dict`, under the name `Model.kind`
What do the figures draw?   `Model.poles` and `Model.response`
=========================== ==================================================================

A model wraps another by having it among its members, as a box of plants with delays does. The members then get
stand-ins of their own, and the wrapper learns nothing of them: it evaluates ``goal.with_model(self, member)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from plants.checks import SampleTime
from plants.errors import InputError
from plants.models.plant import Plant, as_plant

# Both are defined in folders above this one, which the kinds of model may import and this module may not.
AnyGoal: TypeAlias = Any  # plants.goals.Goal
AnyController: TypeAlias = Any  # plants.controllers.controller.Controller

NOT_CERTAIN = "Stability is not certain"  # a line of a note that starts so is a warning


class Assessment(NamedTuple):
    """A goal on the true model, under one controller."""

    value: float  # as `Goal.value` gives it
    stable: bool
    note: str = ""  # a sentence for the report, such as what was searched
    parameters: Mapping[str, float] | None = None  # at which the value is taken
    evidence: object = None  # for the model's own `StandIn.improved`, such as eigenvectors; never saved


class StandIn(ABC):
    """What the search uses in a model's place. It never changes, so that a model can serve many designs."""

    @abstractmethod
    def members(self, goal: AnyGoal) -> Sequence[Hashable]:
        """The goal is asked of each of these, at least one. The same objects each time, where they are the same.

        They are plants or models, unless `goal_on` is overridden.
        """

    def goal_on(self, goal: AnyGoal, member: Hashable) -> AnyGoal:
        """The goal, with that member in the place of its first model."""
        return goal.with_model(goal.models[0], member)

    def estimate(self, goal: AnyGoal, controller: AnyController) -> Assessment | None:
        """A cheap stand-in for a costly `Model.assess`: the truth is no better. It is never reported."""
        return None

    @abstractmethod
    def improved(self, goal: AnyGoal, controller: AnyController, truth: Assessment) -> "StandIn | None":
        """One whose members come nearer to `truth` under this controller; None if it knows no better.

        It is asked again, a few times, for as long as the worst of its members disagrees with `truth`.
        """


class Model(ABC):
    """A plant that goals, loops and diagrams take as they take a `Plant`. It never changes."""

    kind: ClassVar[str]  # in result.json; `plants.io.saved_models` lists the kinds
    # Of a goal's several models, that of the highest rank is asked: a box comes before the delays in its plants.
    rank: ClassVar[int] = 0
    is_large: ClassVar[bool] = False  # its stand-in is far cheaper than itself
    name: str | None
    operating_point: Mapping[str, float] = MappingProxyType({})

    @property
    @abstractmethod
    def nominal(self) -> Plant:
        """A dense plant like it, always the same object. It tells the sizes, the time base and the signals' names."""

    @property
    def outline(self) -> Plant:
        """A plant with its u, y and time base, for a kind whose `nominal` takes long to compute."""
        return self.nominal

    @property
    def stepped(self) -> "Plant | Model":
        """That whose step responses are drawn: another if the w and z of `nominal` are not its own."""
        return self

    def check_goal(self, goal: AnyGoal) -> None:  # noqa: B027
        """Raises an `InputError` that names the goal, if `assess` cannot evaluate it."""

    @abstractmethod
    def stand_in(self) -> StandIn:
        """The first, for which no controller is known yet."""

    @abstractmethod
    def assess(self, goal: AnyGoal, controller: AnyController) -> Assessment:
        """A goal that has this model among `goal.models`. For the open loop the controller is a zero gain."""

    @abstractmethod
    def to_dict(self, controller: AnyController) -> dict[str, Any]:
        """Plain numbers, lists and strings, from which the design of this controller can be printed and drawn.

        A wrapper lists its plants or models as they are under "members", and gets them back so in `from_dict`.
        """

    @classmethod
    @abstractmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Model":
        """What `to_dict` saved, without the user's function or file. It need not serve a new design."""

    @abstractmethod
    def poles(self, controller: AnyController) -> NDArray[np.complex128]:
        """The outermost poles of the loop u = +K y, the outermost first. For a family, the nominal plant's."""

    def loop_poles(self, goal: AnyGoal, controller: AnyController) -> NDArray[np.complex128] | None:
        """Those of the goal's whole loop that decide its stability, for a wrapper's search. None: the nominal's do."""
        return None

    @abstractmethod
    def response(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The open loop from (w, u) to (z, y), a matrix for each value of s or z. For a family, the nominal's."""

    def control_response(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The part of `response` from u to y."""
        return self.response(points)[:, -self.outputs :, -self.inputs :]

    def with_labels(self, **labels: str | Sequence[str] | None) -> "Model":
        """The same model with another `name`, `input_names` or `output_names`, where its kind can take them."""
        if set(labels) - {"name"}:
            raise InputError(
                f"The signals of {self.name or 'this model'} cannot be renamed. Name them in its plants."
            )
        renamed = copy(self)
        renamed.__dict__.update(labels)
        return renamed

    def sample(self, period: float) -> "Model":
        """As `Plant.sample`, where its kind can be sampled."""
        raise InputError(f"{self.name or 'This model'} is of a kind ({self.kind}) that cannot be sampled.")

    def with_dt(self, dt: SampleTime) -> Self:
        """As `Plant.with_dt`. A kind whose time base may be left unstated overrides this."""
        self.nominal.with_dt(dt)
        return self

    @property
    def states(self) -> int:
        """The length of x."""
        return self.nominal.states

    @property
    def inputs(self) -> int:
        """The length of u."""
        return self.outline.inputs

    @property
    def outputs(self) -> int:
        """The length of y."""
        return self.outline.outputs

    @property
    def dt(self) -> SampleTime:
        """The time base, as for `Plant`."""
        return self.outline.dt

    @property
    def has_performance_channel(self) -> bool:
        """Whether the plant has w and z."""
        return self.nominal.has_performance_channel

    @property
    def input_names(self) -> tuple[str, ...] | None:
        """The names of u."""
        return self.outline.input_names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The names of y."""
        return self.outline.output_names


def as_model(value: object) -> Plant | Model:
    """As `as_plant`, where a model will do."""
    return value if isinstance(value, Model) else as_plant(value)


def with_labels(plant: Plant | Model, **labels: Any) -> Plant | Model:
    """With another `name`, `input_names` or `output_names`."""
    return replace(plant, **labels) if isinstance(plant, Plant) else plant.with_labels(**labels)
