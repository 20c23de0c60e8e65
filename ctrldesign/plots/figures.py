"""The whole figures of a design, with a panel for each plant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrldesign.plots.iterations import history, violation
from ctrldesign.plots.kinds import KINDS
from ctrldesign.plots.planes import Picture, Window
from ctrldesign.plots.responses import signal_names, singular_values, step_response
from ctrldesign.plots.style import RED, literal, new_figure, paper_style, save_figure
from ctrldesign.results.record import DesignRecord, Outcome
from ctrldesign.results.report import plant_names
from plants.checks import positive_number
from plants.errors import InputError
from plants.goals import H2Norm, HinfNorm, PseudospectralGoal, StabilityRadius
from plants.models.plant import Plant

MOST_PANELS = 12
PLANE_COLUMNS = 6
RESPONSE_COLUMNS = 3
SHARED_WINDOW = 2.5  # panels share their limits unless that shrinks one by more than this factor


@dataclass(frozen=True)
class _Subject:
    """A plant with its time base stated, and what the design asked of it."""

    plant: Plant
    name: str
    outcomes: list[Outcome]

    def asks(self, *kinds: type) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if isinstance(outcome.goal, kinds)]

    @property
    def eps(self) -> float | None:
        """That of its pseudospectral goal, or its stability radius: the eps that just reaches instability."""
        sizes = [each.goal.eps for each in self.outcomes if isinstance(each.goal, PseudospectralGoal)]
        sizes += [each.after for each in self.asks(StabilityRadius) if 0 < each.after < math.inf]
        return sizes[0] if sizes else None


def save_figures(
    design: DesignRecord, folder: Path, suffix: str = "png", eps: float | None = None
) -> Iterator[Path]:
    """Write each figure that bears on the design's goals, and yield its path."""
    eps = None if eps is None else positive_number("eps", eps)
    subjects = _subjects(design)
    skipped = set()
    if eps is None and not any(subject.eps for subject in subjects):
        skipped.add("pseudospectra")
    if not any(subject.asks(HinfNorm, H2Norm) for subject in subjects):
        skipped.add("singular-values")
    for kind in KINDS:
        if kind not in skipped:
            path = folder / f"{kind}.{suffix}"
            save_figure(draw(design, kind, eps, pyplot=False), path)
            yield path


@paper_style()
def draw(design: DesignRecord, kind: str | None, eps: float | None, pyplot: bool) -> Figure:
    """The figure `kind`, by default the one that shows the first objective."""
    subjects = _subjects(design)
    if kind is None:
        kind = "pseudospectra" if eps is not None or subjects[0].eps else "spectra"
        if eps is None and isinstance(design.objectives[0].goal, HinfNorm | H2Norm):
            kind = "singular-values"
    if kind not in KINDS:
        raise InputError(f"There is no figure {kind!r}. Choose from {', '.join(KINDS)}.")
    if kind == "pseudospectra" and eps is None:
        subjects = [subject for subject in subjects if subject.eps]
        if not subjects:
            raise InputError("No goal is pseudospectral, so say how large the perturbations are: eps=...")
    if kind in ("singular-values", "step-responses"):
        subjects = [subject for subject in subjects if subject.asks(HinfNorm, H2Norm)] or subjects

    figure = new_figure(pyplot)
    if kind == "history":
        _history(figure, design)
        return figure
    shown = _most_telling(subjects)
    if len(shown) < len(subjects):
        figure.suptitle(f"The {len(shown)} of {len(subjects)} plants that come nearest to their limits")
    if kind == "singular-values":
        _singular_values(figure, design, shown)
    elif kind == "step-responses":
        _step_responses(figure, design, shown)
    else:
        sizes = [None if kind == "spectra" else subject.eps if eps is None else eps for subject in shown]
        _planes(figure, design, shown, sizes)
    return figure


def _subjects(design: DesignRecord) -> list[_Subject]:
    subjects = []
    for plant, name in plant_names(design.plants).items():
        own = [
            each for each in design.objectives + design.constraints if each.goal and each.goal.plant is plant
        ]
        discrete = any(outcome.goal and outcome.goal.discrete for outcome in own)
        subjects.append(_Subject(plant.with_dt(discrete), name, own))
    return subjects


def _most_telling(subjects: list[_Subject]) -> list[_Subject]:
    urgency = [min(outcome.urgency for outcome in subject.outcomes) for subject in subjects]
    chosen = sorted(range(len(subjects)), key=urgency.__getitem__)[:MOST_PANELS]
    return [subjects[k] for k in sorted(chosen)]


def _planes(
    figure: Figure, design: DesignRecord, subjects: list[_Subject], sizes: list[float | None]
) -> None:
    """One plant: open loop beside closed. More: a column each, with the open loop on top."""
    bands = math.ceil(len(subjects) / PLANE_COLUMNS)
    columns = math.ceil(len(subjects) / bands)
    alone = len(subjects) == 1
    side = 2.6 if columns <= 3 else 2.0
    figure.set_size_inches((6.6, 3.4) if alone else (side * columns + 0.5, 2 * bands * (side + 0.25) + 0.3))
    grid = figure.add_gridspec(*((1, 2) if alone else (2 * bands, columns)))
    pairs = [
        [Picture(subject.plant, controller, eps) for controller in (None, design.matrices)]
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


def _shared_window(pictures: list[Picture]) -> Window | None:
    windows = [picture.window for picture in pictures]
    whole = reduce(or_, windows)
    shrinking = (max((whole.right - whole.left) / (w.right - w.left), whole.top / w.top) for w in windows)
    return whole if max(shrinking) < SHARED_WINDOW else None


def _singular_values(figure: Figure, design: DesignRecord, subjects: list[_Subject]) -> None:
    for ax, subject in zip(_panels(figure, len(subjects)), subjects, strict=True):
        singular_values(subject.plant, design.matrices, ax=ax)
        ax.set_title(f"{literal(subject.name, 30)}\n{ax.get_title()}")
        for limit in {outcome.limit for outcome in subject.asks(HinfNorm) if outcome.limit is not None}:
            ax.axhline(limit, color=RED, linewidth=0.9, linestyle=(0, (4, 2)), label=f"bound {limit:.4g}")
            ax.set_ylim(min(ax.get_ylim()[0], limit / 2), max(ax.get_ylim()[1], 1.5 * limit))
            ax.legend()


def _step_responses(figure: Figure, design: DesignRecord, subjects: list[_Subject]) -> None:
    each = MOST_PANELS // len(subjects)
    steps = [
        (subject, k) for subject in subjects for k in range(min(len(signal_names(subject.plant)[0]), each))
    ]
    for ax, (subject, k) in zip(_panels(figure, len(steps), len(steps) // len(subjects)), steps, strict=True):
        step_response(subject.plant, design.matrices, input=k, ax=ax)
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
