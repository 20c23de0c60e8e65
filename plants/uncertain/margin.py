"""`stability_margin`: the smallest box about the nominal point that holds an unstable loop.

From an unstable point, the way back to the nominal one crosses the boundary of stability, and that bounds the
margin. A search of the box just inside that bound either finds the next unstable point, or ends the matter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import whole_number
from plants.closed_loops.closed_loop import Reads
from plants.errors import InputError
from plants.goals import Goal
from plants.goals.base import Law
from plants.loops.subjects import Subject
from plants.measures.resolvent import Complex
from plants.perturbed.closed_loop import PerturbedClosedLoop
from plants.perturbed.worst import margin_message, stability_bounds
from plants.uncertain.box import Box, Parameters, describe
from plants.uncertain.closed_loop import BoxClosedLoop, box_loop, left_stable_poles
from plants.uncertain.search.climb import climb
from plants.uncertain.search.modes import least_stable
from plants.uncertain.search.peaks import QUICK, THOROUGH, Effort, remembering, sample_points
from plants.uncertain.worst_case import goal_on_a_family

if TYPE_CHECKING:
    import control

MARGIN_RTOL = 1e-6  # the last box that is searched is this much smaller than the one that fails
FACTORS = (1, 2, 4, 8, 16, 64, 256, 1e3, 1e4, 1e6)  # by which the box is grown until it fails
PAST_A_POINT = 1e-3  # a function that fails at one value, as by dividing by 0, goes on beyond it
BISECTIONS = 20
MAX_ROUNDS = 60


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


def stability_margin(family: Subject | Goal, K: Law = None, *, seed: int = 0) -> StabilityMargin:
    """How many times the box can grow about its nominal point before a loop in it is unstable.

    Above 1, the whole box is stable. The loop does fail at the parameters returned, so the true margin is no larger;
    that it is no smaller comes from a search, and is not proved.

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
    if isinstance(closed := goal.close(K), PerturbedClosedLoop):
        return _to_perturbations(goal, closed)
    search = _MarginSearch(box_loop(closed), goal.reads, whole_number("seed", seed, 0))
    with np.errstate(all="ignore"):
        value, parameters = search.run()
    message = search.message(value, parameters)
    return StabilityMargin(
        value=value, parameters=parameters, message=message, evaluations=search.evaluations
    )


def _to_perturbations(goal: Goal, loop: PerturbedClosedLoop) -> StabilityMargin:
    mu = stability_bounds(loop, goal)
    return StabilityMargin(
        value=1 / mu.value if mu.value else math.inf,
        parameters=mu.parameters,
        message=margin_message(mu, loop),
        evaluations=1,
        bound=None if mu.bound is None else 1 / mu.bound,
        perturbation=mu.perturbation,
        frequency=mu.frequency,
    )


class _Unstable(Exception):
    """Ends a search at its first unstable point."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters


class _MarginSearch:
    def __init__(self, loop: BoxClosedLoop, reads: Reads, seed: int) -> None:
        self._loop, self._reads, self._seed, self._box = loop, reads, seed, loop.box
        self._ends: dict[tuple[str, str], float] = {}  # by parameter and side: beyond it there is no plant
        self.evaluations = 0

    def run(self) -> tuple[float, Parameters]:
        box = self._box
        if not self._loop.nominal.is_stable():
            return 0.0, box.nominal
        edge = self._nearest_edge(self._failure_on_the_way(FACTORS, QUICK))
        # The last search was of a box in which those of these sizes are too small to have been seen well.
        smaller = [factor for factor in (1, 16) if not edge or box.growth_to(edge) > 4 * factor]
        edge = self._nearest_edge(self._failure_on_the_way(smaller, THOROUGH)) or edge
        return box.growth_to(edge) if edge else math.inf, edge

    def _failure_on_the_way(self, factors: Sequence[float], effort: Effort) -> Parameters | None:
        boxes = (self._grown(factor) for factor in factors)
        return next(filter(None, (self._failure_in(box, effort) for box in boxes)), None)

    def _nearest_edge(self, failure: Parameters | None) -> Parameters:
        """The failing point that is nearest to the nominal one; no parameters if there is no failure to start from."""
        edge: Parameters = {}
        for _ in range(MAX_ROUNDS):
            if failure is None:
                break
            edge = self._edge_towards(failure)
            if (growth := self._box.growth_to(edge)) < MARGIN_RTOL**2:
                break
            inner = self._grown((1 - MARGIN_RTOL) * growth)
            failure = self._climb(inner, edge) or self._failure_in(inner, THOROUGH)
        return edge

    def _grown(self, factor: float) -> Box:
        """The box grown by this factor, but no further than the function gives plants, as to a delay of 0."""
        if factor <= 1:
            return self._box if factor == 1 else self._box.grown(factor)
        ranges = dict(self._box.grown(factor).ranges)
        for name, side in product(list(ranges), ("low", "high")):
            inside, end = getattr(self._box.ranges[name], side), getattr(ranges[name], side)
            beyond = end + PAST_A_POINT * (end - inside)
            if (name, side) not in self._ends and not self._gives_plant(name, beyond):
                self._ends[name, side] = self._last_plant(name, inside, beyond)
            end = (max if side == "low" else min)(end, self._ends.get((name, side), end))
            ranges[name] = ranges[name]._replace(**{side: end})
        return Box(ranges)

    def _gives_plant(self, name: str, value: float) -> bool:
        try:
            self._loop.at(self._box.nominal | {name: value})
        except InputError:
            return False
        return True

    def _last_plant(self, name: str, good: float, bad: float) -> float:
        if min(good, bad) < 0 < max(good, bad) and self._gives_plant(name, 0.0):
            good = 0.0  # the usual end, which bisection would only approach
        for _ in range(BISECTIONS):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if self._gives_plant(name, middle) else (good, middle)
        return good

    def _poles(self, parameters: Parameters) -> Complex:
        self.evaluations += 1
        try:
            return left_stable_poles(self._loop.at(parameters), self._reads)
        except InputError:
            if self._box.growth_to(parameters) <= 1:
                raise
            return np.empty(0, dtype=complex)

    def _abscissa(self, parameters: Parameters) -> float:
        return float(self._poles(parameters).real.max(initial=-math.inf))

    def _failure_in(self, box: Box, effort: Effort) -> Parameters | None:
        @remembering
        def poles(x: Array) -> Complex:
            if (found := self._poles(parameters := box.at(x))).real.max(initial=-math.inf) >= 0:
                raise _Unstable(parameters)
            return found

        try:
            least_stable(poles, sample_points(len(box), effort, self._seed), effort, [box.place(box.nominal)])
        except _Unstable as unstable:
            return unstable.parameters
        return None

    def _climb(self, box: Box, start: Parameters) -> Parameters | None:
        """Climbs the abscissa to its top, and not only past zero: the bounds then converge as Newton's method does."""
        peak = climb(remembering(lambda x: self._abscissa(box.at(x))), box.place(start))
        return box.at(peak.x) if peak.value >= 0 else None

    def _edge_towards(self, failure: Parameters) -> Parameters:
        """A point that just fails, on the way from the nominal point to `failure`."""
        from scipy.optimize import brentq

        nominal, failing = self._box.nominal, [1.0]

        def on_the_way(share: float) -> Parameters:
            return (
                {name: at + share * (failure[name] - at) for name, at in nominal.items()}
                if share < 1
                else failure
            )

        def abscissa(share: float) -> float:
            if (value := self._abscissa(on_the_way(share))) >= 0:
                failing.append(share)
            return math.atan(value) or math.ulp(0.0)  # a pole may stay on the boundary, and then has no root

        brentq(abscissa, 0.0, 1.0, xtol=1e-15, rtol=1e-3 * MARGIN_RTOL, disp=False)
        return on_the_way(min(failing))

    def message(self, value: float, edge: Parameters) -> str:
        caveat = f"This comes from a search of {self.evaluations:,} plants, and is not a proof."
        if self._ends:
            ends = (f"{name} = {end:.6g}" for (name, _), end in self._ends.items())
            caveat = (
                f"The function gives no plant beyond {' or '.join(ends)}, where the box stopped. {caveat}"
            )
        if not value:
            return f"The stability margin is 0: the nominal loop, at {describe(edge)}, is UNSTABLE."
        if not edge:
            return f"No unstable loop was found in a box {FACTORS[-1]:,.0f} times as large. {caveat}"
        failure = f"the loop loses its stability at {describe(edge)}"
        verdict = "The whole box is stable" if value > 1 else "Part of the box is UNSTABLE"
        return f"The stability margin is {value:.6g}. {verdict}: at {value:.3g} times its size, {failure}. {caveat}"
