"""Where the search for a formula's parameters starts: at the best local minima of a screening of its box."""

from collections.abc import Callable, Sequence

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.formula.screening import SampledLoop, SampledPeak, Screen, distinct
from plants.controllers.formula.variables import FormulaVariables
from plants.controllers.loop_response import LoopResponse, OpenLoop, Start
from plants.lti.grids import frequency_grid
from plants.lti.stacks import block_diagonal
from plants.measures.resolvent import Complex

SAMPLES, DESCENTS = (
    120,
    5,
)  # for each parameter: the candidates that are drawn, and the stable ones that descend
MOST_DRAWS = 8  # of that many samples, while too few are stable
MOST_WORK = 5e7  # in `Screen.cost`, for one draw; many plants or channels get fewer samples
WIDER = 5  # times as many descend in a second round, if the first ones disagree
LEAST_DESCENTS, MOST_STARTS = 3, 3
RIVAL = 0.015  # a minimum whose merit is this near the best may be the better one on the exact goals
RESONANT_SHARE = 0.3  # of the draws of a frequency are put on one of the plants' resonances
FINE, COARSE = 44, 6  # frequencies a decade, around the corners and far from them
LEAST_DAMPING = 1e-5  # an undamped pole is passed at this distance, so that the Nyquist curve stays finite
AROUND_MODE = (-4, -2, -1, -0.45, 0, 0.45, 1, 2, 4)  # in its decay rate
AROUND_RESONATOR = np.sinh(
    np.linspace(-4, 4, 13)
)  # a controller's or a weight's, beside which the loop's poles lie
AROUND_UNDAMPED = np.sinh(np.linspace(-10, 10, 31))
LARGEST_SENSITIVITY = (
    10.0  # of a loop on which no peak is asked, so that its start is not on the edge of stability
)


def screened_starts(
    blocks: Sequence[FormulaVariables], loop: LoopResponse, join: Callable[[list[Controller]], Controller]
) -> list[Start]:
    """The starts for formulas along a diagonal, the best first. `join` makes one controller of theirs."""
    law = _BlockDiagonal(blocks)
    if not law.size:
        return []
    frequencies, damping = _frequencies(law, loop)
    points = np.asarray((damping + 1j) * frequencies, dtype=complex)
    points = np.exp(points * float(loop.dt)) if loop.dt else points
    with np.errstate(all="ignore"):
        screen = Screen(
            law.response, points, [_sampled(plant, law, frequencies, points) for plant in loop.plants]
        )
    rng = np.random.default_rng(loop.seed)
    samples = max(min(SAMPLES * law.size, int(MOST_WORK / screen.cost)), SAMPLES)

    def stable_candidates(draws: int, wanted: int) -> Array:
        given = np.concatenate([block.centre for block in blocks])[None]
        stable = screen.best(given, law.unstable_poles(given), 1)
        for draw in range(MOST_DRAWS):
            candidates = law.draw(rng, draws * samples, loop.roots, draw)
            stable = np.vstack([stable, screen.best(candidates, law.unstable_poles(candidates), wanted)])
            if 2 * len(stable) >= wanted:
                break
        return stable

    wanted = samples * DESCENTS // SAMPLES
    if not len(stable := stable_candidates(1, wanted)):
        return []
    minima, merits, agreed = screen.descend(stable, LEAST_DESCENTS)
    if not agreed:  # there are many local minima, and the best may be one that few candidates lead to
        more, their_merits, _ = screen.descend(
            np.vstack([minima, stable_candidates(2, WIDER * wanted)]), LEAST_DESCENTS
        )
        minima, merits = distinct(np.vstack([minima, more]), np.append(merits, their_merits))
    best = minima[merits <= merits[0] + RIVAL][:MOST_STARTS]
    return [Start(join(law.controllers(x, loop)), is_global=not loop.has_other_goals) for x in best]


class _BlockDiagonal:
    """Several formulas as one controller. Its candidates are rows of their variables, side by side."""

    def __init__(self, blocks: Sequence[FormulaVariables]) -> None:
        self.blocks = blocks
        self._ends = np.cumsum([len(block.centre) for block in blocks])
        self.size = int(self._ends[-1])
        self.scheduled_on = list(dict.fromkeys(name for block in blocks for name in block.scheduled_on))
        self.integrators = sum(len(block.definition.realization.integrators) for block in blocks)

    def _each(self, x: Array) -> list[tuple[FormulaVariables, Array]]:
        return list(zip(self.blocks, np.split(x, self._ends[:-1], axis=-1), strict=True))

    def controllers(self, x: Array, loop: LoopResponse) -> list[Controller]:
        return [block.controller(own, loop.dt) for block, own in self._each(x)]

    def response(self, x: Array, points: Complex, at: dict[str, Array]) -> Complex:
        return block_diagonal([block.response(own, points, at) for block, own in self._each(x)])

    def poles(self, x: Array) -> Complex:
        """Each candidate's poles in the s-plane, at the nominal operating point."""
        return np.concatenate([block.poles(own) for block, own in self._each(x)], axis=-1)

    def unstable_poles(self, x: Array) -> Array:
        """How many unstable poles each candidate has, where an integrator counts as half of one."""
        poles = self.poles(x)
        return np.count_nonzero(poles.real > LEAST_DAMPING * np.abs(poles), axis=-1) + self.integrators / 2

    def draw(self, rng: np.random.Generator, count: int, roots: Complex, number: int) -> Array:
        """Candidates all over the cube. Later draws, which are made if few were stable, also try smaller gains."""
        resonances = roots.imag[roots.imag > 2 * np.abs(roots.real)]
        x = rng.random((count, self.size))
        shrink = 10.0 ** rng.uniform(-number, 0, (count, 1))
        for block, own in self._each(x):
            scale = block.definition.scale
            values = scale.values(own)
            evenly = scale.low + own * (scale.high - scale.low)
            values[::2] = np.where(scale.holds_zero, evenly, values)[::2]
            values *= np.where(scale.holds_zero, shrink, 1.0)
            for k, name in enumerate(scale.names):
                inside = resonances[(scale.low[k] <= resonances) & (resonances <= scale.high[k])]
                if name in block.definition.frequencies and len(inside):
                    moved = rng.random(count) < RESONANT_SHARE
                    values[moved, k] = rng.choice(inside, np.count_nonzero(moved))
            own[:] = scale.place(values)
        return x


def _frequencies(law: _BlockDiagonal, loop: LoopResponse) -> tuple[Array, float]:
    """The grid, and the damping ratio of the ray on which it lies."""
    own, other = law.poles(np.array([[0.37], [0.61]]) * np.ones(law.size))
    fixed = own[np.isclose(own[:, None], other, rtol=1e-9, atol=0).any(axis=1)]
    resonators = np.concatenate([fixed, *(plant.weight_poles for plant in loop.plants)])
    every = np.concatenate([loop.roots, resonators])
    undamped = every[np.abs(every.real) < LEAST_DAMPING * every.imag]
    corners = np.append(np.abs(np.append(loop.roots, own)), [plant.slowest for plant in loop.plants])
    corners = corners[np.isfinite(corners) & (corners > 1e-9 * np.median(corners))]
    top = loop.nyquist * (1 - 1e-6)
    low, high = (
        min(loop.frequencies[0], corners.min() / 1e3),
        min(max(loop.frequencies[-1], 1e2 * corners.max()), top),
    )
    parts: list[Array | list[float]] = [
        frequency_grid(low, high, np.unique(resonators), per_decade=COARSE, offsets=AROUND_RESONATOR),
        frequency_grid(low, high, LEAST_DAMPING * undamped.imag + undamped, count=2, offsets=AROUND_UNDAMPED),
        frequency_grid(low, high, loop.roots, count=2, offsets=AROUND_MODE),
        frequency_grid(min(corners.min(), high) / 30, min(3 * corners.max(), high), per_decade=FINE),
        [edge for plant in loop.plants for peak in plant.peaks for edge in peak.band if low < edge < high],
    ]
    return np.unique(np.concatenate(parts)), LEAST_DAMPING if len(undamped) else 0.0


def _sampled(plant: OpenLoop, law: _BlockDiagonal, frequencies: Array, points: Complex) -> SampledLoop:
    P22, channels = plant.sample(points)
    peaks = []
    for peak, (P11, P12, P21) in zip(plant.peaks, channels, strict=True):
        low, high = peak.band[0], max(peak.band[1], frequencies[0])
        factor = (peak.weight * ((low <= frequencies) & (frequencies <= high)))[:, None, None]
        crossing = peak.weight / frequencies if peak.is_crossing else None
        peaks.append(SampledPeak(factor * P11, factor * P12, P21, peak.is_objective, crossing))
    if not peaks:
        identity = np.ones_like(P22[:, :1, :1]) * np.eye(P22.shape[1])
        peaks = [SampledPeak(identity / LARGEST_SENSITIVITY, P22 / LARGEST_SENSITIVITY, identity, False)]
    poles = plant.corners.poles
    unstable = np.count_nonzero(poles.real > LEAST_DAMPING * np.abs(poles)) + plant.corners.integrators / 2
    return SampledLoop({name: plant.at[name] for name in law.scheduled_on}, P22, peaks, float(unstable))
