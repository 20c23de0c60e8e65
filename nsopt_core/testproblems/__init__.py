"""Twenty nonsmooth test problems of any size.

The first ten are those of Haarala, Miettinen and Makela (2004), in their order. The others are from
the TEST29 collection of Luksan, Tuma, Siska, Vlcek and Ramesova (2002).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..arrays import Array
from ..options import check_choice, check_count
from . import hilbert, maxima, sums

__all__ = ["NAMES", "Example", "problem"]

Function = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Example:
    """A test problem at one size.

    Parameters
    ----------
    name : str
        One of `NAMES`.
    fun : callable
        ``fun(x) -> (value, gradient)``. The value is infinite where it overflows.
    x0 : ndarray, shape (n,)
        The customary start.
    least : float or None
        The least value, where it is known.
    convex : bool
        Whether `fun` is convex.

    Examples
    --------
    >>> from nsopt_core.testproblems import problem
    >>> example = problem("MaxQ", 4)
    >>> example.x0.tolist(), example.least, example.convex
    ([1.0, 2.0, -3.0, -4.0], 0.0, True)
    """

    name: str
    fun: Function = field(repr=False)
    x0: Array = field(repr=False)
    least: float | None
    convex: bool


def _repeating(*pattern: float) -> Callable[[int], Array]:
    return lambda n: np.tile(pattern, -(-n // len(pattern)))[:n]


def _max_q_start(n: int) -> Array:
    i = np.arange(1.0, n + 1)
    return np.where(i <= n // 2, i, -i)


def _test29_2_start(n: int) -> Array:
    i = np.arange(1.0, n + 1)
    return np.where(i <= n // 2, i, 1 - i) / n


def _test29_22_start(n: int) -> Array:
    t = np.arange(1.0, n + 1) / (n + 1)
    return t * (t - 1)


def _mifflin_least(n: int) -> float | None:
    # Away from the chain's ends the minimiser is 1/sqrt(2). The ends' share is known to three decimals.
    return -(n - 1) / math.sqrt(2) - 0.146 if n >= 50 else None


def _zero(n: int) -> float:
    return 0.0


def _unknown(n: int) -> None:
    return None


# name: (function, start, least value, convex)
_PROBLEMS: dict[str, tuple[Function, Callable[[int], Array], Callable[[int], float | None], bool]] = {
    "MaxQ": (maxima.max_q, _max_q_start, _zero, True),
    "MxHilb": (hilbert.largest_row, _repeating(1.0), _zero, True),
    "ChainedLQ": (sums.chained_lq, _repeating(-0.5), lambda n: -(n - 1) * math.sqrt(2), True),
    "ChainedCB3_1": (sums.chained_cb3_1, _repeating(2.0), lambda n: 2.0 * (n - 1), True),
    "ChainedCB3_2": (sums.chained_cb3_2, _repeating(2.0), lambda n: 2.0 * (n - 1), True),
    "ActiveFaces": (maxima.active_faces, _repeating(1.0), _zero, False),
    "BrownFunction_2": (sums.brown_2, _repeating(-1.0, 1.0), _zero, False),
    # Usually listed as nonconvex, but each term is -a + max(3.75 q, 0.25 q) with q convex.
    "ChainedMifflin_2": (sums.chained_mifflin_2, _repeating(-1.0), _mifflin_least, True),
    "ChainedCrescent_1": (sums.chained_crescent_1, _repeating(-1.5, 2.0), _zero, False),
    "ChainedCrescent_2": (sums.chained_crescent_2, _repeating(-1.5, 2.0), _zero, False),
    "Test29_2": (maxima.test29_2, _test29_2_start, _zero, True),
    "Test29_5": (hilbert.sum_of_rows, _repeating(1.0), _zero, True),
    "Test29_6": (maxima.test29_6, _repeating(-1.0), _unknown, False),
    "Test29_11": (sums.test29_11, lambda n: np.append(np.full(n - 1, 0.5), -2.0), _unknown, False),
    "Test29_13": (sums.test29_13, _repeating(-0.8, 1.2, -1.2, 0.8), _unknown, False),
    "Test29_17": (maxima.test29_17, lambda n: np.full(n, 1 / n), _unknown, False),
    "Test29_19": (maxima.test29_19, _repeating(-1.0), _unknown, False),
    "Test29_20": (maxima.test29_20, _repeating(-1.0), _unknown, False),
    "Test29_22": (maxima.test29_22, _test29_22_start, _zero, False),
    "Test29_24": (maxima.test29_24, _repeating(1.0), _unknown, False),
}

NAMES = tuple(_PROBLEMS)


def problem(name: str, n: int) -> Example:
    """A test problem at the size asked for.

    Parameters
    ----------
    name : str
        One of `NAMES`.
    n : int
        The number of variables, at least 2.

    Returns
    -------
    Example
        Its function, start and least value.

    Examples
    --------
    >>> from nsopt_core.testproblems import problem
    >>> example = problem("ChainedLQ", 1000)
    >>> example.fun(example.x0)[0]
    999.0
    """
    check_choice("name", name, NAMES)
    check_count("n", n, 2)
    function, start, least, convex = _PROBLEMS[name]
    return Example(name, partial(_quietly, function), start(n), least(n), convex)


def _quietly(function: Function, x: Array) -> tuple[float, Array]:
    # A line search's long trial steps overflow the powers and exponentials.
    with np.errstate(over="ignore", invalid="ignore"):
        value, gradient = function(np.asarray(x, dtype=float))
    return (math.inf if math.isnan(value) else float(value)), gradient
