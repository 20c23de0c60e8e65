"""Starts for a controller of few parameters in a box, found on the plants' frequency responses alone.

Most of such a box is unstable, and notches make many local minima. So many candidates are scored at once, and the best
stable ones descend together on a smooth maximum of their peaks. After each stage the worse ones are dropped, and the
maximum is made sharper. A candidate is a point of the unit cube.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.settings import OperatingPoint
from plants.lti.nyquist import half_turns
from plants.lti.stacks import largest_gain, solved
from plants.measures.resolvent import Complex

# From candidates (..., variables), values of s or z, and operating points, all broadcast, to (..., rows, columns).
LawResponse: TypeAlias = Callable[[Array, Complex, dict[str, Array]], Complex]

BATCH_ENTRIES = 20_000  # candidates times frequencies, so that the arrays stay in the cache
BIN = 6  # neighbouring frequencies, of which only the highest gain counts
PIECES = 48  # the highest bins of the objectives, and as many of the bounds, which make the smooth maximum
PENALTY = 8.0  # a bound that is passed by 1% costs as much as this many percent of the objective
ABOVE_CURVE, BELOW_CURVE, BEND = 0.3, 3.0, 200.0  # see `_up_to_crossing`
STEP = 1e-6  # of the differences that give the slopes
LONGEST_MOVE = 0.25  # in one step, along any edge of the cube
TURN_TOLERANCE = 0.4  # of 180 degrees; a pole beyond either end of the grid makes a count wrong by a half
SETTLED = 0.02  # over the sharpness; a stage ends once its better half gains less than this in a step
AGREEMENT = 0.08  # in the merit, which is the logarithm of the objective
SAME_MINIMUM = 0.03  # the distance in the cube within which two candidates count as one


class Stage(NamedTuple):
    sharpness: float  # the power of the gains whose sum stands for their maximum
    steps: int
    share: float  # of the first stage's candidates that take part


STAGES = (Stage(12, 12, 1), Stage(30, 14, 1 / 3), Stage(80, 16, 1 / 8), Stage(400, 20, 1 / 16))


class SampledPeak(NamedTuple):
    """The gain of P11 + P12 K (I - P22 K)^-1 P21, with its weight or over its bound. Each has a matrix a frequency."""

    P11: Complex
    P12: Complex
    P21: Complex
    is_objective: bool
    crossing: Array | None = (
        None  # a falling curve; the cost is then its height where the gain first reaches it
    )


class SampledLoop(NamedTuple):
    """One plant under u = +K y, with the peaks that are asked of it."""

    at: OperatingPoint
    P22: Complex
    peaks: Sequence[SampledPeak]
    unstable_poles: float  # the plant's own, where an integrator counts as half of one


class Scores(NamedTuple):
    """For each candidate, its highest pieces, and how far each loop's Nyquist curve turns."""

    logs: Array  # the logarithms of the gains
    peaks: np.ndarray  # which peak each piece belongs to
    frequencies: np.ndarray  # the index of its frequency
    turns: Array  # in units of 180 degrees


class Screen:
    """The loops of a design at the `points`, which are values of s or z in the order of their frequencies."""

    def __init__(self, law: LawResponse, points: Complex, loops: Sequence[SampledLoop]) -> None:
        self._law, self._loops = law, loops
        # The last frequency is repeated, to fill the last bin.
        self._index = np.minimum(np.arange(-(-len(points) // BIN) * BIN), len(points) - 1)
        self._points = points[self._index]
        pairs = [(loop, peak) for loop in loops for peak in loop.peaks]
        self._is_objective = np.array([peak.is_objective for _, peak in pairs])
        self._at = {name: np.array([loop.at[name] for loop, _ in pairs]) for name in loops[0].at}
        parts = zip(*((*peak[:3], loop.P22) for loop, peak in pairs), strict=True)
        self._blocks = [_padded(part)[:, self._index] for part in parts]
        unused = np.full(len(points), np.nan)
        curves = [unused if peak.crossing is None else peak.crossing for _, peak in pairs]
        self._crossings = np.array(curves)[:, self._index] ** 2
        self._is_scalar = all(block.shape[2:] == (1, 1) for block in self._blocks)
        if self._is_scalar:  # the gain is then (P11 + slope K) / (1 - P22 K)
            P11, P12, P21, P22 = (block[..., 0, 0] for block in self._blocks)
            self._blocks = [P11, P12 * P21 - P11 * P22, P22]

    @property
    def cost(self) -> float:
        """The work of scoring one candidate, in that of one scalar gain at one frequency."""
        return len(self._is_objective) * len(self._points) * (1 if self._is_scalar else 12)

    def best(self, candidates: Array, unstable_poles: Array, count: int) -> Array:
        """At most `count` candidates that Nyquist's criterion finds stable, the best first.

        `unstable_poles` counts each candidate's own, as a `SampledLoop` does the plant's.
        """
        scores = self.scores(candidates)
        merits = self._merits(scores.logs, scores.peaks, STAGES[0].sharpness)[0]
        needed = unstable_poles[:, None] + [loop.unstable_poles for loop in self._loops]
        stable = (np.abs(scores.turns - needed) < TURN_TOLERANCE).all(axis=1) & (merits < np.inf)
        return candidates[stable][np.argsort(merits[stable])[:count]]

    def descend(self, candidates: Array, least: int) -> tuple[Array, Array, bool]:
        """The distinct local minima that stable candidates lead to, the best first, and their merits.

        Also returns whether half of the second stage's candidates came near the best merit.
        """
        count, merits, agreed = len(candidates), np.zeros(len(candidates)), True
        for stage in STAGES:
            candidates, merits = self._stage(candidates[: max(round(stage.share * count), least)], stage)
            if stage is STAGES[1]:
                agreed = bool(np.median(merits) < merits.min() + AGREEMENT)
            candidates, merits = distinct(candidates, merits)
        return candidates, merits, agreed

    def scores(self, candidates: Array) -> Scores:
        size = max(BATCH_ENTRIES // len(self._points), 1)
        with np.errstate(all="ignore"):
            batches = [self._scores(candidates[k : k + size]) for k in range(0, len(candidates), size)]
        return Scores(*map(np.concatenate, zip(*batches, strict=True)))

    def _scores(self, candidates: Array) -> Scores:
        responses: dict[tuple[float, ...], Complex] = {}
        squares, turns, first = [], [], 0
        for loop in self._loops:
            if (key := tuple(loop.at.values())) not in responses:
                at = {name: np.asarray(value) for name, value in loop.at.items()}
                responses[key] = self._law(candidates[:, None], self._points, at)
            own = slice(first, first := first + len(loop.peaks))
            *outer, P22 = (block[own, None] for block in self._blocks)
            gains, determinant = self._close(responses[key], *outer, P22[0])
            squares.append(_up_to_crossing(gains, self._crossings[own, None]))
            turns.append(half_turns(determinant))
        bins = np.concatenate(squares).reshape(first, len(candidates), -1, BIN)
        tops = bins[..., 0].copy()
        for k in range(1, BIN):
            np.maximum(tops, bins[..., k], out=tops)
        flat = tops.transpose(1, 0, 2).reshape(len(candidates), -1)
        of_objectives = np.repeat(self._is_objective, tops.shape[2])
        pieces = np.hstack(
            [_highest(flat, np.flatnonzero(group)) for group in (of_objectives, ~of_objectives)]
        )
        peaks, places = np.divmod(pieces, tops.shape[2])
        chosen = bins[peaks, np.arange(len(candidates))[:, None], places]
        return Scores(
            _log_gain(chosen.max(axis=2)), peaks, BIN * places + chosen.argmax(axis=2), np.array(turns).T
        )

    def _close(self, K: Complex, *blocks: Complex) -> tuple[Array, Complex]:
        """The squared gains, and det(I - P22 K)."""
        if self._is_scalar:
            P11, slope, P22 = blocks
            difference = 1 - P22 * K[..., 0, 0]
            return _squared(P11 + slope * K[..., 0, 0]) / _squared(difference), difference
        P11, P12, P21, P22 = blocks
        difference = np.eye(P22.shape[-2]) - P22 @ K
        closed = K @ solved(difference, np.eye(P22.shape[-2], dtype=complex))
        return largest_gain(P11 + P12 @ closed @ P21) ** 2, np.linalg.det(difference)

    def _merits(self, logs: Array, peaks: np.ndarray, sharpness: float) -> tuple[Array, Array, Array]:
        """The smooth maximum of the objectives, plus the penalty on that of 0 and the bounds. Also each piece's
        share in the first and in the second.
        """
        is_objective = self._is_objective[peaks]
        objective, in_objective = _smooth_maximum(np.where(is_objective, logs, -np.inf), sharpness, -700.0)
        # The margin puts the penalty's slope at 1 where a bound is just met.
        bounds = np.where(is_objective, -np.inf, logs - np.log(PENALTY - 1) / sharpness)
        excess, in_excess = _smooth_maximum(bounds, sharpness, 0.0)
        return np.nan_to_num(objective + PENALTY * excess, nan=np.inf, posinf=np.inf), in_objective, in_excess

    def _stage(self, candidates: Array, stage: Stage) -> tuple[Array, Array]:
        """Levenberg-Marquardt steps. One that changes a Nyquist count has left the stable set, and is rejected."""
        x, scores = candidates.copy(), self.scores(candidates)
        merits = self._merits(scores.logs, scores.peaks, stage.sharpness)[0]
        damping, gains = np.full(len(x), 1.0), np.full(len(x), np.inf)
        for _ in range(stage.steps):
            gradient, hessian = self._model(x, scores, stage.sharpness)
            moves = ~(((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0)))
            hessian = hessian * moves[:, :, None] * moves[:, None] + damping[:, None, None] * np.eye(
                x.shape[1]
            )
            step = np.nan_to_num(-solved(hessian, (gradient * moves)[..., None])[..., 0])
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_MOVE, 1.0)
            trial = np.clip(x + step, 0.0, 1.0)
            found = self.scores(trial)
            values = self._merits(found.logs, found.peaks, stage.sharpness)[0]
            better = (values < merits) & (np.abs(found.turns - scores.turns) < 0.75).all(axis=1)
            gains[better] = (merits - values)[better]
            for old, new in zip((x, merits, *scores), (trial, values, *found), strict=True):
                old[better] = new[better]
            damping *= np.where(better, 0.4, 6.0)
            if (gains[np.argsort(merits)[: max(len(x) // 2, 3)]] * stage.sharpness < SETTLED).all():
                break
        return x, merits

    def _model(self, x: Array, scores: Scores, sharpness: float) -> tuple[Array, Array]:
        """The merit's gradient, and its Hessian without the pieces' own curvature."""
        moved = x[:, None] + STEP * np.eye(x.shape[1] + 1, x.shape[1])
        peaks, frequencies = scores.peaks[:, None], scores.frequencies[:, None]
        with np.errstate(all="ignore"):
            at = {name: values[peaks] for name, values in self._at.items()}
            K = self._law(moved[:, :, None], self._points[frequencies], at)
            squares = self._close(K, *(block[peaks, frequencies] for block in self._blocks))[0]
            logs = _log_gain(_up_to_crossing(squares, self._crossings[peaks, frequencies]))
            slopes = np.nan_to_num((logs[:, :-1] - logs[:, -1:]) / STEP, posinf=0.0, neginf=0.0)
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        for factor, shares in zip(
            (1, PENALTY), self._merits(scores.logs, scores.peaks, sharpness)[1:], strict=True
        ):
            mean = slopes @ shares[..., None]
            gradient += factor * mean[..., 0]
            hessian += factor * sharpness * ((slopes * shares[:, None]) @ slopes.mT - mean @ mean.mT)
        return gradient, hessian


def distinct(candidates: Array, merits: Array) -> tuple[Array, Array]:
    """The candidates and their merits, the best first, without any that lies beside a better one."""
    order = np.argsort(merits, kind="stable")
    distances = np.abs(candidates[order, None] - candidates[order]).max(axis=2)
    order = order[~np.tril(distances < SAME_MINIMUM, -1).any(axis=1)]
    return candidates[order], merits[order]


def _up_to_crossing(squares: Array, curves: Array) -> Array:
    """Squared gains, bent so that their peak is where they first reach the squared `curves`. NaN is no curve.

    Below its curve a gain counts for less and less, and above it for little more than the curve.
    """
    if np.isnan(curves).all():
        return squares
    excess = _log_gain(squares / curves)
    bent = np.where(excess > 0, ABOVE_CURVE * excess, excess * (BELOW_CURVE - BEND * excess))
    return np.where(np.isnan(curves), squares, curves * np.exp(2 * bent))


def _highest(values: Array, columns: np.ndarray) -> np.ndarray:
    """For each row, those of the `columns` that have its highest values."""
    if len(columns) <= PIECES:
        return np.tile(columns, (len(values), 1))
    return columns[np.argpartition(-values[:, columns], PIECES, axis=1)[:, :PIECES]]


def _smooth_maximum(values: Array, sharpness: float, floor: float) -> tuple[Array, Array]:
    """log(sum(exp(sharpness v))) / sharpness over each row and the floor, and its slope in each value."""
    with np.errstate(all="ignore"):
        top = values.max(axis=1, initial=floor)
        terms = np.exp(sharpness * (values - top[:, None]))
        total = terms.sum(axis=1) + np.exp(sharpness * (floor - top))
        return top + np.log(total) / sharpness, terms / total[:, None]


def _squared(values: Complex) -> Array:
    return values.real**2 + values.imag**2


def _log_gain(squares: Array) -> Array:
    return 0.5 * np.log(np.maximum(squares, 1e-300))


def _padded(stacks: Sequence[Complex]) -> Complex:
    """Stacks of matrices in one array, with zeros that bring them to one size."""
    rows, columns = np.max([stack.shape[1:] for stack in stacks], axis=0)
    return np.array(
        [np.pad(each, ((0, 0), (0, rows - each.shape[1]), (0, columns - each.shape[2]))) for each in stacks]
    )
