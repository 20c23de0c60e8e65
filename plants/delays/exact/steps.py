"""The step response of a system with delays, by the method of steps.

In each step of time the states move exactly, and what enters a delay is kept as its Legendre series. The step
divides every delay where it can, so that jumps and kinks fall between steps.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import expm

from nsopt_core.arrays import Array
from plants.delays.exact.system import DelaySystem

TERMS = 5  # of each Legendre series
SAMPLES = 8  # intervals of a step at whose ends the outputs are given
STEP_ANGLE = 1.0  # radians of the fastest mode in the finest step
STEPS = 3000  # of one simulation; a longer response is simulated again with longer steps
COARSER = 8
SETTLED_RTOL = 1e-7
LARGEST_DENOMINATOR = 1000  # of the ratios between delays that count as commensurate


def step_response(
    system: DelaySystem, horizon: float, start: float = 0.0, steps: int = STEPS
) -> tuple[Array, Array]:
    """Times from `start` to `horizon` or until it has settled, and outputs x inputs at each.

    A time that comes twice has the values before and after a jump.
    """
    delays = system.delays
    step = min(STEP_ANGLE / system.fastest, delays[-1] / 4) if len(delays) else STEP_ANGLE / system.fastest
    step = max(step, 4 * delays.max(initial=0.0) / steps)  # the first echoes belong to the finest simulation
    common, times, outputs, reached = _common_divisor(delays), [], [], -1.0
    while reached < horizon:
        if common > step / COARSER:
            step = common / math.ceil(common / step) if step < 2 * common else step
        if steps * step > start:
            t, y, settled = _simulate(system, step, min(steps, math.ceil(horizon / step)), start)
            times.append(t[t > reached])
            outputs.append(y[t > reached])
            reached = math.inf if settled else t[-1] * (1 + 1e-12)
        step *= COARSER
    t, y = np.concatenate(times), np.concatenate(outputs)
    first = int(np.searchsorted(t, start * (1 + 1e-12), side="right"))  # after any jump there
    if start and first < len(t):
        y[first - 1] = _interpolated(t, y, first, start)
        t[first - 1] = start
    return t[first - 1 :], y[first - 1 :]


def highest(times: Array, values: Array) -> float:
    """The largest of the curves in `values`, one a column, with each peak between samples on its parabola."""
    before, at, after = values[:-2], values[1:-1], values[2:]
    widths = np.diff(times)
    even = np.isclose(widths[:-1], widths[1:], rtol=1e-6, atol=0.0)[:, None]
    peaks = even & (at >= before) & (at >= after) & (2 * at > before + after)
    tops = at[peaks] + (after - before)[peaks] ** 2 / (8 * (2 * at - before - after)[peaks])
    # Beside the end of a step the parabola is that of the three samples on one side.
    for edge in (before, after):
        bends = 2 * at - before - after
        near = even & (edge > at) & (np.abs(after - before) < 2 * bends)
        tops = np.append(tops, at[near] + (after - before)[near] ** 2 / (8 * bends[near]))
    return float(max(values.max(), tops.max(initial=-math.inf)))


def _interpolated(times: Array, values: Array, after: int, time: float) -> Array:
    """The outputs at `time`, from the samples of the step that holds it, which is just before the sample `after`."""
    begin = max(after - 1, 0) // (SAMPLES + 1) * (SAMPLES + 1)
    own = slice(begin, begin + SAMPLES + 1)
    shares = (times[own] - time) / (times[own][-1] - times[begin])
    return np.polynomial.polynomial.polyfit(
        shares, values[own].reshape(len(shares), -1), min(TERMS, len(shares) - 1)
    )[0].reshape(values.shape[1:])


def _common_divisor(delays: Array) -> float:
    """The largest time that divides every delay, or 0 if there is none."""
    if not len(delays):
        return 0.0
    ratios = [Fraction(delay / delays[0]).limit_denominator(LARGEST_DENOMINATOR) for delay in delays]
    if not np.allclose(np.array(ratios, dtype=float) * delays[0], delays, rtol=1e-9, atol=0.0):
        return 0.0
    return float(delays[0]) / math.lcm(*(ratio.denominator for ratio in ratios))


def _simulate(system: DelaySystem, step: float, count: int, start: float) -> tuple[Array, Array, bool]:
    """Times, outputs, and whether it ended early, after `start`, with everything at rest."""
    n, q = system.n, len(system.delays)
    inputs = system.matrix.shape[1] - system.size
    advance, samples = _one_step(system, step)
    lags = np.floor(system.delays / step + 1e-9).astype(int)
    shifts = [_shift(max(delay / step - lag, 0.0)) for delay, lag in zip(system.delays, lags, strict=True)]
    late, early = (np.reshape([pair[k] for pair in shifts], (q, TERMS, TERMS)) for k in (0, 1))
    # A delay shorter than the step gives back a part of what enters it in the same step.
    at_once = np.einsum("jk,jab->jakb", np.diag(lags == 0), late).reshape(q * TERMS, q * TERMS)
    series = slice(n, n + q * TERMS)
    implicit = np.eye(advance.shape[1])
    implicit[series] -= at_once @ advance[n:]
    resolve = np.linalg.inv(implicit)
    advance, samples, both = advance @ resolve, samples @ resolve, np.concatenate([early, late], axis=2)

    past = int(lags.max(initial=0)) + 1
    entered = np.zeros((past + count, q, TERMS, inputs))
    rows, ports = (past - lags)[:, None] + np.array([-1, 0]), np.arange(q)[:, None]
    known = np.zeros((count + 1, len(implicit), inputs))  # x, the delays' series, and w
    known[:, series.stop :] = np.eye(inputs)
    settled = False
    with np.errstate(all="ignore"):
        for k in range(count):
            known[k, series] = (both @ entered[rows + k, ports].reshape(q, 2 * TERMS, inputs)).reshape(
                -1, inputs
            )
            moved = advance.dot(known[k])
            known[k + 1, :n], entered[past + k] = moved[:n], moved[n:].reshape(q, TERMS, inputs)
            if k % 128 == 127 and k > 4 * past and k * step > start:
                recent, whole = known[k // 2 : k + 1], np.abs(known[: k + 1]).max(axis=0)
                settled = bool((np.ptp(recent, axis=0) <= SETTLED_RTOL * whole + 1e-14 * whole.max()).all())
                if settled:
                    break
        outputs = samples @ known[: k + 1, None]
    times = step * (np.arange(k + 1)[:, None] + np.linspace(0, 1, SAMPLES + 1))
    return times.ravel(), outputs.reshape(times.size, -1, inputs), settled


def _one_step(system: DelaySystem, step: float) -> tuple[Array, Array]:
    """The matrices of one step.

    They take (x, the series that leave the delays, w) to the next x with the series that enter the delays, and to the
    outputs.
    """
    n, size, q = system.n, system.size, len(system.delays)
    inputs = system.matrix.shape[1] - size
    # The series are states too: as time passes they are expanded about a later point.
    slopes = np.vstack([legendre.legder(np.eye(TERMS)), np.zeros(TERMS)]) * 2
    count = n + q * TERMS + inputs
    reads = np.zeros((size + inputs, count))
    reads[:n, :n], reads[size:, count - inputs :] = np.eye(n), np.eye(inputs)
    reads[n:size, n : count - inputs] = np.kron(np.eye(q), (-1.0) ** np.arange(TERMS))
    rows = system.matrix @ reads
    # Repeated integrals of what enters the delays give its moments, however fast it is.
    generator = np.zeros((count + q * TERMS, count + q * TERMS))
    generator[:n, :count] = step * rows[:n]
    generator[n : count - inputs, n : count - inputs] = np.kron(np.eye(q), slopes)
    generator[count::TERMS, :count] = rows[n:size]
    generator[count:, count:] = np.kron(np.eye(q), np.eye(TERMS, k=-1))
    part, moved, samples = expm(generator / SAMPLES), np.eye(len(generator), count), [rows[size:]]
    for _ in range(SAMPLES):
        moved = part @ moved
        samples.append(rows[size:] @ moved[:count])
    # The integral of order m + 1 is that against (1 - t)^m / m!, so Taylor's series at t = 1 gives Legendre's terms.
    at_end = np.array([np.linalg.matrix_power(-slopes, m).sum(axis=0) for m in range(TERMS)]).T
    to_series = np.kron(np.eye(q), (2 * np.arange(TERMS)[:, None] + 1) * at_end)
    return np.vstack([moved[:n], to_series @ moved[count:]], dtype=float), np.array(samples, dtype=float)


def _shift(share: float) -> tuple[Array, Array]:
    """The series of a signal delayed by this share of a step, from those of its own step and of the one before."""
    nodes, weights = legendre.leggauss(TERMS)
    norms = np.arange(TERMS)[:, None] + 0.5
    matrices: list[Array] = []
    for low, high, back in ((2 * share - 1, 1.0, 2 * share), (-1.0, 2 * share - 1, 2 * share - 2)):
        t = low + (high - low) * (nodes + 1) / 2
        here, there = (legendre.legvander(at, TERMS - 1) for at in (t, t - back))
        matrices.append(norms * (here.T * weights * (high - low) / 2) @ there)
    return matrices[0], matrices[1]
