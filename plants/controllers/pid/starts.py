"""A PID's starts, from the plants' frequency responses alone.

Thousands of PIDs of both signs are judged at once on a coarse grid, with Nyquist's criterion for stability. The best
are bred for a few generations. A single loop's are then optimised on a finer grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.controllers.loop_response import BELOW, LoopResponse
from plants.controllers.pid.polish import Polisher
from plants.controllers.pid.scalar_loops import ScalarLoops, squared
from plants.controllers.pid.settings import PIDGains
from plants.measures.resolvent import Complex

# The ranges of kp, ki / w, kd w and tf w, for a crossover w at which the plant has the gain 1.
USUAL_SHAPES = np.log([[0.05, 1.5], [0.01, 1.0], [0.02, 1.0], [0.02, 0.25]])
WIDE_SHAPES = np.log([[0.01, 1.5], [0.003, 1.0], [0.01, 3.0], [0.003, 3.0]])
SLOWEST_FILTER = 0.25  # tf w; a slower filter makes the derivative a second proportional term, and kp zero
DRAWS = 600
MORE_DRAWS = 12  # times as many at most, while none is stable
SPREADS = (0.8, 0.5, 0.3, 0.15)  # of the logarithms of the gains, in successive generations
PARENTS, CHILDREN = 6, 25
INSIDE = 0.985  # the share of each limit that a PID may use on the coarse grid, which misses the very peaks
ABOVE_REST = 1.001  # a peak may pass the gain at rest by this factor in any case, since T is 1 there
LOST_TERM = 1e-6  # a gain that the optimisation lowers by this factor has gone to zero
NEAR_LIMITS = 1.1  # a PID that passes the limits by less than this factor is worth optimising
# A resonance can be damped, avoided, or rolled off, and each way is a local optimum of its own.
LIGHT_DAMPING = 0.2
NICHE_WIDTH = (
    0.8  # PIDs whose logarithms differ by less than about this compete for one place among the parents
)
NICHE_SPREADS = (1.0, 1.0, 0.7, 0.7, 0.5, 0.3, 0.2, 0.1)
NICHE_PARENTS, NICHE_CHILDREN, NICHES_POLISHED = 24, 8, 4
PENALTIES = (
    4.0,
    20.0,
)  # percent of the objective for passing a limit by 1%, in the first and the last generation


class Scored(NamedTuple):
    """Stable PIDs, with the logarithm of each one's objective, and its largest share of a limit."""

    rows: Array
    objective: Array
    excess: Array

    def chosen(self, index: NDArray[np.intp]) -> "Scored":
        return Scored(*(part[index] for part in self))

    def joined(self, other: "Scored") -> "Scored":
        return Scored(*map(np.concatenate, zip(self, other, strict=True)))

    def ranked(self) -> "Scored":
        """Those within the limits by their objective, and then the others by their excess."""
        return self.chosen(np.lexsort([self.objective, np.maximum(self.excess, INSIDE)]))


class Guess(NamedTuple):
    """A PID of the usual shape that is good for the goals, before any optimisation."""

    row: Array
    is_promising: bool  # it is nearly within the limits, or a resonance may hide a PID that is
    longest_filter: float  # the largest tf that suits its crossover


class StartSearch:
    """The search among the controllers c(s) `direction`, for the PIDs c = (kp, ki, kd, tf) within the bounds.

    `wired` marks the entries of the controller that may be other than zero.
    """

    def __init__(
        self, loop: LoopResponse, terms: str, wired: NDArray[np.bool_], lower: Array, upper: Array
    ) -> None:
        self._loop, self._lower, self._upper = loop, lower, upper
        self._terms = np.array([term in terms for term in "pidd"])
        self.direction = _decoupler(loop, wired)
        self._loops = ScalarLoops(loop, self.direction, loop.frequencies, "i" in terms)
        self._plant_gain = np.abs(self._loops.eigenvalues[: wired.shape[1]]).max(axis=0)
        sides = ((-1.0, lower), (1.0, upper))
        self._signs = [sign for sign, ends in sides if (sign * ends[:3] > 0).any()] or [1.0]
        self._rng = np.random.default_rng(loop.seed)

    @np.errstate(all="ignore")
    def guess(self) -> Guess | None:
        """The best PID whose filter is well above its crossover, or None if no stable one is found."""
        found = self._bred(DRAWS, SPREADS, fast_filter=bool(self._terms[2]))
        if not len(found.rows):
            return None
        longest = self._longest_filters(self._loops.responses(found.rows[:1]))[0]
        return Guess(
            found.rows[0], bool(found.excess[0] < NEAR_LIMITS) or self.has_resonances, float(longest)
        )

    @np.errstate(all="ignore")
    def best(self) -> list[tuple[Array, float | None]]:
        """The best PIDs, the best first, each with its objective if it is a local optimum of the goals."""
        if not self._loops.is_exact:
            return [(row, None) for row in self._bred(DRAWS, SPREADS).rows[:1]]
        found = self._bred(DRAWS // 4 * len(self._signs), SPREADS[:2])  # the optimisation does the rest
        polisher = Polisher(self._loops, self._lower, self._upper)
        first = polisher.optimum_near(found.rows[0]) if (found.excess[:1] < NEAR_LIMITS).any() else None
        optima = [first] if first else []
        # A PID that has lost its proportional term is usually at a poor local optimum.
        is_sound = (
            first is not None and first.converged and abs(first.row[0]) >= LOST_TERM * abs(found.rows[0, 0])
        )
        if not is_sound or (self._terms.all() and self.has_resonances):
            found = found.joined(niches := self._niches(found)).ranked()
            optima += filter(None, map(polisher.optimum_near, niches.rows))
        optima.sort(key=lambda each: each.objective)
        distinct = [
            each for k, each in enumerate(optima) if not k or each.objective > optima[k - 1].objective + 1e-3
        ]
        best = [
            (each.row, math.exp(each.objective) if each.converged and each.is_resolved else None)
            for each in distinct
        ]
        return best or [(row, None) for row in found.rows[:1]]

    @property
    def has_resonances(self) -> bool:
        """Whether a plant has a lightly damped mode, around which a PID has several local optima."""
        poles = np.concatenate([plant.corners.poles for plant in self._loop.plants])
        return bool((np.abs(poles.real) < LIGHT_DAMPING * np.abs(poles)).any())

    def gains(self, row: Array) -> PIDGains:
        """The gains of the whole controller."""
        kp, ki, kd = np.multiply.outer(row[:3], self.direction)
        return PIDGains(kp, ki, kd, float(row[3]))

    def _bred(self, draws: int, spreads: Sequence[float], fast_filter: bool = False) -> Scored:
        """The last generation that is bred from draws of the usual shapes, the best first."""
        for _ in range(MORE_DRAWS):
            if len((found := self._scored(self._drawn(USUAL_SHAPES, draws), fast_filter)).rows):
                break
        for spread in spreads:
            parents = found.ranked().chosen(np.arange(min(PARENTS, len(found.rows))))
            found = parents.joined(self._scored(self._mutated(parents.rows, CHILDREN, spread), fast_filter))
        return found.ranked()

    def _niches(self, found: Scored) -> Scored:
        """A few good PIDs that differ much from each other. They may pass the limits a little."""
        found = found.joined(self._scored(self._drawn(WIDE_SHAPES, 3 * DRAWS)))
        for spread, penalty in zip(NICHE_SPREADS, np.geomspace(*PENALTIES, len(NICHE_SPREADS)), strict=True):
            # Those within the limits have places of their own, or PIDs of a high gain would crowd them out.
            parents = self._best_of_each_niche(found, NICHE_WIDTH, NICHE_PARENTS, penalty)
            parents = parents.joined(self._best_of_each_niche(found, NICHE_WIDTH, NICHE_PARENTS // 2, 1e6))
            found = parents.joined(self._scored(self._mutated(parents.rows, NICHE_CHILDREN, spread)))
        found = found.chosen(
            np.flatnonzero(found.excess < NEAR_LIMITS * max(found.excess.min(initial=math.inf), 1.0))
        )
        return self._best_of_each_niche(found, 2 * NICHE_WIDTH, NICHES_POLISHED, PENALTIES[1])

    def _best_of_each_niche(self, found: Scored, width: float, count: int, penalty: float) -> Scored:
        found = found.chosen(np.argsort(found.objective + penalty * np.log(np.maximum(found.excess, 1.0))))
        places = np.log(np.abs(found.rows[:, self._terms]) + 1e-300)
        chosen: list[int] = []
        left = np.ones(len(places), dtype=bool)
        while left.any() and len(chosen) < count:
            chosen.append(int(left.argmax()))
            left &= np.abs(places - places[chosen[-1]]).max(axis=1) > width / 2
        return found.chosen(np.array(chosen, dtype=np.intp))

    def _drawn(self, shapes: Array, count: int) -> Array:
        """PIDs whose loops have a gain near 1 at random frequencies."""
        rng = self._rng
        low, high = self._loop.crossovers
        w = np.exp(rng.uniform(math.log(low), math.log(high), count))
        gain = np.interp(w, self._loops.frequencies, self._plant_gain)
        unit = rng.choice(self._signs, count) / np.maximum(gain, 1e-200)
        sizes = np.exp(rng.uniform(shapes[:, 0], shapes[:, 1], (count, 4)))
        if not self._terms[1]:  # the loop's gain may have to stay below 1 at every frequency
            unit *= np.minimum(1, 10 ** rng.uniform(-3, 3, count))
        return sizes * np.column_stack([unit, unit * w, unit / w, 1 / w])

    def _mutated(self, rows: Array, children: int, spread: float) -> Array:
        """Each gain changes by itself, and all three together."""
        rows, normal = np.repeat(rows, children, axis=0), self._rng.normal
        return rows * np.exp(
            spread * (normal(size=rows.shape) + normal(size=(len(rows), 1)) * [1, 1, 1, 0]) / 2
        )

    def _scored(self, rows: Array, fast_filter: bool = False) -> Scored:
        """The stable ones among these PIDs, once they are moved within the bounds."""
        loops, rows = self._loops, np.clip(rows, self._lower, self._upper)
        c = loops.responses(rows)
        differences = loops.return_differences(c)
        kept = loops.are_stable(differences)
        if fast_filter:
            kept &= rows[:, 3] <= self._longest_filters(c)
        c, sensitivities = c[kept], 1 / squared(differences[:, kept])
        objective, excess = np.zeros((2, len(c)))
        for goal, loop, band, a, b, rest in loops.channels:
            gains = squared(a + b * c[:, band]) + rest if b.any() or rest.any() else squared(a)
            gains = gains * sensitivities[loop, :, band]
            peak = np.sqrt(gains.max(axis=1, initial=0.0))
            if goal.is_objective:
                objective = np.maximum(objective, peak)
            else:
                at_rest = np.sqrt(np.minimum(gains[:, 0], 1.0)) if gains.shape[1] and not band.start else 0.0
                excess = np.maximum(excess, peak / np.maximum(1.0, at_rest * ABOVE_REST / INSIDE))
        return Scored(rows[kept], np.log(objective), excess)

    def _longest_filters(self, c: Complex) -> Array:
        """The largest tf for each PID's first crossover, or for the slowest corner if it has none."""
        below = squared(c) * self._plant_gain**2 < 1
        falls = below[:, 1:] & ~below[:, :-1]
        crossovers = self._loops.frequencies[falls.argmax(axis=1)]
        return SLOWEST_FILTER / np.where(falls.any(axis=1), crossovers, self._loop.crossovers[0] / BELOW)


def _decoupler(loop: LoopResponse, wired: NDArray[np.bool_]) -> Array:
    """The inverse of the first plant under negative feedback, at a real s near its least crossover, with norm 1."""
    if wired.size == 1:
        return np.ones((1, 1))
    plant = loop.plants[0]
    s = plant.least_crossover or BELOW * plant.slowest
    response = plant.sample(np.array([math.exp(s * loop.dt) if loop.dt else s], dtype=complex)).P22[0]
    inverse = -np.linalg.pinv(np.nan_to_num(response.real) * wired.T)
    return np.asarray(inverse / (np.linalg.norm(inverse, 2) or 1.0))
