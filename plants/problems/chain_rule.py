"""From a gradient and a Hessian in (gain, level) to those in (variables, level), for any `Variables`."""

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.variables import Variables

DIFFERENCE_STEP = 1e-6  # in a variable's natural size


class ChainRule:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        centre = np.clip(variables.centre, variables.lower, variables.upper)
        self._shape = variables.gain(centre).shape
        probe = np.cos(np.arange(1, 1 + self._shape[0] * self._shape[1])).reshape(self._shape)
        elsewhere = centre + variables.sizes * np.sin(np.arange(1, 1 + len(centre)))
        affine = np.array_equal(variables.pull_back(centre, probe), variables.pull_back(elsewhere, probe))
        self._jacobian = self._jacobian_at(centre) if affine else None
        self._scales = None  # where each variable is one entry, in its own unit
        if self._jacobian is not None and np.array_equal(self._jacobian != 0, np.eye(len(centre) + 1)):
            self._scales = self._jacobian.diagonal().copy()

    def rows(self, x: Array, gradients: Array) -> Array:
        if self._scales is not None:
            return gradients * self._scales
        return gradients.dot(self._jacobian_at(x) if self._jacobian is None else self._jacobian)

    def pull_back(self, x: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        if self._scales is not None:
            return gradient * self._scales, hessian * self._scales * self._scales[:, None]
        jacobian = self._jacobian_at(x) if self._jacobian is None else self._jacobian
        pulled = jacobian.T.dot(hessian).dot(jacobian)
        if self._jacobian is None:
            pulled[:-1, :-1] += self._curvature(x, gradient[:-1].reshape(self._shape))
        return gradient.dot(jacobian), pulled

    def _jacobian_at(self, x: Array) -> Array:
        size = self._shape[0] * self._shape[1]
        jacobian = np.zeros((size + 1, len(x) + 1))
        jacobian[:-1, :-1] = [
            self._variables.pull_back(x, unit.reshape(self._shape)) for unit in np.eye(size)
        ]
        jacobian[-1, -1] = 1.0
        return jacobian

    def _curvature(self, x: Array, gradient: Array) -> Array:
        """By differences of the exact first derivatives, which cost nothing beside a barrier's."""
        variables = self._variables
        steps = DIFFERENCE_STEP * variables.sizes
        steps = np.where(x + steps > variables.upper, -steps, steps)
        moved = np.array([variables.pull_back(point, gradient) for point in x + np.diag(steps)])
        changes = (moved - variables.pull_back(x, gradient)) / steps[:, None]
        return 0.5 * (changes + changes.T)
