"""The default design beside the best known values, and beside the design of a named solver.

Spectral radii are recomputed exactly from the returned gain, and other values with Slycot and NumPy.
"""

import argparse
import json
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import scipy.io
from compleib import closed_loop_value
from exact import spectral_radius

import ctrldesign as cd
from plants.families import FAMILIES

Case = dict[str, Any]  # `goal`, `plants`, `constraints`, `options` for the design, and a `reference` value
MATRICES = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")


def read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text())


def matrices(plant: dict[str, Any], dt: Any = 0) -> dict[str, Any]:
    return {name: plant[name] for name in MATRICES if name in plant} | {"dt": plant.get("dt", dt)}


def family(kind: str, draws: range, **options: Any) -> Iterator[Case]:
    goal = {"spectral": "SpectralRadius", "pseudospectral": "PseudospectralRadius"}[kind]
    common_part = {"goal": goal, "options": options} | ({"eps": 0.1} if kind == "pseudospectral" else {})
    for seed in draws:
        drawn = FAMILIES[f"{kind}-radius"](seed)
        plants = [{name: getattr(each.plant, name).tolist() for name in "ABC"} for each in drawn.goals]
        plants = [plant | {"dt": True} for plant in plants]
        count = len(drawn.objectives)
        yield common_part | {"name": f"seed {seed}", "plants": plants[:count], "constraints": plants[count:]}
    for path in () if draws else sorted((common.data_folder() / "family").glob(f"{kind}-*.json")):
        stored = read(path)
        plants, kept = (
            [matrices(plant, True) for plant in stored[key]] for key in ("objective", "constraints")
        )
        reference = stored["pygranso"]["value"]
        yield common_part | {"name": path.stem, "plants": plants, "constraints": kept, "reference": reference}


def mixed(full_order: bool) -> Iterator[Case]:
    for path in sorted((common.data_folder() / "mixed").glob("*.json")):
        stored = read(path)
        order, reference = stored["order"], stored["best_known"]
        if full_order:
            order, reference = len(stored["A"]), stored["full_order"]
        if reference:
            case = {
                "name": path.stem,
                "goal": "HinfNorm",
                "plants": [matrices(stored)],
                "reference": reference,
            }
            yield case | {"options": {"order": order}}


def hifoo() -> Iterator[Case]:
    goals = {"hinf": "HinfNorm", "h2": "H2Norm", "spectral-abscissa": "SpectralAbscissa"}
    for run in read(common.data_folder() / "hifoo.json")["runs"]:
        yield {
            "name": f"{run['plant']} {run['objective']} {run['order']}",
            "goal": goals[run["objective"]],
            "plants": [matrices(read(common.data_folder() / "compleib" / f"{run['plant']}.json"))],
            "options": {"order": run["order"]},
            "reference": float(run["value"]),
        }


def stabilization() -> Iterator[Case]:
    for path in sorted((common.data_folder() / "compleib").glob("*.json")):
        yield {"name": path.stem, "goal": "Stabilize", "plants": [matrices(read(path))], "options": {}}


def static() -> Iterator[Case]:
    """The H-infinity norm of each continuous COMPleib plant that has one, up to 45 states."""
    for case in stabilization():
        plant = case["plants"][0]
        if (
            not plant["dt"]
            and len(plant["A"]) <= 45
            and all(np.any(plant.get(name)) for name in ("B1", "C1"))
        ):
            yield case | {"goal": "HinfNorm"}


def large() -> Iterator[Case]:
    system = scipy.io.loadmat(
        common.data_folder() / "files" / "spec_radius_opt_data.mat", simplify_cells=True
    )
    plant = {name: system["sys"][name].tolist() for name in "ABC"} | {"dt": 0}
    yield {"name": "200 states", "goal": "SpectralAbscissa", "plants": [plant], "options": {}}


def small(draws: range) -> Iterator[Case]:
    """Unstable plants with few gains, which have many local minima. The goals take turns."""
    for seed in draws or range(60):
        rng = np.random.default_rng(seed)
        states, (inputs, outputs) = rng.integers(4, 11), rng.integers(1, 4, 2)
        A = rng.normal(size=(states, states)) / math.sqrt(states)
        A += (0.1 - np.linalg.eigvals(A).real.max()) * np.eye(states)
        B, C, z = (
            rng.normal(size=(states, inputs)),
            rng.normal(size=(outputs, states)),
            np.eye(states + inputs),
        )
        plant = cd.Plant(A, B, C, B1=np.eye(states), C1=z[:, :states], D12=z[:, states:], dt=0)
        goal = ("SpectralRadius", "SpectralAbscissa", "HinfNorm")[seed % 3]
        plant = plant.sample(0.5) if goal == "SpectralRadius" else plant
        order = int(inputs * outputs <= 2 and goal != "SpectralRadius")
        stored = {name: getattr(plant, name).tolist() for name in MATRICES} | {"dt": plant.dt}
        yield {
            "name": f"{seed} {goal} {order}",
            "goal": goal,
            "plants": [stored],
            "options": {"order": order},
        }


SUITES: dict[str, Callable[[range], Iterator[Case]]] = {
    "spectral": lambda draws: family("spectral", draws),
    "single": lambda draws: family("spectral", draws, precision="single"),
    "pseudospectral": lambda draws: family("pseudospectral", draws),
    "mixed": lambda draws: mixed(full_order=False),
    "full-order": lambda draws: mixed(full_order=True),
    "hifoo": lambda draws: hifoo(),
    "small": small,
    "stabilize": lambda draws: stabilization(),
    "static": lambda draws: static(),
    "large": lambda draws: large(),
}


def design(case: Case, **further: Any) -> dict[str, Any]:
    def goal(plant: dict[str, Any]) -> Any:
        return getattr(cd, case["goal"])(cd.Plant(**plant), *([case["eps"]] if "eps" in case else []))

    goals, bounds = (
        list(map(goal, case["plants"])),
        [goal(plant) <= 1 for plant in case.get("constraints", [])],
    )
    began = time.process_time()
    result = cd.design(goals, bounds, workers=1, **case["options"] | further)
    outcome = {"seconds": time.process_time() - began, "gain": result.matrices.augmented.tolist()}
    reported = ("objective", "stable", "feasible", "runs", "evaluations")
    return recomputed(case, outcome | {name: getattr(result, name) for name in reported})


def recomputed(case: Case, outcome: dict[str, Any]) -> dict[str, Any]:
    gain, value = np.array(outcome["gain"]), outcome["objective"]
    if case["options"].get("precision") == "single":
        gain = gain.astype(np.float32).astype(float)
    if case["goal"] == "SpectralRadius":
        value = max(spectral_radius(plant, gain) for plant in case["plants"])
        feasible = all(spectral_radius(plant, gain) <= 1 for plant in case.get("constraints", []))
        outcome |= {"feasible": feasible, "stable": feasible and value < 1}
    elif case["goal"] in ("HinfNorm", "H2Norm"):
        plant = {name: np.array(case["plants"][0][name], dtype=float) for name in MATRICES}
        value = closed_loop_value(plant, gain, case["goal"].removesuffix("Norm").lower())
    return outcome | {"value": value}


def warm_up() -> None:
    """Makes small designs, so that no case is charged for imports."""
    for goal in (cd.SpectralAbscissa, cd.HinfNorm, cd.H2Norm):
        cd.design(goal(cd.Plant([[0, 1], [1, -1]], [0, 1], [1, 0], dt=0)), order=1, workers=1, max_iter=3)


def within(value: float, other: float, share: float) -> bool:
    return value <= other + share * abs(other)


def summary(records: list[dict[str, Any]], side: str) -> list[object]:
    own = [record[side] for record in records]
    referred = [(record[side]["value"], record["reference"]) for record in records if record["reference"]]
    ratios = [value / reference for value, reference in referred if value > 0 and 0 < reference < math.inf]
    others = [(record[side], record["other"]) for record in records if "other" in record]
    return [
        side,
        len(own),
        sum(outcome["stable"] for outcome in own),
        sum(outcome["feasible"] for outcome in own),
        common.geometric_mean(ratios),
        *(sum(within(*pair, share) for pair in referred) for share in (1e-3, 0.01, 0.1)),
        sum(within(ours["value"], other["value"], 0.01) for ours, other in others),
        sum(outcome["seconds"] for outcome in own),
        common.geometric_mean(ours["seconds"] / other["seconds"] for ours, other in others),
    ]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--beside", metavar="SOLVER", help="also design with this solver, such as bfgs-sqp")
    parser.add_argument("--draws", type=int, default=0, metavar="N", help="N fresh problems of a family")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="the draws have seeds S, S + 1, ...")
    parser.add_argument(
        "--only", default="", metavar="A,B,...", help="cases with one of these in their names"
    )
    parser.add_argument("--options", type=json.loads, default={}, help="further arguments of ours, as JSON")
    return parser.parse_args()


def main() -> None:
    args = parse_arguments()
    warm_up()
    for suite in args.suites:
        records = []
        print(common.markdown_table([suite, "Reference", "Ours", "Reported", "Runs", "s", "Other", "s"]))
        for case in SUITES[suite](range(args.seed, args.seed + args.draws)):
            if not any(part in case["name"] for part in args.only.split(",")):
                continue
            record = {"name": case["name"], "reference": case.get("reference")}
            record["ours"] = design(case | {"options": case["options"] | args.options})
            row = [
                *list(record.values())[:2],
                *map(record["ours"].get, ("value", "objective", "runs", "seconds")),
            ]
            if args.beside:
                record["other"] = design(case, solver=args.beside)
                row += [record["other"]["value"], record["other"]["seconds"]]
            print(common.markdown_row(row), flush=True)
            records.append(record)
        common.save_result(f"search-{suite}", records)
        header = ["", "Cases", "Stable", "Feasible", "Over the reference", "Within 0.1% of it", "1%", "10%"]
        header += ["Within 1% of the other", "s", "Time over the other's"]
        sides = ["ours", "other"] if args.beside else ["ours"]
        print("", common.markdown_table(header, [summary(records, side) for side in sides]), "", sep="\n")


if __name__ == "__main__":
    main()
