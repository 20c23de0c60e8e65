import control
import numpy as np

import ctrldesign as cd

from ..rows import GoalRow

BAND = (2.0, 10.0)

ROWS = [
    GoalRow("hinf", lambda placed: cd.HinfNorm(placed.load), lambda loop: control.linfnorm(loop.GS)[0]),
    GoalRow(
        "hinf-in-a-band",
        lambda placed: cd.HinfNorm(placed.load, band=BAND),
        lambda loop: np.abs(loop.responses(np.geomspace(*BAND, 400))["GS"]).max(),
    ),
    GoalRow("h2", lambda placed: cd.H2Norm(placed.load), lambda loop: control.norm(loop.GS, 2)),
    GoalRow(
        "integrated-error",
        lambda placed: cd.IntegratedError(placed.load),
        lambda loop: abs(loop.on_grid["GS"][0]) / loop.frequencies[0],
        structures=("pi", "pid"),
    ),
    GoalRow(
        "disk-margin", lambda placed: cd.DiskMargin(placed.loop), lambda loop: loop.disk_margin, worst=min
    ),
]
