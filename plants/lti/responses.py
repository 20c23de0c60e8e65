"""A closed loop's poles, and its responses in frequency and in time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals, expm, matrix_balance, schur

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.system import Realization
from plants.measures.resolvent import BATCH_ENTRIES, Complex, solve_shifted

FREQUENCIES = 400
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
    """At `frequencies`, at each resonance between them, and ever closer round the highest peak."""
    A, scaling = matrix_balance(loop.A, permute=False)
    T, Q = schur(A, output="complex")
    B, C = Q.conj().T @ (loop.B / scaling.diagonal()[:, None]), loop.C @ scaling @ Q

    def gains(w: Array) -> Array:
        X = np.tile(B, len(w))
        with np.errstate(all="ignore"):
            solve_shifted(T, np.repeat(np.exp(1j * w * float(dt)) if dt else 1j * w, B.shape[1]), X)
            G = (C @ X).reshape(len(C), len(w), -1).transpose(1, 0, 2) + loop.D
        finite = np.isfinite(G).all(axis=(1, 2))
        values = np.full((len(w), min(loop.D.shape)), np.nan)
        values[finite] = np.linalg.svd(G[finite], compute_uv=False)
        return values

    resonances = np.abs(continuous_poles(T.diagonal(), dt).imag)
    new = np.append(frequencies, resonances[(frequencies[0] < resonances) & (resonances < frequencies[-1])])
    w, values = np.empty(0), np.empty((0, min(loop.D.shape)))
    for _ in range(4):
        batches = np.array_split(new, min(len(new), 1 + len(new) * B.size // BATCH_ENTRIES))
        w, first = np.unique(np.append(w, new), return_index=True)
        values = np.vstack([values, *map(gains, batches)])[first]
        peak = w[np.argmax(np.nan_to_num(values[:, 0]))]
        below, above = w[w < peak * (1 - 1e-9)], w[w > peak * (1 + 1e-9)]
        new = np.linspace(below.max(initial=w[0]), above.min(initial=w[-1]), 17)
    return FrequencyResponse(w, values)


def frequency_range(loops: list[Realization], dt: SampleTime) -> Array:
    """From a decade below the slowest pole to a decade above the fastest, or to the Nyquist frequency."""
    sizes = np.concatenate([np.abs(continuous_poles(poles(loop, dt), dt)) for loop in loops])
    sizes = np.minimum(sizes, np.pi / float(dt)) if dt else sizes
    sizes = sizes[sizes > 1e-9 * sizes.max()]  # without the integrators
    lowest, highest = (sizes.min(), sizes.max()) if len(sizes) else (1.0, 1.0)
    highest = np.pi / float(dt) if dt else 10 * highest
    return np.geomspace(min(lowest / 10, highest / 100), highest, FREQUENCIES)


class StepResponse(NamedTuple):
    times: Array
    outputs: Array  # a row for each time


def step_response(
    loop: Realization, dt: SampleTime, channel: int, horizon: float | None = None
) -> StepResponse:
    """To a unit step in one input: by default until the outputs have settled, or have shown that they will not."""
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
    """Of a stable loop's step responses, outputs x inputs."""
    return loop.D + loop.C @ np.linalg.solve(bool(dt) * np.eye(len(loop.A)) - loop.A, loop.B)


def _simulate(loop: Realization, dt: SampleTime, channel: int, horizon: float) -> StepResponse:
    n = len(loop.A)
    held = np.block([[loop.A, loop.B[:, [channel]]], [np.zeros(n), float(bool(dt))]])  # the input is a state
    with np.errstate(all="ignore"):
        if dt:
            periods = max(int(np.ceil(horizon / dt)), min(2 * n, 20) + 5)
            stride = -(-periods // SAMPLES)
            times = np.arange(0, periods + 1, stride, dtype=np.float64) * float(dt)
            advance = np.linalg.matrix_power(held, stride)
        else:
            times = np.linspace(0, horizon, SAMPLES + 1)
            advance = expm(held * times[1])
        states = np.zeros((len(times), n + 1))
        states[0, n] = 1.0
        for k in range(1, len(times)):
            states[k] = advance @ states[k - 1]
        return StepResponse(times, states[:, :n] @ loop.C.T + loop.D[:, channel])
