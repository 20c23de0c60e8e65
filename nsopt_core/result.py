"""What every solver returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array


class Status(StrEnum):
    """Why a run ended. A member equals its string.

    Parameters
    ----------
    value : str
        A member's string, such as "converged".

    Examples
    --------
    >>> import nsopt_core as ns
    >>> ns.Status.MAX_ITER == "max_iter"
    True
    >>> ns.Status("max_iter").explanation
    'The iteration limit was reached. Raise max_iter to go on.'
    """

    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    MAX_EVAL = "max_eval"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    QP_FAILED = "qp_failed"
    UNCONFIRMED = "unconfirmed"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.CONVERGED: "The point is stationary to the requested tolerance.",
    Status.STALLED: "No step makes noticeable progress. That is usual at a nonsmooth minimiser.",
    Status.UNCONFIRMED: (
        "The method stopped, but the gradients around the point do not show that it is stationary. Check them with "
        "check_derivatives, give the variables like sizes, state any edge of the domain as a constraint, "
        "or try another method from x."
    ),
    Status.MAX_ITER: "The iteration limit was reached. Raise max_iter to go on.",
    Status.MAX_EVAL: "The evaluation limit was reached. Raise max_eval to go on.",
    Status.MAX_TIME: "The time limit was reached. Raise max_time to go on.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INFEASIBLE: (
        "The violation cannot be lowered from here. Try another start, or relax the constraints."
    ),
    Status.UNBOUNDED: "The objective seems unbounded below. Add bounds or constraints.",
    Status.QP_FAILED: (
        "The QP subproblem could not be solved accurately. Rescale the problem, or restart from x."
    ),
}


class Iterate(NamedTuple):
    """What a callback is given after each iteration.

    Parameters
    ----------
    x : ndarray, shape (n,)
        A copy of the iterate.
    fun, violation : float
        Its objective and total violation.
    nit, nfev : int
        The iterations and evaluations so far.

    Examples
    --------
    >>> import nsopt_core as ns
    >>> result = ns.minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [0.0], callback=lambda it: it.fun < 1)
    >>> result.status.value
    'callback'
    """

    x: Array
    fun: float
    violation: float
    nit: int
    nfev: int


@dataclass(frozen=True, eq=False)
class History:
    """One entry an iterate, the start first. Costs are cumulative.

    Parameters
    ----------
    objective, violation : ndarray
        The values at each iterate.
    evaluations : ndarray of int
        The points evaluated so far.
    time : ndarray
        The CPU seconds of the solving thread so far.

    Examples
    --------
    >>> import nsopt_core as ns
    >>> result = ns.minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [0.0])
    >>> float(result.history.objective[0]), len(result.history) == result.nit + 1
    (9.0, True)
    """

    objective: Array
    violation: Array
    evaluations: NDArray[np.int64]
    time: Array

    def __len__(self) -> int:
        return len(self.objective)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of `minimize`.

    Parameters
    ----------
    x : ndarray, shape (n,)
        The best feasible point evaluated, else the least infeasible.
    fun, violation : float
        Its objective and total violation.
    feasible : bool
        Whether `violation` is within the tolerance.
    status : Status
        Why the run ended.
    nit, nfev : int
        The iterations made and the points evaluated.
    stationarity : float
        The method's own measure at its last iterate, zero at a stationary point; NaN if it took none.
    history : History
        The values and costs at each iterate.

    Examples
    --------
    >>> import nsopt_core as ns
    >>> result = ns.minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [0.0])
    >>> result.success, result.x.round(6).tolist()
    (True, [3.0])
    """

    x: Array
    fun: float
    violation: float
    feasible: bool
    status: Status
    nit: int
    nfev: int
    stationarity: float
    history: History = field(repr=False)

    @property
    def success(self) -> bool:
        """The point is feasible and stationary; with ``verify=False``, only by the method's own word."""
        return self.feasible and self.status in (Status.CONVERGED, Status.STALLED)

    @property
    def message(self) -> str:
        """Why the run ended, in plain words."""
        if self.feasible:
            return self.status.explanation
        return (
            f"No feasible point was found (least violation {self.violation:.3g}). {self.status.explanation}"
        )
