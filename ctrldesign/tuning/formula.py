"""`tune` for a formula. Its ranges already bound its gain, so the effort has no default limit, and none is relaxed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ctrldesign.result import Design
from ctrldesign.synthesis import design
from ctrldesign.tuning.limits import Limits, unperturbed
from ctrldesign.tuning.tuner import DEFAULT_PEAK
from ctrldesign.tuning.wording import about_perturbations
from plants.controllers.formula.structure import Formula
from plants.goals import Bandwidth, IntegratedError
from plants.loops.loop import Loop


def tuned_formula(
    loops: Sequence[Loop], formula: Formula, given: Limits, options: Mapping[str, Any]
) -> Design:
    """The least integrated error after a load step; or the highest bandwidth, if the formula has no integrator."""
    limits = given._replace(ms=given.ms or DEFAULT_PEAK, mt=given.mt or given.ms or DEFAULT_PEAK)
    formula.order(
        (loops[0].wiring.plant.inputs, loops[0].wiring.plant.outputs)
    )  # refuses one that does not fit
    goals = [
        IntegratedError(loop.GS) if formula.integrates else Bandwidth(loop)
        for loop in map(unperturbed, loops)
    ]
    bounds = [bound for loop in loops for _, bound in limits.bounds(loop, formula.integrates)]
    result = design(goals, bounds, structure=formula, **options)
    aim = "least integrated error after a load step" if formula.integrates else "highest bandwidth"
    said = f" It is tuned for the {aim}, with the peak of S at most {limits.ms:g} and of T at most {limits.mt:g}."
    said = " ".join([said, *about_perturbations(loops)])
    return replace(result, message=result.message + said * (result.stable and result.feasible))
