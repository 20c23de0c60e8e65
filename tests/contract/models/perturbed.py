"""The truth lists all-pass perturbations, of which one is within 11 degrees of the worst at every frequency."""

import control
import numpy as np

import ctrldesign as cd

from ..reference import lags
from ..rows import ModelRow, rows_in

SIZE = 0.05
NOT_REFUSED = ("hinf", "hinf-in-a-band", "disk-margin", "toy")  # a structure has the last name too


def truth():
    phases = [1, *(control.ss(-corner, corner, 2, -1) for corner in np.geomspace(0.05, 40, 18))]
    return [lags(), *(lags() * (1 + sign * SIZE * phase) for phase in phases for sign in (1, -1))]


ROWS = [
    ModelRow(
        "perturbed",
        lambda: [cd.perturbed(lags(inputs="u", outputs="y"), input=SIZE)],
        truth,
        tolerance=2e-3,
        refuses={
            goal.name: "is not supported .* nominal model"
            for goal in rows_in("goals")
            if goal.name not in NOT_REFUSED
        },
        nominal_only=("spectral-abscissa", "gain-margin-db", "phase-margin-deg", "delay-margin"),
        share=2,
    )
]
