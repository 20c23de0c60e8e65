"""A step response from a transfer function's values, for a loop that has no state matrix, such as one with delays."""

from collections.abc import Callable

import numpy as np

from plants.frequency.transfer import Response, rational_response
from plants.lti.responses import StepResponse
from plants.lti.system import Realization
from plants.measures.resolvent import Complex

TERMS = 4096
SHIFT = 9.0  # times 1 / period: each later period aliases in with the factor exp(-9)
KEPT_EVERY = 2


def exact_step(
    transfer: Response, likeness: Realization, source: int, approximate: StepResponse
) -> StepResponse:
    """That of a stable model in continuous time: the `approximate` one of its dense likeness, if that is close."""
    points = np.asarray(1j * np.geomspace(1, 300, 6) / approximate.times[-1], dtype=complex)
    if np.allclose(transfer(points), rational_response(likeness)(points), rtol=1e-3, atol=0):
        return approximate
    return step_from_response(lambda points: transfer(points)[:, :, source], approximate.times[-1])


def step_from_response(transfer: Callable[[Complex], Complex], horizon: float) -> StepResponse:
    """Of a stable system in continuous time, whose `transfer` gives a row of outputs for each value of s.

    The Bromwich integral of transfer(s) / s by the trapezoidal rule, over twice the horizon (Dubner and Abate, 1968).
    A Gaussian window keeps the series from ringing, and spreads a jump over some 1/1000 of the horizon.
    """
    period, k = 2 * horizon, np.arange(TERMS)
    points = ((SHIFT + 2j * np.pi * k) / period).astype(complex)
    window = np.exp(-((3 * k / TERMS) ** 2))
    series = np.fft.irfft(transfer(points) * (window / points)[:, None], 2 * TERMS, axis=0)
    times = np.linspace(0, horizon, TERMS + 1)
    outputs = series[: TERMS + 1] * (2 * TERMS / period * np.exp(SHIFT * times / period))[:, None]
    return StepResponse(times[::KEPT_EVERY], outputs[::KEPT_EVERY])
