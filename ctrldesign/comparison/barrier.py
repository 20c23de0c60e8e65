"""The barrier's path as a solver in a comparison. It needs the plants, so it takes control problems alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Problem
from nsopt_core.result import History, Iterate, Result, Status
from nsopt_core.running.stopwatch import Stopwatch
from plants.errors import InputError
from plants.messages import Argument
from plants.problems.accuracy import has_accurate_poles
from plants.problems.barrier_problem import has_barriers
from plants.problems.path import path_iterates
from plants.problems.problem import TermProblem


@dataclass(frozen=True)
class BarrierPath:
    name: ClassVar[str] = "barrier"

    def check(self, problem: Problem) -> TermProblem:
        if not isinstance(problem, TermProblem) or not has_barriers(problem.terms):
            raise InputError(
                "The barrier needs problems made of plants and goals. Leave it out of ",
                Argument("solvers"),
                ".",
            )
        return problem

    def minimize(
        self, problem: Problem, x0: Array, max_iter: int, callback: Callable[[Iterate], object]
    ) -> Result:
        """Follow the barrier's path, as `nsopt_core.minimize` runs a solver.

        The path ends where rounding would falsify its poles.
        """
        terms, stopwatch, start = self.check(problem), Stopwatch(), problem.evaluate(x0)
        rows, x, status = [(start.f, start.violation, 1, 0.0)], x0, Status.STALLED
        with np.errstate(all="ignore"):
            for point in islice(path_iterates(terms, x0, max_steps=max_iter), max_iter):
                if not has_accurate_poles(terms, point.x):
                    break
                x, evaluations = point.x, rows[-1][2] + point.evaluations
                callback(Iterate(x, point.objective, point.violation, len(rows), evaluations))
                rows.append((point.objective, point.violation, evaluations, stopwatch()))
        objective, violation, evaluations, _ = rows[-1]
        if len(rows) > max_iter or violation:
            status = Status.MAX_ITER if len(rows) > max_iter else Status.INFEASIBLE
        return Result(
            x=x,
            fun=objective,
            violation=violation,
            feasible=not violation,
            status=status,
            nit=len(rows) - 1,
            nfev=evaluations,
            stationarity=math.nan,
            history=History(*map(np.array, zip(*rows, strict=True))),
        )
