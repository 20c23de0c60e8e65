"""CPU seconds of the designs that a user waits for: python benchmarks/waits.py [--only WORD]"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import common
import control

import ctrldesign as cd

s = control.tf("s")


def stage() -> cd.Design:
    """A mass with one resonance and a delay, in metres and newtons."""
    plant = 1 / (5 * s**2) - 0.4 / (5 * (s**2 + 60 * s + 2000**2))
    loop = cd.Loop(cd.delayed(plant, 2e-4))
    bounds = [cd.HinfNorm(loop.S) <= 2, cd.HinfNorm(loop.KS) <= 1e8]
    return cd.design(cd.HinfNorm(loop.GS / s), bounds, order=4, workers=1)


def box() -> cd.Design:
    plant = cd.Uncertain(
        lambda k, tau, L: cd.delayed(k / (tau * s + 1), L), k=(0.8, 1.2), tau=(4, 6), L=(0.8, 1.2)
    )
    return cd.tune(plant, "pid", workers=1)


def sampled_lag(samples: int) -> cd.Design:
    dt = 0.05
    return cd.tune(cd.delayed(1 / (10 * s + 1), samples * dt).sample(dt), "pi", workers=1)


def cascade() -> cd.Design:
    """Its objective has no lower bound if the inner loop is switched off."""
    diagram = cd.Diagram(
        [
            control.tf(3, [1, 2], inputs="u", outputs="y2"),
            control.tf(10, [1, 3, 3, 1], inputs="y2", outputs="y1"),
            control.summing_junction(["r", "-y1"], "e1"),
            control.summing_junction(["r2", "-y2"], "e2"),
            cd.Tunable("outer", "pi", inputs="e1", outputs="r2"),
            cd.Tunable("inner", "pi", inputs="e2", outputs="u"),
        ]
    )
    inner = diagram.loop("y2", open=["y1"])
    bounds = [
        cd.HinfNorm(diagram.loop("y1").S) <= 1.4,
        cd.HinfNorm(inner.S) <= 1.2,
        cd.HinfNorm(inner.T) <= 1.1,
        cd.HinfNorm(diagram.channel("r2", "u", open=["y1"])) <= 2,
    ]
    return cd.design(cd.IntegratedError(diagram.channel("r", "e1")), bounds, workers=1)


CASES: dict[str, Callable[[], cd.Design]] = {
    "A resonant stage with a delay, at order 4": stage,
    "A PID for a box of gain, lag and delay": box,
    "A PI for a sampled lag with 300 samples of delay": partial(sampled_lag, 300),
    "A PI for a sampled lag with 1,200 samples of delay": partial(sampled_lag, 1200),
    "A cascade of two PIs with four bounds": cascade,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a word of the cases' titles")
    only = parser.parse_args().only
    cd.tune(1 / (s + 1) ** 3, "pi", workers=1)  # so that no case pays for the imports
    print(common.markdown_table(["Design", "CPU time (s)", "Objective", "Feasible"]))
    for title, case in CASES.items():
        if only in title:
            start = time.process_time()
            result = case()
            seconds = time.process_time() - start
            cells = [title, f"{seconds:.1f}", f"{result.objective:.4g}", "yes" if result.feasible else "no"]
            print(common.markdown_row(cells), flush=True)


if __name__ == "__main__":
    main()
