"""A feedback loop at any frequency, and the frequencies that show all of it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import Peak, highest_peak
from plants.lti.stacks import largest_gain, solved
from plants.lti.transfer import Response, on_boundary
from plants.measures.resolvent import Complex

BEYOND_POLES = 1e6  # the frequencies this far outside the poles' stand for zero and infinity
LARGEST_TURN = 0.35  # of T between neighbouring frequencies, relative to its size
NEGLIGIBLE = 1e-3  # a T below this is not worth more frequencies
MAX_FREQUENCIES = 6000
MAX_HALVINGS = 10
PEAK_RTOL = 1e-5  # a peak is then right to about a tenth of this


class LoopSample(NamedTuple):
    """The plant G and the product K S at each frequency. K is the controller of negative feedback, u = -K y."""

    G: Complex
    KS: Complex

    def single_loops(self) -> Complex:
        """T of each loop with the others closed: a column for each input, then one for each output."""
        products = self.G * self.KS.mT
        if products.shape[1:] == (1, 1):
            return products[:, 0]
        return np.hstack([products.sum(axis=1), products.sum(axis=2)])

    def sensitivity(self, at_input: bool = False) -> Array:
        """The largest singular value of S, at the plant's output or at its input."""
        left, right = (self.KS, self.G) if at_input else (self.G, self.KS)
        size, rank = left.shape[1:]
        if size > 2 * rank:  # T = left right acts within a smaller space
            basis = np.linalg.qr(np.concatenate([left, right.conj().mT], axis=2))[0]
            left, right = basis.conj().mT @ left, right @ basis
        return largest_gain(np.eye(left.shape[1]) - left @ right)


def around(plant: Response, controller: Response, sign: float = 1.0) -> Callable[[Complex], LoopSample]:
    """The loop in which the controller measures `sign` times y."""

    def sample(points: Complex) -> LoopSample:
        G, K = plant(points), -sign * controller(points)
        outputs, inputs = G.shape[1:]
        if inputs == outputs == 1:
            return LoopSample(G, K / (1 + G * K))
        if inputs <= outputs:
            return LoopSample(G, solved(np.eye(inputs) + K @ G, K))
        return LoopSample(G, solved(np.eye(outputs) + K.mT @ G.mT, K.mT).mT)

    return sample


class Feedback:
    """A loop that is known by its response at values of s or z, and by about where its poles are in the s-plane."""

    def __init__(self, sample: Callable[[Complex], LoopSample], poles: Complex, dt: SampleTime) -> None:
        self._sample, self.poles, self.dt = sample, poles, dt

    def at(self, frequencies: Array) -> LoopSample:
        # A frequency may fall right on an undamped pole of the plant or the controller.
        with np.errstate(all="ignore"):
            sample = self._sample(on_boundary(frequencies * (1 - 1e-13), self.dt))
        return LoopSample(*(np.where(np.isfinite(part), part, 0) for part in sample))

    @cached_property
    def sweep(self) -> tuple[Array, LoopSample]:
        """Frequencies from almost zero to almost infinity or the Nyquist frequency, and the loop at each.

        They are closer wherever T changes quickly.
        """
        w = self._first_frequencies()
        sample = self.at(w)
        for _ in range(MAX_HALVINGS):
            T = sample.single_loops()
            size = np.maximum(np.abs(T[1:]), np.abs(T[:-1]))
            turns = (
                np.abs(np.diff(T, axis=0)) > LARGEST_TURN * np.minimum(size, 1) * np.maximum(size, 1)
            ) & (size > NEGLIGIBLE)
            coarse = 1 + np.flatnonzero(turns[1 : None if self.dt else -1].any(axis=1))
            if not len(coarse) or len(w) >= MAX_FREQUENCIES:
                break
            new = np.sqrt(w[coarse] * w[coarse + 1])
            w = np.insert(w, coarse + 1, new)
            sample = LoopSample(
                *(
                    np.insert(old, coarse + 1, more, axis=0)
                    for old, more in zip(sample, self.at(new), strict=True)
                )
            )
        return w, sample

    def peak(self, size: Callable[[LoopSample], Array]) -> Peak:
        """The largest value of `size` over all frequencies, and where it is."""
        w, sample = self.sweep
        return highest_peak(lambda at: size(self.at(at)), w, size(sample), rtol=PEAK_RTOL)

    def _first_frequencies(self) -> Array:
        """A grid from the closed loop's poles, which tell where S and T can change quickly."""
        ends, span = (
            frequency_span(self.poles, self.dt, margin=margin, integrator_rtol=1e-14)
            for margin in (BEYOND_POLES, 100)
        )
        return np.union1d(ends, frequency_grid(*span, self.poles))
