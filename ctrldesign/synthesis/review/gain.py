"""The finding that a controller's gain is huge for its plant."""

from collections.abc import Mapping

import numpy as np

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.text import roughly
from plants.closed_loops.closed_loop import Reads
from plants.controllers.controller import Controller
from plants.findings import Finding
from plants.frequency.effort import needed_gain
from plants.frequency.transfer import corners_of
from plants.goals import Goal, TransferGoal
from plants.goals.bandwidth import HALF_POWER, Bandwidth
from plants.lti.stacks import largest_gain
from plants.messages import Argument, Message
from plants.models.plant import dense
from plants.models.scaling import natural_scales

# The effort is the peak of KS. These three are multiples of the gain that the plant needs.
HUGE_EFFORT = 100.0
HUGE_EFFORT_IF_LIMITED = 1e4  # where the request itself weighs or limits the effort
USUAL_EFFORT = 10.0
ACTS = 0.75  # a loop acts on a frequency at which the gain of S is below this
HUGE_SIZE = 1e3  # in natural sizes, for a diagram, which has no one plant to go by


def huge_gain(
    search: SearchState, controller: Controller, loops: Mapping[str, FeedbackLoop]
) -> Finding | None:
    request, K, grows = search.formulation.request, controller.augmented, search.best.gain_grows
    efforts = [
        (*_effort(loop, search), loop.is_textbook) for loop in loops.values() if loop.model is not None
    ]
    ratio, effort, textbook = min(efforts, default=(0.0, 0.0, False))
    limited = _limits_effort(request)
    if ratio > (HUGE_EFFORT_IF_LIMITED if limited and not grows else HUGE_EFFORT):
        limit = float(f"{USUAL_EFFORT * effort / ratio:.2g}")
        if textbook:
            python = f"subject_to=[HinfNorm(loop.KS) <= {limit:g}]"
            remedy = Argument("subject_to", {"goal": "hinf", "channel": "KS", "at_most": limit}, python)
        else:  # with states, `max_gain` bounds A too, and the effort tells nothing of its value
            remedy = Argument("max_gain", None if controller.order else limit)
        return Finding(
            "huge-gain",
            "The gain is huge for this plant: a unit step or noise in the measurement moves the control signal by "
            f"some {roughly(effort)}, which is {roughly(ratio)} times what the plant needs.",
            facts={"effort": effort, "times_needed": ratio},
            advice=Message("add " if textbook else "bound it with ", remedy),
        )
    if grows or not (efforts or limited or search.formulation.gain_limit.size(K) < HUGE_SIZE):
        entry = float(np.abs(K).max())
        return Finding(
            "huge-gain",
            f"The gain is huge for this plant: the controller has an entry of {roughly(entry, 3)}.",
            facts={"largest_entry": entry},
            advice=Message("bound it with ", Argument("max_gain")),
        )
    return None


def _effort(loop: FeedbackLoop, search: SearchState) -> tuple[float, float]:
    """The peak of KS twice: as a multiple of the gain that the plant needs, in natural units; and as it is.

    What a peak of S adds to it is left out, since that is a fault of the margins. Integrators alone have no time
    scale, and need the gain for a crossover at the search's frequency.
    """
    assert loop.model is not None
    model, sample = loop.model.with_dt(loop.dt or 0), loop.feedback.sweep[1]
    KS = sample.KS / np.maximum(sample.sensitivity(at_input=model.inputs < model.outputs), 1)[:, None, None]
    scales = natural_scales([dense(model)], bool(loop.dt))
    corners = corners_of(model, loop.dt)
    crossover = 0.0 if loop.dt or len(corners.frequencies) else search.formulation.scales.frequency
    crossover = max(
        crossover, _highest_asked_for(loop, search.formulation.request), _decay_rate(search) / (loop.dt or 1)
    )
    needed = needed_gain(model, corners, crossover, units=scales.gain.T)
    return float(largest_gain(KS / scales.gain).max() / needed), float(largest_gain(KS).max())


def _highest_asked_for(loop: FeedbackLoop, request: Request) -> float:
    """The highest frequency at which a goal asks the loop to lower the error; zero if no goal names one.

    The plant needs the gain to act there: at the bandwidth, or at the edge of a band, as under a resonant controller.
    A band that asks for roll-off does not count.
    """
    bands = [goal.frequencies for goal in request.goals if isinstance(goal, TransferGoal)]
    nyquist = np.pi if loop.dt else np.inf
    asked = [edge / (loop.dt or 1) for band in bands if band for edge in band if 0 < edge < nyquist]
    if any(isinstance(goal, Bandwidth) for goal in request.goals):
        frequencies, sample = loop.feedback.sweep
        asked += list(frequencies[np.logical_and.accumulate(sample.sensitivity() < HALF_POWER)][-1:])
    if not asked:
        return 0.0
    edges = np.array(asked)
    return float(edges[loop.feedback.at(edges).sensitivity() < ACTS].max(initial=0.0))


def _decay_rate(search: SearchState) -> float:
    """The rate of decay that goals on the poles ask for, up to the plants' fastest pole; zero if none is much slower.

    The plant needs the gain to act at that frequency, or its slower poles would not move.
    """
    request, best = search.formulation.request, search.best.rank
    reaches = [bound.limit for bound in request.constraints if bound.goal.reads is Reads.OUTERMOST_POLE]
    if request.spectral and best.feasible and not (request.only_stabilize or request.gain_penalty):
        reaches.append(best.score / max(goal.weight for goal in request.objectives))
    scales = search.formulation.scales
    rate = min(request.boundary - min(reaches, default=request.boundary), scales.fastest)
    return rate if rate > 2 * scales.slowest else 0.0


def _limits_effort(request: Request) -> bool:
    return bool(request.max_gain or request.gain_penalty) or any(map(_weighs_effort, request.goals))


def _weighs_effort(goal: Goal) -> bool:
    if not isinstance(goal, TransferGoal):
        return False
    if goal.channel is None:
        return bool(dense(goal.plant).D12.any())
    return any(path.plant.D12.any() for path, _ in goal.channel.parts)
