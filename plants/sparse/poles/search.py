"""Chooses shifts until the outermost poles have converged, and every point beyond them is ruled out."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.resolvent import Complex
from plants.measures.stability import stability_indices
from plants.sparse.algebra.boundary import Boundary
from plants.sparse.algebra.factors import Singular
from plants.sparse.algebra.loop import SparseLoop
from plants.sparse.poles.arnoldi import RationalArnoldi, Ritz

CHANCE = 1e-6  # the probability that the random start hides a given pole
MAX_VECTORS = 700
BASIS_BYTES = 2**29
LEAST_VECTORS = 150  # basis vectors that are allowed whatever memory they take
SWEEP_VECTORS = 150  # of each further search, along the boundary
MAX_SWEEPS = 60
SWEEP_WORK = 1e6  # states times further searches
CONVERGED_RTOL = 1e-9  # of a pole's distance from the boundary of stability
GAP_RTOL = 1e-7  # likewise; how far beyond the outermost pole the others are ruled out
UNDAMPED = 1e-3  # a pole with less damping is taken to have this much, in those two
SPURIOUS_RTOL = 1e-6  # a Ritz value with a smaller error is never dismissed
FIRST_RATES = (1.0, 1e-2, 1e-4)  # of the first shifts, as shares of the loop's typical rate
STEPS = 6  # vectors from one shift
VECTORS_KEPT = 6
FAR = 1e6  # a shift tells a pole from infinity only up to some multiple of itself, and this is a safe one
FAR_VECTORS = 20


class OutermostPoles(NamedTuple):
    values: Complex  # those that have converged, the outermost first; of a pair, the upper
    vectors: Complex  # the eigenvectors of the first few
    reach: float  # the abscissa or radius; after a search for stability only, that of the poles it came upon
    stable: bool
    # Up to which frequency no pole lies beyond `reach`, and beyond the boundary; None where that is proved for all.
    searched: float | None
    searched_for_stability: float | None


class _Unresolved(NamedTuple):
    """Where a basis has not yet ruled out a pole beyond one boundary."""

    boundary: Boundary
    suspects: Complex  # the rates of Ritz values beyond it, which are neither converged nor ruled out
    open_frequencies: Array  # at which a pole is not yet ruled out, the most doubtful first

    @property
    def is_clear(self) -> bool:
        return not len(self.suspects) and not len(self.open_frequencies)

    @property
    def lowest(self) -> float:
        return float(np.append(self.open_frequencies, self.suspects.imag).min(initial=math.inf))


def outermost_poles(loop: SparseLoop, stability_only: bool = False) -> OutermostPoles:
    """The outermost poles of the loop.

    With `stability_only` the search stops at the first unstable pole, or once there can be none.
    """
    if far := _far_unstable_poles(loop):
        return far
    capacity = min(MAX_VECTORS, max(LEAST_VECTORS, BASIS_BYTES // (8 * loop.states)))
    search = _PoleSearch(loop, capacity, stability_only)
    unresolved = search.run()
    if unresolved.is_clear or (stability_only and not search.stable):
        return search.result(None, None)
    if search.stable and search.unresolved(search.stability).is_clear:
        return search.result(unresolved.lowest, None)
    # Too many poles lie near the boundary for one basis. Fresh ones go on along it, each from where the last ended.
    searched = search.unresolved(search.stability).lowest if stability_only else unresolved.lowest
    for seed in range(1, 1 + min(MAX_SWEEPS, int(SWEEP_WORK / loop.states))):
        if searched == math.inf or (stability_only and not search.stable):
            break
        search = _PoleSearch(loop, SWEEP_VECTORS, stability_only, search, searched, seed)
        searched, before = search.run().lowest, searched
        if searched <= before:
            break
    return search.result(searched, searched if search.stable else None)


def _far_unstable_poles(loop: SparseLoop) -> OutermostPoles | None:
    """The unstable poles that are too fast for the shifts near the loop's typical rate to see, if there are any.

    Such poles come from a few huge entries, so a short basis finds them. Each range of sizes gets its own.
    """
    stability, size = Boundary.of_stability(loop.discrete), 10 * loop.fastest
    while size > FAR * loop.rate:
        size /= math.sqrt(FAR)
        arnoldi = RationalArnoldi(loop, FAR_VECTORS)
        with suppress(Singular):
            arnoldi.extend(complex(size), FAR_VECTORS)
            ritz = arnoldi.ritz(0.77 * size)
            excess = stability_indices(ritz.values, loop.discrete) - stability.level
            far = (np.abs(ritz.values) > size / FAR) & (ritz.values.imag >= 0)
            found = np.flatnonzero(far & (SPURIOUS_RTOL * excess > ritz.errors + ritz.noise))
            if len(found := found[np.argsort(-excess[found])]):
                vectors = arnoldi.vectors(ritz.coordinates[:, found[:VECTORS_KEPT]])
                return OutermostPoles(
                    ritz.values[found], vectors, excess[found[0]] + stability.level, False, None, None
                )
        size /= math.sqrt(FAR)
    return None


class _PoleSearch:
    """A search with one Arnoldi basis.

    `earlier` hands on its poles, and has dealt with the frequencies below `lowest`.
    """

    def __init__(
        self,
        loop: SparseLoop,
        capacity: int,
        stability_only: bool,
        earlier: "_PoleSearch | None" = None,
        lowest: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._loop, self._stability_only, self._lowest = loop, stability_only, lowest
        self.stability = Boundary.of_stability(loop.discrete)
        self._arnoldi = RationalArnoldi(loop, capacity, seed)
        self._threshold = math.log(math.sqrt(loop.states) / CHANCE)
        self._earlier = earlier and earlier.result(None, None)
        self._ritz: Ritz
        self._converged: NDArray[np.intp]  # the outermost first
        self.stable = True

    def run(self) -> _Unresolved:
        shifts = [self.stability.shared_shift(share * self._loop.rate) for share in FIRST_RATES]
        if self._earlier:
            shifts = [self.stability.point(self._lowest * (1j + 0.01) or self._loop.rate * FIRST_RATES[-1])]
        while True:
            for shift in shifts:
                self._extend(shift)
            self._update()
            unresolved = self.unresolved(self._boundary())
            if self._arnoldi.is_full or unresolved.is_clear or (self._stability_only and not self.stable):
                return unresolved
            shifts = self._next_shifts(unresolved)

    def unresolved(self, boundary: Boundary) -> _Unresolved:
        ritz, arnoldi = self._ritz, self._arnoldi
        if arnoldi.is_complete:
            return _Unresolved(boundary, np.empty(0, complex), np.empty(0))
        rates = boundary.rates(ritz.values)
        beyond = (rates.real >= 0) & (ritz.values.imag >= 0) & (rates.imag >= self._lowest)
        doubtful = np.flatnonzero(
            beyond & (ritz.errors > SPURIOUS_RTOL * self._scales(ritz.values) + ritz.noise)
        )
        if len(doubtful):  # far from normal, a Ritz value can be where no pole is
            near = arnoldi.exclusion_near(ritz.values[doubtful], 1e-6 * self._scales(ritz.values[doubtful]))
            beyond[doubtful[near > self._threshold]] = False
        w = boundary.frequencies(np.append(ritz.values, arnoldi.shifts))
        w = np.append(self._lowest, w[w > self._lowest])
        exclusion = arnoldi.exclusion(ritz, boundary.points(1j * w))
        order = np.argsort(w if self._earlier else exclusion)
        suspects = rates[beyond][np.argsort(-stability_indices(ritz.values[beyond], boundary.discrete))]
        return _Unresolved(boundary, suspects, w[order][exclusion[order] < self._threshold])

    def result(self, searched: float | None, searched_for_stability: float | None) -> OutermostPoles:
        ritz, found = self._ritz, self._converged
        values, vectors = ritz.values[found], self._arnoldi.vectors(ritz.coordinates[:, found[:VECTORS_KEPT]])
        if self._earlier:
            values, vectors = _merged(self._earlier, values, vectors, self._loop.discrete)
        # If none has converged, the best guess stands for them.
        outermost = float(
            stability_indices(values if len(values) else ritz.values, self._loop.discrete).max()
        )
        stable = self.stable and (self._stability_only or outermost < self.stability.level)
        return OutermostPoles(values, vectors, outermost, stable, searched, searched_for_stability)

    def _extend(self, shift: complex) -> None:
        for moved in (shift, shift * 1.01):
            with suppress(Singular):
                return self._arnoldi.extend(moved, STEPS // 2 + 1 if shift.imag else STEPS)
        raise Singular

    def _update(self) -> None:
        sizes = np.abs(self.stability.rates(np.array(self._arnoldi.shifts)))
        # Rounding then harms the slowest and the fastest poles alike, and neither much.
        centre = self.stability.point(0.77 * math.sqrt(sizes.min() * sizes.max())).real
        self._ritz = ritz = self._arnoldi.ritz(centre)
        settled = ritz.errors <= CONVERGED_RTOL * self._scales(ritz.values) + ritz.noise
        found = np.flatnonzero((settled | self._arnoldi.is_complete) & (ritz.values.imag >= 0))
        self._converged = found[
            np.argsort(-stability_indices(ritz.values[found], self._loop.discrete), kind="stable")
        ]
        self.stable = not self._earlier or self._earlier.stable
        if len(found):  # a pole that rounding could put on the boundary is never called stable
            first = self._converged[0]
            vector = self._arnoldi.vectors(ritz.coordinates[:, first])
            doubt = ritz.noise[first] + 8 * ROUNDING * self._loop.term_size(vector)
            self.stable &= bool(
                stability_indices(ritz.values[first], self._loop.discrete) + doubt < self.stability.level
            )

    def _scales(self, values: Complex) -> Array:
        distances = np.abs(stability_indices(values, self._loop.discrete) - self.stability.level)
        return np.maximum(distances, UNDAMPED * np.abs(values - self.stability.level))

    def _boundary(self) -> Boundary:
        """A boundary just beyond the outermost pole that is known; before any is, through the outermost Ritz value."""
        ritz, discrete, found = self._ritz, self._loop.discrete, self._converged
        if self._stability_only:
            return self.stability
        values, noise = ritz.values[found], ritz.noise[found]
        if self._earlier:
            known = self._earlier.values[:1]
            values, noise = np.append(values, known), np.append(noise, np.zeros(len(known)))
        if not len(values):
            outermost = ritz.values[[stability_indices(ritz.values, discrete).argmax()]]
            return Boundary(
                discrete,
                float((stability_indices(outermost, discrete) - GAP_RTOL * self._scales(outermost))[0]),
            )
        return Boundary(
            discrete,
            float((stability_indices(values, discrete) + GAP_RTOL * self._scales(values) + 4 * noise).max()),
        )

    def _next_shifts(self, unresolved: _Unresolved) -> list[complex]:
        """The next shifts.

        There are more at a time as the basis grows, since its Ritz values then cost more than a solve.
        """
        boundary, count = unresolved.boundary, 1 + len(self._arnoldi.shifts) // (8 * STEPS)
        suspects, points = unresolved.suspects, 1j * unresolved.open_frequencies
        if self._earlier:  # it goes on in order, and looks no further ahead than a basis can reach
            suspects, count = suspects[suspects.imag <= 1.5 * unresolved.lowest], 1
        shifts = [boundary.shifts_for(targets, self._ritz.values, count) for targets in (suspects, points)]
        return list(shifts[0] | shifts[1])


def _merged(
    earlier: OutermostPoles, values: Complex, vectors: Complex, discrete: bool
) -> tuple[Complex, Complex]:
    """These poles and vectors together with those of `earlier`, each once."""
    new = np.asarray(~np.isclose(values[:, None], earlier.values, rtol=1e-7, atol=0).any(axis=1))
    with_vectors = np.append(
        earlier.values[: earlier.vectors.shape[1]], values[: vectors.shape[1]][new[:VECTORS_KEPT]]
    )
    vectors = np.hstack([earlier.vectors, vectors[:, new[:VECTORS_KEPT]]])
    values = np.append(earlier.values, values[new])
    first, order = (
        np.argsort(-stability_indices(each, discrete), kind="stable") for each in (with_vectors, values)
    )
    return values[order], vectors[:, first[:VECTORS_KEPT]]
