"""The findings about the controller itself: its own poles, and the digits that it needs."""

import math

import numpy as np

from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.formulation import Formulation
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.text import number
from nsopt_core.arrays import ROUNDING
from plants.closed_loops.closed_loop import Reads
from plants.controllers.controller import Controller
from plants.findings import Finding
from plants.goals import TransferGoal
from plants.lti.responses import continuous_poles
from plants.messages import Argument, Message
from plants.models.plant import dense

INTEGRATOR_RTOL = 1e-5  # a pole that grows this slowly, beside the plant's slowest, acts as an integrator
SINGLE_OBJECTIVE_RTOL = 0.05  # rounding to float32 may cost this much of the objective
SINGLE_BOUND_RTOL = 0.01  # and pass a bound by this much
MOST_STATES_TO_ROUND = 200  # beyond this, measuring every goal again would take noticeable time


def unstable_controller(search: SearchState, controller: Controller) -> Finding | None:
    """Poles on the boundary do not count: they are integrators and resonators, which are there on purpose."""
    values = np.linalg.eigvals(controller.A).astype(complex)
    poles, period = continuous_poles(values, controller.dt), float(controller.dt or 1)
    noise = math.sqrt(ROUNDING) * (1 / period if controller.dt else np.abs(poles).max(initial=0.0))
    if not (poles.real > max(noise, INTEGRATOR_RTOL * search.formulation.scales.slowest / period)).any():
        return None
    pole = complex(values[poles.real.argmax()])
    place = number(pole.real, 4) + (f" +/- {number(abs(pole.imag), 4)}j" if pole.imag else "")
    return Finding(
        "unstable-controller",
        f"The controller is itself unstable, with a pole at {place}, so it runs away if the actuator saturates or the "
        "loop opens.",
        facts={"pole_real": pole.real, "pole_imag": abs(pole.imag)},
        advice=Message("ask for ", Argument("stable_controller", True)),
    )


def needs_double_precision(search: SearchState, controller: Controller, check: FinalCheck) -> Finding | None:
    request, exact = search.formulation.request, controller.augmented
    gain = exact.astype(np.float32).astype(np.float64)
    if np.array_equal(gain, exact):
        return None
    if not np.isfinite(gain).all():
        statement = "The controller has entries beyond the range of float32."
        facts = {"largest_entry": float(np.abs(exact).max())}
        return Finding("beyond-float32", statement, facts, advice="give the plant other units")

    def finding(effect: str, **facts: float) -> Finding:
        statement = f"The controller needs more digits than float32 has: rounded to that, {effect}."
        advice = Message("ask for ", Argument("precision", "single"))
        return Finding("needs-double-precision", statement, facts, advice)

    for plant in map(dense, request.plants):
        if not request.is_stabilized(plant, gain) and request.is_stabilized(plant, exact):
            return finding("the loop is unstable")
    rounded = Controller.from_augmented(gain, controller.order, controller.dt)
    for outcome in check.outcomes:
        if (value := _spoilt_value(outcome, rounded, search.formulation)) is not None:
            effect = f"the {outcome.title} goes from {number(outcome.after, 4)} to {number(value, 4)}"
            return finding(effect, value=outcome.after, rounded_value=value)
    return None


def _spoilt_value(outcome: Outcome, rounded: Controller, formulation: Formulation) -> float | None:
    """The goal's value under the rounded controller, if that is much worse than its bound or its former value."""
    goal, request, bounded = outcome.goal, formulation.request, outcome.limit is not None
    if goal is None or goal.models or goal.asks_only_stability or goal.plant.states > MOST_STATES_TO_ROUND:
        return None
    allowed = outcome.limit if outcome.limit is not None and outcome.holds else outcome.after
    if not allowed or not (bounded or outcome.active):
        return None
    # Rounding detunes a resonator, or leaves a feedthrough, in the eighth digit. The norm is then infinite, but the
    # controller works as well as before.
    if isinstance(goal, TransferGoal) and goal.uncancelled(rounded.augmented):
        return None
    value = goal.value(rounded)
    if goal.reads is Reads.H2_NORM and value == math.inf:
        return None
    scale = abs(allowed if goal.needs_stability else allowed - request.boundary)
    if bounded and not goal.needs_stability:
        scale = max(scale, min(formulation.scales.frequency, 1.0 if request.discrete else math.inf))
    loss = allowed - value if goal.maximized else value - allowed
    return value if loss > scale * (SINGLE_BOUND_RTOL if bounded else SINGLE_OBJECTIVE_RTOL) else None
