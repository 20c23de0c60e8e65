"""How far many Nyquist curves turn about the origin."""

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.resolvent import Complex


def half_turns(values: Complex) -> Array:
    """The angle through which each row turns, in units of 180 degrees."""
    below = np.signbit(values.imag)
    rows, places = np.nonzero(below[:, 1:] != below[:, :-1])
    before, after = values[rows, places], values[rows, places + 1]
    direction = np.where(below[rows, places], -1.0, 1.0)
    passes_left = (
        direction * (before.conj() * after).imag > 0
    )  # of the origin, where the angle jumps by 360 degrees
    jumps = np.bincount(rows, 2 * direction * passes_left, len(values))
    return jumps + (np.angle(values[:, -1]) - np.angle(values[:, 0])) / np.pi
