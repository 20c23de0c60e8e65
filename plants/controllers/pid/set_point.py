"""A PID with set-point weights: u = kp (b r - y) + ki / s (r - y) + kd s / (tf s + 1) (c r - y)."""

from dataclasses import dataclass, replace

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.pid.settings import PIDGains, PIDSettings
from plants.controllers.pid.structure import PID, PIDVariables, pid_matrices
from plants.controllers.settings import NOMINAL, OperatingPoint
from plants.controllers.variables import Variables
from plants.lti.foreign import System


def two_degree_law(controller: Controller) -> Controller | None:
    """The law from (r, y) to u, if the controller is the feedback part of a PID with set-point weights."""
    settings = controller.settings
    if not isinstance(settings, PIDSettings) or not settings.weights:
        return None
    feedback = pid_controller(settings.gains, settings.terms, controller)
    gain = _with_set_point(feedback.augmented, settings.gains.kp, *settings.weights)
    return Controller.from_augmented(gain, feedback.order, controller.dt, settings)


def has_weights(controller: Controller) -> bool:
    return isinstance(controller.settings, PIDSettings) and bool(controller.settings.weights)


def withheld(controller: Controller) -> "System | Array":
    """What the set-point weights keep from u: with it as F, the law is u = K (r - y) - F r."""
    import control

    settings = controller.settings
    assert isinstance(settings, PIDSettings)
    (kp, ki, kd, tf), (b, c) = settings.gains, settings.weights
    F = pid_controller(
        PIDGains((1 - b) * kp, 0 * ki, (1 - c) * kd, tf), settings.terms.replace("i", ""), controller
    )
    return control.ss(F.A, F.B, F.C, F.D, F.dt) if F.order else F.D


def weighted(controller: Controller, b: float, c: float) -> Controller:
    """A designed PID with these set-point weights."""
    settings = controller.settings
    assert isinstance(settings, PIDSettings)
    return replace(controller, settings=PIDSettings(settings.gains, settings.terms, (b, c)))


def pid_controller(gains: PIDGains, terms: str, like: Controller) -> Controller:
    """The PID with these gains, in the time base of another controller."""
    period = float(like.dt or 0)
    first, second = pid_matrices(np.array(gains[:3]), terms, period)
    order = len(first) - len(gains.kp)
    gain = first + second / (gains.tf + period or 1.0)
    return Controller.from_augmented(gain, order, like.dt, PIDSettings(gains, terms))


def _with_set_point(gain: Array, kp: Array, b: float, c: float) -> Array:
    """[[D, C], [B, A]] for the inputs (r, y), from that for the error. It is linear in `gain` and `kp` together."""
    m, p = kp.shape
    from_r, integrators = c * gain[:, :p], slice(m, m + min(m, p))
    from_r[:m] += (b - c) * kp
    from_r[integrators] = gain[integrators, :p]
    return np.hstack([from_r, -gain[:, :p], gain[:, p:]])


@dataclass(frozen=True, eq=False)
class WeightedPID(Parameterization):
    """A diagram's block with the inputs (r, y), whose variables are those of `feedback`, and then b and c."""

    feedback: PID

    def order(self, shape: tuple[int, int]) -> int:
        return self.feedback.order((shape[0], shape[1] // 2))

    def variables(self, sizing: Sizing) -> "WeightedVariables":
        scales = sizing.scales._replace(outputs=sizing.scales.outputs[sizing.shape[1] // 2 :])
        return WeightedVariables(self.feedback.variables(sizing._replace(scales=scales)))


class WeightedVariables(Variables):
    def __init__(self, feedback: PIDVariables) -> None:
        self._feedback, self.order = feedback, feedback.order
        self.lower, self.upper, self.sizes, self.centre = (
            np.append(own, [weight, weight])
            for own, weight in zip(
                (feedback.lower, feedback.upper, feedback.sizes, feedback.centre), (0, 1, 1, 0.5), strict=True
            )
        )
        units = np.eye(len(feedback.lower))
        self._kp_slopes = [feedback.gains(unit).kp - feedback.gains(0 * unit).kp for unit in units]

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        return _with_set_point(self._feedback.gain(x[:-2]), self._feedback.gains(x[:-2]).kp, *x[-2:])

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        slopes = zip(self._feedback.jacobian(x[:-2]), self._kp_slopes, strict=True)
        in_weights = [self.gain(x + unit) - self.gain(x) for unit in np.eye(len(x))[-2:]]
        return np.array([*(_with_set_point(*each, *x[-2:]) for each in slopes), *in_weights])

    def locate(self, controller: Controller) -> Array:
        if not isinstance(settings := controller.settings, PIDSettings):
            return self.centre
        return np.append(self._feedback.point_of(settings.gains), settings.weights)

    def describe(self, x: Array) -> PIDSettings:
        return PIDSettings(self._feedback.gains(x[:-2]), self._feedback.terms, (float(x[-2]), float(x[-1])))
