"""A design problem as frequency responses, from which a structure finds its starts. It holds no matrix of states."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.lti.grids import frequency_grid
from plants.measures.resolvent import Complex

PER_DECADE = 14
BELOW, ABOVE = 1e-3, 1e2  # a crossover may lie this far beyond the slowest and the fastest corner
OVERHANG = 100.0  # the factor by which the grid reaches beyond the crossovers


class Corners(Protocol):
    """A plant's poles and zeros in the s-plane, without its integrators. Only the unstable poles must be exact."""

    @property
    def poles(self) -> Complex: ...
    @property
    def zeros(self) -> Complex: ...
    @property
    def integrators(self) -> int: ...


class PeakGoal(NamedTuple):
    """A goal whose cost is `weight` times a channel's largest gain in a band. A bound holds if that is at most 1."""

    band: tuple[float, float]  # in radians a unit of time; (0, 0) is the steady state
    weight: float
    is_objective: bool
    # The true cost is weight / w, at the lowest frequency w where the gain reaches 1 / w. The peak only resembles it.
    is_crossing: bool = False


class Sample(NamedTuple):
    """Responses under u = +K y, with a matrix for each point. A channel is P11 + P12 K (I - P22 K)^-1 P21."""

    P22: Complex
    channels: list[tuple[Complex, Complex, Complex]]  # P11, P12 and P21 of each peak goal, with their weights


class OpenLoop(NamedTuple):
    """One plant, with the peak goals on it."""

    at: dict[str, float]  # its operating point
    peaks: Sequence[PeakGoal]
    sample: Callable[[Complex], Sample]  # at values of s or z
    corners: Corners
    slowest: float  # the frequency of its slowest corner, or a stand-in if it has none
    least_crossover: float  # any useful loop has a gain above 1 up to this frequency
    weight_poles: Complex  # those of the weights on its peaks, in the s-plane


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopResponse:
    """The plants of a design, and those of its goals that are peaks. Of a family it has a few plants."""

    plants: Sequence[OpenLoop]
    dt: SampleTime
    has_other_goals: bool = False  # the design also has goals that are no peaks, besides stability
    seed: int = 0
    initial: Controller | None = None

    @cached_property
    def roots(self) -> Complex:
        """The poles and zeros of all the plants."""
        return np.concatenate(
            [part for each in self.plants for part in (each.corners.poles, each.corners.zeros)]
        )

    @property
    def nyquist(self) -> float:
        return math.pi / self.dt if self.dt else math.inf

    @cached_property
    def crossovers(self) -> tuple[float, float]:
        """The range in which a loop's crossover frequency may lie."""
        starts = [peak.band[0] for plant in self.plants for peak in plant.peaks if peak.band[0]]
        corners = np.concatenate([[plant.slowest for plant in self.plants], starts, np.abs(self.roots)])
        return BELOW * corners.min(), min(ABOVE * corners.max(), self.nyquist)

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid that shows every resonance, and has the edges of the goals' bands."""
        low, high = self.crossovers[0] / OVERHANG, min(self.crossovers[1] * OVERHANG, self.nyquist)
        grid = frequency_grid(low, high, self.roots, count=int(PER_DECADE * math.log10(high / low)))
        edges = [
            edge for plant in self.plants for peak in plant.peaks for edge in peak.band if low < edge < high
        ]
        return np.union1d(grid, edges)


class Start(NamedTuple):
    """A controller from which the search should run."""

    controller: Controller
    # Its objective, if it is a local optimum of the peak goals to six digits. Should the true models confirm that
    # value and every constraint, it is a local optimum of the whole design too, and a single run can add nothing.
    optimum: float | None = None
    is_global: bool = (
        False  # the starts come from a search of the whole structure, so random ones would add nothing
    )
