"""A problem made of the user's functions, whose answers are checked as they come."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.options import real_array
from nsopt_core.problem import MinusInfinity, Point, Problem

Function = Callable[[Array], tuple[Any, Any]]


class FunctionProblem(Problem):
    """fun(x) -> (f, g); ineq(x) -> (c, J), meaning c <= 0; eq likewise."""

    def __init__(self, fun: Function, ineq: Function | None = None, eq: Function | None = None) -> None:
        for name, function in (("fun", fun), ("ineq", ineq), ("eq", eq)):
            if not callable(function) and (function is not None or name == "fun"):
                raise TypeError(f"{name} must be a function of x that returns values and gradients.")
        self._fun = fun
        self._constraints = {name: function for name, function in (("ineq", ineq), ("eq", eq)) if function}
        self._counts: dict[str, int] = {}

    def evaluate(self, x: Array, mu: float = 1.0, cutoff: float = math.inf) -> Point:
        # With constraints, a point above the cut-off may still be the only feasible one.
        ceiling = cutoff / mu if mu and not self._constraints else math.inf
        answer = self._call("fun", self._fun, x, ceiling)
        if answer is None:
            return Point.rejected(x)
        f, objective_gradient = float(answer[0][0]), answer[1]
        if f == -math.inf:
            return MinusInfinity.rejected(x)
        if not self._constraints:
            return Point(x, f, lambda: objective_gradient)
        values, rows = [], [objective_gradient]
        for name, function in self._constraints.items():
            answer = self._call(name, function, x)
            if answer is None:
                return Point.rejected(x)
            values.append(answer[0])
            rows.append(answer[1])
        return Point(x, f, lambda: np.concatenate(rows), np.concatenate(values), self._counts.get("ineq", 0))

    def _call(
        self, name: str, function: Function, x: Array, ceiling: float = math.inf
    ) -> tuple[Array, Array] | None:
        """Values of shape (p,) and gradients of shape (p, n), or None where either is not finite.

        None also for a value above `ceiling`, which saves copying and checking a gradient that nobody wants.
        An objective of -inf is passed on, without a gradient.
        """
        answer = function(x.copy())
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            if not isinstance(answer, float | np.floating) or math.isfinite(answer):
                raise TypeError(
                    f"{name}(x) must return a pair (value, gradient), not {type(answer).__name__}."
                )
            answer = answer, None
        # Copies, because functions often return the same buffer each time.
        values = real_array(f"The value that {name}(x) returned", answer[0]).ravel()
        if not np.isfinite(values).all():
            return (values, np.empty(0)) if name == "fun" and values[0] == -math.inf else None
        count = self._counts.setdefault(name, 1 if name == "fun" else len(values))
        if len(values) != count:
            raise ValueError(f"{name}(x) returned {len(values)} values, where {count} was expected.")
        if ceiling < math.inf and values[0] > ceiling:
            return None
        gradients = real_array(f"The gradient that {name}(x) returned", answer[1])
        shape = (count, len(x))
        flat = gradients.ndim < 2 and min(shape) <= 1 and gradients.size == count * len(x)
        if gradients.shape != shape and not flat:
            expected = (len(x),) if name == "fun" else shape
            raise ValueError(
                f"{name}(x) returned a gradient of shape {gradients.shape}, but x has {len(x)} entries, "
                f"so the shape must be {expected}."
            )
        return (values, gradients.reshape(shape)) if np.isfinite(gradients).all() else None


def problem_of(fun: Function | Problem, ineq: Function | None, eq: Function | None) -> Problem:
    if not isinstance(fun, Problem):
        return FunctionProblem(fun, ineq, eq)
    if ineq or eq:
        raise ValueError("A Problem holds its own constraints; ineq and eq go with a function.")
    return fun
