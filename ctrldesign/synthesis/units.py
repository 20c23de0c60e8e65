"""The units in which a request is searched. They come from its plants and goals, never from the user's own units.

A loop that crosses over at some frequency has a gain of about `Scales.gain` there. That tells each norm roughly: it
is at least the size of P12 K P21 at that frequency. So the goals say which crossovers are worth trying.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import Reads
from plants.closed_loops.matrices import all_frequencies, weighted
from plants.goals import Goal, H2Norm, HinfNorm
from plants.goals.poles import STABILITY_MARGIN
from plants.measures.resolvent import Complex
from plants.models.scaling import (
    ANGLE,
    Scales,
    entry_gains,
    natural_scales,
    scales_at,
    time_scales,
    unit_gains,
)

Mask = NDArray[np.bool_]

DECADES = np.arange(-limits.CROSSOVER_DECADES, limits.CROSSOVER_DECADES + 1.0)
FINE = np.linspace(
    DECADES[0], DECADES[-1], 100 * len(DECADES)
)  # between which the estimates are interpolated


class Crossovers(NamedTuple):
    """A range of frequencies. It is open at an end that the goals say nothing about."""

    low: float = 0.0
    high: float = math.inf

    def nearest(self, frequency: float) -> float:
        return min(max(frequency, self.low), self.high)

    @property
    def middle(self) -> float | None:
        """The geometric mean of the ends that are not open."""
        ends = [end for end in self if 0 < end < math.inf]
        return math.prod(ends) ** (1 / len(ends)) if ends else None


def search_scales(request: Request) -> list[Scales]:
    """The scales of the request, then others in which some of the starts are drawn."""
    plants, discrete = request.plants, request.discrete
    natural, own = natural_scales(plants, discrete), time_scales(plants, discrete)
    allowed, best = _crossovers(request, natural.frequency)
    if not own:
        frequency = best.middle or allowed.middle or natural.frequency
        found = [scales_at(plants, discrete, frequency)._replace(slowest=frequency, fastest=frequency)]
    else:
        found = [natural, *(scales_at(plants, discrete, frequency) for frequency in own[1:])]
        if (natural.gain > limits.PARASITIC_GAIN * found[-1].gain).all():
            found.reverse()
        found.sort(key=lambda scales: abs(math.log(allowed.nearest(scales.frequency) / scales.frequency)))
        for place, crossovers in ((0, allowed), (len(found) + 1, best)):
            if (asked := crossovers.nearest(found[0].frequency)) != found[0].frequency:
                found.insert(place, scales_at(plants, discrete, asked))
    first, *others = found
    others = [
        each for each in others if np.abs(np.log(each.gain / first.gain)).max() > math.log(limits.HIGH_GAIN)
    ]
    return [first, first.amplified(limits.HIGH_GAIN), *others]


def _crossovers(request: Request, centre: float) -> tuple[Crossovers, Crossovers]:
    """The crossovers that the goals allow, and those of them at which the objective is near its least.

    An objective that falls until a bound stops it allows every crossover below, since the controller's structure may
    stop it much sooner.
    """
    bounds = [
        *request.constraints,
        *(goal.as_bound() for goal in request.objectives if goal.asks_only_stability),
    ]
    frequencies = np.minimum(centre * 10**DECADES, 1.0 if request.discrete else math.inf)
    norms = [
        goal
        for k, goal in enumerate(request.goals)
        if _is_whole_norm(goal) and k not in request.goal_variables
    ]
    gains = unit_gains(request.plants, request.discrete, frequencies) if norms else np.empty(0)
    sizes = {goal: _estimate(goal, frequencies, gains) for goal in norms}
    excesses = [sizes[bound.goal] / bound.limit for bound in bounds if bound.goal in sizes]
    # The default margin of stability is no wish for a speed, and would give integrators alone a loop that hardly moves.
    rates = [request.boundary - bound.limit for bound in bounds if bound.goal.reads is Reads.OUTERMOST_POLE]
    excesses += [
        rate / frequencies
        for rate in rates
        if not math.isclose(rate, STABILITY_MARGIN * centre, rel_tol=1e-3)
    ]
    costs = [goal.weight * sizes[goal] for goal in request.objectives if goal in sizes]
    if not costs:  # the other objectives gain from a faster loop
        costs = [np.ones_like(frequencies) if request.only_stabilize else 1 / frequencies]
    with np.errstate(all="ignore"):
        excess, cost = (
            np.interp(FINE, DECADES, np.log(np.max(rows, axis=0)))
            for rows in ([np.ones_like(frequencies), *excesses], costs)
        )
    is_known = np.isfinite(excess + cost)
    is_allowed = _near_least(excess, is_known)
    fine = np.minimum(centre * 10**FINE, frequencies[-1])
    best = _range_of(fine, _near_least(cost, is_allowed), is_known)
    has_minimum = _range_of(fine, _near_least(cost, is_known), is_known).middle is not None
    return best if has_minimum else _range_of(fine, is_allowed, is_known), best


def _near_least(logs: Array, among: Mask) -> Mask:
    return np.asarray(among & (logs <= logs[among].min(initial=math.inf) + math.log(limits.CROSSOVER_SLACK)))


def _range_of(frequencies: Array, chosen: Mask, is_known: Mask) -> Crossovers:
    """The range of the chosen frequencies. It tells nothing if it is only where the estimates happen to end."""
    if not chosen.any():
        return Crossovers()
    (first, last), (start, end) = np.flatnonzero(chosen)[[0, -1]], np.flatnonzero(is_known)[[0, -1]]
    if (first == start or last == end) and FINE[last] - FINE[first] <= 2 * math.log10(limits.CROSSOVER_SLACK):
        return Crossovers()
    return Crossovers(
        frequencies[first] if first > start else 0.0, frequencies[last] if last < end else math.inf
    )


def _is_whole_norm(goal: Goal) -> bool:
    return isinstance(goal, HinfNorm | H2Norm) and goal.frequencies == all_frequencies(goal.discrete)


def _estimate(goal: Goal, frequencies: Array, gains: Array) -> Array:
    """The norm's size in a loop that crosses over at each frequency, where a controller has these gains."""
    loop, (m, p) = weighted(goal.loop(0), None), gains.shape[1:]
    points: Complex = float(goal.discrete) + ANGLE * frequencies
    left, squares, row = np.abs(loop.left.response(points)), np.zeros(len(points)), 0
    for matrix, right in loop.parts:
        closed, into, out_of, _ = matrix.ports(np.zeros((m, p)))
        P = entry_gains(np.block([[closed, into], [out_of, np.zeros((p, m))]]), matrix.states, points)
        rows = slice(row, row := row + len(closed) - matrix.states)
        P12, P21 = left[:, :, rows] @ P[:, :-p, -m:], P[:, -p:, :-m] @ np.abs(right.response(points))
        squares += np.einsum("fi,fij,fj->f", (P12**2).sum(axis=1), gains**2, (P21**2).sum(axis=2))
    return np.asarray(np.sqrt(squares * (frequencies if goal.reads is Reads.H2_NORM else 1.0)))
