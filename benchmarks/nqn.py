"""NQN beside SciPy's L-BFGS-B: the experiment of Keskar and Waechter (2016), section 3.

    python benchmarks/nqn.py --sizes 100 1000
    python benchmarks/nqn.py --sizes 100 --variants

Each run is kept under benchmarks/results, so an interrupted experiment goes on where it stopped.
"""

import argparse
import contextlib
import math
import time
from pathlib import Path

import common
import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

import nsopt_core as ns
from nsopt_core.profiles import performance_profile
from nsopt_core.testproblems.bounded import BOUNDED_NAMES, bounded_problem

TOLERANCES = (1e-2, 1e-4)
PEER = "L-BFGS-B"
VARIANTS = {
    "variant 1": ns.NQN(variant=1),
    "variant 2": ns.NQN(variant=2),
    "variant 4": ns.NQN(variant=4),
    "adaptive=False": ns.NQN(adaptive=False),
}
SOLVERS = {"NQN": ns.NQN(), **VARIANTS}


class Finished(Exception):
    """The budget is spent, or the test (25) holds whatever the least value is."""


def run(solver, example, seed, per_variable):
    """One run: the falling values as [evaluations, f], and whether it came down to the problem's floor."""
    x0 = example.start(seed)
    budget = per_variable * len(x0)
    first = example.fun(x0)[0]
    goal = example.floor + min(TOLERANCES) * (first - example.floor)
    trace, evaluations = [], 0

    def fun(x):
        nonlocal evaluations
        evaluations += 1
        value, gradient = example.fun(x)
        if not trace or value < trace[-1][1]:
            trace.append([evaluations, value])
        if value < goal or evaluations >= budget:
            raise Finished
        if solver == PEER and value == math.inf:  # an overflow would end its run; this makes it step back
            return 1e3 * abs(first), np.zeros(len(x))
        return value, gradient

    began = time.process_time()
    with contextlib.suppress(Finished):
        if solver == PEER:
            # The paper's memory, no early stop, and five times the usual patience in the line search.
            options = {"maxcor": 20, "ftol": 0, "gtol": 0, "maxls": 100, "maxfun": budget, "maxiter": budget}
            bounds = scipy.optimize.Bounds(*example.bounds)
            scipy.optimize.minimize(fun, x0, jac=True, method=PEER, bounds=bounds, options=options)
        else:
            ns.minimize(fun, x0, SOLVERS[solver], bounds=example.bounds, max_iter=budget, verify=False)
    return {"trace": thinned(trace), "at_floor": trace[-1][1] < goal, "seconds": time.process_time() - began}


def thinned(trace):
    """The entries that close at least 1% of the gap to the last."""
    kept, last = trace[:1], trace[-1][1]
    for entry in trace[1:]:
        if entry[1] - last <= 0.99 * (kept[-1][1] - last):
            kept.append(entry)
    return kept


def kept_run(solver, example, seed, per_variable, fresh):
    name = f"nqn/{len(example.bounds[0])}-{per_variable}/{example.name}-{seed}-{solver.replace(' ', '-')}"
    result = None if fresh else common.load_result(name)
    if result is None:
        result = run(solver, example, seed, per_variable)
        common.save_result(name, result)
    return result


def cost(result, least, tolerance):
    """The evaluations up to the first that meets (25)."""
    first = result["trace"][0][1]
    return next((count for count, f in result["trace"] if f - least < tolerance * (first - least)), math.inf)


def experiment(n, solvers, starts, per_variable, fresh):
    """Prints the tables for one size. Returns costs[tolerance][solver], of shape (problems, starts)."""
    results, least = {solver: [] for solver in solvers}, []
    for name in BOUNDED_NAMES:
        example = bounded_problem(name, n)
        for seed in range(starts):
            runs = [kept_run(solver, example, seed, per_variable, fresh) for solver in solvers]
            for solver, result in zip(solvers, runs, strict=True):
                results[solver].append(result)
            # A run that was stopped might have gone on to the floor, so all are held to that.
            least.append(min(example.floor if r["at_floor"] else r["trace"][-1][1] for r in runs))

    def costs(solver, targets, tolerance):
        pairs = zip(results[solver], targets, strict=True)
        return np.reshape([cost(result, target, tolerance) for result, target in pairs], (-1, starts))

    table = {eps: {solver: costs(solver, least, eps) for solver in solvers} for eps in TOLERANCES}
    tight = min(TOLERANCES)
    across_starts = np.repeat(np.reshape(least, (-1, starts)).min(axis=1), starts)
    rows = [
        [
            solver,
            *(f"{np.isfinite(table[eps][solver]).mean():.1%}" for eps in TOLERANCES),
            f"{np.isfinite(costs(solver, across_starts, tight)).mean():.1%}",
            round(sum(result["seconds"] for result in results[solver])),
        ]
        for solver in solvers
    ]
    header = [f"n = {n}", *(f"solved to {eps:g}" for eps in TOLERANCES), "f* from any start", "CPU s"]
    print(common.markdown_table(header, rows), end="\n\n")
    solved = np.transpose([np.isfinite(table[tight][solver]).sum(axis=1) for solver in solvers])
    misses = [[name, *row] for name, row in zip(BOUNDED_NAMES, solved, strict=True) if row.min() < starts]
    print(common.markdown_table([f"Starts solved to {tight:g}, of {starts}", *solvers], misses), end="\n\n")
    return table


def draw(tables, path):
    figure = Figure(figsize=(9, 0.4 + 2.9 * len(tables)), layout="constrained")
    grid = figure.subplots(len(tables), len(TOLERANCES), squeeze=False, sharex=True, sharey=True)
    for axes, (n, table) in zip(grid, tables.items(), strict=True):
        for ax, (tolerance, costs) in zip(axes, table.items(), strict=True):
            for solver, profile in performance_profile(costs).items():
                ratios, shares = profile.steps()
                ratios, shares = np.append(ratios, 1e9), np.append(shares, profile.share(math.inf))
                ax.step(ratios, shares, "k--" if solver == PEER else "-", where="post", label=solver)
            ax.set_xscale("log", base=2)
            ax.set(xlim=(1, 64), ylim=(0, 1.02), title=f"n = {n:,}, tolerance {tolerance:g}")
            ax.set(xlabel="Evaluations, over the fewest of any solver", ylabel="Share solved")
            ax.grid(alpha=0.3)
            ax.label_outer()
    grid[0, 0].legend(loc="lower right")
    figure.savefig(path, dpi=100)
    print(f"The performance profiles are in {path}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--budget", type=int, default=100, help="evaluations for each variable")
    parser.add_argument(
        "--variants", action="store_true", help="also the other variants and the paper's steps"
    )
    parser.add_argument("--fresh", action="store_true", help="run again what was kept")
    parser.add_argument("--figure", type=Path, default=common.results_folder() / "nqn-profiles.png")
    args = parser.parse_args()
    solvers = ["NQN", *(VARIANTS if args.variants else ()), PEER]
    draw({n: experiment(n, solvers, args.starts, args.budget, args.fresh) for n in args.sizes}, args.figure)


if __name__ == "__main__":
    main()
