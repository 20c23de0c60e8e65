import numpy as np

import ctrldesign as cd

from ..reference import lags
from ..rows import ModelRow


def plant(gain):
    A, B = [[-1, 0], [2.5, -2.5]], [gain, 0]
    return cd.Plant(A, B, [0, 1], dt=0, input_names=["u"], output_names=["y"])


ROWS = [
    ModelRow(
        "box",
        lambda: [cd.Uncertain(plant, gain=(1, 2))],
        lambda: [lags(gain) for gain in (1.5, *np.linspace(1, 2, 6))],
        tolerance=2e-3,
        saved_whole=False,
        share=5,
    )
]
