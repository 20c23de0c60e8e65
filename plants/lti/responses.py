"""A realisation's poles, and its step response at times that are chosen to show it well."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.steps import step_at
from plants.lti.system import Realization
from plants.measures.resolvent import Complex

SAMPLES = 1200
STEP_ANGLE = 0.1  # radians of the fastest pole between the first samples
REFINED_STEPS, FINER = 16, 8  # each refinement cuts so many of the first steps into so many parts
MAX_REFINEMENTS = 8
VISIBLE = (
    2e-3  # of an output's largest value: a smaller error of the straight lines between samples does not show
)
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


class StepResponse(NamedTuple):
    times: Array
    outputs: Array  # a row for each time


def step_response(
    loop: Realization, dt: SampleTime, channel: int, horizon: float | None = None
) -> StepResponse:
    """The response to a unit step in one input: by default until it has settled, or has shown that it will not."""
    rates = continuous_poles(poles(loop, dt), dt)
    slowest, fastest = rates.real.max(), np.abs(rates).max() or 1.0
    if horizon is not None:
        return _simulate(loop, dt, channel, horizon, fastest)
    horizon = (10 if slowest < 0 else 3) / abs(slowest) if abs(slowest) > 1e-12 * fastest else 50 / fastest
    if rates[0].imag:  # more cycles than the samples can show would alias
        horizon = min(horizon, CYCLES * 2 * np.pi / abs(rates[0].imag))
    response = _simulate(loop, dt, channel, horizon, fastest)
    final = response.outputs[-1]
    for _ in range(6 if slowest < 0 else 0):  # the slowest mode may hardly show in the outputs
        times, outputs = response
        moving = np.abs(outputs - final).max(axis=1) > SETTLED * np.abs(outputs).max()
        horizon = 1.5 * times[np.flatnonzero(moving[:-1]).max(initial=0) + 1]
        if not moving.any() or moving[-1] or horizon > 0.9 * times[-1]:
            break
        response = _simulate(loop, dt, channel, horizon, fastest)
    return response


def final_values(loop: Realization, dt: SampleTime) -> Array:
    """The final values of a stable system's step responses, outputs x inputs."""
    return loop.D + loop.C @ np.linalg.solve(bool(dt) * np.eye(len(loop.A)) - loop.A, loop.B)


def _simulate(
    loop: Realization, dt: SampleTime, channel: int, horizon: float, fastest: float
) -> StepResponse:
    """The samples are evenly spaced, unless that would hide what the `fastest` pole does near the start."""
    if dt:
        periods = max(int(np.ceil(horizon / dt)), min(2 * loop.states, 20) + 5)
        even = np.arange(0, periods + 1, -(-periods // SAMPLES), dtype=np.float64) * float(dt)
    else:
        even = np.linspace(0, horizon, SAMPLES + 1)
    driven = loop._replace(B=loop.B[:, [channel]], D=loop.D[:, [channel]])
    outputs, early = step_at(driven, dt, even)[:, :, 0], _early_times(even, dt, fastest)
    if len(early):
        closer = step_at(driven, dt, early)[:, :, 0]
        drawn = np.column_stack([np.interp(early, even, each) for each in outputs.T])
        if (np.abs(closer - drawn) > VISIBLE * np.abs(outputs).max(axis=0)).any():
            later = even > early[-1]
            return StepResponse(np.append(early, even[later]), np.vstack([closer, outputs[later]]))
    return StepResponse(even, outputs)


def _early_times(even: Array, dt: SampleTime, fastest: float) -> Array:
    """Times within the first steps of an even grid, ever closer towards 0. None if that grid is fine enough."""
    step, times = even[1], even[: REFINED_STEPS + 1]
    for _ in range(MAX_REFINEMENTS):
        if step * fastest <= STEP_ANGLE or step == dt:
            break
        end = times[min(REFINED_STEPS, len(times) - 1)]
        step = max(round(step / dt) // FINER, 1) * float(dt) if dt else step / FINER
        times = np.append(step * np.arange(np.ceil(end / step - 1e-6)), times[times >= end])
    return times if step < even[1] else times[:0]
