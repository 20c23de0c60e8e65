"""A plant, loop or diagram with a controller in it: what margins, warnings and figures are told from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.frequency.feedback import Feedback
from plants.frequency.inversion import exact_step
from plants.frequency.margins import LoopMargins, loop_margins
from plants.goals import DiskMargin, Stabilize, default_goal
from plants.goals.base import Law
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.response import feedback_of, path_response
from plants.loops.wiring import Path
from plants.lti.foreign import System
from plants.lti.responses import StepResponse, final_values, step_response
from plants.lti.system import Realization
from plants.models.model import Model, as_model
from plants.models.plant import Plant

LoopLike: TypeAlias = Plant | Model | System | Loop


class StepSignals(NamedTuple):
    """The numbers in the wiring of the signals that step, and of those that are watched."""

    set_points: list[int]
    loads: list[int]
    outputs: list[int]
    controls: list[int]


@dataclass(frozen=True, eq=False)
class Closed:
    """A bare plant is held as the loop whose controller measures +y."""

    loop: Loop
    controller: Controller
    stable: bool

    @property
    def dt(self) -> float | None:
        return self.controller.dt if self.loop.wiring.dt is None else self.loop.wiring.dt

    @property
    def model(self) -> Plant | Model | None:
        """The one plant of a loop that is no part of a diagram."""
        return None if self.loop.wiring.blocks else self.loop.wiring.models[0]

    @property
    def is_textbook(self) -> bool:
        """Whether the law is u = K (r - y)."""
        return self.model is not None and self.loop.wiring.read[self.model.inputs, 0] < 0

    @property
    def on_y(self) -> Controller:
        """The controller as the law u = +K y around `model`."""
        return negated(self.controller) if self.is_textbook else self.controller

    @cached_property
    def feedback(self) -> Feedback:
        return feedback_of(self.loop, self.controller)

    @cached_property
    def margins(self) -> LoopMargins:
        return loop_margins(self.feedback) if self.stable else LoopMargins()

    def names(self, signals: list[int] | tuple[int, ...]) -> list[str]:
        """Without the number of a signal that is the only one of its name."""
        every = self.loop.wiring.signals
        return [
            name[:-3] if name.endswith("[0]") and f"{name[:-3]}[1]" not in every else name
            for name in (every[k] for k in signals)
        ]

    @cached_property
    def step_signals(self) -> StepSignals:
        loop, wiring = self.loop, self.loop.wiring
        if loop.inputs is not None:
            return StepSignals(*[list(loop.outputs), list(loop.inputs)] * 2)
        outputs, inputs = (
            sum(getattr(model, side) for model in wiring.models) for side in ("outputs", "inputs")
        )
        sources = wiring.sources
        measured = wiring.driven[:, :outputs].argmax(axis=0).tolist()
        fed = dict.fromkeys(wiring.read[:inputs].argmax(axis=1).tolist())
        controls = [k for k in fed if k not in measured + sources] or wiring.driven[:, outputs:].argmax(
            axis=0
        ).tolist()
        return StepSignals(sources, controls, measured, controls)

    def step(self, source: int, horizon: float | None = None) -> StepResponse:
        """The outputs and then the controls, after a step in the set point or the load of this number."""
        if horizon is None:  # by the outputs alone, since a derivative's kick dwarfs all else in the controls
            A, B, C, D = self._stepped
            count = len(self.step_signals.outputs)
            horizon = step_response(Realization(A, B, C[:count], D[:count]), self.dt, source).times[-1]
        response = step_response(self._stepped, self.dt, source, horizon)
        if (
            self.dt
            or not self.stable
            or not any(isinstance(model, Model) for model in self.loop.wiring.models)
        ):
            return response
        return exact_step(path_response(self._path, self.controller), self._stepped, source, response)

    def final(self, source: int) -> Array:
        """Where they end."""
        return final_values(self._stepped, self.dt)[:, source]

    @cached_property
    def _stepped(self) -> Realization:
        return close_loop(self._path.plant, self.controller)

    @cached_property
    def _path(self) -> Path:
        set_points, loads, outputs, controls = self.step_signals
        identity = np.eye(len(self.loop.wiring.signals))
        into, out_of = identity[:, set_points + loads], identity[outputs + controls]
        if self.loop.inputs is not None:  # the set point is taken from y
            into[:, : len(set_points)] *= -1
        return Path(self.loop.wiring, (), into, out_of, np.zeros((len(out_of), into.shape[1])))


def negated(controller: Controller) -> Controller:
    return replace(controller, C=-controller.C, D=-controller.D)


def closed(plant: LoopLike, controller: Law) -> Closed:
    """From what a user gives, checked."""
    if isinstance(plant, Channel):
        raise InputError(f"{plant.label} is a channel. Give the loop that it comes from.")
    if isinstance(plant, Diagram):
        raise InputError("A diagram has many loops. Say where to break one: diagram.loop(signal).")
    goal = default_goal(plant)
    law = goal.controller(controller)
    if not isinstance(plant, Loop):
        return Closed(Loop.around(as_model(goal.plant), sign=1.0), law, goal.assess(law).stable)
    stable = DiskMargin(plant).value(law) > 0 if plant.cut else Stabilize(plant).assess(law).stable
    return Closed(plant, law, stable)


def loops_of_blocks(diagram: Diagram) -> list[Loop]:
    """Broken at the outputs of each tunable block that is in a feedback loop."""
    wiring = diagram.wiring
    closed = wiring.on_a_loop(())
    places = ([wiring.signals.index(name) for name in block.outputs] for block in wiring.blocks or ())
    return [Loop.at(wiring, tuple(k for k in at if closed[k]), None, ()) for at in places if closed[at].any()]
