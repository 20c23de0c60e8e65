"""Designs for the cases with delays in the data folder's loops/, and our roots beside Lambert's W and tdcpy's.

python benchmarks/delays.py [designs] [roots] [--cases NAME ...] [--tdcpy PYTHON]
"""

import argparse
import json
import math
import subprocess
import time
from typing import Any

import common
import control
import numpy as np
from scipy.special import lambertw

import ctrldesign as cd

DESIGNED_BY_TDCPY = ("delay_third_order", "delay_heat_transfer")
LAMBERT_CASES = 200
RANDOM_LOOPS = 40


def arguments_of(case: dict[str, Any]) -> dict[str, Any]:
    """Those of `design`."""
    given, spec = case["plant"], case["spec"]
    if case["group"] == "loop":
        loop = cd.Loop(cd.delayed(control.tf(given["num"], given["den"]), given["delay"]))
        return {
            "goals": cd.IntegratedError(getattr(loop, spec["channel"])),
            "subject_to": [
                cd.HinfNorm(getattr(loop, name)) <= limit for name, limit in spec["limits"].items()
            ],
            "structure": cd.PID(spec["structure"], tf=spec["tf"]),
        }
    plant = cd.DelayPlant.from_dict(given)
    goal = cd.SpectralAbscissa(plant) if spec["minimise"] == "abscissa" else cd.HinfNorm(plant)
    if spec["strictly_proper"]:
        free = np.ones((plant.inputs + spec["order"], plant.outputs + spec["order"]), dtype=bool)
        free[: plant.inputs, : plant.outputs] = False
        return {"goals": goal, "structure": free}
    return {"goals": goal, "order": spec["order"]}


def tdcpy(python: str, jobs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    command = [python, str(common.PEERS / "tdcpy_driver.py")]
    return json.loads(
        subprocess.run(command, input=json.dumps(jobs), text=True, stdout=subprocess.PIPE, check=True).stdout
    )


def designs(names: list[str], peer: str | None) -> None:
    print(common.markdown_table(["case", "ours", "best known", "gap", "CPU s", "tdcpy", "CPU s"]))
    for path in sorted((common.data_folder() / "loops").glob("*.json")):
        case = json.loads(path.read_text())
        has_delay = case["group"] == "delay" or (case["group"] == "loop" and np.any(case["plant"]["delay"]))
        if not has_delay or (names and path.stem not in names):
            continue
        began = time.process_time()
        result = cd.design(**arguments_of(case), workers=1)
        seconds, best = time.process_time() - began, case["best_known"]
        gap = (
            f"{(result.objective - best) / abs(best):+.3%}" if result.stable and result.feasible else "FAILED"
        )
        theirs: list[object] = ["", ""]
        if peer and path.stem in DESIGNED_BY_TDCPY:
            found = tdcpy(peer, [{"plant": result.plants[0].to_dict()}])[0]
            theirs = [found["abscissa"], f"{found['seconds']:.1f}"]
        row = [path.stem, f"{result.objective:.6g}", f"{best:.6g}", gap, f"{seconds:.1f}", *theirs]
        print(common.markdown_row(row), flush=True)


def random_loop(rng: np.random.Generator, neutral: bool) -> tuple[cd.DelayPlant, np.ndarray]:
    n, m = rng.integers(2, 6), rng.integers(1, 3)
    delays = rng.uniform(0.2, 3, 4)
    A = {0: rng.standard_normal((n, n)) - 2 * np.eye(n), delays[0]: 0.5 * rng.standard_normal((n, n))}
    D = {delay: 0.3 * rng.standard_normal((m, m)) for delay in delays[2:]} if neutral else None
    plant = cd.DelayPlant(A, {delays[1]: rng.standard_normal((n, m))}, rng.standard_normal((m, n)), D)
    return plant, 0.7 * rng.standard_normal((m, m))


def roots(peer: str | None) -> None:
    rng, errors = np.random.default_rng(0), []
    print(
        common.markdown_table(["abscissa beside", "loops", "largest difference", "ours, ms each", "theirs"])
    )
    began = time.process_time()
    for _ in range(LAMBERT_CASES):
        a, b = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-2, 1.5, 2)
        delay = 10 ** rng.uniform(-2, 1)
        exact = a + lambertw(b * delay * math.exp(-a * delay)) / delay
        errors.append(
            abs(cd.SpectralAbscissa(cd.DelayPlant(a, {delay: 1}, 1)).value(b) - exact.real) / abs(exact)
        )
    each = 1e3 * (time.process_time() - began) / LAMBERT_CASES
    print(common.markdown_row(["Lambert's W", LAMBERT_CASES, f"{max(errors):.0e}", f"{each:.0f}", ""]))
    for neutral in (False, True) if peer else ():
        loops = [random_loop(rng, neutral) for _ in range(RANDOM_LOOPS)]
        began = time.process_time()
        ours = [cd.SpectralAbscissa(plant).value(K) for plant, K in loops]
        each = 1e3 * (time.process_time() - began) / RANDOM_LOOPS
        # tdcpy looks right of a line, which is put a little left of our answer.
        jobs = [
            {"plant": plant.to_dict(), "gain": K.tolist(), "from": value - 0.05}
            for (plant, K), value in zip(loops, ours, strict=True)
        ]
        found = tdcpy(peer, jobs)
        differences = np.array([answer["abscissa"] for answer in found]) - ours
        theirs = 1e3 * np.mean([answer["seconds"] for answer in found])
        name = f"tdcpy, {'neutral' if neutral else 'retarded'}"
        print(
            common.markdown_row(
                [
                    name,
                    np.isfinite(differences).sum(),
                    f"{np.nanmax(np.abs(differences)):.0e}",
                    f"{each:.0f}",
                    f"{theirs:.0f}",
                ]
            )
        )
        common.save_result(f"delays-{'neutral' if neutral else 'retarded'}", {"ours": ours, "tdcpy": found})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["designs", "roots"], help="designs, roots or both")
    parser.add_argument("--cases", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--tdcpy", metavar="PYTHON", help="an interpreter that has tdcpy")
    options = parser.parse_args()
    if "designs" in options.parts:
        designs(options.cases, options.tdcpy)
    if "roots" in options.parts:
        roots(options.tdcpy)
