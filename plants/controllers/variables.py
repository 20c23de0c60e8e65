"""The map from an optimizer's variables to the gain [[D, C], [B, A]]."""

import math
from abc import ABC, abstractmethod

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import return_inverse
from plants.controllers.controller import Controller


class Variables(ABC):
    """Each array has one entry a variable: its bounds, its natural size, and a neutral value."""

    order: int
    lower: Array
    upper: Array
    sizes: Array
    centre: Array

    @abstractmethod
    def gain(self, x: Array) -> Array: ...

    @abstractmethod
    def pull_back(self, x: Array, gradient: Array) -> Array:
        """The gradient in x of a function that has `gradient` in the gain."""

    @abstractmethod
    def locate(self, controller: Controller) -> Array:
        """The variables of a controller of this order, or of one near it if it does not fit the structure."""


class Entries(Variables):
    """The entries whose bounds differ, row by row."""

    def __init__(self, lower: Array, upper: Array, sizes: Array, centre: Array, order: int) -> None:
        self.order = order
        self._free = free = lower < upper
        self._fixed = None if free.all() else np.where(free, 0.0, lower)
        self.lower, self.upper, self.sizes, self.centre = lower[free], upper[free], sizes[free], centre[free]

    @classmethod
    def all_free(cls, shape: tuple[int, ...], order: int = 0) -> "Entries":
        return cls(
            np.full(shape, -math.inf), np.full(shape, math.inf), np.ones(shape), np.zeros(shape), order
        )

    def gain(self, x: Array) -> Array:
        if self._fixed is None:
            return x.reshape(self._free.shape)
        K = self._fixed.copy()
        K[self._free] = x
        return K

    def pull_back(self, x: Array, gradient: Array) -> Array:
        return gradient.ravel() if self._fixed is None else gradient[self._free]

    def locate(self, controller: Controller) -> Array:
        return np.clip(controller.augmented[self._free], self.lower, self.upper)


class Derived(Variables):
    """Other variables in front of `inner`, by default with the same bounds, sizes and centre."""

    def __init__(self, inner: Variables) -> None:
        self.inner, self.order = inner, inner.order
        self.lower, self.upper, self.sizes, self.centre = inner.lower, inner.upper, inner.sizes, inner.centre

    def expand(self, x: Array) -> Array:
        """`inner`'s variables."""
        return x

    def gain(self, x: Array) -> Array:
        return self.inner.gain(self.expand(x))


class LoopShifted(Derived):
    """For plants that share a nonzero D, `inner` gives F = K (I - D K)^-1, in which the loop is affine.

    The gains K for which the loop is not well posed then no longer wall off a part of the space.
    """

    def __init__(self, inner: Variables, D: Array) -> None:
        super().__init__(inner)
        self._D = np.pad(D, (0, inner.order))

    def gain(self, x: Array) -> Array:
        F = self.inner.gain(x)
        return F.dot(return_inverse(-self._D, F))

    def pull_back(self, x: Array, gradient: Array) -> Array:
        F = self.inner.gain(x)
        gradient = return_inverse(F, -self._D).T.dot(gradient).dot(return_inverse(-self._D, F).T)
        return self.inner.pull_back(x, gradient)

    def locate(self, controller: Controller) -> Array:
        K = controller.augmented
        F = np.nan_to_num(K.dot(return_inverse(self._D, K)))
        return self.inner.locate(Controller.from_augmented(F, self.order, controller.dt))


class ScaledVariables(Derived):
    """`inner`'s variables, each in a unit near its size. The units are powers of two, so nothing is rounded."""

    def __init__(self, inner: Variables, sizes: Array) -> None:
        super().__init__(inner)
        self._units = units = np.exp2(np.round(np.log2(sizes)))
        self.lower, self.upper = inner.lower / units, inner.upper / units
        self.sizes, self.centre = sizes / units, inner.centre / units

    def expand(self, x: Array) -> Array:
        return x * self._units

    def pull_back(self, x: Array, gradient: Array) -> Array:
        return self.inner.pull_back(x * self._units, gradient) * self._units

    def locate(self, controller: Controller) -> Array:
        return self.inner.locate(controller) / self._units
