"""Keeps a continuous-time loop's feedthrough at zero, without which its H2 norm is infinite.

The feedthrough is D11 + D12 F D21, where F = K (I - D K)^-1 for the controller's D matrix K.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import CANCELLED, performance_channel, return_inverse
from plants.controllers.controller import Controller
from plants.controllers.variables import Derived, Variables
from plants.models.plant import Plant


class FeedthroughRemains(Exception):
    """No controller of the structure makes it zero."""


def zero_feedthrough(variables: Variables, plants: Sequence[Plant], shifted: bool) -> Variables:
    """Fewer variables, which meet the linear conditions. If `shifted`, `variables` give F and not K."""
    conditions = [_condition(plant, shifted or not plant.D.any()) for plant in plants]
    rows, target = (np.concatenate(parts) for parts in zip(*conditions, strict=True))
    if not rows.any() and not target.any():
        return variables
    return Tied(variables, rows, target, plants[0].D.T.shape)


def _condition(plant: Plant, affine: bool) -> tuple[Array, Array]:
    """rows @ K.ravel() = target."""
    D11, D12, D21 = performance_channel(plant)[2:]
    rows, target = np.asarray(np.kron(D12, D21.T), dtype=float), -D11.ravel()
    if affine or not rows.any():
        return rows, target
    # Not linear in K. From one solution K0, F - F0 = (I - K0 D)^-1 (K - K0) (I - D K)^-1, and the same with K
    # and K0 exchanged, so it suffices that either side's factor annihilates K - K0.
    F0 = -np.linalg.pinv(D12) @ D11 @ np.linalg.pinv(D21)
    K0 = F0 @ return_inverse(-plant.D, F0)
    if (
        not np.abs(D11 + D12 @ F0 @ D21).max() <= CANCELLED * np.abs(D11).max()
        or not np.abs(K0).max() < np.inf
    ):
        raise FeedthroughRemains
    sides: list[Any] = [
        np.kron(D12 @ return_inverse(K0, plant.D), np.eye(plant.outputs)),
        np.kron(np.eye(plant.inputs), (return_inverse(plant.D, K0) @ D21).T),
    ]
    rows = min(sides, key=np.linalg.matrix_rank)
    return rows, rows @ K0.ravel()


class Tied(Derived):
    """Some of `inner`'s variables are affine functions of the rest, so that rows @ D.ravel() = target.

    `inner`'s D must be affine in the variables, as it is for entries. For a PID that takes a fixed filter.
    """

    def __init__(self, inner: Variables, rows: Array, target: Array, shape: tuple[int, ...]) -> None:
        super().__init__(inner)
        gradient = np.zeros_like(inner.gain(inner.centre))
        jacobian = np.zeros((len(rows), len(inner.sizes)))
        for i, row in enumerate(rows):
            gradient[: shape[0], : shape[1]] = row.reshape(shape)
            jacobian[i] = inner.pull_back(inner.centre, gradient)
        at_zero = inner.gain(np.where(jacobian.any(axis=0), 0.0, inner.centre))[: shape[0], : shape[1]]
        residual, terms = (
            target - rows @ at_zero.ravel(),
            np.abs(target) + np.abs(rows) @ np.abs(at_zero.ravel()),
        )

        # Pivoting ties the unbounded variables first, whose values are then never out of bounds.
        bounded = np.isfinite(inner.lower) | np.isfinite(inner.upper)
        units = inner.sizes * np.where(bounded, 2.0**-10, 1.0)
        lengths = np.linalg.norm(jacobian * inner.sizes, axis=1)
        lengths[lengths == 0] = 1.0
        Q, R, pivots = qr(jacobian * units / lengths[:, None], mode="economic", pivoting=True)
        rank = int(np.sum(np.abs(R.diagonal()) > CANCELLED))
        self._tied, self._kept = pivots[:rank], np.sort(pivots[rank:])
        right = np.column_stack([residual, -jacobian[:, self._kept]]) / lengths[:, None]
        solved = units[self._tied, None] * solve_triangular(R[:rank, :rank], Q[:, :rank].T @ right)
        sizes = np.append(1.0, inner.sizes[self._kept]) / inner.sizes[self._tied, None]
        solved[np.abs(solved) * sizes < 1e-14] = 0.0
        self._offset, self._slopes = solved[:, 0], solved[:, 1:]

        terms += np.abs(jacobian[:, self._tied]) @ np.abs(self._offset)
        if (np.abs(jacobian[:, self._tied] @ self._offset - residual) > CANCELLED * terms).any():
            raise FeedthroughRemains
        constant = ~self._slopes.any(axis=1)
        outside = (self._offset < inner.lower[self._tied]) | (self._offset > inner.upper[self._tied])
        if (constant & outside).any():
            raise FeedthroughRemains
        self.lower, self.upper = inner.lower[self._kept], inner.upper[self._kept]
        self.sizes, self.centre = inner.sizes[self._kept], inner.centre[self._kept]

    def expand(self, x: Array) -> Array:
        """A tied variable that would leave its bounds is held at them, where the norm is then infinite."""
        full = np.empty(len(self.inner.sizes))
        full[self._kept], full[self._tied] = x, self._offset + self._slopes.dot(x)
        return np.clip(full, self.inner.lower, self.inner.upper)

    def pull_back(self, x: Array, gradient: Array) -> Array:
        pulled = self.inner.pull_back(self.expand(x), gradient)
        return pulled[self._kept] + pulled[self._tied].dot(self._slopes)

    def locate(self, controller: Controller) -> Array:
        return self.inner.locate(controller)[self._kept]
