"""Bound-constrained test problems: Table 2 of Keskar and Waechter (2016), with their bounds and starts.

Three of its 25 are left out: Convex_Nonsmooth, which it does not define, and Modified_Rosenbrock_1 and _2,
whose exponents it does not give. L1 and L2 are taken to be the norms.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_banded

from nsopt_core.arrays import Array
from nsopt_core.options import check_choice, check_count
from nsopt_core.testproblems import Function, problem

__all__ = ["BOUNDED_NAMES", "BoundedExample", "bounded_problem"]


@dataclass(frozen=True, eq=False)
class BoundedExample:
    """A test problem at one size, in a box that leaves out its unconstrained minimiser.

    Parameters
    ----------
    name : str
        One of `BOUNDED_NAMES`.
    fun : callable
        ``fun(x) -> (value, gradient)``.
    bounds : (ndarray, ndarray)
        Lower and upper.
    convex : bool
        Whether `fun` is convex.
    floor : float
        No point of the box is lower.

    Examples
    --------
    >>> from nsopt_core.testproblems.bounded import bounded_problem
    >>> example = bounded_problem("L1", 4)
    >>> example.floor, example.start(seed=0).shape
    (1.0, (4,))
    """

    name: str
    fun: Function = field(repr=False)
    bounds: tuple[Array, Array] = field(repr=False)
    convex: bool
    floor: float

    def start(self, seed: int) -> Array:
        """A random point within 2 of the box's middle in each variable."""
        middle = 0.5 * (self.bounds[0] + self.bounds[1])
        return middle + np.random.default_rng(seed).uniform(-2, 2, len(middle))


def _one_norm(x: Array) -> tuple[float, Array]:
    return float(np.abs(x).sum()), np.sign(x)


def _two_norm(x: Array) -> tuple[float, Array]:
    norm = math.sqrt(x.dot(x))
    return norm, x / (norm or 1.0)


def _myopic(stride: int) -> Function:
    """Their (24) with stride 1 and (23) with stride 2."""

    def fun(x: Array) -> tuple[float, Array]:
        a, b = x[:-1:stride], x[1::stride]
        gap, mix = a - b, a + 0.1 * b
        sign, gradient = np.sign(gap), np.zeros(len(x))
        gradient[:-1:stride] = sign + 2 * mix
        gradient[1::stride] += 0.2 * mix - sign
        return float(gap.dot(sign) + mix.dot(mix)), gradient

    return fun


def _nesterov_1(x: Array) -> tuple[float, Array]:
    """(x_1 - 1)^2 / 4 + sum |x_{i+1} - 2 x_i^2 + 1|, from Gurbuzbalaban and Overton (2012)."""
    residuals = x[1:] - 2 * x[:-1] ** 2 + 1
    sign = np.sign(residuals)
    gradient = np.concatenate([[(x[0] - 1) / 2], sign])
    gradient[:-1] -= 4 * x[:-1] * sign
    return float((x[0] - 1) ** 2 / 4 + residuals.dot(sign)), gradient


def _nesterov_2(x: Array) -> tuple[float, Array]:
    """|x_1 - 1| / 4 + sum |x_{i+1} - 2 |x_i| + 1|, from the same."""
    residuals = x[1:] - 2 * np.abs(x[:-1]) + 1
    sign = np.sign(residuals)
    gradient = np.concatenate([[np.sign(x[0] - 1) / 4], sign])
    gradient[:-1] -= 2 * np.sign(x[:-1]) * sign
    return float(abs(x[0] - 1) / 4 + residuals.dot(sign)), gradient


def _nesterov_3(x: Array) -> tuple[float, Array]:
    """max |x_i - x_{i-1}| with x_0 = 0: their footnote 1."""
    residuals = x.copy()
    residuals[1:] -= x[:-1]
    i = int(np.abs(residuals).argmax())
    padded = np.zeros(len(x) + 1)
    padded[i + 1] = np.sign(residuals[i])
    padded[i] = -padded[i + 1]
    return float(abs(residuals[i])), padded[1:]


def _chain_root(own: Callable[[Array], tuple[Array, Array]], x: Array, beyond: float = 0.0) -> Array:
    """Solves own(x)_i = x_{i-1} + x_{i+1} by Newton's method from `x`. `own` gives values and slopes."""
    bands = np.full((3, len(x)), -1.0)
    for _ in range(50):
        values, bands[1] = own(x)
        padded = np.concatenate([[0.0], x, [beyond]])
        x = x - solve_banded((1, 1), bands, values - padded[:-2] - padded[2:])
    return x


def _test29_6_minimizer(n: int) -> Array:
    return _chain_root(lambda x: ((3 - 2 * x) * x + 1, 3 - 4 * x), np.full(n, -1.0))


def _test29_22_minimizer(n: int) -> Array:
    h = 1 / (n + 1)
    shift = 1 + h * np.arange(1, n + 1)
    return _chain_root(
        lambda x: (2 * x + h * h * (x + shift) ** 3 / 2, 2 + 1.5 * (h * (x + shift)) ** 2), np.zeros(n)
    )


def _test29_24_minimizer(n: int) -> Array:
    h = 1 / (n + 1)
    return _chain_root(
        lambda x: (2 * x + 10 * h * h * np.sinh(10 * x), 2 + 100 * h * h * np.cosh(10 * x)), np.zeros(n), 1.0
    )


def _mifflin_minimizer(n: int) -> Array:
    # It has no closed form. This is its limit for large n, to three decimals.
    x = np.full(n, math.sqrt(0.5))
    x[:2], x[-1] = (0.815, 0.579), 0.0
    return x


# name in Table 2: (a name for `problem`, or a function and whether it is convex; the unconstrained minimiser)
_PROBLEMS: dict[str, tuple[str | tuple[Function, bool], float | Callable[[int], Array]]] = {
    "Active_Faces": ("ActiveFaces", 0.0),
    "Chained_CB3_1": ("ChainedCB3_1", 1.0),
    "Chained_CB3_2": ("ChainedCB3_2", 1.0),
    "Chained_Crescent_1": ("ChainedCrescent_1", 0.0),
    "Chained_Crescent_2": ("ChainedCrescent_2", 0.0),
    "Chained_LQ": ("ChainedLQ", math.sqrt(0.5)),
    "Chained_Mifflin_2": ("ChainedMifflin_2", _mifflin_minimizer),
    "L1": ((_one_norm, True), 0.0),
    "L1HILB": ("Test29_5", 0.0),
    "L2": ((_two_norm, True), 0.0),
    "MAXHILB": ("MxHilb", 0.0),
    "MAXQ": ("MaxQ", 0.0),
    "Myopic_Coupled": ((_myopic(1), True), 0.0),
    "Myopic_Decoupled": ((_myopic(2), True), 0.0),
    "Nesterov_1": ((_nesterov_1, False), 1.0),
    "Nesterov_2": ((_nesterov_2, False), 1.0),
    "Nesterov_3": ((_nesterov_3, True), 0.0),
    "Nonsmooth_Brown": ("BrownFunction_2", 0.0),
    "TEST29_2": ("Test29_2", 0.0),
    "TEST29_6": ("Test29_6", _test29_6_minimizer),
    "TEST29_22": ("Test29_22", _test29_22_minimizer),
    "TEST29_24": ("Test29_24", _test29_24_minimizer),
}

# The least value in the box; for the last two, a bound on it. The problems not listed are never negative.
_FLOORS: dict[str, Callable[[int], float]] = {
    "Active_Faces": lambda n: math.log(1.5),
    "L1": lambda n: n / 4,
    "L2": lambda n: math.sqrt(n / 8),
    "MAXQ": lambda n: 0.25,
    "Myopic_Decoupled": lambda n: 0.15 * n,
    "Nesterov_3": lambda n: 0.25,
    "Nonsmooth_Brown": lambda n: (n - 1) / 2,
    "TEST29_2": lambda n: 0.5,
    "Chained_LQ": lambda n: -math.sqrt(2) * n,
    "Chained_Mifflin_2": lambda n: -float(n),
}

BOUNDED_NAMES = tuple(_PROBLEMS)


def bounded_problem(name: str, n: int) -> BoundedExample:
    """A bound-constrained test problem at the size asked for.

    Parameters
    ----------
    name : str
        One of `BOUNDED_NAMES`.
    n : int
        The number of variables, which is even.

    Returns
    -------
    BoundedExample
        Its function, bounds and starts.

    Examples
    --------
    >>> from nsopt_core.testproblems.bounded import bounded_problem
    >>> bounded_problem("L1", 2).bounds[1].tolist()
    [100.0, -0.5]
    """
    check_choice("name", name, BOUNDED_NAMES)
    check_count("n", n, 2)
    if n % 2:
        raise ValueError(f"n must be even, since the bounds come in pairs of variables, not {n}.")
    source, minimizer = _PROBLEMS[name]
    if isinstance(source, str):
        example = problem(source, n)
        source = example.fun, example.convex
    # Section 3.1: the second, fourth, ... variables are held below the minimiser.
    held = minimizer(n)[1::2] if callable(minimizer) else minimizer
    lower, upper = np.full(n, -100.0), np.full(n, 100.0)
    lower[1::2], upper[1::2] = held - 5.5, held - 0.5
    floor = _FLOORS[name](n) if name in _FLOORS else 0.0
    return BoundedExample(name, source[0], (lower, upper), source[1], floor)
