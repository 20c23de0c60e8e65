"""The findings about how near a stable loop is to instability."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ctrldesign.analysis.family import loop_at
from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.synthesis.explanation import freer_controller
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.request import Request
from ctrldesign.text import counted, number, roughly
from plants.findings import Finding
from plants.goals import DiskMargin, SpectralAbscissa, SpectralRadius
from plants.messages import Argument, Message, Value, literal
from plants.models.plant import dense
from plants.models.scaling import natural_scales
from plants.uncertain.box import describe

# Well below the textbooks' 6 dB, 45 degrees and 2, which a loop around an unstable plant may be unable to reach.
THIN_GAIN_DB = 3.0
THIN_PHASE_DEG = 25.0
HIGH_SENSITIVITY = 3.0
NO_DECAY_RTOL = 1e-7  # of a pole's own frequency, or of the plant's slowest
ADVISED_DECAY = 0.01  # of the plant's slowest frequency

Loops = Mapping[str, FeedbackLoop]


def thin_margins(request: Request, check: FinalCheck, loops: Loops) -> Finding | None:
    """The nominal loops are judged first, and then a family's members where the goals are worst."""
    places = {describe(each.parameters): each.parameters for each in check.outcomes if each.parameters}
    finding = _thinnest(loops, "The")
    for label, place in places.items():
        finding = finding or _thinnest(
            {name: member for name, loop in loops.items() if (member := loop_at(loop, place))},
            f"At {label}, the",
        )
    if finding is None or not _margins_were_sought(check):
        return finding
    others = any(each.active and not isinstance(each.goal, DiskMargin) for each in check.constraints)
    rest = f"{', or looser constraints' * others}; but the plant may allow no more"
    return replace(finding, advice=Message("try ", freer_controller(request), rest))


def _margins_were_sought(check: FinalCheck) -> bool:
    """Whether they are an objective or a constraint that fails, so that asking for them would change nothing."""
    sought = [*check.objectives, *(outcome for outcome in check.constraints if not outcome.holds)]
    return any(isinstance(outcome.goal, DiskMargin) for outcome in sought)


def _thinnest(loops: Loops, opening: str) -> Finding | None:
    faults = {name: found for name, loop in loops.items() if (found := list(_faults(loop)))}
    if not faults:
        return None
    worst = min(faults, key=lambda name: loops[name].margins.disk)
    others = f" So are those of {counted(len(faults) - 1, 'other loop')}." if len(faults) > 1 else ""
    return Finding(
        "thin-margins",
        f"{opening} margins{_which_loop(worst, loops)} are thin: {'; '.join(faults[worst])}.{others}",
        facts=loops[worst].margins._asdict(),
        advice=Message("add ", _margins_constraint(loops[worst])),
    )


def _faults(loop: FeedbackLoop) -> Iterator[str]:
    """A phrase for each of the loop's margins that is thin."""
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


def _margins_constraint(loop: FeedbackLoop) -> Argument:
    options: dict[str, Value] = {"gain_db": 6, "phase_deg": 45}
    written = ", ".join(f"{name}={literal(value)}" for name, value in options.items())
    python = f"subject_to=[Margins({_as_python(loop)}, {written})]"
    return Argument("subject_to", {"goal": "margins"} | options, python)


def has_pole_on_boundary(loop: FeedbackLoop) -> bool:
    """Whether a pole of this stable loop is inside by no more than a rounding error in the controller."""
    poles = loop.feedback.poles
    return bool(
        (-poles.real < NO_DECAY_RTOL * np.maximum(np.abs(poles.imag), _slowest_frequency(loop))).any()
    )


def stable_by_rounding(request: Request, loops: Loops) -> Finding | None:
    name = next((name for name, loop in loops.items() if has_pole_on_boundary(loop)), None)
    if name is None:
        return None
    poles = loops[name].feedback.poles
    pole = poles[poles.real.argmax()]
    cause, advice = "a pole is", Message("ask for decay with ", _decay_constraint(loops[name]))
    if not pole.imag and request.structure.integrates:
        cause = "the integral gain is in effect zero, which leaves a pole"
        if others := request.structure.without_integrator:
            advice = Message("drop the i term with ", Argument("structure", others), ", or ", advice)
    return Finding(
        "stable-by-rounding",
        f"The loop{_which_loop(name, loops)} is stable only by rounding: {cause} on the boundary.",
        facts={"decay_rate": float(-pole.real), "frequency": float(abs(pole.imag))},
        advice=advice,
    )


def _decay_constraint(loop: FeedbackLoop) -> Argument:
    rate = float(f"{ADVISED_DECAY * _slowest_frequency(loop) * float(loop.dt or 1):.1g}")
    goal, limit = (SpectralRadius, 1 - rate) if loop.dt else (SpectralAbscissa, -rate)
    python = f"subject_to=[{goal.__name__}({_as_python(loop)}) <= {literal(limit)}]"
    return Argument("subject_to", {"goal": goal.name, "at_most": limit}, python)


def _slowest_frequency(loop: FeedbackLoop) -> float:
    plant = dense(loop.model or loop.loop.wiring.plant)
    return natural_scales([plant], bool(loop.dt)).slowest / float(loop.dt or 1)


def _as_python(loop: FeedbackLoop) -> str:
    """The first argument of a goal on this loop, as the advice writes it."""
    if loop.model is not None:
        return "loop" if loop.is_textbook else "plant"
    names = [literal(name) for name in loop.names(loop.loop.outputs)]
    return f"diagram.loop({names[0]})" if len(names) == 1 else f"diagram.loop([{', '.join(names)}])"


def _which_loop(name: str, loops: Loops) -> str:
    """The words that tell this loop from the others, such as " of motor" or " at u"."""
    if loops[name].model is None and name == loops[name].loop.place.strip():
        return f" {name}"
    return f" of {name}" if len(loops) > 1 or loops[name].model is None else ""
