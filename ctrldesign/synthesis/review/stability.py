"""The findings that a loop is stable only by rounding, and that the objective rewards such a loop."""

import numpy as np

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.synthesis.ranking import Feasibility
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.review.wording import Loops, constraint, which_loop
from ctrldesign.synthesis.search.state import SearchState
from plants.findings import Finding
from plants.goals import SpectralAbscissa, SpectralRadius
from plants.messages import Argument, Message
from plants.models.plant import dense
from plants.models.scaling import natural_scales, time_scales

NO_DECAY_RTOL = 1e-7  # of a pole's own frequency, or of the plant's slowest
ADVISED_DECAY = 0.01  # of the plant's slowest frequency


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
        f"The loop{which_loop(name, loops)} is stable only by rounding: {cause} on the boundary.",
        facts={"decay_rate": float(-pole.real), "frequency": float(abs(pole.imag))},
        advice=advice,
    )


def degenerate_loop(search: SearchState) -> Finding | None:
    if not search.drifted_runs:
        return None
    is_sound = search.best.rank.feasibility is not Feasibility.DEGENERATE
    return Finding(
        "degenerate-loop",
        "The integrated error can be made as small as you like by all but switching off a part of the controller: "
        "errors of both signs then cancel. "
        + (
            "This design does not: it comes from the least peak of channel / s."
            if is_sound
            else "This design does so."
        ),
        facts={"runs": search.drifted_runs},
        advice="minimise HinfNorm(channel / s), in which nothing cancels",
    )


def _decay_constraint(loop: FeedbackLoop) -> Argument:
    rate = float(f"{ADVISED_DECAY * _slowest_frequency(loop) * float(loop.dt or 1):.1g}")
    goal, limit = (SpectralRadius, 1 - rate) if loop.dt else (SpectralAbscissa, -rate)
    return constraint(loop, goal.__name__, goal.name, at_most=limit)


def _slowest_frequency(loop: FeedbackLoop) -> float:
    plant = dense(loop.model or loop.loop.wiring.plant)
    if not time_scales([plant], bool(loop.dt)):  # integrators alone
        return float(np.abs(loop.feedback.poles).max())
    return natural_scales([plant], bool(loop.dt)).slowest / float(loop.dt or 1)
