"""The barrier of a region for the poles, which a map z(p, level) takes to the unit disc.

It is -sum_ij log|1 - z_i z_j| = sum_k (sum_i z_i^k)^2 / k. That is the logarithm of a polynomial in the coefficients
of the characteristic polynomial, so it stays smooth where poles coalesce. It is also a sum of squares, and the
Hessian is Gauss and Newton's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.barriers import BarrierReading, OpenPorts
from plants.measures.kernels._poles import (
    SpectralPoles,
    disc_barrier,
    disc_residuals,
    eigenvalues,
    linear_moves,
    modal_ports,
)
from plants.measures.resolvent import Complex


class PoleReading(BarrierReading, Protocol):
    def least_squares(self, level: float) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The residuals, their Jacobian, and their change as a function of another closed loop's matrix.

        All are NaN at a defective pole.
        """
        ...


class PoleBarrier(ABC):
    unit: float | None = None

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    @abstractmethod
    def read(self, loop: OpenPorts) -> PoleReading: ...


class MappedPoleBarrier(PoleBarrier):
    """The barrier of any region, from its map into the disc. Those of the radius and the abscissa are compiled."""

    @abstractmethod
    def least(self, poles: Complex) -> float:
        """The level at which the outermost pole is on the region's boundary."""

    @abstractmethod
    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        """Each pole's image z in the unit disc, and its first and second derivatives in the level.

        Conjugate poles must stay conjugate.
        """

    def splits(self, poles: Complex) -> bool:
        """Whether a real pole has two conjugate images, of which `into_disc` gives one. Each counts half."""
        return False

    @abstractmethod
    def slopes(self, poles: Complex, level: float) -> Complex | float:
        """The derivative dz / dp of each pole's image."""

    def level_curvature(self, level: float) -> float:
        """d2t / dlevel2 over dt / dlevel, for the function t of the level in which the Hessian is Gauss-Newton."""
        return 0.0

    def read(self, loop: OpenPorts) -> "Poles":
        return Poles(self, loop)


class RadiusBarrier(PoleBarrier):
    """The barrier of the spectral radius, with the map z = p / level into the disc."""

    def read(self, loop: OpenPorts) -> PoleReading:
        return SpectralPoles(loop, 0.0)


class AbscissaBarrier(PoleBarrier):
    """The barrier of the spectral abscissa, with Cayley's transform z = (w + p - level) / (w - p + level).

    Early on the path this draws every pole to -w, so w decides which minimum is found. It is the poles' geometric
    mean. If `fast` it is their largest size, which leads to the minima at high gain.
    """

    def __init__(self, fast: bool = False) -> None:
        self._frequency, self._fast = 1.0, fast
        self.unit = self._frequency

    def choose_pieces(self, loop: OpenPorts) -> None:
        poles = eigenvalues(loop.matrix)
        if poles is not None and (fastest := max(sizes := np.abs(poles).tolist())):
            logarithms = [math.log(size) for size in sizes if size > 1e-6 * fastest]
            typical = math.exp(sum(logarithms) / len(logarithms))
            self.unit = self._frequency = fastest if self._fast else typical

    def read(self, loop: OpenPorts) -> PoleReading:
        return SpectralPoles(loop, self._frequency)


def spectral_barrier(discrete: bool) -> PoleBarrier:
    return RadiusBarrier() if discrete else AbscissaBarrier()


class Poles:
    def __init__(self, barrier: MappedPoleBarrier, loop: OpenPorts) -> None:
        self._barrier, self._loop = barrier, loop
        poles = eigenvalues(loop.matrix)
        self.least = math.inf
        if poles is not None:
            self.poles, self.least = poles, barrier.least(poles)

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self.least:
            return math.inf, 0.0, 0.0
        images = self._barrier.into_disc(self.poles, level)
        if not self._barrier.splits(self.poles):
            return disc_barrier(*images)
        value, slope, curvature = disc_barrier(*map(_with_conjugates, images))
        return value / 4, slope / 4, curvature / 4

    def derivatives(self, level: float) -> tuple[Array, Array]:
        residuals, jacobian, _ = self.least_squares(level)
        gradient, hessian = residuals.dot(jacobian), jacobian.T.dot(jacobian)
        hessian[-1, -1] += gradient[-1] * self._barrier.level_curvature(level)
        return gradient, hessian

    def least_squares(self, level: float) -> tuple[Array, Array, Callable[[Array], Array]]:
        matrix, left, right, _ = self._loop
        n, gains = len(matrix), left.shape[1] * len(right)
        if (modes := modal_ports(matrix, left, right)) is None:
            return np.full(1, math.nan), np.full((1, gains + 1), math.nan), np.ravel
        poles, inputs, outputs = modes
        z, by_level, _ = self._barrier.into_disc(poles, level)
        # Rounding may have moved a pole across the boundary since `least` was computed.
        z /= max(1.0, np.abs(z).max() / np.abs(self._barrier.into_disc(self.poles, level)[0]).max())
        slopes = self._barrier.slopes(poles, level)
        splits = self._barrier.splits(poles)
        factor, residuals = disc_residuals(_with_conjugates(z) if splits else z)
        if splits:
            factor, residuals = factor / 2, residuals / 2

        def weighed(moves: Complex) -> Complex:
            return factor.dot(_with_conjugates(moves) if splits else moves)

        jacobian = np.empty((len(factor), gains + 1), dtype=complex)
        jacobian[:, -1] = weighed(by_level)
        factor *= _with_conjugates(np.asarray(slopes)) if splits else slopes
        jacobian[:, :-1] = weighed((inputs[:, :, None] * outputs[:, None, :]).reshape(n, gains))

        def change(other: Array) -> Array:
            return _stacked(weighed(linear_moves(poles, other)))

        return _stacked(residuals), _stacked(jacobian), change

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False


def _with_conjugates(values: Complex) -> Complex:
    return np.concatenate([values, values.conj()])


def _stacked(values: Complex) -> Array:
    return np.concatenate([values.real, values.imag])
