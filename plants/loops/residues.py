"""Barriers of a channel's step response and of its H2 norm, from sums of residues.

Both are integrals of the transfer matrix T round its poles, here by the trapezoidal rule on small circles. A change
of the gain moves T by L dK (I - Z dK)^-1 R. So the gradients and Hessians are exact up to the rule's error of about
1e-9, whatever the weights, and also where poles coalesce.
"""

import math
from functools import partial

import numpy as np

from nsopt_core.arrays import Array
from plants.loops.barriers import in_one_gain
from plants.loops.weighted import WeightedSystem
from plants.measures.barriers import BarrierReading, OpenPorts
from plants.measures.barriers.peaks import MAX_MISSED, MISSED_SHARE, Responses
from plants.measures.barriers.smooth import SmoothPieces
from plants.measures.h2 import H2
from plants.measures.kernels._poles import eigenvalues
from plants.measures.kernels._response import Response
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary, stability_indices
from plants.measures.steps import StepPeaks

NODES = np.exp(2j * np.pi * (np.arange(20) + 0.5) / 20)  # on each circle
CLEARANCE = (
    3.0  # a circle's radius is this factor from the poles inside and outside it, so the error is 3^-20
)
CLOSE_RTOL = 3e-3  # poles this near to each other, beside their distance from the boundary, share a circle
TIMES = 40  # spread over the poles' time constants


def circles(poles: Complex, discrete: bool) -> tuple[Complex, Complex]:
    """Points s and factors c, such that the sum of a real function's residues at these poles is Re sum c f(s)."""
    groups = np.arange(len(poles))
    while True:
        members = np.unique(groups)[:, None] == groups
        centres = members.dot(poles) / members.sum(axis=1)
        distances, margins = (
            np.abs(centres[:, None] - poles),
            boundary(discrete) - stability_indices(centres, discrete),
        )
        spreads, outside = (distances * members).max(axis=1), np.where(members, math.inf, distances)
        gaps = outside.min(axis=1)
        crowded = np.flatnonzero(gaps < np.maximum(CLOSE_RTOL * margins, CLEARANCE**2 * spreads))
        if not len(crowded):
            break
        first = crowded[np.argmin(gaps[crowded] / margins[crowded])]
        groups[members[first]] = groups[outside[first].argmin()]
    room = np.minimum(gaps, margins)
    offsets = np.outer(np.maximum(room / CLEARANCE, np.sqrt(spreads * room)), NODES).ravel()
    return np.repeat(centres, len(NODES)) + offsets, offsets / len(NODES)


class _ResidueBarrier:
    unit: float | None = None

    def __init__(self, discrete: bool, system: WeightedSystem) -> None:
        self._discrete, self._system, self._states = discrete, system, len(system.loop_states)
        self._weight_poles = np.concatenate([np.linalg.eigvals(each.modes[0].A) for each in system.weights])

    def _poles(self, loop: OpenPorts) -> Complex | None:
        """The poles of the loop and of the weights, or None unless all are stable."""
        poles = eigenvalues(loop.matrix[: self._states, : self._states])
        if poles is None or not stability_indices(poles, self._discrete).max() < boundary(self._discrete):
            return None
        return np.concatenate([poles, self._weight_poles])

    def _transfer(self, loop: OpenPorts, points: Complex) -> Complex:
        left, right = (weight.response(points) for weight in self._system.weights)
        return left @ Response(loop.matrix, self._states, self._discrete).at(points) @ right

    def _responses(self, loop: OpenPorts, points: Complex) -> Responses:
        whole = Response(loop.matrix, self._states, self._discrete).ports(points, *loop[1:])
        z, w = (count - self._states for count in loop.matrix.shape)
        left, right = (weight.response(points) for weight in self._system.weights)
        return Responses(
            left @ whole[:, :z, :w] @ right,
            left @ whole[:, :z, w:],
            whole[:, z:, :w] @ right,
            whole[:, z:, w:],
        )


class StepBarrier(_ResidueBarrier):
    """The barrier of a step response over a short grid of times.

    A peak that was missed joins the grid, as in `PeakBarrier`.
    """

    def __init__(self, system: WeightedSystem, measure: StepPeaks) -> None:
        super().__init__(measure.discrete, system)
        self._measure, self._grid, self._missed = measure, np.array([measure.after]), np.empty(0)

    def choose_pieces(self, loop: OpenPorts) -> None:
        if (poles := self._poles(loop)) is not None:
            rates = np.log(poles + 1e-9 * (poles == 0)) if self._discrete else poles
            delays = np.geomspace(0.3 / np.abs(rates).max(), 5 / np.abs(rates.real).min(), TIMES)
            self._grid = self._measure.after + np.unique(
                np.append(np.ceil(delays) if self._discrete else delays, 0)
            )

    def read(self, loop: OpenPorts) -> BarrierReading:
        if (poles := self._poles(loop)) is None:
            return _undefined()
        edge, times = boundary(self._discrete), np.concatenate([self._grid, self._missed])[:, None]
        points, factors = circles(poles, self._discrete)
        # A row for each time, and a last for the final value: T's mean on a circle that avoids a weight's integrator.
        kernel = np.full((len(times) + 1, len(points) + len(NODES)), 1 / len(NODES), dtype=complex)
        kernel[:-1, : len(points)] = (
            (points**times if self._discrete else np.exp(times * points)) * factors / (points - edge)
        )
        kernel[-1, : len(points)] = 0.0
        points = np.append(points, edge + np.abs(poles - edge).min() / CLEARANCE * NODES)
        y = np.tensordot(kernel, self._transfer(loop, points), 1).real
        if self._measure.overshoot:
            values = (y[:-1].diagonal(axis1=1, axis2=2) / y[-1].diagonal() - 1).ravel()
        else:
            values = np.append(y, -y)
        if not np.isfinite(values).all():
            return _undefined()
        pieces = _Samples(values, partial(self._differentiate, loop, points, kernel, y))
        pieces.check = partial(self._certify, loop, pieces.least)
        return in_one_gain(pieces, self._system)

    def _differentiate(
        self, loop: OpenPorts, points: Complex, kernel: Complex, y: Array, weights: Array
    ) -> tuple[Array, Array]:
        _, L, R, Z = self._responses(loop, points)
        slopes = np.tensordot(kernel, _slopes(L, R), 1).real  # time, output, input, entry of the gain
        if not self._measure.overshoot:
            slopes = slopes.reshape(y.size, -1)
            in_y = np.subtract(*weights.reshape(2, *y.shape))
            return np.vstack([slopes, -slopes]), _curvature(np.tensordot(kernel.T, in_y, 1), L, R, Z)
        own = np.arange(min(y.shape[1:]))
        final, of_final, weights = y[-1, own, own], slopes[-1, own, own], weights.reshape(-1, len(own))
        ratios = y[:-1, own, own] / final
        gradients = (slopes[:-1, own, own] - ratios[..., None] * of_final) / final[:, None]
        in_y = np.zeros_like(y)
        in_y[:, own, own] = np.vstack([weights, -(weights * ratios).sum(axis=0)]) / final
        crossed = np.einsum("ti,tia,ib->ab", weights / final, gradients, of_final)
        curvature = _curvature(np.tensordot(kernel.T, in_y, 1), L, R, Z) - crossed - crossed.T
        return gradients.reshape(weights.size, -1), curvature

    def _certify(self, loop: OpenPorts, least: float, level: float) -> tuple[float, bool]:
        reading = self._measure.read(self._system.weighted(loop.matrix), math.inf)
        peak = reading.certify(math.inf)
        missed = least + MISSED_SHARE * (level - least) < peak < math.inf and reading.time < math.inf
        if missed:
            self._missed = np.append(self._missed[1 - MAX_MISSED :], reading.time)
        return peak, missed


class WeightedH2Barrier(_ResidueBarrier):
    """The barrier of the H2 norm.

    The squared norm is the sum of the residues of tr(T(-s)' T(s)), or of tr(T(1/z)' T(z)) / z.
    """

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> BarrierReading:
        norm = (
            H2(self._discrete, self._system.states)
            .read(self._system.weighted(loop.matrix), math.inf)
            .certify(math.inf)
        )
        if not 0 < norm < math.inf or (poles := self._poles(loop)) is None:
            return _undefined()
        return in_one_gain(
            SmoothPieces(np.array([norm]), partial(self._differentiate, loop, poles, norm)), self._system
        )

    def _differentiate(
        self, loop: OpenPorts, poles: Complex, norm: float, weights: Array
    ) -> tuple[Array, Array]:
        points, factors = circles(np.append(poles, [0.0] * self._discrete), self._discrete)
        factors = (factors / points if self._discrete else factors)[:, None, None]
        _, L, R, Z = self._responses(loop, points)
        mirrored = self._responses(loop, 1 / points if self._discrete else -points)
        slopes = _slopes(L, R)
        gradient = np.tensordot(factors * mirrored.T, slopes, 3).real / norm
        products = np.tensordot(
            factors[..., None] * _slopes(mirrored.L, mirrored.R), slopes, ((0, 1, 2), (0, 1, 2))
        ).real
        hessian = (
            0.5 * (products + products.T)
            + _curvature(factors * mirrored.T, L, R, Z)
            - np.outer(gradient, gradient)
        )
        return gradient[None], weights[0] / norm * hessian


class _Samples(SmoothPieces):
    check: partial[tuple[float, bool]]

    def certify(self, level: float) -> tuple[float, bool]:
        return self.check(level)


def _undefined() -> SmoothPieces:
    return SmoothPieces(np.array([math.inf]), lambda weights: (weights, None))


def _slopes(L: Complex, R: Complex) -> Complex:
    """The derivatives dT / dK, indexed by point, output, input, entry of the gain."""
    return np.einsum("sia,sbj->sijab", L, R).reshape(*L.shape[:2], R.shape[2], -1)


def _curvature(factors: Complex, L: Complex, R: Complex, Z: Complex) -> Array:
    """The Hessian in the gain of Re sum(factors * T)."""
    form = np.tensordot(Z, R @ factors.transpose(0, 2, 1) @ L, (0, 0)).real.transpose(3, 0, 1, 2)
    form = form.reshape(Z[0].size, Z[0].size)
    return form + form.T
