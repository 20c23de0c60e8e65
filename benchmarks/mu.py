"""The synthesis of mu on the cases of the data folder's mu/, the column beside dkpy, and the bound beside SLICOT's.

python benchmarks/mu.py [cases] [orders] [peer] [bound] [--seeds N] [--dkpy PYTHON]
"""

import argparse
import json
import subprocess
import time
from typing import Any

import common
import control
import numpy as np
import slycot

import ctrldesign as cd
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound

MATRICES = 1000


def read_case(name: str) -> tuple[dict[str, Any], cd.Mu]:
    case = json.loads((common.data_folder() / "mu" / f"{name}.json").read_text())
    plant = cd.Plant.from_system(control.ss(*(case[key] for key in "ABCD")), case["nmeas"], case["ncon"])
    return case, cd.Mu(cd.perturbed(plant, blocks=case["blocks"]))


def timed_design(goal: cd.Mu, order: int, seed: int = 0) -> tuple[cd.Design, float]:
    began = time.process_time()
    return cd.design(goal, order=order, seed=seed, workers=1), time.process_time() - began


def cases(seeds: int) -> None:
    print(common.markdown_table(["case", "seed", "mu", "proved", "best known", "gap", "CPU s"]))
    for path in sorted((common.data_folder() / "mu").glob("*.json")):
        for seed in range(seeds):
            case, goal = read_case(path.stem)
            result, seconds = timed_design(goal, case["order"], seed)
            values = result.objective, cd.worst_case(goal, result).bound, case["best_known"]
            gap = f"{100 * (result.objective / case['best_known'] - 1):+.2f}%"
            print(common.markdown_row([path.stem, seed, *values, gap, f"{seconds:.1f}"]), flush=True)


def orders() -> None:
    print(common.markdown_table(["order", "mu of the column", "CPU s"]))
    for order in range(3, 9):
        result, seconds = timed_design(read_case("distillation")[1], order)
        print(common.markdown_row([order, result.objective, f"{seconds:.1f}"]), flush=True)


def peer(python: str) -> None:
    case, goal = read_case("distillation")
    result, seconds = timed_design(goal, case["order"])
    command = [python, str(common.PEERS / "dkpy_driver.py")]
    theirs = json.loads(subprocess.run(command, text=True, stdout=subprocess.PIPE, check=True).stdout)
    K = control.ss(*(theirs["controller"][key] for key in "ABCD"))
    rows = [
        ["ctrldesign", case["order"], result.objective, result.objective, seconds],
        ["dkpy", K.nstates, theirs["value"], goal.value(K), theirs["seconds"]],
    ]
    print(common.markdown_table(["the column", "states", "its own mu", "recomputed", "CPU s"], rows))


def bound() -> None:
    rng, ratios, seconds = np.random.default_rng(0), [], np.zeros(2)
    for k in range(MATRICES):
        real = rng.random(rng.integers(2, 7)) < 0.5 * (k % 2)
        sizes = np.where(real, 1, rng.integers(1, 4, len(real)))
        M = rng.normal(size=(sizes.sum(), sizes.sum(), 2)) @ [1, 1j]
        blocks = [
            DeltaBlock.real() if is_real else DeltaBlock(n, n) for is_real, n in zip(real, sizes, strict=True)
        ]
        began = time.process_time()
        ours, between = ScaledBound(blocks)(M[None])[0], time.process_time()
        theirs = slycot.ab13md(M, sizes, np.where(real, 1, 2))[0]
        seconds += between - began, time.process_time() - between
        ratios.append((ours - theirs) / max(theirs, 0.01))
    header = ["matrices", "most above ab13md", "below by over 1e-4", "CPU s", "ab13md's CPU s"]
    print(common.markdown_table(header, [[MATRICES, max(ratios), sum(np.less(ratios, -1e-4)), *seconds]]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cases", "orders", "bound"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--dkpy", metavar="PYTHON", help="the interpreter of an environment that has dkpy")
    arguments = parser.parse_args()
    if "cases" in arguments.parts:
        cases(arguments.seeds)
    if "orders" in arguments.parts:
        orders()
    if "bound" in arguments.parts:
        bound()
    if arguments.dkpy:
        peer(arguments.dkpy)
    elif "peer" in arguments.parts:
        parser.error("peer needs --dkpy")
