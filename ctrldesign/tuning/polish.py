"""A single loop's PID, optimised on a grid of frequencies.

On a grid the limits are smooth constraints on four numbers, and SLSQP meets them in a few milliseconds. The design that
follows then has only the last digits to find.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ctrldesign.tuning.limits import HALF_POWER, Limits
from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.frequency.transfer import Response
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex

ROUNDS = 3  # each on a grid that is finer round the peaks of the last
FINER = 7  # new frequencies beside a peak, on each side
NEAR_LIMIT = -0.03  # the logarithm of a peak's share of its limit, from which it gets them
IN_SIGHT = -1.5  # likewise, from which a frequency is a constraint
INSIDE = 1e-5  # of each limit, for what the finest grid misses
MOST_GROWTH = 10.0  # of a gain in one round, so that no step leaps over a band of unstable gains
ITERATIONS = 40


def pid_terms(points: Complex, tf: float | Array, dt: SampleTime) -> tuple[Complex, Complex]:
    """What ki and kd multiply."""
    s = (points - 1) / dt if dt else points
    return 1 / s, s / ((tf + float(dt or 0)) * s + 1)


class Polisher:
    """A controller is a row of kp, ki, kd and tf, in which a term that is zero stays so."""

    def __init__(self, plants: Sequence[Response], w: Array, dt: SampleTime, limits: Limits) -> None:
        self._plants, self._dt, self._limits = plants, dt, limits
        self._w, self._G = np.empty(0), np.empty((len(plants), 0), complex)
        self._add(np.append(w, limits.bandwidth or w[0]))

    @np.errstate(all="ignore")
    def polished(self, start: Array, filters: tuple[float, float]) -> Array | None:
        """With the largest ki, or without one kp; None if it does not end within the limits."""
        row = start
        for round in range(ROUNDS):
            if round:
                self._refine(row)
            row = self._solved(row, start, filters)
        return row if self._excess(row)[0].max() < 0 else None

    def _add(self, w: Array) -> None:
        G = [np.nan_to_num(plant(on_boundary(w, self._dt))[:, 0, 0]) for plant in self._plants]
        self._w, first = np.unique(np.append(self._w, w), return_index=True)
        self._G = np.hstack([self._G, G])[:, first]

    def _refine(self, row: Array) -> None:
        excess = self._excess(row)[0]
        inner, before, after = excess[..., 1:-1], excess[..., :-2], excess[..., 2:]
        tops = (
            (inner > NEAR_LIMIT)
            & (inner >= np.maximum(before, after))
            & (inner > np.minimum(before, after) + INSIDE)
        )
        at = np.flatnonzero(tops.any(axis=(0, 1)))
        if len(at):
            self._add(np.geomspace(self._w[at], self._w[at + 2], 2 * FINER + 3)[1:-1].ravel())

    def _excess(self, row: Array) -> tuple[Array, Array]:
        """log(gain / limit) of S, T and KS, for each plant and frequency; and its slope in each entry of the row."""
        kp, ki, kd, tf = row
        integral, derivative = pid_terms(on_boundary(self._w, self._dt), tf, self._dt)
        K = kp + ki * integral + kd * derivative
        slopes = np.column_stack([np.ones_like(K), integral, derivative, -kd * derivative**2])
        S = 1 / (1 + self._G * K)
        of_S, of_KS = -((self._G * S)[..., None] * slopes).real, ((S / K)[..., None] * slopes).real
        ms, mt, effort, bandwidth = (limit or math.inf for limit in self._limits[:4])
        on_T = np.where(self._w >= bandwidth, HALF_POWER, max(mt, 1 + 2 * INSIDE))  # T is 1 at rest
        shares = np.abs([S / ms, self._G * K * S / on_T, K * S / effort])
        return np.log(np.maximum(shares, 1e-100)), np.array([of_S, of_KS, of_KS])

    def _solved(self, row: Array, units: Array, filters: tuple[float, float]) -> Array:
        free = np.append(units[:3] != 0, units[2] != 0)
        seen, aim = self._excess(row)[0] > IN_SIGHT, -np.eye(4)[int(units[1] != 0)][free]
        bounds = [(0.0, MOST_GROWTH * max(share, 1)) for share in (row[:3][free[:3]] / units[:3][free[:3]])]
        bounds += [(filters[0] / units[3], filters[1] / units[3])] * int(free[3])

        def row_at(x: Array) -> Array:
            full = row.copy()
            full[free] = x * units[free]
            return full

        room = {
            "type": "ineq",
            "fun": lambda x: -INSIDE - self._excess(row_at(x))[0][seen],
            "jac": lambda x: -self._excess(row_at(x))[1][seen][:, free] * units[free],
        }
        options = {"maxiter": ITERATIONS, "ftol": INSIDE / 10}
        x = row[free] / units[free]
        found = minimize(
            lambda x: aim @ x,
            x,
            jac=lambda x: aim,
            method="SLSQP",
            bounds=bounds,
            constraints=room,
            options=options,
        )
        return row_at(found.x) if np.isfinite(found.x).all() else row
