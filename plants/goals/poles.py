"""Goals on the closed loop's poles, and on where a perturbation can move them."""

from dataclasses import dataclass, replace

from plants.checks import positive_number
from plants.controllers.closed_loop import OwnStateMatrix
from plants.errors import InputError
from plants.goals.base import Bound, Goal
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.barriers.poles import spectral_barrier
from plants.measures.barriers.pseudospectral import PseudospectralBarrier
from plants.measures.pseudospectral import Pseudospectral
from plants.measures.spectral import Spectral
from plants.measures.stability import boundary
from plants.models.plant import Plant

STABILITY_MARGIN = 1e-6


class SpectralGoal(Goal):
    """A goal on the closed loop's outermost eigenvalue."""

    def measure(self, order: int) -> Measure:
        return Spectral(self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        return spectral_barrier(self.discrete)


class SpectralRadius(SpectralGoal):
    """The largest modulus of a discrete-time loop's eigenvalues. The loop is stable if it is below 1."""

    name, title = "spectral-radius", "spectral radius"
    _only_discrete, _twin = True, "SpectralAbscissa"


class SpectralAbscissa(SpectralGoal):
    """The largest real part of a continuous-time loop's eigenvalues. The loop is stable if it is negative."""

    name, title = "spectral-abscissa", "spectral abscissa"
    _only_discrete, _twin = False, "SpectralRadius"


@dataclass(frozen=True, eq=False)
class Stabilize(SpectralGoal):
    """Asks only for a stable loop: the search stops once the eigenvalues are inside by `margin`.

    Its value is the spectral radius or abscissa. Beside other objectives, and in `subject_to`, it is a
    constraint.
    """

    name, title = "stabilize", "stability"

    margin: float = STABILITY_MARGIN

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "margin", _checked_margin(self.margin, self.discrete))

    def as_bound(self) -> Bound:
        return spectral_goal(self.plant, self.discrete) <= boundary(self.discrete) - self.margin


@dataclass(frozen=True, eq=False)
class PseudospectralGoal(Goal):
    """A goal on the eigenvalues of all complex matrices within `eps` of the closed loop's, in the 2-norm."""

    _loop = OwnStateMatrix

    eps: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "eps", positive_number("eps", self.eps))

    def measure(self, order: int) -> Measure:
        return Pseudospectral(self.discrete, self.eps)

    def barrier(self, order: int) -> Barrier | None:
        return PseudospectralBarrier(self.discrete, self.eps)


class PseudospectralRadius(PseudospectralGoal):
    """The largest spectral radius that a perturbation of size `eps` can give a discrete-time loop."""

    name, title = "pseudospectral-radius", "pseudospectral radius"
    _only_discrete, _twin = True, "PseudospectralAbscissa"


class PseudospectralAbscissa(PseudospectralGoal):
    """The largest spectral abscissa that a perturbation of size `eps` can give a continuous-time loop."""

    name, title = "pseudospectral-abscissa", "pseudospectral abscissa"
    _only_discrete, _twin = False, "PseudospectralRadius"


def spectral_goal(plant: Plant, discrete: bool) -> Goal:
    return SpectralRadius(plant) if discrete else SpectralAbscissa(plant)


def default_goal(plant: Plant) -> Goal:
    """The spectral radius or abscissa, as the plant's time base tells."""
    if plant.dt is None:
        raise InputError(
            f"{plant.name or 'The plant'} does not say whether it is in discrete or continuous time. "
            "Give dt=True or dt=0."
        )
    return spectral_goal(plant, bool(plant.dt))


def keep_stable(plant: Plant, like: Goal, margin: float = STABILITY_MARGIN) -> Bound:
    """The constraint of (14) and (15) in Curtis, Mitchell and Overton (2017) beside the objective `like`."""
    limit = boundary(like.discrete) - _checked_margin(margin, like.discrete)
    if isinstance(like, PseudospectralGoal):
        return replace(like, plant=plant, weight=1.0) <= limit
    return spectral_goal(plant, like.discrete) <= limit


def _checked_margin(margin: float, discrete: bool) -> float:
    margin = positive_number("The stability margin", margin)
    if discrete and margin >= 1:
        raise InputError(f"The stability margin must be below 1 in discrete time, not {margin:g}.")
    return margin
