"""What a controller's structure answers. A new structure is a `Parameterization` and its `Variables`.

================================ ===================================================================
Question                         Answer
================================ ===================================================================
How many states has it?          `Parameterization.order`
What is tuned, in what range?    `Parameterization.variables`, and their `lower`, `upper` and `sizes`
What is the gain?                `Variables.gain(x, at)`, with its `jacobian` and `curvature`
Where should a search start?     `Parameterization.starts(loop)`, from the frequency responses
What is printed and saved?       `Variables.describe(x)`, which gives `Settings`
What should the user know?       `Variables.findings(x)`
How is a diagram's block saved?  `Parameterization.to_dict` and `from_dict`, under the name `kind`
================================ ===================================================================
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller, ControllerLike, as_controller
from plants.controllers.internal_model import InternalModel
from plants.controllers.loop_response import LoopResponse, Start
from plants.controllers.settings import NOMINAL, OperatingPoint
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.models.plant import Plant
from plants.models.scaling import Scales


class Sizing(NamedTuple):
    """What a structure is told about the plants when its variables are made."""

    scales: Scales  # the natural sizes of a gain, and the plants' frequencies
    dt: SampleTime
    order: int
    nominal: OperatingPoint = NOMINAL  # the operating point that an empty one stands for
    internal_model: InternalModel | None = None  # poles that free matrices must have
    entry_sizes: Array | None = None  # the sizes of [[D, C], [B, A]], if they are not the natural ones

    @property
    def shape(self) -> tuple[int, int]:
        """The controller's numbers of outputs and inputs."""
        return len(self.scales.inputs), len(self.scales.outputs)


class Parameterization(ABC):
    """A family of controllers, as the user states it, before any plant is known."""

    kind: ClassVar[str]  # its name in result.json
    has_matrices: ClassVar[bool] = False  # its variables are entries of A, B, C and D, at any order
    _kinds: ClassVar[dict[str, type["Parameterization"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Parameterization._kinds[cls.kind] = cls

    @abstractmethod
    def order(self, shape: tuple[int, int]) -> int | None:
        """The number of states of a controller with these outputs and inputs, or None if the user chooses it."""

    @abstractmethod
    def variables(self, sizing: Sizing) -> Variables:
        """The variables of the search. Raises an `InputError` if the structure does not fit the plants."""

    def starts(self, loop: LoopResponse, sizing: Sizing) -> list[Start]:
        """Good controllers to run from, the best first. Once they are used up, the search draws its own."""
        return []

    def with_inputs(self, names: Sequence[str]) -> Self:
        """The structure for a `Tunable` that reads these signals. Only one that names its signals changes."""
        return self

    def check_schedule(  # noqa: B027
        self, points: Sequence[OperatingPoint], ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        """Raises an `InputError` unless it can be taken at each plant's point, and everywhere in these ranges."""

    @property
    def knots(self) -> Mapping[str, Sequence[float]]:
        """The operating points at which a scheduled structure has variables of their own, by the quantity's name."""
        return {}

    def title(self, order: int) -> str:
        """What messages call such a controller, as in "No ... was found"."""
        return "controller with this structure"

    @property
    def is_free(self) -> bool:
        """Whether every controller of the order belongs to it."""
        return False

    @property
    def integrates(self) -> bool:
        """Whether every controller in it has an integrator."""
        return False

    @property
    def without_integrator(self) -> str:
        """The `structure` argument for the same controller without its integrator. It is empty if there is none."""
        return ""

    @property
    def takes_internal_model(self) -> bool:
        """Whether the design may fix some of its poles, so that the loop cancels those of a weight."""
        return False

    def has_free_states(self, shape: tuple[int, int], order: int) -> bool:
        """Whether the controller has states, and any A, B and C are allowed."""
        return False

    def sized_entries(self, shape: tuple[int, int], order: int) -> NDArray[np.bool_]:
        """The entries of [[D, C], [B, A]] that count in `max_gain` and `gain_penalty`."""
        return np.ones((shape[0] + order, shape[1] + order), dtype=bool)

    def controller_from(self, initial: ControllerLike | Mapping[str, Any], plant: Plant) -> Controller:
        """The user's `initial` as a controller for the plant. A structure may take more forms, such as a dict."""
        return as_controller(initial, plant)  # type: ignore[arg-type]

    def extended(self, controller: Controller, sizing: Sizing, reached: float, driven: bool) -> Controller:
        """A controller of a lower order, in a form that `Variables.locate` takes. See `modal.raised`."""
        return controller

    def to_dict(self) -> dict[str, Any]:
        """The entry in result.json. By default it has the attributes, which `from_dict` passes as arguments."""
        return {"kind": self.kind} | {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        """The structure that `to_dict` saved."""
        return cls(**{name: value for name, value in entry.items() if name != "kind"})


def structure_class(kind: str) -> type[Parameterization]:
    """The class that is saved under this name."""
    if kind not in Parameterization._kinds:
        raise InputError(f"The structure {kind!r} is unknown. Import the module that defines it.")
    return Parameterization._kinds[kind]
