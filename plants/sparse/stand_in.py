"""The small plant on which a design for a sparse one searches, and how it grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from plants.closed_loops.approximated import ModelGoal, StandIn
from plants.closed_loops.closed_loop import Assessment, Reads
from plants.controllers.controller import Controller
from plants.measures.stability import boundary
from plants.models.plant import Plant
from plants.sparse.algebra.boundary import Boundary
from plants.sparse.closed_loop import SparseEvidence, beside_outermost_pole
from plants.sparse.full_model import FullModel
from plants.sparse.reduction.peaks import along_peaks, peak_states
from plants.sparse.reduction.projection import Projection
from plants.sparse.reduction.truncation import Truncation

FIRST_RTOL = 1e-3  # of the Hankel singular values that the first stand-in keeps
FIRST_ORDERS = (4, 16)
MAX_ORDER = 120
GROWTH = 1.3
PROJECTION_RTOL = 1e-4  # a projection whose value is further from the truth lacks a vector
LEVEL_RTOL = 0.1  # the line about which it is balanced follows the poles in steps of this share


@dataclass(frozen=True, eq=False)
class TruncatedStandIn(StandIn):
    """A balanced truncation of the projection: one from (w, u) to (z, y), and one from u to y for the other goals."""

    full: FullModel
    projection: Projection
    level: float  # see `Truncation`
    orders: dict[bool, int] = field(default_factory=dict)  # by whether it has w and z
    peaks: tuple[tuple[Controller, complex], ...] = ()  # see `along_peaks`; only if w and z are both wide
    # These two only keep what was computed.
    truncations: dict[bool, Truncation] = field(default_factory=dict)
    plants: dict[bool, Plant] = field(default_factory=dict)

    def members(self, goal: ModelGoal) -> Sequence[Plant]:
        if self.full.is_small:
            return (self.full.projected,)
        kind = self._kind(goal)
        if kind not in self.plants:
            self.plants[kind] = self._truncation(kind).matrices(self._order(kind)).plant(self.full.labels)
        return (self.plants[kind],)

    def estimate(self, goal: ModelGoal, controller: Controller) -> Assessment | None:
        """From the whole projection."""
        if not self.projection.is_accurate or (self.full.system.is_wide and self._kind(goal)):
            return None
        return self.goal_on(goal, self._projected).assess_under(controller)._replace(evidence=None)

    def improved(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> Self | None:
        if self.full.is_small:
            return None
        kind, origin = self._kind(goal), boundary(self.full.discrete)
        system, level = self.full.system, self.level
        if kind and system.is_wide and truth.stable and isinstance(truth.evidence, SparseEvidence):
            projection, peak = self.projection, truth.evidence.peak
            if peak is not None and not any(controller is known for known, _ in self.peaks):
                projection = projection.extended(peak_states(system, controller, peak, PROJECTION_RTOL**2))
                peaks = (*self.peaks, (controller, peak))
                return replace(self, projection=projection, peaks=peaks, truncations={}, plants={})
        else:
            projection = self._corrected(goal, controller, truth)
        if goal.reads is Reads.OUTERMOST_POLE and origin - truth.value > (1 + LEVEL_RTOL) * (origin - level):
            level = max(truth.value, 0.1) if self.full.discrete else truth.value
        if projection is not self.projection or level != self.level:
            return replace(self, projection=projection, level=level, truncations={}, plants={})
        order = min(math.ceil(GROWTH * self._order(kind)) + 1, len(self._truncation(kind).hankel), MAX_ORDER)
        if order <= self._order(kind):
            return None
        others = {other: plant for other, plant in self.plants.items() if other != kind}
        return replace(self, orders=self.orders | {kind: order}, plants=others)

    @cached_property
    def _projected(self) -> Plant:
        return self.full.plant_of(self.projection)

    def _kind(self, goal: ModelGoal) -> bool:
        return goal.reads_performance_channel and self.full.system.errors > 0

    def _truncation(self, kind: bool) -> Truncation:
        if kind not in self.truncations:
            matrices = self.projection.matrices if kind else self.projection.matrices.without_performance()
            if kind and self.full.system.is_wide:
                stability = Boundary.of_stability(self.full.discrete)
                slowest = np.sort(np.abs(stability.rates(np.linalg.eigvals(matrices.A))))[:3].max()
                matrices = along_peaks(matrices, stability.shared_shift(slowest or 1.0), self.peaks)
            self.truncations[kind] = Truncation(matrices, self.full.discrete, self.level)
        return self.truncations[kind]

    def _order(self, kind: bool) -> int:
        least, most = FIRST_ORDERS
        return self.orders.get(kind) or min(max(self._truncation(kind).order_for(FIRST_RTOL), least), most)

    def _corrected(self, goal: ModelGoal, controller: Controller, truth: Assessment) -> Projection:
        """With the offending eigenvectors or frequencies, if it is the projection itself that disagrees."""
        evidence, system, projection = truth.evidence, self.full.system, self.projection
        if not isinstance(evidence, SparseEvidence):
            return projection
        dense, spectral = self.goal_on(goal, self._projected), goal.reads is Reads.OUTERMOST_POLE
        promise = dense.assess_under(controller)
        origin = boundary(self.full.discrete) * spectral
        same = math.isclose(promise.value - origin, truth.value - origin, rel_tol=PROJECTION_RTOL)
        if same and promise.stable == truth.stable:
            return projection
        if (
            spectral and promise.value > truth.value
        ) or truth.stable > promise.stable:  # a pole that is not there
            projection = projection.interpolating(beside_outermost_pole(dense.under(controller)))
        if system in evidence.eigenvectors and (spectral or not truth.stable):
            projection = projection.extended(evidence.eigenvectors[system])
        if system in evidence.projections:
            projection = projection.extended(
                evidence.projections[system].basis[len(self.full.projection.A) :].T
            )
        return projection
