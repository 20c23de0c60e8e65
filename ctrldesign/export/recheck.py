"""The stability of the design's loops under the exported controller, with its sampling and rounding."""

import numpy as np

from ctrldesign.export.sampled_loop import PADE_ORDER, approximates_delays, sampled_loop
from plants.closed_loops.closed_loop import Assessment
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.delays.form import LONG_SAMPLES
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.findings import Finding, Severity
from plants.goals import spectral_goal
from plants.loops.diagram import Diagram
from plants.loops.wiring import Wiring
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import dense
from plants.perturbed.model import Perturbed
from plants.sparse.plant import SparsePlant
from plants.uncertain.family import Uncertain

MOST_STATES_TO_CERTIFY = 300  # A sampled delay can add more states than this. Eigenvalues alone then decide.
MOST_STATES_FOR_POLES = (
    500  # Of delay. Beyond this, a loop that its frequency response shows to be stable is taken.
)


def assess(wiring: Wiring, controller: Controller, period: float | None) -> Assessment:
    """The spectral radius or abscissa of a loop, or of its samples if there is a `period`; the worst over a box."""
    for model in wiring.models:
        if isinstance(model, Uncertain) and model.from_saved_result:
            raise InputError(
                f"The loop cannot be checked over the box of {model.name or 'the plant'}: a saved result holds a few "
                "of its plants, and not their function. Give the family again in ",
                Argument("check_on"),
                ".",
            )
    if period and (perturbed := [model for model in wiring.models if isinstance(model, Perturbed)]):
        for model in perturbed:
            wiring = wiring.with_model(model, model.nominal)
        found, note = (
            assess(wiring, controller, period),
            "The sampled loop was checked without the unmodelled dynamics.",
        )
        return found._replace(
            findings=(*found.findings, Finding("nominal-model", note, severity=Severity.NOTE))
        )
    if period and (large := [model for model in wiring.models if model.is_large]):
        return _on_reduced_models(wiring, controller, period, large)
    found = _on_poles(sampled_loop(wiring, period) if period else wiring, controller)
    if not (period and approximates_delays(wiring)):
        return found
    note = f"The plants in series were sampled together, with Pade approximants of order {PADE_ORDER} for their delays."
    return found._replace(findings=(*found.findings, Finding("pade-model", note, severity=Severity.NOTE)))


def _on_poles(subject: Wiring | Model, controller: Controller) -> Assessment:
    goal = spectral_goal(Diagram.of(subject) if isinstance(subject, Wiring) else subject, bool(controller.dt))
    delayed = [model for model in goal.models if isinstance(model, DelayPlant) and model.dt]
    if controller.scheduled_on or not goal.discrete or len(delayed) < len(goal.models):
        return goal.assess(controller)
    samples = [delay / (model.dt or 1) for model in delayed for delay in model.delays]
    if sum(samples) > MOST_STATES_FOR_POLES and goal.under(controller).is_stable():
        return Assessment(np.nan, True)
    # The dense plant of a long delay is an all-pass filter, and gives no verdict.
    is_exact = max(samples, default=0) < LONG_SAMPLES - 0.5
    if is_exact and (plant := dense(goal.plant)).states + controller.order > MOST_STATES_TO_CERTIFY:
        closed = OwnStateMatrix(plant, controller.order).close(controller.augmented)
        radius = float(np.abs(np.linalg.eigvals(closed)).max()) if np.isfinite(closed).all() else np.inf
        return Assessment(radius, radius < 1 - 1e-10)
    return goal.assess(controller)


def _on_reduced_models(
    wiring: Wiring, controller: Controller, period: float, large: list[Model]
) -> Assessment:
    """`assess` for sparse plants, whose samples would be dense.

    Each is replaced by its reduced model, which has every mode that the controller can move.
    """
    reduced = {model: model.projection if isinstance(model, SparsePlant) else dense(model) for model in large}
    for model in large:
        if isinstance(model, SparsePlant) and not model.reduces_well:
            raise InputError(
                f"The sampled loop cannot be checked: no small model matches {model.name or 'the sparse plant'} at "
                "every frequency. Design in discrete time, or give a dense plant that stands for it in ",
                Argument("check_on"),
                ".",
            )
        wiring = wiring.with_model(model, reduced[model])
    states = sum(plant.states for plant in reduced.values())
    note = f"The sparse plant was sampled as a reduced model of {states} states."
    return assess(wiring, controller, period)._replace(
        findings=(Finding("reduced-model", note, severity=Severity.NOTE),)
    )
