"""`solve_qp`: checks a QP's data, and hands it to one of the two solvers."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dposv, dpotrf

from nsopt_core.arrays import Array
from nsopt_core.options import check_choice, check_number, finite_array
from nsopt_core.qp.das import DualActiveSet
from nsopt_core.qp.ipm import interior_point
from nsopt_core.qp.penalty_model import QPFailure
from nsopt_core.qp.subproblem import Dual, Subproblem

QP_METHODS = ("das", "ipm", "auto")
LARGEST_FOR_DAS = 2500  # variables, and columns; near this size a tableau can outgrow its memory limit
ACTIVE_RTOL = 1e-10  # a step this near to a plane or to a face of the trust region lies on it


@dataclass(frozen=True, eq=False, kw_only=True)
class QPSolution:
    """The outcome of `solve_qp`.

    Attributes
    ----------
    d : ndarray, shape (n,)
        The step -W (G omega + gamma). An inexact one is cut back to the trust region.
    omega : ndarray, shape (m,)
        The columns' weights, which are nonnegative and sum to one.
    gamma : ndarray, shape (n,)
        The trust region's multipliers.
    value : float
        The primal objective at `d`.
    gap : float
        `value` less the dual objective, which bounds the error of both.
    iterations : int
        Columns that entered the basis (DAS), or Newton steps (IPM).
    method : str
        The solver that ran.

    Examples
    --------
    >>> import nsopt_core as ns
    >>> solution = ns.solve_qp([[3.0], [-0.5]], [0.0], radius=1.0)
    >>> solution.d.tolist(), solution.gamma.tolist()
    ([-1.0, 0.5], [-2.0, 0.0])
    """

    d: Array
    omega: Array
    gamma: Array
    value: float
    gap: float
    iterations: int
    method: str
    _factors: list["_Factors"] = field(default_factory=list, repr=False)  # until a later call takes them

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_factors": []}


@dataclass(frozen=True, eq=False)
class _Factors:
    """A DAS solver that can go on, and the data that it was given."""

    solver: DualActiveSet
    G: Array
    b: Array
    W: Array | None

    def can_grow_to(self, G: Array, b: Array, W: Array | None, radius: float) -> bool:
        m = len(self.b)
        return (
            radius == self.solver.problem.radius
            and np.array_equal(b[:m], self.b)
            and np.array_equal(G[:, :m], self.G)
            and (W is self.W if W is None or self.W is None else np.array_equal(W, self.W))
        )


def solve_qp(
    G: ArrayLike,
    b: ArrayLike,
    W: ArrayLike | None = None,
    radius: float = math.inf,
    method: str = "das",
    *,
    start: QPSolution | None = None,
    inexact: float = 0.0,
) -> QPSolution:
    """Solves the subproblem of bundle and gradient-sampling methods, (2)-(3) of the NonOpt paper:

        minimise  max_j (b_j + g_j'd) + 1/2 d' inv(W) d  over |d|_inf <= radius,  through its dual,
        maximise  b'omega - 1/2 (G omega + gamma)' W (G omega + gamma) - radius |gamma|_1  over the simplex.

    Parameters
    ----------
    G : array_like, shape (n, m)
        The gradients g_j, one a column. They may be repeated or dependent.
    b : array_like, shape (m,)
        The planes' heights at d = 0.
    W : array_like, shape (n, n), optional
        Symmetric and positive definite; the identity by default.
    radius : float
        The trust region's half-width; by default there is none.
    method : "das", "ipm" or "auto"
        The dual active-set method, the interior-point method, or whichever suits the size.
    start : QPSolution, optional
        The solution of a similar problem with no more columns, for DAS to start from. If this problem is
        that one with columns appended, its factorisation is continued too.
    inexact : float
        Stop once the duality gap is at most this many times the decrease, max(b) - value. By default the
        problem is solved to rounding.

    Returns
    -------
    QPSolution
        The step `d`, the weights `omega`, the multipliers `gamma`, the objective's `value` and the duality
        `gap`, with the `iterations` and the `method` that they took.

    Raises
    ------
    ValueError
        If the data are not finite or their shapes disagree, or `W` is not symmetric and positive definite.
    ArithmeticError
        If rounding or overflow keeps the solver from the solution.

    Examples
    --------
    Two planes that meet in a valley, along which the trust region ends the step:

    >>> import numpy as np
    >>> import nsopt_core as ns
    >>> G = np.array([[1.0, -1.0, 0.0], [1.0, 1.0, -3.0]])
    >>> first = ns.solve_qp(G[:, :2], [0, 0], radius=0.5)
    >>> np.allclose(first.d, [0, -0.5]), first.omega.round(6).tolist(), round(first.value, 6)
    (True, [0.5, 0.5], -0.375)

    A third plane closes the valley. The solver goes on from where it was:

    >>> second = ns.solve_qp(G, [0, 0, 0], radius=0.5, start=first)
    >>> np.allclose(second.d, 0), second.gap < 1e-12
    (True, True)
    """
    check_choice("method", method, QP_METHODS)
    check_number("radius", radius, 0, ends="(]")
    check_number("inexact", inexact, 0, ends="[)")
    G, b, W = _checked_data(G, b, W)
    _check_start(start, *G.shape)
    if method == "auto":
        method = "das" if start is not None else method_for(*G.shape)
    factors = start._factors.pop() if start is not None and start._factors and method == "das" else None

    solver: DualActiveSet | None
    with np.errstate(all="ignore"):
        if factors is not None and factors.can_grow_to(G, b, W, radius):
            solver, known = factors.solver, factors.solver.problem
            added = _whiten(G[:, len(factors.b) :], known.axes)
            problem = Subproblem(np.concatenate([known.columns, added]), b - b.max(), known.axes, radius)
            solver.extend(problem)
        else:
            axes = None if W is None else _cholesky(W)
            problem = Subproblem(_whiten(G, axes), b - b.max(), axes, radius)
            solver = _warm_solver(problem, start) if method == "das" else None
        dual = interior_point(problem, inexact) if solver is None else solver.solve(inexact)

        value, d = _feasible_step(problem, G, dual, inexact, refit=solver is not None)
        gap = value - problem.dual_value(dual.omega, dual.gamma, problem.combine(dual.omega, dual.gamma))
    if not (dual.solved and math.isfinite(gap)):
        raise QPFailure(f"{method.upper()} could not solve the QP. Rescale G and b, or try the other method.")
    return QPSolution(
        d=d,
        omega=dual.omega,
        gamma=dual.gamma,
        value=float(value + b.max()),
        gap=max(float(gap), 0.0),
        iterations=dual.iterations,
        method=method,
        _factors=[] if solver is None else [_Factors(solver, G, b, W)],
    )


def method_for(n: int, m: int) -> str:
    """The solver that suits m columns of length n."""
    return "das" if min(n, m) <= LARGEST_FOR_DAS else "ipm"


def _feasible_step(
    problem: Subproblem, G: Array, dual: Dual, inexact: float, refit: bool
) -> tuple[float, Array]:
    """The primal objective and the step, brought into the trust region."""
    d, radius = problem.step(dual.combination), problem.radius
    longest = np.abs(d).max()
    if not longest >= (1 - ACTIVE_RTOL) * radius:
        return _primal_value(problem, G, d), d
    # An exact step leaves the region by rounding alone, and clipping moves it the least.
    steps = [(min(radius / longest, 1.0) * d if inexact else d).clip(-radius, radius)]
    if refit and dual.solved and not inexact:
        steps.append(_refitted(steps[0], problem, G, dual.omega))
    return min(((_primal_value(problem, G, d), d) for d in steps), key=lambda pair: pair[0])


def _primal_value(problem: Subproblem, G: Array, d: Array) -> float:
    whitened = (
        d if problem.axes is None else solve_triangular(problem.axes, d, lower=True, check_finite=False)
    )
    return float((problem.offsets + d.dot(G)).max() + 0.5 * whitened.dot(whitened))


def _refitted(d: Array, problem: Subproblem, G: Array, omega: Array) -> Array:
    """`d`, moved by rounding so that it lies on all its faces and levels the active planes.

    More of them may meet at the solution than DAS's basis holds, and together they fix it more accurately.
    """
    radius = problem.radius
    free = np.abs(d) < (1 - ACTIVE_RTOL) * radius
    d = np.where(free, d, np.copysign(radius, d))
    if free.any():
        heights = problem.offsets + d.dot(G)
        level = omega.dot(heights)
        active = (omega > 0) | (heights >= level - ACTIVE_RTOL * (abs(level) - problem.offsets))
        slopes, squares = G[free].T[active], problem.lengths[active] ** 2
        # Least squares, in which a long plane counts for less, since its height has the more rounding.
        weights = 1 / (squares + squares.sum() / len(squares))
        slopes -= weights.dot(slopes) / weights.sum()
        weighted = slopes.T * weights
        # The move is so short that damped normal equations give enough of its digits.
        normal = weighted.dot(slopes)
        normal.flat[:: len(normal) + 1] += ACTIVE_RTOL * normal.trace() / len(normal)
        _, move, failed = dposv(normal.T, weighted.dot(heights[active] - level), lower=1, overwrite_a=1)
        if not failed:
            d[free] -= move
    return d.clip(-radius, radius)


def _warm_solver(problem: Subproblem, start: QPSolution | None) -> DualActiveSet:
    if start is None:
        return DualActiveSet(problem)
    return DualActiveSet(
        problem, np.pad(start.omega, (0, len(problem.columns) - len(start.omega))), start.gamma
    )


def _whiten(G: Array, axes: Array | None) -> Array:
    return np.ascontiguousarray(G.T if axes is None else G.T @ axes)


def _cholesky(W: Array) -> Array:
    if np.abs(W - W.T).max() > 1e-8 * np.abs(W).max():
        raise ValueError("W is not symmetric.")
    factor, failed = dpotrf(0.5 * (W + W.T), lower=1)
    if failed:
        raise ValueError("W is not positive definite.")
    return factor


def _checked_data(G: ArrayLike, b: ArrayLike, W: ArrayLike | None) -> tuple[Array, Array, Array | None]:
    G, b = finite_array("G", G), finite_array("b", b)
    if G.ndim != 2 or not G.size:
        raise ValueError(f"G must be an n x m matrix, one gradient a column; it has shape {G.shape}.")
    n, m = G.shape
    if b.shape != (m,):
        hint = " Is G transposed?" if b.shape == (n,) else ""
        raise ValueError(f"b has shape {b.shape}, but G is {n} x {m}: b needs one entry a column.{hint}")
    if W is None:
        return G, b, None
    W = finite_array("W", W)
    if W.shape != (n, n):
        raise ValueError(f"W has shape {W.shape}, but G has {n} rows, so W must be {n} x {n}.")
    return G, b, W


def _check_start(start: object, n: int, m: int) -> None:
    if start is None:
        return
    if not isinstance(start, QPSolution):
        raise TypeError("start must be what an earlier call of solve_qp returned.")
    if len(start.d) != n or len(start.omega) > m:
        raise ValueError(
            f"start solves a problem whose G is {len(start.d)} x {len(start.omega)}, but this G is "
            f"{n} x {m}. It needs the same rows, and at least as many columns."
        )
