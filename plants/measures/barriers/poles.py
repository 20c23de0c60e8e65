"""The barrier of a region for the poles, which a map z(p, level) takes to the unit disc.

It is -sum_ij log|1 - z_i z_j| = sum_k (sum_i z_i^k)^2 / k. That is the logarithm of a polynomial in the coefficients
of the characteristic polynomial, so it stays smooth where poles coalesce. It is also a sum of squares, and the
Hessian is Gauss and Newton's.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeev, zgesv

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.kernels._barriers import disc_barrier
from plants.measures.resolvent import Complex


class PoleBarrier(ABC):
    convex = True

    @abstractmethod
    def least(self, poles: Complex) -> float:
        """The level at which the outermost pole is on the region's boundary."""

    @abstractmethod
    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        """z, and its first and second derivatives in the level. Conjugate poles must stay conjugate."""

    @abstractmethod
    def slopes(self, poles: Complex, level: float) -> Complex | float:
        """dz / dp."""

    def level_curvature(self, level: float) -> float:
        """d2t / dlevel2 over dt / dlevel, for the function t of the level in which the Hessian is Gauss-Newton."""
        return 0.0

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> "Poles":
        return Poles(self, loop)


class RadiusBarrier(PoleBarrier):
    """z = p / level."""

    def least(self, poles: Complex) -> float:
        return float(np.abs(poles).max())

    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        z = poles / level
        return z, z * (-1 / level), z * (2 / level**2)

    def slopes(self, poles: Complex, level: float) -> float:
        return 1 / level

    def level_curvature(self, level: float) -> float:
        return -1 / level


class AbscissaBarrier(PoleBarrier):
    """Cayley's transform z = (w + p - level) / (w - p + level), with w a typical frequency of the poles."""

    def __init__(self) -> None:
        self._frequency = 1.0

    def choose_pieces(self, loop: OpenPorts) -> None:
        if (poles := eigenvalues(loop.matrix)) is not None and (sizes := np.abs(poles)).any():
            self._frequency = math.exp(np.log(sizes[sizes > 1e-6 * sizes.max()]).mean())

    def least(self, poles: Complex) -> float:
        return float(poles.real.max())

    def into_disc(self, poles: Complex, level: float) -> tuple[Complex, Complex, Complex]:
        inverse = 1 / (self._frequency + level - poles)
        shifted = 2 * self._frequency * inverse
        slope = -shifted * inverse
        return shifted - 1, slope, -2 * slope * inverse

    def slopes(self, poles: Complex, level: float) -> Complex:
        return 2 * self._frequency / (self._frequency + level - poles) ** 2


def spectral_barrier(discrete: bool) -> PoleBarrier:
    return RadiusBarrier() if discrete else AbscissaBarrier()


def eigenvalues(matrix: Array) -> Complex | None:
    """None if they cannot be computed."""
    if not np.vdot(matrix, matrix) < 1e280:
        return None
    real, imaginary, _, _, failed = dgeev(matrix, compute_vl=0, compute_vr=0)
    return None if failed else real + 1j * imaginary


class Poles:
    def __init__(self, barrier: PoleBarrier, loop: OpenPorts) -> None:
        self._barrier, self._loop = barrier, loop
        poles = eigenvalues(loop.matrix)
        self.least = math.inf
        if poles is not None:
            self.poles, self.least = poles, barrier.least(poles)

    def at_level(self, level: float) -> tuple[float, float, float]:
        return disc_barrier(*self._barrier.into_disc(self.poles, level))

    def derivatives(self, level: float) -> tuple[Array, Array]:
        poles, moves = self._sensitivities
        z, by_level, _ = self._barrier.into_disc(poles, level)
        jacobian = np.empty((len(z), moves.shape[1] + 1), dtype=complex)
        jacobian[:, :-1] = moves * np.reshape(self._barrier.slopes(poles, level), (-1, 1))
        jacobian[:, -1] = by_level
        pairs = 1 / (1 - np.outer(z, z))
        gradient = 2 * pairs.dot(z).dot(jacobian).real
        weighted = (2 * pairs * pairs).dot(jacobian)
        hessian = np.vstack([jacobian.real, -jacobian.imag]).T.dot(np.vstack([weighted.real, weighted.imag]))
        hessian[-1, -1] += gradient[-1] * self._barrier.level_curvature(level)
        return gradient, hessian

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False

    @cached_property
    def _sensitivities(self) -> tuple[Complex, Complex]:
        """The poles, and a row for each: dp_i / dK = (V^-1 left)_i (right V)_i'."""
        matrix, left, right, _ = self._loop
        poles, vectors = np.linalg.eig(matrix)
        inputs = zgesv(vectors, left)[2]
        return poles + 0j, (inputs[:, :, None] * right.dot(vectors).T[:, None, :]).reshape(len(poles), -1)
