"""A problem as the path-following method sees it: one barrier B(x, level) over all its pieces."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from nsopt_core.arrays import Array


class Certified(NamedTuple):
    """The true values at a point, of which the barrier may know only some pieces."""

    objective: float
    feasible: bool
    learnt: bool  # a piece that matters was missing, and later points will have it


class LeastSquares(NamedTuple):
    """A barrier with the gradient r'J and the Hessian J'J, which keep twice the digits in this form."""

    residuals: Array
    jacobian: Array  # in (x, level)
    change: Callable[
        [Array], Array
    ]  # of the residuals by a step in x, at the same level; J step to first order


class BarrierPoint(Protocol):
    """The barrier at one x, as a function of the level."""

    @property
    def least(self) -> float:
        """The largest piece of the objective, or a little more. The barrier is finite above it."""
        ...

    def at_level(self, level: float) -> tuple[float, float, float]:
        """The barrier, and its first and second derivatives in the level."""
        ...

    def derivatives(self, level: float) -> tuple[Array, Array]:
        """The gradient and the Hessian in (x, level), with the level last."""
        ...

    def least_squares(self, level: float) -> LeastSquares: ...

    def certify(self, level: float) -> Certified: ...


class BarrierProblem(Protocol):
    """
    Attributes
    ----------
    lower, upper : ndarray, shape (n,)
        Bounds on x.
    unit : float or None
        That of the level. None for a positive objective, whose logarithm is then what is minimised.
    sum_of_squares : bool
        The barrier is one, and its points are asked for `least_squares` in place of `derivatives`.
    """

    lower: Array
    upper: Array
    unit: float | None
    sum_of_squares: bool

    def at(self, x: Array) -> BarrierPoint | None:
        """None outside the domain, or where a piece of a constraint is not strictly below its limit."""
        ...

    def choose_pieces(self, x: Array) -> None:
        """Called as each stage begins. Within a stage only `certify` may change the barrier."""
        ...

    def step_units(self, x: Array) -> Array:
        """A large change of each variable, in which units the steps are damped."""
        ...
