"""Stable, minimum-phase scalar systems of low order whose gain follows given sizes, or lies just above them.

Frequencies are positive, in radians a unit of time, and about evenly spread in their logarithms.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.realization import realize
from plants.lti.sampling import sampled
from plants.lti.system import Realization

Cost = Callable[[Array], tuple[float, Array]]  # of the logarithms of gain over size, with its gradient

SHARPNESS = (
    8.0,
    60.0,
    500.0,
)  # of the soft maximum that stands for an envelope's constraints, stage by stage
DAMPING_RANGE = (5e-3, 1e4)  # of each quadratic factor; a large ratio makes two real corners
NEAR_NYQUIST = 3.12  # radians a sample; Tustin's rule takes the Nyquist frequency itself to infinity


def fit_envelope(frequencies: Array, sizes: Array, order: int, dt: SampleTime) -> Realization:
    """The system with the steady gain 1 whose least multiple above `sizes` is lowest, in the mean of its logarithm."""

    def height(excess: Array, sharpness: float) -> tuple[float, Array]:
        shares = np.exp(sharpness * (excess.min() - excess))
        value = excess.mean() - excess.min() + np.log(shares.sum()) / sharpness
        return value, 1 / len(excess) - shares / shares.sum()

    return _fit(
        frequencies, sizes, order, dt, [partial(height, sharpness=each) for each in SHARPNESS], starts=6
    )


def fit_gain(frequencies: Array, sizes: Array, weights: Array, order: int, dt: SampleTime) -> Realization:
    """The system whose gain is nearest to `sizes`, by weighted least squares in their logarithms."""
    weights = weights / weights.sum()

    def squares(excess: Array) -> tuple[float, Array]:
        errors = excess - weights @ excess
        return float(weights @ errors**2), 2 * weights * errors

    A, B, C, D = shape = _fit(frequencies, sizes, order, dt, [squares], starts=1)
    points = np.exp(1j * frequencies * float(dt)) if dt else 1j * frequencies
    gain = np.exp(weights @ np.log(sizes / np.abs(shape.at(points)[:, 0, 0])))
    return Realization(A, B, gain * C, gain * D)


def _fit(
    frequencies: Array, sizes: Array, order: int, dt: SampleTime, costs: Sequence[Cost], starts: int
) -> Realization:
    """Minimises each cost in turn. A sampled system is fitted in s, on the frequencies as Tustin's rule warps them."""
    from scipy.optimize import minimize

    unit = Realization.static(np.eye(1))
    if not order:
        return unit
    if dt:
        frequencies = 2 / float(dt) * np.tan(np.minimum(frequencies * float(dt), NEAR_NYQUIST) / 2)
    logs, targets, pairs = np.log(frequencies), np.log(sizes), order // 2
    bounds = 2 * ([(logs[0] - 2, logs[-1] + 2)] * (order - pairs) + [tuple(np.log(DAMPING_RANGE))] * pairs)

    def objective(x: Array, cost: Cost) -> tuple[float, Array]:
        (top, top_slopes), (bottom, bottom_slopes) = (_log_gain(each, logs) for each in x.reshape(2, -1))
        value, slopes = cost(top - bottom - targets)
        return value, np.append(top_slopes @ slopes, -bottom_slopes @ slopes)

    # The corners start where the sizes change.
    changes, rng, found = np.abs(np.diff(targets, prepend=targets[0])) + 1e-9, np.random.default_rng(0), []
    for _ in range(starts):
        corners = np.sort(rng.choice(logs, (2, order - pairs), p=changes / changes.sum()))
        x = np.hstack([corners, np.zeros((2, pairs))]).ravel()
        for cost in costs:
            result = minimize(objective, x, (cost,), method="SLSQP", jac=True, bounds=bounds)
            x = result.x
        found.append((result.fun, x))
    tops, bottoms = map(_factors, min(found, key=lambda each: each[0])[1].reshape(2, -1))
    factors = (Realization(*realize([[top]], [[bottom]])) for top, bottom in zip(tops, bottoms, strict=True))
    system = reduce(Realization.__matmul__, factors, unit).balanced()
    return sampled(system, float(dt), "tustin") if dt else system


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
