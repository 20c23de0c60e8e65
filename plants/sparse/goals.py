"""The goals on a loop around sparse plants, from the full models."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plants.controllers.blocks import joined
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.errors import InputError
from plants.goals import DiskMargin, Goal, H2Norm, HinfNorm, IntegratedError, SpectralGoal, TransferGoal
from plants.goals.steps import StepGoal
from plants.loops.wiring import Path
from plants.measures.resolvent import Complex
from plants.measures.stability import is_stable, stability_indices
from plants.models.model import NOT_CERTAIN, Assessment, Model
from plants.sparse.algebra.boundary import Boundary
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.full_model import FullModel
from plants.sparse.matrices import WIDE
from plants.sparse.poles.search import OutermostPoles
from plants.sparse.reduction.peaks import band_of, peak_point, peak_states
from plants.sparse.reduction.projection import Projection

SUPPORTED = (SpectralGoal, HinfNorm, H2Norm, DiskMargin, IntegratedError, StepGoal)
MAX_INTERPOLATIONS = 12
SETTLED_RTOL = 1e-7
SCAN_PER_DECADE = 1.5
SCAN_RTOL = 1e-2
SCANNED_RESONANCES = 20
UNSURE = (
    f"{NOT_CERTAIN}: too many poles lie near the boundary to rule out every place beyond it. No unstable "
    "pole was found along the boundary {}."
)
NOT_OUTERMOST = "Too many poles lie near the outermost to rule out one beyond it. None was found {}."
SCANNED = "w and z are both wide, so the peak is the highest found from {} frequencies; a narrow one may lie between."
INACCURATE = (
    "The plant has too many lightly damped modes for a projection on {} states to match every frequency. {}"
)
AT_THE_PEAK = "The value is the full model's at the highest peak of that projection."
APPROXIMATE = "The value is that projection's."

FullModels = Mapping[Model, FullModel]


class SparseEvidence(NamedTuple):
    """For each system: what a projection needs to give the same verdict."""

    eigenvectors: Mapping[SparseSystem, Complex]
    projections: Mapping[SparseSystem, Projection]
    peak: complex | None  # the value of s or z at which the loop's gain is largest, if that was sought


def measures_performance(goal: Goal) -> bool:
    """Whether it may read the plant's own w and z."""
    return goal.subject is None and isinstance(goal, TransferGoal) and not isinstance(goal, DiskMargin)


def check(goal: Goal, system: SparseSystem, name: str | None) -> None:
    kind, plant = type(goal).__name__, name or "a sparse plant"
    if not isinstance(goal, SUPPORTED):
        raise InputError(
            f"{kind} is not supported on {plant}: the {goal.title} needs all its poles, or a dense matrix of its "
            "states. Use SpectralAbscissa, SpectralRadius, HinfNorm, H2Norm or DiskMargin."
        )
    if not measures_performance(goal):
        return
    sizes = f"w has {system.disturbances:,} entries and z has {system.errors:,}"
    if system.wide_feedthrough:
        raise InputError(
            f"{kind} is not supported on {plant}: {sizes}, and a feedthrough (D11) joins them. Make it zero, or "
            f"keep at most {WIDE} of either."
        )
    if system.is_wide and not isinstance(goal, HinfNorm):
        raise InputError(
            f"{kind} is not supported on {plant}: {sizes}, which would take a solve for each. Keep at most {WIDE} "
            "of either, or use HinfNorm."
        )
    if isinstance(goal, StepGoal) and max(system.disturbances, system.errors) > WIDE:
        raise InputError(f"{kind} is not supported on {plant}: {sizes}. Keep at most {WIDE} of each.")


def assess(goal: Goal, controller: Controller, models: FullModels) -> Assessment:
    """`models` has each of the goal's."""
    for model, full in models.items():
        if full.is_small:
            return goal.with_model(model, full.projected).assess(controller)
    if controller.order and goal.subject and goal.subject.wiring.blocks and goal.cut_paths:
        parts = goal.subject.wiring.blocks.split(controller)
        goal, controller = goal.for_orders([part.order for part in parts]), joined(parts, controller.dt)
    spectral = isinstance(goal, SpectralGoal)
    paths = range(min(len(goal.cut_paths), 1) if spectral else len(goal.cut_paths))
    loops = [_poles(goal, controller, models, None, not spectral or bool(paths))]
    loops += [_poles(goal, controller, models, path, not spectral) for path in paths]
    if None in loops:  # it is not well posed
        return Assessment(goal.from_cost(math.inf), False)
    whole, *cut = (loop for loop in loops if loop)
    poles, eigenvectors = min(cut or [whole], key=lambda loop: loop[0].stable)
    notes = [_doubt(each, goal, spectral) for each in (whole[0], poles)]
    value = poles.reach if spectral else goal.from_cost(math.inf)
    projections: dict[SparseSystem, Projection] = {}
    peak = None
    if isinstance(goal, TransferGoal) and poles.stable:
        value, projections, peak, note = _transfer_value(goal, controller, models, poles)
        notes.append(note)
    note = "\n".join(filter(None, dict.fromkeys(notes)))
    return Assessment(value, whole[0].stable, note, evidence=SparseEvidence(eigenvectors, projections, peak))


def _poles(
    goal: Goal, controller: Controller, models: FullModels, cut: int | None, stability_only: bool
) -> tuple[OutermostPoles, dict[SparseSystem, Complex]] | None:
    """Of the whole loop, or of the cut path with this number; and each system's part of the eigenvectors."""
    wiring, first = goal.subject.wiring if goal.subject else None, next(iter(models.values()))
    systems: list[tuple[SparseSystem, int]] = []
    if (
        wiring is None or wiring.blocks is None
    ):  # as the law u = +K y, under which the figures ask for it again
        if wiring is not None and wiring.read[wiring.models[0].inputs, 0] < 0:
            controller = replace(controller, C=-controller.C, D=-controller.D)
        closed, systems = first.closed(controller), [(first.system, 0)]
    else:
        wired = goal
        for model, full in models.items():
            wired = wired.with_model(model, full.ports)
        path: Path | None = None if cut is None else wired.cut_paths[cut]
        matrix = (
            path.matrix(OwnStateMatrix, controller.order)
            if path
            else OwnStateMatrix(wired.plant, controller.order)
        )
        closed, start = matrix.close(controller.augmented), 0
        for k, block in enumerate(wiring.models):
            if path is None or path.counted[k]:
                sparse = models.get(block) if isinstance(block, Model) else None
                systems += [(sparse.system, start)] if sparse else []
                start += (sparse.ports if sparse else block).states
    if not np.abs(closed).max() < 1e150:
        return None
    if not systems:
        values = np.linalg.eigvals(closed).astype(complex)
        outermost, stable = (
            float(stability_indices(values, goal.discrete).max()),
            is_stable(closed, goal.discrete),
        )
        return OutermostPoles(values, np.empty((0, 0), complex), outermost, stable, None, None), {}
    poles = first.poles_of(closed, tuple(systems), stability_only)
    parts = np.split(poles.vectors, np.cumsum([system.pencil.states for system, _ in systems]))
    return poles, {system: part for (system, _), part in zip(systems, parts, strict=False)}


def _doubt(poles: OutermostPoles, goal: Goal, spectral: bool) -> str:
    unsure = poles.searched_for_stability is not None
    searched = poles.searched_for_stability if unsure else poles.searched if spectral else None
    if searched is None:
        return ""
    dt = goal.plant.dt
    frequency = 2 * math.atan(searched) / float(dt or 1) if goal.discrete else searched
    extent = f"up to {frequency:.3g} rad/{'sample' if goal.discrete and dt in (True, None) else 's'}"
    return (UNSURE if unsure else NOT_OUTERMOST).format(extent if searched < math.inf else "at any frequency")


def _transfer_value(
    goal: TransferGoal, controller: Controller, models: FullModels, poles: OutermostPoles
) -> tuple[float, dict[SparseSystem, Projection], complex | None, str]:
    """Of a stable loop; with the projections that gave it, the last point that they were made exact at, and a note."""
    projections = {full.system: full.projection for full in models.values()}
    first, boundary = next(iter(models.values())), Boundary.of_stability(goal.discrete)
    wide, note = first.system.is_wide and measures_performance(goal), ""

    def on_projections() -> TransferGoal:
        dense = goal
        for model, full in models.items():
            own = projections[full.system]
            dense = dense.with_model(
                model, full.projected if own is full.projection else own.matrices.plant(full.labels)
            )
        return dense

    def interpolate(point: complex, rtol: float) -> None:
        for system, own in projections.items():
            projections[system] = (
                own.extended(peak_states(system, controller, point, rtol))
                if wide
                else own.interpolating(point)
            )

    if wide:
        frequencies = _scan(goal, first.projection, poles)
        for point in boundary.points(1j * frequencies):
            interpolate(complex(point), SCAN_RTOL)
        note = SCANNED.format(len(frequencies))
    if rough := [len(each.A) for each in projections.values() if not each.is_accurate]:
        note = INACCURATE.format(
            max(rough), AT_THE_PEAK if not isinstance(goal, H2Norm | StepGoal) else APPROXIMATE
        )
    value, point = math.nan, None
    for _ in range(MAX_INTERPOLATIONS):
        dense, last = on_projections(), value
        value, stable = dense.assess(controller)[:2]
        if stable and (not note or value == last or abs(value - last) <= SETTLED_RTOL * value):
            break
        if not stable and goal.cut_paths:  # the whole may be unstable where what is measured is not
            break
        point = peak_point(dense, controller) if stable else outermost_point(dense, controller)
        if point is None:
            break
        interpolate(point, SETTLED_RTOL**1.5)
    return value, projections, point, note


def outermost_point(dense: Goal, controller: Controller) -> complex:
    """Beside the outermost pole of a dense goal's loop."""
    poles = np.linalg.eigvals(OwnStateMatrix(dense.plant, controller.order).close(controller.augmented))
    outermost = poles[stability_indices(poles, dense.discrete).argmax()]
    boundary = Boundary(dense.discrete, float(stability_indices(outermost, dense.discrete)))
    return boundary.shift_for(complex(boundary.rates(outermost)), poles)


def _scan(goal: TransferGoal, projection: Projection, poles: OutermostPoles) -> np.ndarray:
    """Frequencies over the range of the plant's poles, and those of the loop's least damped ones."""
    boundary = Boundary.of_stability(goal.discrete)
    known = boundary.rates(poles.values)
    sizes = np.abs(np.append(boundary.rates(np.linalg.eigvals(projection.A)), known))
    sizes = sizes[sizes > 1e-12 * sizes.max()]
    evenly = np.geomspace(
        sizes.min(), sizes.max(), 2 + int(SCAN_PER_DECADE * math.log10(sizes.max() / sizes.min()))
    )
    resonant = known.imag[known.imag > -known.real][:SCANNED_RESONANCES]
    return np.unique(np.clip(np.concatenate([[0.0], evenly, resonant]), *band_of(goal)))
