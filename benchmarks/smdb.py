"""SMDB on the ten problems of its paper: what it solves, in how much memory, and its own time an iteration.

    python benchmarks/smdb.py --sizes 1000 10000 --forms armijo basic nonmonotone
    python benchmarks/smdb.py --sizes 1000000

A run ends once it meets the paper's test. Each has a process of its own, whose peak memory is reported.
"""

import argparse
import math
import multiprocessing
import resource
import sys
import time

import common

import nsopt_core as ns
from nsopt_core.solvers.smdb import FORMS
from nsopt_core.testproblems import NAMES, problem

TOLERANCE = 1e-3
LARGEST_HILBERT = 10_000


def run(name, n, form, seconds, to_the_end):
    example = problem(name, n)
    inside = 0.0

    def fun(x):
        nonlocal inside
        entered = time.process_time()
        answer = example.fun(x)
        inside += time.process_time() - entered
        return answer

    def gap(value):
        return (value - example.least) / (1 + abs(example.least))

    def finished(iterate):
        return time.process_time() - began > seconds or (gap(iterate.fun) <= TOLERANCE and not to_the_end)

    began = time.process_time()
    result = ns.minimize(fun, example.x0, ns.SMDB(form=form), callback=finished, verify=False)
    total = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "gap": gap(result.fun),
        "iterations": result.nit,
        "evaluations": result.nfev,
        "CPU s": total,
        "own ms an iteration": 1e3 * (total - inside) / result.nit if result.nit else math.nan,
        "peak MB": round(peak / 1e6),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 1_000_000])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=[ns.SMDB().form])
    parser.add_argument("--problems", nargs="+", choices=NAMES[:10], default=NAMES[:10], metavar="NAME")
    parser.add_argument("--seconds", type=float, default=600, help="the CPU limit of a run")
    parser.add_argument(
        "--to-the-end", action="store_true", help="go on past the test, as a user's run would"
    )
    args = parser.parse_args()
    for n in args.sizes:
        for form in args.forms:
            names = [name for name in args.problems if name != "MxHilb" or n <= LARGEST_HILBERT]
            solved = 0
            for name in names:
                with multiprocessing.Pool(1) as pool:
                    row = pool.apply(run, (name, n, form, args.seconds, args.to_the_end))
                common.save_result(f"smdb/{n}/{name}-{form}", row)
                if name == names[0]:
                    print(common.markdown_table([f"n = {n:,}, {form}", *row]))
                print(common.markdown_row([name, *row.values()]), flush=True)
                solved += row["gap"] <= TOLERANCE
            print(f"\nSolved to {TOLERANCE:g}: {solved} of {len(names)}.\n")


if __name__ == "__main__":
    main()
