"""DAS and IPM on the random QPs of the NonOpt paper's section 6.1, beside DAQP and PIQP at an equal duality gap.

    python benchmarks/qp.py [--sizes 100 200 ...] [--seeds 1] [--first-seed 0] [--limit SECONDS] [--figure qp.png]

Each size n has m = n + 1, 1.5 n and 2 n columns, and three kinds of solution. The peers get the primal
problem (2), which is the smaller and has the trust region as simple bounds; building it is not timed.
On each QP a peer is timed at the loosest tolerance at which its gap is as small as that of our solver of
the same kind. The larger sizes are left out once a solver's mean time passes the limit.
"""

import common  # isort: skip

import argparse
import importlib.util
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypedDict

import numpy as np

import nsopt_core as ns
from nsopt_core.arrays import ROUNDING, Array
from nsopt_core.testproblems.quadratic import KINDS, RandomQP, random_qp

Answer = tuple[Array, Array, Array]  # d, omega, gamma
Call = Callable[[], Answer]

TIMING_SECONDS = 0.2  # the solvers take turns on a QP for this long, and each one's least time counts
EQUAL_GAP_FACTOR = 4  # a peer's gap may be this much larger, so that it is not made to chase rounding
MAX_PIQP_ITERATIONS = 25  # it needs 10 to 20; more means that the tolerance is below its rounding


class Row(TypedDict):
    solver: str
    n: int
    m: int
    kind: str
    seconds: float
    gap: float
    error: float


def ours(qp: RandomQP, method: str) -> Answer:
    solution = ns.solve_qp(qp.G, qp.b, radius=1.0, method=method)
    return solution.d, solution.omega, solution.gamma


def primal(G: Array) -> tuple[Array, Array, Array]:
    """The Hessian, the linear term and the planes' matrix of (2), in the variables (d, z)."""
    n, m = G.shape
    last = np.append(np.zeros(n), 1.0)
    return np.diag(1 - last), last, np.column_stack([G.T, -np.ones(m)])


def daqp_calls(qp: RandomQP) -> Iterator[Call]:
    """At ever tighter tolerances, from its default."""
    import daqp

    n, m = qp.G.shape
    hessian, linear, planes = (np.ascontiguousarray(part) for part in primal(qp.G))
    upper, lower = np.append(np.ones(n), -qp.b), np.append(-np.ones(n), np.full(m, -1e30))

    def solve(tolerance: float) -> Answer:
        x, _, _, info = daqp.solve(hessian, linear, planes, upper, lower, primal_tol=tolerance)
        return x[:n], info["lam"][n:], info["lam"][:n]

    return (partial(solve, tolerance) for tolerance in (1e-6, 1e-9, 1e-12))


def piqp_calls(qp: RandomQP) -> Iterator[Call]:
    """At ever tighter tolerances, from its default."""
    import piqp

    n = len(qp.G)
    hessian, linear, planes = (np.asfortranarray(part) for part in primal(qp.G))
    box = np.append(np.ones(n), np.inf)

    def solve(tolerance: float) -> Answer:
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 10
        solver.settings.max_iter = MAX_PIQP_ITERATIONS
        solver.setup(hessian, linear, G=planes, h_u=-qp.b, x_l=-box, x_u=box)
        solver.solve()
        result = solver.result
        return result.x[:n].copy(), result.z_u.copy(), (result.z_bu - result.z_bl)[:n]

    return (partial(solve, tolerance) for tolerance in (1e-8, 1e-10, 1e-11, 1e-12, 1e-13))


PEERS = {"DAQP": ("DAS", daqp_calls), "PIQP": ("IPM", piqp_calls)}


def duality_gap(qp: RandomQP, answer: Answer) -> float:
    """Between the nearest feasible points of (2) and (3), computed alike for every solver."""
    d, omega, gamma = np.clip(answer[0], -1, 1), np.maximum(answer[1], 0), answer[2]
    omega = omega / omega.sum()
    combination = qp.G @ omega + gamma
    dual = qp.b @ omega - 0.5 * combination @ combination - np.abs(gamma).sum()
    return abs(float((qp.b + d @ qp.G).max() + 0.5 * d @ d - dual))


def at_equal_gap(qp: RandomQP, calls: Iterator[Call], our_gap: float) -> Call:
    """The first call whose gap is about ours; or else the first whose gap is about the least of them."""
    rounding = ROUNDING * float((np.abs(qp.b) + np.abs(qp.d) @ np.abs(qp.G)).max())
    tried = []
    for call in calls:
        gap = duality_gap(qp, call())
        if gap <= EQUAL_GAP_FACTOR * max(our_gap, rounding):
            return call
        tried.append((gap, call))
    least = np.nanmin([gap for gap, _ in tried])
    return next(call for gap, call in tried if gap <= EQUAL_GAP_FACTOR * least)


def measure(qp: RandomQP, kind: str, peers: list[str]) -> list[Row]:
    calls: dict[str, Call] = {method.upper(): partial(ours, qp, method) for method in ("das", "ipm")}
    for peer in peers:
        counterpart, peer_calls = PEERS[peer]
        calls[peer] = at_equal_gap(qp, peer_calls(qp), duality_gap(qp, calls[counterpart]()))
    if "PIQP" in peers:
        calls["PIQP, default"] = next(piqp_calls(qp))
    seconds, answers = dict.fromkeys(calls, np.inf), {}
    end = time.process_time() + TIMING_SECONDS
    while time.process_time() < end:
        for name, call in calls.items():
            began = time.process_time()
            answers[name] = call()
            seconds[name] = min(seconds[name], time.process_time() - began)
    n, m = qp.G.shape
    return [
        Row(
            solver=name,
            n=n,
            m=m,
            kind=kind,
            seconds=seconds[name],
            gap=duality_gap(qp, answer),
            error=float(np.abs(answer[0] - qp.d).max()),
        )
        for name, answer in answers.items()
    ]


def measure_sizes(sizes: list[int], seeds: range, limit: float) -> list[Row]:
    peers = [name for name in PEERS if importlib.util.find_spec(name.lower())]
    for name in sorted(PEERS.keys() - peers):
        print(f"{name} is not installed: pip install {name.lower()}")
    measure(random_qp(4, 5, "half"), "half", peers)  # imports are not timed
    print(common.markdown_table(["n", "Solver", "Mean s", "Over ours", "Largest gap", "Largest error in d"]))
    rows: list[Row] = []
    for n in sorted(sizes):
        for m, kind, seed in itertools.product((n + 1, 3 * n // 2, 2 * n), KINDS, seeds):
            rows += measure(random_qp(n, m, kind, seed), kind, peers)
        means: dict[str, float] = {}
        for name in dict.fromkeys(row["solver"] for row in rows):
            own = [row for row in rows if row["solver"] == name and row["n"] == n]
            means[name] = float(np.mean([row["seconds"] for row in own]))
            ratio = f"{means[name] / means[PEERS[name[:4]][0]]:.2f}" if name[:4] in PEERS else ""
            gap, error = max(row["gap"] for row in own), max(row["error"] for row in own)
            cells = [n, name, f"{means[name]:.3g}", ratio, f"{gap:.0e}", f"{error:.0e}"]
            print(common.markdown_row(cells), flush=True)
        if max(means.values()) > limit:
            break
    return rows


def draw(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    titles = {"zero": "d = 0", "half": "half of d on the boundary", "full": "all of d on the boundary"}
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(KINDS), sharey=True)
    for panel, kind in zip(panels, KINDS, strict=True):
        for name, marker in zip(dict.fromkeys(row["solver"] for row in rows), "os^v", strict=False):
            own = [row for row in rows if row["solver"] == name and row["kind"] == kind]
            sizes = sorted({row["n"] for row in own})
            seconds = np.array([[row["seconds"] for row in own if row["n"] == n] for n in sizes])
            (line,) = panel.semilogy(sizes, seconds.mean(axis=1), marker=marker, label=name)
            panel.fill_between(
                sizes, seconds.min(axis=1), seconds.max(axis=1), color=line.get_color(), alpha=0.15
            )
        panel.set(title=titles[kind], xlabel="variables n")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("CPU seconds: mean and range over m")
    panels[0].legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 200, 400, 700, 1000])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--limit", type=float, default=float("inf"))
    parser.add_argument("--figure", type=Path, default=common.results_folder() / "qp.png")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    rows = measure_sizes(arguments.sizes, seeds, arguments.limit)
    common.save_result("qp", rows)
    draw(rows, arguments.figure)
    print(f"\nThe figure is {arguments.figure}")


if __name__ == "__main__":
    main()
