"""A sparse plant's inputs and outputs, on the differential states of its pencil."""

from collections.abc import Mapping

import numpy as np

from nsopt_core.arrays import Array
from plants.sparse.algebra.factors import Sparse, Vectors
from plants.sparse.algebra.pencil import Pencil
from plants.sparse.matrices import WIDE


class SparseSystem:
    """The system x1' = M x1 + B u and y = C x1 + D u, with dense B, C and D. w and z may be as long as the state."""

    def __init__(self, matrices: Mapping[str, Sparse]) -> None:
        self.pencil = pencil = Pencil(matrices["A"], matrices["E"])
        self._B1, self._C1 = B1, C1 = matrices["B1"], matrices["C1"]
        B, C = matrices["B"].toarray(), matrices["C"].toarray()
        self.B, self.C = pencil.driven(B), pencil.lifted(C.T, True).T
        self.disturbances, self.errors = B1.shape[1], C1.shape[0]
        from_u, to_y = pencil.direct(B), pencil.direct(C.T, True)
        self.D = matrices["D"].toarray() + C @ from_u
        self.D12 = matrices["D12"].toarray() + C1 @ from_u
        self.D21 = matrices["D21"].toarray() + (B1.T @ to_y).T
        self.D11: Array | None = None  # if w and z are both wide. Their norms then need it to be zero
        self.wide_feedthrough = False
        if self.disturbances <= WIDE:
            self.D11 = matrices["D11"].toarray() + C1 @ pencil.direct(B1.toarray())
        elif self.errors <= WIDE:
            self.D11 = matrices["D11"].toarray() + (B1.T @ pencil.direct(C1.T.toarray(), True)).T
        else:
            w = np.random.default_rng(0).normal(size=self.disturbances)
            self.wide_feedthrough = bool((matrices["D11"] @ w + C1 @ pencil.direct(B1 @ w)).any())

    @property
    def is_wide(self) -> bool:
        """Whether w and z both have too many entries to solve for each."""
        return self.D11 is None

    def from_w(self, W: Vectors, transposed: bool = False) -> Vectors:
        """The product B1 W, in the differential states."""
        if transposed:
            return self._B1.T @ self.pencil.driven(W, True)
        return self.pencil.driven(self._B1 @ W)

    def to_z(self, X: Vectors, transposed: bool = False) -> Vectors:
        """The product C1 X, for differential states X."""
        if transposed:
            return self.pencil.lifted(self._C1.T @ X, True)
        return self._C1 @ self.pencil.lifted(X)

    def narrow_side(self) -> tuple[Array, bool]:
        """The narrower of [B1, B] and [C1; C]', and whether it is the second.

        It leaves out w and z if both are wide.
        """
        w, z = (0, 0) if self.is_wide else (self.disturbances, self.errors)
        outputs, inputs = self.D.shape
        if z <= WIDE and (z + outputs < w + inputs or w > WIDE):
            return np.hstack([self.to_z(np.eye(self.errors, z), True), self.C.T]), True
        return np.hstack([self.from_w(np.eye(self.disturbances, w)), self.B]), False
