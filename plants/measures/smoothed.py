"""A smooth stand-in for the spectral abscissa or radius, which tends to it as `width` goes to 0.

Where eigenvalues coalesce the spectral measures are not even Lipschitz, and a search gets trapped. The trace of
the Gramian P(s) of M - s I is smooth, and is finite just for s above the abscissa. Here it is a barrier: the
measure is the least s + width log trace P(s). In discrete time P(s) belongs to M exp(-s), and the measure is the
exponential of that least value.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgebal

from nsopt_core.arrays import Array
from plants.measures.lyapunov import Lyapunov, schur

MAX_STEPS = 50
SLOPE_TOLERANCE = 1e-5  # the slope in s at which it is taken to be least


class Smoothed:
    """The smoothed abscissa or radius.

    P depends on the states' units, which are those that balance the first matrix read.
    """

    def __init__(self, discrete: bool, width: float) -> None:
        self.discrete, self.width = discrete, width
        self.gap = width  # between s and the eigenvalues, at the last reading
        self._units: Array | None = None

    def read(self, matrix: Array, ceiling: float) -> "SmoothedReading":
        if self._units is None:
            units = dgebal(np.nan_to_num(matrix), scale=1, permute=0)[3]
            self._units = units / units[:, None]
        return SmoothedReading(self, matrix * self._units, self._units)


class SmoothedReading:
    def __init__(self, measure: Smoothed, M: Array, units: Array) -> None:
        self.value = math.inf
        if not np.vdot(M, M) < 1e200:
            return
        discrete, identity, gap = measure.discrete, np.eye(len(M)), measure.gap
        T, self._Z, index = schur(M, discrete)
        edge = math.log(max(index, 1e-8)) if discrete else index
        if index == math.inf:
            return
        for _ in range(MAX_STEPS):
            shifted = T * math.exp(-edge - gap) if discrete else T - (edge + gap) * identity
            equations = Lyapunov(shifted, discrete)
            P, Q = equations.solve(identity), equations.solve_adjoint(identity)
            trace = P.trace()
            pull = 2 * measure.width * (np.vdot(P, Q) / trace - discrete)  # 1 less the slope in s
            if not (trace > 0 and 0 < pull < math.inf):
                gap = min(4 * gap, 100.0) if discrete else 4 * gap
            elif abs(pull - 1) > SLOPE_TOLERANCE:
                gap *= min(max(pull, 0.1), 10)  # Newton's step, if the trace is a power of the gap
            else:
                measure.gap, self.value = gap, edge + gap + measure.width * math.log(trace)
                self._slope = 2 * measure.width / trace
                if discrete:
                    self.value, self._slope = (
                        math.exp(self.value),
                        self._slope * math.exp(self.value - edge - gap),
                    )
                self._factors = (Q, shifted, P) if discrete else (Q, P)
                self._units = units
                return

    def certify(self, ceiling: float) -> float:
        return self.value

    def gradient(self) -> Array:
        return self._slope * self._units * np.linalg.multi_dot([self._Z, *self._factors, self._Z.T])
