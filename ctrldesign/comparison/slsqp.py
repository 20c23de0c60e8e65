"""SciPy's SLSQP as the smooth SQP baseline, where the paper has the commercial SNOPT."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import Bounds, minimize

from nsopt_core.arrays import Array
from nsopt_core.options import check_number
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run
from nsopt_core.solvers.base import Solver


@dataclass(frozen=True, kw_only=True)
class SLSQP(Solver):
    """SciPy's SLSQP as a solver. `tolerance` is its ftol.

    Like our own solvers, it pays for gradients only at the points that it accepts.
    """

    name: ClassVar[str] = "slsqp"
    handles_constraints: ClassVar[bool] = True
    handles_bounds: ClassVar[bool] = True

    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, 0, ends="[)")

    def solve(self, run: Run) -> Status:
        latest = iterate = start = run.start

        def at(x: Array) -> Point:
            nonlocal latest
            x = x.copy() if run.bounds is None else np.clip(x, *run.bounds)
            if x.tobytes() != latest.x.tobytes():
                latest = run.evaluate(x) if np.isfinite(x).all() else Point.rejected(x)
            return latest

        def accept(x: Array) -> Point:
            # SciPy calls back with the line search's first trial. The iterates are where it wants gradients.
            nonlocal iterate
            if at(x) is not iterate and latest.f < math.inf:
                iterate = latest
                run.advance(iterate)
            return iterate

        def constraint(kind: str, rows: slice) -> dict:
            outside = np.full(len(start.c[rows]), -math.inf)
            return {
                "type": kind,
                "fun": lambda x: -latest.c[rows] if at(x).f < math.inf else outside,
                "jac": lambda x: -accept(x).gradients[1:][rows],
            }

        kinds = {"ineq": slice(start.n_ineq), "eq": slice(start.n_ineq, None)}
        result = minimize(
            lambda x: at(x).f,
            start.x,
            jac=lambda x: accept(x).g.copy(),
            method="SLSQP",
            bounds=None if run.bounds is None else Bounds(*run.bounds),
            constraints=[constraint(kind, rows) for kind, rows in kinds.items() if len(start.c[rows])],
            options={"maxiter": 10**6, "ftol": self.tolerance},  # the run enforces the real limit
        )
        accept(result.x)
        return Status.CONVERGED if result.success else Status.STALLED
