"""Poles and zero entries that a free controller must have exactly, for its loop to cancel a weight.

By the internal model principle (Francis and Wonham, 1976), a weight's pole on the boundary is cancelled only by the
same pole in the plant or the controller. No search would find it there by itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.variables import Entries
from plants.lti.modes import split
from plants.lti.system import Realization
from plants.measures.stability import boundary
from plants.models.scaling import ANGLE, Scales

FIT_POINTS = 3  # points for each state, at which the internal model is fitted to a controller's own modes


class InternalModel(NamedTuple):
    """The controller's first states, which are coupled to no other, and which entries of its B and D may be nonzero."""

    A: Array
    driven: NDArray[np.bool_]  # states x measurements
    through: NDArray[np.bool_]  # controls x measurements

    def fixed(self, order: int) -> Array:
        """The fixed entries of [[D, C], [B, A]], with NaN for the free ones."""
        (m, p), k = self.through.shape, len(self.A)
        K = np.full((m + order, p + order), np.nan)
        K[:m, :p][~self.through] = K[m : m + k, :p][~self.driven] = 0.0
        K[m : m + k, p:] = K[m:, p : p + k] = 0.0
        K[m : m + k, p : p + k] = self.A
        return K


class ModelledEntries(Entries):
    """The entries that an internal model leaves free."""

    def __init__(
        self, lower: Array, upper: Array, sizes: Array, centre: Array, model: InternalModel, scales: Scales
    ) -> None:
        order = len(lower) - len(model.through)
        self._model, self._scales, self._pattern = model, scales, model.fixed(order)
        fixed, free = np.clip(self._pattern, lower, upper), np.isnan(self._pattern)
        super().__init__(np.where(free, lower, fixed), np.where(free, upper, fixed), sizes, centre, order)

    def locate(self, controller: Controller) -> Array:
        m = len(self._model.through)
        wanted, given = self._pattern[m:], controller.augmented[m:]
        fits = np.array_equal(wanted[~np.isnan(wanted)], given[~np.isnan(wanted)])
        return super().locate(
            controller if fits or not np.isfinite(given).all() else self._aligned(controller)
        )

    def _aligned(self, controller: Controller) -> Controller:
        """The controller with the internal model in the place of its nearest modes, fitted to their response."""
        model, scales, k = self._model, self._scales, len(self._model.A)
        poles, own = np.linalg.eigvals(controller.A), np.linalg.eigvals(model.A)
        distances = np.abs(poles[:, None] - own).min(axis=1)
        chosen = distances <= np.sort(distances)[k - 1] * (1 + 1e-9)  # the tolerance keeps a pair together
        old, rest = split(
            Realization.strictly_proper(controller.A, controller.B, controller.C), poles, chosen
        )

        rng = np.random.default_rng(0)
        B = (
            model.driven
            * rng.uniform(0.5, 1.5, model.driven.shape)
            * scales.outputs
            * np.sqrt(scales.frequency)
        )
        points = boundary(bool(controller.dt)) + scales.frequency * ANGLE * np.geomspace(
            0.5, 4, FIT_POINTS * k
        )
        new = np.hstack([np.linalg.solve(point * np.eye(k) - model.A, B) for point in points])
        target = np.hstack(list(old.at(points)))
        C = np.linalg.lstsq(np.hstack([new.real, new.imag]).T, np.hstack([target.real, target.imag]).T)[0].T

        spare = len(old.A) - k
        resting = (0.5 if controller.dt else -scales.frequency) * np.eye(spare)
        return Controller(
            block_diag(model.A, rest.A, resting),
            np.vstack([B, rest.B, np.tile(scales.outputs * np.sqrt(scales.frequency), (spare, 1))]),
            np.hstack([C, rest.C, np.zeros((len(C), spare))]),
            controller.D,
            controller.dt,
        )
