"""Goals on the closed loop's norms, which are infinite unless it is stable."""

from plants.controllers.closed_loop import (
    OwnStateMatrix,
    StateMatrix,
    StrictlyProperSystemMatrix,
    SystemMatrix,
)
from plants.goals.base import Goal
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.barriers.h2 import H2Barrier
from plants.measures.barriers.peaks import PeakBarrier, ResolventBarrier
from plants.measures.h2 import H2
from plants.measures.hinf import Hinf, ResolventPeak


class HinfNorm(Goal):
    """The closed loop's peak gain from w to z, or from u to y of a plant without them."""

    name, title = "hinf", "H-infinity norm"
    needs_stability, _loop = True, SystemMatrix

    def measure(self, order: int) -> Measure:
        return Hinf(self.discrete, self.plant.states + order)

    def barrier(self, order: int) -> Barrier | None:
        return PeakBarrier(self.discrete, self.plant.states + order)


class H2Norm(Goal):
    """The root mean square of z under white noise w, or of y under noise in u for a plant without them."""

    name, title = "h2", "H2 norm"
    needs_stability, _loop = True, SystemMatrix

    def loop(self, order: int) -> StateMatrix:
        return super().loop(order) if self.discrete else StrictlyProperSystemMatrix(self.plant, order)

    def measure(self, order: int) -> Measure:
        return H2(self.discrete, self.plant.states + order)

    def barrier(self, order: int) -> Barrier | None:
        return H2Barrier(self.discrete, self.plant.states + order)


class StabilityRadius(Goal):
    """The size of the least complex perturbation of the closed loop's matrix that makes it unstable.

    It is maximised. Beside objectives of other kinds it counts as its reciprocal.
    """

    name, title = "stability-radius", "stability radius"
    needs_stability, maximized, _loop = True, True, OwnStateMatrix

    def measure(self, order: int) -> Measure:
        return ResolventPeak(self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        return ResolventBarrier(self.discrete, self.plant.states + order)
