"""Balanced truncation (Moore, 1981) of a projection, with its outermost modes kept as they are."""

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov, solve_discrete_lyapunov

from nsopt_core.arrays import ROUNDING, Array
from plants.lti.modes import split
from plants.lti.system import Realization
from plants.measures.stability import boundary, stability_indices
from plants.sparse.matrices import ReducedMatrices

MOST_STABLE_KEPT = 30  # of the stable modes beyond the level
LEVEL_ROOM = 0.2  # a mode is kept too if it is inside the level by less than this share of that one's depth
MARGINAL_RTOL = 1e-5  # or by less than this share of its size
HANKEL_FLOOR = 1e-11  # of the largest Hankel singular value; the smaller are rounding


class Truncation:
    """A balanced truncation.

    The modes that are not kept whole are balanced about the line Re s = level, or the circle |z| = level.

    The truncated plant is most accurate there, and it has no pole beyond it but those that are kept.
    """

    def __init__(self, matrices: ReducedMatrices, discrete: bool, level: float) -> None:
        self._matrices, origin = matrices, boundary(discrete)
        A = matrices.A
        B, C = np.hstack([matrices.B, matrices.B1]), np.vstack([matrices.C, matrices.C1])
        poles = np.linalg.eigvals(A)
        reaches, sizes = stability_indices(poles, discrete), np.abs(poles - origin)
        # Rounding scatters a double integrator by the root of its own size.
        marginal = (reaches >= origin - MARGINAL_RTOL * sizes) | (sizes <= 100 * ROUNDING * np.linalg.norm(A))
        marginal |= sizes <= 3 * sizes[marginal & (sizes < 1e-7 * sizes.max())].max(initial=0.0)
        others = np.sort(reaches[~marginal])[::-1]
        least = level - LEVEL_ROOM * (origin - level)
        if len(others) > MOST_STABLE_KEPT and others[MOST_STABLE_KEPT] >= least:
            least = others[MOST_STABLE_KEPT]
            level = origin - (origin - least) / (1 + LEVEL_ROOM)
        self._kept, self._rest = split(
            Realization.strictly_proper(A, B, C), poles, marginal | (reaches > least)
        )
        self.hankel, self._left, self._right = np.empty(0), self._rest.A, self._rest.A
        if len(self._rest.A):
            self._balance(discrete, level)

    def order_for(self, rtol: float) -> int:
        """The order that leaves out the Hankel singular values below this share of the largest."""
        return int((self.hankel > rtol * self.hankel.max(initial=0.0)).sum())

    def matrices(self, order: int) -> ReducedMatrices:
        """The truncated plant, with `order` states beside the kept modes."""
        kept, (A, B, C, _), given = self._kept, self._rest, self._matrices
        left, right = self._left[:, :order].T, self._right[:, :order]
        if not len(kept.A) + len(left):  # nothing gets from an input to an output, but a plant needs a state
            kept = Realization.strictly_proper(
                np.linalg.eigvals(A).real.min() * np.eye(1), 0 * B[:1], 0 * C[:, :1]
            )
        B, B1 = np.hsplit(np.vstack([kept.B, left @ B]), [given.B.shape[1]])
        C, C1 = np.vsplit(np.hstack([kept.C, C @ right]), [len(given.C)])
        return given._replace(A=block_diag(kept.A, left @ A @ right), B=B, C=C, B1=B1, C1=C1).narrowed()

    def _balance(self, discrete: bool, level: float) -> None:
        A, B, C, _ = self._rest
        A = A / level if discrete else A - level * np.eye(len(A))
        inputs, outputs = self._matrices.B.shape[1], len(self._matrices.C)
        reached, seen = _gramian_factor(A, B, inputs, discrete), _gramian_factor(A.T, C.T, outputs, discrete)
        U, values, Vt = np.linalg.svd(seen.T @ reached)
        self.hankel = values = values[values > HANKEL_FLOOR * values[0]]
        self._left = seen @ U[:, : len(values)] / np.sqrt(values)
        self._right = reached @ Vt[: len(values)].T / np.sqrt(values)


def _gramian_factor(A: Array, B: Array, own: int, discrete: bool) -> Array:
    """A square root of the controllability Gramian.

    Each of the first `own` inputs, and the others together, are scaled to move the state equally far, so that their
    units do not matter.
    """
    steady = np.linalg.norm(np.linalg.solve(A - discrete * np.eye(len(A)), B), axis=0)
    steady[own:] = steady[own:].max(initial=0.0)
    B = B / np.where(steady > 0, steady, 1.0)
    gramian = (
        solve_discrete_lyapunov(A, B @ B.T, "bilinear")
        if discrete
        else solve_continuous_lyapunov(A, -B @ B.T)
    )
    values, vectors = np.linalg.eigh(gramian + gramian.T)
    return vectors * np.sqrt(np.maximum(values, 0.0))
