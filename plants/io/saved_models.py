"""A plant or any other model, as an entry of result.json."""

from typing import Any

from plants.controllers.controller import Controller
from plants.delays.plant import DelayPlant
from plants.io import plant_from_dict, plant_to_dict
from plants.models.model import Model
from plants.models.plant import Plant
from plants.sparse.saved import SavedSparsePlant
from plants.uncertain.family import Uncertain

KINDS: tuple[type[Model], ...] = (SavedSparsePlant, DelayPlant, Uncertain)


def model_to_dict(model: Plant | Model, controller: Controller) -> dict[str, Any]:
    """`controller` is the design's, for a model that saves only what bears on it."""
    if isinstance(model, Plant):
        return plant_to_dict(model)
    entry: dict[str, Any] = {"kind": model.kind} | model.to_dict(controller)
    if "members" in entry:
        entry["members"] = [model_to_dict(member, controller) for member in entry["members"]]
    return entry


def model_from_dict(entry: dict[str, Any]) -> Plant | Model:
    if "kind" not in entry:
        return plant_from_dict(entry)
    if "members" in entry:
        entry = entry | {"members": [model_from_dict(member) for member in entry["members"]]}
    return {model.kind: model for model in KINDS}[entry["kind"]].from_dict(entry)
