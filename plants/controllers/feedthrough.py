"""Adapts a structure's variables to the plants' feedthroughs.

A continuous-time loop's H2 norm is infinite unless its feedthrough D11 + D12 F D21 is zero. Here F = K (I - D K)^-1
for the controller's D matrix K.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr, solve_triangular

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import CANCELLED, performance_channel, return_inverse
from plants.controllers.controller import Controller
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.settings import OperatingPoint
from plants.controllers.variables import Derived, LoopShifted, Variables
from plants.errors import InputError
from plants.messages import Argument
from plants.models.plant import Plant


class FeedthroughRemains(Exception):
    """No controller of the structure makes the loop's feedthrough zero."""


def variables_for(
    structure: Parameterization,
    sizing: Sizing,
    plants: Sequence[Plant],
    strictly_proper: Sequence[Plant] = (),
) -> Variables:
    """The structure's variables. The loops around `strictly_proper` get no feedthrough, or `FeedthroughRemains`."""
    variables, D = structure.variables(sizing), plants[0].D
    free = structure.is_free and sizing.internal_model is None
    shifted = bool(free and D.any() and all(np.array_equal(plant.D, D) for plant in plants))
    if strictly_proper:
        variables = _without_feedthrough(variables, strictly_proper, shifted)
    if not shifted:
        return variables
    variables = LoopShifted(variables, D)
    sizes = sizing.scales.of_order(sizing.order)
    if strictly_proper and not np.abs(variables.gain(_anywhere(variables)) / sizes).max() < 1e12:
        raise FeedthroughRemains  # only an infinite gain would cancel it
    return variables


def _anywhere(variables: Variables) -> Array:
    x = variables.centre + variables.sizes * np.random.default_rng(0).normal(size=len(variables.sizes))
    return np.clip(x, variables.lower, variables.upper)


def _without_feedthrough(variables: Variables, plants: Sequence[Plant], shifted: bool) -> Variables:
    """Fewer variables, which meet the linear conditions. If `shifted`, `variables` give F and not K."""
    jacobians, residuals, magnitudes = [], [], []
    for plant in plants:
        rows, target = _condition(plant, shifted or not plant.D.any())
        shape, at = plant.D.T.shape, plant.operating_point
        jacobian = _slopes(variables, variables.centre, rows, shape, at)
        if not variables.is_affine and not np.allclose(
            jacobian, _slopes(variables, _anywhere(variables), rows, shape, at), rtol=CANCELLED, atol=0
        ):
            raise InputError(
                "To keep the H2 norm finite, the controller's gain at infinite frequency must be linear in what is "
                "tuned. Write a formula so that its gain falls off. A PID's filter must be fixed: give ",
                Argument("tf"),
                " a value.",
            )
        at_zero = variables.gain(np.where(jacobian.any(axis=0), 0.0, variables.centre), at)
        D = at_zero[: shape[0], : shape[1]].ravel()
        jacobians.append(jacobian)
        residuals.append(target - rows @ D)
        magnitudes.append(np.abs(target) + np.abs(rows) @ np.abs(D))
    jacobian, residual, magnitude = map(np.concatenate, (jacobians, residuals, magnitudes))
    return Tied(variables, jacobian, residual, magnitude) if jacobian.any() or residual.any() else variables


def _slopes(variables: Variables, x: Array, rows: Array, shape: tuple[int, ...], at: OperatingPoint) -> Array:
    """The Jacobian in x of rows @ D.ravel(), for the controller's D."""
    gradient, jacobian = np.zeros_like(variables.gain(x, at)), np.zeros((len(rows), len(x)))
    for i in np.flatnonzero(rows.any(axis=1)):
        gradient[: shape[0], : shape[1]] = rows[i].reshape(shape)
        jacobian[i] = variables.pull_back(x, gradient, at)
    return jacobian


def _condition(plant: Plant, affine: bool) -> tuple[Array, Array]:
    """The linear condition rows @ K.ravel() = target, under which the feedthrough is zero."""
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
    sides: list[Array] = [
        np.asarray(np.kron(D12 @ return_inverse(K0, plant.D), np.eye(plant.outputs)), dtype=float),
        np.asarray(np.kron(np.eye(plant.inputs), (return_inverse(plant.D, K0) @ D21).T), dtype=float),
    ]
    rows = min(sides, key=np.linalg.matrix_rank)
    return rows, rows @ K0.ravel()


class Tied(Derived):
    """Some of `inner`'s variables are affine functions of the rest, so that jacobian @ x = residual.

    `terms` is the size of what was added up in each residual, against which its rounding is judged.
    """

    def __init__(self, inner: Variables, jacobian: Array, residual: Array, terms: Array) -> None:
        super().__init__(inner)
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

        terms = terms + np.abs(jacobian[:, self._tied]) @ np.abs(self._offset)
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

    def contract(self, derivatives: Array) -> Array:
        return derivatives[..., self._kept] + derivatives[..., self._tied] @ self._slopes

    def locate(self, controller: Controller) -> Array:
        return self.inner.locate(controller)[self._kept]
