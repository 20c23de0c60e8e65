"""Any solver as the `method` of `scipy.optimize.minimize`, in SciPy's conventions."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.functions import FunctionProblem
from nsopt_core.result import Iterate, Status
from nsopt_core.running.driver import run_solver
from nsopt_core.running.run import Callback, Method

# SciPy's names for the arguments of `minimize`, and our own
RUN_OPTIONS = {"maxiter": "max_iter", "maxfev": "max_eval", "maxfun": "max_eval"} | {
    name: name for name in ("max_iter", "max_eval", "max_time", "seed", "violation_tol", "verify")
}
# The `status` of a run without success. 1 and 99 mean what they do in SciPy's own methods.
FAILURE_CODES = {
    Status.MAX_ITER: 1,
    Status.MAX_EVAL: 2,
    Status.MAX_TIME: 3,
    Status.INFEASIBLE: 4,
    Status.UNBOUNDED: 5,
    Status.QP_FAILED: 6,
    Status.UNCONFIRMED: 7,
    Status.CALLBACK: 99,
}


def minimize_for_scipy(
    solver: Method,
    fun: Callable,
    x0: Array,
    args: tuple = (),
    jac: Callable | None = None,
    hess: object = None,
    hessp: object = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable | None = None,
    **options: Any,
) -> OptimizeResult:
    """What SciPy calls. It has already split a `fun` with ``jac=True`` in two, and put `tol` in `options`."""
    if hess is not None or hessp is not None:
        _warn(f"{solver.name} does not use second derivatives.")
    solver, arguments = _apply_options(solver, options)
    box = _box(bounds, len(x0))
    objective = _Differentiable(fun, jac, args, box)
    ranges = _Ranges([_range(index, given, box) for index, given in enumerate(_listed(constraints))])
    problem = FunctionProblem(objective, *((ranges.inequalities, ranges.equalities) if ranges.each else ()))
    result = run_solver(solver, problem, x0, bounds=box, callback=_adapt(callback), **arguments)
    gradient = np.ravel(objective(result.x)[1])
    return OptimizeResult(
        x=result.x,
        fun=result.fun,
        jac=gradient,
        success=result.success,
        status=0 if result.success else FAILURE_CODES[result.status],
        message=result.message,
        nit=result.nit,
        nfev=objective.evaluations,
        njev=result.nfev + 1,
        maxcv=ranges.largest_violation(result.x),
    )


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=2)


def _apply_options(solver: Method, options: dict[str, Any]) -> tuple[Method, dict[str, Any]]:
    """The solver with its own options changed, and the arguments of `minimize`."""
    own = {field.name for field in fields(solver)}
    options.pop("disp", None)  # the core never prints
    if "tol" in options and "tolerance" in own:
        options.setdefault("tolerance", options.pop("tol"))
    if unknown := sorted(options.keys() - own - RUN_OPTIONS.keys()):
        _warn(f"Unknown solver options: {', '.join(unknown)}. {solver.name} has {', '.join(sorted(own))}.")
    arguments = {RUN_OPTIONS[name]: value for name, value in options.items() if name in RUN_OPTIONS}
    for name in ("max_iter", "max_eval"):
        if isinstance(value := arguments.get(name), float) and value.is_integer():
            arguments[name] = int(value)  # SciPy takes maxiter=1e4
    return replace(solver, **{name: options[name] for name in options.keys() & own}), arguments


def _box(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = Bounds()
    if not isinstance(bounds, Bounds):
        pairs = list(bounds)
        if not pairs or any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in pairs):
            raise ValueError("bounds must be a scipy.optimize.Bounds, or one (min, max) pair a variable.")
        bounds = Bounds(
            np.ravel([-math.inf if low is None else low for low, _ in pairs]),
            np.ravel([math.inf if high is None else high for _, high in pairs]),
        )
    if len(bounds.lb) not in (1, n):
        raise ValueError(f"There are bounds on {len(bounds.lb)} variables, but x0 has {n}.")
    return np.full(n, bounds.lb, dtype=float), np.full(n, bounds.ub, dtype=float)


@dataclass
class _Differentiable:
    """x -> (values, Jacobian), by forward differences within the bounds if `jac` is no function."""

    fun: Callable
    jac: Any
    args: tuple
    box: tuple[Array, Array]
    evaluations: int = 0

    def __call__(self, x: Array) -> tuple[Array, Any]:
        values = self._values(x)
        if not np.isfinite(values).all():
            return values, np.full((len(values), len(x)), math.nan)
        if callable(self.jac):
            return values, self.jac(x.copy(), *self.args)
        lower, upper = self.box
        lengths = math.sqrt(ROUNDING) * np.maximum(1.0, np.abs(x))
        forward = upper - x >= np.minimum(lengths, x - lower)
        ends = np.clip(np.where(forward, x + lengths, x - lengths), lower, upper)
        jacobian = np.zeros((len(values), len(x)))
        for i in np.flatnonzero(ends != x):
            moved = x.copy()
            moved[i] = ends[i]
            jacobian[:, i] = (self._values(moved) - values) / (ends[i] - x[i])
        return values, jacobian

    def _values(self, x: Array) -> Array:
        self.evaluations += 1
        answer = self.fun(x.copy(), *self.args)
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) < np.ndim(answer[1]):
            raise TypeError("A function returned (value, gradient). For the objective, say so with jac=True.")
        return np.array(answer).ravel()


@dataclass
class _Range:
    """lower <= function(x) <= upper, which is what each of SciPy's kinds of constraint comes to."""

    name: str
    function: Callable[[Array], tuple[Array, Any]]
    lower: Any
    upper: Any

    def split(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The inequalities c <= 0 and their Jacobian, then the equalities and theirs."""
        values, jacobian = self.function(x)
        jacobian = np.atleast_2d(jacobian.toarray() if hasattr(jacobian, "toarray") else jacobian)
        shape = (len(values), len(x))
        if jacobian.shape not in (shape, (1, len(values)) if len(x) == 1 else shape):
            raise ValueError(f"The Jacobian of {self.name} has shape {jacobian.shape}; it must be {shape}.")
        if {np.size(self.lower), np.size(self.upper)} - {1, len(values)}:
            raise ValueError(f"{self.name} has {len(values)} values, which its lb and ub do not match.")
        jacobian = jacobian.reshape(shape)
        lower, upper = (np.full(len(values), side, dtype=float) for side in (self.lower, self.upper))
        equal = lower == upper
        above, below = ~equal & (upper < math.inf), ~equal & (lower > -math.inf)
        return (
            np.concatenate([values[above] - upper[above], lower[below] - values[below]]),
            np.concatenate([jacobian[above], -1.0 * jacobian[below]]),
            values[equal] - lower[equal],
            jacobian[equal],
        )


class _Ranges:
    """All the constraints as `ineq` and `eq`, which share one evaluation of each."""

    def __init__(self, each: list[_Range]) -> None:
        self.each = each
        self._x: Array | None = None

    def inequalities(self, x: Array) -> tuple[Array, Array]:
        c, jacobian, _, _ = self._at(x)
        return c, jacobian

    def equalities(self, x: Array) -> tuple[Array, Array]:
        _, _, c, jacobian = self._at(x)
        return c, jacobian

    def largest_violation(self, x: Array) -> float:
        if not self.each:
            return 0.0
        return float(np.max([0.0, *self.inequalities(x)[0], *np.abs(self.equalities(x)[0])]))

    def _at(self, x: Array) -> list[Array]:
        if self._x is None or not np.array_equal(x, self._x):
            parts = zip(*(constraint.split(x) for constraint in self.each), strict=True)
            self._x, self._parts = x, [np.concatenate(part) for part in parts]
        return self._parts


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
        return [constraints]
    return [] if constraints is None else list(constraints)


def _range(index: int, given: Any, box: tuple[Array, Array]) -> _Range:
    name = f"constraints[{index}]"
    if isinstance(given, dict):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise ValueError(f"{name} needs a 'type', which is 'eq' or 'ineq', and a function 'fun'.")
        function = _Differentiable(given["fun"], given.get("jac"), tuple(given.get("args", ())), box)
        return _Range(name, function, 0.0, 0.0 if kind == "eq" else math.inf)  # SciPy's 'ineq' is fun >= 0
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise TypeError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint.")
    if not np.all(np.less_equal(given.lb, given.ub)):
        raise ValueError(f"{name} cannot hold: its lb is above its ub.")
    if np.any(given.keep_feasible):
        _warn(f"keep_feasible is ignored in {name}. Only bounds hold at every point that is evaluated.")
    if isinstance(given, NonlinearConstraint):
        return _Range(name, _Differentiable(given.fun, given.jac, (), box), given.lb, given.ub)
    matrix = given.A.toarray() if hasattr(given.A, "toarray") else np.asarray(given.A)
    if matrix.shape[1] != len(box[0]):
        raise ValueError(f"The matrix of {name} has {matrix.shape[1]} columns, but x0 has {len(box[0])}.")
    return _Range(name, lambda x: (matrix @ x, matrix), given.lb, given.ub)


def _adapt(callback: Callable | None) -> Callback | None:
    """SciPy's callbacks take x, or a result if their one parameter is so named. Only StopIteration stops."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        wants_result = False

    def report(iterate: Iterate) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(x=iterate.x, fun=iterate.fun, nit=iterate.nit))
        else:
            callback(iterate.x)

    return report
