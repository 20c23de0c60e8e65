"""The variables in which a run sees a controller. BFGS starts from the identity, so their units matter."""

import math
from typing import NamedTuple

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.request import Request
from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.feedthrough import variables_for
from plants.controllers.modal import modal_form
from plants.controllers.settings import OperatingPoint
from plants.controllers.stacked import WithGoalVariables
from plants.controllers.variables import ScaledVariables, SinglePrecision, Variables
from plants.models.plant import Plant
from plants.models.scaling import Scales


class Coordinates:
    """The search's variables for one guess at the sizes of a controller's entries.

    Raises `FeedthroughRemains` if the loops around `strictly_proper` must have a feedthrough.
    """

    def __init__(self, request: Request, scales: Scales, strictly_proper: list[Plant]) -> None:
        self.request, self.scales, self._strictly_proper = request, scales, strictly_proper
        variables = self.with_goal_variables(self.controller_variables())
        self.variables = ScaledVariables(variables, variables.sizes)

    def entry_sizes(self) -> Array:
        """The natural size of each entry of [[D, C], [B, A]]. A structure such as a PID chooses its states' units."""
        variables = self.variables
        if self.request.structure.has_matrices:
            return self.scales.of_order(self.request.order)
        x = np.clip(variables.centre + variables.sizes, variables.lower, variables.upper)
        sizes = np.tensordot(variables.sizes, np.abs(variables.jacobian(x)), 1)
        return np.where(sizes > 0, sizes, math.inf)

    def controller_variables(self, entry_sizes: Array | None = None) -> Variables:
        """The structure's variables, for these sizes of [[D, C], [B, A]] or else for the natural ones."""
        request = self.request
        sizing = request.sizing(self.scales)._replace(entry_sizes=entry_sizes)
        return variables_for(request.structure, sizing, request.plants, self._strictly_proper)

    def with_goal_variables(self, variables: Variables) -> Variables:
        own = list(self.request.goal_variables.values())
        return WithGoalVariables(variables, own) if own else variables

    def candidate_for(self, controller: Controller) -> "Candidate":
        return Candidate(self, self.variables, self.variables.locate(controller))

    def centre(self) -> "Candidate":
        variables = self.variables
        return Candidate(self, variables, np.clip(variables.centre, variables.lower, variables.upper))


class Candidate(NamedTuple):
    """A controller, as a point of some variables."""

    coordinates: Coordinates
    variables: ScaledVariables
    x: Array

    def as_returned(self) -> tuple[Variables, Array]:
        """The variables and the point that give the controller in the precision that was asked for."""
        if not self.coordinates.request.single_precision:
            return self.variables, self.x
        _, variables, x = self.in_binary_units()
        x, lower, upper = x.astype(np.float32), variables.lower, variables.upper
        x = np.where(x > upper, np.nextafter(x, -np.inf), np.where(x < lower, np.nextafter(x, np.inf), x))
        return SinglePrecision(variables), x.astype(float)

    def gain_at(self, point: OperatingPoint) -> Array:
        """The controller's [[D, C], [B, A]] at an operating point, as it would be returned."""
        variables, x = self.as_returned()
        return variables.gain(x, point)

    @property
    def gain(self) -> Array:
        """The gain at the nominal operating point."""
        return self.gain_at({})

    @property
    def controller(self) -> Controller:
        variables, x = self.as_returned()
        return variables.controller(x, self.coordinates.request.dt)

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
        coordinates = self.coordinates
        if not coordinates.request.any_realization or not np.isfinite(self.gain).all():
            return None
        model = coordinates.request.internal_model
        modal = modal_form(self.controller, coordinates.scales, len(model.A) if model else 0)
        if modal is None:
            return None
        controller, entry_sizes = modal
        entries = coordinates.controller_variables(entry_sizes)
        x = entries.locate(controller)
        x = np.append(x, self._unscaled[len(x) :])  # the goals' own variables stay as they are
        variables = coordinates.with_goal_variables(entries)
        return self._in_units(variables, x, variables.sizes)

    def refitted(self) -> "Candidate":
        """The same controller in units of its own magnitudes, if they are far from even in these."""
        magnitudes = self.magnitudes()
        ratios = magnitudes / self.variables.sizes
        if ratios.max() < limits.UNEVEN_FACTOR * ratios.min():
            return self
        return self._in_units(self.variables.inner, self._unscaled, magnitudes * self.variables.units)

    def in_natural_units(self) -> "Candidate":
        """The same controller in variables whose sizes are exactly 1, as a solver must see it."""
        return self._in_units(self.variables.inner, self._unscaled, self._sizes, exact=True)

    def in_binary_units(self) -> "Candidate":
        """The same controller in variables that round to float32 just as its entries do."""
        return self._in_units(self.variables.inner, self._unscaled, self._sizes)

    def renewed(self) -> "Candidate | None":
        """Other variables, if they are scaled so differently as to be worth what the solver has learnt."""
        modal = self.modal()
        if modal is None:
            refitted = self if self.coordinates.request.spectral else self.refitted()
            return None if refitted is self else refitted
        outgrown = np.abs(self._log_sizes() - modal._log_sizes()).max() > math.log(limits.OUTGROWN_FACTOR)
        return modal if outgrown else None

    @property
    def _unscaled(self) -> Array:
        """The point in the structure's own variables."""
        return self.variables.expand(self.x)

    @property
    def _sizes(self) -> Array:
        """The sizes of the structure's own variables."""
        return self.variables.sizes * self.variables.units

    def _in_units(self, variables: Variables, x: Array, sizes: Array, exact: bool = False) -> "Candidate":
        scaled = ScaledVariables(variables, sizes, exact)
        return Candidate(self.coordinates, scaled, x / scaled.units)

    def _log_sizes(self) -> Array:
        """The logarithms of the variables' sorted sizes, and of how far the point is from zero in those."""
        return np.log([*np.sort(self._sizes), np.abs(self.x / self.variables.sizes).max() + 1])
