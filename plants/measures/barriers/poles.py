"""The barrier of a region for the poles, which a map z(p, level) takes to the unit disc.

It is -sum_ij log|1 - z_i z_j| = sum_k (sum_i z_i^k)^2 / k. That is the logarithm of a polynomial in the coefficients
of the characteristic polynomial, so it stays smooth where poles coalesce. It is also a sum of squares, and the
Hessian is Gauss and Newton's.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.lapack import dgeev

from nsopt_core.arrays import Array
from nsopt_core.barrier.problem import LeastSquares
from plants.measures.barriers import OpenPorts
from plants.measures.kernels._barriers import disc_barrier, disc_residuals, linear_moves, modal_ports
from plants.measures.resolvent import Complex


class PoleBarrier(ABC):
    unit: float | None = None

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

    def choose_pieces(self, loop: OpenPorts) -> None:
        return

    def read(self, loop: OpenPorts) -> "Poles":
        return Poles(self, loop)


class RadiusBarrier(PoleBarrier):
    """The barrier of the spectral radius, with the map z = p / level into the disc."""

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
    """The barrier of the spectral abscissa, with Cayley's transform z = (w + p - level) / (w - p + level).

    Early on the path this draws every pole to -w, so w decides which minimum is found. It is the poles' geometric
    mean. If `fast` it is their largest size, which leads to the minima at high gain.
    """

    def __init__(self, fast: bool = False) -> None:
        self._frequency, self._fast = 1.0, fast
        self.unit = self._frequency

    def choose_pieces(self, loop: OpenPorts) -> None:
        if (poles := eigenvalues(loop.matrix)) is not None and (sizes := np.abs(poles)).any():
            typical = math.exp(np.log(sizes[sizes > 1e-6 * sizes.max()]).mean())
            self.unit = self._frequency = float(sizes.max()) if self._fast else typical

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
    """The eigenvalues, or None if they cannot be computed."""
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

    def least_squares(self, level: float) -> LeastSquares:
        """The poles' least-squares model, whose `change` takes the other closed loop's matrix.

        All are NaN at a defective pole.
        """
        matrix, left, right, _ = self._loop
        n, gains = len(matrix), left.shape[1] * len(right)
        if (modes := modal_ports(matrix, left, right)) is None:
            return LeastSquares(np.full(1, math.nan), np.full((1, gains + 1), math.nan), np.ravel)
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
            moved = eigenvalues(other)
            return _stacked(weighed(linear_moves(poles, poles * math.nan if moved is None else moved)))

        return LeastSquares(_stacked(residuals), _stacked(jacobian), change)

    def certify(self, level: float) -> tuple[float, bool]:
        return self.least, False


def _with_conjugates(values: Complex) -> Complex:
    return np.concatenate([values, values.conj()])


def _stacked(values: Complex) -> Array:
    return np.concatenate([values.real, values.imag])
