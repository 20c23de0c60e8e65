"""Goals on the closed loop's norms, which are infinite unless it is stable."""

import math
from dataclasses import dataclass, field

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import finite_number
from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, ClosedLoop, Reads, RobustForm
from plants.closed_loops.matrices import LoopMatrix
from plants.errors import InputError
from plants.goals.base import Goal
from plants.goals.transfer import TransferGoal
from plants.loops.residues import WeightedH2Barrier
from plants.loops.weighted import Band, Uncancelled, WeightedSystem
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.barriers.h2 import H2Barrier
from plants.measures.barriers.peaks import ResolventBarrier
from plants.measures.h2 import H2
from plants.measures.hinf import ResolventPeak
from plants.models.plant import Plant


@dataclass(frozen=True, eq=False, repr=False)
class HinfNorm(TransferGoal):
    """The peak gain of a channel; or of a plant's loop from w to z, or from u to y if it has neither.

    Parameters
    ----------
    plant : Channel, Plant or system
    band : (low, high), optional
        Only these frequencies count, in rad/s; `high` may be infinite. The loop must still be stable.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 0]))
    >>> round(cd.HinfNorm(loop.S).value(4.0), 6)
    1.0
    >>> round(cd.HinfNorm(loop.S, band=(0, 3)).value(4.0), 6)
    0.6
    """

    name, title = "hinf", "H-infinity norm"
    is_norm = True
    takes_measured_weights = True

    band: tuple[float, float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.band is not None:
            object.__setattr__(self, "band", _checked_band(self.band))
        super().__post_init__()
        if self.band is not None and self.discrete and self.frequencies[0] >= math.pi:
            raise InputError(
                f"The band from {self.band[0]:g} rad/s is empty: it starts above the highest frequency of this "
                f"sampled loop, {math.pi / float(self.plant.dt or 1):.4g} rad/s."
            )

    @property
    def is_peak(self) -> bool:
        return True

    @property
    def repels_instability(self) -> bool:  # type: ignore[override]
        """A band hides a pole that crosses the boundary outside it."""
        return self.band is None

    @property
    def frequencies(self) -> Band:
        return matrices.per_sample(self.band or EVERY_FREQUENCY, self.plant.dt)

    @property
    def description(self) -> str:
        if self.band is None:
            return super().description
        low, high = self.band
        span = f"from {low:g}" if high == math.inf else f"{low:g} to {high:g}"
        return f"{super().description}, {span} rad/{'sample' if self.plant.dt is True else 's'}"

    def evaluate(self, loop: ClosedLoop) -> float:
        if self.channel and self.channel.has_measured_weight:
            return loop.peak_on_samples(self.channel, self.band or EVERY_FREQUENCY).value
        return loop.peak(self.channel, self.band or EVERY_FREQUENCY).value

    def robust_forms(self) -> list[RobustForm]:
        return [RobustForm(self.channel, "full", worst_case=True, band=self.band or EVERY_FREQUENCY)]

    def measure(self, order: int) -> Measure:
        return matrices.peak_measure(self.loop(order), self.discrete, self.frequencies)

    def barrier(self, order: int) -> Barrier | None:
        return self._peak_barrier(order)


class H2Norm(TransferGoal):
    """The root mean square of a channel's output under white noise at its input.

    For a plant that is z under noise w, or y under noise in u if it has neither. In continuous time it is
    finite only without a feedthrough.

    Parameters
    ----------
    plant : Channel, Plant or system
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 0]))
    >>> round(cd.H2Norm(loop.T).value(8.0), 6)
    2.0
    """

    name, title = "h2", "H2 norm"
    is_norm = True
    reads = Reads.H2_NORM

    def evaluate(self, loop: ClosedLoop) -> float:
        return loop.h2(self.channel)

    def measure(self, order: int) -> Measure:
        return H2(self.discrete, self.loop(order).states)

    def uncancelled(self, K: Array) -> Uncancelled | None:
        loop, reason = self.loop(len(K) - self.plant.inputs), super().uncancelled(K)
        if reason or self.discrete or self.subject is None:  # a plant's feedthrough is cancelled elsewhere
            return reason
        if not loop.close(K)[loop.states :, loop.states :].any():
            return None
        return Uncancelled(
            "has a feedthrough",
            "Give it a weight that falls off with the frequency, or use the H-infinity norm.",
        )

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        return matrices.h2_matrix(plant, self.channel, order, self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        loop = self.loop(order)
        if isinstance(loop, WeightedSystem):
            return WeightedH2Barrier(self.discrete, loop)
        return H2Barrier(self.discrete, loop.states)


class StabilityRadius(Goal):
    """The size of the least complex perturbation of the closed loop's matrix that makes it unstable.

    It is maximised, or bounded with ``>=``. Beside objectives of other kinds it counts as its reciprocal.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> round(cd.StabilityRadius(cd.Plant(1, 1, 1, dt=0)).value(-3), 6)
    2.0
    """

    name, title = "stability-radius", "stability radius"
    needs_stability, maximized, any_realization = True, True, False

    def measure(self, order: int) -> Measure:
        return ResolventPeak(self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        return ResolventBarrier(self.discrete, self.loop(order).states)


def _checked_band(band: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(band, tuple | list | np.ndarray) or np.shape(band) != (2,):
        raise InputError(f"A band is a pair (low, high) of frequencies in rad/s, not {band!r}.")
    low = finite_number("The band's low end", band[0])
    high = math.inf if band[1] == math.inf else finite_number("The band's high end", band[1])
    if low < 0:
        raise InputError(f"The band starts at {low:g} rad/s, but frequencies are not negative.")
    if low >= high:
        raise InputError(
            f"The band from {low:g} to {high:g} rad/s is empty. Give (low, high), with low < high."
        )
    return low, high
