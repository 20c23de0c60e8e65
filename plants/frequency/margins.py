"""The classical margins of a stable loop, one loop at a time.

With L the gain round one loop while the others are closed, T = L / (1 + L) is that loop's entry on the diagonal of the
complementary sensitivity. |L| = 1 where T has the real part 1/2, and L is real where T is.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.frequency.disk import disk_margin
from plants.frequency.feedback import Feedback
from plants.measures.resolvent import Complex

LARGEST_FACTOR = 1e8  # a gain margin beyond this is rounding at an integrator or at infinite frequency
CROSSINGS_REFINED = 6  # for each kind of margin, the crossings that promise the least
SECTIONS = 16  # into which each step divides the bracket of a crossing
SECTION_STEPS = 3  # after which a chord is exact to about ten digits

Score = Callable[[Array, Complex], Array]  # a margin, from the frequencies of crossings and L there


class LoopMargins(NamedTuple):
    """How far a loop is from instability. An unstable loop has the defaults.

    Attributes
    ----------
    gain_db : float
        The change of gain, least in size, that makes one loop unstable; negative if that is a loss of gain.
    phase_deg : float
        The added phase lag, least in size, that makes one loop unstable; negative if it is a lead.
    delay : float
        The least added delay that makes one loop unstable.
    disk : float
        The disk margin, for changes of gain and phase at all the plant's inputs at once, or else at all its outputs.
    peak_sensitivity : float
        The H-infinity norm of S at the plant's output.
    crossover, phase_crossover : float
        The frequencies at which the phase margin and the gain margin are taken; NaN if there is none.
    """

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay: float = 0.0
    disk: float = 0.0
    peak_sensitivity: float = math.inf
    crossover: float = math.nan
    phase_crossover: float = math.nan


def loop_margins(loop: Feedback, at: Literal["input", "output"] | None = None) -> LoopMargins:
    """The margins of a loop that is known to be stable, at the plant's inputs, its outputs, or by default either."""
    w, sample = loop.sweep
    outputs, inputs = sample.G.shape[1:]
    places = {"input": slice(inputs), "output": slice(-outputs, None), None: slice(None)}[at]
    T = sample.single_loops()[:, places]

    frequencies, L = _crossings(loop, places, np.imag, [lambda w, L: np.abs(_gain_margins(L))])
    # At the ends of the sweep L is real, without crossing.
    frequencies = np.append(frequencies, np.repeat([0.0, w[-1] if loop.dt else math.inf], T.shape[1]))
    gain_db, phase_crossover = _least(_gain_margins(np.append(L, _gain(T[[0, -1]]))), frequencies)

    scores: list[Score] = [lambda w, L: np.abs(_phase_margins(L)), _delay_margins]
    frequencies, L = _crossings(loop, places, lambda T: T.real - 0.5, scores)
    phase_deg, crossover = _least(_phase_margins(L), frequencies)
    delay = float(_delay_margins(frequencies, L).min(initial=math.inf))
    if not loop.dt and (T[-1].real >= 0.5).any():  # |L| does not fall below 1
        delay = 0.0

    peak = loop.peak(lambda sample: sample.sensitivity(at_input=at == "input")).value
    return LoopMargins(gain_db, phase_deg, delay, disk_margin(loop, at), peak, crossover, phase_crossover)


def _gain(T: Complex) -> Complex:
    with np.errstate(all="ignore"):
        return T / (1 - T)


def _gain_margins(L: Complex) -> Array:
    size = np.abs(L)
    counts = (L.real < -0.9 * size) & (size > 1 / LARGEST_FACTOR) & (size < LARGEST_FACTOR)
    return np.where(counts, -20 * np.log10(np.where(counts, size, 1.0)), math.inf)


def _phase_margins(L: Complex) -> Array:
    return np.degrees(np.angle(-L))


def _delay_margins(w: Array, L: Complex) -> Array:
    return np.angle(-L) % (2 * math.pi) / w


def _least(margins: Array, frequencies: Array) -> tuple[float, float]:
    if not np.isfinite(margins).any():
        return math.inf, math.nan
    least = np.nanargmin(np.abs(margins))
    return float(margins[least]), float(frequencies[least])


def _crossings(
    loop: Feedback, places: slice, height: Callable[[Complex], Array], scores: list[Score]
) -> tuple[Array, Complex]:
    """The frequencies at which height(T) changes sign in a loop at these places, and L there.

    Only the crossings that may have the least of some score are located and returned.
    """
    w, sample = loop.sweep
    T = sample.single_loops()[:, places]
    above = height(T) > 0
    rows, loops = np.nonzero(above[1:] != above[:-1])
    if not len(rows):
        return np.empty(0), np.empty(0, complex)
    ends, values = (
        np.column_stack([w[rows], w[rows + 1]]),
        np.column_stack([T[rows, loops], T[rows + 1, loops]]),
    )
    guess = _on_chord(ends, values, height)
    chosen = np.unique([np.argsort(score(*guess))[:CROSSINGS_REFINED] for score in scores])
    ends, values, loops = ends[chosen], values[chosen], loops[chosen]
    each = np.arange(len(chosen))
    for _ in range(SECTION_STEPS):
        grid = np.geomspace(ends[:, 0], ends[:, 1], SECTIONS + 1, axis=1)
        inner = loop.at(grid[:, 1:-1].ravel()).single_loops()[:, places].reshape(len(grid), SECTIONS - 1, -1)
        T = np.column_stack([values[:, 0], inner[each, :, loops], values[:, 1]])
        above = height(T) > 0
        pair: NDArray[np.intp] = (above[:, 1:] != above[:, :-1]).argmax(axis=1)[:, None] + [0, 1]
        ends, values = grid[each[:, None], pair], T[each[:, None], pair]
    return _on_chord(ends, values, height)


def _on_chord(ends: Array, T: Complex, height: Callable[[Complex], Array]) -> tuple[Array, Complex]:
    before, after = height(T).T
    share = before / (before - after)
    return ends[:, 0] + share * (ends[:, 1] - ends[:, 0]), _gain(T[:, 0] + share * (T[:, 1] - T[:, 0]))
