"""A weight that is given as a frequency response, and how a `control.frd` comes to multiply a channel."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.formula.definition import Definition
from plants.controllers.settings import OperatingPoint
from plants.errors import InputError
from plants.loops.weights import Schedule, Weight
from plants.lti.interpolated import FINE_STEP, InterpolatedResponse, frequencies_of
from plants.measures.resolvent import Complex
from plants.models.model import Model

EDGE_RTOL = 1e-9


@dataclass(frozen=True, eq=False)
class MeasuredWeight(Schedule):
    """Samples of a weight on a loop with the time base `dt`. It is zero outside them, and the same at every point."""

    samples: InterpolatedResponse
    dt: SampleTime

    @classmethod
    def of(cls, data: Model, dt: SampleTime, inverted: bool = False) -> "MeasuredWeight":
        """The samples of a model as a weight, or their inverses. Its Bode plot is straight between them."""
        omega, response = data.measured_response()
        if inverted:
            if response.shape[1] != response.shape[2] or not np.linalg.det(response).all():
                raise InputError(
                    "This measured weight cannot divide, as it has no inverse at some frequency."
                )
            response = np.linalg.inv(response).astype(complex)
        positions = np.log(omega)
        pieces = np.ceil(np.diff(positions) / FINE_STEP - 1e-6).clip(min=1)
        ends = np.append(0, np.cumsum(pieces))
        fine = np.exp(np.interp(np.arange(ends[-1] + 1), ends, positions))
        fine[ends.astype(int)] = omega
        band = float(omega[0]), float(omega[-1])
        logarithms = InterpolatedResponse(omega, np.log(np.maximum(np.abs(response), 1e-300)) + 0j, band)
        directions = InterpolatedResponse(omega, np.sign(response), band)
        values = np.exp(logarithms.at(fine).real) * np.sign(directions.at(fine))
        return cls(InterpolatedResponse(fine, values, band), dt)

    def at(self, point: OperatingPoint) -> Weight:
        """Its matrices hold a constant of its typical size, which gives the search its scales."""
        return replace(Weight.constant(np.median(np.abs(self.samples.values), axis=0)), schedule=self)

    @property
    def definitions(self) -> list[Definition]:
        return []

    @property
    def measurements(self) -> list[InterpolatedResponse]:
        return [self.samples]

    def response(self, points: complex | Complex) -> Complex:
        frequencies, (low, high) = frequencies_of(points, self.dt), self.samples.band
        inside = (low * (1 - EDGE_RTOL) <= np.abs(frequencies)) & (
            np.abs(frequencies) <= high * (1 + EDGE_RTOL)
        )
        return np.asarray(self.samples.at(frequencies) * inside[..., None, None])

    def responses(self, points: Complex, at: Mapping[str, Array]) -> Complex:
        return self.response(points)


def let_frd_defer_to(kind: type) -> None:
    """Makes `frd * x`, `frd + x` and `frd - x` go to the reflected operators of an x of this kind.

    python-control's other systems return NotImplemented for an operand that they do not know, but its
    FrequencyResponseData raises TypeError. Every other operand is treated as before.
    """
    frd = getattr(sys.modules.get("control"), "FrequencyResponseData", None)
    if frd is not None and getattr(frd.__mul__, "defers_to", None) is not kind:
        for name in ("__mul__", "__add__", "__sub__"):
            setattr(frd, name, _deferring(getattr(frd, name), kind))


def _deferring(
    operator: Callable[[object, object], object], kind: type
) -> Callable[[object, object], object]:
    @wraps(operator)
    def deferring(self: object, other: object) -> object:
        return NotImplemented if isinstance(other, kind) else operator(self, other)

    vars(deferring)["defers_to"] = kind
    return deferring
