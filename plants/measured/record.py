"""What is derived from a measured plant's samples, for its closed loop, its findings and its stand-in."""

from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.approximated import ApproximatedModel
from plants.delays.entries import delayed
from plants.fitting.response import fit_response
from plants.lti.interpolated import InterpolatedResponse
from plants.measured.asymptotes import LowAsymptote, low_asymptote
from plants.measured.interpolation import interpolated
from plants.measured.noise import Trusted, trusted_samples
from plants.measured.samples import Samples
from plants.models.model import Model
from plants.models.plant import Plant

FIT_TOLERANCE = 2e-3
MOST_POLES = 16
UNIT_CIRCLE = np.linspace(0.1, np.pi, 30)  # radians a sample


class MeasuredModel(ApproximatedModel):
    """The part of `Measured` that the rest of this folder reads."""

    omega: Array
    unstable_poles: int
    integrators: int | None  # as the user gave them; `data` has the number that is assumed
    _samples: Samples

    @cached_property
    def trusted(self) -> Trusted:
        """The samples from the first that is no noise, with their errors."""
        return trusted_samples(self._samples)

    @cached_property
    def asymptote(self) -> LowAsymptote:
        """How the response goes on below those samples."""
        return low_asymptote(self.trusted, self.integrators, self.unstable_poles)

    @cached_property
    def data(self) -> InterpolatedResponse:  # type: ignore[override]
        """The response at every frequency, with the band and the poles that are assumed."""
        return interpolated(self.trusted, self.asymptote, self.unstable_poles, self.dt)

    @cached_property
    def fitted(self) -> Model:
        """A rational model with delays. It gives scales, starts and step figures, and never a verdict."""
        return _rational_model(self.trusted, self.data, self)


def _rational_model(samples: Trusted, data: InterpolatedResponse, model: Model) -> Model:
    """A fit with the poles that are assumed. It has the signals of `model`, and is a `Plant` or one with delays."""
    fit = fit_response(
        samples.omega,
        np.moveaxis(samples.balanced * samples.units, 0, 2),
        model.dt,
        unstable_poles=data.unstable_poles,
        integrators=data.integrators,
        tolerance=FIT_TOLERANCE,
        max_order=MOST_POLES + data.unstable_poles + data.integrators,
    )
    A, B, C, D = fit.system
    if model.dt:  # a sampled plant's feedthrough is the mean of its response, of which a fit leaves a little
        typical = np.abs(data.at(UNIT_CIRCLE / model.dt)).mean(axis=0)
        D = D * (np.abs(D) > 5 * max(fit.error, FIT_TOLERANCE) * typical).any()
    if not len(A):  # a plant needs a state, so a gain gets one that is linked to nothing
        pole = 0.0 if model.dt else -np.sqrt(data.band[0] * data.band[1])
        A, B, C = np.array([[pole]]), np.zeros((1, model.inputs)), np.zeros((model.outputs, 1))
    plant = Plant(
        A,
        B,
        C,
        D,
        dt=model.dt,
        name=model.name,
        input_names=model.input_names,
        output_names=model.output_names,
    )
    return delayed(plant, fit.delays) if fit.delays.any() else plant
