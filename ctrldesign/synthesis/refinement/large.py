"""A large dense plant is searched as a sparse one is, on a reduced model, if it has a good one."""

from dataclasses import replace

from ctrldesign.synthesis.request import Request
from plants.closed_loops.closed_loop import models_of
from plants.errors import InputError
from plants.goals import Bound, Goal
from plants.models.plant import MATRICES, Plant

LEAST_STATES = 400


def with_reduced_plants(request: Request) -> Request | None:
    """A request on dense plants, with a `SparsePlant` in the place of each large one.

    None if there is none, or one does not lend itself.
    """
    large = dict.fromkeys(
        plant
        for goal in request.goals
        for plant in models_of(goal.whole)
        if isinstance(plant, Plant) and plant.states >= LEAST_STATES
    )
    if not large:
        return None
    from plants.sparse.plant import SparsePlant

    twins: dict[Plant, SparsePlant] = {}

    def on_twins(goal: Goal) -> Goal:
        for plant, twin in twins.items():
            goal = goal.with_model(plant, twin)
        return goal

    try:
        for plant in large:
            arguments = {
                name: getattr(plant, name) for name in (*MATRICES, "name", "input_names", "output_names")
            }
            twins[plant] = SparsePlant(**arguments, dt=request.dt if plant.dt is None else plant.dt)
        objectives = tuple(map(on_twins, request.objectives))
        constraints = tuple(Bound(on_twins(bound.goal), bound.limit) for bound in request.constraints)
    except InputError:  # too many signals, or a goal that needs the dense matrix
        return None
    if not all(twin.reduces_well for twin in twins.values()):
        return None
    return replace(request, objectives=objectives, constraints=constraints)
