"""Convex combinations of subgradients, by the shared QP."""

from collections import deque

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.metrics import gram_factor
from nsopt_core.metrics.diagonal import Single
from nsopt_core.problem import Point
from nsopt_core.qp._active_set import ActiveSet

BLOCK = 8192  # variables taken at a time, so that their copies stay in the cache


def convex_weights(gram: Array, errors: Array) -> Array:
    """The w in the unit simplex that minimises w' gram w + 2 errors' w; the first vertex if that fails."""
    count = len(errors)
    if np.isfinite(gram).all():
        qp = ActiveSet(gram_factor(gram), -errors, np.zeros(count, np.intp), np.ones(1))
        qp.solve()  # any convex combination is a valid one, so an inexact answer does no harm
        if np.isfinite(qp.weights).all():
            return qp.weights
    return np.eye(count)[0]


def least_norm_combination(gradients: Array) -> Array:
    """The shortest vector in the convex hull of the rows."""
    return convex_weights(gradients @ gradients.T, np.zeros(len(gradients))) @ gradients


class Aggregate:
    """SMDB's aggregate subgradient and its locality measure: (9) to (11) of `solvers/smdb.py`.

    It combines the iterate's subgradient, the previous aggregate, and the last `1 + extra` others.
    With `extra` = 0 that is the paper's rule, which starts afresh at each serious step.
    """

    def __init__(self, start: Point, extra: int) -> None:
        self._extra = extra
        self._others: deque[tuple[Array, float]] = deque(maxlen=1 + extra)  # each with its locality measure
        self._buffer = np.empty(len(start.x))
        self.restart(start)

    def restart(self, point: Point) -> None:
        self._own = self.gradient = point.g
        self.locality = 0.0
        self._others.clear()

    def include(self, gradient: Array, locality: float, metric: Single) -> None:
        """After a null step, takes in the trial point's subgradient."""
        self._others.append((gradient, locality))
        self._combine(metric)

    def move(self, start: Point, end: Point, metric: Single) -> None:
        """After a serious step."""
        if not self._extra:
            self.restart(end)
            return
        gradients, errors = zip(*self._others, (start.g, 0.0), strict=True)
        shifted = np.array(errors) + (end.f - start.f) - np.array(gradients).dot(end.x - start.x)
        # Unless f is convex, a linearization from afar can pass for a kink close by, and block the way down.
        # So those that lie above f here go, and the aggregate too, in which they would live on for ever.
        self.restart(end)
        self._others.extend(pair for pair in zip(gradients, shifted.tolist(), strict=True) if pair[1] >= 0)
        self._combine(metric)

    def _combine(self, metric: Single) -> None:
        rows, localities = zip((self._own, 0.0), (self.gradient, self.locality), *self._others, strict=True)
        blocks = [slice(first, first + BLOCK) for first in range(0, len(metric), BLOCK)]
        gram = np.zeros((len(rows), len(rows)))
        for block in blocks:
            part = np.array([row[block] for row in rows])
            gram += (part * metric[block]).dot(part.T)
        weights = convex_weights(gram, np.array(localities))
        used = weights.nonzero()[0]
        for block in blocks:
            self._buffer[block] = weights[used].dot([rows[i][block] for i in used])
        self.gradient, self.locality = self._buffer, float(weights.dot(localities))
