"""Whether each solver's verdict is true, on problems with known answers, beside SciPy's SLSQP.

python benchmarks/battery.py
python benchmarks/battery.py --methods bfgs-sqp slsqp --list
"""

import argparse
import time
from collections import Counter

import common
import numpy as np
import scipy.optimize
from battery_problems import CASES, ORIGINALS, rescaled

import nsopt_core as ns

PEER = "slsqp"


def ours(method, case, verify):
    result = ns.minimize(method=method, verify=verify, **case.arguments())
    return result.fun, result.feasible, "success" if result.success else result.status.value, result.nfev


def slsqp(case):
    """With a tighter ftol and more iterations than SciPy's defaults, since it then solves more."""
    given = case.arguments()
    constraints = [
        {"type": kind, "fun": lambda x, c=given[kind]: -c(x)[0], "jac": lambda x, c=given[kind]: -c(x)[1]}
        for kind in ("ineq", "eq")
        if given[kind]
    ]
    bounds = scipy.optimize.Bounds(*given["bounds"])

    def fun(x):
        value, gradient = given["fun"](x)
        return value[0], gradient[0]

    with np.errstate(all="ignore"):
        options = {"maxiter": 1000, "ftol": 1e-10}
        result = scipy.optimize.minimize(
            fun, given["x0"], jac=True, method=PEER, bounds=bounds, constraints=constraints, options=options
        )
        end = (
            ns.minimize(max_iter=0, violation_tol=1e-6, **given | {"x0": np.nan_to_num(result.x)})
            if (np.isfinite(result.fun))
            else None
        )
    # It has no verdict of unbounded, and none of infeasible for the problem itself.
    feasible = bool(end and end.feasible)
    if result.success:
        return result.fun, feasible, "success", result.nfev
    # It cannot say that the answer is right, but gets the credit if it is.
    right = case.judge(result.fun, feasible, "success") == "solved"
    return result.fun, feasible, "success" if right else result.message, result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=[*ns.METHODS, PEER], default=[*ns.METHODS, PEER])
    parser.add_argument("--list", action="store_true", help="print each run that is not solved")
    parser.add_argument("--unverified", action="store_true", help="take each method's own word: verify=False")
    parser.add_argument("--rescaled", action="store_true", help="every problem in every bad scaling instead")
    args = parser.parse_args()
    cases = rescaled(ORIGINALS.values()) if args.rescaled else list(CASES.values())
    kinds = Counter(case.kind for case in cases)
    header = ["Method", *(f"{kind} ({count})" for kind, count in kinds.items()), f"Solved ({len(cases)})"]
    rows = []
    for method in args.methods:
        solved, outcomes, costs, began = Counter(), Counter(), [], time.process_time()
        for case in cases:
            fun, feasible, claim, nfev = (
                slsqp(case) if method == PEER else ours(method, case, not args.unverified)
            )
            outcome = case.judge(fun, feasible, claim)
            outcomes[outcome] += 1
            solved[case.kind] += outcome == "solved"
            costs.append(nfev)
            if args.list and outcome != "solved":
                print(
                    f"{method}, {case.name}: {outcome}; {claim} at {fun / case.scales[1]:.7g} for {case.least:.7g}"
                )
        counts = [outcomes[outcome] for outcome in ("solved", "local", "failed", "false")]
        rows.append(
            [
                method,
                *map(solved.get, kinds),
                *counts,
                round(np.median(costs)),
                round(time.process_time() - began),
            ]
        )
    header += [
        "Another stationary point",
        "Failed, and says so",
        "False verdict",
        "Median evaluations",
        "CPU s",
    ]
    print(common.markdown_table(header, rows))


if __name__ == "__main__":
    main()
