"""Unstable poles that a response gives away.

The gain of a stable plant fixes the most phase that it can have (Bode, 1945). Delays and zeros in the right half
plane only take from that, while each unstable pole adds 180 degrees. So a lead proves an unstable pole, and a lag
can hide one.
"""

import math

import numpy as np

from plants.lti.interpolated import InterpolatedResponse
from plants.measured.noise import NOISY, Trusted, running_median

STEP = 0.04  # in the frequency's logarithm
REACH = 6.0  # of Bode's kernel, beyond which it is negligible
CLEAR_LEAD = math.radians(75)  # which neither noise nor the guess of the asymptotes explains
CLEAR_TURN = 2.0  # radians between two samples, beyond which the phase may have gone either way
BELOW_THE_TOP = 3.0  # nearer to the band's end, the phase depends on gains that were not measured


def least_unstable_poles(samples: Trusted, data: InterpolatedResponse) -> int:
    """The number of unstable poles that a single loop's phase lead shows. It is 0 for a matrix."""
    if data.values[0].size > 1:
        return 0
    response, measured = data.values[:, 0, 0], samples.balanced[:, 0, 0]
    unclear = (samples.relative_noise[:-1] > NOISY) | (
        np.abs(np.angle(measured[1:] * measured[:-1].conj())) > CLEAR_TURN
    )
    top = samples.omega[:-1][unclear].min(initial=data.band[1] / BELOW_THE_TOP)
    known = np.log(data.frequencies)
    positions = np.arange(known[0], known[-1], STEP)
    slopes = np.diff(np.interp(positions, known, np.log(np.maximum(np.abs(response), 1e-300)))) / STEP
    count = round(REACH / STEP)
    kernel = -np.log(np.tanh(STEP * np.abs(np.arange(-count, count) + 0.5) / 2))
    most = np.convolve(
        np.pad(slopes, count, mode="edge"), kernel * (math.pi / 2) / kernel.sum(), mode="valid"
    )
    lead = running_median(np.interp(positions, known, np.unwrap(np.angle(response))) - most)
    greatest = (lead - lead[0])[positions <= math.log(top)].max(initial=0.0)
    return max(math.ceil((greatest - CLEAR_LEAD) / math.pi), 0)
