"""PI and PID loops and a cascade without delay, against the best known values.

python benchmarks/loops.py [NAME ...]
"""

import common  # isort: skip

import json
import sys
import time
from typing import Any

import control
import numpy as np

import ctrldesign as cd

s = control.tf("s")


def system(entry: dict[str, Any], **names: str) -> control.TransferFunction:
    return control.tf(entry["num"], entry["den"], **names)


def single_loop(case: dict[str, Any]) -> cd.Design:
    spec, loop = case["spec"], cd.Loop(system(case["plant"]))
    limits = [cd.HinfNorm(getattr(loop, name)) <= limit for name, limit in spec["limits"].items()]
    structure = cd.PID(spec["structure"], tf=spec["tf"], diagonal=spec["diagonal"])
    return cd.design(
        cd.IntegratedError(getattr(loop, spec["channel"])), limits, structure=structure, workers=1
    )


def cascade(case: dict[str, Any]) -> cd.Design:
    spec, plant = case["spec"], case["plant"]
    outer, inner = (
        cd.PID(terms, tf=spec["tf"] if "d" in terms else None)
        for terms in map(spec["structure"].get, ("outer", "inner"))
    )
    diagram = cd.Diagram(
        [
            system(plant["outer"], inputs="y2", outputs="y1"),
            system(plant["inner"], inputs="u", outputs="y2"),
            cd.Tunable("outer", outer, inputs="e1", outputs="r2"),
            cd.Tunable("inner", inner, inputs="e2", outputs="u"),
            control.summing_junction(["r", "-y1"], "e1"),
            control.summing_junction(["r2", "-y2"], "e2"),
        ]
    )
    loops = {"outer": diagram.loop("y1"), "inner": diagram.loop("y2", open="y1")}
    shapes = [
        cd.stack(wc / s * loops[name].S, s / wc * loops[name].T) for name, wc in spec["crossover"].items()
    ]
    return cd.design([cd.HinfNorm(shape) for shape in shapes], workers=1)


def has_delay(case: dict[str, Any]) -> bool:
    parts = case["plant"].values() if case["group"] == "cascade" else [case["plant"]]
    return any(np.any(part["delay"]) for part in parts)


def main(names: list[str]) -> None:
    print(common.markdown_table(["Case", "Best known", "Reached", "Above (%)", "Stable, feasible", "CPU s"]))
    for path in sorted((common.data_folder() / "loops").glob("*.json")):
        case = json.loads(path.read_text())
        if case["group"] not in ("loop", "cascade") or has_delay(case) or (names and path.stem not in names):
            continue
        began = time.process_time()
        result = cascade(case) if case["group"] == "cascade" else single_loop(case)
        above = 100 * (result.objective / case["best_known"] - 1)
        cells = [path.stem, f"{case['best_known']:.6g}", f"{result.objective:.6g}", f"{above:.2f}"]
        print(
            common.markdown_row(
                [*cells, result.stable and result.feasible, f"{time.process_time() - began:.1f}"]
            ),
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
