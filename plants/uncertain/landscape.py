"""A goal under one controller, as a function on the box, and the search for its worst case."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import StateMatrix
from plants.controllers.controller import Controller
from plants.goals import Goal, IntegratedError, SpectralGoal
from plants.models.model import Assessment, Model
from plants.models.plant import Plant
from plants.uncertain.box import Box, Parameters, describe
from plants.uncertain.members import Members
from plants.uncertain.search.climb import BoxPeak
from plants.uncertain.search.modes import least_stable
from plants.uncertain.search.peaks import (
    PLATEAU_RTOL,
    QUICK,
    Effort,
    highest_peaks,
    remembering,
    sample_points,
)

PEAKS_KEPT = 4  # beyond the highest, they are hints for the next search and candidates for the stand-in


class BoxSearchResult(NamedTuple):
    """What one search found."""

    value: float
    stable: bool
    peaks: list[Parameters]  # distinct local worst cases, the worst first
    least_stable: Parameters
    plants: int  # that were evaluated
    note: str  # the worst plant's own


class Family(Model):
    """What the searches need of an `Uncertain`."""

    box: Box
    members: Members

    @abstractmethod
    def suspect(self, controller: Controller, places: Sequence[Parameters]) -> None:
        """Later searches under this controller start there too, and so report no less than its design knew."""

    @abstractmethod
    def find_worst(self, goal: Goal, controller: Controller, effort: Effort, seed: int) -> Assessment:
        """With `BoxSearchResult` as its evidence."""


def families_of(goal: Goal) -> list[Family]:
    return [model for model in goal.models if isinstance(model, Family)]


def box_of(goal: Goal) -> Box:
    return Box.joint(family.box for family in families_of(goal))


def goal_at(goal: Goal, parameters: Mapping[str, float]) -> Goal:
    """With each family replaced by its member at these parameters."""
    for family in families_of(goal):
        goal = goal.with_model(family, family.members(parameters))
    return goal


def loop_poles(goal: Goal, controller: Controller) -> NDArray[np.complex128]:
    """Of a goal on single plants. In discrete time each is (modulus - 1) + j angle, so that left is stable."""
    poles = goal.models[0].loop_poles(goal, controller) if goal.models else None
    if poles is None:
        poles = _dense_poles(getattr(goal.plant, "nominal", goal.plant), controller)
    return np.abs(poles) - 1 + 1j * np.angle(poles) if goal.discrete else poles


def _dense_poles(plant: Plant, controller: Controller) -> NDArray[np.complex128]:
    """The last are kept with the plant, since a design's goals on one loop all ask for them."""
    known = vars(plant).get("_poles")
    if known is None or known[0] is not controller:
        loop = StateMatrix(plant, controller.order)
        closed = loop.close(loop.gain_of(controller))
        poles = np.linalg.eigvals(closed) if np.isfinite(closed).all() else np.array([math.inf])
        known = vars(plant)["_poles"] = controller, poles.astype(complex)
    return known[1]


def search(
    goal: Goal, controller: Controller, effort: Effort, seed: int = 0, hints: Sequence[Parameters] = ()
) -> BoxSearchResult:
    """The poles are searched first: a norm is infinite where they are unstable, and large where they nearly are."""
    box, visited = box_of(goal), set()
    points = sample_points(len(box), effort, seed)
    starts = [box.place(each) for each in (box.nominal, *hints)]

    @partial(remembering, most=min(family.members.capacity for family in families_of(goal)))
    def member(x: Array) -> Goal:
        visited.add(x.tobytes())
        return goal_at(goal, box.at(x))

    poles = remembering(lambda x: loop_poles(member(x), controller))
    peaks, modes = least_stable(poles, points, effort, starts)
    critical = peaks[0].x
    at_critical = member(critical).assess(controller)
    stable = at_critical.stable
    unbounded = not stable and goal.needs_stability and at_critical.value in (0, math.inf)
    if not (unbounded or (isinstance(goal, SpectralGoal) and not goal.cut_paths)):
        scale = member(starts[0]).value(controller) or 1.0

        @remembering
        def badness(x: Array) -> float:
            value = member(x).value(controller)
            if goal.maximized or not goal.needs_stability or value == math.inf:
                return -value if goal.maximized else value
            return -1 / (value + scale)  # near instability it is a norm's reciprocal that is about linear

        resonant = [*(peak.x for peak in peaks[:PEAKS_KEPT]), *modes]
        resonant = sorted(resonant, key=badness, reverse=True)[: effort.climbs // 2]
        # These have no plateau from which a peak could rise elsewhere, so a few plants tell if they are constant.
        if isinstance(goal, IntegratedError) or (goal.subject and not controller.augmented.any()):
            few = sample_points(len(box), QUICK, seed)
            if all(math.isclose(badness(x), badness(starts[0]), rel_tol=PLATEAU_RTOL) for x in few):
                points, effort = few, QUICK
        peaks = highest_peaks(badness, points, effort, [*starts, *resonant])
    worst = member(peaks[0].x).assess(controller)
    return BoxSearchResult(
        worst.value,
        stable and worst.stable,
        _parameters(box, peaks[:PEAKS_KEPT]),
        box.at(critical if worst.stable or not stable else peaks[0].x),
        len(visited),
        worst.note,
    )


def assessment(found: BoxSearchResult) -> Assessment:
    notes = [] if found.stable else [f"The least stable loop is at {describe(found.least_stable)}."]
    notes += [found.note, "The worst cases come from a search of the box, and are not a proof."]
    return Assessment(found.value, found.stable, "\n".join(filter(None, notes)), found.peaks[0], found)


def _parameters(box: Box, peaks: Sequence[BoxPeak]) -> list[Parameters]:
    return [box.at(peak.x) for peak in peaks]
