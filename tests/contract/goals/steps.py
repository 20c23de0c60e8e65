import numpy as np

import ctrldesign as cd

from ..reference import proportional
from ..rows import GoalRow

ROWS = [
    GoalRow("step-peak", lambda placed: cd.StepPeak(placed.load), lambda loop: np.abs(loop.step()[1]).max()),
    GoalRow(
        "overshoot",
        lambda placed: cd.Overshoot(placed.load),
        lambda loop: max(np.max(loop.step()[1] / loop.GS.dcgain()) - 1, 0),
        controller=proportional,  # with an integrator the final value is zero
        structures=("bounded-gain",),
    ),
]
