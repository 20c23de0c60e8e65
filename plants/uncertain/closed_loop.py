"""The closed loops over a box of parameters, and the search for a goal's worst case among them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from nsopt_core.arrays import Array
from plants.closed_loops.approximated import close
from plants.closed_loops.closed_loop import Assessment, ClosedLoop, Criterion, Member, Reads, replaced
from plants.closed_loops.ensemble import EnsembleClosedLoop
from plants.errors import InputError
from plants.findings import Finding, Severity
from plants.loops.channel import Channel
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.uncertain.box import Box, Parameters, describe
from plants.uncertain.joint import Family, box_of, families_of
from plants.uncertain.search.modes import least_stable
from plants.uncertain.search.peaks import (
    PLATEAU_RTOL,
    QUICK,
    THOROUGH,
    Effort,
    highest_peaks,
    remembering,
    sample_points,
)
from plants.uncertain.survey import Doubtful, Survey

PEAKS_KEPT = 4  # beyond the highest, they are hints for the next search and candidates for the stand-in
SURVEY_RTOL = 1e-4  # within which the exact loop must agree with a survey
NO_PROOF = Finding(
    "worst-case-searched",
    "The worst cases come from a search of the box, and are not a proof. For a plant that is written as text, "
    "under a controller that is not scheduled, the functions worst_case and stability_margin prove a bound.",
    severity=Severity.NOTE,
)


class BoxEvidence(NamedTuple):
    """What one search of the box found."""

    peaks: list[Parameters]  # distinct local worst cases, the worst first
    least_stable: Parameters
    plants: int  # the number that were evaluated


class BoxClosedLoop(EnsembleClosedLoop):
    """A model or wiring with families in it, under one controller."""

    @cached_property
    def families(self) -> list[Family]:
        return families_of(self)

    @cached_property
    def box(self) -> Box:
        return box_of(self)

    def at(self, parameters: Mapping[str, float]) -> ClosedLoop:
        """The loop around the plants at these parameters."""
        plants: dict[Model, Model] = {family: family.members(parameters) for family in self.families}
        return close(replaced(self.whole, plants), self.controller, self.discrete)

    @property
    def nominal(self) -> ClosedLoop:
        return self.at(self.box.nominal)

    def is_stable(self, channel: Channel | None = None) -> bool:
        return not self.assess(_Stability(channel)).value

    def members(self, goal: Criterion | None = None) -> list[Member]:
        """The loops at the nominal parameters, at each worst case found under this controller, and at the samples."""
        first, nominal = self.families[0], self.box.nominal
        if goal and not first.worst_places(self.controller):
            self.assess(goal)
        places: list[Parameters] = [{}, *first.worst_places(self.controller)]
        for row in zip_longest(*(family.samples for family in self.families), fillvalue={}):
            places.append({name: value for sample in row for name, value in sample.items()})
        found = {}
        for place in places:
            place = {name: place.get(name, value) for name, value in nominal.items()}
            with suppress(
                InputError
            ):  # a saved family lacks the samples of another that shares its parameter
                found[tuple(place.values())] = Member(place, self.at(place))
        return list(found.values())

    def _assess(self, goal: Criterion) -> Assessment:
        found = self.search(goal, THOROUGH)
        for family in self.families:
            family.note_worst(self.controller, dict(found.parameters or {}))
        return found

    def search(
        self, goal: Criterion, effort: Effort, seed: int = 0, hints: Sequence[Parameters] | None = None
    ) -> Assessment:
        """The goal's worst case, with `BoxEvidence`. The search also starts from `hints`, by default the design's.

        The poles are searched first: a norm is infinite where they are unstable, and large where they nearly are.
        """
        box, visited = self.box, set()
        if hints is None:
            hints = [
                each for each in self.families[0].hints(self.controller) if each.keys() == box.ranges.keys()
            ]
        points, starts = (
            sample_points(len(box), effort, seed),
            [box.place(each) for each in (box.nominal, *hints)],
        )

        with np.errstate(all="ignore"):
            try:
                return self._surveyed(goal, effort, starts)
            except Doubtful as doubt:
                starts += doubt.points
            if effort is THOROUGH and self._survey and self.nominal.is_stable():
                starts += self._survey.suspects

        @partial(remembering, most=min(family.members.capacity for family in self.families))
        def member(x: Array) -> ClosedLoop:
            visited.add(x.tobytes())
            return self.at(box.at(x))

        poles = remembering(lambda x: left_stable_poles(member(x), goal.reads))
        peaks, modes = least_stable(poles, points, effort, starts)
        critical = peaks[0].x
        value, stable = member(critical).assess(goal)[:2]
        unbounded = not stable and goal.needs_stability and value in (0, math.inf)
        is_that_search = goal.reads is Reads.OUTERMOST_POLE and not (goal.channel and goal.channel.cut_paths)
        if not (unbounded or is_that_search):
            badness = _badness(goal, member, starts[0])
            resonant = [*(peak.x for peak in peaks[:PEAKS_KEPT]), *modes]
            resonant = sorted(resonant, key=badness, reverse=True)[: effort.climbs // 2]
            # These have no plateau from which a peak could rise elsewhere, so a few plants tell if they are constant.
            if goal.reads is Reads.STEADY_STATE or (self.wiring and not self.controller.augmented.any()):
                few = sample_points(len(box), QUICK, seed)
                if all(math.isclose(badness(x), badness(starts[0]), rel_tol=PLATEAU_RTOL) for x in few):
                    points, effort = few, QUICK
            peaks = highest_peaks(badness, points, effort, [*starts, *resonant])
        worst, places = member(peaks[0].x).assess(goal), [box.at(peak.x) for peak in peaks[:PEAKS_KEPT]]
        weakest = box.at(critical if worst.stable or not stable else peaks[0].x)
        stable = stable and worst.stable
        findings = (*(() if stable else [_unstable_at(weakest)]), *worst.findings, NO_PROOF)
        return Assessment(
            worst.value, stable, findings, places[0], BoxEvidence(places, weakest, len(visited))
        )

    @cached_property
    def _survey(self) -> Survey | None:
        return Survey.of(self.families[0], self.box, self.nominal) if len(self.models) == 1 else None

    def _surveyed(self, goal: Criterion, effort: Effort, starts: Sequence[Array]) -> Assessment:
        """The worst case as a `Survey` finds it and an exact loop confirms it. Otherwise it raises `Doubtful`."""
        if (survey := self._survey) is None or not goal.needs_stability:
            raise Doubtful
        if self.nominal.is_stable():
            is_verdict = effort is THOROUGH
            if goal.from_cost(self.nominal.value(goal)) == math.inf:  # only stability is left to ask
                effort = replace(effort, climbs=0)
            x, costs = survey.peaks(goal, effort, starts)
            if is_verdict and survey.suspects and not self.is_stable():
                raise Doubtful
            places = [self.box.at(each) for each in x[:PEAKS_KEPT]]
            worst = self.at(places[0]).assess(goal)
            cost = goal.from_cost(worst.value)  # it is infinite if the loop leaves a pole of a weight
            if not worst.stable or not (
                cost == math.inf or math.isclose(cost, costs[0], rel_tol=SURVEY_RTOL)
            ):
                raise Doubtful
        elif self.controller.augmented.any():
            raise Doubtful
        else:  # an open loop, whose least stable plant no design asks for
            places, worst = [self.box.nominal], self.nominal.assess(goal)
        evidence = BoxEvidence(places, places[0], len(places))
        return Assessment(worst.value, worst.stable, (*worst.findings, NO_PROOF), places[0], evidence)


class _Stability(Criterion):
    """Its value is 1 for a loop that is unstable. Unless signals are cut, the search of the poles alone finds one."""

    reads = Reads.OUTERMOST_POLE

    def __init__(self, channel: Channel | None) -> None:
        self._channel = channel

    @property
    def channel(self) -> Channel | None:
        return self._channel

    def evaluate(self, loop: ClosedLoop) -> float:
        return float(not loop.is_stable(self._channel))


def left_stable_poles(loop: ClosedLoop, reads: Reads) -> Complex:
    """The loop's deciding poles. In discrete time each is (modulus - 1) + j angle, so that left is stable."""
    poles = loop.deciding_poles(reads)
    return np.abs(poles) - 1 + 1j * np.angle(poles) if loop.discrete else poles


def _badness(
    goal: Criterion, member: Callable[[Array], ClosedLoop], nominal: Array
) -> Callable[[Array], float]:
    """The function on the unit cube whose highest peak is the goal's worst case."""
    scale = member(nominal).value(goal) or 1.0

    @remembering
    def badness(x: Array) -> float:
        value = member(x).value(goal)
        if goal.maximized or not goal.needs_stability or value == math.inf:
            return goal.badness(value)
        return -1 / (value + scale)  # near instability it is a norm's reciprocal that is about linear

    return badness


def _unstable_at(parameters: Parameters) -> Finding:
    statement = f"The least stable loop is at {describe(parameters)}."
    return Finding("least-stable-plant", statement, parameters, severity=Severity.NOTE)


def box_loop(loop: ClosedLoop) -> BoxClosedLoop:
    """The closed loop of a goal that is known to have families."""
    assert isinstance(loop, BoxClosedLoop)
    return loop
