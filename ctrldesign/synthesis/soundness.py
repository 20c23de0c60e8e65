"""What would stop an engineer from installing a controller, each with the argument that would mend it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ctrldesign.analysis.closed import Closed
from ctrldesign.analysis.family import case_at
from ctrldesign.parallel.workers import Workers
from ctrldesign.results.closed_loops import closed_loops
from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.diagnosis import errors_and_controls
from ctrldesign.synthesis.explanation import freer_controller
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.text import counted, listed, number, roughly
from nsopt_core.arrays import ROUNDING
from plants.controllers.controller import Controller
from plants.controllers.pid import PID
from plants.frequency.effort import needed_gain
from plants.frequency.feedback import largest_gain
from plants.frequency.margins import LoopMargins
from plants.frequency.transfer import corners_of, dense
from plants.goals import DiskMargin, Goal, H2Norm, Stabilize
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel
from plants.lti.responses import continuous_poles
from plants.models.conditioned_plant import doubt_about
from plants.models.model import NOT_CERTAIN
from plants.models.plant import Plant
from plants.models.scaling import natural_scales
from plants.uncertain.box import describe

MEND = " To mend that, "

# Well below the textbooks' 6 dB, 45 degrees and 2, which a loop around an unstable plant may be unable to reach.
THIN_GAIN_DB = 3.0
THIN_PHASE_DEG = 25.0
HIGH_SENSITIVITY = 3.0
HUGE_EFFORT = 100.0  # times the gain that the plant needs
HUGE_EFFORT_ASKED_FOR = 1e4  # where the request itself weighs or limits the effort
USUAL_EFFORT = 10.0
HUGE_SIZE = 1e3  # in natural sizes, for a diagram, which has no one plant to go by
EDGE_RTOL = (
    1e-7  # a pole whose decay is this small beside its own frequency, or the plant's slowest, has none
)
INTEGRATOR_RTOL = (
    1e-5  # a controller's pole that grows this slowly, beside the plant's slowest, acts as an integrator
)
SINGLE_OBJECTIVE_RTOL = 0.05  # rounding to float32 may cost this much of the objective
SINGLE_BOUND_RTOL = 0.01  # and pass a bound by this much
MOST_STATES_TO_ROUND = 200  # beyond this, measuring every goal again would take noticeable time


class Review:
    """The margins and the warnings are computed when they are asked for."""

    def __init__(
        self,
        search: SearchState,
        controller: Controller,
        check: FinalCheck,
        on_twins: FinalCheck | None = None,
    ) -> None:
        """`on_twins` is the check on the sparse twins of large dense plants, whose responses cost far less."""
        self._search, self._controller, self._check = search, controller, check
        looped = on_twins if on_twins and on_twins.stable and check.stable else check
        self._loops = closed_loops(looped.objectives + looped.constraints, controller)

    def on_edge(self) -> bool:
        """Whether it is stable only by rounding."""
        return self._check.stable and any(map(_is_on_edge, self._loops.values()))

    def margins(self) -> dict[str, LoopMargins]:
        with Workers(1), np.errstate(all="ignore"):
            return {name: loop.margins for name, loop in self._loops.items()}

    def warnings(self) -> list[str]:
        """Empty for a sound design."""
        with Workers(1), np.errstate(all="ignore"):
            return _warnings(self._search, self._controller, self._check, self._loops)


def _warnings(
    search: SearchState, controller: Controller, check: FinalCheck, loops: Mapping[str, Closed]
) -> list[str]:
    request = search.formulation.request
    found = [*_doubts(request), _whole_generalised_plant(request), _idle_blocks(request)]
    if not check.stable:
        found.append("Do not install this controller: the closed loop is unstable.")
    else:
        edge = _stable_by_rounding(request, loops)
        advice = _if_margins_were_sought(request, check)
        notes = (line for each in check.objectives + check.constraints for line in each.note.splitlines())
        found += [
            next((line for line in notes if line.startswith(NOT_CERTAIN)), ""),
            "" if check.feasible else "This controller does not meet every constraint.",
            edge or _thin_margins(loops, advice) or _thin_margins_in_the_box(loops, check, advice),
            _huge_gain(search, controller, loops),
            _unstable_controller(search, controller),
            "" if edge else _needs_double_precision(search, controller, check),
        ]
    return list(filter(None, found))


def _is_on_edge(loop: Closed) -> bool:
    """Whether a pole of this stable loop is inside by no more than a rounding error in the controller."""
    poles = loop.feedback.poles
    plant = dense(loop.model or loop.loop.wiring.plant)
    slowest = natural_scales([plant], bool(loop.dt)).slowest / float(loop.dt or 1)
    return bool((-poles.real < EDGE_RTOL * np.maximum(np.abs(poles.imag), slowest)).any())


def _stable_by_rounding(request: Request, loops: Mapping[str, Closed]) -> str:
    for name, loop in loops.items():
        if _is_on_edge(loop):
            poles = loop.feedback.poles
            steady = not poles[poles.real.argmax()].imag
            integral = steady and isinstance(request.structure, PID) and "i" in request.structure.terms
            cause = "the integral gain is in effect zero, which leaves a pole" if integral else "a pole is"
            goal = "SpectralRadius" if request.discrete else "SpectralAbscissa"
            advice = "drop the i term from `structure`, or " if integral else ""
            return (
                f"The loop{_of(name, loops)} is stable only by rounding: {cause} on the boundary."
                f"{MEND}{advice}ask for decay with subject_to=[{goal}({_subject(loop)}) <= ...]."
            )
    return ""


def _if_margins_were_sought(request: Request, check: FinalCheck) -> str:
    """The advice for thin margins where asking for them is none; otherwise empty."""
    sought = [*check.objectives, *(outcome for outcome in check.constraints if not outcome.holds)]
    if not any(isinstance(outcome.goal, DiskMargin) for outcome in sought):
        return ""
    others = any(each.active and not isinstance(each.goal, DiskMargin) for each in check.constraints)
    return f"try {freer_controller(request)}{', or looser constraints' * others}; but the plant may allow no more"


def _thin_margins(loops: Mapping[str, Closed], advice: str) -> str:
    faults = {name: found for name, loop in loops.items() if (found := list(_faults_in_margins(loop)))}
    if not faults:
        return ""
    worst = min(faults, key=lambda name: loops[name].margins.disk)
    others = f" So are those of {counted(len(faults) - 1, 'other loop')}." if len(faults) > 1 else ""
    advice = advice or f"add subject_to=[Margins({_subject(loops[worst])}, gain_db=6, phase_deg=45)]"
    return f"The margins{_of(worst, loops)} are thin: {'; '.join(faults[worst])}.{others}{MEND}{advice}."


def _thin_margins_in_the_box(loops: Mapping[str, Closed], check: FinalCheck, advice: str) -> str:
    """At the parameters where the goals are worst."""
    places = (outcome.parameters for outcome in check.objectives + check.constraints if outcome.parameters)
    for place in {describe(place): place for place in places}.values():
        there = {name: member for name, loop in loops.items() if (member := case_at(loop, place))}
        if finding := _thin_margins(there, advice):
            return f"At {describe(place)}, t{finding[1:]}"
    return ""


def _faults_in_margins(loop: Closed) -> Iterator[str]:
    margins = loop.margins
    if abs(margins.gain_db) < THIN_GAIN_DB:
        change = 100 * math.expm1(margins.gain_db * math.log(10) / 20)
        yield f"the loop goes unstable with {roughly(abs(change))}% {'more' if change > 0 else 'less'} gain"
    if abs(margins.phase_deg) < THIN_PHASE_DEG:
        yield f"the phase margin is {number(abs(margins.phase_deg), 2)} degrees"
    # On one side of a plant with several signals, S may be large through their units alone.
    if margins.peak_sensitivity > HIGH_SENSITIVITY:
        at_input = loop.feedback.peak(lambda sample: sample.sensitivity(at_input=True))[0]
        if at_input > HIGH_SENSITIVITY:
            square = len(loop.loop.outputs) <= len(loop.loop.inputs or loop.loop.outputs)
            yield f"the peak sensitivity is {number(margins.peak_sensitivity if square else at_input, 3)}"


def _huge_gain(search: SearchState, controller: Controller, loops: Mapping[str, Closed]) -> str:
    request, K = search.formulation.request, controller.augmented
    efforts = [(*_effort(loop), loop.is_textbook) for loop in loops.values() if loop.model is not None]
    ratio, effort, textbook = min(efforts, default=(0.0, 0.0, False))
    grows = search.best.gain_grows
    if ratio > HUGE_EFFORT and (grows or ratio > HUGE_EFFORT_ASKED_FOR or not _limits_effort(request)):
        limit = float(f"{USUAL_EFFORT * effort / ratio:.2g}")
        advice = (
            f"add subject_to=[HinfNorm(loop.KS) <= {limit:g}]" if textbook else "bound it with `max_gain`"
        )
        return (
            "The gain is huge for this plant: a unit step or noise in the measurement moves the control signal by "
            f"some {roughly(effort)}, which is {roughly(ratio)} times what the plant needs.{MEND}{advice}."
        )
    if grows or not (efforts or _limits_effort(request) or search.formulation.gain_limit.size(K) < HUGE_SIZE):
        return (
            f"The gain is huge for this plant: the controller has an entry of {roughly(np.abs(K).max(), 3)}."
            f"{MEND}bound it with `max_gain`."
        )
    return ""


def _effort(loop: Closed) -> tuple[float, float]:
    """The peak of KS: beside the gain that the plant needs, with every signal in its natural unit; and as it is.

    What a peak of S adds to it is left out, since that is a fault of the margins.
    """
    assert loop.model is not None
    model, sample = loop.model.with_dt(loop.dt or 0), loop.feedback.sweep[1]
    KS = sample.KS / np.maximum(sample.sensitivity(at_input=model.inputs < model.outputs), 1)[:, None, None]
    scales = natural_scales([dense(model)], bool(loop.dt))
    needed = needed_gain(model, corners_of(model, loop.dt), units=scales.gain.T)
    return float(largest_gain(KS / scales.gain).max() / needed), float(largest_gain(KS).max())


def _limits_effort(request: Request) -> bool:
    return bool(request.max_gain or request.gain_penalty) or any(map(_weighs_effort, request.goals))


def _weighs_effort(goal: Goal) -> bool:
    if not isinstance(goal, TransferGoal):
        return False
    if goal.channel is None:
        return bool(dense(goal.plant).D12.any())
    return any(path.plant.D12.any() for path, _ in goal.channel.parts)


def _unstable_controller(search: SearchState, controller: Controller) -> str:
    """Poles on the boundary are integrators and resonators, which are there on purpose."""
    values = np.linalg.eigvals(controller.A).astype(complex)
    poles = continuous_poles(values, controller.dt)
    noise = math.sqrt(ROUNDING) * (
        1 / float(controller.dt) if controller.dt else np.abs(poles).max(initial=0.0)
    )
    slowest = search.formulation.scales.slowest / float(controller.dt or 1)
    if not (poles.real > max(noise, INTEGRATOR_RTOL * slowest)).any():
        return ""
    pole = values[poles.real.argmax()]
    place = number(pole.real, 4) + (f" +/- {number(abs(pole.imag), 4)}j" if pole.imag else "")
    return (
        f"The controller is itself unstable, with a pole at {place}, so it runs away if the actuator saturates or the "
        f"loop opens.{MEND}ask for stable_controller=True."
    )


def _needs_double_precision(search: SearchState, controller: Controller, check: FinalCheck) -> str:
    request = search.formulation.request
    gain = controller.augmented.astype(np.float32).astype(np.float64)
    if np.array_equal(gain, controller.augmented):
        return ""
    if not np.isfinite(gain).all():
        return f"The controller has entries beyond the range of float32.{MEND}give the plant other units."
    rounded = Controller.from_augmented(gain, controller.order, controller.dt)
    pole_scale = min(search.formulation.scales.frequency, 1.0 if request.discrete else math.inf)

    def loss(outcome: Outcome) -> str:
        goal, bounded = outcome.goal, outcome.limit is not None
        if (
            goal is None
            or goal.models
            or isinstance(goal, Stabilize)
            or goal.plant.states > MOST_STATES_TO_ROUND
            # A resonator that rounding detunes in its eighth digit cancels its weight no more, but works as well.
            or (isinstance(goal, TransferGoal) and goal.uncancelled(gain))
        ):
            return ""
        value, allowed = goal.value(rounded), outcome.after
        if (
            isinstance(goal, H2Norm) and value == math.inf
        ):  # a feedthrough that cancels to float32's digits only
            return ""
        if outcome.limit is not None and outcome.holds:
            allowed = outcome.limit
        scale = abs(allowed) if goal.needs_stability else abs(allowed - request.boundary)
        if bounded and not goal.needs_stability:
            scale = max(scale, pole_scale)
        worse = (allowed - value if goal.maximized else value - allowed) > scale * (
            SINGLE_BOUND_RTOL if bounded else SINGLE_OBJECTIVE_RTOL
        )
        if not worse or not allowed or not (bounded or outcome.active):
            return ""
        return f"the {outcome.title} goes from {number(outcome.after, 4)} to {number(value, 4)}"

    if all(
        request.is_stabilized(dense(plant), gain)
        or not request.is_stabilized(dense(plant), controller.augmented)
        for plant in request.plants
    ):
        effect = next(filter(None, map(loss, check.objectives + check.constraints)), "")
    else:
        effect = "the loop is unstable"
    finding = f"The controller needs more digits than float32 has: rounded to that, {effect}."
    return effect and f'{finding}{MEND}ask for precision="single".'


def _whole_generalised_plant(request: Request) -> str:
    for goal in request.goals:
        if split := errors_and_controls(goal):
            plant = goal.plant
            return (
                f"{plant.name or 'The plant'} looks like a generalised plant, but the controller reads all its "
                f"{plant.outputs} outputs and drives all its {plant.inputs} inputs, z and w among them.{MEND}say "
                f"which are y and u with Plant.from_system(system, nmeas={split[0]}, ncon={split[1]})."
            )
    return ""


def _doubts(request: Request) -> list[str]:
    """What an `AccuracyWarning` says of the plants, since Python shows that once and a saved result not at all."""
    models = (goal.subject.wiring.models if goal.subject else (goal.plant,) for goal in request.goals)
    plants = dict.fromkeys(model for each in models for model in each if isinstance(model, Plant))
    return list(dict.fromkeys(map(doubt_about, plants)))


def _idle_blocks(request: Request) -> str:
    """A misspelt signal is a source, and cuts a block off."""
    wirings = [goal.subject.wiring for goal in request.goals if goal.subject and goal.subject.wiring.blocks]
    if not wirings:
        return ""
    used = np.any([wiring.blocks_on_a_loop() for wiring in wirings], axis=0)
    for goal in request.goals:
        if isinstance(goal.subject, Channel) and goal.subject.wiring.blocks:
            for path, _ in goal.subject.parts:
                used |= path.involved[len(path.wiring.models) :]
    idle = [block.name for block, counts in zip(request.blocks, used, strict=True) if not counts]
    if not idle:
        return ""
    return (
        f"No goal tunes {listed(idle)}, which {'is' if len(idle) == 1 else 'are'} in no loop and on no channel that is "
        f"measured. {wirings[0].loose_ends}{MEND}check the signals' names, or add a goal."
    )


def _subject(loop: Closed) -> str:
    """What a goal on this loop is given."""
    if loop.model is None:
        names = loop.names(loop.loop.outputs)
        return f"diagram.loop({names[0] if len(names) == 1 else names!r})".replace("'", '"')
    return "loop" if loop.is_textbook else "plant"


def _of(name: str, loops: Mapping[str, Closed]) -> str:
    if loops[name].model is None:
        return f" {name}" if name.startswith("at ") else f" of {name}"
    return f" of {name}" if len(loops) > 1 else ""
