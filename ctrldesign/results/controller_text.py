"""A design's controller as text, with as many digits as it needs."""

import math
from dataclasses import replace

import numpy as np

from ctrldesign.results.noise import without_noise
from ctrldesign.results.record import DesignRecord, Outcome
from ctrldesign.text import number, printable, table
from nsopt_core.arrays import Array
from plants.checks import describe_time
from plants.controllers.controller import Controller
from plants.controllers.settings import Form
from plants.goals import PseudospectralGoal, SpectralGoal
from plants.goals.mu import is_perturbed
from plants.models.plant import dense
from plants.models.scaling import natural_scales
from plants.perturbed.model import Perturbed
from plants.perturbed.scaled_goals import scaled_goal

DIGITS = (6, 9, 12)
EXACT = 17
MOST_STATES_TO_ROUND = 200  # beyond this, trying each rounding would take noticeable time


def controller_text(design: DesignRecord) -> str:
    digits, design = _faithful_digits(design), without_noise(design)
    K, time = design.matrices, describe_time(design.matrices.dt)
    if design.tuned is not None:
        blocks = []
        for block, own in zip(design.tuned, design.block_matrices.values(), strict=True):
            heading = f"{time}, from {', '.join(block.inputs)} to {', '.join(block.outputs)}"
            blocks.append(printable(f"{block.name}: ") + _law(own, printable(heading), "y", digits))
        return "\n".join(blocks)
    if design.convention == "u = K e":
        part = "feedback part" if design.two_degree_law else "control law"
        return _law(K, f"{time}; the {part} is u = K e, with e = r - y", "e", digits)
    text = _law(K, f"{time}; the control law is u = +K y", "y", digits)
    if design.wirings:
        return f"{text}\n  For a Loop, y here is the error e = r - y."
    if design.pid is not None:
        return (
            f"{text}\n  If y is a measurement, the usual gains on the error r - y are the negatives of these."
        )
    return text


def _law(K: Controller, heading: str, measured: str, digits: int) -> str:
    if K.settings is not None:
        lines = [line for form in K.settings.forms(K.dt) for line in _lines(form, digits)]
        return "\n".join([f"{printable(K.settings.title)}, {heading}:", *lines])
    if not K.order:
        return f"Static gain, {heading}\n{_matrix('K', K.D, digits)}"
    state = "xk[t+1]" if K.dt else "dxk/dt"
    lines = [
        f"Controller of order {K.order}, {heading}:",
        f"  {state} = A xk + B {measured},  u = C xk + D {measured}",
    ]
    return "\n".join(lines + [_matrix(name, getattr(K, name), digits) for name in "ABCD"])


def _lines(form: Form, digits: int) -> list[str]:
    values = [
        _matrix(printable(name), np.atleast_2d(value), digits)
        + (f"  ({form.notes[name]})" if name in form.notes else "")
        for name, value in form.values.items()
    ]
    equation = [f"  {printable(form.equation)}"] if form.equation else []
    return equation + ([",".join(values)] if form.on_one_line else values)


def _matrix(name: str, matrix: Array, digits: int) -> str:
    """A number or a matrix after its name, as MATLAB reads it."""
    lead = f"  {name} = "
    if matrix.size == 1:
        return lead + number(matrix.item(), digits)
    rows = table([[number(entry, digits) for entry in row] for row in matrix], ">" * matrix.shape[1])
    return lead + "[ " + rows.replace("\n", "\n" + " " * (len(lead) + 2)) + " ]"


def _faithful_digits(design: DesignRecord) -> int:
    """The fewest digits with which the printed controller still does what is reported.

    Where eigenvalues coalesce, as they do at a minimiser, they move by a root of the rounding error.
    """
    K = design.matrices
    # A model's values are costly, and a saved one may not give them at all. Its nominal plant tells how sensitive a
    # norm is, but not which of the model's own poles coalesce.
    if any(goal.models and not goal.needs_stability for goal in design.goals):
        return EXACT
    if any(is_perturbed(goal) and not isinstance(goal.models[0], Perturbed) for goal in design.goals):
        return EXACT
    if max(plant.states for plant in design.plants) > MOST_STATES_TO_ROUND:
        return EXACT
    outcomes = [_on_approximations(outcome, K) for outcome in design.objectives + design.constraints]
    for digits in DIGITS:
        gain = np.array([[float(number(entry, digits)) for entry in row] for row in K.augmented])
        rounded = Controller.from_augmented(gain, K.order, K.dt)
        if all(_survives(outcome, rounded) for outcome in outcomes):
            return digits
    return EXACT


def _on_approximations(outcome: Outcome, K: Controller) -> Outcome:
    if (goal := outcome.goal) is None or not goal.models:
        return outcome
    if is_perturbed(goal):
        goal = scaled_goal(goal.whole, goal.robust_forms()[0], goal.maximized)
    for model in goal.models:
        goal = goal.with_model(model, model.approximation)
    return replace(outcome, goal=goal, after=goal.value(K))


def _survives(outcome: Outcome, rounded: Controller) -> bool:
    if outcome.goal is None:
        return True
    value, after = outcome.goal.value(rounded), outcome.after
    if isinstance(outcome.goal, SpectralGoal | PseudospectralGoal):
        boundary = float(outcome.goal.discrete)
        noise = 1e-7 * natural_scales([dense(outcome.goal.plant)], outcome.goal.discrete).slowest
        return math.isclose(value - boundary, after - boundary, rel_tol=1e-4, abs_tol=noise) and (
            (value < boundary) == (after < boundary)
        )
    return math.isclose(value, after, rel_tol=1e-4)
