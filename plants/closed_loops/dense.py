"""The closed loop around dense plants, whose every answer comes from its matrices."""

import math
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops import matrices
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, ClosedLoop, Criterion, Reads, Size
from plants.closed_loops.matrices import LoopMatrix
from plants.controllers.closed_loop import OwnStateMatrix, StateMatrix
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.lti import responses
from plants.lti.peaks import Peak
from plants.lti.responses import StepResponse
from plants.lti.system import Realization
from plants.lti.transfer import Response, on_boundary, rational_response
from plants.measures import Measure, measure_once
from plants.measures.h2 import H2
from plants.measures.resolvent import Complex
from plants.measures.spectral import Spectral
from plants.measures.stability import is_stable, stability_indices
from plants.measures.stacked_poles import refined_stability_index
from plants.models.plant import Plant
from plants.mu.peak import peak_of_size


class DenseClosedLoop(ClosedLoop):
    """Its norms are certified, and it answers every question."""

    kind = "a dense loop"
    plant: Plant

    def value(self, goal: Criterion) -> float:
        with np.errstate(all="ignore"):
            return goal.evaluate(self)

    def is_stable(self, channel: Channel | None = None) -> bool:
        if channel is None or not channel.cut_paths:
            return self._is_stable
        channel, controller = self.by_blocks(channel)
        loops = (path.matrix(StateMatrix, controller.order) for path in channel.cut_paths)
        return all(is_stable(_closed(loop, controller), self.discrete) for loop in loops)

    @cached_property
    def _is_stable(self) -> bool:
        return is_stable(self.state_matrix(), self.discrete)

    def check_well_posed(self) -> None:
        if not np.isfinite(self.state_matrix()).all():
            raise InputError(
                f"The loop around {self.plant.name or 'the plant'} is not well posed with this controller: "
                "I - D K is singular, or the gain overflows."
            )

    def poles(self) -> Complex:
        values = self._eigenvalues
        return values[np.lexsort((-values.imag, -stability_indices(values, self.discrete)))]

    def deciding_poles(self, reads: Reads) -> Complex:
        return self._eigenvalues

    @cached_property
    def _eigenvalues(self) -> Complex:
        A = self.state_matrix()
        return np.asarray(np.linalg.eigvals(A) if np.isfinite(A).all() else [math.inf], dtype=complex)

    def outermost(self, channel: Channel | None = None) -> float:
        value = measure_once(Spectral(self.discrete), self.state_matrix(channel))
        if channel and channel.cut_paths:
            return value
        # Coalescing poles move by a root of the rounding, so they are located again in more digits.
        matrix = OwnStateMatrix(self.plant, self.controller.order)
        return refined_stability_index(
            matrix.close_in_extended_precision(self.controller.augmented), value, self.discrete
        )

    def state_matrix(self, channel: Channel | None = None, *, own_states: bool = False) -> Array:
        channel, controller = self._bound(channel if channel and channel.cut_paths else None)
        return _closed(matrices.state_matrix(self.plant, channel, controller.order, own_states), controller)

    def response(self, frequencies: Array, channel: Channel | None = None) -> Complex:
        if channel is not None:  # its weights may have poles that only the product cancels
            return super().response(frequencies, channel)
        return self._own_response(on_boundary(frequencies, self.dt))

    @cached_property
    def _own_response(self) -> Response:
        return rational_response(self.realization())

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        band = matrices.per_sample(band, self.dt)
        if size is not None:
            system = self.realization(channel, band)
            if not (np.isfinite(system.matrix).all() and self.is_stable(channel)):
                return Peak(math.inf, math.nan)
            value, frequency = peak_of_size(system.matrix, system.states, self.discrete, size, band)
            return Peak(value, frequency / float(self.dt or 1))
        channel, controller = self._bound(channel)
        matrix = matrices.transfer_matrix(self.plant, channel, controller.order, band)
        reading = matrices.peak_measure(matrix, self.discrete, band).read(
            _closed(matrix, controller), math.inf
        )
        gain = reading.certify(math.inf)
        return Peak(gain, reading.frequency / float(self.dt or 1) if gain < math.inf else math.nan)

    def h2(self, channel: Channel | None = None) -> float:
        channel, controller = self._bound(channel)
        matrix = matrices.h2_matrix(self.plant, channel, controller.order, self.discrete)
        return _measured(H2(self.discrete, matrix.states), matrix, controller)

    def step(self, channel: Channel | None, source: int, horizon: float | None = None) -> StepResponse:
        self.check_well_posed()
        return responses.step_response(self.realization(channel), self.dt, source, horizon)

    def final_values(self, channel: Channel | None = None) -> Array:
        return responses.final_values(self.realization(channel), self.dt)

    def integrated_step(self, channel: Channel | None = None) -> float:
        channel, controller = self._bound(channel)
        matrix = matrices.integrated_matrix(self.plant, channel, controller.order)
        return _measured(matrices.steady_measure(matrix, self.discrete), matrix, controller)

    def step_peak(self, channel: Channel | None = None, after: float = 0.0) -> float:
        matrix, controller = self.transfer_matrix(channel)
        return _measured(matrices.step_measure(matrix, self.dt, after), matrix, controller)

    def overshoot(self, channel: Channel | None = None) -> float:
        matrix, controller = self.transfer_matrix(channel)
        return _measured(matrices.step_measure(matrix, self.dt, overshoot=True), matrix, controller)

    def realization(self, channel: Channel | None = None, band: Band | None = None) -> Realization:
        """The channel as one system, which is NaN if the loop leaves a weight's pole on the boundary in `band`."""
        matrix, controller = self.transfer_matrix(channel, band)
        return Realization.from_matrix(_closed(matrix, controller), matrix.states)

    def integrated_realization(self, channel: Channel | None = None) -> Realization:
        """Likewise the channel over s."""
        channel, controller = self._bound(channel)
        matrix = matrices.integrated_matrix(self.plant, channel, controller.order)
        return Realization.from_matrix(_closed(matrix, controller), matrix.states)

    def transfer_matrix(
        self, channel: Channel | None, band: Band | None = None
    ) -> tuple[LoopMatrix, Controller]:
        """The channel as a function of the gain, and the controller with its states in the order that this needs."""
        channel, controller = self._bound(channel)
        return matrices.transfer_matrix(self.plant, channel, controller.order, band), controller

    def _bound(self, channel: Channel | None) -> tuple[Channel | None, Controller]:
        return (None, self.controller) if channel is None else self.by_blocks(channel)


def _closed(matrix: LoopMatrix, controller: Controller) -> Array:
    with np.errstate(all="ignore"):
        return matrix.close(matrix.gain_of(controller))


def _measured(measure: Measure, matrix: LoopMatrix, controller: Controller) -> float:
    return measure_once(measure, _closed(matrix, controller))
