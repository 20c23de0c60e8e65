"""The frequency response of a plant, a model or a controller. Nothing else in this folder sees a matrix of states."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.closed_loop import StateMatrix
from plants.controllers.controller import Controller
from plants.lti.responses import continuous_poles
from plants.lti.system import Realization
from plants.lti.transfer import Response, rational_response
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import dense
from plants.models.scaling import balanced, natural_scales, pole_distances

FARTHEST_ZERO = 1e6  # times the fastest pole; beyond that it is one at infinity, displaced by rounding


def response_of(controller: Controller) -> Response:
    """The controller's transfer matrix from y to u. It is not finite at a pole."""
    return rational_response(Realization(controller.A, controller.B, controller.C, controller.D))


def performance_response(model: Model, controller: Controller) -> Response:
    """The response from w to z under u = +K y. For a model without those, it is from an input added to u to y."""
    p, m, of_controller = model.outputs, model.inputs, response_of(controller)

    def response(points: Complex) -> Complex:
        P, K = model.transfer(points), of_controller(points)
        G = P[:, -p:, -m:]
        if not model.has_performance_channel:
            return np.asarray(np.linalg.solve(np.eye(p) - G @ K, G), dtype=complex)
        return P[:, :-p, :-m] + P[:, :-p, -m:] @ K @ np.linalg.solve(np.eye(p) - G @ K, P[:, -p:, :-m])

    return response


class Corners(NamedTuple):
    """A plant's poles and zeros in the s-plane. A model's are those of its dense approximation."""

    poles: Complex  # without the integrators
    zeros: Complex  # likewise; none unless the plant is square
    integrators: int

    @property
    def frequencies(self) -> Array:
        return np.abs(np.append(self.poles, self.zeros))


def corners_of(plant: Model, dt: SampleTime) -> Corners:
    return plant.memo.get(("corners", dt), lambda: _corners(plant, dt))


def _corners(plant: Model, dt: SampleTime) -> Corners:
    plant, discrete = dense(plant), bool(dt)
    A, B, C = balanced(plant)
    values = np.linalg.eigvals(A).astype(complex)
    integrators = len(values) - len(pole_distances(plant, discrete))
    poles = values[np.argsort(np.abs(values - discrete))][integrators:]
    zeros = np.empty(0, complex)
    if plant.inputs == plant.outputs:
        scales = natural_scales([plant], discrete)
        B, C, D = B * scales.inputs, C * scales.outputs[:, None], plant.D * scales.gain.T
        with np.errstate(all="ignore"):
            zeros = eigvals(np.block([[A, B], [C, D]]), np.diag([1.0] * len(A) + [0.0] * len(D)))
        distances = np.abs(zeros - discrete)
        zeros = zeros[
            (scales.slowest / FARTHEST_ZERO < distances) & (distances < scales.fastest * FARTHEST_ZERO)
        ]
    return Corners(continuous_poles(poles, dt), continuous_poles(zeros, dt), integrators)


def closed_loop_poles(plant: Model, controller: Controller, dt: SampleTime) -> Complex:
    """The poles under u = +K y, in the s-plane.

    A model's are those of its dense approximation. There are none if the loop is not well posed.
    """
    with np.errstate(all="ignore"):
        closed = StateMatrix(dense(plant), controller.order).close(controller.augmented)
    values = np.linalg.eigvals(closed) if np.isfinite(closed).all() else np.empty(0)
    return continuous_poles(values.astype(complex), dt)
