"""Controllers as formulas, and gain schedules, beside SciPy's differential evolution with SLSQP.

    python benchmarks/formulas.py [--seeds 5] [--no-peer] [CASE ...]

Both get the same formula and ranges, and no start. Both answers are judged by one check, on 100,000 frequencies and,
for a schedule, 200 operating points. Times are CPU seconds of one process.
"""

import common  # isort: skip

import argparse
import json
import statistics
import time
from itertools import product

import numpy as np
from scipy.optimize import differential_evolution, minimize

import ctrldesign as cd
from plants.expressions.evaluation import Program
from plants.expressions.parser import parse

CHECK_FREQUENCIES, CHECK_POINTS = 100_000, 200
EVOLUTION_FREQUENCIES, SLSQP_FREQUENCIES, PEER_POINTS = 1500, 15_000, 8
PEER_PENALTY, PEER_BIN = 20.0, 100  # of a passed limit; the frequencies that share a constraint of SLSQP


def plant_text(case: dict) -> str:
    return f"({case['plant']}) * exp(-({case['delay']}) * s)"


def design(case: dict, seed: int) -> cd.Design:
    """The case as a user states it."""
    scheduled_on = case.get("scheduled_on")
    if "members" in case:
        values = {name: [member[name] for member in case["members"]] for name in case["members"][0]}
        ranges = {name: (min(each), max(each)) for name, each in values.items() if len(set(each)) > 1}
        family = cd.Uncertain(plant_text(case), **(case["members"][0] | ranges))
        plants = [family.at(**{name: member[name] for name in ranges}) for member in case["members"]]
    else:
        plants = [cd.Uncertain(plant_text(case), **case["ranges"])]
    reads_schedule = scheduled_on in parse(case["weight"]).places
    weight = cd.Formula(case["weight"], scheduled_on=scheduled_on if reads_schedule else None)
    loops = [cd.Loop(plant) for plant in plants]
    return cd.design(
        [cd.HinfNorm(weight * getattr(loop, case["channel"])) for loop in loops],
        [
            cd.HinfNorm(getattr(loop, name)) <= limit
            for loop in loops
            for name, limit in case["limits"].items()
        ],
        structure=cd.Formula(case["formula"], scheduled_on=scheduled_on, **case["parameters"]),
        seed=seed,
        workers=1,
    )


def operating_points(case: dict, count: int) -> list[dict[str, float]]:
    """The members, or `count` values of the scheduling parameter with the ends of the other ranges."""
    if "members" in case:
        return case["members"]
    axes = [
        np.geomspace(*span, count) if name == case["scheduled_on"] else span
        for name, span in case["ranges"].items()
    ]
    return [dict(zip(case["ranges"], point, strict=True)) for point in product(*axes)]


class OnGrid:
    """A case's loops at some frequencies and operating points, which are the rows of each array."""

    def __init__(self, case: dict, frequencies: int, points: list[dict[str, float]]) -> None:
        self._case, self._law = case, Program(parse(case["formula"]).entries)
        self._at = {name: np.array([[point[name]] for point in points]) for name in points[0]}
        self._at["s"] = 1j * np.geomspace(*case["frequencies"], frequencies)
        self.plant, self._weight = Program(
            [*parse(plant_text(case)).entries, *parse(case["weight"]).entries]
        )(self._at)

    def gains(self, parameters: dict[str, float]) -> tuple[np.ndarray, np.ndarray, bool]:
        """The objective's gains, the limited ones over their limits, and whether each loop is stable."""
        K = self._law(self._at | parameters)[0]
        difference = 1 + self.plant * K
        S = 1 / np.abs(difference)
        factors = {"S": 1.0, "GS": self.plant, "KS": K, "T": difference - 1}
        objective = np.abs(self._weight * factors[self._case["channel"]]) * S
        limited = [np.abs(factors[name]) * S / limit for name, limit in self._case["limits"].items()]
        # No open loop has an unstable pole. The phase starts at -90 degrees for each integrator, and must end at 0.
        integrators = np.log(S[:, 1] / S[:, 0]) / np.log(abs(self._at["s"][1] / self._at["s"][0]))
        turn = np.angle(difference[:, 1:] / difference[:, :-1]).sum(axis=1)
        return objective, np.concatenate(limited), bool((np.abs(turn - np.pi / 2 * integrators) < 2).all())


def peer(case: dict, seed: int) -> dict[str, float]:
    """Differential evolution with SciPy's defaults on a penalty, and then SLSQP on the peaks."""
    points, spans = operating_points(case, PEER_POINTS), case["parameters"]
    grid = OnGrid(case, EVOLUTION_FREQUENCIES, points)

    def parameters(x: np.ndarray) -> dict[str, float]:
        pairs = zip(spans.items(), x, strict=False)
        return {
            name: low * (high / low) ** t if low > 0 else low + t * (high - low)
            for (name, (low, high)), t in pairs
        }

    def merit(x: np.ndarray) -> float:
        objective, limited, stable = grid.gains(parameters(x))
        return np.log(objective.max()) + PEER_PENALTY * max(np.log(limited.max()), 0.0) + 1e3 * (not stable)

    def room(x: np.ndarray) -> np.ndarray:
        objective, limited = (
            np.log(each.max(axis=0).reshape(-1, PEER_BIN).max(axis=1))
            for each in grid.gains(parameters(x))[:2]
        )
        return np.append(x[-1] - objective, -limited)

    bounds = [(0.0, 1.0)] * len(spans)
    x = differential_evolution(
        merit, bounds, tol=0, atol=0.01, polish=False, rng=seed
    ).x  # SciPy's 1% of the value
    grid = OnGrid(case, SLSQP_FREQUENCIES, points)
    start, constraint = np.append(x, merit(x)), {"type": "ineq", "fun": room}
    polished = minimize(
        lambda x: x[-1], start, method="SLSQP", bounds=[*bounds, (None, None)], constraints=constraint
    )
    return parameters(min(x, polished.x[:-1], key=merit))


def check(case: dict, parameters: dict[str, float]) -> tuple[float, float]:
    """The objective over the best known, and the largest peak over its limit. An unstable loop has neither."""
    points, objective, peak = operating_points(case, CHECK_POINTS), 0.0, 0.0
    for point in points:
        gains, limited, stable = OnGrid(case, CHECK_FREQUENCIES, [point]).gains(parameters)
        objective, peak = max(objective, gains.max() if stable else np.inf), max(peak, limited.max())
    return float(objective / case["best_known"]), float(peak)


def measure(case: dict, method: object, seeds: int) -> list[object]:
    """The worst objective and peak of the seeds, and their median and longest time."""
    rows = []
    for seed in range(seeds):
        began = time.process_time()
        parameters = design(case, seed).parameters if method is design else peer(case, seed)
        seconds = time.process_time() - began
        rows.append((*check(case, parameters), seconds))
    objectives, peaks, times = zip(*rows, strict=True)
    return [
        f"{max(objectives):.4f}",
        f"{max(peaks):.6f}",
        f"{statistics.median(times):.2f}",
        f"{max(times):.2f}",
    ]


def main() -> None:
    folder = common.data_folder() / "formulas"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=sorted(path.stem for path in folder.glob("*.json")))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    cd.design(cd.Plant(1, 1, 1, dt=0), max_iter=1, workers=1).controller  # noqa: B018 - imports are not timed
    print(
        common.markdown_table(
            ["case", "method", "objective / best known", "peak / limit", "median s", "longest s"]
        )
    )
    for name in arguments.cases:
        case = json.loads((folder / f"{name}.json").read_text())
        for label, method in [("ctrldesign", design), ("SciPy", peer)][: 1 if arguments.no_peer else 2]:
            print(common.markdown_row([name, label, *measure(case, method, arguments.seeds)]), flush=True)


if __name__ == "__main__":
    main()
