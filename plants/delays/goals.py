"""The goals on a loop with delays, from its exact roots and responses."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.blocks import joined
from plants.controllers.closed_loop import StateMatrix, SystemMatrix
from plants.controllers.controller import Controller
from plants.delays.exact.neutral import Phases
from plants.delays.exact.norms import Weighted, h2_norm, peak_gain
from plants.delays.exact.roots import Roots, rightmost_roots
from plants.delays.exact.steps import highest, step_response
from plants.delays.exact.system import DelaySystem, solved
from plants.errors import InputError
from plants.goals import Goal, H2Norm, HinfNorm, SpectralGoal
from plants.goals.margins import DiskMargin
from plants.goals.steps import IntegratedError, Overshoot, StepGoal, StepPeak
from plants.goals.transfer import TransferGoal
from plants.loops.weighted import WeightedSystem
from plants.loops.wiring import Path
from plants.measures.steps import ZERO_RTOL
from plants.models.model import Assessment, Model
from plants.models.plant import Plant

SUPPORTED = (SpectralGoal, HinfNorm, H2Norm, DiskMargin, IntegratedError, StepPeak, Overshoot)
DECAY_TIMES = 18.0  # of the slowest root, after which a step response is at rest
NEUTRAL = (
    "The loop is neutral: its gain does not fall off at high frequency. Its values hold under any small change of "
    "the delays (strong stability)."
)
UNSEARCHED = "The loop's gain stays so high that not every root above {:.3g} rad/s was searched for."


class DelayEvidence(NamedTuple):
    """Where a goal's value is decided."""

    frequency: float  # NaN if at no one frequency
    phases: Phases  # of the delays, if the frequency is infinite
    fastest: float  # the loop's; far above it only the feedthrough is left


class MarkedGoal(NamedTuple):
    goal: Goal  # on dense plants, some of whose states are delayed signals
    rational: Goal  # on Pade approximants, which are exact at s = 0 and in which weights cancel alike
    delays: Mapping[Plant | Model, Array]  # of each state of those plants

    def whole_loop(self, controller: Controller) -> DelaySystem:
        """Nothing is cut, and there is no w or z."""
        return self._closed(StateMatrix(self.goal.plant, controller.order), controller, None)

    def measured_loops(self, controller: Controller) -> list[DelaySystem]:
        """Those whose roots count for the goal."""
        paths = self.goal.cut_paths[: None if isinstance(self.goal, TransferGoal) else 1]
        return [self._closed(path.matrix(StateMatrix, controller.order), controller, path) for path in paths]

    def channel(self, controller: Controller) -> Weighted:
        """The transfer function that the goal measures."""
        channel, order = getattr(self.goal, "channel", None), controller.order
        if channel is None:
            return Weighted.plain(self._closed(SystemMatrix(self.goal.plant, order), controller, None))
        weights = [channel.left, *(right for _, right in channel.parts)]
        return Weighted(
            [self._closed(path.matrix(SystemMatrix, order), controller, path) for path, _ in channel.parts],
            [right.response for _, right in channel.parts],
            channel.left.response,
            np.concatenate([np.linalg.eigvals(weight.A) for weight in weights]).astype(complex),
            not any(weight.degree for weight in weights),
        )

    def in_time(self, controller: Controller) -> DelaySystem:
        """That transfer function as one system. Its weights must be stable and proper."""
        loop, channel = self.goal.loop(controller.order), getattr(self.goal, "channel", None)
        paths = [path for path, _ in channel.parts] if channel else [None]
        if not isinstance(loop, WeightedSystem):
            return self._closed(loop, controller, paths[0])
        delays = np.zeros(loop.states)
        own = [self._row_delays(part.states, path) for (part, _), path in zip(loop.parts, paths, strict=True)]
        delays[loop.loop_states] = np.concatenate(own)
        return DelaySystem(loop.close(controller.augmented), delays)

    def _closed(self, loop: StateMatrix, controller: Controller, path: Path | None) -> DelaySystem:
        matrix = loop.close(controller.augmented)
        if not np.abs(matrix).max() < 1e150:
            raise IllPosed
        return DelaySystem(matrix, self._row_delays(loop.states, path))

    def _row_delays(self, states: int, path: Path | None) -> Array:
        """The models' states come first, without those of the models that a cut leaves out."""
        subject = self.goal.subject
        models = path.wiring.models if path else subject.wiring.models if subject else (self.goal.plant,)
        counted = path.counted if path else [True] * len(models)
        rows = [
            self.delays.get(model, np.zeros(model.states))
            for model, counts in zip(models, counted, strict=False)
            if counts
        ]
        return np.concatenate([*rows, np.zeros(states - sum(map(len, rows)))])


class IllPosed(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The loop is not well posed with this controller: I - D K is singular, or the gain overflows."
        )


def check(goal: Goal, name: str | None) -> None:
    plant = name or "a plant with delays"
    if not isinstance(goal, SUPPORTED):
        raise InputError(
            f"{type(goal).__name__} cannot be evaluated on {plant}, which has infinitely many poles and no finite "
            f"state matrix. Use SpectralAbscissa, HinfNorm or DiskMargin; or, for the {goal.title} of an "
            "approximation, plant.pade(order)."
        )
    if isinstance(goal, StepGoal) and goal.channel is not None:
        for weight in (goal.channel.left, *(right for _, right in goal.channel.parts)):
            if weight.degree or len(weight.modes[1].A):
                raise InputError(
                    f"{type(goal).__name__} on {plant} needs weights that are proper and stable, and those of "
                    f"{goal.channel.label} are not."
                )


def assess(marked: MarkedGoal, controller: Controller) -> Assessment:
    goal = marked.goal
    if controller.order and goal.subject and goal.subject.wiring.blocks and goal.cut_paths:
        parts = goal.subject.wiring.blocks.split(controller)
        orders, controller = [part.order for part in parts], joined(parts, controller.dt)
        marked = marked._replace(goal=goal.for_orders(orders), rational=marked.rational.for_orders(orders))
    spectral = isinstance(goal, SpectralGoal)
    try:
        whole = _whole_roots(marked, controller, stability_only=not spectral)
        measured = [rightmost_roots(loop, not spectral) for loop in marked.measured_loops(controller)] or [
            whole
        ]
        fastest = marked.whole_loop(controller).fastest
        roots = max(measured, key=lambda each: (not each.stable, each.abscissa))
        if spectral or not roots.stable:
            value, frequency, phases = roots.abscissa if spectral else math.inf, math.inf, roots.chains.phases
            if len(roots.values) and roots.values[0].real >= roots.chains.abscissa:
                frequency, phases = float(abs(roots.values[0])), {}
        else:
            value, frequency, phases = _cost(marked, controller, roots)
    except IllPosed:
        return Assessment(goal.from_cost(math.inf), False)
    notes = [NEUTRAL] if len(whole.chains.phases) > 1 else []
    notes += [UNSEARCHED.format(whole.unsearched)] if whole.unsearched < math.inf else []
    evidence = DelayEvidence(frequency, phases, fastest)
    return Assessment(goal.from_cost(float(value)), whole.stable, " ".join(notes), evidence=evidence)


def deciding_roots(marked: MarkedGoal, controller: Controller) -> np.ndarray:
    """Those that `assess` finds of the whole loop, and the line that a neutral loop's chains of roots approach."""
    try:
        roots = _whole_roots(marked, controller, stability_only=not isinstance(marked.goal, SpectralGoal))
    except IllPosed:
        return np.array([math.inf], dtype=complex)
    chains = [roots.chains.abscissa] if roots.chains.abscissa > -math.inf else []
    return np.append(roots.values, chains)


def _whole_roots(marked: MarkedGoal, controller: Controller, stability_only: bool) -> Roots:
    """The last are kept with the plant, since a design's goals on one loop all ask for them."""
    key = controller.augmented.tobytes(), stability_only
    known = marked.goal.plant.__dict__.get("_roots")
    if known is None or known[0] != key:
        known = marked.goal.plant.__dict__["_roots"] = (
            key,
            rightmost_roots(marked.whole_loop(controller), stability_only),
        )
    return known[1]


def _cost(marked: MarkedGoal, controller: Controller, roots: Roots) -> tuple[float, float, Phases]:
    """Of a goal on a stable loop's transfer function, with the frequency and the phases that decide it."""
    goal, rational, K = marked.goal, marked.rational, controller.augmented
    assert isinstance(goal, TransferGoal) and isinstance(rational, TransferGoal)
    if rational.uncancelled(K):
        return math.inf, math.nan, {}
    if isinstance(goal, IntegratedError):
        loop = rational.loop(controller.order)
        (A, B), (C, D) = (np.hsplit(rows, [loop.states]) for rows in np.vsplit(loop.close(K), [loop.states]))
        steady = D - C @ solved(A, B)
        return float(np.linalg.norm(steady, 2)) if np.isfinite(steady).all() else math.inf, 0.0, {}
    if isinstance(goal, StepGoal):
        return _step_cost(goal, marked.in_time(controller), roots), math.nan, {}
    channel = marked.channel(controller)
    if not len(channel.delays):  # a cut has left them all out
        return rational.from_cost(rational.value(controller)), math.nan, {}
    if isinstance(goal, H2Norm):
        return h2_norm(channel, roots.values), math.nan, {}
    return peak_gain(channel, roots.values, goal.frequencies or (0.0, math.inf))


def _step_cost(goal: StepGoal, system: DelaySystem, roots: Roots) -> float:
    weights = [np.linalg.eigvals(weight.A).real.max(initial=-math.inf) for weight in goal.weights()]
    after = goal.after if isinstance(goal, StepPeak) else 0.0
    horizon = (
        after + 2 * system.delays.sum() + DECAY_TIMES / -max(roots.abscissa, *weights, -1e3 * system.fastest)
    )
    times, outputs = step_response(system, horizon, after)
    final = system.response(np.zeros(1, dtype=complex))[0].real
    if isinstance(goal, StepPeak):
        values = outputs.reshape(len(times), -1)
        return max(highest(times, np.hstack([values, -values])), float(np.abs(final).max()))
    values = np.diagonal(outputs, axis1=1, axis2=2)
    if (np.abs(final.diagonal()) <= ZERO_RTOL * np.abs(values).max(axis=0)).any():
        return math.inf
    return max(highest(times, values / final.diagonal() - 1), 0.0)
