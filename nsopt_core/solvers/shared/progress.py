"""What counts as progress, for the methods that cannot certify a nonsmooth minimiser."""

import math

from nsopt_core.problem import Point

MIN_RELATIVE_CHANGE = 1e-10  # a change in f, as a share of it, that rounding does not blur


def first_step_length(point: Point) -> float:
    """The multiple of the gradient that a first step should be: 1, or more if f would hardly notice that."""
    square = float(point.g.dot(point.g))
    length = MIN_RELATIVE_CHANGE * abs(point.f) / square if square else 1.0
    return length if 1 < length < math.inf else 1.0


class Progress:
    """Watches for `patience` iterations in a row that fail to lower f by the share `least` of its size.

    A method that is stuck may only have a bad metric, so it forgets what it has learnt and tries again.
    It ends when a whole such attempt has gained nothing.
    """

    def __init__(self, first: float, least: float, patience: int) -> None:
        self._unit = min(1.0, abs(first))
        self._least = least
        self._patience = patience
        self._record = first
        self._idle = 0
        self._gained = True

    def size(self, value: float) -> float:
        """What shares are taken of: |f|, plus a floor for where f tends to zero."""
        return abs(value) + self._unit

    def note(self, value: float) -> None:
        if value < self._record - self._least * self.size(value):
            self._record, self._idle, self._gained = value, 0, True
        else:
            self._idle += 1

    @property
    def stuck(self) -> bool:
        return self._idle >= self._patience

    def try_again(self) -> bool:
        """Starts another attempt, and tells whether the last one made it worth while."""
        gained, self._gained, self._idle = self._gained, False, 0
        return gained
