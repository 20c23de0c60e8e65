"""P, PI, PD and PID controllers."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import SampleTime, positive_number
from plants.controllers.controller import Controller
from plants.controllers.structure import checked_interval
from plants.controllers.variables import Variables
from plants.errors import InputError
from plants.models.scaling import Scales

TERMS = ("p", "i", "pi", "pd", "pid")
FILTER_RANGE = 1e3  # a tuned filter's corner is within this factor of the plants' own frequencies


class PIDGains(NamedTuple):
    """u = (kp + ki / s + kd s / (tf s + 1)) y. Each gain is inputs x outputs; tf is 0 without a derivative.

    In discrete time the integral is ki dt / (z - 1), and the derivative kd (z - 1) / ((tf + dt) z - tf).
    """

    kp: Array
    ki: Array
    kd: Array
    tf: float


@dataclass(frozen=True, eq=False)
class PID:
    """The structure of a PID controller with a filtered derivative (see `PIDGains`), under u = +K y.

    Parameters
    ----------
    terms : "p", "i", "pi", "pd" or "pid"
    tf : float or (lower, upper), optional
        The derivative filter's time constant, or the range in which to tune it. By default it is tuned.
    kp, ki, kd : (lower, upper), optional
        Bounds on a gain, each a number, a matrix or None. Equal bounds fix it.
    diagonal : bool
        One loop from each output to the input of the same number, in place of full matrices.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> structure = cd.PID("pi", kp=(-3, 0), ki=(-4, -4))
    >>> result = cd.design(cd.Plant(-1, 1, 1, dt=0), structure=structure, workers=1)
    >>> result.pid.kp.round(2), result.pid.ki
    (array([[-3.]]), array([[-4.]]))
    """

    terms: str = "pid"
    _: KW_ONLY
    tf: float | tuple[float, float] | None = None
    kp: tuple[ArrayLike | None, ArrayLike | None] | None = None
    ki: tuple[ArrayLike | None, ArrayLike | None] | None = None
    kd: tuple[ArrayLike | None, ArrayLike | None] | None = None
    diagonal: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.terms, str) or self.terms.lower() not in TERMS:
            raise InputError(f"A PID's terms are one of {', '.join(TERMS)}, not {self.terms!r}.")
        object.__setattr__(self, "terms", self.terms.lower())
        for name, term in (("kp", "p"), ("ki", "i"), ("kd", "d"), ("tf", "d")):
            given = getattr(self, name)
            if given is not None and term not in self.terms:
                raise InputError(f"A {self.terms.upper()} controller has no {name}.")
            is_pair = isinstance(given, tuple | list) and len(given) == 2
            if name != "tf" and given is not None and not is_pair:
                raise InputError(f"{name} must be a pair (lower, upper), not {given!r}.")
        if self.tf is not None:
            pair = self.tf if isinstance(self.tf, tuple | list) else (self.tf, self.tf)
            ends = [positive_number("tf", end) for end in pair]
            if len(ends) != 2 or ends[0] > ends[1]:
                raise InputError(f"tf must be a number or a pair (lower, upper), not {self.tf!r}.")

    def order(self, shape: tuple[int, int]) -> int:
        """The controller's number of states.

        Parameters
        ----------
        shape : (int, int)
            The plant's numbers of inputs and outputs.

        Returns
        -------
        int

        Examples
        --------
        >>> import ctrldesign as cd
        >>> cd.PID("pid").order((1, 1))
        2
        """
        return min(shape) * sum(term in self.terms for term in "id")


class PIDVariables(Variables):
    """The gains that may change, then log tf if it is tuned."""

    def __init__(self, pid: PID, scales: Scales, dt: SampleTime) -> None:
        self._shape = shape = scales.gain.shape
        if pid.diagonal and shape[0] != shape[1]:
            raise InputError(
                f"A diagonal PID needs as many inputs as outputs, not {shape[0]} and {shape[1]}."
            )
        self._terms, self._period = pid.terms, float(dt or 0)
        self.order = pid.order(shape)
        lower, upper = np.zeros((2, 3, *shape))
        wired = np.eye(shape[0]) > 0 if pid.diagonal else True
        for k, term in enumerate("pid"):
            if term in pid.terms:
                least, most = getattr(pid, f"k{term}") or (None, None)
                low, high = checked_interval(f"k{term}", least, most, shape)
                lower[k], upper[k] = np.where(wired, low, 0.0), np.where(wired, high, 0.0)
        self._free = lower < upper
        self._fixed = np.where(self._free, 0.0, lower)
        frequency = scales.frequency / (self._period or 1)
        sizes = np.multiply.outer([1, frequency, 1 / frequency], scales.gain)
        self.lower, self.upper, self.sizes = lower[self._free], upper[self._free], sizes[self._free]
        self.centre = np.zeros(len(self.sizes))

        widest = (1 / (FILTER_RANGE * frequency), FILTER_RANGE / frequency)
        shortest, longest = np.broadcast_to(widest if pid.tf is None else pid.tf, 2).tolist()
        self._tf = shortest if "d" in pid.terms else 0.0
        self._tuned = "d" in pid.terms and shortest < longest
        self._longest = longest
        if self._tuned:
            self.lower = np.append(self.lower, math.log(shortest))
            self.upper = np.append(self.upper, math.log(longest))
            self.sizes = np.append(self.sizes, 1.0)
            self.centre = np.append(self.centre, math.log(0.1 / frequency))

    def gains(self, x: Array) -> PIDGains:
        gains = self._fixed.copy()
        gains[self._free] = x[: len(x) - self._tuned]
        tf = min(max(math.exp(x[-1]), self._tf), self._longest) if self._tuned else self._tf
        return PIDGains(gains[0], gains[1], gains[2], tf)

    def gain(self, x: Array) -> Array:
        return self._realize(*self.gains(x))

    def pull_back(self, x: Array, gradient: Array) -> Array:
        gains = self.gains(x)
        kd, rate = gains.kd, 1 / (gains.tf + self._period or 1.0)
        if self._flipped:
            gradient, kd = gradient.T, kd.T
        m, p = kd.shape
        pulled = np.zeros((3, m, p))
        pulled[0] = gradient[:m, :p]
        if "i" in self._terms:
            pulled[1] = (self._period or 1) * gradient[m : 2 * m, :p]
        in_rate = 0.0
        if "d" in self._terms:
            pulled[2] = rate * gradient[:m, :p] + (self._period or 1) * rate * gradient[-m:, :p]
            in_rate = np.vdot(pulled[2], kd) / rate - np.trace(gradient[:m, -m:])
            in_rate -= (self._period or 1) * np.trace(gradient[-m:, -m:])
        chosen = (pulled.transpose(0, 2, 1) if self._flipped else pulled)[self._free]
        return np.append(chosen, -in_rate * rate**2 * gains.tf) if self._tuned else chosen

    def locate(self, controller: Controller) -> Array:
        """Reads the gains off the transfer function, so that any realisation of a PID will do."""
        gains = np.zeros((3, *self._shape))
        gains[0], tf = controller.D, self._tf or 1.0
        # In terms of s, or of (z - 1) / dt, the poles are 0 and -1 / (tf + dt).
        period = self._period or 1.0
        poles, vectors = np.linalg.eig(
            (controller.A - bool(self._period) * np.eye(controller.order)) / period
        )
        left, right = controller.C @ vectors, np.linalg.pinv(vectors) @ controller.B / period
        filtering = np.abs(poles) > 1e-7 * np.abs(poles).max(initial=1e-3)
        gains[1] = (left[:, ~filtering] @ right[~filtering]).real
        if filtering.any():
            rate = float(np.abs(poles[filtering]).mean())
            gains[2] = -(left[:, filtering] @ right[filtering]).real / rate**2
            gains[0] -= rate * gains[2]
            tf = max(1 / rate - self._period, 1e-300)
        x = gains[self._free]
        if self._tuned:
            x = np.append(x, math.log(tf) if filtering.any() else self.centre[-1])
        return np.clip(x, self.lower, self.upper)

    @property
    def _flipped(self) -> bool:
        """The states sit on the side with fewer channels; more would leave integrators out of reach."""
        return self._shape[0] > self._shape[1]

    def _realize(self, kp: Array, ki: Array, kd: Array, tf: float) -> Array:
        if self._flipped:
            kp, ki, kd = kp.T, ki.T, kd.T
        m, p = kp.shape
        identity, held, period = np.eye(m), bool(self._period), self._period or 1.0
        K = np.zeros((m + self.order, p + self.order))
        K[:m, :p] = kp
        if "i" in self._terms:
            K[m : 2 * m, :p] = period * ki
            K[:m, p : p + m] = identity
            K[m : 2 * m, p : p + m] = held * identity
        if "d" in self._terms:
            rate = 1 / (tf + self._period)
            K[:m, :p] += rate * kd
            K[-m:, :p] = period * rate * kd
            K[:m, -m:] = -rate * identity
            K[-m:, -m:] = (held - period * rate) * identity
        return K.T if self._flipped else K
