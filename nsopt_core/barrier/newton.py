"""Models of t / mu + B(x, t), and their steps in x with Levenberg and Marquardt's damping.

The last variable t is the level's cost. It is not damped, and follows x. Steps are damped in `units`, and a variable
that the gradient presses against its bound stays there.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import dgeqrf, dormqr, dpotrf, dpotrs, dsyevd, dtrtrs

from nsopt_core.arrays import Array
from nsopt_core.barrier.problem import LeastSquares

Room = tuple[Array, Array] | None  # the least and the greatest step, if there are bounds

WELL_CONDITIONED = 1e11  # up to this the normal equations are accurate enough, and quicker
MAX_CORRECTIONS = 4
CORRECTED_SHARE = 0.1  # of the predicted fall, which the residuals' squared error may be


class StepModel(ABC):
    """`gradient` is that in x, with t following."""

    def __init__(self, gradient: Array, units: Array, room: Room) -> None:
        if room is not None:
            units = np.where(
                ((room[0] >= 0) & (gradient > 0)) | ((room[1] <= 0) & (gradient < 0)), 0.0, units
            )
        self._units, self._room, self._gradient = units, room, gradient * units
        self.finite = bool(np.isfinite(self._gradient.sum()))

    def step(self, damping: float, share: float) -> tuple[Array, float]:
        """That share of the step, and the fall that the model predicts for it."""
        scaled = share * self._solve(damping)
        step = scaled * self._units
        if self._room is not None:
            step = np.clip(step, *self._room)
            scaled = step / np.where(self._units > 0, self._units, 1.0)
        return step, -scaled.dot(self._gradient) - 0.5 * self._curvature(scaled)

    def corrected(self, step: Array, fall: float) -> Array | None:
        return step

    @abstractmethod
    def _solve(self, damping: float) -> Array: ...

    @abstractmethod
    def _curvature(self, scaled: Array) -> float: ...


class NewtonModel(StepModel):
    """With the Hessian's eigenvalues by their absolute values, so that a step also leaves a saddle."""

    def __init__(self, gradient: Array, hessian: Array, units: Array, room: Room) -> None:
        following = hessian[-1, :-1] / hessian[-1, -1]
        super().__init__(gradient[:-1] - gradient[-1] * following, units, room)
        reduced = (
            (hessian[:-1, :-1] - following[:, None] * hessian[-1, :-1]) * self._units * self._units[:, None]
        )
        self.finite &= bool(np.isfinite(reduced.sum()))
        if self.finite:
            values, self._vectors, failed = dsyevd(reduced.T, overwrite_a=True)
            self._curvatures, self._slopes = np.abs(values), self._gradient.dot(self._vectors)
            self.finite = not failed

    def _solve(self, damping: float) -> Array:
        return self._vectors.dot(self._slopes / (-damping - self._curvatures))

    def _curvature(self, scaled: Array) -> float:
        return self._curvatures.dot(scaled.dot(self._vectors) ** 2)


class GaussNewtonModel(StepModel):
    """Of t / mu + |r + J (dx, dt)|^2 / 2."""

    def __init__(self, squares: LeastSquares, mu: float, units: Array, room: Room) -> None:
        residuals, jacobian, _ = squares
        by_x, by_t = jacobian[:, :-1], jacobian[:, -1]
        following = by_t.dot(by_x) / by_t.dot(by_t)
        super().__init__(residuals.dot(by_x) - (1 / mu + residuals.dot(by_t)) * following, units, room)
        self._squares, self._mu = squares, mu
        self._reduced = (by_x - by_t[:, None] * following) * self._units
        self._hessian = self._reduced.T.dot(self._reduced)
        self._largest = self._hessian.diagonal().max()
        self.finite &= bool(np.isfinite(self._largest))

    def corrected(self, step: Array, fall: float) -> Array | None:
        """The last step, bent so that the residuals change as predicted; None if they will not.

        Where J spans many orders of magnitude, a step along a weak direction spoils the strong ones by its second
        order. Chord steps mend that for the price of a value each, and allow far longer steps.
        """
        intended, previous, last = self._squares.jacobian[:, :-1].dot(step), step, math.inf
        for _ in range(MAX_CORRECTIONS):
            error = self._squares.change(step) - intended
            size = error.dot(error)
            if not size < 0.5 * last:
                return previous if last < 4 * fall else None
            if size < CORRECTED_SHARE * fall:
                break
            previous, last = step, size
            step = step + self._units * self._least_squares(error, 0.0)
            step = step if self._room is None else np.clip(step, *self._room)
        return step

    def _solve(self, damping: float) -> Array:
        size = len(self._gradient)
        if self._largest < WELL_CONDITIONED * damping:
            self._factor, self._reflectors = dpotrf(self._hessian + damping * np.eye(size))[0], None
            return dpotrs(self._factor, -self._gradient)[0]
        rows = np.vstack(
            [
                self._squares.jacobian * np.append(self._units, 1.0),
                math.sqrt(damping) * np.eye(size, size + 1),
            ]
        )
        self._factor, self._reflectors = dgeqrf(rows, lwork=32 * (size + 1))[:2]
        return self._least_squares(self._squares.residuals, 1 / self._mu)

    def _least_squares(self, residuals: Array, slope: float) -> Array:
        """The damped step for these residuals, and this `slope` of the cost in t."""
        if self._reflectors is None:
            return dpotrs(self._factor, -residuals.dot(self._reduced))[0]
        size = len(self._gradient)
        right = dormqr("L", "T", self._factor, self._reflectors, np.append(-residuals, np.zeros(size)), 1)[0]
        right[size] -= slope / self._factor[size, size]
        return dtrtrs(self._factor[: size + 1], right[: size + 1])[0][:-1]

    def _curvature(self, scaled: Array) -> float:
        moved = self._reduced.dot(scaled)
        return moved.dot(moved)
