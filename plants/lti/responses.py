"""A realisation's poles, and its responses at frequencies and times that are chosen to show them well."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import highest_peak
from plants.lti.steps import step_at
from plants.lti.system import Realization
from plants.lti.transfer import SchurResponse, on_boundary
from plants.measures.resolvent import Complex

FREQUENCIES = 400
PEAK_RTOL = 1e-5
SAMPLES = 1200
CYCLES = 100
SETTLED = 0.01  # of the largest response


def poles(loop: Realization, dt: SampleTime) -> Complex:
    """The eigenvalues, outermost first."""
    values = eigvals(loop.A)
    return values[np.lexsort((-values.imag, -(np.abs(values) if dt else values.real)))]


def continuous_poles(values: Complex, dt: SampleTime) -> Complex:
    """The poles in the s-plane, where z = exp(s dt)."""
    if not dt:
        return values
    rates: Complex = np.log(np.where(values == 0, 1e-300, values), dtype=np.complex128)
    rates /= float(dt)
    return rates


class FrequencyResponse(NamedTuple):
    frequencies: Array  # radians a unit of time
    singular_values: Array  # a row for each frequency, the largest first


def frequency_response(loop: Realization, dt: SampleTime, frequencies: Array) -> FrequencyResponse:
    """The singular values at `frequencies`, around each resonance between them, and at the highest peak."""
    response = SchurResponse(loop.balanced())
    w = frequencies
    if w[-1] > 0:
        w = np.union1d(w, frequency_grid(w[w > 0][0], w[-1], continuous_poles(response.poles, dt), count=2))

    def singular_values(at: Array) -> Array:
        G = response(on_boundary(at, dt))
        finite = np.isfinite(G).all(axis=(1, 2))
        values = np.full((len(at), min(loop.D.shape)), np.nan)
        values[finite] = np.linalg.svd(G[finite], compute_uv=False)
        return values

    values = singular_values(w)
    peak = highest_peak(lambda at: singular_values(at)[:, 0], w, values[:, 0], rtol=PEAK_RTOL, candidates=1)
    w, firsts = np.unique(np.append(w, peak.frequency), return_index=True)
    return FrequencyResponse(w, np.vstack([values, singular_values(np.array([peak.frequency]))])[firsts])


def frequency_range(loops: list[Realization], dt: SampleTime) -> Array:
    """A grid from a decade below the slowest pole to a decade above the fastest, or to the Nyquist frequency."""
    roots = np.concatenate([continuous_poles(poles(loop, dt), dt) for loop in loops])
    low, high = frequency_span(roots, dt, margin=10, integrator_rtol=1e-9)
    return frequency_grid(min(low, high / 100), high, count=FREQUENCIES)


class StepResponse(NamedTuple):
    times: Array
    outputs: Array  # a row for each time


def step_response(
    loop: Realization, dt: SampleTime, channel: int, horizon: float | None = None
) -> StepResponse:
    """The response to a unit step in one input: by default until it has settled, or has shown that it will not."""
    if horizon is not None:
        return _simulate(loop, dt, channel, horizon)
    rates = continuous_poles(poles(loop, dt), dt)
    slowest, fastest = rates.real.max(), np.abs(rates).max() or 1.0
    horizon = (10 if slowest < 0 else 3) / abs(slowest) if abs(slowest) > 1e-12 * fastest else 50 / fastest
    if rates[0].imag:  # more cycles than the samples can show would alias
        horizon = min(horizon, CYCLES * 2 * np.pi / abs(rates[0].imag))
    response = _simulate(loop, dt, channel, horizon)
    final = response.outputs[-1]
    for _ in range(6 if slowest < 0 else 0):  # the slowest mode may hardly show in the outputs
        times, outputs = response
        moving = np.abs(outputs - final).max(axis=1) > SETTLED * np.abs(outputs).max()
        horizon = 1.5 * times[np.flatnonzero(moving[:-1]).max(initial=0) + 1]
        if not moving.any() or moving[-1] or horizon > 0.9 * times[-1]:
            break
        response = _simulate(loop, dt, channel, horizon)
    return response


def final_values(loop: Realization, dt: SampleTime) -> Array:
    """The final values of a stable system's step responses, outputs x inputs."""
    return loop.D + loop.C @ np.linalg.solve(bool(dt) * np.eye(len(loop.A)) - loop.A, loop.B)


def _simulate(loop: Realization, dt: SampleTime, channel: int, horizon: float) -> StepResponse:
    if dt:
        periods = max(int(np.ceil(horizon / dt)), min(2 * loop.states, 20) + 5)
        times = np.arange(0, periods + 1, -(-periods // SAMPLES), dtype=np.float64) * float(dt)
    else:
        times = np.linspace(0, horizon, SAMPLES + 1)
    driven = loop._replace(B=loop.B[:, [channel]], D=loop.D[:, [channel]])
    return StepResponse(times, step_at(driven, dt, times)[:, :, 0])
