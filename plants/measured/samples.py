"""The samples of a measured frequency response, checked once and put in order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import Array
from plants.checks import SampleTime, positive_number, real_array
from plants.errors import InputError
from plants.lti.interpolated import InterpolatedResponse
from plants.measures.resolvent import Complex

LEAST_FREQUENCIES = 3
ALIASES = 30  # of a sampled response, on either side
NYQUIST_RTOL = 1e-6  # a file's last frequency is often the Nyquist frequency, rounded


class Samples(NamedTuple):
    """Strictly ascending frequencies, and read-only arrays of shape (outputs, inputs, points) at them."""

    omega: Array
    response: Complex
    coherence: Array | None
    scatter: Array | None


def checked_samples(
    response: ArrayLike,
    omega: ArrayLike,
    dt: SampleTime,
    coherence: ArrayLike | None = None,
    scatter: ArrayLike | None = None,
) -> Samples:
    """The samples in ascending order. Those at one frequency are averaged, and their spread is the scatter."""
    frequencies = _checked_frequencies(omega, dt)
    values = _checked_response(response, frequencies)
    coherence = _beside("coherence", coherence, values, most=1 + 1e-6)
    scatter = _beside("scatter", scatter, values, most=math.inf)
    distinct, place, counts = np.unique(frequencies, return_inverse=True, return_counts=True)
    if np.count_nonzero(distinct) < LEAST_FREQUENCIES:
        raise InputError(
            f"A measured response needs at least {LEAST_FREQUENCIES} different frequencies above zero, "
            f"and this has {np.count_nonzero(distinct)}."
        )
    order, starts = np.argsort(place, kind="stable"), np.cumsum(counts) - counts

    def mean(array: NDArray) -> NDArray:
        return np.add.reduceat(array[..., order], starts, axis=-1) / counts

    average = mean(values)
    if scatter is not None:
        scatter = np.sqrt(mean(scatter**2) / counts)
    elif counts.max() > 1:
        scatter = np.sqrt(mean(np.abs(values - average[..., place]) ** 2) / np.maximum(counts - 1, 1))
    samples = Samples(distinct, average, None if coherence is None else mean(coherence), scatter)
    for array in samples:
        if array is not None:
            array.flags.writeable = False
    return samples


def held(samples: Samples, response: InterpolatedResponse, period: float) -> Samples:
    """The samples of the plant behind a zero-order hold: the sum of G(s) (1 - exp(-s T)) / (s T) over the aliases."""
    nyquist = math.pi / positive_number("The sample time", period)
    kept = np.flatnonzero((samples.omega > 0) & (samples.omega < nyquist))
    omega = samples.omega[kept]
    if len(kept) and samples.omega[-1] >= nyquist:
        omega, kept = np.append(omega, nyquist), np.append(kept, kept[-1] + 1)
    values = np.zeros((len(omega), *samples.response.shape[:2]), dtype=complex)
    for alias in (omega + 2 * nyquist * k for k in range(-ALIASES, ALIASES + 1)):
        hold = np.exp(-0.5j * alias * period) * np.sinc(alias / (2 * nyquist))
        values += response.at(alias) * hold[:, None, None]
    coherence, scatter = (None if each is None else each[..., kept] for each in samples[2:])
    return Samples(omega, np.moveaxis(values, 0, 2), coherence, scatter)


def _checked_frequencies(omega: ArrayLike, dt: SampleTime) -> Array:
    if np.iscomplexobj(omega) and np.imag(omega).any():
        raise InputError("omega is complex. The response comes first, and then its frequencies in rad/s.")
    frequencies = np.atleast_1d(real_array("omega", omega).squeeze())
    if frequencies.ndim > 1:
        raise InputError(
            "omega must be a flat list of frequencies. The response comes first, and then omega."
        )
    if (frequencies < 0).any():
        raise InputError(f"omega has a negative frequency, {frequencies.min():g}. Leave those out.")
    if not dt:
        return frequencies
    nyquist = math.pi / dt
    if frequencies.max(initial=0.0) > nyquist * (1 + NYQUIST_RTOL):
        raise InputError(
            f"omega reaches {frequencies.max():g} rad/s, past the Nyquist frequency of {nyquist:g} rad/s. "
            "Check dt, or leave those frequencies out."
        )
    return np.where(frequencies > nyquist * (1 - NYQUIST_RTOL), nyquist, frequencies)


def _checked_response(response: ArrayLike, frequencies: Array) -> Complex:
    try:
        values = np.array(response, dtype=complex, ndmin=1)
    except (TypeError, ValueError):
        raise InputError("The response must be an array of complex numbers.") from None
    count = len(frequencies)
    if values.ndim < 3 and values.size == count:
        values = values.reshape(1, 1, count)
    if values.ndim != 3 or values.shape[2] != count or 0 in values.shape[:2]:
        raise InputError(
            f"The response has the shape {values.shape}, but omega has {count} frequencies. It needs the "
            f"shape ({count},), or (outputs, inputs, {count})."
        )
    finite = np.isfinite(values).all(axis=(0, 1))
    if not finite.all():
        raise InputError(
            f"The response is not finite at {frequencies[~finite][0]:g} rad/s. Leave that frequency out."
        )
    if not values.any():
        raise InputError("The response is zero at every frequency.")
    return values


def _beside(name: str, given: ArrayLike | None, response: Complex, most: float) -> Array | None:
    """A number from 0 to `most` for each entry of the response."""
    if given is None:
        return None
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), response.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The {name} must be real numbers: one for each frequency, or of the response's shape, "
            f"{response.shape}."
        ) from None
    if not (np.isfinite(values) & (values >= 0) & (values <= most)).all():
        span = "from 0 to 1" if most < math.inf else "finite, and zero or more"
        raise InputError(f"Each value of the {name} must be {span}.")
    return values
