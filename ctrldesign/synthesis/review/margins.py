"""The finding that a loop's margins are thin."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ctrldesign.analysis.both_ends import THIN_DISK, thin_at_both_ends
from ctrldesign.analysis.family import loop_at
from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.synthesis.explanation import freer_controller
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.review.wording import Loops, constraint, which_loop
from ctrldesign.text import counted, number, roughly
from plants.findings import Finding
from plants.frequency.disk import Place
from plants.frequency.margins import LoopMargins, loop_margins
from plants.goals import DiskMargin
from plants.messages import Argument, Message
from plants.uncertain.box import describe

# Well below the textbooks' 6 dB, 45 degrees and 2, which a loop around an unstable plant may be unable to reach.
THIN_GAIN_DB = 3.0
THIN_PHASE_DEG = 25.0
HIGH_SENSITIVITY = 3.0


class ThinMargins(NamedTuple):
    """What is wrong with the margins of one loop."""

    at: Place | None  # None for the inputs and the outputs, each on their own
    faults: list[str]
    facts: dict[str, float]
    remedy: Argument


def thin_margins(request: Request, check: FinalCheck, loops: Loops) -> Finding | None:
    """The finding for the loop with the thinnest margins, if any are thin."""
    for opening, members in _nominal_and_worst(check, loops):
        thin = {
            name: found
            for name, loop in members.items()
            if (found := _at_one_end(loop) or _at_both_ends(loop))
        }
        if thin:
            name = min(thin, key=lambda name: thin[name].facts["disk"])
            others = f" So are those of {counted(len(thin) - 1, 'other loop')}." if len(thin) > 1 else ""
            return Finding(
                "thin-margins",
                f"{opening} margins{which_loop(name, members)} are thin: {'; '.join(thin[name].faults)}.{others}",
                thin[name].facts,
                _advice(request, check, thin[name]),
            )
    return None


def _nominal_and_worst(check: FinalCheck, loops: Loops) -> Iterator[tuple[str, Loops]]:
    """The nominal loops, and then a family's members where the goals are worst; each with a sentence's first words."""
    yield "The", loops
    places = {describe(each.parameters): each.parameters for each in check.outcomes if each.parameters}
    for label, place in places.items():
        yield (
            f"At {label}, the",
            {name: member for name, loop in loops.items() if (member := loop_at(loop, place))},
        )


def _at_one_end(loop: FeedbackLoop) -> ThinMargins | None:
    """A plant that is not square is judged at its narrow end, the only one at which a controller can shape the loop."""
    outputs, inputs = loop.feedback.sweep[1].G.shape[1:]
    at: Literal["input", "output"] | None = (
        None if loop.model is None or inputs == outputs else "input" if inputs < outputs else "output"
    )
    margins = loop_margins(loop.feedback, at) if at and loop.stable else loop.margins
    if not (faults := list(_faults(margins, single=min(inputs, outputs) == 1))):
        return None
    remedy = constraint(loop, "Margins", "margins", gain_db=6, phase_deg=45, at=at)
    return ThinMargins(at, faults, margins._asdict(), remedy)


def _faults(margins: LoopMargins, single: bool) -> Iterator[str]:
    """A phrase for each margin that is thin. `single` says that there is one loop at the end where they are taken."""
    if abs(margins.gain_db) < THIN_GAIN_DB:
        change = 100 * math.expm1(margins.gain_db * math.log(10) / 20)
        yield f"the loop goes unstable with {roughly(abs(change))}% {'more' if change > 0 else 'less'} gain"
    if abs(margins.phase_deg) < THIN_PHASE_DEG:
        yield f"the phase margin is {number(abs(margins.phase_deg), 2)} degrees"
    if single and margins.peak_sensitivity > HIGH_SENSITIVITY:
        yield f"the peak sensitivity is {number(margins.peak_sensitivity, 3)}"
    if not single and margins.disk < THIN_DISK:
        yield f"the disk margin is {number(margins.disk, 2)}"


def _at_both_ends(loop: FeedbackLoop) -> ThinMargins | None:
    if (thin := thin_at_both_ends(loop)) is None:
        return None
    remedy = constraint(loop, "DiskMargin", DiskMargin.name, at="both", at_least=2 * thin.least)
    return ThinMargins("both", [thin.fault], {"disk": thin.disk}, remedy)


def _advice(request: Request, check: FinalCheck, thin: ThinMargins) -> str:
    """To ask for the margins, unless they already are an objective or a constraint that fails."""
    sought = [*check.objectives, *(outcome for outcome in check.constraints if not outcome.holds)]
    if not any(isinstance(each.goal, DiskMargin) and each.goal.at == thin.at for each in sought):
        return Message("add ", thin.remedy)
    others = any(each.active and not isinstance(each.goal, DiskMargin) for each in check.constraints)
    rest = f"{', or looser constraints' * others}; but the plant may allow no more"
    return Message("try ", freer_controller(request), rest)
