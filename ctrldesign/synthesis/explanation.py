"""A design's message: what was found, why the search stopped, and what to try next."""

import math

import numpy as np

from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.obstacles import limiting_mode
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.text import counted
from nsopt_core.result import Status
from plants.controllers.controller import Controller
from plants.controllers.pid import PID
from plants.controllers.structure import Structure
from plants.goals import H2Norm, spectral_goal
from plants.models.fixed_modes import digits
from plants.models.scaling import ANGLE

ENDINGS = {
    Status.CONVERGED: "reached a stationary point",
    Status.STALLED: "stopped where no step makes further progress, as is usual at a nonsmooth minimum",
    Ending.SETTLED: "stopped when its progress had become negligible",
    Ending.TOO_SLOW: "stopped when its progress had become slow",
    Status.MAX_ITER: "reached the iteration limit, so a higher `max_iter` may improve it",
    Status.QP_FAILED: "stopped because its QP subproblem could not be solved accurately",
    Ending.ENOUGH: "reached the least value possible",
}
CUTS = {
    Ending.INTERRUPTED: "The search was interrupted, and this is the best controller so far.",
    Ending.WORKER_LOST: "Workers kept dying, perhaps for lack of memory, and this is the best controller so far.",
    Ending.SCHEDULER_LOST: "The Dask scheduler went away during the search, and this is the best controller so far.",
    Status.MAX_TIME: "The time limit ended the search, and this is the best controller so far.",
}
GAIN_GROWS = (
    "The objective keeps improving as the gain grows without bound, so the search stopped at a large but "
    "usable gain. For a smaller one, bound it (`max_gain`) or penalise it (`gain_penalty`)."
)


def explanation(search: SearchState, controller: Controller, check: FinalCheck, obstacle: str) -> str:
    if obstacle:
        sentences = [obstacle]
    elif not len(search.start.x):
        sentences = _nothing_to_tune(search, check)
    elif not check.stable:
        sentences = _instability(search, controller, check)
    elif not check.feasible:
        sentences = [_infeasibility(search, check), _next_step(search)]
    else:
        sentences = _success(search, check)
    if search.best.gain_grows and check.stable:
        sentences.append(GAIN_GROWS)
    if not _start_is_the_initial(search):
        sentences.append(
            "The initial controller did not have the form asked for, so the search began from one near it."
        )
    if search.cut_short:
        sentences.insert(0, CUTS[search.cut_short])
    return " ".join(filter(None, sentences))


def _nothing_to_tune(search: SearchState, check: FinalCheck) -> list[str]:
    request = search.formulation.request
    state = f"The closed loop is {'stable' if check.stable else 'unstable'}"
    state += "." if check.feasible else ", and a constraint fails."
    if request.discrete or not any(isinstance(goal, H2Norm) for goal in request.goals):
        return ["The structure leaves no entry of the controller free.", state]
    return [
        "In continuous time the H2 norm is finite only if the loop's feedthrough is zero, and that fixes every "
        "entry of this controller.",
        state,
        f"Try order={request.order + 1}.",
    ]


def _start_is_the_initial(search: SearchState) -> bool:
    """As control laws, compared at one frequency."""
    request = search.formulation.request
    if request.initial is None:
        return True
    point = request.boundary + search.formulation.scales.frequency * ANGLE
    given, used = (controller.response(point) for controller in (request.initial, search.start.controller))
    return bool(np.abs(given - used).max() <= 1e-6 * np.abs(given).max())


def _success(search: SearchState, check: FinalCheck) -> list[str]:
    request, runs = search.formulation.request, len(search.runs)
    opening = "The loop is stable" if len(request.plants) == 1 else "Every loop is stable"
    opening += " and every constraint holds." if check.constraints else "."
    if request.only_stabilize:
        met = search.best.ending is Ending.ENOUGH
        return [
            opening,
            "The search stopped there, as asked." if met else "The margin asked for was not reached.",
        ]
    if check.objective == math.inf:
        return [opening, "But no controller with a finite objective was found."]
    if search.cut_short:
        return [opening]
    if optimal := limiting_mode(request, [outcome.after for outcome in check.objectives]):
        return [opening, optimal]
    if search.best.ending is Ending.NOT_RUN:
        return [opening, "No run improved on the starting controller."]
    if search.best.ending not in ENDINGS or search.best.gain_grows:
        return [opening]
    return [
        opening,
        f"{'The run' if runs == 1 else f'The best of {runs} runs'} {ENDINGS[search.best.ending]}.",
    ]


def _instability(search: SearchState, controller: Controller, check: FinalCheck) -> list[str]:
    request = search.formulation.request
    reaches = {plant: spectral_goal(plant, request.discrete).value(controller) for plant in request.plants}
    worst = max(reaches, key=lambda plant: reaches[plant])
    measure = "spectral radius" if request.discrete else "abscissa"
    what = request.name_of(worst) if len(reaches) == 1 else "all the plants"
    within = " within the constraints" if check.constraints else ""
    where = "" if len(reaches) == 1 else f" for {request.name_of(worst)}"
    return [
        f"No {_kind(request)} that stabilises {what}{within} was found "
        f"(best {measure} {digits(reaches[worst])}{where}, {_effort(search)}).",
        "" if all(outcome.holds for outcome in check.constraints) else _worst_constraint(request, check),
        _next_step(search),
    ]


def _infeasibility(search: SearchState, check: FinalCheck) -> str:
    request = search.formulation.request
    return (
        f"No {_kind(request)} that meets every constraint was found ({_effort(search)}). "
        f"{_worst_constraint(request, check)}"
    )


def _worst_constraint(request: Request, check: FinalCheck) -> str:
    def excess(outcome: Outcome) -> float:
        return abs(outcome.after - (outcome.limit or 0.0)) / (abs(outcome.limit or 0.0) or 1.0)

    worst = max((outcome for outcome in check.constraints if not outcome.holds), key=excess)
    of = "" if worst.goal is None else f" of {request.name_of(worst.goal.plant)}"
    return f"The {worst.title}{of} is {worst.after:.7g}, against a bound of {worst.limit:.7g}."


def _next_step(search: SearchState) -> str:
    request, options = search.formulation.request, search.options
    if search.cut_short:
        return ""
    steps = []
    if options.max_iter is not None and search.best.ending in (Status.MAX_ITER, Ending.NOT_RUN):
        steps.append("a higher `max_iter`")
    if options.starts is not None:
        steps.append("more `starts`")
    steps.append(
        "a free controller"
        if isinstance(request.structure, PID)
        else f"order{'=' if request.structure is None else ' '}{request.order + 1}"
    )
    if isinstance(request.structure, Structure):
        steps.append("a freer structure")
    if request.gain_penalty:
        steps.append("a smaller `gain_penalty`")
    if request.constraints or request.max_gain or request.stable_controller:
        steps.append("looser constraints")
    return f"That does not prove that there is none. Try {', or '.join(steps)}."


def _kind(request: Request) -> str:
    if isinstance(request.structure, PID):
        return f"{request.structure.terms.upper()} controller"
    kind = f"controller of order {request.order}" if request.order else "static gain"
    return kind if request.structure is None else f"{kind} with this structure"


def _effort(search: SearchState) -> str:
    restarts = f" and {counted(search.restarts, 'restart')}" if search.restarts else ""
    return counted(search.starts, "start") + restarts
