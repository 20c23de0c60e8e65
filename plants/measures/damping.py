"""The least damping ratio and the largest natural frequency of a stable loop's poles.

In discrete time they are those of s = log(z) / dt.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.banded import quickly_stable
from plants.measures.resolvent import Complex

AT_ORIGIN = 1e-300  # stands in for a pole at z = 0, which has no logarithm


class PoleMeasure(ABC):
    """The largest of a function of each pole. `period` is the sample time, or 0 in continuous time."""

    def __init__(self, period: float) -> None:
        self.period = period

    @abstractmethod
    def costs(self, s: Complex) -> Array: ...

    @abstractmethod
    def slope(self, s: complex) -> complex:
        """The complex derivative: the cost changes by the real part of this times ds."""

    def rates(self, poles: NDArray[np.inexact]) -> Complex:
        if not self.period:
            return poles.astype(complex)
        return np.asarray(np.log(np.where(poles == 0, AT_ORIGIN, poles) + 0j) / self.period, dtype=complex)

    def read(self, matrix: Array, ceiling: float) -> "_WorstPole":
        return _WorstPole(matrix, self)


class InverseDamping(PoleMeasure):
    def costs(self, s: Complex) -> Array:
        return np.abs(s) / -s.real

    def slope(self, s: complex) -> complex:
        return abs(s) / s.real**2 - s.conjugate() / (abs(s) * s.real)


class Speed(PoleMeasure):
    def costs(self, s: Complex) -> Array:
        return np.abs(s)

    def slope(self, s: complex) -> complex:
        return s.conjugate() / abs(s)


class _WorstPole:
    def __init__(self, A: Array, measure: PoleMeasure) -> None:
        self._A, self._measure, self.value = A, measure, math.inf
        if np.isfinite(A).all() and quickly_stable(A, bool(measure.period), poles := np.linalg.eigvals(A)):
            self.value = float(measure.costs(measure.rates(poles)).max())

    def certify(self, ceiling: float) -> float:
        return self.value

    def gradient(self) -> Array:
        """The gradient, from the pole's change dp = y* dA x / (y* x).

        Where poles coalesce y* x tends to 0, and is kept from it.
        """
        measure = self._measure
        poles, left, right = eig(self._A, left=True, check_finite=False)
        rates = measure.rates(poles)
        k = np.argmax(measure.costs(rates))
        if measure.period and not poles[k]:
            return np.zeros_like(self._A)
        slope = measure.slope(complex(rates[k])) / (poles[k] * measure.period if measure.period else 1)
        cosine = np.vdot(left[:, k], right[:, k])
        cosine = cosine if abs(cosine) > ROUNDING else ROUNDING
        return np.outer(slope / cosine * left[:, k].conj(), right[:, k]).real
