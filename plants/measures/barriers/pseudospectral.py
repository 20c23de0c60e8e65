"""The barrier of the pseudospectral measures, which bound the resolvent on a circle or a line.

It is -sum_z log det(I - eps^2 R(z)* R(z)), for R(z) = (z I - M)^-1 at points z whose modulus or real part is the
level. They lie on a grid of angles or frequencies, which an outermost point joins if the grid missed it.
"""

import math

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.barriers import OpenPorts
from plants.measures.barriers.peaks import MISSED_SHARE, kronecker_hessian
from plants.measures.kernels._poles import eigenvalues
from plants.measures.kernels._resolvents import resolvent_factors
from plants.measures.pseudospectral import Pseudospectral
from plants.measures.resolvent import Complex
from plants.measures.stability import stability_indices

SWEEP = 12  # evenly spread angles or frequencies
MAX_MISSED = 20  # outermost points that are kept


class PseudospectralBarrier:
    def __init__(self, discrete: bool, eps: float) -> None:
        self.discrete, self.eps = discrete, eps
        self.unit = None if discrete else eps
        self.measure = Pseudospectral(discrete, eps)
        self.grid: Array = np.empty(0)
        self.missed: Array = np.empty(0)

    def choose_pieces(self, loop: OpenPorts) -> None:
        poles = eigenvalues(loop.matrix)
        if poles is not None:
            places = np.angle(poles) if self.discrete else poles.imag
            end = math.pi if self.discrete else min(places.max(), np.median(np.abs(poles))) + self.eps
            self.unit = None if self.discrete else end + abs(poles.real.max())
            self.grid = np.concatenate([np.linspace(0, end, SWEEP), places[poles.imag > 0]])

    def read(self, loop: OpenPorts) -> "Resolvents":
        return Resolvents(self, loop)


class Resolvents:
    def __init__(self, barrier: PseudospectralBarrier, loop: OpenPorts) -> None:
        self._barrier, self._loop = barrier, loop
        reading = barrier.measure.read(loop.matrix, math.inf)
        self.least = reading.certify(math.inf)
        if self.least < math.inf:
            self._outermost, self._places = reading.frequency, np.concatenate([barrier.grid, barrier.missed])
            poles = eigenvalues(loop.matrix)
            self._poles_reach = (
                math.inf if poles is None else stability_indices(poles, barrier.discrete).max()
            )
            # How far a point moves with the level.
            self._directions = (
                np.exp(1j * self._places) if barrier.discrete else np.ones(len(self._places), complex)
            )
            self._level = math.nan

    def at_level(self, level: float) -> tuple[float, float, float]:
        if not level > self._poles_reach + self._barrier.eps:
            return math.inf, 0.0, 0.0
        values, slope, curvature = self._factors_at(level)[:3]
        return values.sum(), slope, curvature

    def derivatives(self, level: float) -> tuple[Array, Array]:
        _, slope, curvature, P, Q, G, resolvents = self._factors_at(level)
        _, left, right, through = self._loop
        shifts = self._directions[:, None, None]  # raising the level is like lowering M by these times I
        mixed = (shifts * ((P @ Q).transpose(0, 2, 1) + G @ (G + resolvents) + resolvents @ G)).sum(axis=0)
        Z = right @ resolvents @ left + (0.0 if through is None else through)
        hessian = kronecker_hessian(left.T @ P @ left, right @ Q @ right.T, right @ G @ left, Z)
        hessian[-1, :-1] = hessian[:-1, -1] = -2 * right.dot(mixed.real).dot(left).T.ravel()
        hessian[-1, -1] = curvature
        return np.append(2 * right.dot(G.sum(axis=0).real).dot(left).T, slope), hessian

    def certify(self, level: float) -> tuple[float, bool]:
        _, slope, curvature = self.at_level(level)
        gap = -slope / curvature if curvature > 0 else 0.0  # from the level to the grid's outermost point
        barrier, missed = self._barrier, bool(self.least > level - (1 - MISSED_SHARE) * gap)
        missed &= np.abs(self._places - self._outermost).min() > 1e-9
        if missed:
            barrier.missed = np.append(barrier.missed[1 - MAX_MISSED :], self._outermost)
        return self.least, missed

    def _factors_at(self, level: float) -> tuple[Array, float, float, Complex, Complex, Complex, Complex]:
        if level != self._level:
            points = level * self._directions if self._barrier.discrete else level + 1j * self._places
            self._factors = resolvent_factors(
                self._loop.matrix, points.astype(complex), self._directions, self._barrier.eps
            )
            self._level = level
        return self._factors
