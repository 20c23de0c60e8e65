"""The rightmost characteristic roots of a system with delays.

The roots in a disc are the eigenvalues of the system with each delay expanded about the disc's centre, to an order
that is exact there up to rounding; Newton's method on the characteristic matrix then polishes them. A root to the
right of a vertical line needs a gain of at least 1 around the delays, or a pole of the rest. So discs are laid along
the line wherever the gain is that high, however high the frequency, and on those poles.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from nsopt_core.arrays import ROUNDING, Array
from plants.delays.exact.neutral import Chains, rightmost_chains, trial_phases
from plants.delays.exact.system import DelaySystem
from plants.delays.pade import order_for, pade, substituted
from plants.lti.grids import frequency_grid
from plants.lti.stacks import largest_gain, solved, spectral_radii
from plants.measures.resolvent import Complex
from plants.measures.stability import DOUBTFUL, is_stable

DISC_ANGLE = 15.0  # a disc's radius, times the longest delay
DISC_ERROR = 1e-12  # of the delays' expansions at its edge
COVERED_SHARE = 0.66  # of the radius; the rest is overlap
MAX_DISCS = 400  # along the imaginary axis, for a small system
MAX_DISCS_LEFT = 40  # more, which only sharpen an abscissa whose sign is known
DISC_STATES = 60  # above this size the number of discs falls as their cost grows
POLISHED = 8  # rightmost roots of each disc
LEFTMOST_ANGLE = 300.0  # further left, times the longest delay, the exponentials near overflow
GAIN_RTOL = 1e-9  # a gain this near to 1 allows no root to the right of the line, but for rounding


class Roots(NamedTuple):
    values: Complex  # the rightmost first, with their conjugates
    chains: Chains
    stable: bool  # for a neutral system this is strong stability
    unsearched: float  # the least frequency at which a root further right was not ruled out; infinite if there is none

    @property
    def abscissa(self) -> float:
        return max(self.values.real.max(initial=-math.inf), self.chains.abscissa)


def rightmost_roots(system: DelaySystem, stability_only: bool = False) -> Roots:
    """The rightmost roots.

    With `stability_only`, a stable system's rightmost root may be missing if it is at a high frequency.
    """
    found = [_roots_of_loop(part, stability_only) for part in system.feedback_loops()]
    values = np.concatenate([np.empty(0, dtype=complex), *(each.values for each in found)])
    return Roots(
        values[np.lexsort((-values.imag, -values.real))],
        max(
            (each.chains for each in found), key=lambda chains: chains.abscissa, default=Chains(-math.inf, {})
        ),
        all(each.stable for each in found),
        min((each.unsearched for each in found), default=math.inf),
    )


def _roots_of_loop(system: DelaySystem, stability_only: bool) -> Roots:
    if not len(system.delays):
        A = system.matrix
        return Roots(eigvals(A), Chains(-math.inf, {}), is_stable(A, False), math.inf)
    search = _RootSearch(system)
    search.add_disc(0.0)
    unsearched = math.inf
    if search.abscissa < 0 or not stability_only:
        unsearched = search.cover(0.0, MAX_DISCS if search.abscissa < 0 else MAX_DISCS_LEFT)
    line, leftmost = 0.0, -LEFTMOST_ANGLE / system.delays[-1]
    while not stability_only and search.abscissa < line and line > leftmost:
        line -= search.radius / 2
        search.cover(line, MAX_DISCS_LEFT)
    upper = search.upper
    margins = DOUBTFUL * (np.abs(upper) + system.fastest)
    stable = bool((upper.real < -margins).all()) and search.chains.abscissa < -DOUBTFUL / system.delays[-1]
    values = np.append(upper, upper[upper.imag > 0].conj())
    return Roots(values, search.chains, stable, unsearched if stable else math.inf)


class _RootSearch:
    def __init__(self, system: DelaySystem) -> None:
        self.system, self.chains = system, rightmost_chains(system)
        self.radius = DISC_ANGLE / system.delays[-1]
        self.upper = np.empty(0, dtype=complex)  # the roots so far that are not below the real axis
        self._centres = np.empty(0, dtype=complex)
        self._filters = [
            pade(delay, 1 + order_for(self.radius * delay, DISC_ERROR, 40), strictly_proper=True)
            for delay in system.delays
        ]
        self._cost = max(1.0, (system.n + sum(len(each.A) for each in self._filters)) / DISC_STATES) ** 2

    @property
    def abscissa(self) -> float:
        return max(self.upper.real.max(initial=-math.inf), self.chains.abscissa)

    def cover(self, line: float, discs: int) -> float:
        """Finds the rightmost root, if that is right of `line`. Returns the least frequency left for lack of discs."""
        discs = max(int(discs / self._cost), 8)
        while True:
            line = max(line, self.abscissa)
            suspects = self._suspects(line, discs)
            while len(suspects := suspects[~self._is_covered(suspects)]):
                if not discs:
                    return float(suspects.imag.min())
                self.add_disc(suspects[0])
                discs -= 1
                if self.abscissa > line + 1e-9 * self.radius:
                    break
            else:
                return math.inf

    def add_disc(self, centre: complex) -> None:
        """Finds the roots in a disc, with exp(-s delay) as exp(-centre delay) exp(-(s - centre) delay)."""
        system, n = self.system, self.system.n
        centre = centre if centre.imag else centre.real
        shifted = system.matrix.astype(type(centre))
        shifted[:n, :n] -= centre * np.eye(n)
        shifted[n:] *= np.exp(-centre * system.delays)[:, None]
        values = centre + eigvals(substituted(shifted, n, self._filters), check_finite=False)
        values = values[np.argsort(-values.real)]
        inside = np.abs(values - centre) <= self.radius
        found = values[inside & (values.imag >= -1e-9 * self.radius * bool(centre.imag))]
        if len(found):
            # In a cluster Newton's method may leave for a neighbour, or wander in the rounding.
            polished = self._newton(found[:POLISHED], 3)[0]
            apart = np.partition(np.abs(found[:POLISHED, None] - np.append(values, math.inf)), 1, axis=1)[
                :, 1
            ]
            kept = np.abs(polished - found[:POLISHED]) < 0.1 * apart
            found[:POLISHED][kept] = polished[kept]
        self._keep(found)
        self._centres = np.append(self._centres, centre)
        # Outside the disc an eigenvalue is only a guess, but often leads to a root far to the right.
        guesses = values[~inside & (values.real > self.abscissa) & (values.imag >= 0)][:POLISHED]
        if len(guesses):
            roots, converged = self._newton(guesses, 30)
            for root in roots[converged & (roots.real > self.abscissa)]:
                self._keep(np.array([root]))

    def _keep(self, roots: Complex) -> None:
        tolerance = 1e-8 * (self.radius + np.abs(roots))
        roots = roots.real + 1j * np.where(np.abs(roots.imag) > 1e-4 * tolerance, np.abs(roots.imag), 0.0)
        known = (np.abs(roots[:, None] - self.upper) <= tolerance[:, None]).any(axis=1)
        self.upper = np.append(self.upper, roots[~known])

    def _newton(self, points: Complex, iterations: int) -> tuple[Complex, np.ndarray]:
        """Newton's method on the determinant, whose logarithmic derivative is the trace of F^-1 F'."""
        system, n = self.system, self.system.n
        for _ in range(iterations):
            with np.errstate(all="ignore"):
                matrices, factors = system.characteristic(points)
                slopes = np.zeros_like(matrices)
                slopes[:, np.arange(n), np.arange(n)] = 1.0
                slopes[:, n:] = (system.delays * factors[:, n:])[:, :, None] * system.matrix[n:]
                steps = 1 / np.trace(solved(matrices, slopes), axis1=1, axis2=2)
                # There is no step at a root, nor far to the right, where the determinant is flat.
                singular = np.isnan(steps) & np.isfinite(matrices).all(axis=(1, 2))
                singular[singular] = np.linalg.slogdet(matrices[singular])[0] == 0
                points = points - np.where(singular, 0.0, steps)
                # Far out, the steps of an iteration that is lost are small beside the point too.
                rounding = np.minimum(1e3 * ROUNDING * (np.abs(points) + self.radius), 1e-6 * self.radius)
                converged = singular | (np.abs(steps) <= rounding)
            if converged.all():
                break
        return points, converged

    def _is_covered(self, points: Complex) -> np.ndarray:
        return (np.abs(points[:, None] - self._centres) <= COVERED_SHARE * self.radius).any(axis=1)

    def _suspects(self, line: float, discs: int) -> Complex:
        """Points near which a root right of the line may be, the likeliest first."""
        system, spacing = self.system, COVERED_SHARE * self.radius
        poles = system.undelayed.poles
        poles = poles.real + 1j * np.where(np.abs(poles.imag) > 1e-9 * self.radius, np.abs(poles.imag), 0.0)
        top = 1e3 * system.fastest * math.exp(min(max(-line, 0.0) * system.delays[-1], 20.0))
        grid = frequency_grid(spacing / 2, top, poles - line, offsets=(-3, -1, 0, 1, 3))
        gains = self._gains(line, grid)
        high = gains > 1 + GAIN_RTOL
        cells = np.flatnonzero(high[:-1] | high[1:])
        counts = np.minimum(np.ceil((grid[cells + 1] - grid[cells]) / spacing), 2 * discs + 2).astype(int)
        filled = [
            np.linspace(grid[k], grid[k + 1], m + 1)[1:-1]
            for k, m in zip(cells, counts, strict=True)
            if m > 1
        ]
        between = np.concatenate([[], *filled])
        between = between[:: 1 + len(between) // (10 * MAX_DISCS)]
        frequencies, gains = np.append(grid, between), np.append(gains, self._gains(line, between))
        likeliest = np.argsort(-gains, kind="stable")[: np.sum(gains > 1 + GAIN_RTOL)]
        right = poles[poles.real >= line]
        return np.concatenate([right[np.argsort(-right.real)], [line], line + 1j * frequencies[likeliest]])

    def _gains(self, line: float, frequencies: Array) -> Array:
        """Bounds on the spectral radius of the loop around the delays, whatever their phases."""
        system = self.system
        sizes = np.exp(-line * system.delays)[:, None]
        with np.errstate(all="ignore"):
            loops = sizes * np.concatenate(
                [system.undelayed(line + 1j * frequencies), system.feedthrough[None]]
            )
        distinct, group = np.unique(system.delays, return_inverse=True)
        if len(distinct) == 1:
            return spectral_radii(loops[:-1])
        gains = spectral_radii(np.abs(loops))
        if len(distinct) < len(group):
            rows = [loops[:, group == i] for i in range(len(distinct))]
            blocks = [[largest_gain(row[:, :, group == j]) for j in range(len(rows))] for row in rows]
            gains = np.minimum(gains, spectral_radii(np.transpose(blocks, (2, 0, 1))))
        if (
            gains[-1] > 1 + GAIN_RTOL
        ):  # the bounds are too loose to rule out any frequency, so phases are sampled
            worst = [self.chains.phases.get(delay, 0.0) for delay in distinct]
            turns = np.exp(1j * np.vstack([worst, trial_phases(len(distinct))[:32]])[:, group])
            gains = spectral_radii(turns[:, None, :, None] * loops).max(axis=0)
        return gains[:-1]
