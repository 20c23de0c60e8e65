"""`worst_case`: a goal's worst value over a box of parameters, or over unmodelled dynamics."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from plants.checks import finite_number, whole_number
from plants.errors import InputError
from plants.goals import Bound, Goal, default_goal, spectral_goal
from plants.goals.base import Law
from plants.goals.mu import is_perturbed
from plants.loops.subjects import Subject, as_subject, plant_of
from plants.messages import Argument
from plants.mu.proof import Proof
from plants.perturbed.closed_loop import PerturbedClosedLoop, rounded_safely
from plants.perturbed.worst import bounds_on, worst_case_message
from plants.proofs.bounds import goal_bound
from plants.robustness.box_search import BoxSearch
from plants.robustness.perturbed_box import proved_bounds
from plants.uncertain.box import Parameters, describe
from plants.uncertain.closed_loop import box_loop
from plants.uncertain.joint import families_of

if TYPE_CHECKING:
    import control

MAX_TIME = 20.0  # seconds for a proof over a box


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
        return self.message or f"{self._summary()} {searched_only(self.evaluations, Proof(None))}"

    def _summary(self) -> str:
        verdict = "Every loop that was tried is stable" if self.stable else "Some loops are UNSTABLE"
        return f"The worst {self.title} found is {self.value:.6g}, at {describe(self.parameters)}. {verdict}."


def worst_case(
    goal: Goal | Bound | Subject, K: Law = None, *, seed: int = 0, max_time: float = MAX_TIME
) -> WorstCase:
    """The worst value of a goal over uncertain parameters or unmodelled dynamics, and where it is.

    The search tries vertices and points spread over the box, and climbs from the best of each region. The value is
    that of a real plant, so the true worst case is no better. On a `perturbed` model a perturbation reaches it.

    A bound within about 1% is proved for the poles, the H-infinity norm, the disk margin and mu, unless a family is
    given as a function. Write the family as text for a proof.

    Parameters
    ----------
    goal : Goal or Bound
        On an `Uncertain` or a perturbed model, or on a loop or diagram that has one. A family or a loop alone stands
        for its spectral abscissa or radius, and a perturbed one for its mu of robust stability.
    K : gain, python-control system, Controller or Design, optional
        As for ``goal.value``. By default the loop is open.
    seed : int
        The same seed gives the same result. Another gives a second opinion.
    max_time : float
        The seconds that the proof over a box may take. When they end, the bound is still true, but less tight.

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
    seconds = seconds_for_a_proof(max_time)
    if isinstance(closed := goal.close(K), PerturbedClosedLoop):
        return _over_perturbations(goal, closed, seconds)
    search = BoxSearch(box_loop(closed), goal, whole_number("seed", seed, 0))
    with np.errstate(all="ignore"):
        proof = goal_bound(search.loop, goal, search.improved, seconds) if seconds else Proof(None)
    value, stable, _, parameters, _ = search.found
    if proof.bound is None or goal.from_cost(proof.bound) == math.inf > goal.from_cost(value):
        basis = searched_only(search.plants, proof)
    elif goal.from_cost(value) < math.inf:
        claim = f"at {'least' if goal.maximized else 'most'} {rounded_safely(proof.bound, goal.maximized)}"
        basis = f"It is proved to be {claim} in the whole box. {proof.remark}"
    else:
        basis = ""
    found = WorstCase(
        title=goal.description,
        value=float(value),
        parameters=dict(parameters or {}),
        stable=bool(stable),
        evaluations=search.plants,
        bound=proof.bound,
    )
    return replace(found, message=f"{found._summary()} {basis}".strip())


def seconds_for_a_proof(max_time: float) -> float:
    if not (seconds := max_time if max_time == math.inf else finite_number("max_time", max_time)) >= 0:
        raise InputError(Argument("max_time"), f" must be a number of seconds, 0 or more, and is {max_time}.")
    return seconds


def searched_only(plants: int, proof: Proof) -> str:
    return f"This comes from a search of {plants:,} plants, and is not a proof. {proof.remark}".strip()


def _over_perturbations(goal: Goal, loop: PerturbedClosedLoop, seconds: float) -> WorstCase:
    found, loop = proved_bounds(bounds_on, goal, loop, seconds)
    title = goal.description if goal.robust_forms() else "mu for robust stability"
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
