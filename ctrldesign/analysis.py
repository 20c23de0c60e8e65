"""Every measure of one loop."""

import math
from typing import Any

from ctrldesign.text import counted, number, number_beside, printable, table
from plants.checks import describe_time
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import as_controller
from plants.goals import (
    Goal,
    H2Norm,
    HinfNorm,
    PseudospectralAbscissa,
    PseudospectralRadius,
    StabilityRadius,
    Stabilize,
    as_plant,
    default_goal,
)
from plants.goals.base import Law, Measured, Wired
from plants.loops.loop import Loop
from plants.measures.resolvent import Complex
from plants.measures.responses import continuous_poles, poles
from plants.measures.stability import is_stable

POLES_SHOWN = 10
MOST_STATES_FOR_NORMS = 1000  # beyond this they take many minutes, and are computed only if asked for


class Analysis(dict[str, Any]):
    """A dict of `states`, `inputs`, `outputs`, `dt`, `stable` and each measure under its objective name.

    It prints as a report. The attribute `poles` holds the loop's eigenvalues, outermost first.
    """

    poles: Complex
    _report: str

    def __str__(self) -> str:
        return self._report

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._report)


def analyze(
    plant: Measured, controller: Law = None, eps: float | None = None, *, every_measure: bool = False
) -> Analysis:
    """Measure the loop that `controller` closes around `plant` under u = +K y.

    Parameters
    ----------
    plant : Plant, python-control system, Loop or Diagram
    controller : array_like, python-control system, Controller or Design, optional
        By default the loop is open.
    eps : float, optional
        Adds the pseudospectral radius or abscissa for perturbations of this size.
    every_measure : bool
        Compute the norms and the stability radius of a stable plant of over 1,000 states too. Otherwise
        they are NaN.

    Returns
    -------
    dict
        The loop's sizes, `dt`, `stable`, and each measure under its objective name. It prints as a report.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> found = cd.analyze(cd.Plant(1, 1, 1, dt=0), -3)
    >>> found["stable"], found["spectral-abscissa"], round(found["hinf"], 6)
    (True, -2.0, 0.5)
    """
    convention = "u = K e" if isinstance(plant, Loop) and plant.wiring.blocks is None else "u = +K y"
    if isinstance(plant, Wired):
        controller = None if controller is None else Stabilize(plant).controller(controller)
        plant = plant.wiring.plant
    plant = as_plant(plant)
    goals: list[Goal] = [default_goal(plant)]
    if eps is not None:
        goals.append((PseudospectralRadius if plant.dt else PseudospectralAbscissa)(plant, eps=eps))
    goals += [StabilityRadius(plant), HinfNorm(plant), H2Norm(plant)]
    law = as_controller(controller, plant)
    loop = close_loop(plant, law)

    found = Analysis(states=plant.states, inputs=plant.inputs, outputs=plant.outputs, dt=plant.dt)
    found["stable"] = bool(is_stable(loop.A, bool(plant.dt)))
    for goal in goals:
        if goal.needs_stability and not found["stable"]:
            found[goal.name] = goal.from_cost(math.inf)
        elif goal.needs_stability and plant.states > MOST_STATES_FOR_NORMS and not every_measure:
            found[goal.name] = math.nan
        else:
            found[goal.name] = goal.value(law)
    if eps is not None:
        found["eps"] = eps
    found.poles = poles(loop, plant.dt)

    sizes = ", ".join(counted(found[f"{noun}s"], noun) for noun in ("state", "input", "output"))
    kind = f"a controller of order {law.order}" if law.order else "a static gain"
    subject = "The open loop" if controller is None else f"The loop closed by {kind}, with {convention},"
    found._report = (
        f"{printable(plant.name or 'Plant')}: {sizes}, {describe_time(plant.dt)}\n"
        f"{subject} is {'stable' if found['stable'] else 'UNSTABLE'}.\n\n"
        f"{_measures(goals, found, bool(loop.D.any()))}\n\n{_poles(found)}"
    )
    return found


def _measures(goals: list[Goal], found: Analysis, feedthrough: bool) -> str:
    rows = []
    for goal in goals:
        remark = f"eps = {found['eps']:g}" if hasattr(goal, "eps") else ""
        if isinstance(goal, HinfNorm | H2Norm):
            remark = "from w to z" if goal.plant.has_performance_channel else "from u to y"
            if found[goal.name] == math.inf and feedthrough and found["stable"] and goal.name == "h2":
                remark += "; finite only without a feedthrough"
        if math.isnan(found[goal.name]):
            remark = "slow at this size: ask with every_measure=True"
        rows.append([goal.title, number_beside(found[goal.name], float(goal.discrete)), remark])
    return table(rows, "<><", "  ")


def _poles(found: Analysis) -> str:
    upper = found.poles[found.poles.imag >= 0]
    rows = [["pole", "damping", "rad/sample" if found["dt"] is True else "rad/s"]]
    for pole, rate in zip(upper[:POLES_SHOWN], continuous_poles(upper, found["dt"]), strict=False):
        place = number(pole.real) + (f" +/- {number(pole.imag)}j" if pole.imag else "")
        defined = bool(pole and rate)
        rows.append(
            [place, *([number(-rate.real / abs(rate), 3), number(abs(rate), 4)] if defined else "--")]
        )
    hidden = len(found.poles) - sum(1 + bool(pole.imag) for pole in upper[:POLES_SHOWN])
    return table(rows, "<>>", "  ") + (f"\n  and {hidden} further inside" if hidden else "")
