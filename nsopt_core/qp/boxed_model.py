"""The penalty model with bounds as hard constraints, so that a step never leaves them."""

import math

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.metrics import Metric
from nsopt_core.problem import Bounds, Point
from nsopt_core.qp.penalty_model import Indices, PenaltyModel, Step
from nsopt_core.qp.subproblem import MAX_AXES_NUMBERS, unit_rows


def penalty_model(
    point: Point,
    metric: Metric,
    bounds: Bounds | None,
    rows: Array | None = None,
    owners: Indices | None = None,
) -> PenaltyModel:
    if bounds is None:
        return PenaltyModel(point, metric, rows, owners)
    return BoxedModel(point, metric, bounds, rows, owners)


class BoxedModel(PenaltyModel):
    """Only the bounds that x is on, or that a step has been found to cross, enter the QP."""

    def __init__(
        self, point: Point, metric: Metric, bounds: Bounds, rows: Array | None, owners: Indices | None
    ) -> None:
        self._room = np.array([point.x - bounds[0], bounds[1] - point.x])  # downward and upward
        self._entered = self._room <= 0
        self._given = point.gradients if rows is None else rows
        self._owners = np.arange(len(self._given)) if owners is None else owners
        self._enter(point, metric)

    def minimize(self, mu: float) -> Step:
        count = len(self._given)
        while True:
            step = super().minimize(mu)
            crossed = (np.array([-step.direction, step.direction]) > self._room) & ~self._entered
            if not crossed.any():
                break
            self._entered |= crossed
            self._enter(self.point, self._metric)
        # Rounding must neither leave the box nor stop just short of a bound that binds.
        direction = np.clip(step.direction, -self._room[0], self._room[1])
        sides, variables = (index[step.multipliers[count:] > 0] for index in np.nonzero(self._entered))
        direction[variables] = (2 * sides - 1) * self._room[sides, variables]
        return step._replace(direction=direction)

    def longest_step(self, direction: Array) -> float:
        moving = direction != 0
        room = np.where(direction < 0, self._room[0], self._room[1])
        return float((room[moving] / np.abs(direction[moving])).min(initial=math.inf))

    def _enter(self, point: Point, metric: Metric) -> None:
        sides, variables = np.nonzero(self._entered)
        if len(sides) * len(point.x) > MAX_AXES_NUMBERS:
            raise ValueError(
                f"{len(sides):,} bounds on {len(point.x):,} variables are active, too many for this method, "
                'whose QP has a dense column for each. Use method="nqn".'
            )
        normals = unit_rows(variables, len(point.x)) * (2 * sides - 1)[:, None]
        rows = np.concatenate([self._given, normals])
        owners = np.append(self._owners, np.full(len(sides), -1))
        super().__init__(point, metric, rows, owners, -self._room[self._entered])
