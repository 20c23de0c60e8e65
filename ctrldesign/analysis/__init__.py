"""Every measure of one loop."""

import math
import textwrap
from contextlib import suppress
from typing import Any

import numpy as np

from ctrldesign.analysis.closed import Closed, closed, loops_of_blocks, negated
from ctrldesign.analysis.family import least_margins, worst_margins
from ctrldesign.analysis.margin_table import MARGINS_ALIGN, margin_rows
from ctrldesign.text import counted, number, number_beside, printable, table
from plants.checks import describe_time
from plants.controllers.closed_loop import close_loop
from plants.controllers.controller import Controller
from plants.delays.drawing import exact_roots, has_delays
from plants.errors import InputError
from plants.frequency.margins import LoopMargins
from plants.frequency.transfer import dense
from plants.goals import (
    Goal,
    H2Norm,
    HinfNorm,
    PseudospectralAbscissa,
    PseudospectralRadius,
    SpectralGoal,
    StabilityRadius,
    default_goal,
)
from plants.goals.base import Law, Measured
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.lti.responses import continuous_poles, poles
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant
from plants.models.scaling import onto_boundary
from plants.uncertain.box import describe
from plants.uncertain.landscape import box_of, families_of
from plants.uncertain.margin import stability_margin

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
    """Measure the loop that `controller` closes: around a plant under u = +K y, or in a `Loop` under u = K (r - y).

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
        For a `Loop` or a `Diagram` with a controller it also has the margins, which are zero if it is unstable:

        - `gain-margin-db` and `phase-margin-deg`: the least in size, one loop at a time, at the plant's inputs and
          outputs. They are negative where it is a loss of gain, or a phase lead, that makes the loop unstable.
        - `crossover`: the frequency of that phase margin; NaN if the loop's gain never crosses 1.
        - `delay-margin`, `disk-margin`, and `peak-sensitivity`, the H-infinity norm of S.

        With uncertain parameters each of these is its worst case. `worst-parameters` then says where each measure
        is worst, and `stability-margin` is as `stability_margin` gives it. `notes` is there if a value
        needs qualifying, as where a sparse plant's stability is not certain.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> found = cd.analyze(cd.Plant(1, 1, 1, dt=0), -3)
    >>> found["stable"], found["spectral-abscissa"], round(found["hinf"], 6)
    (True, -2.0, 0.5)
    """
    if isinstance(plant, Channel):
        plant = Diagram.of(plant.wiring) if plant.wiring.blocks else Loop.of(plant.wiring)
    first = default_goal(plant)
    seen, law, dt = first.plant, first.controller(controller), first.plant.dt
    loops = _loops(plant, None if controller is None else law)
    textbook = isinstance(plant, Loop) and plant.inputs is not None
    loop = close_loop(dense(seen), law)

    found = Analysis(states=seen.states, inputs=seen.inputs, outputs=seen.outputs, dt=dt)
    found["stable"] = bool(first.assess(law).stable)
    goals = _goals(first, eps, plant.GS if isinstance(plant, Loop) and textbook else seen)
    for goal in goals:
        if goal.needs_stability and not found["stable"]:
            found[goal.name] = goal.from_cost(math.inf)
        elif goal.needs_stability and dense(seen).states > MOST_STATES_FOR_NORMS and not every_measure:
            found[goal.name] = math.nan
        else:
            found[goal.name] = goal.value(law)
    if eps is not None:
        found["eps"] = eps
    margins = {name: each.margins for name, each in loops.items()}
    worst = {name: least for name, each in loops.items() if (least := worst_margins(each))}
    margins = {f"{name}, nominal" if worst else name: each for name, each in margins.items()}
    margins |= {f"{name}, worst": each for name, each in worst.items()}
    if margins and first.subject is not None:
        found.update(_least_margins(list(margins.values())))
    single = Closed(plant, law, found["stable"]) if isinstance(plant, Loop) and textbook else None
    model = single.model if single else seen
    found["states"] = (model or seen).states
    if isinstance(model, Model):
        found.poles = model.poles(single.on_y if single else law)
    else:
        found.poles = exact_roots(first, law).values if has_delays(first) else poles(loop, dt)

    sizes = ", ".join(counted(found[f"{noun}s"], noun) for noun in ("state", "input", "output"))
    kind = f"a controller of order {law.order}" if law.order else "a static gain"
    convention = "u = K e" if textbook else "u = +K y" if first.subject is None else "the diagram's signs"
    subject = "The open loop" if controller is None else f"The loop closed by {kind}, with {convention},"
    heading = (
        f"{printable(seen.name or 'Plant')}: {sizes}, {describe_time(dt)}\n"
        f"{subject} is {'stable' if found['stable'] else 'UNSTABLE'}."
    )
    if not found["stable"] and controller is not None and (textbook or first.subject is None):
        heading += _sign_remark(first, law, textbook)
    across = [_across_the_box(goals, law, found)] if families_of(first) else []
    parts = [heading, *across, _measures(goals, found, bool(loop.D.any()))]
    measured = (goal for goal in goals if goal.models and (found["stable"] or not goal.needs_stability))
    notes = [line for goal in measured if not across for line in goal.assess(law).note.splitlines()]
    if notes:
        found["notes"] = list(dict.fromkeys(notes))
        parts.append("\n".join(textwrap.fill(printable(line), 100) for line in found["notes"]))
    if any(each.disk for each in margins.values()):
        parts.append(table(margin_rows(margins, dt), MARGINS_ALIGN))
    large = any(each.is_large for each in first.models)
    found._report = "\n\n".join([*parts, _poles(found, dense(seen), large)])
    return found


def _loops(plant: Measured, law: Controller | None) -> dict[str, Closed]:
    """Those that have margins: none while the loop is open."""
    if law is None:
        return {}
    if isinstance(plant, Diagram):
        return {loop.place.strip(): closed(loop, law) for loop in loops_of_blocks(plant)}
    return {(plant.place.strip() if isinstance(plant, Loop) else "") or "loop": closed(plant, law)}


def _goals(first: Goal, eps: float | None, channel: Measured) -> list[Goal]:
    """Those that apply: a model with delays, for one, has no stability radius."""
    goals = [first]
    if eps is not None:
        goals.append(
            (PseudospectralRadius if first.discrete else PseudospectralAbscissa)(first.measured, eps=eps)
        )
    for kind, measured in ((StabilityRadius, first.measured), (HinfNorm, channel), (H2Norm, channel)):
        with suppress(InputError):
            goals.append(kind(measured))
    return goals


def _least_margins(margins: list[LoopMargins]) -> dict[str, float]:
    least = least_margins(margins)
    return {
        "gain-margin-db": least.gain_db,
        "phase-margin-deg": least.phase_deg,
        "crossover": least.crossover,
        "delay-margin": least.delay,
        "disk-margin": least.disk,
        "peak-sensitivity": least.peak_sensitivity,
    }


def _across_the_box(goals: list[Goal], law: Controller, found: Analysis) -> str:
    """Adds the keys of a family to `found`."""
    measured = [goal for goal in goals if found["stable"] or not goal.needs_stability]
    found["worst-parameters"] = {
        goal.name: dict(goal.assess(law).parameters or {})
        for goal in measured
        if not math.isnan(found[goal.name])
    }
    margin = stability_margin(goals[0], law)
    found["stability-margin"] = margin.value
    sentences = [
        f"Each measure is its worst case for {box_of(goals[0])}, from a search and not from a proof."
    ]
    return "\n".join(textwrap.fill(printable(each), 100) for each in [*sentences, margin.message])


def _sign_remark(goal: Goal, law: Controller, textbook: bool) -> str:
    if not goal.assess(negated(law)).stable:
        return ""
    other = "give the plant itself" if textbook else "give Loop(plant)"
    return (
        "\nWith the opposite sign it is stable. If the controller is meant for "
        f"{'u = +K y' if textbook else 'u = K (r - y)'}, {other}."
    )


def _measures(goals: list[Goal], found: Analysis, feedthrough: bool) -> str:
    rows = []
    for goal in goals:
        value, remark = found[goal.name], f"eps = {found['eps']:g}" if hasattr(goal, "eps") else ""
        if isinstance(goal, SpectralGoal):
            value = onto_boundary(value, dense(goal.plant), goal.discrete)
        if isinstance(goal, HinfNorm | H2Norm):
            remark = "from w to z" if goal.plant.has_performance_channel else "from u to y"
            if value == math.inf and feedthrough and found["stable"] and goal.name == "h2":
                remark += "; finite only without a feedthrough"
        if math.isnan(value):
            remark = "slow at this size: ask with every_measure=True"
        if place := found.get("worst-parameters", {}).get(goal.name):
            remark = f"{remark}{', ' * bool(remark)}at {describe(place, 4)}"
        rows.append([goal.title, number_beside(value, float(goal.discrete)), remark])
    return table(rows, "<><", "  ")


def _poles(found: Analysis, plant: Plant, large: bool) -> str:
    """Of a large plant only some are known."""
    discrete, upper = bool(found["dt"]), found.poles[found.poles.imag >= 0]
    upper = np.array(
        [complex(onto_boundary(pole.real, plant, discrete), pole.imag) for pole in upper], complex
    )
    heading = "nominal pole" if "stability-margin" in found else "pole"
    rows = [[heading, "damping", "rad/sample" if found["dt"] is True else "rad/s"]]
    for pole, rate in zip(upper[:POLES_SHOWN], continuous_poles(upper, found["dt"]), strict=False):
        place = number(pole.real) + (f" +/- {number(pole.imag)}j" if pole.imag else "")
        defined = bool(pole and rate)
        rows.append(
            [place, *([number(-rate.real / abs(rate), 3), number(abs(rate), 4)] if defined else "--")]
        )
    hidden = len(found.poles) - sum(1 + bool(pole.imag) for pole in upper[:POLES_SHOWN])
    rest = "others" if large and len(found.poles) < found["states"] else hidden
    return table(rows, "<>>", "  ") + (f"\n  and {rest} further inside" if rest else "")
