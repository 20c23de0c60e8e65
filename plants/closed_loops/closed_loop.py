"""`ClosedLoop`: the questions that every kind of closed loop answers, or refuses by name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.blocks import joined
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.findings import Finding
from plants.frequency.feedback import Feedback
from plants.frequency.margins import LoopMargins, loop_margins
from plants.frequency.transfer import closed_loop_poles, performance_response
from plants.loops.channel import Channel
from plants.loops.data_tables import counted_band, tabulated_peak
from plants.loops.loop import Loop
from plants.loops.response import channel_response, feedback_of
from plants.loops.weighted import Band
from plants.loops.wiring import Wiring
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import Peak, highest_peak
from plants.lti.responses import StepResponse, continuous_poles
from plants.lti.stacks import largest_gain
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex
from plants.measures.stability import stability_indices
from plants.models.memo import Memo
from plants.models.model import Model

Whole: TypeAlias = Model | Wiring  # all that a controller is put into
Size: TypeAlias = Callable[[Complex], Array]  # a number for each of a stack of matrices
Parameters: TypeAlias = dict[str, float]

EVERY_FREQUENCY: Band = (0.0, math.inf)
GOALS_KEPT = 64
PEAK_GRID_MARGIN = 1e4  # the grid of a peak reaches this far beyond the poles, on either side
PEAK_GRID_PER_DECADE = 24
PEAKS_FOLLOWED, PEAK_SHARE = 8, 0.7
HUGE = 1e300
OFF_POLE = 1 - 1e-13  # times a frequency, which may fall right on an undamped pole of a plant or a weight


class Reads(Enum):
    """What a goal reads of a closed loop. The values are the words of a refusal."""

    OUTERMOST_POLE = "the outermost pole"
    STATE_MATRIX = "all the poles, or a dense state matrix"
    RESPONSE = "the frequency response"
    H2_NORM = "the H2 norm"
    STEADY_STATE = "the steady state"
    STEP_RESPONSE = "the step response"


class RobustForm(NamedTuple):
    """A goal as a question on mu: the channel that is put beside a perturbation's, and how blocks close it."""

    channel: Channel | None  # None is a bare model's own
    blocks: Literal["full", "diagonal"] | None  # None asks for stability alone
    worst_case: bool  # the perturbation keeps its size, while for mu it shrinks as the level rises
    band: Band = EVERY_FREQUENCY


class Criterion(ABC):
    """What a closed loop needs to know of a goal in order to assess it."""

    reads: ClassVar[Reads] = Reads.STATE_MATRIX
    needs_stability: ClassVar[bool] = False  # its cost is infinite for an unstable loop
    maximized: ClassVar[bool] = False  # its cost is then the reciprocal of its value

    @property
    def channel(self) -> Channel | None:
        """The channel that it measures, or whose cut signals tell which poles count. None is the whole loop."""
        return None

    @abstractmethod
    def evaluate(self, loop: "ClosedLoop") -> float:
        """Its value on one closed loop. `ClosedLoop.assess` calls this for each member of an ensemble."""

    @property
    def description(self) -> str:
        """What it measures, in the words of a report."""
        return "value"

    def robust_forms(self) -> list[RobustForm]:
        """Under unmodelled dynamics its cost is the largest of these. There are none if that cannot be computed."""
        return []

    def from_cost(self, cost: float) -> float:
        """The goal's value from its cost, and as well the cost from its value."""
        if not self.maximized:
            return cost
        return 1 / cost if cost > 0 else math.inf

    def badness(self, value: float) -> float:
        """The value, with the sign that makes larger worse. Unlike the cost, it also orders negative values."""
        return -value if self.maximized else value


class Assessment(NamedTuple):
    """A goal's value on the true models under one controller, with what qualifies it."""

    value: float
    stable: bool  # the whole loop is, with nothing cut
    findings: tuple[Finding, ...] = ()
    parameters: Mapping[str, float] | None = None  # at which the value is taken
    evidence: object = None  # for the model's own `StandIn.improved`, such as eigenvectors; never saved

    @property
    def note(self) -> str:
        """The findings' sentences, one a line."""
        return "\n".join(map(str, self.findings))


class Member(NamedTuple):
    """One closed loop of an ensemble."""

    parameters: Parameters
    loop: "ClosedLoop"


def models_of(whole: Whole) -> tuple[Model, ...]:
    """Every model of a wiring, or a bare model alone."""
    return whole.models if isinstance(whole, Wiring) else (whole,)


def replaced(whole: Whole, models: Mapping[Model, Model]) -> Whole:
    """The model or wiring, with each of these models replaced by another that has the same signals."""
    if not isinstance(whole, Wiring):
        return models.get(whole, whole)
    for old, new in models.items():
        whole = whole.with_model(old, new)
    return whole


class ClosedLoop(ABC):
    """A model or a wiring under one controller.

    Most questions take a `channel`. None stands for a bare model's own, from w to z, or from u to y if it has neither.
    A channel of another wiring with the same signals will do, so that one goal serves every plant of a family. A norm
    is infinite if the channel's loop is unstable. Frequencies are in radians a unit of time.

    A kind of closed loop defines `is_stable`, and gets every question on the frequency response from here.
    """

    kind: ClassVar[str]  # as a refusal names it: "a loop with delays"
    knows_poles: ClassVar[bool] = True
    steps_remark: ClassVar[str] = ""  # for a figure of step responses that are not the loop's own

    def __init__(self, whole: Whole, controller: Controller, discrete: bool) -> None:
        self.whole, self.controller, self.discrete = whole, controller, discrete
        self.wiring = whole if isinstance(whole, Wiring) else None
        self.plant = whole.plant if isinstance(whole, Wiring) else whole  # what the controller sees
        self._assessments = Memo(GOALS_KEPT)
        # An answer leaves these behind, for the assessment that asked for it.
        self._findings: dict[str, Finding] = {}
        self._evidence: object = None

    @property
    def models(self) -> tuple[Model, ...]:
        """Every model in the loop."""
        return models_of(self.whole)

    @property
    def dt(self) -> SampleTime:
        """The time base, which is the controller's or the goal's if no model states one."""
        if self.plant.dt is not None:
            return self.plant.dt
        return (self.controller.dt or True) if self.discrete else 0.0

    def assess(self, goal: Criterion) -> Assessment:
        """The goal's value, with the loop's stability and what qualifies both. The answer is kept."""
        with np.errstate(all="ignore"):
            return self._assessments.get(goal, lambda: self._assess(goal))

    def _assess(self, goal: Criterion) -> Assessment:
        self._findings, self._evidence = {}, None
        value, stable = goal.evaluate(self), self.is_stable()
        return Assessment(value, stable, tuple(self._findings.values()), evidence=self._evidence)

    def _report(self, finding: Finding) -> None:
        self._findings.setdefault(finding.code, finding)

    def value(self, goal: Criterion) -> float:
        """The goal's value alone."""
        return self.assess(goal).value

    # The poles

    @abstractmethod
    def is_stable(self, channel: Channel | None = None) -> bool:
        """Whether the loop is stable. If the channel cuts signals, only the blocks that it still involves count."""

    def check_well_posed(self) -> None:  # noqa: B027
        """Raises an `InputError` if the loop's equations have no solution."""

    def poles(self) -> Complex:
        """The poles that are known, the outermost first. Of a dense loop that is all of them."""
        self._refuse(Reads.OUTERMOST_POLE)

    def outermost(self, channel: Channel | None = None) -> float:
        """The spectral radius in discrete time, and otherwise the spectral abscissa."""
        return float(stability_indices(self.poles(), self.discrete).max(initial=-math.inf))

    def deciding_poles(self, reads: Reads) -> Complex:
        """The poles that a search over parameters should follow for such a goal, in any order. They are cheap."""
        return self.poles()

    def state_matrix(self, channel: Channel | None = None, *, own_states: bool = False) -> Array:
        """The loop's A, in states that suit the arithmetic or in those of the plant and the controller."""
        self._refuse(Reads.STATE_MATRIX)

    # The frequency response

    def response(self, frequencies: Array, channel: Channel | None = None) -> Complex:
        """The channel's transfer matrix at each frequency."""
        points = on_boundary(frequencies * OFF_POLE, self.dt)
        with np.errstate(all="ignore"):
            if channel is None:
                return performance_response(self.plant, self.controller)(points)
            return channel_response(self._own(channel), self.controller, points)

    @cached_property
    def corners(self) -> Complex:
        """Roughly where the poles are in the s-plane, which tells where the response can change quickly."""
        return closed_loop_poles(self.plant, self.controller, self.dt)

    def frequencies(
        self, margin: float, per_decade: float, band: Band = EVERY_FREQUENCY, channel: Channel | None = None
    ) -> Array:
        """A grid that shows every resonance, and reaches `margin` times beyond the poles and the band's edges.

        The poles of the channel's weights count too.
        """
        weights = [channel.left, *(right for _, right in channel.parts)] if channel else []
        poles = (continuous_poles(np.linalg.eigvals(each.modes[0].A) + 0j, self.dt) for each in weights)
        corners = np.concatenate([self.corners, *poles])
        edges = [edge for edge in band if 0 < edge < math.inf]
        low, high = frequency_span(np.append(corners, edges), self.dt, margin=margin)
        grid = frequency_grid(min(low, high / margin**2), high, corners, per_decade=per_decade)
        return np.union1d(grid, [edge for edge in edges if edge < high])

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        """The largest gain in the band, or the largest `size` of the transfer matrix, and its frequency."""
        if not self.is_stable(channel):
            return Peak(math.inf, math.nan)
        grid = self.frequencies(PEAK_GRID_MARGIN, PEAK_GRID_PER_DECADE, band, channel)
        peak = highest_peak(
            # The search would take an infinite size for a gap in the data.
            lambda w: np.minimum((size or largest_gain)(np.nan_to_num(self.response(w, channel))), HUGE),
            grid[(band[0] <= grid) & (grid <= band[1])],
            candidates=PEAKS_FOLLOWED,
            least_share=PEAK_SHARE,
        )
        return peak if peak.value < HUGE else peak._replace(value=math.inf)

    def peak_on_samples(self, channel: Channel, band: Band) -> Peak:
        """`peak` for a channel with a measured weight, which counts only where that was measured."""
        if not self.is_stable(channel):
            return Peak(math.inf, math.nan)
        return tabulated_peak(self._own(channel), self.controller, counted_band(channel, band), self.dt)

    def h2(self, channel: Channel | None = None) -> float:
        """The channel's H2 norm."""
        self._refuse(Reads.H2_NORM)

    def feedback(self, loop: Loop) -> Feedback:
        """The frequency response of the loop that is broken at these signals, from which its margins are told."""
        return feedback_of(loop.rewired(self._wiring_like), self.controller)

    def margins(self, loop: Loop) -> LoopMargins:
        """The margins of the loop that is broken at these signals. An unstable one has none."""
        return loop_margins(self.feedback(loop)) if self.is_stable(loop.S) else LoopMargins()

    # The step response

    def step(self, channel: Channel | None, source: int, horizon: float | None = None) -> StepResponse:
        """The outputs after a unit step in the input `source`; by default until they have settled."""
        self._refuse(Reads.STEP_RESPONSE)

    def final_values(self, channel: Channel | None = None) -> Array:
        """Where the step responses of a stable loop end, as outputs x inputs."""
        self._refuse(Reads.STEADY_STATE)

    def integrated_step(self, channel: Channel | None = None) -> float:
        """The largest singular value of the step response's integral, which is finite if that returns to zero."""
        self._refuse(Reads.STEADY_STATE)

    def step_peak(self, channel: Channel | None = None, after: float = 0.0) -> float:
        """The largest size of any entry of the step response, from the time `after` on."""
        self._refuse(Reads.STEP_RESPONSE)

    def overshoot(self, channel: Channel | None = None) -> float:
        """The largest share by which the step response of a diagonal entry passes its final value."""
        self._refuse(Reads.STEP_RESPONSE)

    # Ensembles

    @property
    def nominal(self) -> "ClosedLoop":
        """The loop around the nominal plant. Only an ensemble's is another than itself."""
        return self

    def members(self, goal: Criterion | None = None) -> list[Member]:
        """A few of an ensemble's loops: the nominal one first, and among the rest the worst for the goal."""
        return []

    # For the kinds

    def _refuse(self, reads: Reads) -> NoReturn:
        raise InputError(f"{self.plant.name or 'This'} is {self.kind}, which does not give {reads.value}.")

    @property
    def law_on_y(self) -> Controller:
        """The controller of a loop around one model, as the law u = +K y."""
        return -self.controller if self.wiring and self.wiring.is_textbook else self.controller

    def _wiring_like(self, wiring: Wiring) -> Wiring:
        return self.wiring or wiring.with_model(wiring.models[0], self.plant)

    def _own(self, channel: Channel) -> Channel:
        return channel.on(self._wiring_like(channel.wiring))

    def by_blocks(self, channel: Channel) -> tuple[Channel, Controller]:
        """The channel on this loop's models, and the controller, such that a cut can leave out a block's states."""
        if not (channel.cut_paths and self.controller.order and self.wiring and self.wiring.blocks):
            return self._own(channel), self.controller
        wiring, controller = self._split
        return channel.on(wiring), controller

    @cached_property
    def _split(self) -> tuple[Wiring, Controller]:
        assert self.wiring and self.wiring.blocks
        parts = self.wiring.blocks.split(self.controller)
        blocks = self.wiring.blocks.of_orders([part.order for part in parts])
        same = blocks.orders == self.wiring.blocks.orders
        return self.wiring if same else replace(self.wiring, blocks=blocks), joined(parts, self.controller.dt)
