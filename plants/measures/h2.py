"""The H2 norm, from two Lyapunov equations and one Schur form."""

import math
from dataclasses import dataclass

import numpy as np

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.extended import extended_product
from plants.measures.kernels._balance import balance
from plants.measures.kernels._gramians import GramianPair
from plants.measures.stability import DOUBTFUL, is_stable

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
        self.value, self._given, self._states, self._discrete = math.inf, system, n, discrete
        if discrete or not np.count_nonzero(system[n:, n:]):
            self._solve(*balance(system, n))

    def _solve(self, system: Array, scales: Array) -> None:
        """Computes the norm in the states of `system`, which are the given ones divided by `scales`."""
        self._pair = pair = GramianPair(system, scales, self._discrete)
        n = self._states
        stable = pair.margin > 0 and (
            pair.margin >= DOUBTFUL * pair.size or is_stable(system[:n, :n], self._discrete)
        )
        self.value = math.sqrt(max(pair.squared, 0.0)) if stable and pair.squared < math.inf else math.inf

    def certify(self, ceiling: float) -> float:
        if self.value <= ceiling and self.value < math.inf and (doubt := self._refine()) > RESCALING_RTOL:
            first = self.value, self._pair
            self._solve(*_balanced_for_A(self._given, self._states))
            is_better = self.value < math.inf and self._refine() <= doubt
            if not (is_better and self.value < math.inf):
                self.value, self._pair = first
        return self.value

    def _refine(self) -> float:
        """Corrects `value` if rounding may have moved it. Returns the share by which its square was out."""
        squared, sensitivity = self._pair.squared, self._pair.sensitivity()
        if not sensitivity < math.inf:
            self.value = math.inf
        elif ROUNDING * sensitivity > REFINEMENT_RTOL * squared:
            error = self._error()
            self.value = math.sqrt(max(squared + error, 0.0))
            return math.inf if self._pair.perturbed or not squared > 0 else abs(error) / squared
        return 0.0

    def gradient(self) -> Array:
        return self._pair.gradient(1 / self.value if self.value else 0.0)

    def derivatives(self, left: Array, right: Array, through: Array | None) -> tuple[Array, Array]:
        """The norm's gradient and Hessian in the entries of a gain that acts through these `OpenPorts`."""
        gradient, hessian = self._pair.derivatives(left, right, through)
        inverse = 1 / self.value if self.value else 0.0
        gradient = inverse * gradient.ravel()
        return gradient, inverse * (hessian - gradient[:, None] * gradient)

    def _error(self) -> float:
        """The error of the squared norm: to first order trace(Q R), with P's residual R in extended precision."""
        (A, B), P = np.hsplit(self._pair.system[: self._states], [self._states]), self._pair.P
        if self._discrete:
            AP, identity = A @ P, np.eye(len(A))
            lost = extended_product(np.hstack([A, -identity]), np.vstack([P, AP]))  # The rounding of A P.
            residual = extended_product(np.hstack([B, AP, -identity]), np.vstack([B.T, A.T, P])) + lost @ A.T
        else:
            residual = extended_product(np.hstack([B, A, P]), np.vstack([B.T, P, A.T]))
        return float(np.sum(self._pair.Q * residual))


def _balanced_for_A(system: Array, n: int) -> tuple[Array, Array]:
    """As `balance`, but with the outputs made faint: a high gain can outweigh A's slow dynamics there."""
    faint = system.copy()
    faint[n:, :n] *= FAINT
    balanced, scales = balance(faint, n)
    balanced[n:, :n] /= FAINT
    return balanced, scales
