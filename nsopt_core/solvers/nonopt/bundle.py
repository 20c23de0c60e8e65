"""The point set, and the metric W whose products with its gradients it keeps."""

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from nsopt_core.metrics.limited_memory import LimitedMemoryBFGS
from nsopt_core.metrics.symmetric import SymmetricBFGS
from nsopt_core.problem import Point

Slots = NDArray[np.intp]

BLOCK = 4096  # variables


class Bundle:
    """At most `capacity` points with their values and gradients, all for the objective times `scale`.

    Slot 0 holds the iterate. The others are in no order, so that a point leaves at the cost of one copy.
    A dense update changes W G by a matrix of rank two, so W G is carried along; a limited-memory one also
    forgets a pair, so there W G is computed when it is asked for.
    """

    def __init__(
        self,
        start: Point,
        scale: float,
        metric: SymmetricBFGS | LimitedMemoryBFGS,
        capacity: int,
        envelope: float = 100.0,
    ) -> None:
        self.scale = scale
        self.metric = metric
        self.iterate = start
        self._envelope = envelope  # sampling radii, beyond which a point is dropped
        self.x, self.gradients, self._products = np.empty((3, capacity, len(start.x)))
        self.values = np.empty(capacity)
        self._known = np.zeros(capacity, bool)  # whether the product is up to date
        self._added_at = np.zeros(capacity, np.intp)
        self._count = self._clock = 0
        self.add(start)

    def add(self, point: Point) -> int:
        """Stores a finite point, and returns its slot. There must be room."""
        slot = self._count
        self._count += 1
        self._store(slot, point)
        return slot

    def products(self, slots: Slots) -> Array:
        """W times each of those gradients."""
        missing = slots[~self._known[slots]]
        if len(missing):
            self._products[missing] = self.metric.apply(self.gradients[missing])
            self._known[missing] = True
        return self._products[slots]

    def own_product(self) -> Array:
        """W times the iterate's gradient: a view, good until the bundle changes."""
        if not self._known[0]:
            self._products[0], self._known[0] = self.metric.apply(self.gradients[0]), True
        return self._products[0]

    def near(self, radius: float) -> Slots:
        """The slots within `radius` of the iterate, whose own comes first. Far points leave: line 10."""
        squares = np.zeros(self._count)
        for first in range(0, self.x.shape[1], BLOCK):
            block = self.x[: self._count, first : first + BLOCK]
            displacements = block - block[0]
            squares += np.einsum("ij,ij->i", displacements, displacements)
            if (squares[1:] > radius * radius).all():  # the rest of a long x need not be read
                break
        distances = np.sqrt(squares)
        for slot in np.flatnonzero(distances > self._envelope * radius)[::-1]:
            self._remove(slot)
            distances[slot] = distances[self._count]
        return np.flatnonzero(distances[: self._count] <= radius)

    def move_to(self, point: Point) -> int:
        """Makes `point` the iterate, and returns the slot to which the last one goes. There must be room."""
        slot = self._count
        self._count += 1
        self._copy(0, slot)
        self._store(0, point)
        self.iterate = point
        return slot

    def update_metric(self, s: Array, y: Array, share: float, previous: int, rescale: bool) -> None:
        """Updates W by the step `s` from the point in slot `previous`, with that `share` of `y`: line 12."""
        v = y if share == 1 else share * y + (1 - share) * s
        if isinstance(self.metric, LimitedMemoryBFGS):
            self.metric.update(s, v)
            if rescale and s.dot(v) > 0:
                # The usual s'v / v'v collapses across a kink, and the steps with it.
                self.metric.scale = float(s.dot(s) / s.dot(v))
            self._known[:] = False
            return
        count = self._count
        if not self._known[:count].all():
            self.own_product()
            self.products(np.arange(count))
        image = self._products[0] - self._products[previous] if share == 1 else self.metric.apply(v)
        self.metric.update(s, v, image, self.gradients[:count], self._products[:count])

    def reset_metric(self) -> None:
        self.metric.reset()
        self._known[:] = False

    def prune(self, limit: int) -> None:
        """Drops the oldest points until `limit` are left beside the iterate: line 11."""
        while self._count > limit + 1:
            self._remove(1 + int(self._added_at[1 : self._count].argmin()))

    def _remove(self, slot: int) -> None:
        self._count -= 1
        if slot != self._count:
            self._copy(self._count, slot)

    def _store(self, slot: int, point: Point) -> None:
        self._clock += 1
        self.x[slot], self.values[slot] = point.x, self.scale * point.f
        np.multiply(point.g, self.scale, out=self.gradients[slot])
        self._known[slot], self._added_at[slot] = False, self._clock

    def _copy(self, source: int, target: int) -> None:
        for array in (self.x, self.gradients, self.values, self._known, self._added_at):
            array[target] = array[source]
        if self._known[source]:
            self._products[target] = self._products[source]
