"""`minimize`: any problem, by any solver."""

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.functions import Function, problem_of
from nsopt_core.problem import Problem
from nsopt_core.result import Result
from nsopt_core.running.driver import run_solver
from nsopt_core.running.run import Callback
from nsopt_core.solvers import Solver, solver_for


def minimize(
    fun: Function | Problem,
    x0: ArrayLike,
    method: str | Solver = "bfgs-sqp",
    ineq: Function | None = None,
    eq: Function | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    max_iter: int | None = None,
    max_eval: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    seed: int | np.random.Generator | None = 0,
    *,
    violation_tol: float | None = None,
    verify: bool = True,
) -> Result:
    """Minimises a function that may be nonsmooth and nonconvex, subject to constraints of the same kind.

    Parameters
    ----------
    fun : callable
        ``fun(x) -> (f, g)``, with g of shape (n,). At a kink any one-sided gradient will do. An infinite
        or NaN value marks a point as outside the domain, and shortens the step.
    x0 : array_like, shape (n,)
        The start. It is projected onto the bounds, and need not satisfy the other constraints.
    method : str or solver object
        A name, or an object whose fields are the method's options, such as ``BFGSSQP(mu0=16)``.
    ineq, eq : callable, optional
        ``ineq(x) -> (c, J)``, meaning c <= 0, with J of shape (p, n); `eq` likewise, meaning c = 0.
    bounds : (lower, upper), optional
        Each a number, an array of shape (n,) or None. No function is evaluated outside them.
    max_iter, max_eval, max_time : optional
        Limits on iterations (by default the method's own), evaluations and wall-clock seconds.
    callback : callable, optional
        Called with an `Iterate` after each iteration. Returning True stops the run.
    seed : int, Generator or None
        For the methods that sample.
    violation_tol : float, optional
        The total violation up to which a point is feasible: 1e-8 by default, 1e-6 with equalities.
    verify : bool
        Whether to test the point that is returned, with gradients from around it, and to let the method go on
        if it fails. With False the method runs once and is taken at its word, so `success` proves nothing.

    Returns
    -------
    Result
        The best point `x`, its value `fun`, whether it is a `success`, and a `message` that says what to do next.

    Examples
    --------
    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> def fun(x):
    ...     return np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
    >>> result = ns.minimize(fun, [0.3, 0.4], ineq=lambda x: (x[1] - 1.5, [0, 1]))
    >>> result.success, result.x.round(4).tolist()
    (True, [1.0, 1.5])
    """
    return run_solver(
        solver_for(method),
        problem_of(fun, ineq, eq),
        x0,
        bounds=bounds,
        max_iter=max_iter,
        max_eval=max_eval,
        max_time=max_time,
        callback=callback,
        seed=seed,
        violation_tol=violation_tol,
        verify=verify,
    )
