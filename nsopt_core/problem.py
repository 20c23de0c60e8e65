"""The problem that every solver takes, and a point at which it has been evaluated."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from nsopt_core.arrays import Array

Bounds = tuple[Array, Array]  # lower and upper

NO_CONSTRAINTS: Array = np.empty(0)


class Point:
    """The values at `x`. Gradients are computed when first asked for, and are finite wherever `f` is.

    Attributes
    ----------
    f : float
        The objective. Infinite if the point is outside the domain, or was given up at a cut-off;
        such a point has no constraint values and no gradients.
    c : ndarray, shape (p,)
        The inequality constraints (c <= 0), which are the first `n_ineq`, then the equalities.
    violation : float
        Their total violation, (3) of Curtis, Mitchell and Overton (2017).
    """

    __slots__ = ("_differentiate", "_gradients", "c", "f", "n_ineq", "violation", "x")

    def __init__(
        self,
        x: Array,
        f: float,
        differentiate: Callable[[], Array],
        c: Array = NO_CONSTRAINTS,
        n_ineq: int = 0,
        violation: float | None = None,
    ) -> None:
        self.x = x
        self.f = f
        self.c = c
        self.n_ineq = n_ineq
        if violation is None:
            violation = total_violation(c, n_ineq) if len(c) else 0.0
        self.violation = violation
        self._differentiate = differentiate
        self._gradients: Array | None = None

    @classmethod
    def rejected(cls, x: Array) -> "Point":
        return cls(x, math.inf, lambda: np.full((1, len(x)), np.nan), violation=math.inf)

    @property
    def gradients(self) -> Array:
        """Shape (1 + p, n): the objective's gradient, then each constraint's."""
        if self._gradients is None:
            self._gradients = self._differentiate()
        return self._gradients

    @property
    def g(self) -> Array:
        return self.gradients[0]

    def penalty(self, mu: float) -> float:
        """The exact penalty function (2)."""
        return mu * self.f + self.violation

    def penalty_gradient(self, mu: float) -> Array:
        """Its gradient (4)."""
        gradients = self.gradients
        if not self.violation:
            return gradients[0] if mu == 1.0 else mu * gradients[0]
        weights = [mu]
        weights += [
            1.0 if c > 0 else -1.0 if c < 0 and i >= self.n_ineq else 0.0
            for i, c in enumerate(self.c.tolist())
        ]
        return np.dot(weights, gradients)


class MinusInfinity(Point):
    """Rejected like a point outside the domain. But the objective was -inf, so this is no edge to rest on."""

    __slots__ = ()


def total_violation(c: Array, n_ineq: int) -> float:
    values = c.tolist()
    return sum([value for value in values[:n_ineq] if value > 0], 0.0) + sum(map(abs, values[n_ineq:]))


class Problem(ABC):
    """Minimise f(x) subject to inequalities, equalities and bounds."""

    @abstractmethod
    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        """The values at `x`, which is kept and must not be changed afterwards.

        The caller will reject the point if mu f + violation exceeds `cutoff`, so as soon as that is
        certain `Point.rejected(x)` may be returned.
        """
