"""The spectral radius (discrete time) and the spectral abscissa (continuous time)."""

from nsopt_core.arrays import Array
from plants.measures.kernels._spectrum import Spectrum

MIN_STATES_TO_FOLLOW = 24  # states from which following a few eigenvalues costs much less than computing all


class Spectral:
    def __init__(self, discrete: bool) -> None:
        self._discrete = discrete
        self._kept: Spectrum | None = None  # the last spectrum that was not above its ceiling

    def read(self, matrix: Array, ceiling: float) -> Spectrum:
        spectrum = Spectrum(matrix, self._discrete, ceiling, self._kept)
        if spectrum.value <= ceiling and len(matrix) >= MIN_STATES_TO_FOLLOW:
            self._kept = spectrum
        return spectrum
