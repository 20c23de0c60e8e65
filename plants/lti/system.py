"""The (A, B, C, D) record of a linear system."""

from typing import NamedTuple

from nsopt_core.arrays import Array


class Realization(NamedTuple):
    """The system C (s I - A)^-1 B + D, or the same in z. It has no time base and no signal names."""

    A: Array
    B: Array
    C: Array
    D: Array
