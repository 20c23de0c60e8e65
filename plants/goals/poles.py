"""Goals on the closed loop's poles, and on where a perturbation can move them."""

from dataclasses import dataclass, replace

from nsopt_core.arrays import ROUNDING
from plants.checks import positive_number
from plants.closed_loops.approximated import approximated
from plants.closed_loops.closed_loop import ClosedLoop, Reads
from plants.errors import InputError
from plants.goals.base import Bound, Goal
from plants.goals.mu import ROBUST_STABILITY_LIMIT, Mu, is_perturbed
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike, Wired, as_subject, plant_of
from plants.loops.wiring import Interconnection
from plants.lti.interpolated import InterpolatedResponse
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.barriers.poles import spectral_barrier
from plants.measures.barriers.pseudospectral import PseudospectralBarrier
from plants.measures.pseudospectral import Pseudospectral
from plants.measures.spectral import Spectral
from plants.measures.stability import boundary
from plants.messages import Argument
from plants.models.plant import dense
from plants.models.scaling import Scales, natural_scales


class RelativeMargin(float):
    """A stability margin that is a share of the plant's slowest rate, where a plain number is a distance."""

    def distance(self, scales: Scales, discrete: bool) -> float:
        """The margin for plants with these scales. It is never so small that rounding could hide it."""
        slowest = min(scales.slowest, 1.0) if discrete else scales.slowest
        return max(self * slowest, 100 * ROUNDING * (scales.fastest + discrete))


STABILITY_MARGIN = RelativeMargin(1e-6)


class SpectralGoal(Goal):
    """A goal on the closed loop's outermost eigenvalue."""

    reads = Reads.OUTERMOST_POLE

    def evaluate(self, loop: ClosedLoop) -> float:
        return loop.outermost(self.channel)

    def measure(self, order: int) -> Measure:
        return Spectral(self.discrete)

    def barrier(self, order: int) -> Barrier | None:
        return spectral_barrier(self.discrete)


class SpectralRadius(SpectralGoal):
    """The largest modulus of a discrete-time loop's eigenvalues. The loop is stable if it is below 1.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> cd.SpectralRadius(cd.Plant(2, 1, 1, dt=True)).value(-1.5)
    0.5
    """

    name, title = "spectral-radius", "spectral radius"
    _only_discrete, _twin = True, Argument("goal", "spectral-abscissa", python="SpectralAbscissa")


class SpectralAbscissa(SpectralGoal):
    """The largest real part of a continuous-time loop's eigenvalues. The loop is stable if it is negative.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 2, 0]))
    >>> round(cd.SpectralAbscissa(loop).value(5.0), 6)
    -1.0
    """

    name, title = "spectral-abscissa", "spectral abscissa"
    _only_discrete, _twin = False, Argument("goal", "spectral-radius", python="SpectralRadius")


@dataclass(frozen=True, eq=False, repr=False)
class Stabilize(SpectralGoal):
    """Asks only for a stable loop: the search stops once the eigenvalues are inside by `margin`.

    Its value is the spectral radius or abscissa. Beside other objectives, and in `subject_to`, it is a
    constraint.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    margin : float
        The least distance of the eigenvalues from the stability boundary. If it is left out, it is 1e-6 times the
        distance of the plant's slowest pole from s = 0 or z = 1, so that it suits any unit of time.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> cd.design(cd.Stabilize(cd.Plant(1, 1, 1, dt=0), margin=0.1)).stable
    True
    """

    name, title = "stabilize", "stability"
    asks_only_stability = True

    margin: float = STABILITY_MARGIN

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "margin", _checked_margin(self.margin, self.measured, self.discrete))

    def as_bound(self) -> Bound:
        """The same requirement as a constraint. With unmodelled dynamics, that is a bound on mu."""
        if is_perturbed(self):
            return (
                Mu(self.measured if self.subject else Loop.around(self.plant, sign=1.0))
                <= ROBUST_STABILITY_LIMIT
            )
        return spectral_goal(self.measured, self.discrete) <= self.limit

    @property
    def limit(self) -> float:
        """The spectral radius or abscissa at which it is met."""
        return boundary(self.discrete) - self.margin

    @property
    def repels_instability(self) -> bool:  # type: ignore[override]
        """The search moves the nominal poles, which do not tell where a perturbed loop's stability ends."""
        return not is_perturbed(self)


@dataclass(frozen=True, eq=False, repr=False)
class PseudospectralGoal(Goal):
    """A goal on the eigenvalues of all complex matrices within `eps` of the closed loop's, in the 2-norm."""

    any_realization = False

    eps: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "eps", positive_number("eps", self.eps))

    @property
    def perturbation_size(self) -> float:
        return self.eps

    def measure(self, order: int) -> Measure:
        return Pseudospectral(self.discrete, self.eps)

    def barrier(self, order: int) -> Barrier | None:
        return PseudospectralBarrier(self.discrete, self.eps)


class PseudospectralRadius(PseudospectralGoal):
    """The largest spectral radius that a perturbation of size `eps` can give a discrete-time loop.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    eps : float
        The size of the perturbations, in the 2-norm.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> round(cd.PseudospectralRadius(cd.Plant(2, 1, 1, dt=True), eps=0.1).value(-1.5), 6)
    0.6
    """

    name, title = "pseudospectral-radius", "pseudospectral radius"
    _only_discrete, _twin = True, Argument("goal", "pseudospectral-abscissa", python="PseudospectralAbscissa")


class PseudospectralAbscissa(PseudospectralGoal):
    """The largest spectral abscissa that a perturbation of size `eps` can give a continuous-time loop.

    Parameters
    ----------
    plant : Plant, system, Loop or Diagram
    eps : float
        The size of the perturbations, in the 2-norm.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> round(cd.PseudospectralAbscissa(cd.Plant(1, 1, 1, dt=0), eps=0.1).value(-3), 6)
    -1.9
    """

    name, title = "pseudospectral-abscissa", "pseudospectral abscissa"
    _only_discrete, _twin = False, Argument("goal", "pseudospectral-radius", python="PseudospectralRadius")


def spectral_goal(plant: SubjectLike, discrete: bool) -> Goal:
    """The spectral radius in discrete time, and otherwise the spectral abscissa.

    Unmodelled dynamics may have poles anywhere inside, and measured data show none, so that only their stability can
    be asked for.
    """
    if is_perturbed(plant) or _data_in(plant):
        return Stabilize(plant)
    return SpectralRadius(plant) if discrete else SpectralAbscissa(plant)


def default_goal(given: SubjectLike) -> Goal:
    """The spectral radius or abscissa, as the plant's time base tells."""
    given = as_subject(given)
    plant = plant_of(given)
    if plant.dt is None:
        raise InputError(
            f"{plant.name or 'The plant'} does not say whether it is in discrete or continuous time. Give ",
            Argument("dt", True),
            " or ",
            Argument("dt", 0),
            ".",
        )
    return spectral_goal(given, bool(plant.dt))


def keep_stable(plant: SubjectLike, like: Goal, margin: float = STABILITY_MARGIN) -> Bound:
    """The constraint of (14) and (15) in Curtis, Mitchell and Overton (2017) beside the objective `like`."""
    limit = boundary(like.discrete) - _checked_margin(margin, plant, like.discrete)
    if is_perturbed(plant):
        return Stabilize(plant).as_bound()
    if isinstance(like, PseudospectralGoal):
        return replace(like, plant=plant, weight=1.0) <= limit
    return spectral_goal(plant, like.discrete) <= limit


def _data_in(given: SubjectLike) -> list[InterpolatedResponse]:
    """The responses of its plants that are nothing but measurements."""
    subject = as_subject(given)
    models = approximated(
        subject.wiring.models if isinstance(subject, Wired | Interconnection) else [subject]
    )
    return [model.data for model in models if model.data]


def _checked_margin(margin: float, given: SubjectLike, discrete: bool) -> float:
    """The margin as a distance from the stability boundary."""
    if isinstance(margin, RelativeMargin) and (data := _data_in(given)):
        return margin * min(each.band[0] for each in data) * float(plant_of(as_subject(given)).dt or 1)
    if isinstance(margin, RelativeMargin):
        return margin.distance(natural_scales([dense(plant_of(as_subject(given)))], discrete), discrete)
    margin = positive_number("The stability margin", margin)
    if discrete and margin >= 1:
        raise InputError(f"The stability margin must be below 1 in discrete time, not {margin:g}.")
    return margin
