"""What is derived from a measured plant's samples, for its closed loop, its findings and its stand-in."""

from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.closed_loops.approximated import ApproximatedModel
from plants.delays.entries import delayed
from plants.fitting.response import RationalFit, fit_response
from plants.lti.interpolated import InterpolatedResponse
from plants.lti.responses import continuous_poles
from plants.lti.transfer import on_boundary
from plants.measured.asymptotes import LowAsymptote, low_asymptote
from plants.measured.excess_phase import least_unstable_poles
from plants.measured.interpolation import interpolated
from plants.measured.noise import Trusted, sizes, trusted_samples
from plants.measured.samples import Samples
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant

FIT_TOLERANCE = 2e-3
MOST_POLES = 16
BELOW_THE_BAND = np.geomspace(0.01, 0.5, 20)  # times its lowest frequency
STRAYING = 0.7  # the relative distance from the asymptote at which a fit is made to follow that too
ROUGHNESS = 0.1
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
    def evident_unstable_poles(self) -> int:
        """The least number of unstable poles that explains the phase."""
        return least_unstable_poles(self.trusted, self.data)

    @cached_property
    def fitted(self) -> Model:
        """A rational model with delays. It gives scales, starts and step figures, and never a verdict."""
        return _rational_model(self.trusted, self.data, self)


def _rational_model(samples: Trusted, data: InterpolatedResponse, model: Model) -> Model:
    """A fit with the poles that are assumed. It has the signals of `model`, and is a `Plant` or one with delays."""
    fit = _fit_as_assumed(samples, data, model.dt)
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


def _fit_as_assumed(samples: Trusted, data: InterpolatedResponse, dt: SampleTime) -> RationalFit:
    """A fit that goes on below the band as the data are assumed to.

    Left to itself, a fit may put poles and zeros there, which can even change the sign of its steady gain.
    """

    def fitted(omega: Array, response: Complex, order: int | None = None) -> RationalFit:
        fit = fit_response(
            omega,
            np.moveaxis(response, 0, 2),
            dt,
            order=order,
            unstable_poles=data.unstable_poles,
            integrators=data.integrators,
            tolerance=FIT_TOLERANCE,
            max_order=MOST_POLES + data.unstable_poles + data.integrators,
        )
        poles = continuous_poles(np.linalg.eigvals(fit.system.A) + 0j, dt)
        spare = int(np.count_nonzero(np.abs(poles) < below[0])) - data.integrators
        return fitted(omega, response, len(poles) - spare) if 0 < spare < len(poles) else fit

    omega, response, below = (
        samples.omega,
        samples.balanced * samples.units,
        samples.omega[0] * BELOW_THE_BAND,
    )
    fit, asymptote = fitted(omega, response), data.at(below)
    strays = sizes((fit.system.at(on_boundary(below, dt)) - asymptote) / samples.units)
    if (strays < STRAYING * sizes(asymptote / samples.units)).all():
        return fit
    # The fit weighs each sample by its roughness, so the asymptote's are made as rough as they are uncertain.
    rough = asymptote * (1 + ROUGHNESS * (-1.0) ** np.arange(len(below)))[:, None, None]
    return fitted(np.append(below, omega), np.concatenate([rough, response]))
