"""`check_derivatives`: a user's gradients against finite differences."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.functions import Function, problem_of
from nsopt_core.options import check_count, check_number, finite_vector
from nsopt_core.problem import Point, Problem

STEPS = np.array([1.0, -1.0, 0.25, -0.25])  # times the increment
SMALL_ENTRY = 1e-2  # an entry is judged as if it were at least this share of its gradient's largest
KINK = 1e-2  # one-sided slopes that differ by this share of that largest entry show a kink


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivativeCheck:
    """The outcome of `check_derivatives`. It is true if `ok`, and prints as its `message`.

    Attributes
    ----------
    ok : bool
        Whether `error` is within the tolerance.
    error : float
        The largest relative error of an entry, beyond what the differences leave uncertain.
    given, estimated : ndarray, shape (1 + p, n)
        The objective's gradient, then each constraint's. An entry that was not checked is estimated as NaN.
    wrong, kinks : ndarray of int
        The variables that have a wrong entry, and those along which x is at a kink.
    """

    ok: bool
    error: float
    message: str
    given: Array = field(repr=False)
    estimated: Array = field(repr=False)
    wrong: NDArray[np.intp]
    kinks: NDArray[np.intp]

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self.message


def check_derivatives(
    fun: Function | Problem,
    x: ArrayLike,
    ineq: Function | None = None,
    eq: Function | None = None,
    *,
    step: float = 1e-6,
    tolerance: float = 1e-4,
    max_variables: int = 1000,
) -> DerivativeCheck:
    """Compares the gradients that `minimize` would be given at `x` with finite differences.

    At a kink, a derivative between the slopes on either side passes. At the edge of the domain, the side
    that is inside is used.

    Parameters
    ----------
    fun, ineq, eq : callable
        As for `minimize`.
    x : array_like, shape (n,)
        A random point tests more than a special one, such as zero.
    step : float
        The increment of x[i] is this times max(1, |x[i]|).
    tolerance : float
        The relative error that an entry may have.
    max_variables : int
        Each variable costs four evaluations. If there are more than this, a random choice is checked.

    Returns
    -------
    DerivativeCheck
        True if the gradients agree. It prints as a sentence that names the worst entry.

    Examples
    --------
    >>> import nsopt_core as ns
    >>> check = ns.check_derivatives(lambda x: (x @ x, x), [0.0, 3.0])
    >>> check.ok, check.wrong.tolist()
    (False, [1])
    """
    check_number("step", step, 1e-15, 1, ends="[]")
    check_number("tolerance", tolerance, 0, ends="[)")
    check_count("max_variables", max_variables, 1)
    problem = problem_of(fun, ineq, eq)
    x = finite_vector("x", x)
    n = len(x)
    variables = np.random.default_rng(0).permutation(n)[:max_variables]
    with np.errstate(all="ignore"):
        point = problem.evaluate(x)
        if point.f == math.inf:
            raise ValueError("The objective, a constraint or a gradient is not finite at x.")
        given = point.gradients
        estimated, least, most, jump = np.full((4, *given.shape), math.nan)
        for i in variables:
            slopes = _slopes(problem, point, i, step * max(1.0, abs(x[i])))
            if slopes is not None:
                estimated[:, i], least[:, i], most[:, i], jump[:, i] = slopes
    checked = np.count_nonzero(~np.isnan(estimated[0]))
    if not checked:
        raise ValueError("The functions are not finite on either side of x. Move x, or lower step.")

    sizes = np.fmax(np.abs(given), np.abs(estimated))
    largest = np.fmax.reduce(np.abs(estimated), axis=1, keepdims=True)
    excess = np.fmax(np.maximum(least - given, given - most), 0.0)
    errors = excess / np.maximum(np.maximum(sizes, SMALL_ENTRY * largest), np.finfo(float).tiny)
    wrong = np.flatnonzero((errors > tolerance).any(axis=0))
    kinks = np.flatnonzero((jump > KINK * sizes.max(axis=1, keepdims=True)).any(axis=0))
    if len(wrong):
        row, i = np.unravel_index(errors.argmax(), errors.shape)
        message = (
            f"The gradient of {_name(point, int(row))} is wrong at x[{i}]: it is {given[row, i]:.7g}, but "
            f"differences give {estimated[row, i]:.7g}. Wrong in {len(wrong)} of {checked} variables."
        )
    else:
        message = f"The gradients agree with finite differences in {checked} of {n} variables."
    if len(kinks):
        message += f" x is at a kink along {len(kinks)} of them, where the test is weak: try another point."
    return DerivativeCheck(
        ok=not len(wrong),
        error=float(errors.max()),
        message=message,
        given=given,
        estimated=estimated,
        wrong=wrong,
        kinks=kinks,
    )


def _slopes(problem: Problem, point: Point, i: int, increment: float) -> tuple[Array, ...] | None:
    """Each function's slope along x[i], its least and most, and its jump; None outside the domain."""
    values = np.append(point.f, point.c)
    quotients = np.full((len(STEPS), len(values)), math.nan)
    for quotient, share in zip(quotients, STEPS, strict=True):
        x = point.x.copy()
        x[i] += share * increment
        near = problem.evaluate(x)
        if near.f < math.inf:
            quotient[:] = (np.append(near.f, near.c) - values) / (x[i] - point.x[i])
    long, short = quotients[:2], quotients[2:]
    sides = ~np.isnan(long[:, 0] + short[:, 0])
    if not sides.any():
        return None
    long, short = long[sides], short[sides]
    # Each side's slope in the limit, by Richardson's extrapolation. The correction bounds its error.
    limits = short + (short - long) / 3
    doubt = np.abs(short - long).max(axis=0) + 16 * ROUNDING * np.abs(values) / increment
    least, most = limits.min(axis=0), limits.max(axis=0)
    return long.mean(axis=0), least - doubt, most + doubt, most - least - 2 * doubt


def _name(point: Point, row: int) -> str:
    if not row:
        return "fun"
    return f"ineq[{row - 1}]" if row <= point.n_ineq else f"eq[{row - 1 - point.n_ineq}]"
