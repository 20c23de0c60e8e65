"""The structure of a PID controller, and its variables."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import Array
from plants.checks import positive_number
from plants.controllers.controller import Controller
from plants.controllers.loop_response import LoopResponse, Start
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.pid.settings import PIDGains, PIDSettings, pid_gains
from plants.controllers.pid.starts import StartSearch
from plants.controllers.settings import NOMINAL, OperatingPoint, Settings
from plants.controllers.structure import checked_interval, saved_numbers
from plants.controllers.variables import Variables
from plants.errors import InputError

TERMS = ("p", "i", "pi", "pd", "pid")
FILTER_RANGE = 1e3  # a tuned filter's corner is within this factor of the plants' own frequencies
NOISE_RTOL = (
    1e-13  # a term below this share of the largest, at all the plants' frequencies, is printed as zero
)


@dataclass(frozen=True, eq=False)
class PID(Parameterization):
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

    kind = "pid"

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

    def variables(self, sizing: Sizing) -> "PIDVariables":
        return PIDVariables(self, sizing)

    def starts(self, loop: LoopResponse, sizing: Sizing) -> list[Start]:
        # Where no bound is a peak but others exist, the peaks alone would lead to the edge of stability.
        roles = {peak.is_objective for plant in loop.plants for peak in plant.peaks}
        if True not in roles or (False not in roles and loop.has_other_goals):
            return []
        variables = self.variables(sizing)
        search = variables.start_search(loop)
        return [
            Start(variables.controller(variables.point_of(search.gains(row)), sizing.dt), optimum)
            for row, optimum in search.best()
        ]

    def title(self, order: int) -> str:
        return f"{self.terms.upper()} controller"

    @property
    def integrates(self) -> bool:
        return "i" in self.terms

    @property
    def without_integrator(self) -> str:
        return self.terms.replace("i", "")

    def sized_entries(self, shape: tuple[int, int], order: int) -> NDArray[np.bool_]:
        """The entries that hold gains. The others belong to the integrators and the filters."""
        counted = super().sized_entries(shape, order)
        counted[np.s_[shape[0] :] if shape[0] > shape[1] else np.s_[:, shape[1] :]] = False
        return counted

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        bounds = {
            name: tuple(end if end is None else saved_numbers(end) for end in entry[name])
            for name in entry.keys() & {"kp", "ki", "kd"}
        }
        return super().from_dict({**entry, **bounds})


def pid_matrices(gains: Array, terms: str, period: float) -> tuple[Array, Array]:
    """The two matrices with which [[D, C], [B, A]] = first + second / (tf + dt), for the gains kp, ki and kd.

    The states sit on the side with fewer channels, since more would leave integrators out of reach.
    """
    _, m, p = gains.shape
    if m > p:
        first, second = pid_matrices(gains.mT, terms, period)
        return first.T, second.T
    order, (kp, ki, kd) = m * sum(term in terms for term in "id"), gains
    identity, step = np.eye(m), period or 1.0
    first, second = np.zeros((2, m + order, p + order))
    first[:m, :p] = kp
    first[m:, p:] = bool(period) * np.eye(order)
    if "i" in terms:
        first[m : 2 * m, :p], first[:m, p : p + m] = step * ki, identity
    if "d" in terms:
        second[:m, :p], second[:m, -m:] = kd, -identity
        second[-m:, :p], second[-m:, -m:] = step * kd, -step * identity
    return first, second


class PIDVariables(Variables):
    """The gains that may change, then the logarithm of tf over a typical value, if it is tuned."""

    def __init__(self, pid: PID, sizing: Sizing) -> None:
        shape, scales = sizing.shape, sizing.scales
        if pid.diagonal and shape[0] != shape[1]:
            raise InputError(
                f"A diagonal PID needs as many inputs as outputs, not {shape[0]} and {shape[1]}."
            )
        self.terms, self._period = pid.terms, float(sizing.dt or 0)
        self.order = pid.order(shape)
        lower, upper = np.zeros((2, 3, *shape))
        wired = np.eye(shape[0]) > 0 if pid.diagonal else True
        for k, term in enumerate("pid"):
            if term in pid.terms:
                least, most = getattr(pid, f"k{term}") or (None, None)
                low, high = checked_interval(f"k{term}", least, most, shape)
                lower[k], upper[k] = np.where(wired, low, 0.0), np.where(wired, high, 0.0)
        self._bounds, self._free = np.array([lower, upper]), lower < upper
        self._fixed = np.where(self._free, 0.0, lower)
        frequency = scales.frequency / (self._period or 1)
        self._gain_sizes = np.multiply.outer([1, frequency, 1 / frequency], scales.gain)
        self._spread = np.reshape(
            [1.0, scales.frequency / scales.slowest, scales.fastest / scales.frequency], (3, 1, 1)
        )
        self.lower, self.upper, self.sizes = (
            lower[self._free],
            upper[self._free],
            self._gain_sizes[self._free],
        )
        self.centre = np.zeros(len(self.sizes))

        widest = (1 / (FILTER_RANGE * frequency), FILTER_RANGE / frequency)
        shortest, longest = np.broadcast_to(widest if pid.tf is None else pid.tf, 2).tolist()
        self._filters = (shortest, longest) if "d" in pid.terms else (0.0, 0.0)
        self._tuned = self._filters[0] < self._filters[1]
        self.is_affine = not self._tuned
        if self._tuned:
            self._typical_tf = 0.1 / frequency
            self.lower = np.append(self.lower, math.log(shortest / self._typical_tf))
            self.upper = np.append(self.upper, math.log(longest / self._typical_tf))
            self.sizes = np.append(self.sizes, 1.0)
            self.centre = np.append(self.centre, 0.0)

        # Both matrices of `pid_matrices` are affine in the free gains.
        units = np.eye(self._free.size)[self._free.ravel()].reshape(-1, *self._free.shape)
        zero, self._constant, *at_units = (
            np.array(pid_matrices(gains, pid.terms, self._period))
            for gains in (np.zeros_like(lower), self._fixed, *units)
        )
        self._slopes = np.reshape(at_units, (len(units), *zero.shape)) - zero

    def gains(self, x: Array) -> PIDGains:
        gains = self._fixed.copy()
        gains[self._free] = x[: len(self._slopes)]
        return PIDGains(gains[0], gains[1], gains[2], self._filter(x)[0])

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        first, second = self._matrices(x)
        return np.asarray(first + self._filter(x)[1] * second)

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        tf, rate = self._filter(x)
        in_gains = self._slopes[:, 0] + rate * self._slopes[:, 1]
        return np.concatenate([in_gains, -tf * rate**2 * self._matrices(x)[1:]]) if self._tuned else in_gains

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        hessian = np.zeros((len(x), len(x)))
        if self._tuned:
            tf, rate = self._filter(x)
            slope = -tf * rate**2  # of the rate, in log tf
            hessian[-1, :-1] = hessian[:-1, -1] = slope * (self._slopes[:, 1] * gradient).sum(axis=(1, 2))
            hessian[-1, -1] = slope * (1 - 2 * tf * rate) * np.vdot(self._matrices(x)[1], gradient)
        return hessian

    def describe(self, x: Array) -> Settings:
        *gains, tf = self.gains(x)
        terms = np.abs(gains) / self._gain_sizes
        noise = terms * self._spread < NOISE_RTOL * terms.max()
        kp, ki, kd = np.where(noise, 0.0, gains)
        return PIDSettings(PIDGains(kp, ki, kd, float(tf)), self.terms)

    def locate(self, controller: Controller) -> Array:
        return self.point_of(pid_gains(controller) or _gains_of_response(controller, self._period))

    def point_of(self, gains: PIDGains) -> Array:
        """The variables for these gains, within the bounds."""
        x = np.array(gains[:3])[self._free]
        if self._tuned:
            x = np.append(x, math.log(gains.tf / self._typical_tf) if gains.tf else 0.0)
        return np.clip(x, self.lower, self.upper)

    def start_search(self, loop: LoopResponse) -> StartSearch:
        """The search for starts. With several loops it sees only the bounds on tf, and its PIDs are clipped later."""
        wired = np.abs(self._bounds).max(axis=(0, 1)) > 0
        used = np.array([term in self.terms for term in "pid"])
        gains = (
            self._bounds[:, :, 0, 0] if wired.size == 1 else np.where(used, [[-math.inf], [math.inf]], 0.0)
        )
        lower, upper = np.column_stack([gains, self._filters])
        return StartSearch(loop, self.terms, wired, lower, upper)

    def _matrices(self, x: Array) -> Array:
        count = len(self._slopes)
        changes = x[:count].dot(self._slopes.reshape(count, self._constant.size))
        return np.asarray(self._constant + changes.reshape(self._constant.shape))

    def _filter(self, x: Array) -> tuple[float, float]:
        """The filter's time constant, and its rate 1 / (tf + dt)."""
        shortest, longest = self._filters
        tf = min(max(self._typical_tf * math.exp(x[-1]), shortest), longest) if self._tuned else shortest
        return tf, 1 / (tf + self._period or 1.0)


def _gains_of_response(controller: Controller, period: float) -> PIDGains:
    """Reads the gains off the transfer function, so that any realisation of a PID will do."""
    # In terms of s, or of (z - 1) / dt, the poles are 0 and -1 / (tf + dt).
    step = period or 1.0
    poles, vectors = np.linalg.eig((controller.A - bool(period) * np.eye(controller.order)) / step)
    left, right = controller.C @ vectors, np.linalg.pinv(vectors) @ controller.B / step
    filtering = np.abs(poles) > 1e-7 * np.abs(poles).max(initial=1e-3)
    ki = (left[:, ~filtering] @ right[~filtering]).real
    if not filtering.any():
        return PIDGains(controller.D, ki, np.zeros_like(ki), 0.0)
    rate = float(np.abs(poles[filtering]).mean())
    kd = -(left[:, filtering] @ right[filtering]).real / rate**2
    return PIDGains(controller.D - rate * kd, ki, kd, max(1 / rate - period, 1e-300))
