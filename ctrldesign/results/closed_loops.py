"""The feedback loops of a design, by name."""

from collections.abc import Iterable

from ctrldesign.analysis.closed import Closed, loops_of_blocks
from ctrldesign.results.record import Outcome
from ctrldesign.results.report import plant_names
from plants.controllers.controller import Controller
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop


def closed_loops(outcomes: Iterable[Outcome], controller: Controller) -> dict[str, Closed]:
    """One for each plant or `Loop`; for a diagram, one for each tunable block."""
    found = {}
    by_plant = {outcome.goal.plant: (outcome.goal, outcome.stable) for outcome in outcomes if outcome.goal}
    names = plant_names(tuple(by_plant))
    for plant, (goal, stable) in by_plant.items():
        if goal.subject is None:
            found[names[plant]] = Closed(
                Loop.around(plant.with_dt(controller.dt), sign=1.0), controller, stable
            )
            continue
        wiring = goal.subject.wiring
        if wiring.blocks is None:
            found[names[plant]] = Closed(Loop.of(wiring), controller, stable)
        for loop in loops_of_blocks(Diagram.of(wiring)) if wiring.blocks else ():
            found[(names[plant] * (len(by_plant) > 1) + loop.place).strip()] = Closed(
                loop, controller, stable
            )
    return found
