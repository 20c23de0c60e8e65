"""The matrices of a reduced plant, before it has a name and a time base."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from nsopt_core.arrays import Array
from plants.models.plant import Plant

WIDE = 30  # entries of w or z from which they are too many to solve for each


class ReducedMatrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array
    B1: Array
    C1: Array
    D11: Array | None  # None is zero
    D12: Array
    D21: Array

    def plant(self, labels: Mapping[str, Any]) -> Plant:
        return Plant(**self._asdict(), **labels)

    def without_performance(self) -> "ReducedMatrices":
        return self._replace(
            B1=self.B1[:, :0], C1=self.C1[:0], D11=None, D12=self.D12[:0], D21=self.D21[:, :0]
        )

    def narrowed(self) -> "ReducedMatrices":
        """A wide w or z as the few orthonormal combinations that matter. No loop's singular values change."""
        return self._with_narrow_z()._transposed()._with_narrow_z()._transposed()

    def _with_narrow_z(self) -> "ReducedMatrices":
        if len(self.C1) <= WIDE:
            return self
        blocks = [self.C1, self.D12] + ([] if self.D11 is None else [self.D11])
        R = np.linalg.qr(np.hstack(blocks), mode="r")
        C1, D12, D11 = np.hsplit(R, np.cumsum([self.C1.shape[1], self.D12.shape[1]]))
        return self._replace(C1=C1, D12=D12, D11=None if self.D11 is None else D11)

    def _transposed(self) -> "ReducedMatrices":
        A, B, C, D, B1, C1, D11, D12, D21 = self
        return ReducedMatrices(A.T, C.T, B.T, D.T, C1.T, B1.T, None if D11 is None else D11.T, D21.T, D12.T)


def without_performance(plant: Plant) -> Plant:
    return replace(plant, **dict.fromkeys(("B1", "C1", "D11", "D12", "D21"), cast(Any, None)))
