"""A problem as the path-following method sees it: one barrier B(x, level) over all its pieces."""

from typing import NamedTuple, Protocol

from nsopt_core.arrays import Array


class Certified(NamedTuple):
    """The true values at a point, of which the barrier may know only some pieces."""

    objective: float
    feasible: bool
    learnt: bool  # a piece that matters was missing, and later points will have it


class BarrierPoint(Protocol):
    """The barrier at one x, as a function of the level."""

    @property
    def least(self) -> float:
        """The largest piece of the objective, at and below which the barrier is infinite."""
        ...

    def at_level(self, level: float) -> tuple[float, float, float]:
        """The barrier, and its first and second derivatives in the level."""
        ...

    def derivatives(self, level: float) -> tuple[Array, Array]:
        """The gradient and the Hessian in (x, level), with the level last."""
        ...

    def certify(self, level: float) -> Certified: ...


class BarrierProblem(Protocol):
    """
    Attributes
    ----------
    lower, upper : ndarray, shape (n,)
        Bounds on x.
    unit : float or None
        That of the level. None for a positive objective, whose logarithm is then what is minimised.
    convex : bool
        Every Hessian is positive semidefinite, as Gauss and Newton's is.
    """

    lower: Array
    upper: Array
    unit: float | None
    convex: bool

    def at(self, x: Array) -> BarrierPoint | None:
        """None outside the domain, or where a piece of a constraint is not strictly below its limit."""
        ...

    def choose_pieces(self, x: Array) -> None:
        """Called as each stage begins. Within a stage only `certify` may change the barrier."""
        ...

    def step_units(self, x: Array) -> Array:
        """A large change of each variable, in which units the steps are damped."""
        ...
