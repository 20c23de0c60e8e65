"""The (A, B, C, D) record of a linear system, and its algebra."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.measures.kernels._balance import balance
from plants.measures.resolvent import Complex


class Realization(NamedTuple):
    """The system C (s I - A)^-1 B + D, or the same in z. It has no time base and no signal names."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, D: Array) -> "Realization":
        """A gain, which has no states."""
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    @classmethod
    def strictly_proper(cls, A: Array, B: Array, C: Array) -> "Realization":
        """The system with D = 0."""
        return cls(A, B, C, np.zeros((len(C), B.shape[1])))

    @classmethod
    def from_matrix(cls, matrix: Array, states: int) -> "Realization":
        """The blocks of [[A, B], [C, D]], as views of it."""
        n = states
        return cls(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])

    @property
    def matrix(self) -> Array:
        """The system matrix [[A, B], [C, D]]."""
        return np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def T(self) -> "Realization":
        """The dual system, whose transfer matrix is the transpose."""
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T)

    def __matmul__(self, other: "Realization") -> "Realization":
        """The series connection in which `other` drives this system. This system's states come first."""
        A = np.block([[self.A, self.B @ other.C], [np.zeros((other.states, self.states)), other.A]])
        B, C = np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C])
        return Realization(A, B, C, self.D @ other.D)

    def balanced(self) -> "Realization":
        """The same system with its states scaled by powers of two, so that rounding does not depend on their units."""
        if not self.states:
            return self
        return self.from_matrix(balance(np.asarray(self.matrix, dtype=float), self.states)[0], self.states)

    def at(self, points: ArrayLike) -> Complex:
        """The transfer matrix at one value of s or z, or with a leading axis at several.

        Each point costs a factorisation, and a pole raises `LinAlgError`. For many points, see `rational_response`.
        """
        s = np.asarray(points)[..., None, None]
        return np.asarray(self.C @ np.linalg.solve(s * np.eye(self.states) - self.A, self.B + 0 * s) + self.D)


def parallel(systems: Iterable[Realization]) -> Realization:
    """The sum of systems that have the same inputs and outputs."""
    As, Bs, Cs, Ds = zip(*systems, strict=True)
    return Realization(block_diag(*As), np.vstack(Bs), np.hstack(Cs), np.sum(Ds, axis=0))


def side_by_side(systems: Iterable[Realization]) -> Realization:
    """The block-diagonal system, in which each of these has its own inputs and outputs."""
    return Realization(*(block_diag(*matrices) for matrices in zip(*systems, strict=True)))
