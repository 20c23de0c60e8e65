"""Newton steps with Levenberg and Marquardt's damping, within bounds."""

import numpy as np
from scipy.linalg.lapack import dposv, dsyevd

from nsopt_core.arrays import ROUNDING, Array


class QuadraticModel:
    """g'd + d'Hd / 2, with H's eigenvalues by their absolute values, so that a step also leaves a saddle.

    Steps are damped in `units`. A variable that the gradient presses against its bound stays there.
    """

    def __init__(
        self, gradient: Array, hessian: Array, units: Array, room: tuple[Array, Array] | None, convex: bool
    ) -> None:
        """`room` holds the least and the greatest step. A `convex` Hessian is factored, which is quicker."""
        if room is not None:
            units = np.where(
                ((room[0] >= 0) & (gradient > 0)) | ((room[1] <= 0) & (gradient < 0)), 0.0, units
            )
        self._units, self._room = units, room
        self._gradient, self._hessian = gradient * units, hessian * units * units[:, None]
        self.finite = bool(np.isfinite(self._hessian.sum() + self._gradient.sum()))
        self._vectors: Array | None = None
        if self.finite and not convex:
            values, self._vectors, failed = dsyevd(self._hessian)
            self._curvatures, self._slopes = np.abs(values), self._gradient.dot(self._vectors)
            self.finite = not failed

    def step(self, damping: float) -> tuple[Array, float]:
        """The step, and the fall that the model predicts for it."""
        scaled, fall = self._factored(damping) if self._vectors is None else self._diagonalized(damping)
        step = scaled * self._units
        if self._room is None or ((self._room[0] <= step) & (step <= self._room[1])).all():
            return step, fall
        step = np.clip(step, *self._room)
        scaled = step / np.where(self._units > 0, self._units, 1.0)
        if self._vectors is None:
            return step, -scaled.dot(self._gradient + 0.5 * self._hessian.dot(scaled))
        along = scaled.dot(self._vectors)
        return step, -along.dot(self._slopes + 0.5 * self._curvatures * along)

    def _diagonalized(self, damping: float) -> tuple[Array, float]:
        assert self._vectors is not None
        along = self._slopes / (self._curvatures + damping)
        return -self._vectors.dot(along), along.dot(self._slopes - 0.5 * self._curvatures * along)

    def _factored(self, damping: float) -> tuple[Array, float]:
        size = len(self._gradient)
        while True:
            damped = self._hessian.copy()
            damped.flat[:: size + 1] += damping
            _, step, failed = dposv(damped.T, -self._gradient, overwrite_a=True)
            if not failed:
                return step, 0.5 * (damping * step.dot(step) - step.dot(self._gradient))
            # Rounding has left a negative eigenvalue.
            damping = max(8 * damping, ROUNDING * np.abs(self._hessian.diagonal()).max())
