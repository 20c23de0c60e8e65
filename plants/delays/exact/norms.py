"""The H-infinity and H2 norms of a stable system with delays, from its exact frequency response."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.delays.exact.neutral import Phases, trial_phases, worst_phases
from plants.delays.exact.system import DelaySystem, closed
from plants.lti.grids import frequency_grid
from plants.lti.peaks import highest_peak
from plants.lti.stacks import largest_gain, solved
from plants.lti.transfer import Response, on_boundary
from plants.measures.resolvent import Complex

POINTS_A_DECADE = 24
STEP_ANGLE = 0.3  # radians of the longest delay between frequencies, wherever the peak may be
SPLIT_PARTS = 8  # into which an interval is cut at once
MAX_SPLITS = 400  # intervals a round, those with the highest bounds
MAX_SPLIT_ROUNDS = 10
PEAKS_CLIMBED = 16
GAUSS_POINTS = 8
QUADRATURE_RTOL = 1e-9
RESOLVED_ANGLE = 1000.0  # radians of the longest delay; above it the H2 integrand is averaged over the phases
AVERAGED_PHASES = 512


class Weighted(NamedTuple):
    """The weighted channel left @ [T_1 @ right_1; T_2 @ right_2; ...] for the transfer matrices T of `systems`."""

    systems: Sequence[DelaySystem]
    rights: Sequence[Response]
    left: Response
    poles: Complex  # the weights' poles
    proper: bool  # whether the weights are proper

    @classmethod
    def plain(cls, system: DelaySystem) -> "Weighted":
        outputs, inputs = (count - system.size for count in system.matrix.shape)
        return cls(
            [system],
            [lambda _: np.eye(inputs, dtype=complex)],
            lambda _: np.eye(outputs, dtype=complex),
            np.empty(0, dtype=complex),
            True,
        )

    @property
    def delays(self) -> Array:
        """The distinct delays, the shortest first."""
        return np.unique(np.concatenate([system.delays for system in self.systems]))

    def response(self, frequencies: Array, undelayed: Sequence[Complex] | None = None) -> Complex:
        points = on_boundary(frequencies, 0)
        undelayed = undelayed or self.undelayed(frequencies)
        return self._weighted(
            points, [T.response(points, M) for T, M in zip(self.systems, undelayed, strict=True)]
        )

    def undelayed(self, frequencies: Array) -> list[Complex]:
        return [system.undelayed(on_boundary(frequencies, 0)) for system in self.systems]

    def at_phases(self, frequencies: Array, phases: Array) -> Complex:
        """The response with the delays' phases fixed at each row of `phases`: rows x frequencies x matrix."""
        parts = [
            closed(M, np.exp(1j * phases[:, None, np.searchsorted(self.delays, system.delays)]))
            for system, M in zip(self.systems, self.undelayed(frequencies), strict=True)
        ]
        return self._weighted(on_boundary(frequencies, 0), parts)

    def gains(self, frequencies: Array) -> tuple[Array, Array]:
        """The largest singular values, and bounds on them that hold whatever the delays are."""
        points, undelayed = on_boundary(frequencies, 0), self.undelayed(frequencies)
        direct, through = [], []
        for system, right, M in zip(self.systems, self.rights, undelayed, strict=True):
            q = len(system.delays)
            # The Neumann series of the moduli converges just if this solution is positive.
            sizes = np.concatenate([np.abs(M[:, :q, q:] @ right(points)), np.ones((len(M), q, 1))], axis=2)
            series = solved(np.eye(q) - np.abs(M[:, :q, :q]), sizes)
            series[~(series[:, :, -1] > 0).all(axis=1)] = math.nan
            direct.append(M[:, q:, q:])
            through.append(np.abs(M[:, q:, :q]) @ series[:, :, :-1])
        bounds = largest_gain(self._weighted(points, direct))
        bounds += largest_gain(np.abs(self.left(points)) @ np.concatenate(through, axis=1))
        values = largest_gain(self.response(frequencies, undelayed))
        return np.nan_to_num(values, nan=0.0, posinf=0.0), np.where(np.isnan(bounds), math.inf, bounds)

    def _weighted(self, points: Complex, parts: Sequence[Complex]) -> Complex:
        rows = [part @ right(points) for part, right in zip(parts, self.rights, strict=True)]
        return self.left(points) @ np.concatenate(rows, axis=-2)

    @property
    def fastest(self) -> float:
        return max(*(system.fastest for system in self.systems), np.abs(self.poles).max(initial=0.0))

    @property
    def infinity(self) -> Array:
        """A frequency at which only the feedthrough is left. An improper weight would magnify the rounding."""
        return np.array([self.fastest * (1e20 if self.proper else 1e6)])

    def grid(self, roots: Complex) -> Array:
        """The frequency grid, which keeps clear of the weights' poles on the axis."""
        poles = np.concatenate([roots, self.poles, *(system.undelayed.poles for system in self.systems)])
        slow = np.abs(
            np.append(roots, self.poles[np.abs(self.poles) > 1e-6 * np.abs(roots).min(initial=self.fastest)])
        )
        low, high = 1e-4 * min(slow.min(initial=math.inf), 1 / self.delays[-1]), 1e3 * self.fastest
        return self.clear_of_poles(
            np.append(0.0, frequency_grid(low, high, poles, per_decade=POINTS_A_DECADE)), low
        )

    def clear_of_poles(self, frequencies: Array, low: float) -> Array:
        distances = np.abs(1j * frequencies[:, None] - self.poles).min(axis=1, initial=math.inf)
        return frequencies[distances > np.maximum(1e-6 * frequencies, low / 2)]


class DelayedPeak(NamedTuple):
    value: float
    frequency: float
    phases: Phases  # the delays' worst phases, if the frequency is infinite


def peak_gain(channel: Weighted, roots: Complex, band: tuple[float, float] = (0.0, math.inf)) -> DelayedPeak:
    """The largest singular value over the band. At infinite frequency the delays take their worst phases."""
    delays = channel.delays
    step = STEP_ANGLE / max(delays[-1], delays.sum() / 2)
    grid = channel.grid(roots)
    ends = channel.clear_of_poles(np.array([end for end in band if 0 < end < math.inf]), 0.0)
    w = np.union1d(grid[(band[0] <= grid) & (grid <= band[1])], ends)
    limit = _limit(channel) if band[1] == math.inf else DelayedPeak(0.0, math.inf, {})
    values, bounds = channel.gains(w)
    for _ in range(MAX_SPLIT_ROUNDS):
        ceilings, widths = np.maximum(bounds[:-1], bounds[1:]), np.diff(w)
        cells = np.flatnonzero((widths > step) & (ceilings > max(values.max(), limit.value) * (1 + 1e-9)))
        if not len(cells):
            break
        cells = cells[np.argsort(-ceilings[cells], kind="stable")[:MAX_SPLITS]]
        parts = np.minimum(np.ceil(widths[cells] / step), SPLIT_PARTS)[:, None]
        shares = np.arange(1, SPLIT_PARTS) / parts
        new = (w[cells, None] + widths[cells, None] * shares)[shares < 1]
        w, first = np.unique(np.append(w, new), return_index=True)
        values, bounds = (
            np.append(*pair)[first] for pair in zip((values, bounds), channel.gains(new), strict=True)
        )

    def gains(at: Array) -> Array:
        usable, found = np.isin(at, channel.clear_of_poles(at, 0.0)), np.zeros(len(at))
        found[usable] = largest_gain(channel.response(at[usable]))
        return found

    peak = highest_peak(
        gains, w, values, candidates=PEAKS_CLIMBED, least_share=0, within=math.pi / delays[-1]
    )
    return limit if limit.value > peak.value else DelayedPeak(*peak, {})


def _limit(channel: Weighted) -> DelayedPeak:
    def gains(phases: Array) -> Array:
        return largest_gain(channel.at_phases(channel.infinity, phases))[:, 0]

    trials = gains(trial_phases(len(channel.delays))[-8:])
    if np.ptp(trials) <= 1e-12 * trials.max():
        return DelayedPeak(float(trials.max()), math.inf, {})
    value, phases = worst_phases(gains, len(channel.delays))
    return DelayedPeak(value, math.inf, dict(zip(channel.delays.tolist(), phases.tolist(), strict=True)))


def h2_norm(channel: Weighted, roots: Complex) -> float:
    """The H2 norm, by adaptive quadrature.

    Where the delays turn too fast for that, it fades into the mean over their phases.
    """
    delays, grid = channel.delays, channel.grid(roots)
    resolved = RESOLVED_ANGLE / delays[-1]
    # The phases that a long stretch of frequencies gives, which for commensurate delays are not all there are.
    stretch = np.arange(AVERAGED_PHASES) + 0.5
    phases = np.outer(stretch * (math.sqrt(5) - 1) * math.pi / delays[0], delays)
    taper = np.sin(math.pi * stretch / AVERAGED_PHASES) ** 4

    def averaged(w: Array) -> Array:
        batches = np.array_split(w, 1 + len(w) // 64)
        squares = [(np.abs(channel.at_phases(batch, phases)) ** 2).sum(axis=(2, 3)) for batch in batches]
        return taper @ np.concatenate(squares, axis=1) / taper.sum()

    def share(w: Array) -> Array:
        return np.cos(math.pi * np.clip(w / resolved - 0.5, 0, 0.5)) ** 2

    def exact(w: Array) -> Array:
        return (np.abs(channel.response(w)) ** 2).sum(axis=(1, 2))

    edges = np.union1d(grid[grid < resolved][::4], np.linspace(0, resolved, int(RESOLVED_ANGLE / 4)))
    total = _integral(lambda w: share(w) * exact(w), edges, 0.0)
    top = max(grid[-1], 1e3 * resolved)
    edges = np.union1d(grid[grid > resolved][::8], [resolved / 2, *np.geomspace(resolved, top, 8)])
    total += _integral(lambda w: (1 - share(w)) * averaged(w), edges, total)
    at_top, beyond = averaged(np.array([top, 10 * top]))
    if beyond > 0.5 * at_top and at_top * top > 1e-12 * total:  # a feedthrough
        return math.inf
    return math.sqrt((total + at_top * top) / math.pi)


def _integral(function: Callable[[Array], Array], edges: Array, beside: float) -> float:
    """The integral by Gauss's rule, on panels that are halved until it agrees with itself.

    It is a part of a sum with `beside`.
    """
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)

    def gauss(starts: Array, widths: Array) -> Array:
        points = starts[:, None] + widths[:, None] * (nodes + 1) / 2
        return np.nan_to_num(function(points.ravel())).reshape(points.shape) @ weights * widths / 2

    starts, widths, total = edges[:-1], np.diff(edges), 0.0
    whole = gauss(starts, widths)
    for _ in range(30):
        starts, widths = np.append(starts, starts + widths / 2), np.tile(widths / 2, 2)
        halves = gauss(starts, widths)
        errors = np.abs(halves.reshape(2, -1).sum(axis=0) - whole)
        rough = np.tile(errors > QUADRATURE_RTOL * (beside + total + halves.sum()), 2)
        total += halves[~rough].sum()
        starts, widths, whole = starts[rough], widths[rough], halves[rough]
        if not 0 < len(starts) < 20_000:
            break
    return float(total + whole.sum())
