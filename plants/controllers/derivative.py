"""Controllers with a derivative that has no filter, such as the textbook's PID kp + ki / s + kd s.

Such a controller has no state-space form. It is held as one with further inputs, which are kd times the derivative of
its own. A plant without a feedthrough has that derivative as an output, so the loop is still exact.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import real_array
from plants.controllers.controller import Controller
from plants.controllers.settings import Settings
from plants.errors import InputError
from plants.lti.foreign import is_system, time_base
from plants.lti.realization import realize

FILTER_RATIO = 100.0  # the derivative time over the time constant of the filter that a start is given

Polynomials = Sequence[Sequence[Array]]  # by [output][input], with the highest power first


class UnfilteredDerivative(Settings):
    def __init__(self, kd: Array) -> None:
        super().__init__({"kd": kd})
        self.derivative = kd


def unfiltered_fraction(numerators: Polynomials, denominators: Polynomials) -> Controller | None:
    """The controller with this transfer matrix in s, or None if that is proper."""
    tops, bottoms = (
        [[np.trim_zeros(real_array("The controller", each).ravel(), "f") for each in row] for row in part]
        for part in (numerators, denominators)
    )
    kd = np.zeros((len(tops), len(tops[0])))
    for i, j in np.ndindex(kd.shape):
        top, bottom = tops[i][j], bottoms[i][j]
        if len(bottom) and len(top) > len(bottom) + 1:
            raise InputError(
                "The controller is improper: it differentiates more than once. Give it a filter."
            )
        if len(bottom) and len(top) > len(bottom):
            kd[i, j] = top[0] / bottom[0]
            tops[i][j] = (top - kd[i, j] * np.append(bottom, 0.0))[1:]
    if not kd.any():
        return None
    A, B, C, D = realize([[top if len(top) else np.zeros(1) for top in row] for row in tops], bottoms)
    B, D = np.pad(B, ((0, 0), (0, len(kd)))), np.hstack([D, np.eye(len(kd))])
    return Controller(A, B, C, D, 0.0, settings=UnfilteredDerivative(kd))


def unfiltered(value: object) -> Controller | None:
    """The controller that a user gives, if it has a derivative with no filter, and otherwise None."""
    if isinstance(value, Controller):
        return value if value.unfiltered_derivative is not None else None
    if not is_system(value) or hasattr(value, "A") or time_base(value):
        return None
    if hasattr(value, "ninputs"):  # it is one of python-control's
        return unfiltered_fraction(value.num, value.den) if hasattr(value, "den") else None
    fraction = value.to_tf()
    rows = np.atleast_2d(fraction.num)
    return unfiltered_fraction([[row] for row in rows], [[fraction.den]] * len(rows))


def with_filter(controller: Controller, frequency: float) -> Controller:
    """An `unfiltered` controller with a fast filter. `frequency` is the plant's, and serves a bare derivative."""
    kd = controller.unfiltered_derivative
    assert kd is not None
    count = kd.shape[1]
    A, B, C, D = controller.A, controller.B[:, :count], controller.C, controller.D[:, :count]
    kd = controller.D[:, count:] @ kd  # with the sign that the controller gives it
    sizes = [np.linalg.norm(each) / np.linalg.norm(kd) for each in (D, C @ B)]
    rate = FILTER_RATIO * (max(sizes[0], np.sqrt(sizes[1])) or frequency)
    left, right = (np.eye(len(kd)), kd) if len(kd) <= count else (kd, np.eye(count))
    return Controller(
        block_diag(A, -rate * np.eye(len(right))),
        np.vstack([B, rate * right]),
        np.hstack([C, -rate * left]),
        D + rate * kd,
        controller.dt,
    )
