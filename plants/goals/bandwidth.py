"""The closed loop's bandwidth: the lowest frequency at which the sensitivity reaches -3 dB."""

import math
from functools import cached_property
from typing import NoReturn

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import ClosedLoop
from plants.errors import InputError
from plants.goals.base import Bound
from plants.goals.norms import HinfNorm
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.lti.stacks import largest_gain

HALF_POWER = math.sqrt(0.5)
GRID_MARGIN, PER_DECADE = 1e4, 24  # of the grid on which the crossing is bracketed
SECTIONS, ZOOMS = 64, 6  # the bracket is cut into so many sections, so many times
PEAK_RTOL = 1e-9  # a peak below the crossing must pass the level by this much to count as an earlier one


class Bandwidth(TransferGoal):
    """The lowest frequency, in rad/s, at which the gain of the sensitivity S reaches -3 dB, which is 1 / sqrt(2).

    It is maximised, or bounded with ``>=``; beside objectives of other kinds it counts as its reciprocal. It is 0 for
    an unstable loop. For several loops the gain is the largest singular value.

    Parameters
    ----------
    plant : Loop, Plant or system
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 0]))
    >>> round(cd.Bandwidth(loop).value(4.0), 6)
    4.0
    """

    name, title = "bandwidth", "bandwidth"
    maximized, measures_channel, repels_instability = True, False, False
    is_searched_by_levels = True

    def __post_init__(self) -> None:
        given: object = self.plant
        if isinstance(given, Channel | Diagram):
            raise InputError(
                f"A bandwidth is that of a loop, not of a {type(given).__name__}. Give Loop(G), or "
                "diagram.loop(signal)."
            )
        super().__post_init__()

    @cached_property
    def channel(self) -> Channel:
        return (self.subject if isinstance(self.subject, Loop) else Loop.around(self.plant, sign=1.0)).S

    @property
    def is_peak(self) -> bool:
        """Only roughly: where S rises with the frequency as s does, the cost is near the peak of S / s."""
        return True

    @cached_property
    def peak_channel(self) -> Channel:
        return self.channel.integrated / HALF_POWER

    def evaluate(self, loop: ClosedLoop) -> float:
        if not loop.is_stable(self.channel):
            return 0.0
        grid = loop.frequencies(GRID_MARGIN, PER_DECADE)
        crossing = self._first_crossing(loop, grid)
        while crossing:  # a narrow peak may have passed the level between two frequencies of the grid
            peak = loop.peak(self.channel, (0.0, crossing))
            if not (
                peak.value > HALF_POWER * (1 + PEAK_RTOL) and peak.frequency < crossing * (1 - PEAK_RTOL)
            ):
                break
            crossing = self._first_crossing(loop, np.append(grid[grid < peak.frequency], peak.frequency))
            crossing = min(crossing, peak.frequency)
        return min(crossing, math.pi / float(loop.dt)) if loop.dt else crossing

    def _first_crossing(self, loop: ClosedLoop, grid: Array) -> float:
        """The last frequency before the gain first reaches the level: 0 if it starts there, inf if it never does."""
        for zoom in range(ZOOMS + 1):
            reached = np.flatnonzero(largest_gain(loop.response(grid, self.channel)) >= HALF_POWER)
            if not len(reached):
                return float(grid[-1]) if zoom else math.inf
            if not reached[0]:
                return float(grid[0]) if zoom else 0.0
            grid = np.linspace(grid[reached[0] - 1], grid[reached[0]], SECTIONS + 1)
        return float(grid[0])

    def below(self, cost: float) -> Bound:
        return HinfNorm(self.channel, band=(0.0, 1 / cost)) <= HALF_POWER

    def measure(self, order: int) -> NoReturn:
        raise InputError(
            "Bandwidth has no gradient for a solver, and only `design` can search for it. Bound the sensitivity "
            "instead: HinfNorm(loop.S, band=(0, w)) <= 0.707."
        )
