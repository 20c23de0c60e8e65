"""Limits on the control signal, and the feedback that keeps the states from running away while one is reached."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur, solve_discrete_lyapunov

from ctrldesign.export.realization import Increments, single
from nsopt_core.arrays import Array
from plants.checks import positive_number
from plants.errors import InputError
from plants.lti.modes import split
from plants.lti.system import Realization
from plants.messages import Argument
from plants.models.model import Model

Pair: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
LimitsLike: TypeAlias = float | Pair | Mapping[str, float | Pair] | None
RateLike: TypeAlias = float | Sequence[float | None] | Mapping[str, float | None] | None
Value = TypeVar("Value")

# A mode that decays at less than this share of the crossover frequency winds up as an integrator does.
SLOW = 0.02
INTEGRATOR = 1e-9  # Where the loop has no crossover, a mode winds up if it decays less than this in a sample.
SLOWEST_TRACKING = 0.1  # The least tracking rate, as a share of the crossover frequency.
FASTEST_TRACKING = 0.9  # The share of the excess over a limit that one sample may take away.
SLOWER_TRIES = 7  # The number of tracking rates that are tried, each a quarter of the last.


class ActuatorLimits(NamedTuple):
    lower: Array
    upper: Array

    @property
    def limited(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.upper)


class AntiWindup(NamedTuple):
    gain: Array  # L, in x[t+1] = ... + L (limited u - u)
    samples: float  # the time constant with which an integrator tracks the limit; infinite if there is none


def control_names(plant: Model) -> Sequence[str]:
    return plant.input_names or [f"u[{i}]" for i in range(plant.inputs)]


def checked_limits(given: LimitsLike, controls: Sequence[str], signals: Sequence[str]) -> ActuatorLimits:
    """The limits of each of the signals. Those that are given without names are for the controls among them."""
    if not isinstance(given, Mapping):
        given = dict(zip(controls, zip(*_pair(given, len(controls)), strict=True), strict=True))
    named = _by_signal("limits", given, signals)
    return ActuatorLimits(*np.hstack([_pair(named.get(name), 1) for name in signals]))


def checked_rates(given: RateLike, controls: Sequence[str], signals: Sequence[str]) -> Array:
    """The most by which each of the signals may change in a unit of time."""
    if not isinstance(given, Mapping):
        each = np.array(
            [given] * len(controls) if np.isscalar(given) or given is None else given, object
        ).ravel()
        if len(each) != len(controls):
            raise InputError(
                Argument("rate"), f" is a number, or one for each of {', '.join(controls)}; not {given!r}."
            )
        given = dict(zip(controls, each, strict=True))
    rates = map(_by_signal("rate", given, signals).get, signals)
    return np.array(
        [math.inf if each in (None, math.inf) else positive_number("A rate limit", each) for each in rates]
    )


def _by_signal(argument: str, given: Mapping[str, Value], signals: Sequence[str]) -> dict[str, Value]:
    """The values by their signals. A single control without a name is both "u" and "u[0]"."""
    other = {"u": "u[0]", "u[0]": "u"} if len(signals) == 1 or "u" in signals else {}
    named = {other[name] if other.get(name) in signals else name: value for name, value in given.items()}
    for name in named.keys() - set(signals):
        raise InputError(Argument(argument), f" names {name!r}, but the controls are {', '.join(signals)}.")
    return named


def _pair(given: float | Pair | None, count: int) -> ActuatorLimits:
    try:
        if isinstance(given, str | bool):
            raise TypeError
        if isinstance(given, Real):
            low, high = -float(given), float(given)
        else:
            low, high = (None, None) if given is None else given  # type: ignore[misc, assignment]
        lower, upper = (
            single(np.broadcast_to(np.asarray(default if end is None else end, dtype=float), count))
            for end, default in ((low, -math.inf), (high, math.inf))
        )
    except (TypeError, ValueError):
        each = f", or a list of {count} with one for each control" * (count > 1)
        raise InputError(
            Argument("limits"), f" is a pair (lower, upper), each a number or None{each}; not {given!r}."
        ) from None
    if not (lower < upper).all():
        if isinstance(given, Real):
            raise InputError(
                "One number in ",
                Argument("limits"),
                f" is the largest size, and must be positive, not {given!r}.",
            )
        raise InputError(
            "In ", Argument("limits"), f" each lower one must be below its upper one, and they are {given!r}."
        )
    return ActuatorLimits(lower, upper)


def anti_windup(law: Increments, limits: ActuatorLimits, crossover: float) -> AntiWindup:
    """Back-calculation, which for a PI or PID has the integral time as its tracking time.

    `crossover` is in radians a sample, and 0 if it is not known. While the limited controls are held, the controller
    runs with I + F - L C. The least L that does so mirrors the modes that wind up in a circle just inside the unit one.
    """
    F, G, C, D = law
    limited, none = limits.limited, AntiWindup(np.zeros(C.T.shape), math.inf)
    if not (len(F) and limited.any()):
        return none
    radius = 1 - max(SLOW * min(crossover, 1.0), INTEGRATOR)
    T, U, count = schur(F, sort=lambda real, imaginary: abs(complex(1 + real, imaginary)) >= radius)
    A, seen = np.eye(count) + T[:count, :count], (C @ U[:, :count])[limited]
    if not seen.any():
        return none
    poles = np.linalg.eigvals(F)
    slow, fast = split(Realization.strictly_proper(F, G, C[limited]), poles, np.abs(1 + poles) >= radius)
    proportional = np.linalg.norm(D[limited] - fast.C @ np.linalg.solve(fast.A, fast.B))
    rate = float(np.linalg.norm(slow.C @ slow.B) / proportional) if proportional else math.inf
    rate = min(max(rate, SLOWEST_TRACKING * crossover, 1e3 * INTEGRATOR), FASTEST_TRACKING)

    def tracking(rate: float) -> AntiWindup:
        backwards = math.sqrt(1 - rate) * np.linalg.inv(A)
        gramian = solve_discrete_lyapunov(backwards.T, seen.T @ seen)
        gain = np.zeros(C.T.shape)
        gain[:, limited] = U[:, :count] @ A @ np.linalg.pinv(gramian, rcond=1e-14) @ seen.T
        return AntiWindup(single(gain), -1 / math.log1p(-rate))

    def winding(windup: AntiWindup) -> int:
        return int(np.sum(np.abs(1 + np.linalg.eigvals(F - windup.gain @ C)) >= radius))

    # Moving several slow modes far takes an L too large to round, and they are then moved less.
    slower = (rate / 4**k for k in range(1, SLOWER_TRIES) if rate / 4**k > 4 * (1 - radius))
    return min(map(tracking, (rate, *slower)), key=winding)
