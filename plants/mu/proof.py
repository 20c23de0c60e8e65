"""A proof that mu stays below a level at every frequency (Lawrence, Tits and Van Dooren, 2000).

Scales that hold at one frequency go on holding until the imaginary eigenvalue of a Hamiltonian matrix. So each set of
scales proves whole intervals, and finitely many sets cover all frequencies. The proof is exact up to rounding.

Frequencies are in radians a unit of time, or radians a sample in discrete time. The caller shows that the system is
stable.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.lti.system import Realization
from plants.measures.resolvent import Complex
from plants.mu.bound import Multipliers, ScaledBound

Interval = tuple[float, float]

MAX_SCALES = 2000  # sets of scales in one attempt
NARROWEST = 1e-10  # relative width of an interval at which the attempt on it is given up
STIFF = 1e6  # a ratio of the poles' sizes beyond which the slow crossings are also found from the inverse
SINGULAR = 1e-9  # the least slack, in size, that the Hamiltonian matrix can have at infinite frequency
FIRST_EXCESS = 1e-3  # by which a proved peak is above the highest value that was met


class Proof(NamedTuple):
    bound: float | None  # None if no proof can be tried
    remark: str = ""  # why there is none, or why it is loose


class Cover(NamedTuple):
    """What is left of an attempt to prove a level. It is proved at every other frequency."""

    unproved: list[Interval]
    failures: list[float]  # the frequencies at which no scales were found


def prove_level(
    system: Realization,
    discrete: bool,
    bound: ScaledBound,
    level: float,
    intervals: Sequence[Interval] | None = None,
    splits: int = 0,
    deadline: float = math.inf,
) -> Cover:
    """Tries to prove that mu of a stable system is at most `level`, on some intervals or at every frequency.

    An interval in which a frequency fails is left whole. But the first `splits` of them are split there instead, so
    that less is left for a later attempt. So is whatever remains at the `deadline`.
    """
    axis = _Axis(system, discrete)
    whole = [(0.0, math.pi if discrete else math.inf)]
    pending = [(axis.warped(a), axis.warped(b)) for a, b in (whole if intervals is None else intervals)]
    unproved, failures, ends = [], [], {0.0, math.inf}
    for _ in range(MAX_SCALES):
        if not pending or time.time() > deadline:
            break
        low, high = pending.pop(0)
        # The ends go first: the response is real there, so that mu can be far above its values nearby.
        at = min(ends & {low, high}, default=axis.middle(low, high))
        narrow = high - low <= NARROWEST * low or high <= NARROWEST**2 * axis.slowest
        scales = None if narrow else bound.scales(axis.response(np.array([at]))[0], level)
        if scales is not None:
            ends.discard(at)
            pending += axis.failing(scales, low, high)
            continue
        failures.append(axis.unwarped(at))
        if len(failures) <= splits and not narrow:
            pending += [(low, axis.middle(low, high)), (axis.middle(low, high), high)]
        else:
            unproved.append((low, high))
    left = _merged(sorted(unproved + pending))
    return Cover([(axis.unwarped(a), axis.unwarped(b)) for a, b in left], failures)


class ProvedPeak(NamedTuple):
    bound: float  # mu is at most this at every frequency
    value: float  # the highest value of the scaled bound that was met
    frequency: float  # where it was met


def proved_peak(
    system: Realization,
    discrete: bool,
    bound: ScaledBound,
    value: float,
    frequency: float,
    band: Interval | None = None,
) -> ProvedPeak:
    """Proves a level just above the peak of the bound, given the `value` at some `frequency`, however low.

    The level is raised wherever it fails, which also finds the peaks that a search has missed. Only the
    frequencies in `band` count, if that is given.
    """
    axis, excess = _Axis(system, discrete), FIRST_EXCESS
    intervals = [band] if band else None
    edges = [axis.warped(edge) for edge in band] if band else [0.0, math.inf]
    while value < math.inf and excess < 1e6:
        level = max(value * (1 + excess), 1e-100)
        intervals, failures = prove_level(system, discrete, bound, level, intervals)
        if not intervals:
            return ProvedPeak(level, value, frequency)
        tried = np.array([axis.warped(each) for each in failures or [frequency]])
        tried = np.outer(tried, np.geomspace(0.5, 2, 33)).ravel().clip(edges[0], edges[1])
        values = bound(axis.response(tried), floor=value, share=1.0)
        if values.max() > value * (1 + 0.5 * FIRST_EXCESS):
            value, frequency = float(values.max()), axis.unwarped(tried[values.argmax()])
        else:
            excess *= 3
    return ProvedPeak(math.inf, value, frequency)


class _Axis:
    """A system on the imaginary axis, to which z = (1 + s) / (1 - s) takes the unit circle."""

    def __init__(self, system: Realization, discrete: bool) -> None:
        A, B, C, D = system.balanced()
        if discrete:
            identity = np.eye(len(A))
            inverse = np.linalg.inv(A + identity)
            A, B, C, D = inverse @ (A - identity), inverse @ B, 2 * C @ inverse, D - C @ inverse @ B
        self._system, self._discrete = Realization(A, B, C, D), discrete
        sizes = np.abs(np.linalg.eigvals(A)) if len(A) else np.ones(1)
        self.slowest, self._fastest = float(sizes.min()), float(sizes.max())

    def warped(self, frequency: float) -> float:
        if not self._discrete:
            return frequency
        return math.tan(frequency / 2) if frequency < math.pi else math.inf

    def unwarped(self, frequency: float) -> float:
        return 2 * math.atan(frequency) if self._discrete else float(frequency)

    def middle(self, low: float, high: float) -> float:
        """The geometric mean, where an end at zero or infinity counts as one just beyond the poles."""
        first = low or min(high, self.slowest) / 10
        return math.sqrt(first * (high if high < math.inf else 10 * max(low, self._fastest)))

    def response(self, frequencies: Array) -> Complex:
        finite = frequencies < math.inf
        values = self._system.at(1j * np.where(finite, frequencies, 0.0))
        return np.where(finite[:, None, None], values, self._system.D)

    def failing(self, scales: Multipliers, low: float, high: float) -> list[Interval]:
        """The parts of an interval on which these scales do not hold."""
        # Every eigenvalue is a candidate, so no tolerance has to tell which are on the axis.
        cuts = self._eigenvalues(scales).imag
        edges = [low, *np.sort(cuts[(low < cuts) & (cuts < high)]).tolist(), high]
        pieces = list(pairwise(edges))
        slack = scales.slack(self.response(np.array([self.middle(*piece) for piece in pieces])))
        return _merged([piece for piece, each in zip(pieces, slack, strict=True) if not each > 0])

    def _eigenvalues(self, scales: Multipliers) -> Complex:
        """The values of s at which I - N* N - j (G N - N* G*) is singular, for the scaled system N."""
        system, (left, right, G) = self._system, scales
        A, B, C, D = system.A, system.B @ right, left @ system.C, left @ system.D @ right
        R = np.eye(D.shape[1]) - D.conj().T @ D - 1j * (G @ D - (G @ D).conj().T)
        if np.abs(np.linalg.eigvalsh(R)).min() < SINGULAR:
            R -= 2 * SINGULAR * np.eye(len(R))
        S = C.conj().T @ (1j * G.conj().T - D)
        hamiltonian = np.block([[A, np.zeros_like(A)], [C.conj().T @ C, -A.T]])
        hamiltonian -= np.vstack([B, -S]) @ np.linalg.solve(R, np.vstack([S, B]).conj().T)
        values: Complex = np.linalg.eigvals(hamiltonian).astype(complex)
        if self._fastest > STIFF * self.slowest:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                values = np.append(values, 1 / np.linalg.eigvals(np.linalg.inv(hamiltonian)))
        return values


def _merged(intervals: list[Interval]) -> list[Interval]:
    """Ascending intervals, with those that touch joined."""
    merged: list[Interval] = []
    for low, high in intervals:
        merged.append((merged.pop()[0] if merged and merged[-1][1] >= low else low, high))
    return merged
