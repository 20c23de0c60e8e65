"""The six methods on five kinds of problem, for docs/solvers.md.

    python benchmarks/solvers.py
    python benchmarks/solvers.py --kinds bounded --seed 1

Every method has its default options, and the same start and budget. A run's error is (f - f*) / (1 + |f*|).
f* is the known least value, or for a design the lowest that any method found. An infeasible run has failed.
"""

import argparse
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import common
import numpy as np
from scipy.optimize import linprog

import ctrldesign as cd
import nsopt_core as ns
from nsopt_core.testproblems import NAMES, problem
from plants.families import pseudospectral_radius_problem, spectral_radius_problem

SOLVED = 1e-3
DESIGN_ITERATIONS = 200
SEARCH = "default search"  # what `design` does unasked: the barrier's path from many starts


class Case(NamedTuple):
    solve: Callable[[str], tuple[float, int]]  # method -> (objective, or inf if infeasible; evaluations)
    least: float | None = None


def designed(drawn, method):
    one_run = {"solver": method, "starts": 1, "restarts": 0, "max_iter": DESIGN_ITERATIONS}
    design = cd.design(drawn.objectives, drawn.constraints, workers=1, **{} if method == SEARCH else one_run)
    return design.objective if design.feasible else math.inf, design.evaluations


def minimized(method, **arguments):
    result = ns.minimize(method=method, verify=False, **arguments)
    return result.fun if result.feasible else math.inf, result.nfev


def designs(rng) -> Iterator[Case]:
    for family in 8 * [spectral_radius_problem] + 4 * [pseudospectral_radius_problem]:
        yield Case(partial(designed, family(int(rng.integers(2**31)), states=(4, 6), plants=(2, 3))))


def deviations(rng, n, **limits):
    """A random |A x - b|_1, and its least value by linear programming within `limits` on x."""
    m = 2 * n
    A, b = rng.normal(size=(m, n)), 3 * rng.normal(size=m)

    def fun(x):
        residual = A @ x - b
        return np.abs(residual).sum(), np.sign(residual) @ A

    def padded(name):
        return np.pad(limits.get(name, np.empty((0, n))), ((0, 0), (0, m)))

    program = linprog(
        np.append(np.zeros(n), np.ones(m)),
        np.block([[A, -np.eye(m)], [-A, -np.eye(m)], [padded("A_ub")]]),
        np.concatenate([b, -b, limits.get("b_ub", [])]),
        padded("A_eq"),
        limits.get("b_eq", []),
        [limits.get("bounds", (None, None))] * n + [(0, None)] * m,
    )
    return fun, program.fun


def constrained(rng) -> Iterator[Case]:
    """Least deviations in a polytope that is stated as one maximum; every other one also on two planes."""

    def polytope(C, x):
        return (C @ x).max() - 1, C[np.argmax(C @ x)]

    def planes(E, e, x):
        return E @ x - e, E

    n = 10
    for count in 5 * [0, 2]:
        C, E = rng.normal(size=(2 * n, n)), rng.normal(size=(count, n))
        e = E @ rng.uniform(-0.1, 0.1, n)
        fun, least = deviations(rng, n, A_ub=C, b_ub=np.ones(2 * n), A_eq=E, b_eq=e)
        constraints = {"ineq": partial(polytope, C), "eq": partial(planes, E, e) if count else None}
        yield Case(partial(minimized, fun=fun, x0=rng.normal(size=n), max_eval=10_000, **constraints), least)


def bounded(rng) -> Iterator[Case]:
    """Least deviations in a box, with about half the variables at a bound."""
    n = 100
    for _ in range(6):
        fun, least = deviations(rng, n, bounds=(-0.2, 0.2))
        x0 = rng.uniform(-0.2, 0.2, n)
        yield Case(partial(minimized, fun=fun, x0=x0, bounds=(-0.2, 0.2), max_eval=3_000), least)


def unconstrained(n, max_eval, rng, left_out=()) -> Iterator[Case]:
    """The problems of Haarala, Miettinen and Makela, from starts moved by 10% to break their symmetry."""
    for name in NAMES[:10]:
        if name not in left_out:
            example = problem(name, n)
            x0 = example.x0 * rng.uniform(0.9, 1.1, n)
            yield Case(partial(minimized, fun=example.fun, x0=x0, max_eval=max_eval), example.least)


KINDS = {
    "designs": designs,
    "constrained": constrained,
    "medium": partial(unconstrained, 100, 5_000),
    "bounded": bounded,
    # MaxQ needs n iterations, and one evaluation of MxHilb n^2 operations.
    "large": partial(unconstrained, 20_000, 600, left_out=("MaxQ", "MxHilb")),
}


def timed(case, method):
    began = time.process_time()
    return (*case.solve(method), time.process_time() - began)


def measure(kind, seed):
    """A row for each method."""
    cases = list(KINDS[kind](np.random.default_rng(seed)))
    # SQP-GS refuses the large ones: its 2 n sampled gradients would not fit.
    methods = [method for method in ns.METHODS if (kind, method) != ("large", "sqp-gs")]
    methods += [SEARCH] if kind == "designs" else []
    runs = np.array([[timed(case, method) for case in cases] for method in methods])
    values, evaluations, seconds = runs.transpose(2, 0, 1)
    least = np.array(
        [values[:, i].min() if case.least is None else case.least for i, case in enumerate(cases)]
    )
    errors = np.maximum(values - least, 0) / (1 + np.abs(least))
    return [
        [
            kind,
            method,
            f"{(errors[i] <= SOLVED).sum()} of {len(cases)}",
            f"{statistics.median(errors[i]):.0e}",
            f"{errors[i].max():.0e}",
            f"{statistics.median(evaluations[i]):,.0f}",
            f"{seconds[i].mean():.2f}",
        ]
        for i, method in enumerate(methods)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for method in ns.METHODS:  # imports are not timed
        designed(spectral_radius_problem(0, states=2, plants=2), method)
    header = ["Kind", "Method", "Solved", "Median error", "Worst error", "Median evaluations", "Mean CPU s"]
    print(common.markdown_table(header))
    for kind in args.kinds:
        print(*map(common.markdown_row, measure(kind, args.seed)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
