"""A stable, minimum-phase weight of low order whose gain lies just above given sizes at given frequencies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from nsopt_core.arrays import Array

STARTS = 6
SHARPNESS = (8.0, 60.0, 500.0)  # of the soft maximum that stands for the constraints, stage by stage
DAMPING_RANGE = (5e-3, 1e4)  # of each quadratic factor; a large ratio makes two real corners


class Envelope(NamedTuple):
    """The weight, by the coefficients of its factors in s, with the highest power first."""

    numerators: list[Array]
    denominators: list[Array]


def fit_envelope(frequencies: Array, sizes: Array, order: int) -> Envelope:
    """The shape of the weight, with the gain 1 at zero frequency, whose least multiple above `sizes` is lowest.

    Its height is the mean of its logarithm over the frequencies, which are positive and evenly spread in theirs.
    """
    logs, targets, rng = np.log(frequencies), np.log(sizes), np.random.default_rng(0)
    if not order:
        return Envelope([], [])
    pairs = order // 2
    bounds = 2 * ([(logs[0] - 2, logs[-1] + 2)] * (order - pairs) + [tuple(np.log(DAMPING_RANGE))] * pairs)

    def height(x: Array, sharpness: float) -> tuple[float, Array]:
        (top, top_slopes), (bottom, bottom_slopes) = (_log_gain(each, logs) for each in x.reshape(2, -1))
        excess = sharpness * (targets - top + bottom)
        shares = 1 / len(logs) - softmax(excess)
        value = (top - bottom).mean() + logsumexp(excess) / sharpness
        return value, np.append(top_slopes @ shares, -bottom_slopes @ shares)

    # The corners start where the sizes change.
    changes = np.abs(np.diff(targets, prepend=targets[0])) + 1e-9
    found = []
    for _ in range(STARTS):
        corners = np.sort(rng.choice(logs, (2, order - pairs), p=changes / changes.sum()))
        x = np.hstack([corners, np.zeros((2, pairs))]).ravel()
        for sharpness in SHARPNESS:
            result = minimize(height, x, (sharpness,), method="SLSQP", jac=True, bounds=bounds)
            x = result.x
        found.append((result.fun, x))
    return Envelope(*map(_factors, min(found, key=lambda each: each[0])[1].reshape(2, -1)))


def _log_gain(x: Array, logs: Array) -> tuple[Array, Array]:
    """The logarithm of a polynomial's size at these log frequencies, and its derivatives in `x`.

    `x` holds the logarithms of the factors' corners, and then those of the quadratic factors' damping ratios.
    """
    pairs = len(x) // 2
    ratios = np.exp(2 * (logs - x[: len(x) - pairs, None]))  # (frequency / corner)^2
    quadratic, linear = ratios[:pairs], ratios[pairs:]
    damped = 4 * np.exp(2 * x[len(x) - pairs :, None]) * quadratic
    squares = (1 - quadratic) ** 2 + damped
    slopes = [(2 * quadratic * (1 - quadratic) - damped) / squares, -linear / (1 + linear), damped / squares]
    return 0.5 * (np.log(squares).sum(axis=0) + np.log1p(linear).sum(axis=0)), np.vstack(slopes)


def _factors(x: Array) -> list[Array]:
    pairs = len(x) // 2
    corners, dampings = np.split(np.exp(x), [len(x) - pairs])
    quadratics = [np.array([w**-2, 2 * zeta / w, 1]) for w, zeta in zip(corners, dampings, strict=False)]
    return quadratics + [np.array([1 / w, 1]) for w in corners[pairs:]]
