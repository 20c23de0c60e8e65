"""E x' = A x + f of index 1, as the ordinary equation x1' = M x1 + `driven`(f) in its differential states."""

from functools import cached_property

import numpy as np

from plants.sparse.algebra.descriptor import semi_explicit
from plants.sparse.algebra.factors import Factor, ShiftedFactors, Sparse, Vectors, inverse_of


class Pencil:
    """The operator M = E11^-1 (A11 - A12 A22^-1 A21), which is never formed and has no infinite eigenvalue.

    Transposes are not conjugated.
    """

    def __init__(self, A: Sparse, E: Sparse) -> None:
        self._form = form = semi_explicit(A, E)
        self.states = n = form.rank
        self._E11, self._A11 = form.E[:n, :n], form.A[:n, :n]
        self._A12, self._A21 = form.A[:n, n:], form.A[n:, :n]
        self._factors = ShiftedFactors(form.A, form.E)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if not isinstance(value, Factor)}

    @cached_property
    def _mass(self) -> Factor:
        return inverse_of(self._E11)

    @cached_property
    def _algebraic(self) -> Factor:
        return inverse_of(self._form.A[self.states :, self.states :])

    def apply(self, X: Vectors, transposed: bool = False) -> Vectors:
        """The product M X."""
        if transposed:
            X = self._mass.solve(X, True)
            return self._A11.T @ X - self._A21.T @ self._algebraic.solve(self._A12.T @ X, True)
        return self._mass.solve(self._A11 @ X - self._A12 @ self._algebraic.solve(self._A21 @ X))

    def solve(self, shift: complex, X: Vectors, transposed: bool = False) -> Vectors:
        """The solution (shift I - M)^-1 X. Raises `Singular` at a pole."""
        factor, n = self._factors.at(complex(shift)), self.states
        right = np.zeros((self._form.A.shape[0], *X.shape[1:]), X.dtype)
        right[:n] = X if transposed else self._E11 @ X
        solution = factor.solve(right, transposed)[:n]
        return self._E11.T @ solution if transposed else solution

    def driven(self, F: Vectors, transposed: bool = False) -> Vectors:
        """What the terms F in the given equations add to x1'."""
        if transposed:
            F = self._mass.solve(F, True)
            return self._form.left.T @ np.concatenate([F, -self._algebraic.solve(self._A12.T @ F, True)])
        top, bottom = np.split(self._form.left @ F, [self.states])
        return self._mass.solve(top - self._A12 @ self._algebraic.solve(bottom))

    def lifted(self, X: Vectors, transposed: bool = False) -> Vectors:
        """The given states x, from x1."""
        if transposed:
            top, bottom = np.split(self._form.right.T @ X, [self.states])
            return top - self._A21.T @ self._algebraic.solve(bottom, True)
        return self._form.right @ np.concatenate([X, -self._algebraic.solve(self._A21 @ X)])

    def direct(self, F: Vectors, transposed: bool = False) -> Vectors:
        """What the terms F in the given equations add to x at once, through the algebraic states."""
        first, last = (
            (self._form.right.T, self._form.left.T) if transposed else (self._form.left, self._form.right)
        )
        X = first @ F
        X[: self.states] = 0.0
        X[self.states :] = -self._algebraic.solve(X[self.states :], transposed)
        return last @ X

    def term_size(self, x: Vectors) -> float:
        """The size of the terms that add up to M x, for a unit vector x.

        Their rounding moves an eigenvalue with this vector.
        """
        algebraic = np.abs(self._algebraic.solve(self._A21 @ x))
        return float(np.abs(x) @ (abs(self._A11) @ np.abs(x) + abs(self._A12) @ algebraic))

    def rates(self, origin: float) -> tuple[float, float]:
        """The size of most rows of M - origin I, and that of the largest, which may be a penalty's."""
        x = np.random.default_rng(0).normal(size=self.states)
        rates = np.abs(self.apply(x) - origin * x)
        return (float(np.median(rates[rates > 0])), float(rates.max())) if rates.any() else (1.0, 1.0)
