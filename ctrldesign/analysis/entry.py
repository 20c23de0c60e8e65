"""`analyze`: every measure of one loop."""

import math
import textwrap
from contextlib import suppress
from typing import Any

from ctrldesign.analysis.both_ends import hidden_thin_margin
from ctrldesign.analysis.derivative import derivative_loop
from ctrldesign.analysis.family import least_margins, worst_margins
from ctrldesign.analysis.feedback_loop import FeedbackLoop, loops_of_blocks
from ctrldesign.analysis.margin_table import MARGINS_ALIGN, margin_rows
from ctrldesign.analysis.report import measures_table, poles_table
from ctrldesign.text import counted, printable, table
from plants.checks import describe_time
from plants.closed_loops.closed_loop import ClosedLoop
from plants.errors import InputError
from plants.findings import Finding, doubts_in
from plants.frequency.margins import LoopMargins
from plants.goals import (
    DiskMargin,
    Goal,
    H2Norm,
    HinfNorm,
    PseudospectralAbscissa,
    PseudospectralRadius,
    StabilityRadius,
    default_goal,
    spectral_goal,
)
from plants.goals.base import Law
from plants.goals.mu import is_perturbed
from plants.loops.channel import Channel
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike, whole_of
from plants.measures.resolvent import Complex
from plants.messages import Argument, Message, joined
from plants.models.model import Model
from plants.models.plant import dense
from plants.robustness.margin import stability_margin
from plants.uncertain.joint import box_of, families_of

MOST_STATES_FOR_NORMS = 1000  # beyond this they take many minutes, and are computed only if asked for


class Analysis(dict[str, Any]):
    """A dict of `states`, `inputs`, `outputs`, `dt`, `stable` and each measure under its objective name.

    It prints as a report. The attribute `poles` holds the loop's eigenvalues, outermost first; measured data
    give none. The attribute `findings` has what qualifies the values, as a `Design` has.
    """

    poles: Complex
    findings: list[Finding]
    _report: str

    def __str__(self) -> str:
        return self._report

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._report)


def analyze(
    plant: SubjectLike, controller: Law = None, eps: float | None = None, *, every_measure: bool = False
) -> Analysis:
    """Measure the loop that `controller` closes: around a plant under u = +K y, or in a `Loop` under u = K (r - y).

    Parameters
    ----------
    plant : Plant, python-control system, Loop or Diagram
    controller : array_like, python-control system, Controller or Design, optional
        By default the loop is open. A PID needs no filter on its derivative, as long as the loop's gain is proper. The
        margins are then those at the plant's inputs.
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
        is worst, and `stability-margin` is as `stability_margin` gives it. With unmodelled dynamics
        that holds for `hinf`, `disk-margin` and `peak-sensitivity`, and the rest are nominal.
        `notes` is there if a value
        needs qualifying, as where a sparse plant's stability is not certain.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> found = cd.analyze(cd.Plant(1, 1, 1, dt=0), -3)
    >>> found["stable"], found["spectral-abscissa"], round(found["hinf"], 6)
    (True, -2.0, 0.5)
    """
    if ideal := derivative_loop(plant, controller):
        plant, controller = ideal.loop, ideal.controller
    first = default_goal(whole_of(plant.wiring) if isinstance(plant, Channel) else plant)
    closed, seen = first.close(controller), ideal.plant if ideal else first.plant
    closed.check_well_posed()
    stable = _is_stable(closed, first)
    found = Analysis(
        states=seen.states, inputs=seen.inputs, outputs=seen.outputs, dt=seen.dt, stable=bool(stable)
    )

    values: dict[Goal, float] = {}
    evaluated = []
    for goal in _goals(first, eps, ideal and ideal.load_channel):
        if not closed.knows_poles:
            if goal.needs_stability:
                values[goal] = closed.value(goal)
                evaluated.append(goal)
        elif goal.needs_stability and not stable:
            values[goal] = goal.from_cost(math.inf)
        elif goal.needs_stability and dense(seen).states > MOST_STATES_FOR_NORMS and not every_measure:
            values[goal] = math.nan
        else:
            values[goal] = closed.value(goal)
            evaluated.append(goal)
    found.update({goal.name: value for goal, value in values.items()} | ({} if eps is None else {"eps": eps}))
    broken = {} if controller is None else _broken_loops(first, closed, stable)
    margins = _margins(broken)
    if margins and first.subject is not None:
        found.update(_margin_keys(least_margins(list(margins.values()))))
    found.poles = closed.nominal.poles()
    findings = [each for goal in evaluated if goal.models for each in closed.assess(goal).findings]
    found.findings = list({str(each): each for each in findings}.values())

    across, notes = "", []
    if families_of(first):
        found["worst-parameters"] = {
            goal.name: dict(closed.assess(goal).parameters or {}) for goal in evaluated
        }
        margin = stability_margin(first, closed.controller, max_time=0)
        found["stability-margin"] = margin.value
        scope = f"Each measure is its worst case for {box_of(first)}, from a search and not from a proof."
        across = _paragraphs([scope, margin.message])
    elif is_perturbed(first):
        margin = stability_margin(first, closed.controller, max_time=0)
        found["stability-margin"] = margin.value
        scope = "The H-infinity norm is its worst case over the unmodelled dynamics."
        if "disk-margin" in found:
            worst = _worst_over_perturbations(first, closed)
            found.update(worst)
            scope += (
                f" The worst disk margin is {worst['disk-margin']:.3g}, and the worst peak of S "
                f"{worst['peak-sensitivity']:.3g}; the table has the nominal loop's margins."
            )
        across = _paragraphs([scope, margin.message])
    elif found.findings:
        found["notes"] = notes = [str(each) for each in found.findings]
    # With an unfiltered derivative, the loop's outputs are not the plant's own.
    thin = [] if ideal else list(filter(None, map(hidden_thin_margin, broken.values())))
    found.findings += thin
    all_known = len(found.poles) >= seen.states or not any(model.is_large for model in first.models)
    parts = [
        _heading(first, closed, seen, stable, bool(doubts_in(found.findings)), is_open=controller is None),
        across,
        measures_table(values, found.get("worst-parameters", {}), stable),
        _paragraphs(notes),
        table(margin_rows(margins, seen.dt), MARGINS_ALIGN)
        if any(each.disk for each in margins.values())
        else "",
        _paragraphs([f"Warning: {each}" for each in thin]),
        poles_table(found.poles, dense(seen), seen.dt, "nominal pole" if across else "pole", all_known)
        if closed.knows_poles
        else "",
    ]
    found._report = joined("\n\n", parts)
    return found


def _is_stable(closed: ClosedLoop, first: Goal) -> bool:
    return closed.assess(first).stable if closed.knows_poles else closed.is_stable()


def _goals(first: Goal, eps: float | None, load: Channel | None) -> list[Goal]:
    """The measures that apply: a model with delays, for one, has no stability radius."""
    subject = first.measured
    goals = [spectral_goal(dense(first.plant), first.discrete) if is_perturbed(first) else first]
    if eps is not None:
        goals.append((PseudospectralRadius if first.discrete else PseudospectralAbscissa)(subject, eps=eps))
    channel = subject.GS if isinstance(subject, Loop) and subject.inputs is not None else first.plant
    for kind, measured in (
        (StabilityRadius, subject),
        (HinfNorm, load or channel),
        (H2Norm, load or channel),
    ):
        with suppress(InputError):
            goals.append(kind(measured))
    return goals


def _loops(first: Goal) -> list[Loop]:
    subject = first.subject
    if isinstance(subject, Diagram):
        return loops_of_blocks(subject.wiring)
    return [subject if isinstance(subject, Loop) else Loop.around(first.plant, sign=1.0)]


def _worst_over_perturbations(first: Goal, closed: ClosedLoop) -> dict[str, float]:
    """The two margins whose worst case over unmodelled dynamics can be computed."""
    return {
        "disk-margin": min(closed.value(DiskMargin(loop)) for loop in _loops(first)),
        "peak-sensitivity": max(closed.value(HinfNorm(loop.S)) for loop in _loops(first)),
    }


def _broken_loops(first: Goal, closed: ClosedLoop, stable: bool) -> dict[str, FeedbackLoop]:
    return {
        loop.place.strip() or "loop": FeedbackLoop(
            loop, closed, closed.is_stable(loop.S) if loop.cut else stable
        )
        for loop in _loops(first)
    }


def _margins(broken: dict[str, FeedbackLoop]) -> dict[str, LoopMargins]:
    """The margins of each feedback loop by its name; over a box, both the nominal and the worst."""
    worst = {f"{name}, worst": least for name, loop in broken.items() if (least := worst_margins(loop))}
    return {f"{name}, nominal" if worst else name: loop.margins for name, loop in broken.items()} | worst


def _margin_keys(margins: LoopMargins) -> dict[str, float]:
    return {
        "gain-margin-db": margins.gain_db,
        "phase-margin-deg": margins.phase_deg,
        "crossover": margins.crossover,
        "delay-margin": margins.delay,
        "disk-margin": margins.disk,
        "peak-sensitivity": margins.peak_sensitivity,
    }


def _heading(
    first: Goal, closed: ClosedLoop, plant: Model, stable: bool, in_doubt: bool, is_open: bool
) -> str:
    """The plant's sizes, the law and the verdict; and a remark if the controller seems to have the wrong sign."""
    law, wiring = closed.controller, first.subject.wiring if first.subject else None
    textbook = wiring is not None and wiring.is_textbook
    sizes = [plant.size, counted(plant.inputs, "input"), counted(plant.outputs, "output")]
    kind = f"a controller of order {law.order}" if law.order else "a static gain"
    convention = "u = K e" if textbook else "u = +K y" if wiring is None else "the diagram's signs"
    subject = "The open loop" if is_open else f"The loop closed by {kind}, with {convention},"
    verdict = "is stable" if stable else "is UNSTABLE"
    if in_doubt:
        verdict = "seems stable, but that is NOT CERTAIN" if stable else "may be UNSTABLE"
    heading = (
        f"{printable(plant.name or 'Plant')}: {', '.join(sizes)}, {describe_time(plant.dt)}\n"
        f"{subject} {verdict}."
    )
    if stable or in_doubt or is_open or (wiring and not textbook) or not _is_stable(first.close(-law), first):
        return heading
    if textbook:
        remedy = Message("u = +K y, use ", Argument("loop", False, python="the plant itself"))
    else:
        remedy = Message("u = K (r - y), add ", Argument("loop", True, python="that loop: Loop(plant)"))
    return Message(
        heading, "\nWith the opposite sign it is stable. If the controller is meant for ", remedy, "."
    )


def _paragraphs(sentences: list[str]) -> str:
    return "\n".join(textwrap.fill(printable(sentence), 100) for sentence in sentences)
