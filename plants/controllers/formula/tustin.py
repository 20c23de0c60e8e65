"""Tustin's rule on a controller's gain K = [[D, C], [B, A]], with its derivatives.

With h = dt / 2, P the projector on the states and S = I + (dt - 1) P, the sampled gain is S K (I - h P K)^-1 + P.
An integrator's state keeps its meaning, since the rule leaves a state at rest as it is.
"""

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import return_inverse


class Tustin:
    """The rule at one gain with this many states. A period of 0 leaves everything as it is."""

    def __init__(self, K: Array, states: int, period: float) -> None:
        self.gain, self._period = K, period
        if period:
            rows, columns = K.shape
            projector = np.pad(np.eye(states), ((rows - states, 0), (columns - states, 0)))
            self._half = period / 2 * projector.T
            scaling = np.where(projector.any(axis=1), period, 1.0)[:, None]
            self._left, self._right = scaling * return_inverse(K, self._half), return_inverse(self._half, K)
            self.gain = self._left @ K + projector

    def jacobian(self, slopes: Array) -> Array:
        """The sampled gain's derivatives, from those of K."""
        return self._left @ slopes @ self._right if self._period else slopes

    def pull_back(self, gradient: Array) -> Array:
        """The gradient in K of a function that has `gradient` in the sampled gain."""
        return self._left.T @ gradient @ self._right.T if self._period else gradient

    def curvature(self, slopes: Array, gradient: Array) -> Array | float:
        """What the rule itself adds to that function's Hessian, where K has the derivatives `slopes`."""
        if not self._period:
            return 0.0
        half = np.einsum(
            "iab,jab->ij", slopes, self.pull_back(gradient) @ (self._right @ self._half @ slopes).mT
        )
        return half + half.T
