"""The limit on a gain, beyond which the closed loop would be lost in rounding."""

from collections.abc import Sequence

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import return_inverse
from plants.measures.kernels._gains import scaled_distance
from plants.models.plant import Plant

MAX_SIZE = 1e5  # in the entries' units
LEAST_RETURN = 1e-3  # of I - D K; a loop that is nearly not well posed has a high gain, however small K is


class GainLimit:
    """A gain's size is its distance from `centre`, with each entry in its own of the `units`."""

    def __init__(self, plants: Sequence[Plant], units: Array, centre: Array) -> None:
        order = len(centre) - plants[0].inputs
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
