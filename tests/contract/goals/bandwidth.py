import numpy as np
from scipy.optimize import brentq

import ctrldesign as cd

from ..rows import GoalRow


def bandwidth(loop):
    level = np.sqrt(0.5)
    first = np.argmax(np.abs(loop.on_grid["S"]) >= level)
    if not (first and loop.stable):
        return 0.0
    return brentq(
        lambda w: abs(loop.responses(np.array([w]))["S"][0]) - level, *loop.frequencies[first - 1 : first + 1]
    )


ROWS = [GoalRow("bandwidth", lambda placed: cd.Bandwidth(placed.loop), bandwidth, worst=min)]
