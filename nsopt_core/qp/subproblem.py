"""NonOpt's subproblem (2)-(3), in the coordinates in which its metric is the identity."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import ROUNDING, Array

MAX_AXES_NUMBERS = 25_000_000  # in the dense columns that stand for a trust region or for bounds


class Dual(NamedTuple):
    """A feasible point of (3). It is `solved` if it is as accurate as was asked."""

    omega: Array
    gamma: Array
    combination: Array  # v = Z' omega + L' gamma
    iterations: int
    solved: bool

    def after(self, iterations: int) -> "Dual":
        """With the iterations of an earlier attempt added."""
        return self._replace(iterations=iterations + self.iterations)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimise 1/2 |v|^2 - b'omega + radius |gamma|_1 over the simplex, with v = Z' omega + L' gamma.

    Attributes
    ----------
    columns : ndarray, shape (m, r)
        Z = G' L, where W = L L'.
    offsets : ndarray, shape (m,)
        b, less its largest entry, so that the model is zero at d = 0.
    axes : ndarray, shape (k, r), or None for the identity
        The rows of L that belong to the entries of d which the trust region limits.
    """

    columns: Array
    offsets: Array
    axes: Array | None = None
    radius: float = math.inf

    @property
    def limited_entries(self) -> int:
        """How many entries gamma has."""
        return self.columns.shape[1] if self.axes is None else len(self.axes)

    @cached_property
    def lengths(self) -> Array:
        """Of the columns."""
        return np.sqrt(np.einsum("ij,ij->i", self.columns, self.columns))

    def axis_lengths(self) -> Array:
        """An axis of length zero limits nothing, and counts as one of length 1."""
        if self.axes is None:
            return np.ones(self.columns.shape[1])
        lengths = np.sqrt(np.einsum("ij,ij->i", self.axes, self.axes))
        return np.where(lengths > 0, lengths, 1.0)

    def best_vertex(self) -> Dual:
        """All the weight on the column that is best on its own."""
        j = (0.5 * self.lengths**2 - self.offsets).argmin()
        omega, gamma = np.zeros(len(self.columns)), np.zeros(self.limited_entries)
        omega[j] = 1.0
        return Dual(omega, gamma, self.columns[j].copy(), 0, True)

    def step_bound(self) -> float:
        """A bound on |v| at the solution, from the best vertex and from a mean of the columns.

        The model is zero at d = 0 and strongly convex, so |v|^2 / 2 is at most minus any value of the dual.
        """
        at_vertex = (self.lengths**2 - 2 * self.offsets).min()
        if not 0 < at_vertex < math.inf:
            return float(at_vertex)
        omega = 1 / (self.lengths + math.sqrt(at_vertex))
        omega /= omega.sum()
        mean = omega.dot(self.columns)
        # Opposite columns cancel exactly, but an interior point needs a positive bound.
        at_mean = max(mean.dot(mean) - 2 * self.offsets.dot(omega), ROUNDING**2 * at_vertex)
        return math.sqrt(min(at_vertex, at_mean))

    def region_can_bind(self, step_bound: float) -> bool:
        """Whether a combination of this length could reach the trust region's boundary."""
        if self.radius == math.inf:
            return False
        return self.radius < step_bound * (1.0 if self.axes is None else float(self.axis_lengths().max()))

    def combine(self, omega: Array, gamma: Array) -> Array:
        """v."""
        return omega.dot(self.columns) + (gamma if self.axes is None else gamma.dot(self.axes))

    def step(self, combination: Array) -> Array:
        """d = -L v."""
        return -combination if self.axes is None else self.axes.dot(-combination)

    def axis_rows(self, entries: NDArray[np.intp]) -> Array:
        if self.axes is not None:
            return self.axes[entries]
        n = self.columns.shape[1]
        if len(entries) * n > MAX_AXES_NUMBERS:
            raise ValueError(
                f"The trust region is active, and its {len(entries):,} columns of length {n:,} would take "
                f"{8e-9 * len(entries) * n:,.1f} GB. Raise radius."
            )
        return unit_rows(entries, n)

    def share_inside(self, combination: Array) -> float:
        """The share of the step that lies in the trust region."""
        if self.radius == math.inf:
            return 1.0
        return self.radius / max(float(np.abs(self.step(combination)).max()), self.radius)

    def decrease_and_gap(self, omega: Array, gamma: Array, combination: Array) -> tuple[float, float]:
        """How far the step, cut back to the trust region, lowers the model (2); and the duality gap."""
        inside = self.share_inside(combination) * combination
        primal = float((self.offsets - self.columns.dot(inside)).max() + 0.5 * inside.dot(inside))
        return -primal, primal - self.dual_value(omega, gamma, combination)

    def is_close(self, omega: Array, gamma: Array, combination: Array, inexact: float) -> bool:
        """The test for inexact termination."""
        decrease, gap = self.decrease_and_gap(omega, gamma, combination)
        return gap <= inexact * decrease

    def dual_value(self, omega: Array, gamma: Array, combination: Array) -> float:
        """The objective of (3)."""
        region = self.radius * np.abs(gamma).sum() if self.radius < math.inf else 0.0
        return float(self.offsets.dot(omega) - 0.5 * combination.dot(combination) - region)


def unit_rows(entries: NDArray[np.intp], n: int) -> Array:
    """Those rows of the identity."""
    rows = np.zeros((len(entries), n))
    rows[np.arange(len(entries)), entries] = 1.0
    return rows
