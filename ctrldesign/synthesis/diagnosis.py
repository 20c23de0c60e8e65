"""The two slips that most often make a design fail: the gains' sign, and a generalised plant given whole."""

import numpy as np

from ctrldesign.synthesis.search.state import SearchState
from plants.controllers.controller import Controller
from plants.goals import Goal
from plants.messages import Argument, Message
from plants.models.plant import dense
from plants.models.scaling import ANGLE

DRAWS = 40  # of random controllers
DRAW_DECADES = (-2.5, 1.5)  # the range of their sizes, in natural ones
MOST_STATES = 200
SIGN_OF_PLANT = "Does the plant's output fall when its input rises? Negate the bounds."
SIGN_OF_LAW = Message(
    "For a bare plant the law is u = +K y. For the textbook's u = K (r - y), design on ",
    Argument("loop", python="Loop(plant)"),
    "; or negate the bounds.",
)


def wrong_sign(search: SearchState, controller: Controller, failed: bool) -> str:
    """A sentence, if the structure's bounds exclude controllers that work and allow their negatives.

    If the design has not failed, this is tested only where it ended with no feedback at all.
    """
    formulation = search.formulation
    request, coordinates = formulation.request, formulation.coordinate_systems[0]
    plants = [dense(plant) for plant in request.plants]
    point = request.boundary + formulation.scales.frequency * ANGLE
    idle = (np.abs(controller.response(point)) <= 1e-6 * formulation.scales.gain).all()
    if (
        request.structure.is_free
        or not (failed or idle)
        or max(plant.states for plant in plants) > MOST_STATES
    ):
        return ""
    rng, goal = np.random.default_rng(0), request.objectives[0]
    for size in 10 ** rng.uniform(*DRAW_DECADES, DRAWS):
        gain = coordinates.centre().around(size * coordinates.variables.sizes, rng).gain.copy()
        gain[: plants[0].inputs] *= -1
        mirrored = Controller.from_augmented(gain, request.order, request.dt)
        if not all(request.is_stabilized(plant, gain) for plant in plants):
            continue
        wanted, allowed = (
            mirrored.response(point),
            coordinates.candidate_for(mirrored).controller.response(point),
        )
        sizes = formulation.scales.gain
        if np.abs((wanted - allowed) / sizes).max() <= 0.5 * np.abs(wanted / sizes).max():
            continue
        if failed or (
            not goal.models and goal.from_cost(goal.value(mirrored)) < goal.from_cost(goal.value(controller))
        ):
            return Message(
                "The bounds in ",
                Argument("structure"),
                " give the gains the wrong sign, and the opposite sign ",
                "stabilises the loop. " if failed else "does better. ",
                SIGN_OF_LAW if goal.subject is None else SIGN_OF_PLANT,
            )
    return ""


def measurements_and_controls(goal: Goal) -> tuple[int, int] | None:
    """nmeas and ncon, if the goal's plant is one that `control.augw` would make, given whole.

    The last outputs of such a plant are the errors w - G u, with their identity from the first inputs.
    """
    plant = dense(goal.plant)
    if goal.subject is None and not plant.has_performance_channel:
        for count in range(min(plant.D.shape) - 1, 0, -1):
            if np.array_equal(plant.D[-count:, :count], np.eye(count)):
                return count, plant.inputs - count
    return None


def split_plant(nmeas: int | str, ncon: int | str) -> Argument:
    """The remedy for a generalised plant that was given whole."""
    python = f"Plant.from_system(system, nmeas={nmeas}, ncon={ncon})"
    return Argument("plant", {"nmeas": nmeas, "ncon": ncon}, python)


def every_channel_closed(search: SearchState, explained: bool) -> str:
    """A sentence for a failed design, if its plant may be a generalised one that does not say which are w and z.

    Where the failure is `explained` by the plant, a norm of several channels is too little to go by.
    """
    for goal in search.formulation.request.goals:
        plant, split = goal.plant, measurements_and_controls(goal)
        whole = (
            goal.subject is None
            and not plant.has_performance_channel
            and min(plant.inputs, plant.outputs) > 1
        )
        if split or (whole and goal.is_norm and not explained):
            return Message(
                f"The controller reads all {plant.outputs} outputs and drives all {plant.inputs} inputs. If this is a "
                "generalised plant, say which are y and u: ",
                split_plant(*split or ("...", "...")),
                ".",
            )
    return ""
