"""A start for `tune`, with the plant's sign, from its frequency response.

Thousands of controllers c(s) M are tried at once, for a scalar PID c and a constant M that decouples the plant. The
eigenvalues of G M then act as single loops, whose peaks are read off a grid and whose stability is Nyquist's criterion.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrldesign.tuning.limits import HALF_POWER, Limits
from ctrldesign.tuning.polish import Polisher, pid_terms
from nsopt_core.arrays import Array
from plants.controllers.pid import PIDGains
from plants.frequency.effort import least_crossover, slowest_corner
from plants.frequency.feedback import round_resonances
from plants.frequency.transfer import Corners, Response
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex
from plants.models.model import Model

PER_DECADE = 14
BELOW, ABOVE = 1e-3, 1e2  # the crossovers tried, from the slowest corner to the fastest
OVERHANG = 100.0  # by which the grid reaches beyond them
# The ranges of kp, ki / w, kd w and tf w, for a crossover w at which the plant has the gain 1.
SHAPES = np.log([[0.05, 1.5], [0.01, 1.0], [0.02, 1.0], [0.02, 0.25]])
SLOWEST_FILTER = 0.25  # tf w; a slower filter makes the derivative a second proportional term, and kp zero
DRAWS = 600
MORE_DRAWS = 12  # times as many at most, while none is stable
SPREADS = (0.8, 0.5, 0.3, 0.15)  # of the logarithms of the gains, in successive rounds near the best
PARENTS, CHILDREN = 6, 25
INSIDE = 0.985  # of each limit, since the grid misses the very peaks
LEAST_MT = 1.001  # T is 1 at rest under an integral, so the start needs room above that
NEAR_LIMITS = 1.1  # a start that passes them by less than this factor is worth optimising
FILTER_RANGE = 30.0  # the factor by which the filter's time constant may fall below its start
INFEASIBLE = 1e3  # scores above the logarithm of any gain


class Start(NamedTuple):
    gains: PIDGains
    sign: float  # that a single loop's gains share; 0 if they need not
    filters: tuple[float, float]  # the range of tf
    promising: bool = True  # it is within the limits, or nearly
    polished: bool = False  # it is all but optimal for the limits in frequency


class _Loci(NamedTuple):
    values: Complex  # a row for each eigenvalue of G M, a column for each frequency
    unwinding: (
        Complex  # (s - p) / (s - q) over the plant's poles p that are not well inside, each with a stable q
    )


class StartFinder:
    def __init__(
        self, plants: Sequence[Model], corners: Sequence[Corners], terms: str, bandwidth: float | None
    ) -> None:
        self._dt, self._bandwidth = plants[0].dt, bandwidth
        self._terms = np.array([term in terms for term in "pid"])
        known = [slowest_corner(each, self._dt) for each in corners] + [bandwidth] * (bandwidth is not None)
        sizes = np.concatenate([np.array(known), *(each.frequencies for each in corners)])
        nyquist = math.pi / self._dt if self._dt else math.inf
        self._crossovers = BELOW * sizes.min(), min(ABOVE * sizes.max(), nyquist)
        self._w = _grid(self._crossovers[0] / OVERHANG, min(self._crossovers[1] * OVERHANG, nyquist), corners)
        self._points = on_boundary(self._w, self._dt)
        self._responses = [plant.control_response for plant in plants]
        self._decoupler = _decoupler(plants[0], corners[0])
        self._loci = [self._loci_of(*pair) for pair in zip(self._responses, corners, strict=True)]

    def best(self, limits: Limits, least_peaks: bool = False) -> Start | None:
        """With the largest gain at low frequency within the limits, or else the nearest to them.

        With `least_peaks`, it has the least peaks of S and T within the other limits. None if none is stable.
        """
        rng = np.random.default_rng(0)
        for _ in range(MORE_DRAWS):
            candidates = self._drawn(rng)
            scores = self._scores(candidates, limits, least_peaks)
            if np.isfinite(scores).any():
                break
        else:
            return None
        for spread in SPREADS:
            kept = np.argsort(scores)[:PARENTS]
            children = np.repeat(candidates[kept], CHILDREN, axis=0)
            children *= np.exp(
                spread
                * (rng.normal(size=children.shape) + rng.normal(size=(len(children), 1)) * [1, 1, 1, 0])
                / 2
            )
            candidates = np.vstack([candidates[kept], children])
            scores = np.append(scores[kept], self._scores(children, limits, least_peaks))
        best, excess = candidates[scores.argmin()], max(float(scores.min()) - INFEASIBLE, 0.0)
        longest = float(self._longest_filters(self._scalar_controllers(best[None]))[0])
        filters = best[3] / FILTER_RANGE, longest
        polished = None if least_peaks or excess > NEAR_LIMITS else self._polished(best, filters, limits)
        *gains, tf = best if polished is None else polished
        kp, ki, kd = np.multiply.outer(gains, self._decoupler)
        sign = math.copysign(1.0, best[:3].sum()) if self._decoupler.size == 1 else 0.0
        return Start(
            PIDGains(kp, ki, kd, float(tf)), sign, filters, excess < NEAR_LIMITS, polished is not None
        )

    def _polished(self, row: Array, filters: tuple[float, float], limits: Limits) -> Array | None:
        if self._decoupler.size > 1:
            return None
        found = Polisher(self._responses, self._w, self._dt, limits).polished(row, filters)
        if found is None or not found[int(self._terms[1])]:
            return None
        c = self._scalar_controllers(found[None])
        stable = all(_never_winds((1 + c * loci.values) * loci.unwinding)[0] for loci in self._loci)
        return found if stable else None

    def _loci_of(self, plant: Response, corners: Corners) -> _Loci:
        values = np.linalg.eigvals(np.nan_to_num(plant(self._points)) @ self._decoupler).T
        poles = corners.poles[corners.poles.real > -0.1 * np.abs(corners.poles)]
        count = corners.integrators + len(values) * int(self._terms[1])  # with the controller's
        poles, stable = (
            np.append(poles, np.zeros(count)),
            -np.append(np.abs(poles), [self._crossovers[0]] * count),
        )
        if self._dt:
            poles, stable = np.exp(poles * self._dt), np.exp(stable * self._dt)
        factors = (self._points - poles[:, None]) / (self._points - stable[:, None])
        return _Loci(values.astype(complex), np.exp(1j * np.angle(factors).sum(axis=0)))

    def _drawn(self, rng: np.random.Generator) -> Array:
        """Rows of kp, ki, kd and tf."""
        w = np.exp(rng.uniform(math.log(self._crossovers[0]), math.log(self._crossovers[1]), size=DRAWS))
        gain = np.interp(w, self._w, np.abs(self._loci[0].values).max(axis=0))
        unit = rng.choice([-1.0, 1.0], DRAWS) / np.maximum(gain, 1e-200)
        shapes = np.exp(rng.uniform(SHAPES[:, 0], SHAPES[:, 1], (DRAWS, 4)))
        if not self._terms[1]:  # the loop's gain may have to stay below 1 at every frequency
            unit *= np.minimum(1, 10 ** rng.uniform(-3, 3, DRAWS))
        return shapes * np.column_stack([unit, unit * w, unit / w, 1 / w]) * np.append(self._terms, 1)

    def _scalar_controllers(self, candidates: Array) -> Complex:
        kp, ki, kd, tf = candidates.T[:, :, None]
        integral, derivative = pid_terms(self._points, tf if self._terms[2] else 0.0, self._dt)
        return kp + ki * integral + kd * derivative

    def _longest_filters(self, c: Complex) -> Array:
        """From each controller's first crossover, or the slowest corner if it has none."""
        below = np.abs(c) * np.abs(self._loci[0].values).max(axis=0) < 1
        falls = below[:, 1:] & ~below[:, :-1]
        return SLOWEST_FILTER / np.where(
            falls.any(axis=1), self._w[falls.argmax(axis=1)], self._crossovers[0] / BELOW
        )

    def _scores(self, candidates: Array, limits: Limits, least_peaks: bool) -> Array:
        """Less is better, and infinite is unstable, or has too slow a filter."""
        c = self._scalar_controllers(candidates)
        limits = limits._replace(mt=max(limits.mt or math.inf, LEAST_MT / INSIDE))
        excess, stable = np.zeros(len(c)), np.ones(len(c), dtype=bool)
        for loci in self._loci:
            returns = 1 + c * loci.values[:, None]
            stable &= _never_winds(returns.prod(axis=0) * loci.unwinding)
            S = 1 / np.abs(returns[:, stable])
            KS = np.abs(c[stable]) * S
            T = KS * np.abs(loci.values)[:, None]
            shares = [
                each.max(axis=(0, 2)) / limit for each, limit in zip((S, T, KS), limits[:3], strict=True)
            ]
            if least_peaks:  # the effort is then a hard limit
                shares[2] = np.where(shares[2] <= INSIDE, 0.0, INFEASIBLE * shares[2])
            if self._bandwidth is not None:
                shares.append(
                    T[:, :, self._w >= 0.9 * self._bandwidth].max(axis=(0, 2), initial=0) / HALF_POWER
                )
            excess[stable] = np.max([excess[stable], *shares], axis=0)
        if self._terms[2]:
            stable &= candidates[:, 3] <= self._longest_filters(c)
        # The return difference at rest grows with ki, or without one with a kp of the right sign.
        merit = np.log(np.abs(1 + c[:, :1] * self._loci[0].values[:, 0]).min(axis=1) + 1e-300)
        return np.where(
            stable, np.where((excess <= INSIDE) & (not least_peaks), -merit, INFEASIBLE + excess), math.inf
        )


def _grid(low: float, high: float, corners: Sequence[Corners]) -> Array:
    roots = np.concatenate([part for each in corners for part in (each.poles, each.zeros)])
    near = round_resonances(roots)
    evenly = np.geomspace(low, high, int(PER_DECADE * math.log10(high / low)))
    return np.unique(np.append(evenly, near[(low < near) & (near < high)]))


def _decoupler(plant: Model, corners: Corners) -> Array:
    """The plant's inverse at a real s near the least crossover, with the norm 1."""
    if plant.inputs == 1:
        return np.ones((1, 1))
    s = least_crossover(corners, plant.dt) or BELOW * slowest_corner(corners, plant.dt)
    point = math.exp(s * plant.dt) if plant.dt else s
    inverse = np.linalg.pinv(np.nan_to_num(plant.control_response(np.array([point], dtype=complex))[0].real))
    return inverse / (np.linalg.norm(inverse, 2) or 1.0)


def _never_winds(curves: Complex) -> NDArray[np.bool_]:
    """Whether each row ends with the phase that it began with. Every unstable pole of its loop takes pi off that."""
    before, after = curves[:, :-1], curves[:, 1:]
    above = curves.imag >= 0
    rows, columns = np.nonzero(above[:, 1:] != above[:, :-1])
    first, second = before[rows, columns], after[rows, columns]
    jumps = np.angle(second / first) - (np.angle(second) - np.angle(first))  # 2 pi across the negative axis
    turned = np.angle(curves[:, -1]) - np.angle(curves[:, 0]) + np.bincount(rows, jumps, len(curves))
    return np.abs(turned) < math.pi / 2
