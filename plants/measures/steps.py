"""The peak and the overshoot of a stable system's step response.

The response is y = final + C exp(A t) X, with X = A^-1 B; or in discrete time final + C A^k X, with X = (A - I)^-1 B.
It is sampled on a grid whose step grows as the fast modes die out, until the modes left cannot pass the highest
sample. The highest local peaks are then located exactly.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from nsopt_core.arrays import Array
from plants.measures.banded import quickly_stable
from plants.measures.kernels._balance import balance
from plants.measures.stability import boundary

STEP_ANGLE = (
    0.4  # radians of the fastest mode not yet decayed between samples, which then miss a peak by at most 2%
)
RIVAL_SHARE = 0.03  # of the modes' size; a sample this near to the highest may be beside the true peak
MAX_RIVALS = 12  # peaks that are located exactly
DEAD_RTOL = 1e-10  # a mode this small beside the response has died out
DOUBLINGS = 6  # a stretch has 2^6 samples at one step
MAX_STRETCHES = 400  # after which the step doubles in any case, so that an almost undamped mode ends too
ZERO_RTOL = 1e-9  # a final value this small beside the terms of its sum is zero ...
NOISE_RTOL = 1e-15  # ... and so is one this small beside the largest of them that there could be


class StepPeaks:
    """The peak of the step response of [[A, B], [C, D]]. Times are in seconds, or in samples in discrete time.

    It is the largest size of any entry from the time `after` on; or if `overshoot`, the largest share by which
    a diagonal entry passes its final value.
    """

    def __init__(self, discrete: bool, states: int, after: float = 0.0, overshoot: bool = False) -> None:
        self.discrete, self.states, self.after, self.overshoot = discrete, states, after, overshoot

    def read(self, matrix: Array, ceiling: float) -> "StepReading":
        return StepReading(matrix, self, ceiling)


class Extremum(NamedTuple):
    value: float
    time: float  # infinite for the final value
    output: int
    input: int


class StepReading:
    _peak: Extremum

    def __init__(self, system: Array, measure: StepPeaks, ceiling: float) -> None:
        self.value, self._measure, self._discrete = math.inf, measure, measure.discrete
        self._rivals: list[tuple[Extremum, float]] = []  # samples, each with the step there
        n = measure.states
        if not np.vdot(system, system) < 1e280:
            return
        self._system, self._scales = balance(system, n)
        self._A, B, self._C = self._system[:n, :n], self._system[:n, n:], self._system[n:, :n]
        poles, vectors = np.linalg.eig(self._A)
        if not quickly_stable(self._A, self._discrete, poles):
            return
        self._shifted = self._A - boundary(self._discrete) * np.eye(n)
        self._X = np.linalg.solve(self._shifted, B).astype(float)
        self._final = self._system[n:, n:] - self._C @ self._X
        self._rates = np.log(np.where(poles == 0, 1e-300, poles), dtype=complex) if self._discrete else poles
        self._sizes = _mode_sizes(self._C, vectors, self._X)
        self._sample(ceiling)

    @property
    def time(self) -> float:
        """The time of the peak. It is infinite if the peak is the final value."""
        return self._peak.time

    def certify(self, ceiling: float) -> float:
        if self._rivals and self.value <= ceiling:
            self._peak = max([self._peak, *(self._located(*rival) for rival in self._rivals)])
            self.value, self._rivals = self._peak.value, []
        return self.value

    def gradient(self) -> Array:
        """The gradient of the response at the peak's time, whose own change does not count to first order."""
        n, (_, time, i, j) = self._measure.states, self._peak
        gradient = np.zeros_like(self._system)
        c, x, final = self._C[i], self._X[:, j], self._final[i, j]
        ahead, in_A = np.zeros((n, n)), np.zeros((n, n))
        if time < math.inf:
            size = float(np.linalg.norm(c) * np.linalg.norm(x)) / float(np.linalg.norm(self._A) or 1.0) or 1.0
            both = self._advance(np.block([[self._A.T, np.outer(c, x) / size], [in_A, self._A.T]]), time)
            ahead, in_A = both[:n, :n].T, size * both[:n, n:]
        transient = c @ ahead @ x
        if self._measure.overshoot:
            of_transient, of_final = 1 / final, -transient / final**2
        else:
            of_transient = of_final = np.sign(final + transient)
        mixed = of_transient * ahead - of_final * np.eye(n)
        adjoint = np.linalg.solve(self._shifted.T, c @ mixed)
        gradient[:n, :n] = of_transient * in_A - np.outer(adjoint, x)
        gradient[:n, n + j], gradient[n + i, :n], gradient[n + i, n + j] = adjoint, mixed @ x, of_final
        gradient[:n] /= self._scales[:, None]
        gradient[:, :n] *= self._scales
        return gradient

    def _sample(self, ceiling: float) -> None:
        final, overshoot = self._final, self._measure.overshoot
        # An entry's cost is |final + transient|, or for the overshoot its transient times `shares`.
        self._shares, floor = np.ones_like(final), np.abs(final)
        if overshoot:
            terms = np.abs(self._C) @ np.abs(self._X)
            noise = NOISE_RTOL * np.outer(np.abs(self._C).max(axis=1), np.abs(self._X).max(axis=0))
            if (np.abs(final) <= ZERO_RTOL * terms + noise).diagonal().any():
                return
            diagonal = np.eye(len(final), final.shape[1]) > 0
            self._shares, floor = diagonal / np.where(diagonal, final, 1.0), np.zeros_like(final)
            self._sizes = self._sizes * np.abs(self._shares)[..., None]
        i, j = divmod(int(np.argmax(floor)), floor.shape[1])
        self._peak = Extremum(float(floor[i, j]), math.inf, i, j)
        found: list[tuple[Extremum, float, float]] = []
        for times, transients, sizes in self._stretches(floor):
            costs = self._costs(transients)
            slack = RIVAL_SHARE * (costs.max(axis=0) - costs.min(axis=0))
            bordered = np.concatenate([costs[:1], costs, costs[-1:]])
            local = (costs >= bordered[:-2]) & (costs >= bordered[2:])
            peaks = local & (costs + slack >= max(self._peak.value, costs.max()))
            for k, i, j in np.argwhere(peaks & (sizes > 0)).tolist():
                sample = Extremum(float(costs[k, i, j]), float(times[k]), i, j)
                found.append((sample, times[1] - times[0], sample.value + slack[i, j]))
                self._peak = max(self._peak, sample)
            if self._peak.value > ceiling:
                break
        self.value = self._peak.value
        found = sorted((each for each in found if each[2] > self.value), reverse=True)[:MAX_RIVALS]
        self._rivals = [(sample, step) for sample, step, _ in found]

    def _costs(self, transients: Array) -> Array:
        return transients * self._shares if self._measure.overshoot else np.abs(self._final + transients)

    def _stretches(self, floor: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Times, the transient at each, and a bound on it from there on. Each stretch starts where the last ended."""
        time, speeds = self._measure.after, np.abs(self._rates)
        X = self._advance(self._A, time) @ self._X if time else self._X
        step, ahead = 0.0, self._A
        for count in range(2 * MAX_STRETCHES):
            modes = self._sizes * np.exp(self._rates.real * time)
            bound = modes.sum(axis=2)
            dead = DEAD_RTOL * (1.0 if self._measure.overshoot else self._peak.value or bound.max())
            # Poles that coincide at z = 0 have no decay to go by, but are gone after as many samples.
            early = self._discrete and time < len(speeds)
            if count and not early and (floor + bound).max() <= self._peak.value + dead:
                return
            living = modes.max(axis=(0, 1)) > dead / len(speeds)
            wanted = STEP_ANGLE / (speeds[living] if living.any() else speeds).max()
            if not step:
                step = 1.0 if self._discrete else wanted
                ahead = self._advance(self._A, step)
            while (
                2 * step <= (wanted if count < MAX_STRETCHES else max(wanted, time / 2**DOUBLINGS))
                and not early
            ):
                step, ahead = 2 * step, ahead @ ahead
            states, leap = X, ahead
            for _ in range(DOUBLINGS):
                states, leap = np.concatenate([states, leap.dot(states)], axis=1), leap.dot(leap)
            X = leap.dot(X)
            outputs = self._C.dot(np.concatenate([states, X], axis=1))
            transients = outputs.reshape(len(outputs), -1, X.shape[1]).transpose(1, 0, 2)
            yield time + step * np.arange(len(transients)), transients, bound + early
            time += step * 2**DOUBLINGS

    def _located(self, sample: Extremum, step: float) -> Extremum:
        """The peak within a step of the sample: by bisection on whole samples, or by safeguarded Newton steps."""
        _, time, i, j = sample
        low, high, best = max(time - step, self._measure.after), time + step, sample
        if self._discrete and step == 1:
            return sample
        start, c, untried = low, self._C[i], {low, high} - {time}
        origin = self._advance(self._A, start) @ self._X[:, j]
        for _ in range(60):
            x = self._advance(self._A, time - start) @ origin
            transient, moving = c @ x, self._shifted @ x
            sign = self._shares[i, j] if self._measure.overshoot else np.sign(self._final[i, j] + transient)
            value = sign * (transient if self._measure.overshoot else self._final[i, j] + transient)
            best = max(best, Extremum(float(value), time, i, j))
            slope, curvature = sign * c @ moving, sign * c @ (self._shifted @ moving)
            low, high = (time + self._discrete, high) if slope > 0 else (low, time - self._discrete)
            following = time - slope / curvature if curvature < 0 else math.nan
            if not low <= following <= high:
                end = high if slope > 0 else low  # the response often only rises or falls up to there
                following = end if end in untried else 0.5 * (low + high)
                untried.discard(end)
            if low > high or (not self._discrete and abs(following - time) <= 1e-7 * step):
                break
            time = round(following) if self._discrete else following
        return best

    def _advance(self, A: Array, time: float) -> Array:
        return np.linalg.matrix_power(A, int(time)) if self._discrete else expm(A * time)


def _mode_sizes(C: Array, vectors: np.ndarray, X: Array) -> Array:
    """The amplitude of each mode, as outputs x inputs x modes.

    Where poles coincide these are huge, which only makes the sampling longer.
    """
    try:
        excited = np.abs(np.linalg.solve(vectors, X))
    except np.linalg.LinAlgError:
        excited = np.full(X.shape, math.inf)
    most = 1e16 * np.abs(C).max() * np.abs(X).max()
    sizes = np.abs(C @ vectors)[:, None, :] * np.minimum(excited.T, 1e150)
    if not (excited < 1e12 * np.abs(X).max()).all():  # the eigenvectors say nothing of the modes' shares
        return np.full(sizes.shape, most)
    return np.nan_to_num(sizes, nan=most)
