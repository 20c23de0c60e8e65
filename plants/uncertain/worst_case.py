"""`worst_case`: a goal's worst value over a box of parameters, or over unmodelled dynamics."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from plants.checks import whole_number
from plants.errors import InputError
from plants.goals import Bound, Goal, default_goal, spectral_goal
from plants.goals.base import Law
from plants.goals.mu import is_perturbed
from plants.loops.subjects import Subject, as_subject, plant_of
from plants.messages import Argument
from plants.perturbed.closed_loop import PerturbedClosedLoop
from plants.perturbed.worst import bounds_on, worst_case_message
from plants.uncertain.box import Parameters, describe
from plants.uncertain.closed_loop import BoxEvidence, box_loop
from plants.uncertain.joint import families_of
from plants.uncertain.search.peaks import THOROUGH

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """What `worst_case` found. It prints as a sentence."""

    title: str
    value: float
    parameters: Parameters
    stable: bool
    evaluations: int
    bound: float | None = None
    perturbation: "control.StateSpace | None" = None
    frequency: float = math.nan
    message: str = ""

    def __str__(self) -> str:
        return self.message or (
            f"The worst {self.title} found is {self.value:.6g}, at {describe(self.parameters)}. "
            f"{'Every loop that was tried is stable' if self.stable else 'Some loops are UNSTABLE'}. "
            f"This comes from a search of {self.evaluations:,} plants, and is not a proof."
        )


def worst_case(goal: Goal | Bound | Subject, K: Law = None, *, seed: int = 0) -> WorstCase:
    """The worst value of a goal over uncertain parameters or unmodelled dynamics, and where it is.

    The search tries vertices and points spread over the box, and climbs from the best of each region. The value is
    that of a real plant, so the true worst case is no better; that it is no worse is likely, and not proved.

    On a `perturbed` model the value is reached by a perturbation, and a bound beside it is proved.

    Parameters
    ----------
    goal : Goal or Bound
        On an `Uncertain` or a perturbed model, or on a loop or diagram that has one. A family or a loop alone stands
        for its spectral abscissa or radius, and a perturbed one for its mu of robust stability.
    K : gain, python-control system, Controller or Design, optional
        As for ``goal.value``. By default the loop is open.
    seed : int
        The same seed gives the same result. Another gives a second opinion.

    Returns
    -------
    WorstCase
        `value`, without the goal's weight; `parameters`, a dict; `stable`, whether every loop that was tried is;
        and `evaluations`, their number. A norm is infinite if some loop is unstable, and `parameters` are then
        those of the least stable. No plant is worse than `bound`, which is None if nothing is proved. For a
        perturbed model, `perturbation` is the stable system Delta that reaches the value at `frequency`.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> family = cd.Uncertain(lambda p: cd.Plant(-1 - (p - 0.3) ** 2, 1, 1, dt=0), p=(0, 1))
    >>> worst = cd.worst_case(cd.HinfNorm(family), 0.5)
    >>> round(worst.value, 6), round(worst.parameters["p"], 3)
    (2.0, 0.3)
    """
    goal = goal_on_a_family(goal, K, "worst_case")
    if isinstance(closed := goal.close(K), PerturbedClosedLoop):
        return _over_perturbations(goal, closed)
    loop = box_loop(closed)
    found = loop.search(goal, THOROUGH, seed) if whole_number("seed", seed, 0) else loop.assess(goal)
    assert isinstance(found.evidence, BoxEvidence)
    return WorstCase(
        title=goal.description,
        value=float(found.value),
        parameters=dict(found.evidence.peaks[0]),
        stable=bool(found.stable),
        evaluations=found.evidence.plants,
    )


def _over_perturbations(goal: Goal, loop: PerturbedClosedLoop) -> WorstCase:
    found, title = (
        bounds_on(goal, loop),
        goal.description if goal.robust_forms() else "mu for robust stability",
    )
    value, bound = goal.from_cost(found.value), None if found.bound is None else goal.from_cost(found.bound)
    return WorstCase(
        title=title,
        value=value,
        parameters=found.parameters,
        stable=loop.is_stable(),
        evaluations=1,
        bound=bound,
        perturbation=found.perturbation,
        frequency=found.frequency,
        message=worst_case_message(title, value, bound, found, loop),
    )


def goal_on_a_family(subject: object, K: Law, caller: str) -> Goal:
    """The goal that a user means. A family or a loop stands for its spectral goal, by default in the time base of K."""
    subject = subject.goal if isinstance(subject, Bound) else subject
    if isinstance(subject, Goal):
        goal = subject
    else:
        measured = as_subject(subject)
        own = plant_of(measured).dt
        dt = getattr(getattr(K, "matrices", K), "dt", None)
        goal = spectral_goal(measured, bool(dt)) if own is None and dt is not None else default_goal(measured)
    if not families_of(goal) and not is_perturbed(goal):
        raise InputError(
            f"{caller} needs uncertain parameters, and {goal.plant.name or 'this plant'} has none. Make a family "
            "with Uncertain(function, k=(low, high)) or load a script with ",
            Argument("vary"),
            ".",
        )
    if goal.subject is None and getattr(K, "convention", "") == "u = K e":
        raise InputError(
            "This design's law is u = K (r - y), but a family alone is closed with u = +K y. Give Loop(family); or, "
            "if the family's y is already the error, result.controller."
        )
    return goal
