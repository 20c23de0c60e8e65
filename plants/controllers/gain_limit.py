"""The limit on a gain, beyond which the closed loop would be lost in rounding."""

import math
from collections.abc import Sequence

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import return_inverse
from plants.measures.kernels._gains import scaled_distance
from plants.measures.stability import boundary
from plants.models.plant import Plant
from plants.models.scaling import Scales, balanced

MAX_SIZE = 1e5  # in the entries' units
MAX_UNIT_RATIO = 1e3  # the most by which a unit above 1 exceeds the entry's natural size
LEAST_RETURN = 1e-3  # of I - D K; a loop that is nearly not well posed has a high gain, however small K is


class GainLimit:
    """A gain's size is its distance from `centre`, with each entry in its own unit.

    That is its natural size, or more if the entry then still changes the closed loop's matrix but little.
    """

    def __init__(self, plants: Sequence[Plant], scales: Scales, centre: Array, discrete: bool) -> None:
        order = len(centre) - plants[0].inputs
        natural = scales.of_order(order)
        in_balance = _significant_sizes(
            [balanced(plant) for plant in plants], order, discrete, scales.fastest
        )
        # Balancing shrinks a chain of integrators to its friction, so the states as given count as well.
        as_given = _significant_sizes(
            [(plant.A, plant.B, plant.C) for plant in plants], order, discrete, scales.fastest
        )
        units = np.maximum(np.clip(in_balance, natural, MAX_UNIT_RATIO * natural), np.minimum(as_given, 1.0))
        self._inverse_units = 1 / units
        self._centre = centre
        self._throughs = [np.pad(plant.D, (0, order)) for plant in plants if plant.D.any()]
        self.limit = MAX_SIZE

    def size(self, K: Array) -> float:
        size = scaled_distance(K, self._centre, self._inverse_units)
        for D in self._throughs:
            growth = np.abs(return_inverse(D, K).diagonal()).max() - 1
            size = max(growth * LEAST_RETURN * MAX_SIZE, size)
        return size

    def is_near(self, K: Array) -> bool:
        return self.size(K) > 0.1 * self.limit

    def is_touched(self, K: Array) -> bool:
        return self.size(K) > 0.99 * self.limit

    def make_room(self, K: Array) -> None:
        """For a gain that the user gave."""
        self.limit = max(self.limit, 20 * self.size(K))


def _significant_sizes(
    systems: list[tuple[Array, Array, Array]], order: int, discrete: bool, fastest: float
) -> Array:
    """At which each entry of the gain changes the closed loop's matrix by as much as A's largest entry."""
    rate = math.sqrt(
        max(fastest, *(np.abs(A - boundary(discrete) * np.eye(len(A))).max() for A, _, _ in systems))
    )
    inputs = np.max([np.linalg.norm(B, axis=0) for _, B, _ in systems], axis=0)
    outputs = np.max([np.linalg.norm(C, axis=1) for _, _, C in systems], axis=0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.outer(np.append(rate / inputs, [rate] * order), np.append(rate / outputs, [rate] * order))
