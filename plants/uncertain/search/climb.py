"""Local ascent in the unit cube, from values alone.

A measure is the largest of smooth pieces, so its kinks are valleys, and a quasi-Newton ascent does not meet
them. A gradient costs a value for each coordinate, so the line search uses none.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array

Function = Callable[[Array], float]

DIFFERENCE_STEP = 1e-6  # above the root of the rounding error, since measures are found by iteration
NOISE_SHARE = (
    0.03  # of the differences; with more rounding in the values than this, the step is lengthened ...
)
LONGEST_DIFFERENCE = 3e-3  # ... up to this
FIRST_STEP = 0.1  # short, so that a narrow peak beside the start is not stepped over
MAX_ITERATIONS = 60
GAIN_RTOL = 1e-8
HURRIED_STEPS = 10  # like the last, within which a hurried climb must reach its rival
SAME_PEAK = 0.02  # points this close in every coordinate are on the same peak


class BoxPeak(NamedTuple):
    value: float
    x: Array


def climb(
    function: Function,
    x: Array,
    known: Sequence[BoxPeak] = (),
    rival: float = -np.inf,
    moved: Callable[[Array], None] | None = None,
    hurried: bool = False,
) -> BoxPeak:
    """Projected BFGS from `x`, which ends early beside a `known` peak, or if it cannot reach `rival`.

    The function should be `remembering`. `moved` is told each point that is accepted. A `hurried` climb
    also ends if it is slow to reach `rival`.
    """
    value, gain, hessian = function(x), np.inf, None  # of minus the function
    last: tuple[Array, Array] | None = None
    step = 0.0
    for _ in range(MAX_ITERATIONS):
        if not np.isfinite(value) or any(is_beside(x, peak.x) and value <= peak.value for peak in known):
            break
        step = step or _difference_step(function, x, value)
        gradient = _gradient(function, x, value, step)
        free = np.where(gradient > 0, x < 1, (gradient < 0) & (x > 0))
        linear_gain = float(gradient @ ((gradient > 0) - x))  # bounds what is left of a concave peak
        if linear_gain <= GAIN_RTOL * abs(value) or max(linear_gain, 20 * gain) < rival - value:
            break
        if last is not None:
            hessian = _updated(hessian, x - last[0], last[1] - gradient)
        direction = np.zeros_like(x)
        if hessian is None:
            direction[free] = FIRST_STEP * gradient[free] / np.abs(gradient[free]).max()
        else:
            direction[free] = np.linalg.lstsq(hessian[np.ix_(free, free)], gradient[free])[0]
        direction /= max(1, np.abs(direction).max())
        found = _line_search(function, BoxPeak(value, x), gradient, direction, step)
        if found is None and hessian is None:
            break
        if found is None:
            hessian = last = None
            continue
        last, gain, (value, x) = (x, gradient), found.value - value, found
        if moved:
            moved(x)
        if hurried and HURRIED_STEPS * gain < rival - value:
            break
        if gain <= GAIN_RTOL * abs(value) or np.abs(x - last[0]).max() < 10 * DIFFERENCE_STEP:
            break
    return BoxPeak(value, x)


def is_beside(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() < SAME_PEAK)


def _difference_step(function: Function, x: Array, value: float) -> float:
    """Longer where the values are noisy, as the clustered poles of a high-gain loop are (Gill et al. 1983)."""
    largest = DIFFERENCE_STEP * np.abs(_gradient(function, x, value, DIFFERENCE_STEP)).max()
    noise = abs(function(x + 1e-4 * np.where(x > 0.5, -DIFFERENCE_STEP, DIFFERENCE_STEP)) - value)
    if not noise > NOISE_SHARE * largest:
        return DIFFERENCE_STEP
    return float(np.clip(3 * np.sqrt(noise / max(abs(value), noise)), DIFFERENCE_STEP, LONGEST_DIFFERENCE))


def _gradient(function: Function, x: Array, value: float, step: float) -> Array:
    """By one-sided differences, towards the middle: the function may not be defined outside the cube."""
    steps = np.where(x > 0.5, -step, step)
    gradient = (np.array([function(point) for point in x + np.diag(steps)]) - value) / steps
    return np.where(np.isfinite(gradient), gradient, 0.0)


def _updated(hessian: Array | None, s: Array, y: Array) -> Array | None:
    """The BFGS update. Where the function is not concave there is no model, and the gradient leads."""
    y = np.where(s != 0, y, 0.0)  # the curvature is that of the face on which the step was made
    if not s @ y > 1e-8 * np.linalg.norm(s) * np.linalg.norm(y):
        return None
    if hessian is None:
        hessian = (s @ y) / (s @ s) * np.eye(len(s))
    image = hessian @ s
    return hessian - np.outer(image, image) / (s @ image) + np.outer(y, y) / (s @ y)


def _line_search(
    function: Function, start: BoxPeak, gradient: Array, direction: Array, least: float
) -> BoxPeak | None:
    """A higher point on the projected ray, if there is one."""

    def at(length: float) -> BoxPeak:
        x = np.clip(start.x + length * direction, 0.0, 1.0)
        return BoxPeak(function(x), x)

    length, best = 1.0, at(1.0)
    while not best.value > start.value:
        length /= 4
        if length * np.abs(direction).max() < least:
            return None
        best = at(length)
    # While the rise is still nearly linear, go on: most worst cases are on a face or at a vertex.
    while length >= 1 and best.value - start.value > 0.7 * gradient @ (best.x - start.x):
        length *= 2.5
        if not (further := at(length)).value > best.value:
            break
        best = further
    return best
