"""A function of the user's as a solver. It says where it has been; the values and costs are measured here."""

import inspect
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.problem import Point
from nsopt_core.result import Status
from nsopt_core.running.run import Run, Stop
from nsopt_core.solvers.base import Solver
from plants.errors import InputError

KEYWORDS = ("ineq", "eq", "bounds", "max_iter", "callback", "seed")
CACHED_POINTS = 32  # points, so that asking for the constraints or reporting an iterate costs no evaluation


@dataclass(frozen=True, kw_only=True)
class External(Solver):
    """Calls `function` as `nsopt_core.minimize` is called, with those of the keywords that it takes."""

    name: ClassVar[str] = "external"
    handles_constraints: ClassVar[bool] = True
    handles_bounds: ClassVar[bool] = True

    function: Callable
    keywords: tuple[str, ...]
    max_iter: int

    @classmethod
    def wrap(cls, label: str, function: Callable, max_iter: int) -> "External":
        try:
            signature = inspect.signature(function)
            takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
            keywords = tuple(name for name in KEYWORDS if takes_all or name in signature.parameters)
            signature.bind(None, None, **dict.fromkeys(keywords))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The solver {label} must take fun and x0, and then any of {', '.join(KEYWORDS)}; {error}."
            ) from error
        return cls(function=function, keywords=keywords, max_iter=max_iter)

    def solve(self, run: Run) -> Status:
        start, oracle = run.start, _Oracle(run)
        offered = {
            "ineq": oracle.constraints(slice(start.n_ineq)),
            "eq": oracle.constraints(slice(start.n_ineq, None)),
            "bounds": run.bounds,
            "max_iter": self.max_iter,
            "callback": oracle.report,
            "seed": int(run.rng.integers(2**31)),
        }
        keywords = {name: offered[name] for name in self.keywords}
        with suppress(_RunStopped):
            answer = self.function(oracle.objective, start.x.copy(), **keywords)
            if answer is not None and oracle.at(answer) is not oracle.iterate:
                oracle.report(answer)
        if oracle.stop_status:
            return oracle.stop_status
        if oracle.iterate is None:
            raise ValueError("The solver neither returned a point nor gave one to its callback.")
        return Status.STALLED


class _RunStopped(BaseException):
    """Stands in for `Stop`, which the function's own handlers, or a `minimize` inside it, would catch."""


class _Oracle:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._recent = deque([run.start], maxlen=CACHED_POINTS)
        self.iterate: Point | None = None
        self.stop_status: Status | None = None

    def at(self, given: Any) -> Point:
        """The point at `given`, which is x or has an attribute x, projected onto the bounds."""
        x = np.array(getattr(given, "x", given), dtype=float)
        if x.shape != self._run.start.x.shape:
            raise ValueError(f"The solver gave a point of shape {x.shape}, not {self._run.start.x.shape}.")
        if self._run.bounds is not None:
            x = np.clip(x, *self._run.bounds)
        key = x.tobytes()
        for point in self._recent:
            if point.x.tobytes() == key:
                return point
        self._recent.appendleft(
            self._call_until_stopped(self._run.evaluate, x) if np.isfinite(x).all() else Point.rejected(x)
        )
        return self._recent[0]

    def objective(self, x: Array) -> tuple[float, Array]:
        point = self.at(x)
        return point.f, point.g.copy()

    def constraints(self, rows: slice) -> Callable[[Array], tuple[Array, Array]] | None:
        count = len(self._run.start.c[rows])

        def function(x: Array) -> tuple[Array, Array]:
            point = self.at(x)
            if point.f == math.inf:
                return np.full(count, math.inf), np.full((count, len(x)), math.nan)
            return point.c[rows].copy(), point.gradients[1:][rows].copy()

        return function if count else None

    def report(self, iterate: Any) -> None:
        self.iterate = self.at(iterate)
        self._call_until_stopped(self._run.advance, self.iterate)

    def _call_until_stopped(self, method: Callable, argument: Any) -> Any:
        if not self.stop_status:
            try:
                return method(argument)
            except Stop as stop:
                self.stop_status = stop.status
        raise _RunStopped
