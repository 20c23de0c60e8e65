"""The highest peak of a function of frequency, from its values on a grid.

The result is only as global as the grid is fine. The certified peak gain of a dense system is `plants.measures.hinf`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array

ZOOM = np.linspace(0, 1, 17)  # the points of a bracket; each zoom narrows it eight times
MAX_ZOOMS = 12
NOISE_RTOL = 1e-12  # a smaller gain does not move the peak, so a plateau keeps its point of the grid


class Peak(NamedTuple):
    value: float
    frequency: float


def highest_peak(
    function: Callable[[Array], Array],
    frequencies: Array,
    values: Array | None = None,
    *,
    rtol: float = NOISE_RTOL,
    candidates: int = 3,
    least_share: float = 0.95,
    within: float = math.inf,
) -> Peak:
    """Zooms in on the highest local maxima of the grid, each between its two neighbours.

    Parameters
    ----------
    function : gives a value of at least 0 for each of an array of frequencies; one that is not finite counts as 0
    frequencies : the grid, ascending and finite
    values : the function's values on the grid, if they are known
    rtol : a peak is located once the points beside it are lower by less than this share of it
    candidates : the number of local maxima that are followed
    least_share : a local maximum below this share of the highest is not followed
    within : the farthest that a peak may be from its point of the grid
    """
    w, values = frequencies, _finite(function(frequencies) if values is None else values)
    padded = np.concatenate([[0.0], values, [0.0]])
    tops = np.flatnonzero(
        (values >= np.maximum(padded[:-2], padded[2:])) & (values >= least_share * values.max())
    )
    tops = tops[np.argsort(-values[tops], kind="stable")[:candidates]]
    low = np.maximum(w[np.maximum(tops - 1, 0)], w[tops] - within)
    high = np.minimum(w[np.minimum(tops + 1, len(w) - 1)], w[tops] + within)
    best = Peak(float(values[tops[0]]), float(w[tops[0]]))
    for _ in range(MAX_ZOOMS):
        points = low[:, None] + (high - low)[:, None] * ZOOM
        values = _finite(function(points.ravel())).reshape(points.shape)
        if values.max() > best.value * (1 + NOISE_RTOL):
            best = Peak(float(values.max()), float(points.flat[values.argmax()]))
        rows, tops = np.arange(len(points)), values.argmax(axis=1)
        below, above = np.maximum(tops - 1, 0), np.minimum(tops + 1, len(ZOOM) - 1)
        # Between its neighbours a peak can rise by about as much as it falls to them.
        drop = values[rows, tops] - np.minimum(values[rows, below], values[rows, above])
        rivals = (values[rows, tops] + drop >= best.value) & (drop > rtol * best.value)
        if not rivals.any():
            break
        low, high = points[rows, below][rivals], points[rows, above][rivals]
    return best


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
