"""The map from an optimizer's variables to the gain [[D, C], [B, A]], with its derivatives."""

import math
from abc import ABC, abstractmethod
from copy import copy

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.closed_loop import return_inverse
from plants.controllers.controller import Controller
from plants.controllers.settings import NOMINAL, OperatingPoint, Settings
from plants.findings import Finding

DIFFERENCE_STEP = 1e-6  # in a variable's natural size


class Variables(ABC):
    """A structure's variables for given plants. A subclass sets the attributes and writes the abstract methods.

    Attributes
    ----------
    order : int
        The controller's number of states.
    lower, upper, sizes, centre : ndarray
        Each variable's bounds, its natural size, and a neutral value from which a search may start.
    scheduled_on : tuple of str
        The quantities of an operating point that the gain depends on.
    is_affine : bool
        The gain is an affine function of the variables, so that its Jacobian is computed only once.
    """

    order: int
    lower: Array
    upper: Array
    sizes: Array
    centre: Array
    scheduled_on: tuple[str, ...] = ()
    is_affine: bool = False

    @abstractmethod
    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        """The controller's [[D, C], [B, A]] at an operating point."""

    @abstractmethod
    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        """The gain's derivative in each variable, with the shape (variables, rows, columns)."""

    @abstractmethod
    def locate(self, controller: Controller) -> Array:
        """The variables of a controller, or of one near it if it does not fit the structure.

        One that these variables made has the `settings` that `describe` gave it. A zero gain stands for no start.
        """

    def pull_back(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        """The gradient in x of a function that has `gradient` in the gain."""
        return self.jacobian(x, at).reshape(len(x), gradient.size).dot(gradient.ravel())

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        """The Hessian in x of sum(gradient * gain). By default it comes from differences of `pull_back`."""
        if self.is_affine:
            return np.zeros((len(x), len(x)))
        steps = DIFFERENCE_STEP * self.sizes
        steps = np.where(x + steps > self.upper, -steps, steps)
        moved = np.array([self.pull_back(point, gradient, at) for point in x + np.diag(steps)])
        changes = (moved - self.pull_back(x, gradient, at)) / steps[:, None]
        return 0.5 * (changes + changes.T)

    def describe(self, x: Array) -> Settings | None:
        """The controller in the structure's own terms, or None if its matrices say it all."""
        return None

    def findings(self, x: Array) -> list[Finding]:
        """What the user should know about these values, such as that one has ended on its bound."""
        return []

    def controller(self, x: Array, dt: SampleTime) -> Controller:
        """The controller at the nominal operating point, with its settings."""
        return Controller.from_augmented(self.gain(x), self.order, dt, self.describe(x))

    def for_goal(self, number: int) -> "Variables":
        """The same variables, with the gain that a goal with variables of its own reads; see `WithGoalVariables`."""
        raise LookupError(f"These variables include none of goal {number}.")


class Entries(Variables):
    """The entries of the gain whose bounds differ, row by row."""

    is_affine = True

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

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        if self._fixed is None:
            return x.reshape(self._free.shape)
        K = self._fixed.copy()
        K[self._free] = x
        return K

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        jacobian = np.zeros((len(x), *self._free.shape))
        jacobian[:, self._free] = np.eye(len(x))
        return jacobian

    def pull_back(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        return gradient.ravel() if self._fixed is None else gradient[self._free]

    def locate(self, controller: Controller) -> Array:
        return np.clip(controller.augmented[self._free], self.lower, self.upper)


class Derived(Variables):
    """Variables that stand in front of `inner`. What a subclass does not override is passed on to that."""

    def __init__(self, inner: Variables) -> None:
        self.inner, self.order = inner, inner.order
        self.lower, self.upper, self.sizes, self.centre = inner.lower, inner.upper, inner.sizes, inner.centre
        self.scheduled_on, self.is_affine = inner.scheduled_on, inner.is_affine

    def expand(self, x: Array) -> Array:
        """The values of `inner`'s variables, which are an affine function of these."""
        return x

    def contract(self, derivatives: Array) -> Array:
        """Derivatives in these variables, from those in `inner`'s. The variables run along the last axis."""
        return derivatives

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        return self.inner.gain(self.expand(x), at)

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        return self.contract(self.inner.jacobian(self.expand(x), at).T).T

    def pull_back(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        return self.contract(self.inner.pull_back(self.expand(x), gradient, at))

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        return self.contract(self.contract(self.inner.curvature(self.expand(x), gradient, at)).T)

    def locate(self, controller: Controller) -> Array:
        return self.inner.locate(controller)

    def describe(self, x: Array) -> Settings | None:
        return self.inner.describe(self.expand(x))

    def findings(self, x: Array) -> list[Finding]:
        return self.inner.findings(self.expand(x))

    def for_goal(self, number: int) -> Variables:
        view = copy(self)
        view.inner = self.inner.for_goal(number)
        view.is_affine = self.is_affine and view.inner.is_affine
        view.scheduled_on = view.inner.scheduled_on
        return view


class LoopShifted(Derived):
    """For plants that share a nonzero D, the affine `inner` gives F = K (I - D K)^-1, in which the loop is affine.

    The gains K for which the loop is not well posed then no longer wall off a part of the space.
    """

    def __init__(self, inner: Variables, D: Array) -> None:
        super().__init__(inner)
        self._D, self.is_affine = np.pad(D, (0, inner.order)), False

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        F = self.inner.gain(x)
        return F.dot(return_inverse(-self._D, F))

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        left, right = self._factors(x)
        return left @ self.inner.jacobian(x) @ right

    def pull_back(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        left, right = self._factors(x)
        return self.inner.pull_back(x, left.T.dot(gradient).dot(right.T))

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        (left, right), slopes = self._factors(x), self.inner.jacobian(x)
        # The second derivative is -left (F_i right D F_j + F_j right D F_i) right.
        rest = (right @ self._D @ slopes @ right @ gradient.T @ left).mT
        half = -slopes.reshape(len(x), gradient.size) @ rest.reshape(len(x), gradient.size).T
        return half + half.T

    def locate(self, controller: Controller) -> Array:
        K = controller.augmented
        F = np.nan_to_num(K.dot(return_inverse(self._D, K)))
        return self.inner.locate(Controller.from_augmented(F, self.order, controller.dt))

    def _factors(self, x: Array) -> tuple[Array, Array]:
        """The matrices with which dK = left dF right."""
        F = self.inner.gain(x)
        return return_inverse(F, -self._D), return_inverse(-self._D, F)


class ScaledVariables(Derived):
    """`inner`'s variables, each in a unit of its size if `exact`, or else in the nearest power of two.

    A power of two rounds nothing, but leaves a trace of the original unit in the variable.
    """

    def __init__(self, inner: Variables, sizes: Array, exact: bool = False) -> None:
        super().__init__(inner)
        self.units = units = sizes if exact else np.exp2(np.round(np.log2(sizes)))
        self.lower, self.upper = inner.lower / units, inner.upper / units
        self.sizes, self.centre = sizes / units, inner.centre / units
        self._clips = exact and bool(np.isfinite([inner.lower, inner.upper]).any())
        if self._clips:  # so that rounding neither crosses a bound nor stops short of it
            self.lower, self.upper = np.nextafter(self.lower, -math.inf), np.nextafter(self.upper, math.inf)

    def expand(self, x: Array) -> Array:
        x = x * self.units
        return x.clip(self.inner.lower, self.inner.upper) if self._clips else x

    def contract(self, derivatives: Array) -> Array:
        return derivatives * self.units

    def locate(self, controller: Controller) -> Array:
        return self.inner.locate(controller) / self.units


class SinglePrecision(Derived):
    """`inner`'s variables, with the gain rounded to float32. It serves to judge a point, and not to search."""

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        return in_single_precision(self.inner.gain(x, at))


def in_single_precision(gain: Array) -> Array:
    return gain.astype(np.float32).astype(float)
