"""The feedback loops of a design, by name."""

from collections.abc import Iterable

from ctrldesign.analysis.feedback_loop import FeedbackLoop, loops_of_blocks
from ctrldesign.results.record import Outcome
from ctrldesign.results.report import plant_names
from plants.controllers.controller import Controller
from plants.loops.loop import Loop


def closed_loops(outcomes: Iterable[Outcome], controller: Controller) -> dict[str, FeedbackLoop]:
    """One feedback loop for each plant or `Loop`; for a diagram, one for each tunable block."""
    found = {}
    by_plant = {outcome.goal.plant: (outcome.goal, outcome.stable) for outcome in outcomes if outcome.goal}
    names = plant_names(tuple(by_plant))
    for plant, (goal, stable) in by_plant.items():
        wiring = goal.subject.wiring if goal.subject else Loop.around(plant, sign=1.0).wiring
        for loop in loops_of_blocks(wiring) if wiring.blocks else [Loop.of(wiring)]:
            name = names[plant] if len(by_plant) > 1 or not wiring.blocks else ""
            found[(name + loop.place).strip()] = FeedbackLoop(loop, goal.close(controller), stable)
    return found
