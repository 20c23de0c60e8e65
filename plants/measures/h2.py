"""The H2 norm, from two Lyapunov equations and one Schur form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.extended import extended_product
from plants.measures.kernels._balance import balance
from plants.measures.lyapunov import Lyapunov, schur
from plants.measures.stability import DOUBTFUL, boundary, is_stable

REFINEMENT_RTOL = 1e-10  # a value that rounding may move by more than this is refined
RESCALING_RTOL = 1e-5  # refinement leaves the square of an error, so a larger one is tried in other states
FAINT = 2.0**-200  # a power of two, so that scaling is exact


@dataclass(frozen=True)
class H2:
    """The H2 norm of the system matrix [[A, B], [C, D]]."""

    discrete: bool
    states: int

    def read(self, matrix: Array, ceiling: float) -> "Gramians":
        return Gramians(matrix, self.states, self.discrete)


@dataclass(frozen=True)
class SquaredH2:
    """The square of the H2 norm, which is a quadratic cost."""

    discrete: bool
    states: int

    def read(self, matrix: Array, ceiling: float) -> "_Square":
        return _Square(Gramians(matrix, self.states, self.discrete))


class _Square:
    def __init__(self, norm: "Gramians") -> None:
        self._norm = norm

    @property
    def value(self) -> float:
        return self._norm.value * self._norm.value

    def certify(self, ceiling: float) -> float:
        self._norm.certify(math.sqrt(max(ceiling, 0.0)))
        return self.value

    def gradient(self) -> Array:
        return 2 * self._norm.value * self._norm.gradient()


class Gramians:
    """The H2 norm of one system.

    Its square is trace(C P C') + |D|^2, where A P + P A' + B B' = 0, or A P A' + B B' = P.
    """

    def __init__(self, system: Array, n: int, discrete: bool) -> None:
        self.value = math.inf
        if not np.vdot(system, system) < 1e280 or (not discrete and system[n:, n:].any()):
            return
        self._given, self._discrete = system, discrete
        self._solve(*balance(system, n))

    def _solve(self, system: Array, scales: Array) -> None:
        """Computes the norm in the states of `system`, which are the given ones divided by `scales`."""
        n, discrete, self._scales, self.value = len(scales), self._discrete, scales, math.inf
        self._blocks = A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
        T, self._Z, index = schur(A, discrete)
        margin, self._size = boundary(discrete) - index, math.sqrt(np.vdot(T, T))
        if margin <= 0 or (margin < DOUBTFUL * self._size and not is_stable(A, discrete)):
            return
        self._equations = Lyapunov(T, discrete)
        self._P = self._Z.dot(self._equations.solve(self._Z.T.dot(B))).dot(self._Z.T)
        self._squared = np.vdot(C.dot(self._P), C) + np.vdot(D, D)
        if self._squared < math.inf:
            self.value = math.sqrt(max(self._squared, 0.0))

    def certify(self, ceiling: float) -> float:
        if self.value <= ceiling and self.value < math.inf and (doubt := self._refine()) > RESCALING_RTOL:
            first = vars(self).copy()
            del self._Q
            self._solve(*_balanced_for_A(self._given, len(self._scales)))
            is_better = self.value < math.inf and self._refine() <= doubt
            if not (is_better and self.value < math.inf):
                vars(self).update(first)
        return self.value

    def _refine(self) -> float:
        """Corrects `value` if rounding may have moved it. Returns the share by which its square was out."""
        P, Q = self._P, self._Q
        sensitivity = self._size * math.sqrt(np.vdot(P, P)) * math.sqrt(np.vdot(Q, Q))
        if not sensitivity < math.inf:
            self.value = math.inf
        elif ROUNDING * sensitivity > REFINEMENT_RTOL * self._squared:
            error = self._error()
            self.value = math.sqrt(max(self._squared + error, 0.0))
            if self._equations.perturbed or not self._squared > 0:
                return math.inf
            return float(abs(error) / self._squared)
        return 0.0

    def gradient(self) -> Array:
        (A, B, C, D), P, Q = self._blocks, self._P, self._Q
        n = len(A)
        gradient = np.empty((n + len(C), n + B.shape[1]))
        gradient[:n, :n] = Q.dot(A).dot(P) if self._discrete else Q.dot(P)
        gradient[:n, n:], gradient[n:, :n], gradient[n:, n:] = Q.dot(B), C.dot(P), D
        gradient[:n] /= self._scales[:, None]
        gradient[:, :n] *= self._scales
        return gradient / self.value if self.value else np.zeros_like(gradient)

    def both(self) -> tuple[Array, Array]:
        """The controllability and the observability Gramian, in the states as given."""
        units = np.outer(self._scales, self._scales)
        return self._P * units, self._Q / units

    @cached_property
    def _Q(self) -> Array:
        """The observability Gramian."""
        return self._Z.dot(self._equations.solve_adjoint(self._blocks[2].dot(self._Z))).dot(self._Z.T)

    def _error(self) -> float:
        """The error of the squared norm: to first order trace(Q R), with P's residual R in extended precision."""
        (A, B), P = self._blocks[:2], self._P
        if self._discrete:
            AP, identity = A @ P, np.eye(len(A))
            lost = extended_product(np.hstack([A, -identity]), np.vstack([P, AP]))  # The rounding of A P.
            residual = extended_product(np.hstack([B, AP, -identity]), np.vstack([B.T, A.T, P])) + lost @ A.T
        else:
            residual = extended_product(np.hstack([B, A, P]), np.vstack([B.T, P, A.T]))
        return float(np.sum(self._Q * residual))


def _balanced_for_A(system: Array, n: int) -> tuple[Array, Array]:
    """As `balance`, but with the outputs made faint: a high gain can outweigh A's slow dynamics there."""
    faint = system.copy()
    faint[n:, :n] *= FAINT
    balanced, scales = balance(faint, n)
    balanced[n:, :n] /= FAINT
    return balanced, scales
