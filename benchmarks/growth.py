"""How the time of a run grows with states, plants and variables, and where a run on the families spends it."""

import argparse
import math
import time
from collections.abc import Callable
from itertools import pairwise

import common
import numpy as np

import ctrldesign as cd
import nsopt_core as ns
from plants import families
from plants.goals import Goal
from plants.problems.problem import DesignProblem

GOALS: dict[str, Callable[[cd.Plant], Goal]] = {
    "spectral radius": cd.SpectralRadius,
    "pseudospectral radius": lambda plant: cd.PseudospectralRadius(plant, 0.1),
    "H-infinity norm": cd.HinfNorm,
    "H2 norm": cd.H2Norm,
}
# Each is (states, plants, inputs, outputs). Half of the plants are constraints.
SERIES = {
    "States": {n: (n, 1, 2, 5) for n in (10, 30, 100, 200, 500)},
    "Plants": {count: (10, count, 2, 5) for count in (1, 3, 10, 30, 100)},
    "Variables": {m * p: (50, 1, m, p) for m, p in ((2, 5), (10, 10), (20, 25), (25, 40), (40, 50))},
}


def random_plant(rng: np.random.Generator, states: int, inputs: int, outputs: int) -> cd.Plant:
    A, B, C, B1, C1 = (
        rng.normal(size=shape) / math.sqrt(states)
        for shape in ((states, states), (states, inputs), (outputs, states), (states, 2), (2, states))
    )
    return cd.Plant(0.9 * A / np.abs(np.linalg.eigvals(A)).max(), B, C, B1=B1, C1=C1, dt=True)


def milliseconds(
    goal: Callable[[cd.Plant], Goal], states: int, count: int, inputs: int, outputs: int
) -> float:
    """Of an evaluation, with all that `design` does around it spread over the evaluations."""
    rng = np.random.default_rng(0)
    goals = [goal(random_plant(rng, states, inputs, outputs)) for _ in range(count)]
    bounds = [each <= 1.02 * each.value() for each in goals[1::2]]
    start = time.process_time()
    result = cd.design(goals[::2], bounds, starts=1, restarts=0, max_iter=max(6, min(60, 3000 // states)))
    return 1e3 * (time.process_time() - start) / result.evaluations


def growth() -> None:
    for title, sizes in SERIES.items():
        print(common.markdown_table([title, *(f"{size:,}" for size in sizes), "Last exponent"]))
        for name, goal in GOALS.items():
            times = [milliseconds(goal, *size) for size in sizes.values()]
            (small, before), (large, after) = list(pairwise(zip(sizes, times, strict=True)))[-1]
            exponent = math.log(after / before) / math.log(large / small)
            print(common.markdown_row([name, *(f"{ms:.3g}" for ms in times), f"{exponent:.1f}"]), flush=True)
        print()


def papers_run(problem: families.ControlProblem) -> tuple[DesignProblem, ns.Result]:
    design = DesignProblem(problem.objectives, problem.constraints)
    return design, ns.minimize(design, np.zeros(design.size), ns.BFGSSQP(mu0=16), max_iter=500, verify=False)


def shares(count: int = 20) -> None:
    """The number of certifying eigenproblems that an evaluation of the pseudospectral family takes."""
    eigenproblems = evaluated = 0
    for seed in range(count):
        design, result = papers_run(families.pseudospectral_radius_problem(seed))
        eigenproblems += sum(term.measure.eigenproblems for term in design.terms)
        evaluated += result.nfev * len(design.terms)
    print(
        f"Pseudospectral family: {eigenproblems / evaluated:.2f} eigenproblems of size 2N a plant and evaluation."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["growth", "shares"])
    {"growth": growth, "shares": shares}[parser.parse_args().part]()
