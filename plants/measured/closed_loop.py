"""The closed loop around measured plants. Its peaks and margins are the data's, and its stability is Nyquist's."""

import math
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.closed_loops.approximated import close, close_approximation
from plants.closed_loops.closed_loop import (
    EVERY_FREQUENCY,
    HUGE,
    PEAK_GRID_MARGIN,
    PEAK_SHARE,
    PEAKS_FOLLOWED,
    Assessment,
    ClosedLoop,
    Criterion,
    Size,
    replaced,
)
from plants.controllers.blocks import joined
from plants.controllers.controller import Controller
from plants.findings import Finding
from plants.frequency.feedback import Feedback
from plants.loops.channel import Channel
from plants.loops.data_tables import (
    STEADY,
    around_resonances,
    common_band,
    counted_band,
    data_frequencies,
    data_table,
    tabulated_peak,
)
from plants.loops.loop import Loop
from plants.loops.response import loop_poles, loop_sampler
from plants.loops.subjects import control_channel
from plants.loops.tables import can_tabulate
from plants.loops.weighted import Band
from plants.loops.wiring import Path, Wiring
from plants.lti.peaks import Peak, highest_peak
from plants.lti.responses import StepResponse, continuous_poles
from plants.lti.stacks import largest_gain
from plants.measured.findings import FROM_A_FIT, beyond_the_band, findings_of
from plants.measured.record import MeasuredModel
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary

WHOLE_COUNT = 0.4  # a pole that is too slow for the table counts as a half
SAME_PEAK_RTOL = 0.02  # a peak along the asymptotes that is no higher than this is not worth a note


class MeasuredClosedLoop(ClosedLoop):
    """Any of its other models is read at the data's frequencies. Step responses and poles are those of a fit."""

    kind = "a loop around a measured plant"
    knows_poles = False
    steps_remark = "on a model fitted to the data"

    @cached_property
    def _wiring(self) -> Wiring:
        return self.wiring or self.plant.memo.get("bare loop", lambda: Loop.around(self.plant, 1.0).wiring)

    @cached_property
    def _measured(self) -> list[MeasuredModel]:
        return [model for model in dict.fromkeys(self.models) if isinstance(model, MeasuredModel)]

    def _assess(self, goal: Criterion) -> Assessment:
        found = super()._assess(goal)
        return found._replace(findings=(*self._data_findings, *found.findings))

    @cached_property
    def _data_findings(self) -> tuple[Finding, ...]:
        return tuple(findings_of(self._wiring, self.controller, self.dt, self._unstable_poles))

    # Stability

    def is_stable(self, channel: Channel | None = None) -> bool:
        if channel is None or not channel.cut_paths:
            return abs(self._unstable_poles) < WHOLE_COUNT
        return all(abs(self._count(path)) < WHOLE_COUNT for path in self._own(channel).cut_paths)

    @cached_property
    def _unstable_poles(self) -> float:
        return self._count(_own_channel(self._wiring).parts[0].path)

    def _count(self, path: Path) -> float:
        """The unstable poles of the path's loop by Nyquist's criterion, or NaN if its gain is 1 above the band."""
        controller, blocks = self.controller, self._wiring.blocks
        if blocks and not path.counted.all():
            parts = zip(blocks.split(controller), path.counted[len(self.models) :], strict=True)
            kept = [part if counts else Controller.static(0 * part.D, part.dt) for part, counts in parts]
            controller = joined(kept, controller.dt)
        channel = Channel.of(path, "the loop") if path.cut else _own_channel(self._wiring)
        table = data_table(channel, EVERY_FREQUENCY, self.dt, self._sharp_poles)
        return table.read(controller.augmented).unstable_poles

    @cached_property
    def _sharp_poles(self) -> Complex:
        """The controller's poles that are sharp enough to lie, with one of the loop's, between two frequencies."""
        poles = continuous_poles(np.linalg.eigvals(self.controller.A) + 0j, self.dt)
        return poles[poles.imag > 10 * np.abs(poles.real)]

    def outermost(self, channel: Channel | None = None) -> float:
        """It is on the side of the boundary that the data show. Only its distance from there is the fit's."""
        self._report(FROM_A_FIT)
        edge = boundary(self.discrete)
        distance = abs(close_approximation(self).outermost(channel) - edge)
        return edge - min(distance, edge or math.inf) if self.is_stable(channel) else edge + distance

    def poles(self) -> Complex:
        """No pole is known."""
        return np.zeros(0, dtype=complex)

    # The frequency response

    @cached_property
    def _all_frequencies(self) -> Array:
        grid = data_frequencies(self._wiring, self.dt)
        around = around_resonances(self._sharp_poles)
        return np.union1d(grid, around[(grid[0] < around) & (around < grid[-1])])

    def frequencies(
        self, margin: float, per_decade: float, band: Band = EVERY_FREQUENCY, channel: Channel | None = None
    ) -> Array:
        """The data's own. A search for a peak or a crossing, whose margin is wide, also gets the asymptotes'."""
        grid, (low, high) = self._all_frequencies, common_band(self._wiring)
        return grid if margin >= PEAK_GRID_MARGIN else grid[(low <= grid) & (grid <= high)]

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        if not self.is_stable(channel):
            return Peak(math.inf, math.nan)
        own = self._own(channel) if channel else _own_channel(self._wiring)
        peak, guarded = (
            self._peak(own, counted_band(own, band, guarded=each), size) for each in (False, True)
        )
        low, high = common_band(self._wiring)
        if not low * (1 - 1e-9) <= peak.frequency <= high * (1 + 1e-9):
            self._report(beyond_the_band(own.label, peak))
        elif guarded.value > (1 + SAME_PEAK_RTOL) * peak.value:
            self._report(beyond_the_band(own.label, guarded))
        return peak

    def _peak(self, channel: Channel, band: Band, size: Size | None) -> Peak:
        if size is None and can_tabulate(channel):
            return tabulated_peak(channel, self.controller, band, self.dt, self._sharp_poles)
        grid = np.union1d(self._all_frequencies, data_frequencies(self._wiring, self.dt, channel))
        peak = highest_peak(
            lambda w: np.minimum((size or largest_gain)(np.nan_to_num(self.response(w, channel))), HUGE),
            np.unique(grid.clip(*band)),
            candidates=PEAKS_FOLLOWED,
            least_share=PEAK_SHARE,
        )
        return peak if peak.value < HUGE else peak._replace(value=math.inf)

    def feedback(self, loop: Loop) -> Feedback:
        grid = np.union1d(self.frequencies(1, 0), self._all_frequencies[[0, -1]])
        return FeedbackOfData(loop.rewired(self._wiring_like), self.controller, self.dt, grid)

    # The steady state, which is that of the asymptotes

    def integrated_step(self, channel: Channel | None = None) -> float:
        if not self.is_stable(channel):
            return math.inf
        integrated = (self._own(channel) if channel else _own_channel(self._wiring)).integrated
        lowest = self._all_frequencies[0]
        steady = self._peak(integrated, STEADY if can_tabulate(integrated) else (lowest, lowest), None)
        higher = largest_gain(self.response(np.array([10 * steady.frequency]), integrated))[0]
        return steady.value if steady.value < 3 * higher else math.inf

    # The step response, which is that of the fit

    @cached_property
    def _fitted(self) -> ClosedLoop:
        whole = replaced(self.whole, {model: model.fitted for model in self._measured})
        return close(whole, self.controller, self.discrete)

    def step(self, channel: Channel | None, source: int, horizon: float | None = None) -> StepResponse:
        return self._fitted.step(channel, source, horizon)

    def final_values(self, channel: Channel | None = None) -> Array:
        return self._fitted.final_values(channel)


class FeedbackOfData(Feedback):
    """A loop that is swept at these frequencies, so that its margins need no fit."""

    def __init__(self, loop: Loop, controller: Controller, dt: SampleTime, frequencies: Array) -> None:
        self._sample, self.dt = loop_sampler(loop, controller), dt
        self._loop, self._controller, self._frequencies = loop, controller, frequencies

    @cached_property
    def poles(self) -> Complex:  # type: ignore[override]
        """Those of a fit, mirrored into the left half plane: they tell where things happen, and never a verdict."""
        poles = loop_poles(self._loop, self._controller, self.dt)
        return np.asarray(-np.abs(poles.real) + 1j * poles.imag)

    def _first_frequencies(self) -> Array:
        return self._frequencies


def _own_channel(wiring: Wiring) -> Channel:
    """The channel from u to y. It is always the same object, so that its tables are kept."""
    return wiring.channels.get("own", lambda: control_channel(wiring))
