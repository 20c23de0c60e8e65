"""A loop's plants as the C code sees them: it reads y, computes u, and holds that for one period."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ctrldesign.export.feedthrough import feedthrough_in_code
from plants.delays.plant import DelayPlant
from plants.errors import InputError
from plants.loops.wiring import Wiring
from plants.measured.model import Measured
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import Plant, dense
from plants.uncertain.box import Box
from plants.uncertain.family import Uncertain

PADE_ORDER = 10  # for a delay among plants in series. Its phase is within a degree up to 15 radians.


def sampled_loop(wiring: Wiring, period: float) -> Wiring | Model:
    """The wiring with each plant sampled; or, where plants are in series, the one plant that the controller sees."""
    if not has_plants_in_series(wiring):
        return replace(wiring, models=tuple(_sampled_plant(model, period) for model in wiring.models))
    families = [model for model in wiring.models if isinstance(model, Uncertain)]
    if not families:
        return _sampled_together(wiring, period)
    ranges = Box.joint(family.box for family in families).ranges
    _sampled_together(_at_parameters(wiring, {name: span[1] for name, span in ranges.items()}), period)
    return Uncertain(
        lambda **at: _sampled_together(_at_parameters(wiring, at), period), name=wiring.name, **ranges
    )


def approximates_delays(wiring: Wiring) -> bool:
    """Whether `sampled_loop` replaces some delays by their Pade approximants."""
    members = (each.at() if isinstance(each, Uncertain) else each for each in wiring.models)
    return has_plants_in_series(wiring) and any(
        isinstance(each, DelayPlant) and each.delays for each in members
    )


def has_plants_in_series(wiring: Wiring) -> bool:
    """Whether a plant's input is not held, because another plant, or its own output, drives it."""
    if wiring.blocks is None:
        return False
    feeds, count = wiring.graph(()), len(wiring.models)
    feeds[count : count + len(wiring.blocks.members)] = False
    steps = shortest_path(feeds, unweighted=True)
    return bool((np.isfinite(steps[count:, :count]).T @ feeds[:count, count:].T).any())


def _sampled_plant(model: Model, period: float) -> Model:
    """The plant under a zero-order hold.

    Each sample is taken before u changes, so a feedthrough acts one period late.
    """
    if isinstance(model, Uncertain):
        _sampled_plant(model.at(), period)  # so that a refusal is not blamed on the user's function
        return Uncertain(partial(_sampled_member, model, period), name=model.name, **model.ranges)
    if isinstance(model, Measured):
        return model.sample(period)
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


def _sampled_member(family: Uncertain, period: float, /, **parameters: float) -> Model:
    return _sampled_plant(family.at(**parameters), period)


def _sampled_together(wiring: Wiring, period: float) -> Model:
    """The diagram's plants, sampled as the one plant that the controller sees."""
    models = tuple(each.pade(PADE_ORDER) if isinstance(each, DelayPlant) else each for each in wiring.models)
    for model in models:
        if not isinstance(model, Plant):
            raise InputError(
                f"The sampled loop cannot be checked: the diagram has plants in series, and {model.name or 'one'} "
                "is no dense plant. Join them into one plant, or give the same diagram with dense plants in ",
                Argument("check_on"),
                ".",
            )
    wiring = replace(wiring, models=models, inherited_point=wiring.operating_point)
    plant, in_code = dense(wiring.plant).sample(period), feedthrough_in_code(wiring)
    if np.array_equal(plant.D, in_code):
        return plant
    through = {0.0: in_code, period: plant.D - in_code}
    return DelayPlant(plant.A, plant.B, plant.C, through, dt=period, name=plant.name)


def _at_parameters(wiring: Wiring, parameters: Mapping[str, float]) -> Wiring:
    members = (each.members(parameters) if isinstance(each, Uncertain) else each for each in wiring.models)
    return replace(wiring, models=tuple(members))
