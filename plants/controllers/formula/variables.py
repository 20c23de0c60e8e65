"""A formula's parameters as the variables of a search, with exact derivatives of the gain."""

from collections.abc import Mapping

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.controllers.formula.definition import Definition
from plants.controllers.formula.law import Law
from plants.controllers.formula.tustin import Tustin
from plants.controllers.settings import NOMINAL, OperatingPoint
from plants.controllers.variables import Variables
from plants.findings import Finding
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.responses import continuous_poles
from plants.lti.transfer import on_boundary
from plants.measures.resolvent import Complex

NATURAL_STEP = 0.25  # along an edge of the cube
ON_BOUND = 1e-3  # of an edge; the barrier's path ends a little inside a bound that holds it back
DEADBEAT = 0.01  # stands for a pole at z = 0, which has no place in the s-plane
FIT_SAMPLES, FIT_STARTS = 500, 4  # in the search for the parameters that come nearest to a given controller


class FormulaVariables(Variables):
    """A point of the unit cube, which a `Scale` takes to the parameters."""

    def __init__(self, definition: Definition, dt: SampleTime, nominal: OperatingPoint) -> None:
        self.definition, self._dt, self._nominal = definition, dt, definition.point(nominal)
        self._scale, self._period = definition.scale, definition.tustin_period(dt)
        self.order, self.scheduled_on = definition.realization.states, definition.scheduled_on
        self.centre = definition.start
        self.lower, self.upper = np.zeros_like(self.centre), np.ones_like(self.centre)
        self.sizes = np.full_like(self.centre, NATURAL_STEP)

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        return self._sampling(self._values(x, at)).gain

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        values = self._values(x, at)
        slopes = self.definition.gain.jacobian(values) * self._scale.derivative(x, 1)[:, None, None]
        return self._sampling(values).jacobian(slopes) if self._period else slopes

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        values, gain = self._values(x, at), self.definition.gain
        sampling, slopes, rates = self._sampling(values), gain.jacobian(values), self._scale.derivative(x, 1)
        pulled = sampling.pull_back(gradient)
        in_parameters = np.tensordot(gain.hessian(values), pulled) + sampling.curvature(slopes, gradient)
        of_scale = np.tensordot(slopes, pulled) * self._scale.derivative(x, 2)
        return in_parameters * np.outer(rates, rates) + np.diag(of_scale)

    def response(self, x: Array, points: Complex, at: Mapping[str, Array]) -> Complex:
        """The transfer matrices of many points of the cube, without their realisations."""
        return self.definition.response({**self._scale.named(x), **self._nominal, **at}, points, self._dt)

    def poles(self, x: Array) -> Complex:
        """The poles in the s-plane of many points of the cube, at the nominal operating point."""
        gains = self.definition.gain({**self._scale.named(x), **self._nominal, "": np.zeros(x.shape[:-1])})
        outputs, inputs = self.definition.shape
        poles = np.linalg.eigvals(np.moveaxis(gains[outputs:, inputs:], (0, 1), (-2, -1))).astype(complex)
        if self.definition.expression.variable != "z":
            return poles
        return np.asarray(np.log(np.where(poles == 0, DEADBEAT, poles)) / float(self._dt or 1), dtype=complex)

    def describe(self, x: Array) -> Law:
        inside = np.clip(self._scale.values(x), self._scale.low, self._scale.high)
        return Law(
            self.definition, dict(zip(self._scale.names, inside, strict=True)), self._dt, self._nominal
        )

    def locate(self, controller: Controller) -> Array:
        """From the controller's parameters if it has the formula's, and else from its frequency response."""
        known, names = controller.parameters, self._scale.names
        if not names or not controller.augmented.any():
            return self.centre
        if known.keys() == self.definition.given.keys() and not any(map(np.ndim, known.values())):
            return self._scale.place(np.array([known[name] for name in names]))
        return self._fitted(controller)

    def findings(self, x: Array) -> list[Finding]:
        bounds = self._scale.values(np.round(x)).tolist()
        held = {self._scale.names[k]: k for k in range(len(x)) if min(x[k], 1 - x[k]) < ON_BOUND}
        if not held:
            return []
        ends = [
            f"{name} on its {'lower' if x[k] < 0.5 else 'upper'} bound, {bounds[k]:g}"
            for name, k in held.items()
        ]
        statement = f"The design has ended with {'; '.join(ends)}. A wider range may give a better one."
        return [Finding("parameter-on-bound", statement, {name: bounds[k] for name, k in held.items()})]

    def _values(self, x: Array, at: OperatingPoint) -> dict[str, float]:
        point = self.definition.point(at) if at and self.scheduled_on else self._nominal
        return dict(zip(self._scale.names, self._scale.values(x).tolist(), strict=True)) | point

    def _sampling(self, values: Mapping[str, float]) -> Tustin:
        return Tustin(self.definition.gain(values), self.order, self._period)

    def _fitted(self, controller: Controller) -> Array:
        from scipy.optimize import least_squares

        own = self.controller(self.centre, self._dt)
        poles = continuous_poles(
            np.concatenate([np.linalg.eigvals(K.A) + 0j for K in (controller, own)]), self._dt
        )
        frequencies = frequency_grid(*frequency_span(poles, self._dt, margin=1e3), poles, per_decade=6)
        points = on_boundary(0.99 * frequencies, self._dt)
        wanted = np.array([controller.response(point) for point in points])
        sizes = np.abs(wanted).max(axis=(1, 2), keepdims=True)

        def errors(x: Array) -> Array:
            relative = (self.response(x[..., None, :], points, {}) - wanted) / sizes
            return np.nan_to_num(np.arcsinh([relative.real, relative.imag]), nan=50.0)

        samples = np.random.default_rng(0).random((FIT_SAMPLES, len(self.centre)))
        starts = samples[np.argsort((errors(samples) ** 2).sum(axis=(0, 2, 3, 4)))[:FIT_STARTS]]
        fits = [
            least_squares(lambda x: errors(x).ravel(), start, bounds=(0, 1), gtol=1e-14) for start in starts
        ]
        return min(fits, key=lambda fit: fit.cost).x
