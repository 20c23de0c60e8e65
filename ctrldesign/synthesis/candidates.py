"""The variables in which a run sees a controller. BFGS starts from the identity, so their units matter."""

import math
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.modal import modal_form
from plants.controllers.parameterization import variables_for
from plants.controllers.variables import ScaledVariables, Variables
from plants.models.plant import Plant
from plants.models.scaling import Scales


def in_single_precision(gain: Array) -> Array:
    return gain.astype(np.float32).astype(float)


class Coordinates:
    """One guess at the sizes of a controller's entries. Raises `FeedthroughRemains` as `variables_for` does."""

    def __init__(self, request: Request, scales: Scales, strictly_proper: list[Plant]) -> None:
        self.request, self.scales, self._strictly_proper = request, scales, strictly_proper
        self.variables = variables = self.sized(scales.of_order(request.order))
        if not (
            (variables.sizes < limits.WELL_SCALED_FACTOR) & (variables.sizes > 1 / limits.WELL_SCALED_FACTOR)
        ).all():
            self.variables = ScaledVariables(variables, variables.sizes)

    def sized(self, sizes: Array) -> Variables:
        request = self.request
        return variables_for(
            request.plants,
            self._strictly_proper,
            request.order,
            request.structure,
            self.scales,
            request.dt,
            sizes,
            request.internal_model,
        )

    def candidate_for(self, controller: Controller) -> "Candidate":
        return Candidate(self, self.variables, self.variables.locate(controller))

    def centre(self) -> "Candidate":
        variables = self.variables
        return Candidate(self, variables, np.clip(variables.centre, variables.lower, variables.upper))


class Candidate(NamedTuple):
    """A controller, as a point of some variables."""

    coordinates: Coordinates
    variables: Variables
    x: Array

    @property
    def gain(self) -> Array:
        """As it would be returned."""
        if not self.coordinates.request.single_precision:
            return self.variables.gain(self.x)
        x, lower, upper = self.x.astype(np.float32), self.variables.lower, self.variables.upper
        x = np.where(x > upper, np.nextafter(x, -np.inf), np.where(x < lower, np.nextafter(x, np.inf), x))
        return in_single_precision(self.variables.gain(x.astype(float)))

    @property
    def controller(self) -> Controller:
        return Controller.from_augmented(
            self.gain, self.coordinates.request.order, self.coordinates.request.dt
        )

    def at(self, x: Array) -> "Candidate":
        return Candidate(self.coordinates, self.variables, x)

    def around(self, spread: Array, rng: np.random.Generator) -> "Candidate":
        """A normal draw, mirrored at the bounds so that starts do not pile up on them."""
        lower, upper = self.variables.lower, self.variables.upper
        x = self.x + np.minimum(spread, 0.5 * (upper - lower)) * rng.standard_normal(len(self.x))
        return self.at(np.clip(2 * np.clip(x, lower, upper) - x, lower, upper))

    def magnitudes(self) -> Array:
        """Each variable's own size here, or the typical one if it is small."""
        offsets = np.minimum(np.abs(self.x - self.variables.centre), np.abs(self.x))
        typical = float(np.median(offsets / self.variables.sizes)) or 1.0
        return np.hypot(offsets, typical * self.variables.sizes)

    def modal(self) -> "Candidate | None":
        """The same control law in modal form, if the request leaves its states free and it has one."""
        if not self.coordinates.request.any_realization or not np.isfinite(self.gain).all():
            return None
        model = self.coordinates.request.internal_model
        modal = modal_form(self.controller, self.coordinates.scales, len(model.A) if model else 0)
        if modal is None:
            return None
        variables = self.coordinates.sized(modal[1])
        variables = ScaledVariables(variables, variables.sizes)
        return Candidate(self.coordinates, variables, variables.locate(modal[0]))

    def refitted(self) -> "Candidate":
        """The same controller in units of its own magnitudes, if they are far from even in these."""
        magnitudes = self.magnitudes()
        if magnitudes.max() < limits.UNEVEN_FACTOR * magnitudes.min():
            return self
        if isinstance(self.variables, ScaledVariables):
            inner, x, magnitudes = self.variables.inner, *map(self.variables.expand, (self.x, magnitudes))
        else:
            inner, x = self.variables, self.x
        variables = ScaledVariables(inner, magnitudes)
        return Candidate(self.coordinates, variables, x / variables.expand(np.ones(len(x))))

    def renewed(self) -> "Candidate | None":
        """Other variables, if they are scaled so differently as to be worth what the solver has learnt."""
        modal = self.modal()
        if modal is None:
            refitted = self if self.coordinates.request.spectral else self.refitted()
            return None if refitted is self else refitted
        return (
            modal
            if np.abs(self._profile() - modal._profile()).max() > math.log(limits.OUTGROWN_FACTOR)
            else None
        )

    def _profile(self) -> Array:
        variables = self.variables
        sizes = (
            variables.expand(variables.sizes) if isinstance(variables, ScaledVariables) else variables.sizes
        )
        return np.log([*np.sort(sizes), np.abs(self.x / variables.sizes).max() + 1])
