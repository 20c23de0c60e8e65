"""A measured response at every frequency: through its samples, between them, and along its asymptotes.

Between two samples it is a straight line in a Bode plot, and on a sharp resonance it is that mode's circle. Enough
frequencies are put in for straight lines in the complex plane to follow these curves. A matrix is interpolated with
one scalar factor, which keeps the rank of each mode.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.interpolated import FINE_STEP, InterpolatedResponse
from plants.measured.asymptotes import LowAsymptote, high_asymptote
from plants.measured.noise import NOISY, Trusted, log_ratios, sizes
from plants.measures.resolvent import Complex

LARGEST_CHANGE = 0.08  # of the response's logarithm, between frequencies
MOST_PIECES = 8  # of an interval, for that change; on a resonance there may be more
RESONANT_TURN = 0.3  # radians between two samples, above which a peak or a notch is drawn as a mode's
PROMINENCE = 1.1  # of the two samples on a peak over the two beside them
SHARPEST_TURN = math.pi - 0.02
AMBIGUOUS_TURN = 2.2  # a peak that seems to turn further forwards than this has turned backwards
COARSE_STEP = 0.25  # far from the band
BELOW = np.exp(-np.append(np.arange(16, 2.5, -COARSE_STEP), np.arange(2.5, FINE_STEP / 2, -FINE_STEP)))
ABOVE = np.exp(np.arange(COARSE_STEP, 14, COARSE_STEP))


def interpolated(
    samples: Trusted, low: LowAsymptote, unstable_poles: int, dt: SampleTime
) -> InterpolatedResponse:
    """The response from up to seven decades below the band to six above it, or to the Nyquist frequency."""
    first, last = float(samples.omega[0]), float(samples.omega[-1])
    below, above = first * BELOW[math.exp(-low.depth) < BELOW], last * ABOVE
    if dt:
        nyquist = math.pi / dt
        above = np.append(above[above < 0.99 * nyquist], [nyquist] if last < nyquist else [])
    inside, values = _filled(samples, is_stable=not unstable_poles)
    frequencies = np.concatenate([below, inside, above])
    values = np.concatenate([low.at(below), values, high_asymptote(samples, above)]) * samples.units
    distinct = np.append(True, np.diff(np.log(frequencies)) > 1e-13)
    return InterpolatedResponse(
        frequencies[distinct], values[distinct], (first, last), unstable_poles, low.integrators
    )


def _filled(samples: Trusted, is_stable: bool) -> tuple[Array, Complex]:
    """The samples, with further frequencies between them."""
    omega, response, noise = samples.omega, samples.balanced, samples.relative_noise
    steps, ratios = np.diff(np.log(omega)), log_ratios(response[:-1], response[1:])
    is_clear = np.minimum(noise[:-1], noise[1:]) < NOISY * np.minimum(np.abs(ratios), 1)
    is_peak, is_notch = _peaks_and_notches(sizes(response), is_clear & (np.abs(ratios.imag) > RESONANT_TURN))
    if is_stable:  # the phase of a stable mode falls
        ratios[is_peak & (ratios.imag > AMBIGUOUS_TURN)] -= 2j * math.pi
    for_change = np.minimum(np.abs(ratios) / LARGEST_CHANGE, np.where(is_peak, math.inf, MOST_PIECES))
    pieces = np.ceil(np.maximum(steps / FINE_STEP, is_clear * for_change)).astype(int).clip(min=1)

    interval = np.repeat(np.arange(len(steps)), pieces)
    share = (np.arange(len(interval)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) / pieces[interval]
    ratio, on_peak, in_notch = ratios[interval], is_peak[interval], is_notch[interval]
    factor = np.exp(share * ratio)
    share[on_peak], factor[on_peak] = _around_mode(share[on_peak], ratio[on_peak])
    factor[in_notch] = 1 + share[in_notch] * (np.exp(ratio[in_notch]) - 1)
    before, after = (factor * (1 - share))[:, None, None], (factor * share / np.exp(ratio))[:, None, None]
    values = before * response[interval] + after * response[interval + 1]
    frequencies = omega[interval] * np.exp(share * steps[interval])
    return np.append(frequencies, omega[-1]), np.concatenate([values, response[-1:]])


def _peaks_and_notches(size: Array, turns: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each interval that `turns`, whether the response rises towards it from both sides, or falls."""
    padded = np.pad(size, 1, mode="edge")
    left, right = padded[1:-2] / padded[:-3], padded[2:-1] / padded[3:]
    return turns & (np.minimum(left, right) > PROMINENCE), turns & (np.maximum(left, right) < 1 / PROMINENCE)


def _around_mode(share: Array, ratio: Complex) -> tuple[Array, Complex]:
    """Shares of the interval at which the phase has turned by these shares, and the response's factor there.

    Near a mode, the response's reciprocal moves along a straight line.
    """
    turn = np.clip(-ratio.imag, -SHARPEST_TURN, SHARPEST_TURN)
    end = np.exp(-ratio.real + 1j * turn)
    along = np.sin(share * turn) / (np.sin(share * turn) + np.abs(end) * np.sin((1 - share) * turn))
    return along, np.exp(1j * share * (ratio.imag + turn)) / (1 + along * (end - 1))
