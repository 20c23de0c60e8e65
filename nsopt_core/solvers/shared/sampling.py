"""The random points of the gradient-sampling methods."""

import numpy as np

from nsopt_core.arrays import Array


def sample_ball(rng: np.random.Generator, count: int, n: int, radius: float) -> Array:
    """`count` points, one a row, uniform in the ball about the origin."""
    points = rng.standard_normal((count, n))
    points *= (radius * rng.random(count) ** (1 / n) / np.linalg.norm(points, axis=1))[:, None]
    return points
