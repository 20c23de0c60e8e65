"""NonOpt on its paper's twenty problems at n = 1,000, beside Tables 2 and 3 and the C++ NonOpt.

    python benchmarks/nonopt.py [--preset speed accuracy] [--direction cutting-plane ...] [--peer PATH]

PATH is `exes/solveProblem` of https://github.com/frankecurtis/NonOpt, built with -O3 and OpenBLAS.
A run matches the paper if its f is within 1e-3 (1 + |f|) of the paper's or lower, in at most twice the
iterations.
"""

import common  # isort: skip

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import nsopt_core as ns
from nsopt_core.arrays import Array
from nsopt_core.solvers.nonopt.options import PRESETS
from nsopt_core.testproblems import problem

DIRECTIONS = {
    "cutting-plane": "CuttingPlane",
    "gradient-combination": "GradientCombination",
    "gradient": "Gradient",
}

# Curtis and Zebiane's Tables 2 and 3: (iterations, f) for each of DIRECTIONS.
PAPER = {
    "speed": {
        "ActiveFaces": ((22, 3.008077e-09), (22, 3.030957e-09), (34, 2.114735e-10)),
        "BrownFunction_2": ((107, 3.995409e-08), (107, 0.0001077945), (135, 1.751286e-06)),
        "ChainedCB3_1": ((382, 2001.144), (370, 2001.045), (385, 2000.694)),
        "ChainedCB3_2": ((73, 1998), (73, 1998), (73, 1998)),
        "ChainedCrescent_1": ((41, 3.250578e-09), (42, 3.773635e-09), (69, 2.846358e-08)),
        "ChainedCrescent_2": ((109, 1.452173e-05), (94, 0.01075416), (91, 0.008126163)),
        "ChainedLQ": ((88, -1412.669), (88, -1412.668), (88, -1412.672)),
        "ChainedMifflin_2": ((82, -706.3199), (80, -706.3075), (80, -706.3076)),
        "MaxQ": ((1797, 0.0175684), (1797, 0.0175684), (1797, 0.0175684)),
        "MxHilb": ((198, 0.0002114027), (198, 0.0002114027), (198, 0.0002114027)),
        "Test29_2": ((1443, 0.002024142), (1369, 0.002744651), (1486, 0.001803336)),
        "Test29_5": ((116, 5.457738e-06), (116, 5.457738e-06), (116, 5.457738e-06)),
        "Test29_6": ((111, 2), (102, 2.000211), (125, 2)),
        "Test29_11": ((93, 12030.82), (61, 12057.94), (60, 12075.87)),
        "Test29_13": ((1082, 567.1352), (79, 579.9427), (161, 579.9165)),
        "Test29_17": ((44, 0.001091), (38, 0.001092484), (54, 0.0010925)),
        "Test29_19": ((111, 1), (96, 1.000135), (118, 1)),
        "Test29_20": ((87, 0.5000018), (92, 0.5000235), (128, 0.5)),
        "Test29_22": ((74, 4.531179e-05), (39, 4.533281e-05), (79, 2.190039e-05)),
        "Test29_24": ((103, 0.1099124), (91, 0.1099203), (102, 0.1099124)),
    },
    "accuracy": {
        "ActiveFaces": ((22, 3.008077e-09), (22, 3.030957e-09), (62, 1.156546e-10)),
        "BrownFunction_2": ((148, 2.280562e-08), (493, 0.0001040409), (200, 1.894216e-06)),
        "ChainedCB3_1": ((1713, 1998.001), (1550, 1998.002), (730, 1998.489)),
        "ChainedCB3_2": ((92, 1998), (81, 1998), (135, 1998)),
        "ChainedCrescent_1": ((41, 3.250578e-09), (42, 3.773635e-09), (116, 2.849132e-08)),
        "ChainedCrescent_2": ((342, 9.485031e-06), (1177, 0.009118619), (131, 0.008126163)),
        "ChainedLQ": ((751, -1412.799), (1233, -1412.799), (793, -1412.799)),
        "ChainedMifflin_2": ((2084, -706.5434), (133, -706.3075), (138, -706.3076)),
        "MaxQ": ((1888, 0.009846592), (1888, 0.009846592), (1888, 0.009846592)),
        "MxHilb": ((469, 2.043153e-06), (469, 2.043153e-06), (469, 2.043153e-06)),
        "Test29_2": ((2899, 1.253118e-06), (2440, 1.861335e-05), (2948, 1.176407e-06)),
        "Test29_5": ((202, 8.370109e-07), (202, 8.370109e-07), (202, 8.370109e-07)),
        "Test29_6": ((157, 2), (2458, 0.0692349), (231, 2)),
        "Test29_11": ((205, 12031.29), (1436, 12029.95), (117, 12075.87)),
        "Test29_13": ((2102, 566.1129), (1723, 566.1128), (1962, 566.1131)),
        "Test29_17": ((262, 0.0010575), (1196, 3.668662e-05), (179, 0.0010805)),
        "Test29_19": ((149, 1), (1033, 0.2543375), (214, 1)),
        "Test29_20": ((215, 0.5), (622, 0.5000085), (284, 0.5)),
        "Test29_22": ((421, 8.267981e-06), (216, 7.592961e-06), (574, 1.501467e-06)),
        "Test29_24": ((145, 0.1099124), (468, 0.1099154), (166, 0.1099124)),
    },
}


class Outcome(NamedTuple):
    iterations: int
    f: float
    seconds: float
    evaluating: float  # the seconds spent in the objective


def run_ours(name: str, preset: str, direction: str) -> Outcome:
    example, evaluating = problem(name, 1000), 0.0

    def timed(x: Array) -> tuple[float, Array]:
        nonlocal evaluating
        began = time.process_time()
        answer = example.fun(x)
        evaluating += time.process_time() - began
        return answer

    method = ns.NonOpt(preset=preset, direction=direction)
    began = time.process_time()
    result = ns.minimize(timed, example.x0, method, verify=False)
    return Outcome(result.nit, result.fun, time.process_time() - began, evaluating)


def run_peer(program: Path, name: str, preset: str, direction: str) -> Outcome:
    least_progress, patience = PRESETS[preset]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nonopt.opt").write_text(
            f"print_level 1\ndirection_computation {DIRECTIONS[direction]}\n"
            f"TB_objective_similarity_tolerance {least_progress}\nTB_objective_similarity_limit {patience}\n"
        )
        output = subprocess.run(
            [program, name], cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    figures = dict(re.findall(r"^(\w[\w ()]*?)[. ]* : (\S+)$", output, re.MULTILINE))
    return Outcome(
        int(figures["Number of iterations"]),
        float(figures["Objective (unscaled)"]),
        float(figures["CPU seconds"]),
        float(figures["CPU seconds in evaluations"]),
    )


def compare(preset: str, direction: str, peer: Path | None) -> None:
    runners = ["ours", "C++"] if peer else ["ours"]
    print(f"\n{preset}, {direction}\n")
    header = [f"{runner}: {figure}" for runner in runners for figure in ("iterations", "f", "s")]
    print(common.markdown_table(["Problem", "paper: iterations", "paper: f", *header, "Match"]))
    outcomes, matches = {}, 0
    for name, row in PAPER[preset].items():
        iterations, f = row[list(DIRECTIONS).index(direction)]
        ours = run_ours(name, preset, direction)
        outcomes[name] = [ours, run_peer(peer, name, preset, direction)] if peer else [ours]
        low, quick = ours.f <= f + 1e-3 * (1 + abs(f)), ours.iterations <= 2 * iterations
        matches += low and quick
        cells = [
            cell for run in outcomes[name] for cell in (run.iterations, f"{run.f:.6g}", f"{run.seconds:.2f}")
        ]
        verdict = "no: f" if not low else "yes" if quick else "no: iterations"
        print(common.markdown_row([name, iterations, f"{f:.6g}", *cells, verdict]), flush=True)
    print(f"\n{matches} of {len(outcomes)} match the paper.")
    for runner, runs in zip(runners, zip(*outcomes.values(), strict=True), strict=True):
        seconds, evaluating = sum(run.seconds for run in runs), sum(run.evaluating for run in runs)
        print(f"{runner}: {seconds:.1f} s of CPU, {seconds - evaluating:.1f} s of it outside the objective.")
    common.save_result(f"nonopt/{preset}-{direction}", outcomes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--preset", nargs="+", choices=PAPER, default=list(PAPER))
    parser.add_argument("--direction", nargs="+", choices=DIRECTIONS, default=["cutting-plane"])
    parser.add_argument("--peer", type=lambda path: Path(path).resolve(), metavar="PATH")
    arguments = parser.parse_args()
    if arguments.peer and not arguments.peer.is_file():
        parser.error(f"{arguments.peer} is not a file.")
    for preset in arguments.preset:
        for direction in arguments.direction:
            compare(preset, direction, arguments.peer)


if __name__ == "__main__":
    main()
