"""A plant or any other model, as an entry of result.json."""

from typing import Any

import plants.delays.plant
import plants.measured.model
import plants.perturbed.model
import plants.sparse.saved
import plants.uncertain.family  # noqa: F401 - importing a kind of model adds it to KINDS
from plants.closed_loops.approximated import KINDS, ApproximatedModel
from plants.controllers.controller import Controller
from plants.io import plant_from_dict, plant_to_dict
from plants.io.saved_weights import weight_from_dict, weight_to_dict
from plants.models.model import Model
from plants.models.plant import dense
from plants.models.plant_checks import checked_operating_point


def model_to_dict(model: Model, controller: Controller) -> dict[str, Any]:
    """`controller` is the design's, for a model that saves only what bears on it.

    What the controller sees of a loop is saved as its approximation. The wiring has the true models.
    """
    point = {"operating_point": dict(model.operating_point)} if model.operating_point else {}
    if not isinstance(model, ApproximatedModel):
        return plant_to_dict(dense(model)) | point
    entry: dict[str, Any] = {"kind": model.kind} | model.to_dict(controller) | point
    if "members" in entry:
        entry["members"] = [model_to_dict(member, controller) for member in entry["members"]]
    if "weights" in entry:
        entry["weights"] = {key: weight_to_dict(weight) for key, weight in entry["weights"].items()}
    return entry


def model_from_dict(entry: dict[str, Any]) -> Model:
    entry = dict(entry)
    point = checked_operating_point(entry.pop("operating_point", None))
    if "members" in entry:
        entry["members"] = [model_from_dict(member) for member in entry["members"]]
    if "weights" in entry:
        entry["weights"] = {key: weight_from_dict(weight) for key, weight in entry["weights"].items()}
    model = KINDS[entry["kind"]].from_dict(entry) if "kind" in entry else plant_from_dict(entry)
    return model.at_operating_point(point)
