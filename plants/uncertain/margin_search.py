"""The search for the smallest box about the nominal point that holds an unstable loop.

From an unstable point, the way back to the nominal one crosses the boundary of stability, and that bounds the
margin. A search of the box just inside that bound either finds the next unstable point, or ends the matter.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import Reads
from plants.errors import InputError
from plants.measures.resolvent import Complex
from plants.uncertain.box import Box, Parameters
from plants.uncertain.closed_loop import BoxClosedLoop, left_stable_poles
from plants.uncertain.search.climb import climb
from plants.uncertain.search.modes import least_stable
from plants.uncertain.search.peaks import QUICK, THOROUGH, Effort, remembering, sample_points

MARGIN_RTOL = 1e-6  # the last box that is searched is this much smaller than the one that fails
FACTORS = (1, 2, 4, 8, 16, 64, 256, 1e3, 1e4, 1e6)  # by which the box is grown until it fails
PAST_A_POINT = 1e-3  # a function that fails at one value, as by dividing by 0, goes on beyond it
BISECTIONS = 20
MAX_ROUNDS = 60


class _Unstable(Exception):
    """Ends a search at its first unstable point."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters


class MarginSearch:
    """After `run`, `edge` is the nearest failing point that was found, and `value` the growth that reaches it."""

    def __init__(self, loop: BoxClosedLoop, reads: Reads, seed: int) -> None:
        self._loop, self._reads, self._seed, self._box = loop, reads, seed, loop.box
        self.ends: dict[tuple[str, str], float] = {}  # by parameter and side: beyond it there is no plant
        self.edge: Parameters = {}
        self.evaluations = 0

    def run(self) -> None:
        box = self._box
        if not self._loop.nominal.is_stable():
            self.edge = box.nominal
            return
        self.edge = self._nearest_edge(self._failure_on_the_way(FACTORS, QUICK))
        # The last search was of a box in which those of these sizes are too small to have been seen well.
        smaller = [factor for factor in (1, 16) if self.value > 4 * factor]
        self.edge = self._nearest_edge(self._failure_on_the_way(smaller, THOROUGH)) or self.edge

    @property
    def value(self) -> float:
        return self._box.growth_to(self.edge) if self.edge else math.inf

    def improved(self, start: Parameters | None = None) -> float:
        """The margin, after one more climb if a `start` is given."""
        if start is not None:
            inner = self.grown(min((1 - MARGIN_RTOL) * self.value, 2 * self._box.growth_to(start) + 1))
            self.edge = self._nearest_edge(self._climb(inner, start)) or self.edge
        return self.value

    def _failure_on_the_way(self, factors: Sequence[float], effort: Effort) -> Parameters | None:
        boxes = (self.grown(factor) for factor in factors)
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
            inner = self.grown((1 - MARGIN_RTOL) * growth)
            failure = self._climb(inner, edge) or self._failure_in(inner, THOROUGH)
        return edge

    def grown(self, factor: float) -> Box:
        """The box grown by this factor, but no further than the function gives plants, as to a delay of 0."""
        if factor <= 1:
            return self._box if factor == 1 else self._box.grown(factor)
        ranges = dict(self._box.grown(factor).ranges)
        for name, side in product(list(ranges), ("low", "high")):
            inside, end = getattr(self._box.ranges[name], side), getattr(ranges[name], side)
            beyond = end + PAST_A_POINT * (end - inside)
            if (name, side) not in self.ends and not self._gives_plant(name, beyond):
                self.ends[name, side] = self._last_plant(name, inside, beyond)
            end = (max if side == "low" else min)(end, self.ends.get((name, side), end))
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
