"""BFGS-SQP with its metric regularised: Figure 7 of Curtis, Mitchell and Overton (2017).

    python benchmarks/regularization.py --problems 50

Each run is kept under benchmarks/results, so an interrupted experiment goes on where it stopped.
"""

import argparse
import math
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure

import ctrldesign as cd
from ctrldesign import plots

FAMILIES = ("spectral-radius", "pseudospectral-radius")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--powers", type=int, nargs="+", default=[0, 4, 6, 8, 12], help="of ten: the limits")
    parser.add_argument("--figure", type=Path, default=common.results_folder() / "regularization.png")
    args = parser.parse_args()
    solvers = {"no limit": "bfgs-sqp"} | {f"1e{j}": f"bfgs-sqp:max_condition=1e{j}" for j in args.powers}
    figure = Figure(figsize=(10, 4), layout="constrained")
    for family, ax in zip(FAMILIES, figure.subplots(1, 2), strict=True):
        out = (
            common.results_folder()
            / "regularization"
            / "-".join(map(str, [family, args.problems, *args.powers]))
        )
        profiles = cd.compare(family, problems=args.problems, solvers=solvers, workers=1, out=out).profile()
        rows = [
            [
                name,
                *(f"{profile.share(limit):.0%}" for limit in (1e-12, 1e-2, math.inf)),
                f"{np.median(profile.scores):.1e}",
            ]
            for name, profile in profiles.items()
        ]
        print(
            common.markdown_table([family, "Best", "Within 1%", "Feasible", "Median excess"], rows),
            end="\n\n",
        )
        plots.rmp(profiles, ax=ax).set_title(family)
    figure.savefig(args.figure, dpi=100)
    print(f"The profiles are in {args.figure}.")


if __name__ == "__main__":
    main()
