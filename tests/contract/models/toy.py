"""A kind of model that the product does not know: the worse of a few plants. This file is all that it takes."""

from dataclasses import dataclass

import ctrldesign as cd
from plants.closed_loops.approximated import ApproximatedModel, StandIn, close
from plants.closed_loops.closed_loop import Member, replaced
from plants.closed_loops.ensemble import EnsembleClosedLoop
from plants.models.plant import dense

from ..reference import lags
from ..rows import ModelRow


class WorstOf(ApproximatedModel):
    kind, name = "worst-of", None

    def __init__(self, *plants):
        self.plants, self.rank = plants, 1 + max(plant.rank for plant in plants)

    @property
    def approximation(self):
        return dense(self.plants[0])

    def transfer(self, points):
        return self.plants[0].transfer(points)

    def close(self, whole, controller, discrete):
        return WorstOfLoop(whole, controller, discrete)

    def stand_in(self):
        return Shown(self.plants[:1])

    def to_dict(self, controller):
        return {"members": self.plants}

    @classmethod
    def from_dict(cls, entry):
        return cls(*entry["members"])


class WorstOfLoop(EnsembleClosedLoop):
    def members(self, goal=None):
        (model,) = (each for each in self.models if isinstance(each, WorstOf))
        wholes = (replaced(self.whole, {model: plant}) for plant in model.plants)
        return [
            Member({"k": k}, close(whole, self.controller, self.discrete)) for k, whole in enumerate(wholes)
        ]


@dataclass(frozen=True, eq=False)
class Shown(StandIn):
    """The plants that the search has been shown so far."""

    plants: tuple

    def members(self, goal):
        return self.plants

    def improved(self, goal, controller, truth):
        worst = goal.models[0].plants[truth.parameters["k"]]
        return None if worst in self.plants else Shown((*self.plants, worst))


GAINS = (1.0, 1.3)
ROWS = [
    ModelRow(
        "toy",
        lambda: [WorstOf(*(cd.Plant.from_system(lags(gain, inputs="u", outputs="y")) for gain in GAINS))],
        lambda: [lags(gain) for gain in GAINS],
        refuses={"export": "WorstOf"},
    )
]
