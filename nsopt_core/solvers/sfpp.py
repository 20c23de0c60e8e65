"""SFPP: BFGS on the penalty function, with a sequence of fixed penalty parameters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nsopt_core.options import check_count, check_number
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.running.sequential_penalty import solve_by_penalties
from nsopt_core.solvers.base import Solver
from nsopt_core.solvers.bfgs_sqp import BFGSSQP


@dataclass(frozen=True, kw_only=True)
class SFPP(Solver):
    """The baseline of Curtis, Mitchell and Overton (2017), sections 2 and 6.1, and HIFOO's strategy.

    Parameters
    ----------
    mu0 : float
        The first weight of the objective in the penalty function.
    shrink : float
        The factor that lowers it.
    period : int
        After every so many iterations, mu is lowered and BFGS restarted if the iterate is infeasible.
    tolerance : float
        BFGS's stationarity tolerance.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return x.sum(), np.ones(2)
    >>> def disc(x):
    ...     return x @ x - 2, 2 * x
    >>> ns.minimize(fun, [0.5, 0], ns.SFPP(period=50), ineq=disc).x.round(2).tolist()
    [-1.0, -1.0]
    """

    name: ClassVar[str] = "sfpp"
    handles_constraints: ClassVar[bool] = True
    handles_bounds: ClassVar[bool] = True

    mu0: float = 1.0
    shrink: float = 0.5
    period: int = 20
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        check_number("mu0", self.mu0, 0)
        check_number("shrink", self.shrink, 0, 1)
        check_count("period", self.period, 1)
        check_number("tolerance", self.tolerance, 0, ends="[)")

    def default_iterations(self, n: int) -> int:
        return 2 * BFGSSQP().default_iterations(n)

    def solve(self, run: Run) -> Status:
        # The paper has no equalities. No iterate meets one exactly, so its rule would lower mu for ever.
        allow_crossing = len(run.start.c) > run.start.n_ineq
        return solve_by_penalties(self._bfgs, run, self.mu0, self.shrink, self.period, allow_crossing)

    def _bfgs(self, start: Point, mu: float) -> Solver:
        """Without constraints, BFGS-SQP is BFGS.

        The gradients must cancel to the tolerance's square root, and the objective's may be the lesser part.
        """
        objective, constraints = mu * np.linalg.norm(start.g), np.linalg.norm(start.gradients[1:])
        share = float(objective / constraints) if objective < constraints else 1.0
        return BFGSSQP(tolerance=self.tolerance * share**2)
