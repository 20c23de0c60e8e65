"""How NQN's four variants choose their active sets: Figures 2, 3 and 5 of Keskar and Waechter (2016).

    python benchmarks/nqn_active_sets.py

The variants take the paper's own steps (adaptive=False). f* is the lowest value of any variant from that start.
"""

import argparse
import contextlib
from dataclasses import dataclass, field
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure

import nsopt_core as ns
from nsopt_core.testproblems.bounded import BOUNDED_NAMES, bounded_problem

MYOPIC = ("Myopic_Decoupled", "Myopic_Coupled")
TOLERANCE = 1e-4  # of the test (25), in Figure 5


class Finished(Exception):
    """The test (25) holds whatever the least value is."""


@dataclass(frozen=True, kw_only=True)
class WatchedNQN(ns.NQN):
    """NQN that notes the size of each active set which Algorithm 1 tries for the latest direction."""

    sizes: list = field(default_factory=list)

    def _direction(self, metric, gradient, face, free):
        class Watched:
            @staticmethod
            def step(gradient, free):
                self.sizes.append(int((~free).sum()))
                return metric.step(gradient, free)

        self.sizes.clear()
        return super()._direction(Watched, gradient, face, free)


def trace(example, variant, seed, evaluations, tolerance=0.0):
    """f(x0), and a row for each iteration: f, the first and the last size of the active set, and the corrections."""
    solver, x0, rows = WatchedNQN(variant=variant, adaptive=False), example.start(seed), []
    first = example.fun(np.clip(x0, *example.bounds))[0]

    def note(iterate):
        if solver.sizes:
            rows.append((iterate.fun, solver.sizes[0], solver.sizes[-1], len(solver.sizes) - 1))
        if iterate.fun - example.floor < tolerance * (first - example.floor):
            raise Finished

    with contextlib.suppress(Finished):
        ns.minimize(
            example.fun, x0, solver, bounds=example.bounds, max_eval=evaluations, callback=note, verify=False
        )
    return first, np.reshape(rows, (-1, 4))


def draw_myopic(figure, name, n, budget, iterations):
    """Figure 2 or 3: the objective and the size of the active set along one run of each variant."""
    runs = [trace(bounded_problem(name, n), variant, 0, budget * n) for variant in (1, 2, 3, 4)]
    least = min(rows[:, 0].min() for _, rows in runs)
    iterations = min(iterations, max(len(rows) for _, rows in runs))
    figure.suptitle(f"{name}, n = {n}")
    axes = figure.subplots(1, 4, sharey=True)
    for variant, (ax, (first, rows)) in enumerate(zip(axes, runs, strict=True), 1):
        f, initial, corrected, _ = rows[:iterations].T
        ax.semilogy((f - least) / (first - least), ":", color="tab:blue", label="(f - f*) / (f(x0) - f*)")
        ax.set(title=f"Variant {variant}", xlabel="Iteration", xlim=(0, iterations), ylim=(1e-8, 2))
        sizes = ax.twinx()
        sizes.plot(initial, color="tab:red", linewidth=0.8, label="Initial active set")
        if variant > 2:
            sizes.plot(corrected, "--", color="darkred", linewidth=1, label="Corrected active set")
        sizes.set_ylim(0, 0.6 * n)
        sizes.tick_params(labelright=variant == 4)
    axes[0].set_ylabel("Relative objective")
    sizes.set_ylabel("Active variables")
    figure.legend(handles=[*axes[-1].lines, *sizes.lines], loc="outside lower center", ncols=3, frameon=False)


def correction_ratio(example, seed, evaluations):
    """Variant 3's corrections over variant 4's, or over 1 if that needed none, up to the test (25)."""
    runs = [trace(example, variant, seed, evaluations, TOLERANCE) for variant in (3, 4)]
    first = runs[0][0]
    least = min(rows[:, 0].min(initial=first) for _, rows in runs)
    if least - example.floor < TOLERANCE * (
        first - example.floor
    ):  # A run that was stopped might have gone on.
        least = example.floor
    counts = []
    for _, rows in runs:
        solved = np.flatnonzero(rows[:, 0] - least < TOLERANCE * (first - least))
        counts.append(rows[: solved[0] + 1 if len(solved) else None, 3].sum())
    return counts[0] / max(counts[1], 1)


def draw_corrections(figure, n, budget, starts):
    """Figure 5: the mean of that ratio on each problem."""
    examples = [bounded_problem(name, n) for name in BOUNDED_NAMES]
    ratios = [
        np.mean([correction_ratio(each, seed, budget * n) for seed in range(starts)]) for each in examples
    ]
    print(
        common.markdown_table(
            ["Problem", "Ratio"], [[a, f"{b:.1f}"] for a, b in zip(BOUNDED_NAMES, ratios, strict=True)]
        )
    )
    ax = figure.subplots()
    ax.bar(BOUNDED_NAMES, ratios)
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.axhline(1, color="black", linewidth=0.6)
    ax.set_xticks(range(len(ratios)), BOUNDED_NAMES, rotation=40, ha="right", fontsize=8)
    ax.set_title(f"Corrections of variant 3 over those of variant 4, to a tolerance of {TOLERANCE:g}")
    ax.set_ylabel(f"Mean ratio of {starts} starts")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=100)
    parser.add_argument("--starts", type=int, default=10, help="for the ratios of corrections")
    parser.add_argument("--budget", type=int, default=100, help="evaluations for each variable")
    parser.add_argument("--iterations", type=int, default=300, help="how many of each run are drawn")
    parser.add_argument("--figure", type=Path, default=common.results_folder() / "nqn-active-sets.png")
    args = parser.parse_args()
    figure = Figure(figsize=(10, 9), layout="constrained")
    *upper, lower = figure.subfigures(3, 1, height_ratios=(1, 1, 1.1))
    for part, name in zip(upper, MYOPIC, strict=True):
        draw_myopic(part, name, args.size, args.budget, args.iterations)
    draw_corrections(lower, args.size, args.budget, args.starts)
    figure.savefig(args.figure, dpi=100)
    print(f"The figures are in {args.figure}.")


if __name__ == "__main__":
    main()
