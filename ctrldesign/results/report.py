"""A design in words and tables."""

import math
import textwrap
from collections import Counter
from typing import NamedTuple

from ctrldesign.analysis.margin_table import MARGINS_ALIGN, margin_rows
from ctrldesign.results.controller_text import controller_text
from ctrldesign.results.record import DesignRecord, Outcome
from ctrldesign.text import Alarm, counted, number, number_beside, printable, roughly, table
from plants.closed_loops.closed_loop import Reads
from plants.full_order import quick_bound
from plants.goals import DiskMargin, Stabilize
from plants.goals.mu import is_perturbed
from plants.models.plant import Plant, dense
from plants.models.scaling import onto_boundary
from plants.uncertain.box import describe
from plants.uncertain.operating_range import operating_ranges

WIDTH = 100
ROWS_SHOWN = 24  # in a longer table, those that are active or fail come first


class Table(NamedTuple):
    rows: list[list[str]]  # the first is the heading
    align: str
    footer: str = ""


def report(design: DesignRecord) -> str:
    said = [filled(design.message), *(filled(f"Warning: {warning}", "  ") for warning in design.warnings)]
    parts = ["\n".join(said), controller_text(design)]
    parts += [table(rows, align) + (footer and f"\n  {footer}") for rows, align, footer in tables(design)]
    parts += filter(None, ["\n".join(map(filled, notes(design)))])
    return "\n\n".join([*parts, "\n".join(verdict(design))])


def tables(design: DesignRecord) -> list[Table]:
    names = plant_names(design.plants)
    found = [_outcomes(outcomes, names) for outcomes in (design.objectives, design.constraints) if outcomes]
    if any(margins.disk for margins in design.margins.values()):
        rows = margin_rows(design.margins, design.matrices.dt)
        found.append(Table(rows, MARGINS_ALIGN, _about_the_margins(design)))
    return found


def _about_the_margins(design: DesignRecord) -> str:
    """The footer of the margins' table, which says how they differ from any that the design asked for."""
    sentences = []
    if any(map(is_perturbed, design.goals)):
        sentences.append("These are of the nominal plant.")
    elif any(outcome.parameters for outcome in design.objectives + design.constraints):
        sentences.append("These are at the nominal parameters.")
    ends = {goal.at for goal in design.goals if isinstance(goal, DiskMargin)}
    if design.matrices.D.size > 1 and ends in ({"input"}, {"output"}):
        sentences.append(f"Each is the least at any input or output, not only at the {ends.pop()}.")
    return " ".join(sentences)


def filled(text: str, indent: str = "") -> str:
    """The text as a paragraph of the report's width."""
    return textwrap.fill(printable(text), WIDTH, break_on_hyphens=False, subsequent_indent=indent)


def notes(design: DesignRecord) -> list[str]:
    """The sentences under the tables: where each worst case is, and then what qualifies a value."""
    outcomes = design.objectives + design.constraints
    places = [
        f"The worst {each.title} is at {describe(each.parameters)}." for each in outcomes if each.parameters
    ]
    qualifiers = [line for each in outcomes for line in each.note.splitlines()]
    return list(dict.fromkeys(places + qualifiers + _about_the_schedule(design) + _above_the_bound(design)))


def _about_the_schedule(design: DesignRecord) -> list[str]:
    if not (names := design.matrices.scheduled_on):
        return []
    ranges, all_names = operating_ranges(design.goals), " and ".join(names)
    said = [
        f"Stability and every value hold for {all_names} frozen. They are no promise for fast changes of {all_names}."
    ]
    if listed := " and ".join(name for name in names if not ranges[name].is_covered):
        said.append(f"Only the plants' own values of {listed} were checked, and nothing between them.")
    return said


def _least_norm(design: DesignRecord) -> float | None:
    """The full-order bound of a design that minimises one norm. It is computed when it is first asked for."""
    if len(design.objectives) > 1 or not design.objectives[0].after < math.inf:
        return None
    least = quick_bound(design.objectives[0].goal)
    return None if least is None or least > 1.001 * design.objectives[0].after else least


def _above_the_bound(design: DesignRecord) -> list[str]:
    if (least := _least_norm(design)) is None:
        return []
    outcome = design.objectives[0]
    free = " and free of the constraints" * bool(design.constraints)
    if not least:
        return [f"The full-order bound on the {outcome.title}, for a controller of any order{free}, is 0."]
    ratio = outcome.after / least
    gap = f"{roughly(100 * (ratio - 1))}% above" if ratio < 2 else f"{roughly(ratio)} times"
    return [
        f"The {outcome.title} is {gap if ratio >= 1.001 else 'within 0.1% of'} the full-order bound, "
        f"{number(least, 5)}, below which no controller of any order{free} can go."
    ]


def plant_names(plants: tuple[Plant, ...]) -> dict[Plant, str]:
    """A different name for each plant."""
    given = Counter(plant.name for plant in plants)
    return {
        plant: printable(plant.name or "plant") + (f" {k}" if given[plant.name] > 1 else "")
        for k, plant in enumerate(plants, start=1)
    }


def _outcomes(outcomes: tuple[Outcome, ...], names: dict[Plant, str]) -> Table:
    bounded = outcomes[0].limit is not None
    shown = sorted(outcomes, key=lambda each: each.urgency)[:ROWS_SHOWN]
    heading = "Constraint" if bounded else "Objective"
    rows = [[heading, "plant", "open loop", "closed loop", "bound" if bounded else "", ""]]
    rows += [_row(outcome, names, len(outcomes) > 1) for outcome in outcomes if outcome in shown]
    rest = len(outcomes) - len(shown)
    return Table(rows, "<<>><<", f"and {rest} more (see result.json)" if rest else "")


def _row(outcome: Outcome, names: dict[Plant, str], among_others: bool) -> list[str]:
    goal, title = outcome.goal, outcome.title
    if isinstance(goal, Stabilize):
        title = "spectral radius" if goal.discrete else "spectral abscissa"
    if goal is not None and "eps" in goal.options:
        title += f" (eps {goal.options['eps']:g})"
    if goal is not None and outcome.limit is None and goal.weight != 1:
        title = f"{goal.weight:g} x {title}"
    boundary = float(goal is not None and goal.discrete)
    values = outcome.before, outcome.after
    if goal is not None and goal.reads is Reads.OUTERMOST_POLE:
        # An open loop's repeated integrators scatter by a root of the rounding error.
        plant = dense(goal.plant)
        values = (
            onto_boundary(values[0], plant, goal.discrete, 1e-7),
            onto_boundary(values[1], plant, goal.discrete),
        )
    before, after = (number_beside(value, boundary) for value in values)
    bound, state = "", "worst" * (outcome.active and among_others)
    if outcome.limit is not None:
        bound = f"{'>=' if goal and goal.maximized else '<='} {number_beside(outcome.limit, boundary)}"
        state = "VIOLATED" if not outcome.holds else "active" if outcome.active else "holds"
        after = after if outcome.holds else number_beside(outcome.after, outcome.limit)
    unstable = goal is not None and not outcome.stable
    remark = ", ".join(filter(None, [state, "UNSTABLE" * unstable]))
    return [
        f"  {printable(title)}",
        names[goal.plant] if goal else "",
        before,
        after,
        bound,
        Alarm(remark) if unstable or not outcome.holds else remark,
    ]


def verdict(design: DesignRecord) -> tuple[str, str]:
    """The last two lines of the report: the objective with what fails, and what the search took."""
    outcomes = design.objectives + design.constraints
    unstable = len({outcome.goal.plant for outcome in outcomes if outcome.goal and not outcome.stable})
    violated = sum(not outcome.holds for outcome in outcomes)
    objective, first = design.objective, design.goals[0]
    if first.reads is Reads.OUTERMOST_POLE:
        objective = onto_boundary(objective, dense(first.plant), first.discrete)
    lines = [f"Objective {number_beside(objective, float(bool(design.matrices.dt)))}."]
    if unstable:
        lines.append(f"UNSTABLE: {counted(unstable, 'loop')}.")
    if violated:
        lines.append(f"VIOLATED: {counted(violated, 'constraint')}.")
    search = (
        f"{design.solver}, seed {design.seed}: {counted(design.runs, 'run')}, "
        f"{counted(design.evaluations, 'evaluation')}, {design.seconds:.2f} s."
    )
    if not math.isnan(design.stationarity):
        search += f" Stationarity {design.stationarity:.1e} (0 at a stationary point)."
    return " ".join(lines), search
