"""`compare`: one run of every solver on every problem."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ctrldesign.comparison.barrier import BarrierPath
from ctrldesign.comparison.cases import Collection, GoalMaker, PathName, ProblemLike, RandomFamily
from ctrldesign.comparison.folder import Folder, Key
from ctrldesign.comparison.outcome import BETAS, Comparison
from ctrldesign.comparison.record import Record
from ctrldesign.comparison.solvers import Solvers, labelled_solvers
from ctrldesign.comparison.trial import Trial
from ctrldesign.parallel.workers import Workers
from ctrldesign.strict_json import dumps
from nsopt_core.profiles import Cost, RelativeTo
from plants.checks import finite_number, positive_number, whole_number
from plants.errors import InputError

STARTS = ("origin", "random")
EQUALITY_TOLERANCE = 1e-6


def compare(
    family: str | None = None,
    problems: int | PathName | Iterable[ProblemLike] | None = None,
    solvers: Solvers = ("bfgs-sqp", "sqp-gs", "sfpp", "slsqp"),
    *,
    max_iter: int = 500,
    max_time: float = 3600.0,
    seed: int = 0,
    start: str = "origin",
    states: int | tuple[int, int] | None = None,
    plants: int | tuple[int, int] | None = None,
    eps: float | None = None,
    goal: GoalMaker | None = None,
    violation_tol: float | None = None,
    reference: str | None = None,
    cost: Cost = "time",
    betas: Sequence[float] = BETAS,
    relative_to: RelativeTo = "target",
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathName | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Runs each solver once on each problem, from the same start, as Curtis, Mitchell and Overton (2017) do.

    Parameters
    ----------
    family : "spectral-radius" or "pseudospectral-radius", optional
        The paper's random problems. The first is the default, unless `problems` are your own.
    problems : int, path or list
        How many to draw from the family (100); or a folder of plants; or a list of plants, their files,
        goals, `ControlProblem`s, or dicts with `fun` and `x0` (and `ineq`, `eq`, `bounds`, `name`).
    solvers : list or dict
        Names, which get the paper's settings and may change them (``"bfgs-sqp:max_condition=1e6"``); solver
        objects, taken as they are; or functions called like `nsopt_core.minimize`. A dict gives them labels.
    max_iter, max_time
        For each run. One that takes more than `max_time` seconds on the clock is recorded as failed.
    seed : int
        Decides the family's problems, the random starts and the solvers' own draws.
    start : "origin" or "random"
        The zero gain (or `x0`), or an infeasible point drawn around it.
    states, plants, eps
        The family's sizes, each a number or an inclusive range, and its perturbation level.
    goal : callable, optional
        Makes the goal for a bare plant, as `HinfNorm` does; by default its spectral radius or abscissa.
    violation_tol : float, optional
        The violation up to which an iterate is feasible: 0, or 1e-6 if there are equalities.
    reference, cost
        Whose cost sets the budgets (BFGS-SQP's, else the first solver's), in "time" or "evaluations". The reference
        may also be "mean" or "median", for that average of the solvers' costs on each problem.
    betas : sequence of float
        The budgets of the table and the figure, as multiples of the reference's cost.
    relative_to : "target" or "start"
        Whether a difference from the best value is divided by that value, or by the start's distance from it.
        Use "start" where the optimum is 0 or near it.
    workers, scheduler
        The number of local processes (one a core), or the address of a Dask scheduler.
    out : path, optional
        Where each run is saved as it finishes, and then the summary. The same call resumes from there.
    progress : callable, optional
        ``progress(done, total)`` is called first and after each run.

    Returns
    -------
    Comparison
        Print it for the table.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> comparison = cd.compare(problems=2, solvers="bfgs-sqp,sfpp", states=4, max_iter=5, workers=1)
    >>> comparison
    Comparison(2 spectral-radius problems; bfgs-sqp, sfpp)
    """
    seed, max_iter = whole_number("seed", seed, 0), whole_number("max_iter", max_iter, 1)
    max_time = positive_number("max_time", max_time)
    if start not in STARTS:
        raise InputError(f"start must be {' or '.join(STARTS)}, not {start!r}.")
    compared = labelled_solvers(solvers, max_iter)
    cases = _cases(family, problems, seed, goal, {"states": states, "plants": plants, "eps": eps})
    for labelled in compared:
        if isinstance(labelled.solver, BarrierPath):
            labelled.solver.check(cases.case(0).make())
    if violation_tol is None:
        violation_tol = EQUALITY_TOLERANCE if cases.has_equalities else 0.0
    if (tolerance := finite_number("violation_tol", violation_tol)) < 0:
        raise InputError(f"violation_tol must not be negative; it is {violation_tol}.")
    settings = (
        cases.description
        | {"problems": cases.count, "solvers": {labelled.label: labelled.identity for labelled in compared}}
        | {
            "max_iter": max_iter,
            "max_time": max_time,
            "seed": seed,
            "start": start,
            "violation_tol": tolerance,
        }
    )
    settings = json.loads(dumps(settings))  # as they come back from their file
    records: Folder | dict[Key, Record] = {} if out is None else Folder(out)
    comparison = Comparison(settings, records, cases, reference, cost, betas, relative_to)
    pool = Workers(workers, scheduler)

    def trials(missing: np.ndarray) -> Iterator[Trial]:
        for index in np.flatnonzero(missing.any(axis=1)).tolist():
            rng = np.random.default_rng([seed, index, 1])  # apart from the stream that drew the problem
            run_seed = int(rng.integers(2**31))
            case = cases.case(index) if start == "origin" else cases.case(index).from_random_start(rng)
            for solver in np.flatnonzero(missing[index]).tolist():
                yield Trial(index, solver, case, compared[solver], run_seed, max_iter, max_time, tolerance)

    with pool:
        if isinstance(records, Folder):
            records.start_or_resume(settings)
        missing = np.array(
            [[records.get((i, j)) is None for j in range(len(compared))] for i in range(cases.count)]
        )
        done = missing.size - int(missing.sum())
        if progress:
            progress(done, missing.size)
        for _, (problem, solver, record) in pool.imap(Trial.run, trials(missing), Trial.lost):
            records[problem, solver] = record
            done += 1
            if progress:
                progress(done, missing.size)
    if out is not None:
        comparison.save(out)
    return comparison


def _cases(
    family: str | None, problems: Any, seed: int, goal: GoalMaker | None, sizes: dict[str, Any]
) -> RandomFamily | Collection:
    sizes = {name: value for name, value in sizes.items() if value is not None}
    if family is not None or problems is None or isinstance(problems, Integral):
        if goal is not None:
            raise InputError("A family has its own goals. A goal or objective goes with your own plants.")
        return RandomFamily("spectral-radius" if family is None else family, problems, seed, sizes)
    if sizes:
        raise InputError(f"{next(iter(sizes))} goes with a family, not with your own problems.")
    return Collection(problems, goal)
