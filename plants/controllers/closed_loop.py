"""The closed loop as a function of the gain, and the chain rule back to it.

A controller of order k is the gain [[D, C], [B, A]] on the plant augmented by k states.
"""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.lti.conditioning import better_states
from plants.lti.system import Realization
from plants.measures.barriers import OpenPorts
from plants.measures.extended import Decimals, decimals
from plants.measures.kernels._gains import closed_matrix, pulled_back
from plants.measures.stacked_poles import ExtendedMatrix
from plants.models.conditioned_plant import well_conditioned
from plants.models.plant import Plant, per_plant

CANCELLED = 1e-12  # a sum this small beside its terms is their rounding
ClosedLoop = Realization  # the name that `plants.loop` has always had for what `close_loop` returns


class StateMatrix:
    """The closed loop's state matrix: open + left K (I - D K)^-1 right, in states that suit the arithmetic."""

    keeps_states = False

    def __init__(self, plant: Plant, order: int) -> None:
        better = well_conditioned(plant)
        base, left, right = self._blocks(plant if self.keeps_states else better)
        self._through = plant.D if plant.D.any() else None
        self.states = plant.states + order
        if order:
            at = [plant.states] * order
            base = np.insert(np.insert(base, at, 0.0, axis=0), at, 0.0, axis=1)
            left = np.hstack([np.insert(left, at, 0.0, axis=0), np.eye(len(base), order, -plant.states)])
            right = np.vstack([np.insert(right, at, 0.0, axis=1), np.eye(order, base.shape[1], plant.states)])
            self._through = None if self._through is None else np.pad(plant.D, (0, order))
        self.open, self._left, self._right = map(np.ascontiguousarray, (base, left, right))
        self.gain_shape = (left.shape[1], len(right))

    def without(self, states: NDArray[np.intp]) -> Self:
        """With these of the controller's states left out, which must then keep their places in the gain."""
        kept = copy(self)
        kept.open = np.delete(np.delete(self.open, states, axis=0), states, axis=1)
        kept._left, kept._right = (
            np.delete(self._left, states, axis=0),
            np.delete(self._right, states, axis=1),
        )
        kept.states, kept.keeps_states = self.states - len(states), True
        return kept

    @staticmethod
    def _blocks(plant: Plant) -> tuple[Array, Array, Array]:
        return plant.A, plant.B, plant.C

    def gain_of(self, controller: Controller) -> Array:
        """Its [[D, C], [B, A]], also in such states."""
        n = controller.order
        if "_better" not in (known := vars(controller)):  # a search over a family asks for each plant
            known["_better"] = better_states(
                controller.A, controller.B, controller.C, controller.dt, "The controller"
            )
        better = known["_better"]
        if better is None or self.keeps_states:
            return controller.augmented
        return np.block([[controller.D, better[n:, :n]], [better[:n, n:], better[:n, :n]]])

    def close(self, K: Array) -> Array:
        """A new matrix in C order, NaN if the loop is not well posed."""
        if self._through is not None:
            K = K.dot(return_inverse(self._through, K))
        return closed_matrix(self.open, self._left, K, self._right)

    def close_in_extended_precision(self, K: Array) -> ExtendedMatrix:
        """The matrix that `close` gives, with the means to work it out to many more digits."""

        def in_decimals() -> Decimals:
            gain = decimals(K)
            if self._through is not None:
                identity = decimals(np.eye(len(self._through)))
                difference = identity - decimals(self._through) @ gain
                inverse = decimals(return_inverse(self._through, K))
                for _ in range(2):  # Each of Newton's steps doubles the digits of the inverse.
                    inverse = inverse + inverse @ (identity - difference @ inverse)
                gain = gain @ inverse
            return decimals(self.open) + decimals(self._left) @ gain @ decimals(self._right)

        return ExtendedMatrix(self.close(K), in_decimals)

    def pull_back(self, K: Array, gradient: Array) -> Array:
        """The gradient in K of a function that has `gradient` in the closed loop's matrix."""
        gradient = pulled_back(self._left, gradient, self._right)
        if self._through is None:
            return gradient
        return return_inverse(K, self._through).T.dot(gradient).dot(return_inverse(self._through, K).T)

    def ports(self, K: Array) -> OpenPorts:
        """The closed loop, with the inputs and outputs through which a further gain would act."""
        if self._through is None:
            return OpenPorts(self.close(K), self._left, self._right, None)
        at_input, at_output = return_inverse(K, self._through), return_inverse(self._through, K)
        return OpenPorts(
            self.close(K), self._left @ at_input, at_output @ self._right, self._through @ at_input
        )


@per_plant
def state_matrix(plant: Plant, order: int) -> StateMatrix:
    """The plant's `StateMatrix`, made once."""
    return StateMatrix(plant, order)


class OwnStateMatrix(StateMatrix):
    """In the plant's and the controller's own states, for the measures that depend on them."""

    keeps_states = True


class SystemMatrix(StateMatrix):
    """The closed loop's [[A, B], [C, D]] from w to z. Without those, w is added to u, and z is y."""

    @staticmethod
    def _blocks(plant: Plant) -> tuple[Array, Array, Array]:
        B1, C1, D11, D12, D21 = performance_channel(plant)
        base = np.concatenate([np.concatenate([plant.A, B1], axis=1), np.concatenate([C1, D11], axis=1)])
        return base, np.concatenate([plant.B, D12]), np.concatenate([plant.C, D21], axis=1)


class StrictlyProperSystemMatrix(SystemMatrix):
    """A `SystemMatrix` whose feedthrough is exactly zero where it cancels up to rounding."""

    def __init__(self, plant: Plant, order: int) -> None:
        super().__init__(plant, order)
        D11, D12, D21 = performance_channel(plant)[2:]
        self._terms = (np.abs(D11), np.abs(D12), np.abs(D21))
        self._plant_through = plant.D

    def close(self, K: Array) -> Array:
        closed = super().close(K)
        feedthrough = closed[self.states :, self.states :]
        if feedthrough.any():
            D11, D12, D21 = self._terms
            gain = K[: D12.shape[1], : len(D21)]
            sizes = D11 + D12 @ np.abs(gain) @ np.abs(return_inverse(self._plant_through, gain)) @ D21
            feedthrough[np.abs(feedthrough) <= CANCELLED * sizes] = 0.0
        return closed


def performance_channel(plant: Plant) -> tuple[Array, Array, Array, Array, Array]:
    """B1, C1, D11, D12 and D21 of the channel that the norms measure."""
    if plant.has_performance_channel:
        return plant.B1, plant.C1, plant.D11, plant.D12, plant.D21
    return plant.B, plant.C, plant.D, plant.D, plant.D


def return_inverse(first: Array, second: Array) -> Array:
    """(I - first second)^-1, NaN if there is none."""
    identity = np.eye(len(first))
    inverse, singular = dgesv(identity - first.dot(second), identity)[2:]
    return np.full_like(identity, np.nan) if singular else inverse


def close_loop(plant: Plant, controller: Controller) -> Realization:
    loop = SystemMatrix(plant, controller.order)
    with np.errstate(all="ignore"):
        closed, n = loop.close(loop.gain_of(controller)), loop.states
    if not np.isfinite(closed).all():
        raise InputError(
            f"The loop around {plant.name or 'the plant'} is not well posed with this controller: "
            "I - D K is singular, or the gain overflows."
        )
    return Realization(closed[:n, :n], closed[:n, n:], closed[n:, :n], closed[n:, n:])
