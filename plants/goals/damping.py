"""Goals on how the closed loop's poles oscillate. In discrete time they are on s = log(z) / dt."""

import math

import numpy as np

from plants.closed_loops.closed_loop import ClosedLoop
from plants.goals.base import Goal
from plants.measures.barriers import Barrier
from plants.measures.barriers.damping import SectorBarrier, SpeedBarrier
from plants.measures.damping import InverseDamping, Speed


class Damping(Goal):
    """The least damping ratio of the closed loop's poles: 1 for real ones, and negative if one is unstable.

    It is maximised, or bounded with ``>=``. Beside objectives of other kinds it counts as its reciprocal.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 2, 0]))
    >>> round(cd.Damping(loop).value(4.0), 6)
    0.5
    """

    name, title = "damping", "damping ratio"
    needs_stability, maximized = True, True

    def measure(self, order: int) -> InverseDamping:
        return InverseDamping(float(self.plant.dt or 0))

    def barrier(self, order: int) -> Barrier | None:
        return SectorBarrier(float(self.plant.dt or 0))

    def evaluate(self, loop: ClosedLoop) -> float:
        if not np.isfinite(closed := loop.state_matrix(self.channel)).all():
            return -1.0
        s = self.measure(loop.controller.order).rates(np.linalg.eigvals(closed))
        return float(np.min(-s.real / np.where(s == 0, 1.0, np.abs(s)))) + 0.0


class NaturalFrequency(Goal):
    """The largest natural frequency of the closed loop's poles, in rad/s.

    A design with this goal also keeps the loop stable.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 2, 0]))
    >>> round(cd.NaturalFrequency(loop).value(4.0), 6)
    2.0
    """

    name, title = "natural-frequency", "natural frequency"
    needs_stability, repels_instability = True, False

    def measure(self, order: int) -> Speed:
        return Speed(float(self.plant.dt or 0))

    def barrier(self, order: int) -> Barrier | None:
        return SpeedBarrier(float(self.plant.dt or 0))

    def evaluate(self, loop: ClosedLoop) -> float:
        if not np.isfinite(closed := loop.state_matrix(self.channel)).all():
            return math.inf
        poles = np.linalg.eigvals(closed)
        if self.discrete and not poles.all():
            return math.inf
        return float(np.abs(self.measure(loop.controller.order).rates(poles)).max())
