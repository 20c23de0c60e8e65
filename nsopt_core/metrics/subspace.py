"""Limited-memory BFGS steps that move only some of the variables."""

import numpy as np
from scipy.linalg.lapack import dgesv

from nsopt_core.arrays import Array, Mask
from nsopt_core.metrics.limited_memory import LimitedMemoryBFGS


class SubspaceBFGS(LimitedMemoryBFGS):
    """Minimises g'p + 1/2 p'Bp over the free variables F, where B is the inverse of W.

    The compact form of B (Byrd, Nocedal and Schnabel 1994, (2.17)) and Woodbury's identity give

        inv(B_FF) = scale (I + P_F' inv(N - P_F P_F') P_F),    N = [[S'S, L], [L', -D / scale]],

    where P is `pairs`, and D and L are the diagonal and the strictly lower triangle of S'Y. P_F P_F' is
    kept from step to step, so a step costs O(memory n) plus O(memory^2) for each variable that changes side.
    """

    def __init__(self, n: int, memory: int) -> None:
        super().__init__(n, memory, rescale=False)
        self._free: Mask = np.ones(n, dtype=bool)
        self._free_gram = np.zeros((2 * memory, 2 * memory))
        self._middle = np.zeros((2 * memory, 2 * memory))  # N without D

    def update(self, s: Array, y: Array, whitened: Array | None = None) -> None:
        super().update(s, y)
        if not self.slots:
            return
        count, row = len(self.pairs), 2 * self.slots[-1]
        new = slice(row, row + 2)
        products = self.gram[new] if self._free.all() else (self.pairs[new] * self._free) @ self.pairs.T
        self._free_gram[new, :count], self._free_gram[:count, new] = products, products.T
        self._middle[row, :count] = self._middle[:count, row] = self.gram[row]
        self._middle[row + 1] = self._middle[:, row + 1] = 0.0

    def step(self, gradient: Array, free: Mask) -> Array:
        """The minimiser p, which is zero outside `free`. It is not finite if rounding has made B singular."""
        descent = gradient * free
        descent *= -self.scale
        if not self.slots:
            return descent
        self._restrict(free)
        count = len(self.pairs)
        system = self._middle[:count, :count] - self._free_gram[:count, :count]
        system.ravel()[count + 1 :: 2 * count + 2] -= self.gram.diagonal(1)[::2] / self.scale
        # Near a kink s is many orders shorter than y, which would mislead the pivoting.
        units = self.gram.diagonal() ** -0.5
        system *= units
        system *= units[:, None]
        *_, solution, singular = dgesv(system.T, units * self.pairs.dot(descent), 1, 1)
        if singular:
            return np.full_like(descent, np.nan)
        descent += (units * solution).dot(self.pairs)
        descent *= free
        return descent

    def _restrict(self, free: Mask) -> None:
        changed = (free != self._free).nonzero()[0]
        if not len(changed):
            return
        count = len(self.pairs)
        if len(changed) < np.count_nonzero(free):
            columns = self.pairs.take(changed, axis=1)
            self._free_gram[:count, :count] += (columns * np.where(free[changed], 1.0, -1.0)).dot(columns.T)
        else:
            columns = self.pairs.compress(free, axis=1)
            self._free_gram[:count, :count] = columns.dot(columns.T)
        self._free = free
