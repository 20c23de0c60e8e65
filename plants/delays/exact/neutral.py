"""What is left of a loop at high frequency, where the delays turn through every combination of phases.

A loop is neutral if a signal can go round it through delays alone. It then has chains of roots that run to infinity
along vertical lines. With several delays those lines jump under the least change of a delay, so what counts is their
limit under such changes (Hale and Verduyn Lunel, 2002; Michiels and Vyhlidal, 2005).
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.delays.exact.system import DelaySystem, on_loops
from plants.lti.stacks import spectral_radii

RANDOM_PHASES = 48  # combinations that are tried for each delay, beside those of the signs
MAX_SIGNED_DELAYS = 8  # up to which every combination of signs is tried
CLIMBS = 3  # local searches, from the best of those combinations
PHASE_TOL = 1e-6  # radians; the value is flat there, and so right to the square of this

Phases = dict[float, float]  # the phase of each delay, by its length


class Chains(NamedTuple):
    abscissa: float  # the strong spectral abscissa; minus infinity for a retarded loop
    phases: Phases  # at which it is reached


def rightmost_chains(system: DelaySystem) -> Chains:
    q = len(system.delays)
    E = system.feedthrough[:q, :q]
    found = [_chains(E[np.ix_(part, part)], system.delays[part]) for part in on_loops(E)]
    return max(found, key=lambda chains: chains.abscissa, default=Chains(-math.inf, {}))


def _chains(E: Array, delays: Array) -> Chains:
    """The c at which the largest spectral radius of diag(exp(j phases - c delays)) E is 1."""
    from scipy.optimize import brentq

    distinct, group = np.unique(delays, return_inverse=True)

    def radii(phases: Array, c: float) -> Array:
        return spectral_radii(np.exp(1j * phases[:, group] - c * delays)[:, :, None] * E)

    def excess(c: float, phases: Array) -> float:
        return math.log(max(radii(phases[None], c)[0], 1e-300))

    c, phases, leftmost = 0.0, np.zeros(len(distinct)), -300 / distinct[-1]
    for _ in range(10):
        if len(distinct) > 1:
            phases = worst_phases(lambda trials, c=c: radii(trials, c), len(distinct))[1]  # type: ignore[misc]
        # The logarithm's slope lies between those of the shortest delay and of the longest.
        ends = c + excess(c, phases) / distinct[[0, -1]]
        low, high, last = max(ends.min() - 1e-9 / distinct[-1], leftmost), ends.max() + 1e-9 / distinct[-1], c
        if len(distinct) == 1:
            c = float(ends[0])
        elif high > low and excess(low, phases) > 0 > excess(high, phases):
            c = brentq(excess, low, high, args=(phases,), xtol=1e-15 / distinct[-1])
        else:
            c = low if excess(low, phases) <= 0 else high
        if len(distinct) == 1 or abs(c - last) * distinct[-1] < 1e-9:
            break
    if c <= leftmost:
        return Chains(-math.inf, {})
    values = np.linalg.eigvals(np.exp(1j * phases[group] - c * delays)[:, None] * E)
    phases = phases - np.angle(values[np.argmax(np.abs(values))])  # so that the eigenvalue is 1
    return Chains(c, dict(zip(distinct.tolist(), phases.tolist(), strict=True)))


def trial_phases(count: int) -> Array:
    """A fixed set of combinations of the phases of `count` delays, one in each row."""
    signs = list(product((0.0, math.pi), repeat=count)) if count <= MAX_SIGNED_DELAYS else [(0.0,) * count]
    return np.vstack(
        [signs, np.random.default_rng(0).uniform(0, 2 * math.pi, (RANDOM_PHASES * count, count))]
    )


def worst_phases(values_at: Callable[[Array], Array], count: int) -> tuple[float, Array]:
    """The largest value of a function of rows of phases, and where: by sampling, and then compass searches."""
    trials = trial_phases(count)
    values = np.nan_to_num(values_at(trials), nan=math.inf, posinf=math.inf)
    best = np.argsort(-values, kind="stable")[:CLIMBS]
    points, values, climbs = trials[best], values[best], np.arange(len(best))
    moves, steps = np.vstack([np.eye(count), -np.eye(count)]), np.full(len(best), 0.5)
    for _ in range(100 * count):
        if steps.max() < PHASE_TOL or values.max() == math.inf:
            break
        around = points[:, None] + steps[:, None, None] * moves
        found = values_at(around.reshape(-1, count)).reshape(len(points), -1)
        k = found.argmax(axis=1)
        gains = found[climbs, k] > values * (1 + 1e-14)
        points[gains], values[gains] = around[climbs, k][gains], found[climbs, k][gains]
        steps[~gains] /= 4
    return float(values.max()), points[values.argmax()]
