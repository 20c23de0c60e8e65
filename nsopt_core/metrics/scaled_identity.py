"""A metric that learns nothing."""

from typing import NamedTuple

from nsopt_core.arrays import Array


class ScaledIdentity(NamedTuple):
    """The identity in the variables x / `lengths`."""

    lengths: Array

    def whiten(self, rows: Array) -> Array:
        return rows * self.lengths

    def direction(self, rows: Array, weights: Array, whitened: Array) -> Array:
        return -self.lengths * whitened
