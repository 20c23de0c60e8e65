"""How far each sample of a response can be trusted, and where the samples are too far apart for a resonance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.measured.samples import Samples
from plants.measures.resolvent import Complex

AVERAGES = 10  # that a coherence is taken to come from, since files seldom say
LEAST_COHERENCE = 1e-3
WINDOW = 21  # samples, of the running median that tells noise from features of the plant
NOISY = 0.3  # a relative error above which a sample says little of the phase
WEAKEST_NOISE = 0.15  # of a matrix's least singular value, which noise alone makes about half its own size
OUTLIER_TURN = 2 * math.pi / 3  # from one sample to the next; no curve that is resolved turns so fast
LEADING_OUTLIERS = 3
# At a resonance a sample departs from its neighbours by (step / damping)^2 / 2. Here about three are within -3 dB.
SHARP = 0.25
SIGNIFICANT = 5.0  # times the noise


class Trusted(NamedTuple):
    """The samples from the first that can be trusted, with a leading axis for the frequency.

    `balanced` is the response over `units`, which give its rows and columns like sizes. `noise` is the standard
    error of each entry of that, and `departures` is its distance from the line through its neighbours.
    """

    omega: Array
    balanced: Complex
    units: Array
    noise: Array
    departures: Array
    resonances: NDArray[np.intp]  # the highest sample of each one that has too few

    @property
    def relative_noise(self) -> Array:
        """The size of the noise over that of the response, at each frequency."""
        return sizes(self.noise) / sizes(self.balanced)

    def is_lost(self, peak: int) -> bool:
        """Whether the curve doubles back at this sample, so that the size of the resonance's circle is unknown."""
        chords = np.diff(self.balanced[peak - 1 : peak + 2], axis=0)
        return bool(abs(log_ratios(chords[:1], chords[1:])[0].imag) > OUTLIER_TURN)


def sizes(matrices: Complex | Array) -> Array:
    """The Frobenius norm of each matrix. It is never zero, so that it can divide."""
    return np.maximum(np.linalg.norm(matrices, axis=(1, 2)), 1e-150)


def log_ratios(before: Complex, after: Complex) -> Complex:
    """The logarithm of after / before. For matrices it is that of the nearest scalar factor."""
    turns = np.angle((after * before.conj()).sum(axis=(1, 2)))
    return np.asarray(np.log(sizes(after) / sizes(before)) + 1j * turns)


def trusted_samples(samples: Samples) -> Trusted:
    """The noise is the largest of what the scatter, the coherence and the samples' own roughness show.

    An analyser's lowest frequencies are often noise. They are left out, because the asymptote is read from there.
    """
    positive = samples.omega > 0
    omega, response = samples.omega[positive], np.moveaxis(samples.response, 2, 0)[positive]
    units = _units(response)
    balanced = response / units
    departures, size = _departures(omega, balanced), sizes(balanced)[:, None, None]
    # Noise may be a floor or a share of the response. Where that is steep, only the share's median is sound.
    roughness = np.minimum(running_median(departures), 3 * size * running_median(departures / size))
    noise = roughness
    if samples.scatter is not None:
        noise = np.maximum(noise, np.moveaxis(samples.scatter, 2, 0)[positive] / units)
    if (
        samples.coherence is not None
    ):  # (9.90) of Bendat and Piersol, Random Data, in both magnitude and phase
        coherence = np.moveaxis(samples.coherence, 2, 0)[positive].clip(LEAST_COHERENCE, 1)
        noise = np.maximum(noise, np.abs(balanced) * np.sqrt((1 - coherence) / (AVERAGES * coherence)))
    first = _first_trusted(balanced, sizes(noise))
    resonances = _sharp_peaks(sizes(balanced), sizes(departures), sizes(roughness)) - first
    return Trusted(
        omega[first:], balanced[first:], units, noise[first:], departures[first:], resonances[resonances > 0]
    )


def _units(response: Complex) -> Array:
    """A unit for each output times one for each input, by Sinkhorn's balancing of the entries' typical sizes."""
    typical = np.median(np.abs(response), axis=0)
    rows, columns = np.ones((len(typical), 1)), np.ones((1, typical.shape[1]))
    for _ in range(20):
        rows = (typical / columns).mean(axis=1, keepdims=True)
        rows[rows == 0] = 1.0
        columns = (typical / rows).mean(axis=0, keepdims=True)
        columns[columns == 0] = 1.0
    return rows * columns


def _departures(omega: Array, response: Complex) -> Array:
    """How far each entry is from the line through its two neighbours in a Bode plot. The ends repeat the next."""
    positions, before, after = np.log(omega), response[:-2], response[2:]
    share = ((positions[1:-1] - positions[:-2]) / (positions[2:] - positions[:-2]))[:, None, None]
    ratio = log_ratios(before, after)[:, None, None]
    line = (1 - share) * before * np.exp(share * ratio) + share * after * np.exp((share - 1) * ratio)
    return np.pad(np.abs(response[1:-1] - line), ((1, 1), (0, 0), (0, 0)), mode="edge")


def running_median(values: Array) -> Array:
    """The median of the values around each one, along the first axis."""
    from scipy.ndimage import median_filter  # which would slow the start of every command

    window, columns = min(WINDOW, len(values) | 1), values.reshape(len(values), -1).T
    return np.array([median_filter(each, window, mode="mirror") for each in columns]).T.reshape(values.shape)


def _first_trusted(response: Complex, noise: Array) -> int:
    """Where the response first stands clear of the noise; a matrix in all its directions, if it ever does."""
    if len(response) < WINDOW:
        return 0
    clear = noise < NOISY * sizes(response)
    if min(response.shape[1:]) > 1:
        weakest = running_median(np.linalg.svdvals(response)[:, -1].astype(float))
        clear = in_all if (in_all := noise < WEAKEST_NOISE * weakest)[:-WINDOW].any() else clear
    first = int(np.argmax(clear[: -WINDOW // 2]))
    leading = response[first : first + LEADING_OUTLIERS + 1]
    jumps = np.flatnonzero(np.abs(log_ratios(leading[:-1], leading[1:]).imag) > OUTLIER_TURN)
    return first + int(jumps.max(initial=-1)) + 1


def _sharp_peaks(size: Array, departure: Array, roughness: Array) -> NDArray[np.intp]:
    is_peak = (size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])
    is_sharp = (departure > SHARP * size) & (departure > SIGNIFICANT * roughness)
    return 1 + np.flatnonzero(is_peak & is_sharp[1:-1])
