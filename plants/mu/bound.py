"""The scaled upper bound on mu, of a matrix or a stack of them (Doyle, 1982; Fan, Tits and Doyle, 1991).

Mu of M is below a level if there are D > 0 and G, which commute with Delta, with G Hermitian on the real blocks and
zero elsewhere, such that

    M* D M + j (G M - M* G*) < level^2 D.

The bound is the least such level. No change of the signals' units changes it. For up to three full blocks it is mu.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.measures.kernels._scales import DiagonalScales, Inequality, MixedScales
from plants.measures.resolvent import Complex
from plants.mu.blocks import DeltaBlock, block_numbers

LEAST_LOG_LEVEL = -640.0  # the logarithm of a squared bound that counts as zero
GRADIENT_GAP = 2e-8  # twice the relative accuracy to which the kernel finds the level
NEGLIGIBLE = 0.01  # an entry this small beside the level of interest is not worth scaling down


class Multipliers(NamedTuple):
    """The proof that mu is below a level: with N = left M right, the matrix I - N* N - j (G N - N* G*) is positive.

    `left` is a square root of D, and `right` its inverse over the level.
    """

    left: Complex
    right: Complex
    G: Complex

    def slack(self, matrices: Complex) -> Array:
        """The least eigenvalue of that matrix for each of a stack. The scales hold where it is positive."""
        N = self.left @ matrices @ self.right
        skew = 1j * self.G @ N
        return np.asarray(1 - np.linalg.eigvalsh(N.conj().mT @ N + skew + skew.conj().mT)[:, -1])


class ScaledBound:
    """The bound for one structure of Delta. It holds work space, so each thread needs its own.

    Parameters
    ----------
    blocks : sequence of DeltaBlock
    fixed : int
        So many of the first blocks keep the norm 1, while only the others shrink as the level rises. With the
        performance block last, that skewed bound is the worst-case gain. It needs full blocks.
    """

    def __init__(self, blocks: Sequence[DeltaBlock], fixed: int = 0) -> None:
        self.blocks, self.fixed = tuple(blocks), fixed
        self.row_blocks, self.column_blocks = block_numbers(blocks)
        self.is_mixed = any(block.kind != "full" for block in blocks)
        assert not (fixed and self.is_mixed)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.blocks, self.fixed)

    def __call__(self, matrices: Complex, floor: float = 0.0, share: float = 0.0, rtol: float = 0.0) -> Array:
        """The bound for each of a stack of matrices; infinite for one that is not finite.

        Where the bound is below `floor`, or below `share` times the largest in the stack, the result is only some
        number between the two. That saves most of the work in a search for a peak. So does a relative error
        `rtol`, which only full blocks make use of.
        """
        if not self.is_mixed:
            return self.solve(matrices, floor, share, rtol)[0]
        bounds = np.full(len(matrices), math.inf)
        for k in np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2))):
            bounds[k] = self._mixed.lowest(matrices[k], floor)[0] if matrices[k].any() else 0.0
            floor = max(floor, share * bounds[k])
        return bounds

    def scales(self, matrix: Complex, level: float) -> Multipliers | None:
        """Scales that prove this level, or None if the bound is not below it.

        They are central among all that do, so that they hold for the matrices nearby too.
        """
        if not np.isfinite(matrix).all():
            return None
        if self.is_mixed:
            bound, scales = self._mixed.lowest(matrix, level)
            return scales if bound <= level * (1 + 1e-12) else None
        stack = np.ascontiguousarray(matrix[None], dtype=complex)
        points = self.solve(stack, level)[1]
        if not self.kernel.centres(stack, points, points, 2 * math.log(level), 1e-3)[0] < math.inf:
            return None
        left, right = self.factors(points)
        return Multipliers(
            np.diag(left[0]) + 0j, np.diag(right[0]) + 0j, np.zeros(matrix.shape[::-1], complex)
        )

    def solve(
        self, matrices: Complex, floor: float = 0.0, share: float = 0.0, rtol: float = 0.0
    ) -> tuple[Array, Array]:
        """For full blocks: the bounds, and for each matrix the kernel's point of scales and level that proves it."""
        matrices = np.ascontiguousarray(matrices, dtype=complex)
        points = self.kernel.balanced(matrices, 0.0 if self.fixed else NEGLIGIBLE * floor)
        usable = np.isfinite(points).all(axis=1)
        if self.fixed:
            # The fixed blocks alone must have a bound below 1, and their scales start from those that show it.
            rows, columns = self.fixed_shape
            inner, start = self._fixed_bound.solve(matrices[:, :rows, :columns], floor=0.7)
            usable &= inner < 1
            start, own = start[:, :-1], points[:, : self.fixed]
            own[:] = start + (own - start).mean(axis=1, keepdims=True)
            points[:, -1] += 1.0
        levels, kept = np.full(len(matrices), math.inf), points[usable]
        lowest = max(2 * math.log(floor), LEAST_LOG_LEVEL) if floor else LEAST_LOG_LEVEL
        window = -2 * math.log(share) if share else math.inf
        levels[usable] = self.kernel.lower(matrices[usable], kept, lowest, window, 10 * rtol)
        points[usable] = kept
        return np.where(levels > LEAST_LOG_LEVEL + 1e-9, np.exp(levels / 2), 0.0), points

    @cached_property
    def fixed_shape(self) -> tuple[int, int]:
        """The rows and the columns of M that face the fixed blocks."""
        fixed = self.blocks[: self.fixed]
        return sum(block.columns for block in fixed), sum(block.rows for block in fixed)

    def factors(self, points: Array) -> tuple[Array, Array]:
        """The factors of the rows and of the columns of M at the kernel's points. The columns' include the level."""
        levels = points[:, -1:] * (self.column_blocks >= self.fixed)
        return np.exp(points[:, self.row_blocks] / 2), np.exp(-(points[:, self.column_blocks] + levels) / 2)

    def gradient(self, matrix: Complex) -> Complex:
        """For full blocks and a positive bound: the G with which a change dM moves the bound by Re sum(G * dM)."""
        stack = np.ascontiguousarray(matrix[None], dtype=complex)
        (bound,), points = self.solve(stack)

        def at_centre(gap: float) -> Complex:
            """Just above the bound, the barrier's gradient weighs the tied singular values as the optimum does."""
            self.kernel.centres(stack, points, points, 2 * math.log(bound) + gap)
            left, right = (each[0] for each in self.factors(points))
            N = left[:, None] * matrix * right
            X = np.linalg.solve(np.eye(len(right)) - N.conj().T @ N, N.conj().T).T
            total = (X * N).real[:, self.column_blocks >= self.fixed].sum()
            return np.asarray(left[:, None] * X * right * (bound / total if total > 0 else 0.0))

        return 2 * at_centre(GRADIENT_GAP) - at_centre(2 * GRADIENT_GAP)  # the error is linear in the gap

    def shares(self, matrix: Complex) -> Array:
        """For each full block, the percentage by which the bound rises if that block grows by 1%."""
        if not 0 < (bound := self(matrix[None])[0]) < math.inf:
            return np.zeros(len(self.blocks))
        by_row = (self.gradient(matrix) * matrix).real.sum(axis=1)
        return np.asarray(np.bincount(self.row_blocks, by_row).clip(0) / bound)

    @cached_property
    def kernel(self) -> DiagonalScales:
        scaled = (np.arange(len(self.blocks)) >= self.fixed).astype(np.uint8)
        return DiagonalScales(self.row_blocks, self.column_blocks, scaled)

    @cached_property
    def _fixed_bound(self) -> "ScaledBound":
        return ScaledBound(self.blocks[: self.fixed])

    @cached_property
    def _mixed(self) -> "_MixedBound":
        return _MixedBound(self.blocks)


class _MixedBound:
    """The inequality as [I; M]* P [I; M] > 0, with P = [[level^2 D, -j G], [j G*, -D]]."""

    def __init__(self, blocks: Sequence[DeltaBlock]) -> None:
        # Any diagonal scales commute with a repeated number, so the balancing treats each repeat as a block.
        self._diagonal = ScaledBound(
            [
                part
                for block in blocks
                for part in ([block] if block.kind == "full" else [DeltaBlock(1, 1)] * block.rows)
            ]
        )
        columns = self._columns = sum(block.rows for block in blocks)
        height = self._height = columns + sum(block.columns for block in blocks)
        entries: list[tuple[int, int, int, bool, complex]] = []  # of P; see `Inequality`
        identity: list[float] = []
        column, row = 0, columns
        for block in blocks:
            if block.kind == "full":
                entries += [(len(identity), column + i, column + i, True, 1) for i in range(block.rows)]
                entries += [(len(identity), row + i, row + i, False, -1) for i in range(block.columns)]
                identity.append(1.0)
            for basis in () if block.kind == "full" else _hermitian_basis(block.rows):
                entries += [(len(identity), column + i, column + j, True, c) for i, j, c in basis]
                entries += [(len(identity), row + i, row + j, False, -c) for i, j, c in basis]
                identity.append(float(len(basis) == 1))
                if block.kind == "real":
                    entries += [(len(identity), column + i, row + j, False, -1j * c) for i, j, c in basis]
                    entries += [(len(identity), row + i, column + j, False, 1j * c) for i, j, c in basis]
                    identity.append(0.0)
            column, row = column + block.rows, row + block.columns
        places = self._places = np.array([entry[:4] for entry in entries], dtype=np.intc)
        coefficients = self._coefficients = np.array([entry[4] for entry in entries], dtype=complex)
        of_D = places[:, 3] == 1
        self._kernel = MixedScales(
            Inequality(columns, height, places, coefficients),
            Inequality(columns, columns, places[of_D] * np.array([1, 1, 1, 0], np.intc), coefficients[of_D]),
            np.array(identity),
        )

    def lowest(self, matrix: Complex, floor: float) -> tuple[float, Multipliers]:
        """The bound, or `floor` if that is higher, with the scales that prove it."""
        start = self._diagonal.kernel.balanced(
            np.ascontiguousarray(matrix[None], dtype=complex), NEGLIGIBLE * floor
        )
        start[0, -1] = max(start[0, -1], 2 * math.log(floor or 1e-300))
        left, right = (each[0] for each in self._diagonal.factors(start))
        unit = math.exp(start[0, -1] / 2)
        point = self._kernel.lower(left[:, None] * matrix * right, (floor / unit) ** 2)
        level, m = math.sqrt(point[-1]), self._columns
        P = np.zeros((self._height, self._height), complex)
        np.add.at(P, (self._places[:, 1], self._places[:, 2]), self._coefficients * point[self._places[:, 0]])
        root = np.linalg.cholesky(-P[m:, m:]).conj().T
        inverse = np.linalg.inv(np.linalg.cholesky(P[:m, :m]).conj().T)
        G = inverse.conj().T @ (1j * P[:m, m:]) @ np.linalg.inv(root) / level
        return level * unit, Multipliers(root * left, right[:, None] * inverse / level, G)


def _hermitian_basis(size: int) -> Iterator[list[tuple[int, int, complex]]]:
    """An orthonormal basis of the Hermitian matrices, each by the row, column and value of its entries."""
    half = math.sqrt(0.5)
    for i in range(size):
        yield [(i, i, 1)]
        for j in range(i):
            yield [(i, j, half), (j, i, half)]
            yield [(i, j, 1j * half), (j, i, -1j * half)]
