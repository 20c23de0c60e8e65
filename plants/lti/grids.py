"""The frequencies at which to look at a response, from its poles, zeros and delays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import SampleTime

PER_DECADE = 12
INTEGRATOR_RTOL = 1e-12  # a root this much slower than the fastest is taken to be at the origin
AROUND_RESONANCE = (-3, -1, -0.4, 0.01, 0.4, 1, 3)  # offsets from a root's frequency, in its decay rate
LEAST_DAMPING = 1e-9  # an undamped root is given this damping ratio, so that no frequency falls on it


def frequency_span(
    roots: ArrayLike,
    dt: SampleTime = 0.0,
    *,
    margin: float,
    delays: ArrayLike = (),
    integrator_rtol: float = INTEGRATOR_RTOL,
) -> tuple[float, float]:
    """The range from `margin` below the slowest corner frequency to as far above the fastest, or to Nyquist's.

    The corners are the moduli of `roots`, which are poles and zeros in the s-plane, and 1 / each delay.
    Integrators have none, and a system without corners is given one at 1.
    """
    nyquist = math.pi / float(dt) if dt else math.inf
    corners = np.minimum(np.append(np.abs(roots), 1 / np.asarray(delays, dtype=float)), nyquist)
    corners = corners[corners > integrator_rtol * corners.max(initial=0.0)]
    slowest, fastest = (corners.min(), corners.max()) if len(corners) else (min(1.0, nyquist), 1.0)
    return float(slowest / margin), float(nyquist if dt else fastest * margin)


def frequency_grid(
    low: float,
    high: float,
    roots: ArrayLike = (),
    *,
    per_decade: float = PER_DECADE,
    count: int | None = None,
    offsets: ArrayLike = AROUND_RESONANCE,
) -> Array:
    """Ascending frequencies from `low` to `high`: a logarithmic sweep, and more around each resonance.

    The sweep has `per_decade` points in each decade, or else `count` in all. Each lightly damped one of `roots`,
    which are poles and zeros in the s-plane, adds its frequency plus `offsets` times its decay rate.
    """
    sweep = np.geomspace(low, high, count or 2 + int(per_decade * math.log10(high / low)))
    roots = np.asarray(roots, dtype=complex)
    resonant = roots[roots.imag > 2 * np.abs(roots.real)]
    widths = np.maximum(np.abs(resonant.real), LEAST_DAMPING * resonant.imag)
    near = resonant.imag[:, None] + widths[:, None] * np.asarray(offsets)
    return np.union1d(sweep, near[(low < near) & (near < high)])
