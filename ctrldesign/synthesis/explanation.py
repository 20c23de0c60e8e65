"""A design's message: what was found, why the search stopped, and what to try next."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ctrldesign.results.record import Outcome
from ctrldesign.synthesis.diagnosis import every_channel_closed
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.obstacles import limiting_mode
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.run.monitor import Ending
from ctrldesign.synthesis.search.state import SearchState
from ctrldesign.text import counted, number, number_beside
from nsopt_core.result import Status
from plants.closed_loops.closed_loop import Reads
from plants.controllers.blocks import Blocks
from plants.controllers.controller import Controller
from plants.findings import doubts_in
from plants.goals import DiskMargin, Goal, Stabilize, spectral_goal
from plants.goals.mu import is_perturbed
from plants.messages import Argument, Message, joined
from plants.models.fixed_modes import digits
from plants.models.plant import dense
from plants.models.scaling import ANGLE, onto_boundary

ENDINGS = {
    Status.CONVERGED: "reached a stationary point",
    Status.STALLED: "stopped where no step makes further progress, as is usual at a nonsmooth minimum",
    Ending.SETTLED: "stopped when its progress had become negligible",
    Ending.TOO_SLOW: "stopped when its progress had become slow",
    Status.MAX_ITER: Message(
        "reached the iteration limit, so a higher ", Argument("max_iter"), " may improve it"
    ),
    Status.QP_FAILED: "stopped because its QP subproblem could not be solved accurately",
    Ending.PATH_END: "reached the end of the barrier's path",
    Ending.MERGED: "stopped on the path of an earlier run",
    Ending.ROUNDING: "stopped where rounding would falsify poles that are stacked more closely",
    Ending.ENOUGH: "reached the least value possible",
}
CUT_SHORT = {
    Ending.INTERRUPTED: "The search was interrupted, and this is the best controller so far.",
    Ending.WORKER_LOST: "Workers kept dying, perhaps for lack of memory, and this is the best controller so far.",
    Ending.SCHEDULER_LOST: "The Dask scheduler went away during the search, and this is the best controller so far.",
    Status.MAX_TIME: "The time limit ended the search, and this is the best controller so far.",
}
GAIN_GROWS = Message(
    "The objective keeps improving as the gain grows without bound, so the gain at which the search "
    "stopped is arbitrary. Bound it (",
    Argument("max_gain"),
    ") or penalise it (",
    Argument("gain_penalty"),
    ").",
)
FEEDTHROUGH_ROUNDED = Message(
    "The H2 norm is finite only if the controller cancels the loop's feedthrough exactly, which float32 "
    "entries seldom can. Use ",
    Argument("precision", "double"),
    ".",
)
LIMITS_NAMED = 4


def explanation(
    search: SearchState, controller: Controller, check: FinalCheck, *, obstacle: str, sign: str, on_edge: bool
) -> str:
    """`obstacle` and `sign` are the sentences of `obstacle_to` and `wrong_sign`, and may be empty.

    `on_edge` says that a loop is stable only by rounding.
    """
    if obstacle:
        sentences = [obstacle]
    elif not len(search.start.x):
        sentences = _nothing_to_tune(search, controller, check)
    elif not check.stable:
        sentences = [*_instability(search, controller, check), sign or _next_step(search)]
    elif not check.feasible:
        sentences = [_infeasibility(search, check), sign or _margins_at_one_end(check) or _next_step(search)]
    elif on_edge:
        sentences = ["The best loop found has a pole on the boundary of stability, up to rounding.", sign]
    else:
        sentences = [*_success(search, controller, check), sign]
    if not (check.stable and check.feasible and check.objective < math.inf):
        sentences.append(every_channel_closed(search, explained=bool(obstacle)))
    if not obstacle and _rounding_leaves_feedthrough(search):
        sentences.append(FEEDTHROUGH_ROUNDED)
    if search.best.gain_grows and check.stable:
        sentences.append(GAIN_GROWS)
    if not _start_is_the_initial(search):
        sentences.append(
            "The initial controller did not have the form asked for, so the search began from one near it."
        )
    if search.cut_short:
        sentences.insert(0, CUT_SHORT[search.cut_short])
    return joined(" ", sentences)


def _nothing_to_tune(search: SearchState, controller: Controller, check: FinalCheck) -> list[str]:
    request = search.formulation.request
    verb = "seems" if is_in_doubt(request.goals, controller) else "is"
    state = f"The closed loop {verb} {'stable' if check.stable else 'unstable'}"
    state += "." if check.feasible else ", and a constraint fails."
    if request.discrete or not any(goal.reads is Reads.H2_NORM for goal in request.goals):
        return ["The structure leaves no entry of the controller free.", state]
    return [
        "In continuous time the H2 norm is finite only if the loop's feedthrough is zero, and that fixes every "
        "entry of this controller.",
        state,
        Message("Try ", freer_controller(request), "."),
    ]


def _rounding_leaves_feedthrough(search: SearchState) -> bool:
    """Whether float32 leaves a feedthrough at a random point of the variables, which all cancel it in float64."""
    request, best = search.formulation.request, search.best.candidate
    if not request.single_precision or request.discrete:
        return False
    gain = best.around(best.variables.sizes, np.random.default_rng(0)).gain
    loops = (
        goal.loop(request.order) for goal in request.goals if goal.reads is Reads.H2_NORM and not goal.subject
    )
    return any(loop.close(gain)[loop.states :, loop.states :].any() for loop in loops)


def _start_is_the_initial(search: SearchState) -> bool:
    """Whether the search began from the control law that was given. The two are compared at one frequency."""
    request = search.formulation.request
    if request.initial is None:
        return True
    point = request.boundary + search.formulation.scales.frequency * ANGLE
    given, used = (controller.response(point) for controller in (request.initial, search.start.controller))
    sizes = search.formulation.scales.gain
    return bool(np.abs((given - used) / sizes).max() <= 1e-6 * np.abs(given / sizes).max())


def is_in_doubt(goals: Iterable[Goal], controller: Controller) -> bool:
    """Whether a model cannot tell for certain that its loop is stable, or that it is not."""
    return any(doubts_in(goal.assess(controller).findings) for goal in goals if goal.models)


def stable_opening(loops: int, in_doubt: bool, also: str = "") -> str:
    """The first sentence on a design that has succeeded. `also` is a clause, such as "every limit holds"."""
    subject, clause = "The loop" if loops == 1 else "Every loop", also and f" and {also}"
    if in_doubt:
        return f"{subject} seems stable{clause}, but stability is NOT CERTAIN."
    return f"{subject} is stable{clause}."


def _success(search: SearchState, controller: Controller, check: FinalCheck) -> list[str]:
    request, runs = search.formulation.request, len(search.runs)
    also = "every constraint holds" if check.constraints else ""
    opening = stable_opening(len(request.plants), is_in_doubt(request.goals, controller), also)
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
        Message("The run " if runs == 1 else f"The best of {runs} runs ", ENDINGS[search.best.ending], "."),
    ]


def _instability(search: SearchState, controller: Controller, check: FinalCheck) -> list[str]:
    request = search.formulation.request
    indices = {plant: spectral_goal(plant, request.discrete).value(controller) for plant in request.plants}
    worst = max(indices, key=lambda plant: indices[plant])
    best = onto_boundary(indices[worst], dense(worst), request.discrete)
    measure = "spectral radius" if request.discrete else "abscissa"
    what = request.name_of(worst) if len(indices) == 1 else "all the plants"
    within = " within the constraints" if check.constraints else ""
    where = "" if len(indices) == 1 else f" for {request.name_of(worst)}"
    if is_perturbed(worst) and indices[worst] == request.boundary:
        return [
            f"No {request.controller_title} that stabilises {what} for every perturbation{within} was found "
            f"(best mu {number(Stabilize(worst).as_bound().goal.value(controller), 4)}"
            f"{where}, {_work_done(search)}).",
        ]
    return [
        f"No {request.controller_title} that stabilises {what}{within} was found "
        f"(best {measure} {digits(best)}{where}, {_work_done(search)}).",
        _unmet(search, check),
    ]


def _infeasibility(search: SearchState, check: FinalCheck) -> str:
    request = search.formulation.request
    unmet = _unmet(search, check)
    return (
        f"No {request.controller_title} that meets every constraint was found ({_work_done(search)}). {unmet}"
    )


def _unmet(search: SearchState, check: FinalCheck) -> str:
    request = search.formulation.request

    def describe(outcome: Outcome) -> str:
        if outcome.goal is None or (outcome.goal.subject and len(request.plants) == 1):
            return outcome.title
        return (
            f"{outcome.title} {'for' if outcome.goal.subject else 'of'} {request.name_of(outcome.goal.plant)}"
        )

    if not check.stable:  # every norm is then infinite, which tells nothing
        finite = [each for each in check.constraints if not (each.goal and each.goal.needs_stability)]
        return conflict([each for each in finite if not each.holds][:1], describe)
    return conflict(check.constraints, describe, searched=not search.cut_short)


def conflict(
    constraints: Sequence[Outcome], describe: Callable[[Outcome], str], searched: bool = True
) -> str:
    """Names the limits that fail in the closest design, and those that are just met there.

    They are said to conflict only if the design was `searched` to the end: they may otherwise have lacked the time.
    """

    def excess(outcome: Outcome) -> float:
        return abs(outcome.after - (outcome.limit or 0.0)) / (abs(outcome.limit or 0.0) or 1.0)

    def state(outcome: Outcome) -> str:
        limit = outcome.limit or 0.0
        if outcome.holds:
            return "the " + describe(outcome) + f" is at its bound of {limit:.7g}"
        relative = (
            (outcome.goal is None or outcome.goal.needs_stability)
            and limit > 0
            and 1e-3 < excess(outcome) < 1
        )
        by = (
            f" ({number(100 * excess(outcome), 2)}% {'over' if outcome.after > limit else 'under'})"
            * relative
        )
        value = number_beside(outcome.after, limit, 4)
        return "the " + describe(outcome) + f" is {value}, against a bound of {limit:.7g}{by}"

    failing = sorted((each for each in constraints if not each.holds), key=excess, reverse=True)
    involved = failing + [each for each in constraints if each.holds and each.active]
    if not failing:
        return ""
    opening = "These limits conflict. " * (searched and len(involved) > 1)
    rest = f"; and {len(involved) - LIMITS_NAMED} more" * (len(involved) > LIMITS_NAMED)
    states = joined("; ", map(state, involved[:LIMITS_NAMED]))
    return Message(f"{opening}In the closest design ", states, f"{rest}.")


def _margins_at_one_end(check: FinalCheck) -> str:
    """A sentence, if margins fail that were asked at both ends of a plant that is not square."""
    for outcome in check.constraints:
        goal = outcome.goal
        if (
            outcome.holds
            or not isinstance(goal, DiskMargin)
            or goal.at
            or (goal.subject and goal.subject.wiring.blocks)
        ):
            continue
        if (inputs := goal.plant.inputs) != (outputs := goal.plant.outputs):
            narrow, wide = ("input", "output") if inputs < outputs else ("output", "input")
            return (
                f"The margins are asked at the plant's {max(inputs, outputs)} {wide}s too, where a controller can "
                f'seldom meet them. Give them at="{narrow}".'
            )
    return ""


def _next_step(search: SearchState) -> str:
    request, options = search.formulation.request, search.options
    if search.cut_short:
        return ""
    steps: list[str] = []
    if options.max_iter is not None and search.best.ending in (Status.MAX_ITER, Ending.NOT_RUN):
        steps.append(Message("a higher ", Argument("max_iter")))
    if options.starts is not None:
        steps.append(Message("more ", Argument("starts")))
    steps.append(freer_controller(request))
    if request.structure.has_matrices and not request.structure.is_free:
        steps.append("a freer structure")
    if request.gain_penalty:
        steps.append(Message("a smaller ", Argument("gain_penalty")))
    if request.constraints or request.max_gain or request.stable_controller:
        steps.append("looser constraints")
    return Message("That does not prove that there is none. Try ", joined(", or ", steps), ".")


def freer_controller(request: Request) -> str:
    """The words for the next freer controller than the one asked for."""
    if isinstance(request.structure, Blocks):
        return "a Tunable block with more states"
    if not request.structure.has_matrices:
        return "a free controller"
    if not request.structure.is_free:  # which has to change too
        return f"order {request.order + 1}"
    return Message(Argument("order", request.order + 1))


def _work_done(search: SearchState) -> str:
    restarts = f" and {counted(search.restarts, 'restart')}" if search.restarts else ""
    return counted(search.starts, "start") + restarts
