"""Controllers that lower an integrated error without lowering the error.

The integral has a sign. Where a part of the loop is all but switched off, as a cascade's inner loop may be, errors of
both signs cancel in it, and it can be made as small as one likes.
"""

import math
from contextlib import suppress

import numpy as np

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.candidates import Candidate
from nsopt_core.arrays import ROUNDING
from plants.closed_loops.matrices import state_matrix
from plants.goals import Goal, HinfNorm, IntegratedError
from plants.lti.stacks import largest_gain
from plants.lti.system import Realization


def is_degenerate(candidate: Candidate) -> bool:
    """Whether an integrated error is low by cancellation, while a loop has a pole far slower than the plants'."""
    request = candidate.coordinates.request
    errors = [goal for goal in request.objectives if isinstance(goal, IntegratedError) and goal.channel]
    if not errors or max(plant.states for plant in request.plants) > limits.EXACT_RANKING_MAX_STATES:
        return False
    with suppress(np.linalg.LinAlgError):
        rate = _slowest_real_pole(candidate)
        is_idle = rate < limits.IDLE_RTOL * candidate.coordinates.scales.slowest
        return is_idle and any(_cancels(goal, candidate, rate) for goal in errors)
    return False


def without_cancellation(goal: Goal) -> Goal:
    """The peak of an integrated error over all frequencies, or else the goal itself."""
    if isinstance(goal, IntegratedError) and goal.peak_channel:
        return HinfNorm(goal.peak_channel, weight=goal.weight)
    return goal


def _slowest_real_pole(candidate: Candidate) -> float:
    """The least distance from s = 0 or z = 1 of a real pole of any loop that a goal is taken on."""
    request, distance = candidate.coordinates.request, math.inf
    loops = {(goal.plant, bool(goal.cut_paths) and goal.channel): goal for goal in request.goals}
    for goal in loops.values():
        K = candidate.gain_at(goal.plant.operating_point)
        poles = np.linalg.eigvals(state_matrix(goal.plant, goal.channel, request.order).close(K))
        distance = np.abs(poles[poles.imag == 0] - request.boundary).min(initial=distance)
    return float(distance)


def _cancels(goal: Goal, candidate: Candidate, rate: float) -> bool:
    """Whether the error's transform is above its integral at some frequency well above a pole's `rate`."""
    request, scales = candidate.coordinates.request, candidate.coordinates.scales
    matrix = goal.loop(request.order)
    error = Realization.from_matrix(
        matrix.close(candidate.gain_at(goal.plant.operating_point)), matrix.states
    )
    rates = np.append(0.0, np.geomspace(max(10 * rate, ROUNDING * scales.frequency), scales.frequency, 20))
    integral, *others = largest_gain(error.at(np.exp(1j * rates) if request.discrete else 1j * rates))
    return bool(max(others) > limits.CANCELLED_FACTOR * integral)
