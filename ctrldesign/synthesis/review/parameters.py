"""The parameters of a formula on which no goal depends."""

import math

from ctrldesign.synthesis.candidates import Candidate
from ctrldesign.synthesis.request import Request
from ctrldesign.text import listed
from plants.controllers.controller import Controller
from plants.controllers.formula.law import laws_in
from plants.findings import Finding
from plants.goals import Goal

NO_EFFECT_RTOL = (
    1e-5  # a goal that changes by less, from one end of a parameter's range to the other, is unmoved
)


def idle_parameters(request: Request, best: Candidate) -> Finding | None:
    """The search's own plants are asked first, since they answer quickly and most parameters move them."""
    controller, idle = best.controller, {}
    laws = laws_in(controller, [block.name for block in request.blocks])
    names = {
        f"{block}." * bool(block) + name: law.values[name]
        for block, law in laws.items()
        for name in law.definition.ranges
    }
    if not names or request.only_stabilize:
        return None
    goals = [*best.coordinates.request.goals, *request.goals]
    for k, ends in enumerate(zip(best.variables.lower, best.variables.upper, strict=True)):
        if not math.isfinite(ends[1] - ends[0]):
            continue
        moved = [_moved(best, k, end) for end in ends]
        changed = [name for name in names if moved[0].parameters[name] != moved[1].parameters[name]]
        if changed and all(_is_unmoved(goal, controller, each) for goal in goals for each in moved):
            idle[changed[0]] = names[changed[0]]
    if not idle:
        return None
    return Finding(
        "parameter-has-no-effect",
        f"No goal changes over the range of {listed(list(idle))}, so the design has not tuned "
        f"{'it' if len(idle) == 1 else 'them'}.",
        idle,
        "fix the value yourself, or add a goal that depends on it",
    )


def _moved(best: Candidate, k: int, value: float) -> Controller:
    x = best.x.copy()
    x[k] = value
    return best.at(x).controller


def _is_unmoved(goal: Goal, before: Controller, after: Controller) -> bool:
    return math.isclose(goal.value(before), goal.value(after), rel_tol=NO_EFFECT_RTOL)
