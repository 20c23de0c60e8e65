"""The closed loop around sparse plants: its poles come from the full models, and its norms from their projections."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.approximated import close_approximation
from plants.closed_loops.closed_loop import EVERY_FREQUENCY, ClosedLoop, Reads, Size, Whole, replaced
from plants.closed_loops.dense import DenseClosedLoop
from plants.closed_loops.matrices import ZERO_FREQUENCY, per_sample
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.findings import NOT_CERTAIN, Finding, Severity
from plants.loops.channel import Channel
from plants.loops.weighted import Band
from plants.loops.wiring import Path
from plants.lti.grids import frequency_grid, frequency_span
from plants.lti.peaks import Peak
from plants.lti.responses import StepResponse
from plants.measures.resolvent import Complex
from plants.measures.stability import is_stable, stability_indices
from plants.models.model import Model
from plants.sparse.algebra.boundary import Boundary
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.full_model import FullModel
from plants.sparse.poles.search import OutermostPoles
from plants.sparse.reduction.peaks import peak_states
from plants.sparse.reduction.projection import Projection

MAX_INTERPOLATIONS = 12
SETTLED_RTOL = 1e-7
SCAN_PER_DECADE = 1.5
SCAN_RTOL = 1e-2
SCANNED_RESONANCES = 20
LARGEST_ENTRY = 1e150  # above this the loop counts as not well posed
NO_VECTORS = np.empty((0, 0), complex)
ILL_POSED = OutermostPoles(np.array([math.inf], dtype=complex), NO_VECTORS, math.inf, False, None, None)


class SparseEvidence(NamedTuple):
    """What each system's projection needs in order to give the same verdict as the full model."""

    eigenvectors: Mapping[SparseSystem, Complex]
    projections: Mapping[SparseSystem, Projection]
    peak: complex | None  # the value of s or z at which the loop's gain is largest, if that was sought


class LoopPoles(NamedTuple):
    poles: OutermostPoles
    eigenvectors: dict[SparseSystem, Complex]  # each system's part of them


class SparseClosedLoop(ClosedLoop):
    """`full` has the full model of each sparse plant, and every other model is dense."""

    kind = "a loop around a sparse plant"

    def __init__(
        self, whole: Whole, controller: Controller, discrete: bool, full: Mapping[Model, FullModel]
    ) -> None:
        super().__init__(whole, controller, discrete)
        self._full, self._first = full, next(iter(full.values()))

    def is_stable(self, channel: Channel | None = None) -> bool:
        return self._poles(channel, stability_only=True).poles.stable

    def check_well_posed(self) -> None:
        self._approximation.check_well_posed()

    def poles(self) -> Complex:
        if self.wiring and self.wiring.blocks:
            upper = self._poles(None, stability_only=False).poles.values
            upper = upper[upper.imag >= 0]
        else:
            upper = self._first.known_poles(self.law_on_y)
        return np.column_stack([upper, upper.conj()])[
            np.column_stack([np.full(len(upper), True), upper.imag > 0])
        ]

    def outermost(self, channel: Channel | None = None) -> float:
        poles, eigenvectors = self._poles(channel, stability_only=False)
        self._evidence = SparseEvidence(eigenvectors, {}, None)
        return poles.reach

    def deciding_poles(self, reads: Reads) -> Complex:
        return self._approximation.deciding_poles(reads)

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        found = [Peak(math.inf, math.nan)]

        def gain(loop: DenseClosedLoop) -> float:
            found.append(loop.peak(channel, band, size))
            return found[-1].value

        self._on_projections(gain, channel, band, lambda _: found[-1].frequency)
        return found[-1]

    def h2(self, channel: Channel | None = None) -> float:
        return self._on_projections(lambda loop: loop.h2(channel), channel)

    def integrated_step(self, channel: Channel | None = None) -> float:
        return self._on_projections(
            lambda loop: loop.integrated_step(channel), channel, ZERO_FREQUENCY, lambda _: 0.0
        )

    def step_peak(self, channel: Channel | None = None, after: float = 0.0) -> float:
        return self._on_projections(lambda loop: loop.step_peak(channel, after), channel)

    def overshoot(self, channel: Channel | None = None) -> float:
        return self._on_projections(lambda loop: loop.overshoot(channel), channel)

    def step(self, channel: Channel | None, source: int, horizon: float | None = None) -> StepResponse:
        return self._projected.step(channel, source, horizon)

    def final_values(self, channel: Channel | None = None) -> Array:
        return self._projected.final_values(channel)

    @cached_property
    def _approximation(self) -> DenseClosedLoop:
        return close_approximation(self)

    @cached_property
    def _projected(self) -> DenseClosedLoop:
        return self._around({full.system: full.projection for full in self._full.values()})

    def _around(self, projections: Mapping[SparseSystem, Projection]) -> DenseClosedLoop:
        plants = {model: full.plant_of(projections[full.system]) for model, full in self._full.items()}
        return DenseClosedLoop(replaced(self.whole, plants), self.controller, self.discrete)

    def _on_projections(
        self,
        measure: Callable[[DenseClosedLoop], float],
        channel: Channel | None,
        band: Band = EVERY_FREQUENCY,
        decided_at: Callable[[DenseClosedLoop], float] | None = None,
    ) -> float:
        """The measure of the loop around the projections, which are made exact where it is decided until it settles.

        `decided_at` gives that frequency. A measure that has none is refined at the channel's highest peak.
        """
        poles, eigenvectors = self._poles(channel, stability_only=True)
        self._evidence = SparseEvidence(eigenvectors, {}, None)
        if not poles.stable:
            return math.inf
        projections = {full.system: full.projection for full in self._full.values()}
        wide, boundary = self._first.system.is_wide and channel is None, Boundary.of_stability(self.discrete)

        def interpolate(point: complex, rtol: float) -> None:
            for system, own in projections.items():
                states = peak_states(system, self.controller, point, rtol) if wide else None
                projections[system] = own.interpolating(point) if states is None else own.extended(states)

        doubt = None
        if wide:
            frequencies = self._scan(poles, band)
            for point in boundary.points(1j * frequencies):
                interpolate(complex(point), SCAN_RTOL)
            doubt = _scanned(len(frequencies))
        if rough := [len(each.A) for each in projections.values() if not each.is_accurate]:
            doubt = _inaccurate(max(rough), exact_at_peak=decided_at is not None)
        value, peak = math.nan, None
        for _ in range(MAX_INTERPOLATIONS):
            loop, last = self._around(projections), value
            value, stable = measure(loop), loop.is_stable()
            if stable and (not doubt or value == last or abs(value - last) <= SETTLED_RTOL * value):
                break
            if (
                not stable and channel and channel.cut_paths
            ):  # the whole may be unstable where the channel is not
                break
            if not stable:
                peak = beside_outermost_pole(loop)
            elif (frequency := decided_at(loop) if decided_at else loop.peak(channel).frequency) < math.inf:
                peak = complex(np.exp(1j * frequency * float(self.dt))) if self.dt else 1j * frequency
            else:
                break
            interpolate(peak, SETTLED_RTOL**1.5)
        if doubt:
            self._report(doubt)
        self._evidence = SparseEvidence(eigenvectors, projections, peak)
        return value

    def _scan(self, poles: OutermostPoles, band: Band) -> Array:
        """Frequencies over the range of the plant's poles, and those of the loop's least damped ones."""
        boundary = Boundary.of_stability(self.discrete)
        known = boundary.rates(poles.values)
        rates = np.append(boundary.rates(np.linalg.eigvals(self._first.projection.A)), known)
        evenly = frequency_grid(*frequency_span(rates, margin=1), per_decade=SCAN_PER_DECADE)
        resonant = known.imag[known.imag > -known.real][:SCANNED_RESONANCES]
        edges = np.tan(np.divide(per_sample(band, self.dt), 2)) if self.discrete else band
        return np.unique(np.clip(np.concatenate([[0.0], evenly, resonant]), *edges))

    def _poles(self, channel: Channel | None, stability_only: bool) -> LoopPoles:
        """The outermost poles of the whole loop, or of the least stable loop that the channel's cut leaves."""
        if not (self.wiring and self.wiring.blocks):  # under u = +K y, as the figures ask for them again
            found = [
                self._outermost_of(
                    self._first.closed(self.law_on_y), [(self._first.system, 0)], stability_only
                )
            ]
        elif channel and channel.cut_paths:
            channel, controller = self._ports.by_blocks(channel)
            found = [self._poles_of_diagram(path, controller, stability_only) for path in channel.cut_paths]
        else:
            found = [self._poles_of_diagram(None, self.controller, stability_only)]
        least_stable = min(found, key=lambda each: each.poles.stable)
        if doubt := _doubt(least_stable.poles, self, stability_only):
            self._report(doubt)
        return least_stable

    @cached_property
    def _ports(self) -> DenseClosedLoop:
        """The loop around each full model's ports, whose state matrix tells how the rest of the diagram drives them."""
        ports = {model: full.ports for model, full in self._full.items()}
        return DenseClosedLoop(replaced(self.whole, ports), self.controller, self.discrete)

    def _poles_of_diagram(self, path: Path | None, controller: Controller, stability_only: bool) -> LoopPoles:
        order = controller.order
        matrix = path.matrix(OwnStateMatrix, order) if path else OwnStateMatrix(self._ports.plant, order)
        systems, start = [], 0
        for k, (model, ports) in enumerate(zip(self.models, self._ports.models, strict=True)):
            if path is None or path.counted[k]:
                systems += [(self._full[model].system, start)] if model in self._full else []
                start += ports.states
        return self._outermost_of(matrix.close(controller.augmented), systems, stability_only)

    def _outermost_of(
        self, closed: Array, systems: list[tuple[SparseSystem, int]], stability_only: bool
    ) -> LoopPoles:
        if not np.abs(closed).max() < LARGEST_ENTRY:
            return LoopPoles(ILL_POSED, {})
        if not systems:  # a cut has left them all out
            values = np.linalg.eigvals(closed).astype(complex)
            outermost, stable = (
                float(stability_indices(values, self.discrete).max()),
                is_stable(closed, self.discrete),
            )
            return LoopPoles(OutermostPoles(values, NO_VECTORS, outermost, stable, None, None), {})
        poles = self._first.poles_of(closed, tuple(systems), stability_only)
        parts = np.split(poles.vectors, np.cumsum([system.pencil.states for system, _ in systems]))
        return LoopPoles(poles, {system: part for (system, _), part in zip(systems, parts, strict=False)})


def beside_outermost_pole(loop: ClosedLoop) -> complex:
    """A value of s or z next to a dense loop's outermost pole, at which a projection can be made exact."""
    poles = loop.poles()
    boundary = Boundary(loop.discrete, float(stability_indices(poles[0], loop.discrete)))
    return boundary.shift_for(complex(boundary.rates(poles[0])), poles)


def _doubt(poles: OutermostPoles, loop: ClosedLoop, stability_only: bool) -> Finding | None:
    """The finding for a search that had too many poles near its line to rule out every place beyond it."""
    unsure = poles.searched_for_stability is not None
    searched = poles.searched_for_stability if unsure else None if stability_only else poles.searched
    if searched is None:
        return None
    frequency = 2 * math.atan(searched) / float(loop.dt) if loop.dt else searched
    unit = "rad/sample" if loop.dt is True else "rad/s"
    extent = f"up to {frequency:.3g} {unit}" if searched < math.inf else "at any frequency"
    if unsure:
        statement = (
            "Stability is not certain: too many poles lie near the boundary to rule out every place beyond it. No "
            f"unstable pole was found along the boundary {extent}."
        )
        return Finding(NOT_CERTAIN, statement, {"searched_to": frequency})
    statement = f"Too many poles lie near the outermost to rule out one beyond it. None was found {extent}."
    return Finding("outermost-not-certain", statement, {"searched_to": frequency}, severity=Severity.NOTE)


def _scanned(count: int) -> Finding:
    statement = (
        f"w and z are both wide, so the peak is the highest found from {count} frequencies; a narrow one may lie "
        "between."
    )
    return Finding("peak-from-scan", statement, {"frequencies": count}, severity=Severity.NOTE)


def _inaccurate(states: int, exact_at_peak: bool) -> Finding:
    value = (
        "the full model's at the highest peak of that projection" if exact_at_peak else "that projection's"
    )
    statement = (
        f"The plant has too many lightly damped modes for a projection on {states} states to match every frequency. "
        f"The value is {value}."
    )
    return Finding("inexact-projection", statement, {"states": states}, severity=Severity.NOTE)
