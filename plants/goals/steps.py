"""Goals on a channel's response to a unit step."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

from plants.checks import finite_number
from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import ClosedLoop, Reads
from plants.closed_loops.matrices import LoopMatrix
from plants.errors import InputError
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel
from plants.loops.residues import StepBarrier
from plants.loops.weighted import Band
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.steps import StepPeaks
from plants.models.plant import Plant


class IntegratedError(TransferGoal):
    """The integral of a channel's step response: the largest singular value of channel(s) / s at s = 0.

    It is finite only if the response returns to zero. For `loop.GS` under a PI or PID it is 1 / ki. In discrete
    time it is the sum of the samples times dt.

    Parameters
    ----------
    plant : Channel, Plant or system
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> round(cd.IntegratedError(cd.Loop(1 / (s + 1)).GS).value(2 + 4 / s), 6)
    0.25
    """

    name, title = "integrated-error", "integrated error"
    reads = Reads.STEADY_STATE
    repels_instability = False

    @property
    def is_peak(self) -> bool:
        return True

    @cached_property
    def peak_channel(self) -> Channel | None:
        return self.channel and self.channel.integrated

    @property
    def frequencies(self) -> Band:
        return matrices.ZERO_FREQUENCY

    def evaluate(self, loop: ClosedLoop) -> float:
        return loop.integrated_step(self.channel)

    def measure(self, order: int) -> Measure:
        return matrices.steady_measure(self._with_weights(order), self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        return self._peak_barrier(order)

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        return matrices.integrated_matrix(plant, self.channel, order)


class StepGoal(TransferGoal):
    """A goal on the whole course of the step response."""

    reads = Reads.STEP_RESPONSE
    repels_instability = False

    @property
    def frequencies(self) -> None:
        return None

    @abstractmethod
    def measure(self, order: int) -> StepPeaks: ...

    def barrier(self, order: int) -> Barrier | None:
        return StepBarrier(self._with_weights(order), self.measure(order))


@dataclass(frozen=True, eq=False, repr=False)
class StepPeak(StepGoal):
    """The largest size of any entry of a channel's step response.

    ``StepPeak(loop.S, after=20) <= 0.02`` asks the error to settle within 2% in 20 s, and
    ``StepPeak(loop.KS) <= 5`` limits the control signal.

    Parameters
    ----------
    plant : Channel, Plant or system
    after : float
        Only the response from this time on counts. It is in seconds, or in samples if dt is True.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 0]))
    >>> round(cd.StepPeak(loop.S, after=2).value(1.0), 6)  # exp(-2)
    0.135335
    """

    name, title = "step-peak", "step peak"

    after: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "after", finite_number("after", self.after))
        if self.after < 0:
            raise InputError(f"after is a time from the step on, so it cannot be {self.after:g}.")
        super().__post_init__()

    @property
    def description(self) -> str:
        unit = "samples" if self.plant.dt is True else "s"
        return super().description + (f" after {self.after:g} {unit}" if self.after else "")

    def evaluate(self, loop: ClosedLoop) -> float:
        return loop.step_peak(self.channel, self.after)

    def measure(self, order: int) -> StepPeaks:
        return matrices.step_measure(self.loop(order), self.plant.dt, self.after)


class Overshoot(StepGoal):
    """How far the step response of a diagonal entry passes its final value, as a share of that value.

    It is infinite where a final value is zero, as that of `loop.S` is under an integrator.

    Parameters
    ----------
    plant : Channel, Plant or system
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 2, 0]))
    >>> round(cd.Overshoot(loop.T).value(4.0), 4)
    0.163
    """

    name, title = "overshoot", "overshoot"

    def evaluate(self, loop: ClosedLoop) -> float:
        return loop.overshoot(self.channel)

    def measure(self, order: int) -> StepPeaks:
        return matrices.step_measure(self.loop(order), self.plant.dt, overshoot=True)
