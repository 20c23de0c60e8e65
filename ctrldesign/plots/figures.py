"""The whole figures of a design, with a panel for each plant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.analysis.feedback_loop import FeedbackLoop
from ctrldesign.plots.channels import draw_channel, has_panel
from ctrldesign.plots.iterations import history, violation
from ctrldesign.plots.kinds import KINDS, LOOP_KINDS, MU_KINDS
from ctrldesign.plots.margins import draw_bode, draw_nyquist
from ctrldesign.plots.mu import draw_mu, has_mu_panels
from ctrldesign.plots.planes import Picture, Window
from ctrldesign.plots.responses import signal_names, singular_values, step_response
from ctrldesign.plots.schedule import draw_schedule
from ctrldesign.plots.step_panels import draw_steps
from ctrldesign.plots.style import DASHED, RED, literal, new_figure, paper_style, save_figure
from ctrldesign.results.closed_loops import closed_loops
from ctrldesign.results.record import DesignRecord, Outcome
from ctrldesign.results.report import plant_names
from plants.checks import positive_number
from plants.closed_loops.closed_loop import Reads
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.frequency.margins import LoopMargins
from plants.goals import H2Norm, HinfNorm, PseudospectralGoal, StabilityRadius
from plants.messages import Argument
from plants.models.model import Model
from plants.uncertain.joint import families_of

MOST_PANELS = 12
PLANE_COLUMNS = 6
RESPONSE_COLUMNS = 3
ON_LOOPS = {"singular-values": "channels", "step-responses": "steps"}
MOST_LOOPS = 6
SHARED_WINDOW = 2.5  # panels share their limits unless that shrinks one by more than this factor


class View(NamedTuple):
    """What the user chose to see. A figure ignores what does not concern it."""

    signals: str | Sequence[str] | None = None
    horizon: float | None = None
    hz: bool = False


@dataclass(frozen=True)
class _Subject:
    """A plant with its time base stated, and what the design asked of it."""

    plant: Model
    controller: Controller  # for u = +K y
    name: str
    outcomes: list[Outcome]

    def asks(self, *kinds: type) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if isinstance(outcome.goal, kinds)]

    @property
    def eps(self) -> float | None:
        """The eps of its pseudospectral goal, or its stability radius: the eps that just reaches instability."""
        sizes = [each.goal.eps for each in self.outcomes if isinstance(each.goal, PseudospectralGoal)]
        sizes += [each.after for each in self.asks(StabilityRadius) if 0 < each.after < math.inf]
        return sizes[0] if sizes else None


def save_figures(
    design: DesignRecord,
    folder: Path,
    suffix: str = "png",
    eps: float | None = None,
    view: View | None = None,
) -> Iterator[Path]:
    """Write each figure that bears on the design's goals, and yield its path."""
    eps = None if eps is None else positive_number("eps", eps)
    subjects = _subjects(design)
    skipped = set()
    if eps is None and not any(subject.eps for subject in subjects):
        skipped.add("pseudospectra")
    if not any(subject.asks(HinfNorm, H2Norm) for subject in subjects):
        skipped.add("singular-values")
    if all(goal.subject for goal in design.goals):  # whose own figures take the place of these
        skipped |= set(ON_LOOPS)
    if not any(map(has_mu_panels, design.objectives + design.constraints)):
        skipped |= set(MU_KINDS)
    if not design.wirings:
        skipped |= set(LOOP_KINDS)
    if not any(map(has_panel, design.objectives + design.constraints)):
        skipped.add("channels")
    if design.wirings and not _closed_loops(design):
        skipped |= {"steps", "bode", "nyquist"}
    if not _has_poles(design):
        skipped |= {"spectra", "pseudospectra"}
    if not design.matrices.scheduled_on:
        skipped.add("schedule")
    for kind in MU_KINDS + LOOP_KINDS + KINDS:
        if kind not in skipped:
            path = folder / f"{kind}.{suffix}"
            save_figure(draw(design, kind, eps, False, view or View()), path)
            yield path


@paper_style()
def draw(design: DesignRecord, kind: str | None, eps: float | None, pyplot: bool, view: View) -> Figure:
    """The figure `kind`, by default the one that shows the first objective."""
    subjects = _subjects(design)
    if kind is None and (view.signals is not None or view.horizon is not None):
        kind = "steps"
    if kind is None:
        kind = "pseudospectra" if eps is not None or subjects[0].eps else "spectra"
        if eps is None and not _has_poles(design):
            kind = "nyquist"
        if eps is None and isinstance(design.objectives[0].goal, HinfNorm | H2Norm):
            kind = "singular-values"
        if eps is None and design.wirings and _closed_loops(design):
            first = design.objectives[0]
            kind = "channels" if has_panel(first) and design.pid is None else "steps"
        if eps is None and has_mu_panels(design.objectives[0]):
            kind = "mu"
    if kind not in MU_KINDS + LOOP_KINDS + KINDS:
        raise InputError(
            f"There is no figure {kind!r}. Choose from {', '.join(MU_KINDS + LOOP_KINDS + KINDS)}."
        )
    if all(goal.subject for goal in design.goals):
        kind = ON_LOOPS.get(kind, kind)
    if kind in MU_KINDS:
        draw_mu(
            figure := new_figure(pyplot), design.objectives + design.constraints, design.matrices, view.hz
        )
        return figure
    if kind in LOOP_KINDS:
        return _loop_figure(design, kind, pyplot, view)
    if kind == "pseudospectra" and eps is None:
        subjects = [subject for subject in subjects if subject.eps]
        if not subjects:
            raise InputError(
                "No goal is pseudospectral, so say how large the perturbations are, with ",
                Argument("eps"),
                ".",
            )
    if kind in ("singular-values", "step-responses"):
        subjects = [subject for subject in subjects if subject.asks(HinfNorm, H2Norm)] or subjects

    figure = new_figure(pyplot)
    if kind == "schedule":
        draw_schedule(figure, design)
        return figure
    if kind == "history":
        _history(figure, design)
        return figure
    shown = _most_telling(subjects)
    if len(shown) < len(subjects):
        figure.suptitle(f"The {len(shown)} of {len(subjects)} plants that come nearest to their limits")
    if kind == "singular-values":
        _singular_values(figure, shown, view.hz)
    elif kind == "step-responses":
        _step_responses(figure, shown)
    else:
        sizes = [None if kind == "spectra" else subject.eps if eps is None else eps for subject in shown]
        _planes(figure, shown, sizes)
    return figure


def _has_poles(design: DesignRecord) -> bool:
    return all(Reads.OUTERMOST_POLE in model.answers for goal in design.goals for model in goal.models)


def _subjects(design: DesignRecord) -> list[_Subject]:
    subjects = []
    for plant, name in plant_names(design.plants).items():
        own = [
            each for each in design.objectives + design.constraints if each.goal and each.goal.plant is plant
        ]
        discrete = any(outcome.goal and outcome.goal.discrete for outcome in own)
        subjects.append(_Subject(plant.with_dt(discrete), design.matrices, name, own))
    return subjects


def _closed_loops(design: DesignRecord) -> dict[str, FeedbackLoop]:
    """The design's feedback loops; of many, those with the least margins."""
    loops = closed_loops(design.objectives + design.constraints, design.matrices)
    least = sorted(loops, key=lambda name: design.margins.get(name, LoopMargins()).disk)[:MOST_LOOPS]
    return {name: loop for name, loop in loops.items() if name in least}


def _loop_figure(design: DesignRecord, kind: str, pyplot: bool, view: View) -> Figure:
    if kind == "channels":
        return _channels(design, pyplot, view.hz)
    if not (loops := _closed_loops(design)):
        raise InputError(
            f'No tunable block is in a feedback loop, so there is no figure {kind!r}. Try "channels".'
        )
    figure, alone = new_figure(pyplot), len(loops) == 1
    if kind == "steps":
        shown = (
            dict(list(loops.items())[:1]) if design.tuned else loops
        )  # a diagram's loops share their steps
        channels = [goal.channel for goal in design.goals if goal.channel]
        cases = [case.showing(view.signals, channels) for case in shown.values()]
        draw_steps(figure, cases, [""] if design.tuned else list(shown), view.horizon)
        return figure
    columns = 2 if len(loops) == 4 else min(len(loops), RESPONSE_COLUMNS)
    rows = math.ceil(len(loops) / columns)
    figure.set_size_inches((5.4 if kind == "bode" else 4.6) * columns, 4.5 * rows)
    for panel, (name, loop) in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, loops.items(), strict=False
    ):
        if kind == "bode":
            above, below = panel.subplots(2, sharex=True)
            draw_bode(above, below, loop, hz=view.hz)
        else:
            draw_nyquist(panel.subplots(), loop)
        if not alone or design.tuned or design.plants[0].name:
            panel.suptitle(literal(f"loop {name}" if design.tuned and len(design.plants) == 1 else name))
    return figure


def _channels(design: DesignRecord, pyplot: bool, hz: bool) -> Figure:
    outcomes = list(filter(has_panel, design.objectives + design.constraints))
    if not outcomes:
        raise InputError(
            'No goal bounds the gain or the step response of a channel. Try "steps" or "singular-values".'
        )
    figure, names = new_figure(pyplot), plant_names(design.plants)
    urgent = sorted(outcomes, key=lambda each: each.urgency)[:MOST_PANELS]
    shown = [each for each in outcomes if each in urgent]
    for ax, outcome in zip(_panels(figure, len(shown)), shown, strict=True):
        assert outcome.goal is not None
        draw_channel(ax, outcome, design.matrices, names[outcome.goal.plant] * (len(names) > 1), hz)
    if len(shown) < len(outcomes):
        figure.suptitle(f"The {len(shown)} of {len(outcomes)} goals that come nearest to their limits")
    return figure


def _most_telling(subjects: list[_Subject]) -> list[_Subject]:
    urgency = [min(outcome.urgency for outcome in subject.outcomes) for subject in subjects]
    chosen = sorted(range(len(subjects)), key=urgency.__getitem__)[:MOST_PANELS]
    return [subjects[k] for k in sorted(chosen)]


def _planes(figure: Figure, subjects: list[_Subject], sizes: list[float | None]) -> None:
    """One plant: open loop beside closed. More: a column each, with the open loop on top."""
    bands = math.ceil(len(subjects) / PLANE_COLUMNS)
    columns = math.ceil(len(subjects) / bands)
    alone = len(subjects) == 1
    side = 2.6 if columns <= 3 else 2.0
    figure.set_size_inches((6.6, 3.4) if alone else (side * columns + 0.5, 2 * bands * (side + 0.25) + 0.3))
    grid = figure.add_gridspec(*((1, 2) if alone else (2 * bands, columns)))
    pairs = [
        [Picture(subject.plant, controller, eps) for controller in (None, subject.controller)]
        for subject, eps in zip(subjects, sizes, strict=True)
    ]
    common = _shared_window([picture for pair in pairs for picture in pair])
    for k, (subject, eps, pair) in enumerate(zip(subjects, sizes, pairs, strict=True)):
        band, column = divmod(k, columns)
        name = literal(subject.name, 40 if alone else 24) + (rf", $\varepsilon$ = {eps:.3g}" if eps else "")
        for row, (picture, loop) in enumerate(zip(pair, ("open loop", "closed loop"), strict=True)):
            ax = figure.add_subplot(grid[0, row] if alone else grid[2 * band + row, column])
            picture.draw(ax, common or _shared_window(pair) or picture.window)
            caption = f"{loop}, {picture.caption}"
            ax.set_title(caption if row or alone else f"{name}\n{caption}")
            if not alone:
                ax.set(xlabel="", ylabel="")
        if alone and (subject.plant.name or eps):
            figure.suptitle(name)
    if not alone:
        figure.supxlabel("real part")
        figure.supylabel("imaginary part")
    if any(sizes) or any(pair[1].is_family for pair in pairs):
        figure.set_figheight(figure.get_figheight() + 0.5 + 0.5 * any(pair[1].is_family for pair in pairs))
        place = "outside lower center" if alone else "outside upper center"
        handles = max((pair[1].legend() for pair in pairs), key=len)
        figure.legend(handles=handles, loc=place, ncols=4 if len(handles) < 5 else 3)  # type: ignore[call-overload]


def _shared_window(pictures: list[Picture]) -> Window | None:
    windows = [picture.window for picture in pictures]
    whole = reduce(or_, windows)
    shrinking = (max((whole.right - whole.left) / (w.right - w.left), whole.top / w.top) for w in windows)
    return whole if max(shrinking) < SHARED_WINDOW else None


def _singular_values(figure: Figure, subjects: list[_Subject], hz: bool) -> None:
    for ax, subject in zip(_panels(figure, len(subjects)), subjects, strict=True):
        singular_values(subject.plant, subject.controller, ax=ax, hz=hz)
        ax.set_title(f"{literal(subject.name, 30)}\n{ax.get_title()}")
        for limit in {outcome.limit for outcome in subject.asks(HinfNorm) if outcome.limit is not None}:
            ax.axhline(limit, color=RED, linewidth=0.9, linestyle=DASHED, label=f"bound {limit:.4g}")
            ax.set_ylim(min(ax.get_ylim()[0], limit / 2), max(ax.get_ylim()[1], 1.5 * limit))
            if not families_of(HinfNorm(subject.plant)):
                ax.legend()


def _step_responses(figure: Figure, subjects: list[_Subject]) -> None:
    each = MOST_PANELS // len(subjects)
    steps = [
        (subject, k)
        for subject in subjects
        for k in range(min(len(signal_names(subject.plant.for_step_plots)[0]), each))
    ]
    for ax, (subject, k) in zip(_panels(figure, len(steps), len(steps) // len(subjects)), steps, strict=True):
        step_response(subject.plant, subject.controller, input=k, ax=ax)
        ax.set_title(f"{literal(subject.name, 24)}: {ax.get_title()}")


def _history(figure: Figure, design: DesignRecord) -> None:
    figure.set_size_inches(5.2, 4.4 if design.constraints else 3.0)
    if not design.constraints:
        history(design, ax=figure.add_subplot())
        return
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    history(design, ax=above).set_xlabel("")
    violation(design, ax=below)
    figure.align_ylabels()


def _panels(figure: Figure, count: int, per_plant: int = 1) -> list[Axes]:
    columns = 2 if count == 4 or per_plant == 2 else min(count, RESPONSE_COLUMNS)
    rows = math.ceil(count / columns)
    figure.set_size_inches((5.2, 3.4) if count == 1 else (3.3 * columns, 2.6 * rows))
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
