"""The review of a finished design: what would stop an engineer from installing its controller.

Each check is a function that returns a `Finding`, or None. `Review.findings` lists them all, with those that the
models (`Assessment.findings`) and the structure (`Variables.findings`) give from their own files.

============= =====================================================================
File          Finds
============= =====================================================================
margins.py    thin margins
stability.py  a loop that is stable only by rounding, or a goal that rewards one
gain.py       a gain that is huge for its plant
controller.py a controller that is unstable, or needs more digits than float32 has
parameters.py a parameter of a formula on which no goal depends
request.py    slips in what was asked, such as a block that no goal tunes
============= =====================================================================
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctrldesign.parallel.workers import Workers
from ctrldesign.results.closed_loops import closed_loops
from ctrldesign.synthesis.final_check import FinalCheck
from ctrldesign.synthesis.request import Request
from ctrldesign.synthesis.review.controller import needs_double_precision, unstable_controller
from ctrldesign.synthesis.review.gain import huge_gain
from ctrldesign.synthesis.review.margins import thin_margins
from ctrldesign.synthesis.review.parameters import idle_parameters
from ctrldesign.synthesis.review.request import generalised_plant_given_whole, idle_blocks, inaccurate_plants
from ctrldesign.synthesis.review.stability import degenerate_loop, has_pole_on_boundary, stable_by_rounding
from ctrldesign.synthesis.search.state import SearchState
from plants.controllers.controller import Controller
from plants.findings import Finding, Severity, doubts_in
from plants.frequency.margins import LoopMargins

UNSTABLE = Finding(
    "unstable", "Do not install this controller: the closed loop is unstable.", severity=Severity.ERROR
)
MAYBE_UNSTABLE = replace(
    UNSTABLE, statement="Do not install this controller: the closed loop may be unstable."
)
INFEASIBLE = Finding("infeasible", "This controller does not meet every constraint.", severity=Severity.ERROR)


class Review:
    """A design's margins and findings, which are computed only when they are asked for."""

    def __init__(
        self,
        search: SearchState,
        controller: Controller,
        check: FinalCheck,
        on_twins: FinalCheck | None = None,
    ) -> None:
        """`on_twins` is the check on the sparse twins of large dense plants, whose responses cost far less."""
        self._search, self._controller, self._check = search, controller, check
        cheapest = on_twins if on_twins and on_twins.stable and check.stable else check
        self._loops = closed_loops(cheapest.outcomes, controller)

    def is_stable_by_rounding(self) -> bool:
        return self._check.stable and any(map(has_pole_on_boundary, self._loops.values()))

    def margins(self) -> dict[str, LoopMargins]:
        with Workers(1), np.errstate(all="ignore"):
            return {name: loop.margins for name, loop in self._loops.items()}

    def findings(self) -> list[Finding]:
        """The list is empty for a sound design."""
        with Workers(1), np.errstate(all="ignore"):
            return [finding for finding in self._checks() if finding]

    def _checks(self) -> Iterator[Finding | None]:
        search, controller, check, loops = self._search, self._controller, self._check, self._loops
        request = search.formulation.request
        yield from inaccurate_plants(request)
        yield generalised_plant_given_whole(request)
        yield idle_blocks(request)
        of_models = _findings_of_models(request, controller)
        if not check.stable:
            yield MAYBE_UNSTABLE if doubts_in(of_models) else UNSTABLE
        yield from of_models
        if not check.stable:
            return
        if not check.feasible:
            yield INFEASIBLE
        yield from search.best.candidate.variables.findings(search.best.candidate.x)
        yield idle_parameters(request, search.best.candidate)
        yield degenerate_loop(search)
        on_boundary = stable_by_rounding(request, loops)
        yield on_boundary or thin_margins(request, check, loops)
        yield huge_gain(search, controller, loops)
        yield unstable_controller(search, controller)
        if not on_boundary:
            yield needs_double_precision(search, controller, check)


def _findings_of_models(request: Request, controller: Controller) -> list[Finding]:
    """What a kind of model itself finds, once for each plant and code. Its notes stay with their goals."""
    found = {
        (goal.plant, finding.code): finding
        for goal in request.goals
        if goal.models
        for finding in goal.assess(controller).findings
    }
    return [finding for finding in found.values() if finding.severity is not Severity.NOTE]
