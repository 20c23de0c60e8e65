"""`stability_margin`: how far the uncertainty can grow before a loop is unstable."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from plants.checks import whole_number
from plants.goals import Goal
from plants.goals.base import Law
from plants.loops.subjects import Subject
from plants.mu.proof import Proof
from plants.perturbed.closed_loop import PerturbedClosedLoop, rounded_safely
from plants.perturbed.worst import margin_message, stability_bounds
from plants.proofs.bounds import margin_bound
from plants.robustness.perturbed_box import proved_bounds
from plants.robustness.worst_case import (
    MAX_TIME,
    goal_on_a_family,
    searched_only,
    seconds_for_a_proof,
)
from plants.uncertain.box import Parameters, describe
from plants.uncertain.closed_loop import box_loop
from plants.uncertain.margin_search import FACTORS, MarginSearch

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, kw_only=True)
class StabilityMargin:
    """What `stability_margin` found. It prints as its `message`."""

    value: float
    parameters: Parameters
    message: str
    evaluations: int
    bound: float | None = None
    perturbation: "control.StateSpace | None" = None
    frequency: float = math.nan

    def __str__(self) -> str:
        return self.message


def stability_margin(
    family: Subject | Goal, K: Law = None, *, seed: int = 0, max_time: float = MAX_TIME
) -> StabilityMargin:
    """How many times the box can grow about its nominal point before a loop in it is unstable.

    Above 1, the whole box is stable. The loop does fail at the parameters returned, so the true margin is no larger.
    For a family that is written as text, a bound within 1% below it is proved.

    For a `perturbed` model it is the size of the least perturbation that makes the loop unstable, or 1 / mu, and a
    lower bound is proved. If its nominal model is a box of parameters, that box keeps its size.

    Parameters
    ----------
    family : Uncertain or perturbed model, or a Loop or Diagram that has one
        Its function is also called outside the box. Where it gives no plant there, as for a negative delay, that
        side of the box stops growing.
    K : gain, python-control system, Controller or Design, optional
        The law is u = +K y around a family, and u = K (r - y) in a `Loop`. By default the loop is open.
    seed : int
        The same seed gives the same result.
    max_time : float
        The seconds that the proof over a box may take. When they end, the bound is still true, but less tight.

    Returns
    -------
    StabilityMargin
        `value`; `parameters`, a dict of where the loop then fails; `message`; and `evaluations`, the number of plants
        tried. The value is 0 if the nominal loop is unstable. It is infinite, with no parameters, if a box a million
        times as large holds no failure. The margin is at least `bound`, which is None if nothing is proved. For a
        perturbed model, `perturbation` is the stable system Delta that puts a pole on the boundary at `frequency`.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> family = cd.Uncertain(lambda a: cd.Plant(a, 1, 1, dt=0), a=(0.5, 1, 1.5))
    >>> margin = cd.stability_margin(family, -3)
    >>> round(margin.value, 6), round(margin.parameters["a"], 6)
    (4.0, 3.0)
    """
    goal = goal_on_a_family(family, K, "stability_margin")
    seconds = seconds_for_a_proof(max_time)
    if isinstance(closed := goal.close(K), PerturbedClosedLoop):
        return _to_perturbations(goal, closed, seconds)
    loop = box_loop(closed)
    search = MarginSearch(loop, goal.reads, whole_number("seed", seed, 0))
    with np.errstate(all="ignore"):
        search.run()
        proof = margin_bound(loop, goal, search, seconds) if seconds else Proof(None)
    return StabilityMargin(
        value=search.value,
        parameters=search.edge,
        message=_message(search, proof),
        evaluations=search.evaluations,
        bound=proof.bound,
    )


def _message(search: MarginSearch, proof: Proof) -> str:
    value, edge = search.value, search.edge
    if not value:
        return f"The stability margin is 0: the nominal loop, at {describe(edge)}, is UNSTABLE."
    if proof.bound:
        basis = (
            f"The margin is proved to be at least {rounded_safely(proof.bound, True)}. {proof.remark}".strip()
        )
    else:
        basis = searched_only(search.evaluations, proof)
    if search.ends:
        ends = (f"{name} = {end:.6g}" for (name, _), end in search.ends.items())
        basis = f"The function gives no plant beyond {' or '.join(ends)}, where the box stopped. {basis}"
    if not edge:
        return f"No unstable loop was found in a box {FACTORS[-1]:,.0f} times as large. {basis}"
    failure = f"the loop loses its stability at {describe(edge)}"
    stable = "The whole box is stable" if (proof.bound or 0) >= 1 else "No unstable loop was found in the box"
    verdict = stable if value > 1 else "Part of the box is UNSTABLE"
    return (
        f"The stability margin is {value:.6g}. {verdict}: at {value:.3g} times its size, {failure}. {basis}"
    )


def _to_perturbations(goal: Goal, loop: PerturbedClosedLoop, seconds: float) -> StabilityMargin:
    mu, loop = proved_bounds(stability_bounds, goal, loop, seconds)
    return StabilityMargin(
        value=1 / mu.value if mu.value else math.inf,
        parameters=mu.parameters,
        message=margin_message(mu, loop),
        evaluations=1,
        bound=None if mu.bound is None else 1 / mu.bound,
        perturbation=mu.perturbation,
        frequency=mu.frequency,
    )
