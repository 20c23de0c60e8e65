"""What the `solver` argument means for a request: the barrier's path, a paper's solver, or one after the other."""

from typing import NamedTuple

from ctrldesign.synthesis import limits
from ctrldesign.synthesis.request import Request
from nsopt_core.solvers import METHODS, Solver, solver_for
from plants.closed_loops.closed_loop import Reads
from plants.errors import InputError
from plants.goals import Goal, PseudospectralGoal, StabilityRadius
from plants.messages import Argument

AUTO, BARRIER = "auto", "barrier"
SOLVERS = (*METHODS, BARRIER, AUTO)


class SearchMethod(NamedTuple):
    name: str
    solver: Solver | None  # makes the runs, or finishes the path

    @property
    def is_named_solver(self) -> bool:
        return self.name not in (AUTO, BARRIER)

    def follows_path(self, request: Request) -> bool:
        if self.is_named_solver:
            return False
        without = next((goal for goal in request.goals if goal.barrier(request.order) is None), None)
        if self.name == AUTO:
            return without is None and _is_affordable(request)
        if without is not None:
            raise InputError(
                f"The {without.title} has no barrier here. Use ", Argument("solver", "auto"), "."
            )
        return True


def checked_method(solver: str | Solver) -> SearchMethod:
    if isinstance(solver, str) and solver.lower() in (AUTO, BARRIER):
        return SearchMethod(solver.lower(), solver_for("bfgs-sqp") if solver.lower() == AUTO else None)
    if isinstance(solver, str) and solver.lower() not in METHODS:
        raise InputError(f"Unknown method {solver!r}. Choose from {', '.join(SOLVERS)}.")
    try:
        chosen = solver_for(solver)
    except ValueError as error:
        raise InputError(str(error)) from None
    return SearchMethod(chosen.name, chosen)


def _is_affordable(request: Request) -> bool:
    first = request.plants[0]
    entries = (first.inputs + request.order) * (first.outputs + request.order)
    return entries <= limits.PATH_MAX_ENTRIES and all(
        _is_small(goal, request.order) for goal in request.objectives
    )


def _is_small(goal: Goal, order: int) -> bool:
    states = goal.plant.states + order
    if goal.reads is Reads.OUTERMOST_POLE:
        return states <= limits.PATH_MAX_POLES
    if isinstance(goal, PseudospectralGoal | StabilityRadius):
        return states <= limits.PATH_MAX_CHANNELS
    return min(goal.plant.D11.shape) <= limits.PATH_MAX_CHANNELS
