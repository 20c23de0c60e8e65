"""The closed loop around plants with delays, whose answers come from its exact roots and responses."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.approximated import close_approximation
from plants.closed_loops.closed_loop import (
    EVERY_FREQUENCY,
    Assessment,
    ClosedLoop,
    Criterion,
    Reads,
    Size,
    Whole,
    replaced,
)
from plants.closed_loops.dense import DenseClosedLoop
from plants.controllers.closed_loop import StateMatrix, SystemMatrix
from plants.controllers.controller import Controller
from plants.delays.exact.neutral import Chains, Phases
from plants.delays.exact.norms import Weighted, h2_norm, peak_gain
from plants.delays.exact.roots import Roots, rightmost_roots
from plants.delays.exact.steps import highest, step_response
from plants.delays.exact.system import DelaySystem
from plants.delays.form import DelayForm
from plants.findings import Finding, Severity
from plants.loops.channel import Channel
from plants.loops.weighted import Band, WeightedSystem
from plants.loops.wiring import Path
from plants.lti.peaks import Peak
from plants.lti.responses import StepResponse
from plants.measures.banded import solved_in_any_units
from plants.measures.resolvent import Complex
from plants.measures.steps import ZERO_RTOL
from plants.models.model import Model

DECAY_TIMES = 18.0  # of the slowest root, after which a step response is at rest
DRAWN_STEPS = 300  # of each simulation for a figure; each step has several samples
LARGEST_ENTRY = 1e150  # above this the loop counts as not well posed
ILL_POSED = Roots(np.array([math.inf], dtype=complex), Chains(-math.inf, {}), False, math.inf)
NEUTRAL = Finding(
    "neutral-loop",
    "The loop is neutral: its gain does not fall off at high frequency. Its values hold under any small change of "
    "the delays (strong stability).",
    severity=Severity.NOTE,
)


class DelayEvidence(NamedTuple):
    """Where a goal's value is decided."""

    frequency: float  # NaN if at no one frequency
    phases: Phases  # of the delays, if the frequency is infinite
    fastest: float  # the loop's highest frequency; far above it only the feedthrough is left


class DelayedClosedLoop(ClosedLoop):
    """It is in continuous time. `forms` has the form of each model with delays, and every other model is dense."""

    kind = "a loop with delays"

    def __init__(self, whole: Whole, controller: Controller, forms: Mapping[Model, DelayForm]) -> None:
        super().__init__(whole, controller, discrete=False)
        # Some of this loop's states are delayed signals, so it serves for its matrices and for nothing else.
        self._marked = DenseClosedLoop(
            replaced(whole, {m: f.marked for m, f in forms.items()}), controller, False
        )
        self._delays_of: dict[Model, Array] = {form.marked: form.row_delays for form in forms.values()}
        self._whole_roots: dict[bool, Roots] = {}  # by whether they were sought for stability only

    def _assess(self, goal: Criterion) -> Assessment:
        found, roots = super()._assess(goal), self._roots(None, stability_only=True)
        findings = [NEUTRAL] if len(roots.chains.phases) > 1 else []
        if roots.unsearched < math.inf:
            statement = (
                f"The loop's gain stays so high that not every root above {roots.unsearched:.3g} rad/s was "
                "searched for."
            )
            findings.append(
                Finding("roots-unsearched", statement, {"above": roots.unsearched}, severity=Severity.NOTE)
            )
        return found._replace(findings=tuple(findings))

    def is_stable(self, channel: Channel | None = None) -> bool:
        return self._roots(channel, stability_only=True).stable

    def check_well_posed(self) -> None:
        self._marked.check_well_posed()

    def poles(self) -> Complex:
        return self._roots(None, stability_only=False).values

    def outermost(self, channel: Channel | None = None) -> float:
        """A neutral loop's abscissa may be that of no root, but of the line that its chains of roots approach."""
        roots = self._roots(channel, stability_only=False)
        self._decided_by_roots(roots)
        return float(roots.abscissa)

    def deciding_poles(self, reads: Reads) -> Complex:
        roots = self._roots(None, stability_only=reads is not Reads.OUTERMOST_POLE)
        return np.append(roots.values, [roots.chains.abscissa] if roots.chains.abscissa > -math.inf else [])

    def peak(
        self, channel: Channel | None = None, band: Band = EVERY_FREQUENCY, size: Size | None = None
    ) -> Peak:
        if (roots := self._stable_roots(channel, band)) is None:
            return Peak(math.inf, math.nan)
        if not len((weighted := self._weighted(channel)).delays):  # a cut has left them all out
            return self._pade.peak(channel, band, size)
        if size is not None:
            peak = super().peak(channel, band, size)
            self._decided_at(peak.frequency, {})
            return peak
        gain, frequency, phases = peak_gain(weighted, roots.values, band)
        self._decided_at(frequency, phases)
        return Peak(float(gain), frequency)

    def h2(self, channel: Channel | None = None) -> float:
        roots = self._stable_roots(channel, EVERY_FREQUENCY)
        if roots is None or (channel and self._pade.realization(channel, EVERY_FREQUENCY).D.any()):
            return math.inf
        weighted = self._weighted(channel)
        return h2_norm(weighted, roots.values) if len(weighted.delays) else self._pade.h2(channel)

    def step(self, channel: Channel | None, source: int, horizon: float | None = None) -> StepResponse:
        self.check_well_posed()
        horizon = horizon or self._horizon(channel, source)
        times, outputs = step_response(self._in_time(channel), horizon, steps=DRAWN_STEPS)
        shown = int(np.searchsorted(times, horizon))
        at_end = outputs[min(shown, len(times) - 1), :, source]
        return StepResponse(
            np.append(times[:shown], horizon), np.vstack([outputs[:shown, :, source], at_end])
        )

    def final_values(self, channel: Channel | None = None) -> Array:
        return self._in_time(channel).response(np.zeros(1, dtype=complex))[0].real

    def integrated_step(self, channel: Channel | None = None) -> float:
        """A Pade approximant is exact at s = 0 with its first derivatives, though its loop need not be stable."""
        if not self._is_stable_for_a_norm(channel):
            return math.inf
        self._decided_at(0.0, {})
        A, B, C, D = self._pade.integrated_realization(channel)
        steady = D - C @ solved_in_any_units(A, B)
        return float(np.linalg.norm(steady, 2)) if np.isfinite(steady).all() else math.inf

    def step_peak(self, channel: Channel | None = None, after: float = 0.0) -> float:
        if not self._is_stable_for_a_norm(channel):
            return math.inf
        times, outputs = self._whole_step(channel, after)
        values = outputs.reshape(len(times), -1)
        return max(
            highest(times, np.hstack([values, -values])), float(np.abs(self.final_values(channel)).max())
        )

    def overshoot(self, channel: Channel | None = None) -> float:
        if not self._is_stable_for_a_norm(channel):
            return math.inf
        (times, outputs), final = self._whole_step(channel, 0.0), self.final_values(channel).diagonal()
        values = np.diagonal(outputs, axis1=1, axis2=2)
        if (np.abs(final) <= ZERO_RTOL * np.abs(values).max(axis=0)).any():
            return math.inf
        return max(highest(times, values / final - 1), 0.0)

    def _whole_step(self, channel: Channel | None, after: float) -> tuple[Array, Array]:
        """The times from `after` until the slowest root and the slowest weight have died out, and the outputs."""
        system, rates = self._in_time(channel), [self._roots(channel, stability_only=True).abscissa]
        rates += [
            np.linalg.eigvals(weight.A).real.max(initial=-math.inf)
            for weight in (channel.weights if channel else ())
        ]
        horizon = after + 2 * system.delays.sum() + DECAY_TIMES / -max(*rates, -1e3 * system.fastest)
        return step_response(system, horizon, after)

    def _horizon(self, channel: Channel | None, source: int) -> float:
        """The time in which the Pade approximant's step response settles; if that loop is ill posed, ten delays."""
        if np.isfinite(self._pade.state_matrix()).all():
            return float(self._pade.step(channel, source).times[-1])
        return 10 * max(float(delays.max()) for delays in self._delays_of.values())

    @cached_property
    def _pade(self) -> DenseClosedLoop:
        """The loop around Pade approximants, which are exact at s = 0 and in which weights cancel alike."""
        return close_approximation(self)

    def _roots(self, channel: Channel | None, stability_only: bool) -> Roots:
        """The rightmost roots of the whole loop, or those of the least stable loop that the channel's cut leaves."""
        if channel and channel.cut_paths:
            channel, controller = self._marked.by_blocks(channel)
            loops = [(path.matrix(StateMatrix, controller.order), path) for path in channel.cut_paths]
            found = [_roots_of(self._system(*loop, controller), stability_only) for loop in loops]
            return max(found, key=lambda roots: (not roots.stable, roots.abscissa))
        if False in self._whole_roots:
            return self._whole_roots[False]
        if stability_only not in self._whole_roots:
            self._whole_roots[stability_only] = _roots_of(self._whole_system, stability_only)
        return self._whole_roots[stability_only]

    def _is_stable_for_a_norm(self, channel: Channel | None) -> bool:
        """Whether the channel's loop is stable. If not, it is the rightmost root that makes a norm infinite."""
        if (roots := self._roots(channel, stability_only=True)).stable:
            self._decided_at(math.nan, {})
        else:
            self._decided_by_roots(roots)
        return roots.stable

    def _stable_roots(self, channel: Channel | None, band: Band) -> Roots | None:
        """None if the channel's gain is infinite in the band: its loop is unstable, or leaves a pole of a weight."""
        if not self._is_stable_for_a_norm(channel):
            return None
        if channel and not np.isfinite(self._pade.realization(channel, band).D).all():
            return None
        return self._roots(channel, stability_only=True)

    def _decided_by_roots(self, roots: Roots) -> None:
        if len(roots.values) and roots.values[0].real >= roots.chains.abscissa:
            self._decided_at(float(abs(roots.values[0])), {})
        else:
            self._decided_at(math.inf, roots.chains.phases)

    def _decided_at(self, frequency: float, phases: Phases) -> None:
        if self._whole_system is not None:
            self._evidence = DelayEvidence(frequency, phases, self._whole_system.fastest)

    @cached_property
    def _whole_system(self) -> DelaySystem | None:
        return self._system(StateMatrix(self._marked.plant, self.controller.order), None, self.controller)

    def _weighted(self, channel: Channel | None) -> Weighted:
        """The channel for its frequency response, with its weights kept apart."""
        if channel is None:
            return Weighted.plain(self._in_time(None))
        channel, controller = self._marked.by_blocks(channel)
        systems = [
            self._system(path.matrix(SystemMatrix, controller.order), path, controller)
            for path, _ in channel.parts
        ]
        return Weighted(
            [system for system in systems if system],
            [right.response for _, right in channel.parts],
            channel.left.response,
            np.concatenate([np.linalg.eigvals(weight.A) for weight in channel.weights]).astype(complex),
            not any(weight.degree for weight in channel.weights),
        )

    def _in_time(self, channel: Channel | None) -> DelaySystem:
        """The channel as one system. The loop must be well posed, and the weights stable and proper."""
        matrix, controller = self._marked.transfer_matrix(channel)
        paths = [path for path, _ in self._marked.by_blocks(channel)[0].parts] if channel else [None]
        if isinstance(matrix, WeightedSystem):
            parts = zip(matrix.parts, paths, strict=True)
            delays = np.zeros(matrix.states)
            delays[matrix.loop_states] = np.concatenate(
                [self._row_delays(loop.states, path) for (loop, _), path in parts]
            )
        else:
            delays = self._row_delays(matrix.states, paths[0])
        return DelaySystem(matrix.close(controller.augmented), delays)

    def _system(self, loop: StateMatrix, path: Path | None, controller: Controller) -> DelaySystem | None:
        """None if the loop is not well posed."""
        with np.errstate(all="ignore"):
            matrix = loop.close(controller.augmented)
        return (
            DelaySystem(matrix, self._row_delays(loop.states, path))
            if np.abs(matrix).max() < LARGEST_ENTRY
            else None
        )

    def _row_delays(self, states: int, path: Path | None) -> Array:
        """The delay of each state. The models' states come first, without those of the models that a cut leaves out."""
        models = self._marked.models
        counted = path.counted if path else [True] * len(models)
        rows = [
            self._delays_of.get(model, np.zeros(model.states))
            for model, counts in zip(models, counted, strict=False)
            if counts
        ]
        return np.concatenate([*rows, np.zeros(states - sum(map(len, rows)))])


def _roots_of(system: DelaySystem | None, stability_only: bool) -> Roots:
    return ILL_POSED if system is None else rightmost_roots(system, stability_only)
