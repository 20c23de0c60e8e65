"""Profiles that compare solvers over a set of problems.

Relative minimization profiles are section 5 of Curtis, Mitchell and Overton (2017), whose equation numbers
these are. Performance profiles are Dolan and Moré's (2002).
"""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from nsopt_core.options import check_choice, check_number
from nsopt_core.result import History

__all__ = ["Profile", "costs_to_reach", "performance_profile", "relative_minimization_profile"]

Histories = Mapping[str, Sequence[History | None]]
Cost = Literal["time", "evaluations"]
COSTS = ("time", "evaluations")
RelativeTo = Literal["target", "start"]
RELATIVE_TO = ("target", "start")
AVERAGES: dict[str, Callable[[list[float]], float]] = {"mean": statistics.fmean, "median": statistics.median}


@dataclass(frozen=True, eq=False)
class Profile:
    """One solver's curve: the share of the problems on which its score is within a limit.

    Parameters
    ----------
    scores : ndarray, shape (problems,)
        A relative residual or a ratio of costs; infinite where the solver failed.

    Examples
    --------
    >>> import numpy as np
    >>> from nsopt_core.profiles import Profile
    >>> Profile(np.array([1.0, 1.0, 3.0, np.inf])).share(2)
    0.5
    """

    scores: Array

    def share(self, limit: float) -> float:
        """The height of the curve. A failure is within no limit, so at infinity this is the share solved."""
        return float(np.mean(np.isfinite(self.scores) & (self.scores <= limit)))

    def steps(self) -> tuple[Array, Array]:
        """The limits at which the curve rises, in order, and its height from each of them on."""
        limits, counts = np.unique(self.scores[np.isfinite(self.scores)], return_counts=True)
        return limits, np.cumsum(counts) / len(self.scores)


def relative_minimization_profile(
    histories: Histories,
    beta: float = math.inf,
    *,
    reference: str | None = None,
    targets: Literal["rolling", "fixed"] | ArrayLike = "rolling",
    violation_tol: float = 0.0,
    cost: Cost = "time",
    include_start: bool = False,
    relative_to: RelativeTo = "target",
) -> dict[str, Profile]:
    """Each solver's RMP (17) or, for a finite `beta`, its beta-RMP (23).

    By default a score is |f - target| / |target| for the solver's best feasible iterate within the budget, and
    |f| where the target is zero. So ``share(1e-12)`` is how often it is best, and ``share(inf)`` how often feasible.

    Parameters
    ----------
    histories : mapping
        For each solver's name, one `History` a problem, all in the same order; None for a run that failed.
    beta : float
        The budget on each problem, as a multiple of the reference's whole cost on it (22). Where the
        reference failed there is no limit.
    reference : str, optional
        The solver that sets the budgets; by default the first. With "mean" or "median", a problem's budget is
        that average of the whole costs of the runs that did not fail (section 5.2).
    targets : "rolling", "fixed" or array_like
        The best value that any solver found within the budget (26), or at any cost (19), or one known value
        a problem.
    violation_tol : float
        The total violation up to which an iterate is feasible.
    cost : "time" or "evaluations"
    include_start : bool
        The paper leaves the start out, since a feasible one would be to every solver's credit.
    relative_to : "target" or "start"
        What a difference from the target is divided by: |target|, or the distance |f(x0) - target| of the start,
        which is the test (25) of Keskar and Waechter (2016). Use "start" where the optimum is 0 or near it.

    Returns
    -------
    dict of str to Profile
        Each solver's curve, by its name.

    Examples
    --------
    >>> import numpy as np
    >>> from nsopt_core import History
    >>> from nsopt_core.profiles import relative_minimization_profile
    >>> def run(*values):
    ...     costs = np.arange(1, len(values) + 1)
    ...     return History(np.array(values), np.zeros(len(values)), costs, 1.0 * costs)
    >>> histories = {"quick": [run(9.0, 2.0)], "thorough": [run(9.0, 4.0, 1.0)]}
    >>> [relative_minimization_profile(histories, beta)["quick"].share(1e-12) for beta in (1, np.inf)]
    [1.0, 0.0]
    """
    count = _problem_count({name: len(runs) for name, runs in histories.items()})
    reference = next(iter(histories)) if reference is None else reference
    check_choice("reference", reference, [*histories, *AVERAGES])
    check_choice("relative_to", relative_to, RELATIVE_TO)
    check_choice("cost", cost, COSTS)
    check_number("beta", beta, 0, ends="(]")
    check_number("violation_tol", violation_tol, 0, ends="[]")

    def best_within(budgets: Sequence[float]) -> Array:
        """The best feasible values (21), with a row for each solver and a column for each problem."""
        return np.array(
            [
                [
                    _best(run, violation_tol, cost, budget, include_start)
                    for run, budget in zip(runs, budgets, strict=True)
                ]
                for runs in histories.values()
            ]
        )

    best = best_within(_budgets(histories, reference, cost, beta))
    if isinstance(targets, str):
        check_choice("targets, unless it holds one value a problem,", targets, ("rolling", "fixed"))
        omega = (best if targets == "rolling" else best_within([math.inf] * count)).min(axis=0)
    else:
        omega = np.asarray(targets, dtype=float)
        if omega.shape != (count,) or np.isnan(omega).any():
            raise ValueError(f"targets must hold one number for each of the {count} problems.")
    scales = _scales(histories, omega, relative_to)
    return {name: Profile(_residuals(omega, row, scales)) for name, row in zip(histories, best, strict=True)}


def costs_to_reach(
    histories: Histories,
    gamma: float,
    *,
    violation_tol: float = 0.0,
    cost: Cost = "time",
    relative_to: RelativeTo = "target",
) -> dict[str, Array]:
    """The cost at which each solver came within `gamma` of the best value (18), for `performance_profile`.

    The distance is relative, the start is left out, and the cost is infinite where it never came so close.

    Parameters
    ----------
    histories : mapping
        As for `relative_minimization_profile`.
    gamma : float
        The relative distance from the best value that counts as reaching it.
    violation_tol : float
        The total violation up to which an iterate is feasible.
    cost : "time" or "evaluations"
        What is counted.
    relative_to : "target" or "start"
        What a difference from the target is divided by: |target|, or the distance |f(x0) - target| of the start,
        which is the test (25) of Keskar and Waechter (2016). Use "start" where the optimum is 0 or near it.

    Returns
    -------
    dict of str to ndarray
        For each solver's name, one cost a problem.

    Examples
    --------
    >>> import numpy as np
    >>> from nsopt_core import History
    >>> from nsopt_core.profiles import costs_to_reach
    >>> def run(*values):
    ...     costs = np.arange(1, len(values) + 1)
    ...     return History(np.array(values), np.zeros(len(values)), costs, 1.0 * costs)
    >>> histories = {"quick": [run(9.0, 2.0)], "thorough": [run(9.0, 4.0, 1.0)]}
    >>> costs_to_reach(histories, 0.1, cost="evaluations")
    {'quick': array([inf]), 'thorough': array([3.])}
    """
    _problem_count({name: len(runs) for name, runs in histories.items()})
    check_choice("cost", cost, COSTS)
    check_choice("relative_to", relative_to, RELATIVE_TO)
    check_number("gamma", gamma, 0, ends="[]")
    targets = [
        min(_best(run, violation_tol, cost, math.inf, False) for run in runs)
        for runs in zip(*histories.values(), strict=True)
    ]
    scales = _scales(histories, np.array(targets), relative_to)

    def spent(run: History | None, target: float, scale: float) -> float:
        if run is None:
            return math.inf
        residuals = _residuals(target, run.objective, scale)
        close = (run.violation <= violation_tol) & np.isfinite(residuals) & (residuals <= gamma)
        return float(min(getattr(run, cost)[1:][close[1:]], default=math.inf))

    return {name: np.array(list(map(spent, runs, targets, scales))) for name, runs in histories.items()}


def performance_profile(costs: Mapping[str, ArrayLike]) -> dict[str, Profile]:
    """Each solver's performance profile: a score is its cost over the least that any solver needed.

    Parameters
    ----------
    costs : mapping
        For each solver's name, one cost a problem; infinity or NaN where it did not solve it.

    Returns
    -------
    dict of str to Profile
        Each solver's curve, by its name.

    Examples
    --------
    >>> from nsopt_core.profiles import performance_profile
    >>> performance_profile({"a": [1, 6], "b": [2, 2]})["a"].scores.tolist()
    [1.0, 3.0]
    """
    rows = {name: np.asarray(row, dtype=float).ravel() for name, row in costs.items()}
    _problem_count({name: len(row) for name, row in rows.items()})
    table = np.array(list(rows.values()))
    if (table < 0).any():
        raise ValueError("A cost is negative. Mark a problem that was not solved with infinity or NaN.")
    solved = np.isfinite(table)
    least = table.min(axis=0, where=solved, initial=math.inf)
    ratios = np.where(solved & (table == least), 1.0, math.inf)
    np.divide(table, least, out=ratios, where=solved & (least > 0))
    return {name: Profile(row) for name, row in zip(rows, ratios, strict=True)}


def _problem_count(counts: dict[str, int]) -> int:
    if not any(counts.values()):
        raise ValueError("A profile needs at least one solver and one problem.")
    if len(set(counts.values())) > 1:
        listing = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"Every solver needs one entry a problem, but {listing}.")
    return next(iter(counts.values()))


def _best(run: History | None, tolerance: float, cost: Cost, budget: float, include_start: bool) -> float:
    if run is None:
        return math.inf
    counted = (run.violation <= tolerance) & (getattr(run, cost) <= budget) & ~np.isnan(run.objective)
    counted[:1] &= include_start
    return float(run.objective.min(where=counted, initial=math.inf))


def _budgets(histories: Histories, reference: str, cost: Cost, beta: float) -> list[float]:
    """The budget beta * b_i of each problem, with b_i from (22) or from an average over the solvers."""
    setters = [histories[reference]] if reference in histories else histories.values()
    average = AVERAGES.get(reference, statistics.fmean)
    costs = (
        [float(getattr(run, cost)[-1]) for run in runs if run is not None]
        for runs in zip(*setters, strict=True)
    )
    return [beta * average(each) if each and beta < math.inf else math.inf for each in costs]


def _scales(histories: Histories, targets: Array, relative_to: RelativeTo) -> Array:
    """What each problem's differences are divided by. Where the start gives no distance, the target serves."""
    scales = np.where(targets == 0, 1.0, np.abs(targets))
    if relative_to == "start":
        for index, runs in enumerate(zip(*histories.values(), strict=True)):
            start = next((float(run.objective[0]) for run in runs if run is not None), math.nan)
            if 0 < (distance := abs(start - float(targets[index]))) < math.inf:
                scales[index] = distance
    return scales


def _residuals(targets: Array | float, values: Array, scales: Array | float) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        residuals = np.abs(values - targets) / scales
    return np.where(np.isfinite(targets) & np.isfinite(values), residuals, math.inf)
