"""Stationarity from the gradients at nearby iterates: section 4 of Curtis, Mitchell and Overton (2017)."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.metrics import Metric
from nsopt_core.metrics.scaled_identity import ScaledIdentity
from nsopt_core.problem import Bounds, Point
from nsopt_core.qp.boxed_model import penalty_model
from nsopt_core.qp.penalty_model import QPFailure, Step

RADIUS = 1e-4  # a longer step empties the set
MAX_NUMBERS = 5_000_000  # of gradients kept, so that memory stays linear in n
MAX_STRETCH = 1e8  # of a variable's unit, so that a gradient entry made of rounding stays negligible


class Descent(NamedTuple):
    direction: Array
    rate: float  # at which the penalty function falls along it
    uncancelled: float  # what is left of the gradients, as a share of the objective's here or some way off


class Neighbours:
    """The latest iterates that are close to each other, whose gradients stand in for the subdifferential.

    Attributes
    ----------
    unit : float
        Of length: 1, or the longest step so far on a problem whose whole scale is smaller.
    """

    def __init__(self, start: Point, bounds: Bounds | None) -> None:
        n = len(start.x)
        count = min(100, 2 * n, n + 10, max(2, MAX_NUMBERS // start.gradients.size))
        self.unit = min(1.0, float(np.abs(start.x).max())) or 1e-300
        self._latest, self._bounds = start, bounds
        self._gradients = deque([start.gradients], maxlen=count)
        self._distant = start.g  # the gradient before the last long step
        self._steepest = np.abs(start.gradients).max(axis=0)  # each variable's largest slope so far

    def add(self, point: Point, distance: float) -> None:
        if distance > RADIUS * self.unit:
            self._gradients.clear()
            self.unit = min(1.0, max(self.unit, distance))
            if distance > 100 * RADIUS * self.unit:
                self._distant = self._latest.g
        self._latest = point
        self._gradients.append(point.gradients)
        self._steepest = np.maximum(self._steepest, np.abs(point.gradients).max(axis=0))

    def stationarity(self, metric: Metric, mu: float) -> float:
        """The length of the step (13), from the QP (12); NaN if that fails."""
        step = self._step(metric, mu)
        return math.nan if step is None else float(np.linalg.norm(step.direction))

    def steepest_descent(self, mu: float) -> Descent:
        """That step in a metric which owes nothing to BFGS, and so cannot have collapsed.

        Each variable has the unit in which it has been as steep as any. Otherwise one that must move far
        would always look stationary.
        """
        largest = self._steepest.max() or 1.0
        stretch = largest / np.maximum(self._steepest, largest / MAX_STRETCH)
        slope = mu * max(float(np.linalg.norm(stretch * g)) for g in (self._distant, self._latest.g))
        step = self._step(ScaledIdentity(stretch * math.sqrt(self.unit / slope)), mu) if slope else None
        if step is None:
            return Descent(np.zeros_like(stretch), 0.0, math.nan if slope else 0.0)
        rate = float(step.whitened.dot(step.whitened))
        return Descent(step.direction, rate, math.sqrt(rate / self.unit / slope))

    def _step(self, metric: Metric, mu: float) -> Step | None:
        owners = np.tile(np.arange(len(self._latest.gradients)), len(self._gradients))
        model = penalty_model(self._latest, metric, self._bounds, np.concatenate(self._gradients), owners)
        try:
            return model.minimize(mu)
        except QPFailure:
            return None
