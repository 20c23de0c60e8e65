"""The bounds on a perturbed model's cost, whose nominal model may be a box of parameters."""

from collections.abc import Callable

import numpy as np

from plants.closed_loops.closed_loop import Criterion, RobustForm, replaced
from plants.models.model import Model
from plants.mu.proof import Proof
from plants.perturbed.analysis import PeakAnalysis
from plants.perturbed.closed_loop import PerturbedClosedLoop
from plants.perturbed.description import PerturbedModel
from plants.perturbed.worst import Bounds, Prover
from plants.proofs.bounds import peak_bound
from plants.proofs.fractional import NotProvable
from plants.robustness.box_search import BoxSearch
from plants.uncertain.box import Parameters
from plants.uncertain.closed_loop import BoxClosedLoop
from plants.uncertain.joint import Family

Bounder = Callable[[Criterion, PerturbedClosedLoop, Prover], Bounds]


def proved_bounds(
    bounds: Bounder, goal: Criterion, loop: PerturbedClosedLoop, seconds: float
) -> tuple[Bounds, PerturbedClosedLoop]:
    """The `bounds` with their proof, and the loop that has their example.

    That is the loop at one point of the box, if the proof has met a worse plant there than the search had.
    """
    places: list[Parameters] = []

    def prove(analysis: PeakAnalysis) -> Proof:
        peak, box = analysis.goal, analysis.whole
        if not isinstance(box, BoxClosedLoop):
            return analysis.proof
        if not seconds:
            return Proof(None)
        form, search = RobustForm(peak.channel, "full", worst_case=True, band=peak.band), BoxSearch(box, peak)
        try:
            with np.errstate(all="ignore"):
                proof = peak_bound(box, form, peak.scaled_bound(), search.improved, seconds)
        except NotProvable as reason:
            return Proof(None, str(reason))
        if (place := dict(search.found.parameters or {})) != analysis.parameters:
            places.append(place)
        return proof

    found, worst = bounds(goal, loop, prove), loop
    for place in places:
        models = {model: _member(model, place) for model in loop.models}
        member = PerturbedClosedLoop(replaced(loop.whole, models), loop.controller, loop.discrete)
        if (example := bounds(goal, member, lambda _: Proof(None))).value > found.value:
            found, worst = example._replace(bound=found.bound, remark=found.remark, parameters=place), member
    return found, worst


def _member(model: Model, place: Parameters) -> Model:
    """The model at these parameters, with any unmodelled dynamics still around it."""
    if isinstance(model, PerturbedModel):
        return type(model)(_member(model.base, place), model.perturbations, model.name)
    return model.members(place) if isinstance(model, Family) else model
