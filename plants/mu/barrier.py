"""The barrier of the peak of mu: the sum over frequencies of min_D -log det(I - N* N), with N = D M D^-1 / level.

Each frequency has scales of its own, in which its term is convex. They are put where that term is least, and the
Hessian's Schur complement tells how they would move. So a Newton step in the gain is one in the gain and all the
scales together, at about the cost of a step on the H-infinity norm.

Where a response is triangular, its best scales are infinite and its term has a kink, in which Newton's method would
stick. So each term also has a slight pull of its scales towards an anchor. That bars no gain, and the frequencies
that decide the peak outweigh it.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.peaks import Gains, PeakBarrier
from plants.measures.kernels._log_det import SquaredGains
from plants.measures.resolvent import Complex
from plants.mu.bound import ScaledBound
from plants.mu.peak import PEAK_RTOL, MuPeak

ROUGHLY_CENTRED = 1e-3  # the squared Newton decrement that is enough for the barrier's value
CENTRED = 1e-7  # likewise for its derivatives
PULL = 0.2  # the weight of the scales' distance from their anchor
RIDGE = 1e-14  # relative to the terms of the scales' Hessian, whose rounding it covers


class ScaledGains(Gains):
    """A reading of a peak's barrier in which the bound on mu takes the place of the largest singular value."""

    def __init__(self, barrier: PeakBarrier, loop: OpenPorts, measure: MuPeak, anchor: Array) -> None:
        """`measure` is the one with which the barrier finds the true peak."""
        self._measure, self._bound, self._anchor = measure, measure.bound, anchor
        super().__init__(barrier, loop)

    def _largest(self, responses: Complex) -> float:
        self._matrices = np.ascontiguousarray(responses)
        bounds, self._reserves = self._bound.solve(self._matrices, share=1.0)
        offsets = self._reserves[:, :-1] - self._anchor
        self._reserves[:, :-1] -= offsets.mean(axis=1, keepdims=True)
        self._scales = self._reserves.copy()
        return float(bounds.max())

    def typical_scales(self) -> Array:
        """The logarithms of the scales' medians over the frequencies, which serve as an anchor."""
        return np.median(self._reserves[:, :-1], axis=0) if self.least < math.inf else self._anchor

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self.least:
            return math.inf, 0.0, 0.0
        value, slope, curvature = self._centre(level, ROUGHLY_CENTRED)
        return value, 2 * slope / level, (4 * curvature - 2 * slope) / level**2

    def derivatives(self, level: float) -> tuple[Array, Array]:
        bound = self._bound
        self._centre(level, CENTRED)
        ports, (left, right) = self._ports(), bound.factors(self._scales)
        z, w = left.shape[1], right.shape[1]
        ports[:, :z] *= left[:, :, None]
        ports[:, :, :w] *= right[:, None]
        N, L, R = ports[:, :z, :w], ports[:, :z, w:], ports[:, z:, :w]
        gradient, hessian = SquaredGains(N).derivatives(ports, 1.0)

        among_scales, with_gain = _scale_derivatives(N, L, R, bound)
        moves = np.linalg.solve(
            among_scales[:, :-1, :-1], np.concatenate([with_gain[:, :-1], among_scales[:, :-1, -1:]], axis=2)
        )
        coupling = np.tensordot(with_gain[:, :-1], moves, axes=([0, 1], [0, 1]))
        hessian[:-1, :-1] -= coupling[:, :-1]
        hessian[-1, :-1] = hessian[:-1, -1] = (2 / level) * (with_gain[:, -1].sum(axis=0) - coupling[:, -1])
        _, gradient[-1], hessian[-1, -1] = self.at_level(level)
        return gradient, hessian

    def certify(self, level: float) -> tuple[float, bool]:
        """The true peak need only be right to a small share of its distance from the level."""
        self._measure.rtol = rtol = max(0.5 * min(1 - self.least / level, 0.1) ** 2, PEAK_RTOL)
        peak, missed = super().certify(level)
        if abs(1 - peak / level) < 10 * rtol:
            self._measure.rtol = PEAK_RTOL
            peak = self._barrier.true_peak(self._loop, self._curve)[0]
        return peak, missed

    def _centre(self, level: float, tolerance: float) -> tuple[float, float, float]:
        return self._bound.kernel.centres(
            self._matrices, self._scales, self._reserves, 2 * math.log(level), tolerance, self._anchor, PULL
        )


def _scale_derivatives(N: Complex, L: Complex, R: Complex, bound: ScaledBound) -> tuple[Array, Array]:
    """Each frequency's second derivatives in the kernel's point (the scales, then the level), and in that and the gain.

    They are entries of Y = [I; N] (I - N* N)^-1 [I; N]*, whose rows are the columns of N and then its rows.
    """
    count, rows, columns = N.shape
    ports = np.concatenate([np.broadcast_to(np.eye(columns), (count, columns, columns)), N], axis=1)
    Y = ports @ np.linalg.solve(np.eye(columns) - N.conj().mT @ N, ports.conj().mT)
    # The derivative of each column's and each row's logarithmic factor in each scale and in the level.
    owners = np.eye(len(bound.blocks) + 1)[np.append(bound.column_blocks, bound.row_blocks)]
    owners[:columns, -1] = bound.column_blocks >= bound.fixed
    signed = owners * np.repeat([-1.0, 1.0], [columns, rows])[:, None]
    diagonal = Y.diagonal(axis1=1, axis2=2).real
    among = signed.T @ np.abs(Y) ** 2 @ signed + (signed.T * diagonal[:, None]) @ owners
    among += (PULL + RIDGE * diagonal.max(axis=1)[:, None, None] ** 2) * np.eye(owners.shape[1])
    before = Y[:, :, columns:] @ L
    before[:, columns:] += L
    after = (R @ Y[:, :columns]).mT
    products = (before[:, :, :, None] * after[:, :, None, :]).real.reshape(count, rows + columns, -1)
    return among, 2 * signed.T @ products
