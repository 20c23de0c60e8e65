"""A smooth stand-in for the spectral abscissa or radius, which tends to it as `width` goes to 0.

Where eigenvalues coalesce the spectral measures are not even Lipschitz, and a search gets trapped. The trace of
the Gramian P(s) of M - s I is smooth, and is finite just for s above the abscissa. Here it is a barrier: the
measure is the least s + width log trace P(s). In discrete time P(s) belongs to M exp(-s), and the measure is the
exponential of that least value.
"""

import numpy as np
from scipy.linalg.lapack import dgebal

from nsopt_core.arrays import Array
from plants.measures.kernels._gramians import SmoothedReading


class Smoothed:
    """The smoothed abscissa or radius.

    P depends on the states' units, which are those that balance the first matrix read.
    """

    def __init__(self, discrete: bool, width: float) -> None:
        self.discrete, self.width = discrete, width
        self.gap = width  # between s and the eigenvalues, at the last reading
        self._units: Array | None = None

    def read(self, matrix: Array, ceiling: float) -> SmoothedReading:
        if self._units is None:
            units = dgebal(np.nan_to_num(matrix), scale=1, permute=0)[3]
            self._units = np.ascontiguousarray(units / units[:, None])
        reading = SmoothedReading(matrix, self._units, self.discrete, self.width, self.gap)
        self.gap = reading.gap
        return reading
