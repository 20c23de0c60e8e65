"""The design's loops as the C code closes them: it reads y, computes u, and holds that for one period."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import shortest_path

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.frequency.transfer import dense
from plants.goals import spectral_goal
from plants.loops.diagram import Diagram
from plants.loops.wiring import Wiring
from plants.messages import Argument
from plants.models.model import Assessment, Model
from plants.models.plant import Plant
from plants.sparse.plant import SparsePlant
from plants.uncertain.box import Box
from plants.uncertain.family import Uncertain

MOST_STATES_TO_CERTIFY = 300  # above this, which the samples of a delay reach, the eigenvalues alone decide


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
    if period and (
        large := [model for model in wiring.models if isinstance(model, Model) and model.is_large]
    ):
        return _on_reduced_models(wiring, controller, period, large)
    subject = _sampled(wiring, period) if period else wiring
    goal = spectral_goal(Diagram.of(subject) if isinstance(subject, Wiring) else subject, bool(controller.dt))
    exact = all(isinstance(model, DelayPlant) and model.dt for model in goal.models)
    if (
        exact
        and goal.discrete
        and (plant := getattr(goal.plant, "nominal", goal.plant)).states > MOST_STATES_TO_CERTIFY
    ):
        closed = OwnStateMatrix(plant, controller.order).close(controller.augmented)
        radius = float(np.abs(np.linalg.eigvals(closed)).max()) if np.isfinite(closed).all() else np.inf
        return Assessment(radius, radius < 1 - 1e-10)
    return goal.assess(controller)


def _on_reduced_models(
    wiring: Wiring, controller: Controller, period: float, large: list[Model]
) -> Assessment:
    """A sparse plant's samples are dense. Its reduced model has every mode that the controller can move."""
    reduced = {
        model: model.projection if isinstance(model, SparsePlant) else model.nominal for model in large
    }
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
    return assess(wiring, controller, period)._replace(note=note)


def between_blocks(wiring: Wiring) -> Array:
    """The feedthrough from the controller's outputs to its inputs by junctions and gains alone, which are code."""
    return replace(
        wiring, models=tuple(replace(plant, D=0 * plant.D) for plant in map(dense, wiring.models))
    ).plant.D


def gain_through(wiring: Wiring, controller: Controller) -> float:
    """The size of the poles that the feedthroughs give the sampled loop, however short the period."""
    in_code = between_blocks(wiring)
    at_once = np.linalg.solve(np.eye(len(controller.D)) - controller.D @ in_code, controller.D)
    return float(np.abs(np.linalg.eigvals(at_once @ (wiring.plant.D - in_code))).max())


def _sampled(wiring: Wiring, period: float) -> Wiring | Plant | Model:
    if not _in_series(wiring):
        return replace(wiring, models=tuple(_held(model, period) for model in wiring.models))
    families = [model for model in wiring.models if isinstance(model, Uncertain)]
    if not families:
        return _held_together(wiring, period)
    ranges = Box.joint(family.box for family in families).ranges
    _held_together(_at(wiring, {name: span[1] for name, span in ranges.items()}), period)
    return Uncertain(lambda **at: _held_together(_at(wiring, at), period), name=wiring.name, **ranges)


def _in_series(wiring: Wiring) -> bool:
    """Whether a plant's input is not held, because another plant, or its own output, drives it."""
    if wiring.blocks is None:
        return False
    feeds, count = wiring.graph(()), len(wiring.models)
    feeds[count : count + len(wiring.blocks.members)] = False
    steps = shortest_path(feeds, unweighted=True)
    return bool((np.isfinite(steps[count:, :count]).T @ feeds[:count, count:].T).any())


def _held(model: Plant | Model, period: float) -> Plant | Model:
    """Its samples. Each is taken before u changes, so a feedthrough acts one period late."""
    if isinstance(model, Uncertain):
        _held(model.at(), period)  # so that a refusal is not blamed on the user's function
        return Uncertain(partial(_held_member, model, period), name=model.name, **model.ranges)
    if not isinstance(model, Plant | DelayPlant):
        raise InputError(
            f"{model.name or 'The plant'} is a {type(model).__name__}, which cannot be sampled to check the "
            "loop. Design in discrete time, or give a dense plant that stands for it in ",
            Argument("check_on"),
            ".",
        )
    try:
        sampled = model.sample(period)
    except InputError as error:
        raise InputError(
            "The sampled loop cannot be checked. ",
            error.message,
            " Or give a plant that can be sampled in ",
            Argument("check_on"),
            ".",
        ) from None
    terms = {name: getattr(sampled, name) for name in "ABCD"}
    through = dict(terms["D"]) if isinstance(model, DelayPlant) else {0.0: terms["D"]}
    if not np.any(at_once := through.pop(0.0, 0.0)):
        return sampled
    terms["D"] = through | {period: through.get(period, 0.0) + at_once}
    return DelayPlant(**terms, dt=period, name=model.name)


def _held_member(family: Uncertain, period: float, /, **parameters: float) -> Plant | Model:
    return _held(family.at(**parameters), period)


def _held_together(wiring: Wiring, period: float) -> Plant | Model:
    """What the controller sees of the whole diagram."""
    for model in wiring.models:
        if isinstance(model, Model):
            raise InputError(
                f"The sampled loop cannot be checked: the diagram has plants in series, and {model.name or 'one'} "
                f"{'has delays' if isinstance(model, DelayPlant) else 'is no dense plant'}. Join them into one "
                "plant, or give the same diagram with plant.pade(order) in ",
                Argument("check_on"),
                ".",
            )
    plant, in_code = wiring.plant.sample(period), between_blocks(wiring)
    if np.array_equal(plant.D, in_code):
        return plant
    through = {0.0: in_code, period: plant.D - in_code}
    return DelayPlant(plant.A, plant.B, plant.C, through, dt=period, name=plant.name)


def _at(wiring: Wiring, parameters: Mapping[str, float]) -> Wiring:
    members = (each.members(parameters) if isinstance(each, Uncertain) else each for each in wiring.models)
    return replace(wiring, models=tuple(members))
