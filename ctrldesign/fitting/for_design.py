"""Step tests in the place of plants: their fitted models, and what a design on those must say."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ctrldesign.fitting.of_log import StepFit
from ctrldesign.result import Design
from ctrldesign.results.deferred import later
from plants.findings import Finding
from plants.fitting.step_test import StepTest
from plants.messages import joined
from plants.models.model import Model

Other = TypeVar("Other")


def with_models(plants: Sequence[Other | StepTest]) -> tuple[list[Other | Model], list[StepFit]]:
    """The plants with a fitted model in the place of each step test, and those fits."""
    fits = {id(each): StepFit(each, None, None) for each in plants if isinstance(each, StepTest)}
    models = [fits[id(each)].model if isinstance(each, StepTest) else each for each in plants]
    return models, list(fits.values())


def with_fits(result: Design, fits: Sequence[StepFit]) -> Design:
    """The design, with the fitted models in its message and their findings among its own."""
    if not fits:
        return result
    sentences = [
        f"The model fitted to {fit.data.name or 'the step test'} is {fit.formula}, "
        f"with an rms error of {fit.error:.3g}."
        for fit in fits
    ]
    findings = [_through_fit(finding) for fit in fits for finding in fit.findings]
    return replace(
        result,
        message=joined(" ", [result.message, *sentences]),
        findings=later(lambda: [*findings, *result.findings]),
        margins=later(lambda: result.margins),
    )


def _through_fit(finding: Finding) -> Finding:
    """The finding, with advice that says so where its argument is one of `fit`."""
    if any(remedy.name == "integrating" for remedy in finding.remedies):
        return replace(finding, advice=finding.advice + " and tune on that model")
    return finding
