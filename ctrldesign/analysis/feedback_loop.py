"""One feedback loop of a closed loop: what margins, findings, and the Bode, Nyquist and step figures are told from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from ctrldesign.analysis.derivative import derivative_loop
from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.closed_loops.closed_loop import ClosedLoop
from plants.controllers.controller import Designed
from plants.controllers.pid.set_point import has_weights, withheld
from plants.errors import InputError
from plants.frequency.feedback import Feedback
from plants.frequency.margins import LoopMargins, loop_margins
from plants.goals import default_goal
from plants.goals.base import Law
from plants.graphs import closure
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram, signal_numbers
from plants.loops.loop import Loop
from plants.loops.wiring import Path, Wiring
from plants.lti.foreign import System
from plants.lti.responses import StepResponse
from plants.models.model import Model

LoopLike: TypeAlias = Model | System | Loop
Laws: TypeAlias = "Law | Mapping[str, Law] | Sequence[Designed]"

SAME_TIME = 1e-9  # of the horizon; two samples this close stand on either side of a jump


class StepSignals(NamedTuple):
    """The numbers in the wiring of the signals that step, and of those that are watched."""

    set_points: list[int]
    loads: list[int]
    outputs: list[int]
    controls: list[int]


@dataclass(frozen=True, eq=False)
class FeedbackLoop:
    """A closed loop, and the signals at which it is broken. Of a family it shows the nominal plant.

    A bare plant is held as the loop whose controller measures +y.
    """

    loop: Loop
    closed: ClosedLoop
    stable: bool  # for a family, with all its plants
    chosen: StepSignals | None = field(
        default=None, kw_only=True
    )  # in the place of those that it would choose

    remark: ClassVar[str] = ""  # on its step responses

    @property
    def dt(self) -> SampleTime:
        return self.closed.dt

    @property
    def model(self) -> Model | None:
        """The one plant of a loop that is no part of a diagram."""
        return None if self.loop.wiring.blocks else self.loop.wiring.models[0]

    @property
    def is_textbook(self) -> bool:
        """Whether the law is u = K (r - y)."""
        return self.loop.wiring.is_textbook

    @cached_property
    def feedback(self) -> Feedback:
        return self.closed.nominal.feedback(self.loop)

    @cached_property
    def margins(self) -> LoopMargins:
        return loop_margins(self.feedback) if self.stable else LoopMargins()

    def of_member(self, member: ClosedLoop) -> "FeedbackLoop":
        """The same loop around one plant of its family."""
        return replace(self, closed=member, stable=self.stable or member.is_stable(self.loop.S))

    def names(self, signals: list[int] | tuple[int, ...]) -> list[str]:
        """The signals' names, without the number of one that is the only one of its name."""
        every = self.loop.wiring.signals
        return [
            name[:-3] if name.endswith("[0]") and f"{name[:-3]}[1]" not in every else name
            for name in (every[k] for k in signals)
        ]

    @cached_property
    def step_signals(self) -> StepSignals:
        if self.chosen:
            return self.chosen
        if self.loop.inputs is not None:
            return StepSignals(*[list(self.loop.outputs), list(self.loop.inputs)] * 2)
        return signals_of_diagram(self.loop.wiring, ())

    def showing(self, names: str | Sequence[str] | None, channels: Iterable[Channel] = ()) -> "FeedbackLoop":
        """The loop whose steps show the signals of these names; by default, those that the channels concern."""
        wiring = self.loop.wiring
        if wiring.blocks:
            own = signals_of_diagram(wiring, [each for each in channels if each.wiring is wiring])
        else:
            own = self.step_signals
        if names is not None:
            numbers = signal_numbers(wiring.signals, names, "The signals to draw")
            sources = [k for k in numbers if k in wiring.sources]
            controls = [k for k in numbers if k in own.controls or wiring.from_controller[k].any()]
            outputs = [k for k in numbers if k not in sources + controls]
            own = StepSignals(
                sources or own.set_points,
                [] if sources else own.loads,
                outputs or own.outputs,
                controls or own.controls,
            )
        return replace(self, chosen=own)

    def step(self, source: int, horizon: float | None = None) -> StepResponse:
        """The outputs and then the controls, after a step in the set point or the load of this number."""
        if horizon is None:  # by the outputs alone, since a derivative's kick dwarfs all else in the controls
            outputs = self._step_channel[: len(self.step_signals.outputs), :]
            horizon = self.closed.nominal.step(outputs, source).times[-1]
        return self.closed.nominal.step(self._step_channel, source, horizon)

    def final_values(self, source: int) -> Array:
        """Where the outputs and the controls end after that step."""
        return self.closed.nominal.final_values(self._step_channel)[:, source]

    @cached_property
    def _step_channel(self) -> Channel:
        set_points, loads, outputs, controls = self.step_signals
        identity = np.eye(len(self.loop.wiring.signals))
        into, out_of = identity[:, set_points + loads], identity[outputs + controls]
        if self.model is not None:  # the set point is taken from y
            into[:, : len(set_points)] *= -1
        path = Path(self.loop.wiring, (), into, out_of, np.zeros((len(out_of), into.shape[1])))
        steps = Channel.of(path, "the steps")
        if not self.is_textbook or not has_weights(self.closed.controller):
            return steps
        # What the set-point weights keep from u acts as a load, and is missing from the control signal too.
        inputs = np.eye(into.shape[1])
        in_controls = out_of @ identity[:, loads]
        as_load = (steps * inputs[:, len(set_points) :] + in_controls) * withheld(self.closed.controller)
        return steps - as_load * inputs[: len(set_points)]


@dataclass(frozen=True, eq=False)
class UnfilteredFeedbackLoop(FeedbackLoop):
    """The loop of a controller whose derivative has no filter. Its signals are y, kd y' and u."""

    kd: Array

    remark = "After a set-point step, the control signal also has an impulse, which is not drawn."

    @cached_property
    def step_signals(self) -> StepSignals:
        return self.chosen or StepSignals(*[list(range(self.kd.shape[1])), list(self.loop.outputs)] * 2)

    def step(self, source: int, horizon: float | None = None) -> StepResponse:
        times, signals = super().step(source, horizon)
        if source >= self.kd.shape[1]:
            return StepResponse(times, signals)
        # The set point's derivative is an impulse, whose response is the slope of the response to a step.
        path = self._step_channel.parts[0].path
        into = np.zeros((len(path.into), 1))
        into[self.kd.shape[1] : -len(self.kd), 0] = -self.kd[:, source]
        channel = Channel.of(replace(path, into=into, direct=path.direct[:, :1]), "the derivative")
        at, values = self.closed.nominal.step(channel, 0, times[-1])
        pieces = np.split(np.arange(len(at)), 1 + np.flatnonzero(np.diff(at) <= SAME_TIME * at[-1]))
        pieces = [piece for piece in pieces if len(piece) > 2]  # between two, the response may jump
        slopes = np.vstack([np.gradient(values[piece], at[piece], axis=0, edge_order=2) for piece in pieces])
        at = at[np.concatenate(pieces)]
        if np.array_equal(at, times):
            return StepResponse(times, signals + slopes)
        return StepResponse(at, slopes + np.transpose([np.interp(at, times, each) for each in signals.T]))


def signals_of_diagram(wiring: Wiring, channels: Iterable[Channel]) -> StepSignals:
    """The models' outputs that the channels watch, or else all; and the models' inputs that the tunable blocks set.

    A channel that ends in a weighting filter watches that filter's input, since a weight's slow pole is of no interest.
    """
    outputs, inputs = (sum(getattr(model, side) for model in wiring.models) for side in ("outputs", "inputs"))
    feeds = closure(wiring.joined != 0)  # through junctions and gains alone
    watched = np.zeros(len(feeds), bool)
    for path in (part.path for channel in channels for part in channel.parts):
        watched |= path.out_of.any(axis=0)
    measured = wiring.driven[:, :outputs].argmax(axis=0).tolist()
    weights = _weighting_filters(wiring)
    for signal, read in weights.items():
        watched[read] |= watched[signal]
    plants = [k for k in measured if k not in weights] or measured
    shown = [k for k in plants if watched[k]] or [k for k in plants if feeds[watched, k].any()] or plants
    tuned = wiring.from_controller.argmax(axis=0).tolist()
    fed = [
        k
        for k in dict.fromkeys(wiring.read[:inputs].argmax(axis=1).tolist())
        if k not in measured + wiring.sources
    ]
    controls = [k for k in fed if feeds[k, tuned].any()] or fed or tuned
    return StepSignals(wiring.sources, controls, shown, controls)


def _weighting_filters(wiring: Wiring) -> dict[int, list[int]]:
    """The outputs of the models that are beside the loops and follow no other model, each with its model's inputs."""
    reads, drives = iter(wiring.read.argmax(axis=1).tolist()), iter(wiring.driven.argmax(axis=0).tolist())
    models = [(list(islice(reads, m.inputs)), list(islice(drives, m.outputs))) for m in wiring.models]
    closed, measured = wiring.on_a_loop(()), {k for _, outputs in models for k in outputs}
    return {
        k: inputs
        for inputs, outputs in models
        if closed.any() and not closed[outputs].any() and measured.isdisjoint(inputs)
        for k in outputs
    }


def feedback_loops(plant: LoopLike, controllers: Laws) -> dict[str, FeedbackLoop]:
    """The loop of each of several controllers by its name; or that of a single one, with the name ""."""
    if (
        isinstance(controllers, list | tuple)
        and controllers
        and all(hasattr(each, "matrices") for each in controllers)
    ):
        controllers = {f"design {k}": each for k, each in enumerate(controllers, 1)}
    if not isinstance(controllers, Mapping):
        return {"": feedback_loop(plant, controllers)}  # type: ignore[arg-type]
    if not controllers:
        raise InputError("The dict of controllers is empty.")
    if (
        isinstance(plant, Loop)
        and (blocks := plant.wiring.blocks)
        and controllers.keys() <= {each.name for each in blocks}
    ):
        return {"": feedback_loop(plant, controllers)}  # the blocks of one controller
    return {str(name): feedback_loop(plant, each) for name, each in controllers.items()}


def feedback_loop(plant: LoopLike, controller: Law) -> FeedbackLoop:
    """The loop of a plant and a controller as a user gives them."""
    if isinstance(plant, Channel):
        raise InputError(f"{plant.label} is a channel. Give the loop that it comes from.")
    if ideal := derivative_loop(plant, controller):
        goal = default_goal(ideal.loop)
        closed = goal.close(ideal.controller)
        return UnfilteredFeedbackLoop(ideal.loop, closed, closed.assess(goal).stable, ideal.kd)
    goal = default_goal(plant)
    if isinstance(goal.subject, Diagram):
        raise InputError("A diagram has many loops. Say where to break one: diagram.loop(signal).")
    loop = goal.subject if isinstance(goal.subject, Loop) else Loop.around(goal.plant, sign=1.0)
    closed = goal.close(controller)
    return FeedbackLoop(loop, closed, closed.is_stable(loop.S) if loop.cut else closed.assess(goal).stable)


def loops_of_blocks(wiring: Wiring) -> list[Loop]:
    """A diagram's loops, each broken at the outputs of a tunable block that is in a feedback loop."""
    closed = wiring.on_a_loop(())
    places = ([wiring.signals.index(name) for name in block.outputs] for block in wiring.blocks or ())
    return [Loop.at(wiring, tuple(k for k in at if closed[k]), None, ()) for at in places if closed[at].any()]
