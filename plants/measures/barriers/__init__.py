"""Barriers of the measures: smooth functions of the gain and a level, finite just where the measure is below it.

A measure is the largest of many pieces, and its barrier sees them all. There are three kinds to build on:

- `poles.PoleBarrier`, for a region of the poles, takes a map of that region onto the unit disc.
- `peaks.PeakBarrier`, for a peak gain, works on frequency responses; a subclass may weight them or keep to a band.
- `smooth.SmoothPieces`, for any few values with their gradients, such as the H2 norm or samples of a response.

Derivatives are in the gain's entries, row by row, and then the level. Levels are costs: less is better.
"""

from typing import NamedTuple, Protocol

from nsopt_core.arrays import Array


class OpenPorts(NamedTuple):
    """A closed loop's matrix, which a change dK of the gain moves by left dK (I - through dK)^-1 right."""

    matrix: Array
    left: Array
    right: Array
    through: Array | None


class BarrierReading(Protocol):
    """The barrier of one closed loop, as a function of the level."""

    @property
    def least(self) -> float:
        """The least level: the largest piece, or else the measure. Where that is infinite, nothing else is called."""
        ...

    def at_level(self, level: float) -> tuple[float, float, float]:
        """The barrier, infinite if the level is too low, and its first and second derivatives in the level."""
        ...

    def derivatives(self, level: float) -> tuple[Array, Array]:
        """The gradient and the Hessian, in arrays that the caller may change."""
        ...

    def certify(self, level: float) -> tuple[float, bool]:
        """The measure itself, and whether a piece that matters at this level was missing until now."""
        ...


class Barrier(Protocol):
    """The barrier of a measure, which reads one closed loop after another.

    Attributes
    ----------
    unit : float or None
        For a level of either sign, its typical size as of `choose_pieces`. None for a positive level.
    """

    unit: float | None

    def choose_pieces(self, loop: OpenPorts) -> None:
        """Fits the barrier to this loop. Until the next call, only `certify` may change it."""
        ...

    def read(self, loop: OpenPorts) -> BarrierReading: ...
