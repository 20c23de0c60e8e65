"""What a solver is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from nsopt_core.arrays import Array
from nsopt_core.result import Status
from nsopt_core.running.run import Run

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """A method, frozen, whose fields are its options.

    `minimize` gives constraints and bounds to a method without them through sequential fixed penalties.
    """

    name: ClassVar[str]
    handles_constraints: ClassVar[bool] = False
    handles_bounds: ClassVar[bool] = False

    @abstractmethod
    def solve(self, run: Run) -> Status:
        """Iterates from `run.start` until the method ends, or the run stops it. For `minimize` to call."""

    def default_iterations(self, n: int) -> int:
        """The iteration limit for `n` variables, where the caller gives none."""
        return 1000

    def requested_accuracy(self) -> float:
        """The relative error in f that the options accept. The check of a success asks for no more."""
        # A tolerance bounds a step or a slope, which leaves several times as much to gain.
        return max(10 * getattr(self, "tolerance", 0.0), getattr(self, "least_progress", 0.0))

    def for_restart(self, n: int) -> "Solver":
        """The method that goes on, for `n` variables, where this one has ended at a point that is not stationary."""
        return self

    def __call__(self, fun: Callable, x0: Array, **arguments: Any) -> "OptimizeResult":
        """Lets `scipy.optimize.minimize` take this object as its `method`."""
        from nsopt_core.running.scipy_method import minimize_for_scipy  # scipy.optimize is slow to import

        return minimize_for_scipy(self, fun, x0, **arguments)
