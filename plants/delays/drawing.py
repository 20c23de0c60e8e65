"""What figures and reports show of a loop with delays: its exact roots and responses."""

import numpy as np

from plants.controllers.controller import Controller
from plants.delays.exact import steps
from plants.delays.exact.roots import Roots, rightmost_roots
from plants.delays.plant import DelayPlant, marked
from plants.goals import Goal
from plants.lti.responses import StepResponse

STEPS = 300  # of each simulation, each with several samples


def has_delays(goal: Goal) -> bool:
    """Whether its plants have delays in continuous time, and are otherwise dense. The functions below need that."""
    delayed = [model for model in goal.models if isinstance(model, DelayPlant)]
    return delayed == goal.models and any(model.delays and not model.dt for model in delayed)


def exact_roots(goal: Goal, controller: Controller) -> Roots:
    """Of the goal's whole loop."""
    return rightmost_roots(marked(goal).whole_loop(controller))


def simulated_step(goal: Goal, controller: Controller, source: int, horizon: float) -> StepResponse:
    """Of the transfer function that the goal measures, after a step in one input."""
    times, outputs = steps.step_response(marked(goal).in_time(controller), horizon, steps=STEPS)
    shown = int(np.searchsorted(times, horizon))
    at_end = outputs[min(shown, len(times) - 1), :, source]
    return StepResponse(np.append(times[:shown], horizon), np.vstack([outputs[:shown, :, source], at_end]))
