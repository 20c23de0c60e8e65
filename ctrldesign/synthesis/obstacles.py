"""What no controller can achieve, told from the plants alone."""

from collections.abc import Iterator
from typing import NamedTuple

from ctrldesign.synthesis.cancellation.advice import why_infinite
from ctrldesign.synthesis.request import Request
from plants.closed_loops.closed_loop import Reads
from plants.goals import Damping
from plants.measures.stability import is_stable
from plants.messages import Argument, Message
from plants.models.fixed_modes import cancels_integrators, outermost_fixed_mode


class Obstacle(NamedTuple):
    code: str  # as `Design.obstacle` gives it
    message: str
    fatal: bool = True  # no search is worth making; otherwise the other poles can still be moved


def obstacle_to(request: Request) -> Obstacle | None:
    """The gravest obstacle, if there is any."""
    obstacles = [*_unstable_modes(request), *_cancelled_integrators(request), *_impossible_bounds(request)]
    obstacles += [Obstacle("infinite-goal", reason)] if (reason := why_infinite(request)) else []
    return max(obstacles, key=lambda obstacle: obstacle.fatal, default=None)


def remaining_feedthrough(request: Request) -> Obstacle:
    """The obstacle to an H2 norm whose feedthrough no gain cancels."""
    return Obstacle(
        "infinite-goal",
        f"The H2 norm is infinite for every controller{' of this structure' * (not request.structure.is_free)}: in "
        "continuous time the loop's feedthrough D11 + D12 K D21 must be zero, and no gain K makes it so. Filter w or "
        "z, or use the H-infinity norm.",
    )


def _unstable_modes(request: Request) -> Iterator[Obstacle]:
    for plant in request.plants:
        mode = outermost_fixed_mode(plant, request.discrete, request.boundary)
        if mode and mode.unstable:
            goals = [goal for goal in request.goals if goal.plant is plant]
            limits = [bound.limit for bound in request.constraints if bound.goal.plant is plant]
            fatal = any(goal.needs_stability or goal.asks_only_stability for goal in goals)
            fatal |= any(limit <= max(mode.reach, request.boundary) for limit in limits)
            message = f"The {mode}, so no controller can stabilise {request.name_of(plant)}."
            yield Obstacle("fixed-mode", message, fatal)


def _cancelled_integrators(request: Request) -> Iterator[Obstacle]:
    if request.structure.integrates:
        for plant in request.plants:
            if cancels_integrators(plant, request.discrete):
                yield Obstacle(
                    "cancelled-integrator",
                    f"A zero at {'z = 1' if request.discrete else 's = 0'} cancels the integrator, so no controller "
                    f"with one can stabilise {request.name_of(plant)}. " + _without_integrator(request),
                )


def _without_integrator(request: Request) -> str:
    """A small gain keeps a stable plant stable, and an observer-based controller stabilises any other.

    The other terms of a PID may not: a real pole between zeros at s = 0 and at infinity needs an unstable controller.
    """
    unstable = [plant for plant in request.plants if not is_stable(plant.A, request.discrete)]
    if not unstable:
        return "Drop the i term."
    return Message(
        "The plant is unstable too, so the other terms may not be enough. Design a free controller, with ",
        Argument("order", max(plant.states for plant in unstable)),
        ".",
    )


def _impossible_bounds(request: Request) -> Iterator[Obstacle]:
    for bound in request.constraints:
        goal = bound.goal
        if isinstance(goal, Damping) and bound.limit > 1:
            yield Obstacle(
                "impossible-bound", f"No damping ratio is as high as {bound.limit:g}: it is at most 1."
            )
        if goal.needs_stability or goal.cut_paths:
            continue
        eps = goal.perturbation_size
        limit = bound.limit - eps  # on the poles
        if request.discrete and limit < 0:
            yield Obstacle(
                "impossible-bound", f"No {goal.title} is as low as {bound.limit:g}: it is at least {eps:g}."
            )
        mode = outermost_fixed_mode(goal.plant, request.discrete, limit)
        if mode and mode.reach > limit + 1e-12 * abs(limit):
            yield Obstacle(
                "fixed-mode",
                f"The {mode}, so no controller can bring the {goal.title} of {request.name_of(goal.plant)} "
                f"down to {bound.limit:.9g}.",
            )


def limiting_mode(request: Request, values: list[float]) -> str:
    """A sentence, if the largest objective is a pole that nothing can move: the design is then optimal."""
    goal, value = max(zip(request.objectives, values, strict=True), key=lambda pair: pair[0].weight * pair[1])
    if goal.reads is not Reads.OUTERMOST_POLE or goal.asks_only_stability or goal.models or goal.cut_paths:
        return ""
    mode = outermost_fixed_mode(goal.plant, request.discrete, value - 1e-7 * abs(value - request.boundary))
    return f"No controller can do better, because the {mode}." if mode else ""
