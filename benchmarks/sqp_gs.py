"""SQP-GS beside ncOPT: the CPU time to reach the same accuracy from the same starts, with as many samples.

A first run finds the iteration at which each gets there. A second, which ends at that iteration, is timed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import common
import numpy as np
from scipy.fft import dct
from scipy.optimize import minimize

import nsopt_core as ns

Runs = list[dict[str, Any]]


@dataclass
class Case:
    title: str
    data: dict[str, Any]  # what the peer needs to state the same problem
    fun: Callable
    ineq: Callable
    starts: np.ndarray
    error: Callable[[np.ndarray], float]
    accuracy: float
    max_iter: int


def rosenbrock() -> Case:
    """Example 5.1 of Curtis and Overton (2012). The error is the distance to the solution."""

    def fun(x: np.ndarray) -> tuple[float, list[float]]:
        a, b = x.tolist()
        slope = 8.0 if a * a > b else -8.0
        return slope * (a * a - b) + (1 - a) ** 2, [2 * slope * a - 2 * (1 - a), -slope]

    def ineq(x: np.ndarray) -> tuple[float, list[float]]:
        a, b = 2**0.5 * x[0], 2 * x[1]
        return (a - 1, [2**0.5, 0.0]) if a > b else (b - 1, [0.0, 2.0])

    def error(x: np.ndarray) -> float:
        return float(np.linalg.norm(x - [0.5**0.5, 0.5]))

    starts = np.random.default_rng(0).standard_normal((20, 2))
    return Case(
        "Rosenbrock, n = 2", {"name": "rosenbrock", "samples": 4}, fun, ineq, starts, error, 1e-4, 150
    )


def recovery(n: int = 32, delta: float = 1.0) -> Case:
    """After their Example 5.3: least |x|_1 with |R x - y| <= delta. The error is f's plus the violation."""
    rng = np.random.default_rng(0)
    R = dct(np.eye(n), axis=0)[: n // 4]
    y = R @ rng.permutation(np.append(rng.standard_normal(n // 8), np.zeros(n - n // 8)))

    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        return np.abs(x).sum(), np.sign(x)

    def ineq(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = R @ x - y
        length = np.sqrt(residual @ residual)
        return length - delta, residual @ R / length

    # With x = u - v and u, v >= 0 the problem is smooth and convex.
    inside = {"type": "ineq", "fun": lambda z: -ineq(z[:n] - z[n:])[0]}
    least = minimize(np.sum, np.ones(2 * n), bounds=[(0, None)] * 2 * n, constraints=inside, tol=1e-10).fun

    def error(x: np.ndarray) -> float:
        return abs(fun(x)[0] / least - 1) + max(ineq(x)[0], 0.0)

    data = {"name": "recovery", "samples": 2 * n, "R": R.tolist(), "y": y.tolist(), "delta": delta}
    return Case(f"Sparse recovery, n = {n}", data, fun, ineq, rng.standard_normal((3, n)), error, 0.1, 300)


def ours(case: Case, runs: Runs) -> Runs:
    solver = ns.SQPGS(samples=case.data["samples"], constraint_samples=case.data["samples"])
    ns.minimize(case.fun, case.starts[0], solver, case.ineq, max_iter=3)  # warms up
    answers = []
    for run in runs:
        iterates: list[ns.Iterate] = []
        began = time.process_time()
        ns.minimize(case.fun, method=solver, ineq=case.ineq, callback=iterates.append, verify=False, **run)
        seconds = time.process_time() - began
        answers.append({"cpu_s": seconds, "iterates": [run["x0"], *(iterate.x for iterate in iterates)]})
    return answers


def ncopt(python: str, case: Case, runs: Runs) -> Runs:
    request = json.dumps({"problem": case.data, "runs": runs})
    done = subprocess.run(
        [python, common.PEERS / "ncopt_driver.py"], input=request, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"ncOPT failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout)


def measure(solve: Callable[[Case, Runs], Runs], case: Case) -> tuple[dict[int, tuple[int, float]], float]:
    """For each start that reaches the accuracy, its iterations and seconds; and the median final error."""
    runs = [{"x0": x0.tolist(), "seed": i, "max_iter": case.max_iter} for i, x0 in enumerate(case.starts)]
    errors = [np.array([case.error(np.array(x)) for x in run["iterates"]]) for run in solve(case, runs)]
    needed = {i: int(np.argmax(e <= case.accuracy)) for i, e in enumerate(errors) if e.min() <= case.accuracy}
    timed = solve(case, [runs[i] | {"max_iter": count} for i, count in needed.items()]) if needed else []
    costs = {i: (needed[i], run["cpu_s"]) for i, run in zip(needed, timed, strict=True)}
    return costs, statistics.median(e[-1] for e in errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ncopt", metavar="PYTHON", help="an interpreter that has ncOPT 0.2.0")
    python = parser.parse_args().ncopt
    sides = {"ours": ours} | ({"ncOPT": partial(ncopt, python)} if python else {})
    header = ["Problem", "Accuracy", "Solver", "Reached", "Median iterations", "Median ms", "Times ours"]
    print(common.markdown_table([*header, "Median final error"]))
    for case in (rosenbrock(), recovery()):
        results = {side: measure(solve, case) for side, solve in sides.items()}
        baseline = results["ours"][0]
        for side, (costs, final) in results.items():
            ratio = common.geometric_mean(costs[i][1] / baseline[i][1] for i in costs.keys() & baseline)
            iterations, seconds = np.median(list(costs.values()) or [[np.nan] * 2], axis=0)
            row = [case.title, f"{case.accuracy:g}", side, f"{len(costs)} of {len(case.starts)}", iterations]
            print(common.markdown_row([*row, 1e3 * seconds, f"{ratio:.1f}", f"{final:.0e}"]), flush=True)


if __name__ == "__main__":
    main()
