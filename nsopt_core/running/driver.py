"""Checks the arguments of a run, and takes one solver through it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.options import check_choice, check_count, check_number, finite_vector, real_array
from nsopt_core.problem import Bounds, Problem
from nsopt_core.result import Result, Status
from nsopt_core.running.run import Budget, Callback, Method, Stop, Tracker
from nsopt_core.running.sequential_penalty import solve_any
from nsopt_core.running.verdict import Verifier


def run_solver(
    solver: Method,
    problem: Problem,
    x0: ArrayLike,
    *,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    max_iter: int | None = None,
    max_eval: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    seed: int | np.random.Generator | None = 0,
    violation_tol: float | None = None,
    verify: bool = True,
) -> Result:
    """`minimize`, once the solver and the problem are objects."""
    x = finite_vector("x0", x0)
    box = _checked_bounds(bounds, len(x))
    budget = _checked_budget(
        solver.default_iterations(len(x)) if max_iter is None else max_iter, max_eval, max_time
    )
    if violation_tol is not None:
        check_number("violation_tol", violation_tol, 0, ends="[)")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a whole number, at least 0, or a Generator, not {seed!r}.") from None
    if callback is not None and not callable(callback):
        raise TypeError("callback must be a function of one argument, the iterate.")
    check_choice("verify", verify, (True, False))
    if box is not None:
        x = np.clip(x, *box)

    # Trial points may overflow. That is answered by a shorter step, and is nothing to warn of.
    with np.errstate(all="ignore"):
        tracker = Tracker(problem, x, box, budget, violation_tol, callback, rng)
        try:
            if not budget.iterations:
                status = Status.MAX_ITER
            else:
                status = Verifier(solver, tracker).solve() if verify else _own_verdict(solver, tracker)
        except Stop as stop:
            status = stop.status
    return tracker.result(status)


def _own_verdict(solver: Method, run: Tracker) -> Status:
    """The method's status, which is about its last iterate, fitted to the best point at no cost."""
    status = solve_any(solver, run)
    if not run.has_feasible_point:
        return Status.INFEASIBLE if status in (Status.CONVERGED, Status.STALLED) else status
    elsewhere = not np.allclose(run.last.x, run.best().x, rtol=1e-2, atol=1e-2)
    return (
        Status.STALLED
        if status is Status.INFEASIBLE or (status is Status.CONVERGED and elsewhere)
        else status
    )


def _checked_bounds(bounds: Any, n: int) -> Bounds | None:
    if bounds is None:
        return None
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), each a number or an array of length {n}.")
    if n == 2 and isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        raise ValueError(
            "bounds looks like SciPy's list of one (min, max) a variable, but here it is (lower, upper). "
            "Write ([lower0, lower1], [upper0, upper1])."
        )
    sides = []
    for name, given, default in zip(("lower", "upper"), bounds, (-math.inf, math.inf), strict=True):
        side = real_array(f"{name} in bounds ({default} for no bound)", default if given is None else given)
        if side.shape not in ((), (n,)):
            raise ValueError(f"The {name} bounds have shape {side.shape}, but x0 has length {n}.")
        if np.isnan(side).any() or (side == -default).any():
            raise ValueError(f"The {name} bounds hold NaN or {-default}. Use {default} for no bound.")
        sides.append(np.broadcast_to(side, n))
    lower, upper = sides
    if (lower > upper).any():
        i = np.flatnonzero(lower > upper)[0]
        raise ValueError(f"The bounds cross at x[{i}]: lower {lower[i]:g} is above upper {upper[i]:g}.")
    return (lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None


def _checked_budget(max_iter: int, max_eval: int | None, max_time: float | None) -> Budget:
    check_count("max_iter", max_iter, 0)
    if max_eval is not None:
        check_count("max_eval", max_eval, 1)
    if max_time is not None:
        check_number("max_time", max_time, 0, ends="[]")
    return Budget(max_iter, max_eval or math.inf, math.inf if max_time is None else max_time)
