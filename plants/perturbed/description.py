"""Where the unmodelled dynamics of a model act: what a closed loop needs to know of a perturbed model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from plants.closed_loops.approximated import ApproximatedModel
from plants.errors import InputError
from plants.loops.weights import Weight
from plants.models.channels import with_channels
from plants.models.model import Model
from plants.models.plant import Plant
from plants.mu.blocks import DeltaBlock

Place = Literal["input", "output", "additive", "block"]


class Perturbation(NamedTuple):
    """The blocks of Delta at one place, and the weight that follows them."""

    place: Place
    weight: Weight
    blocks: tuple[DeltaBlock, ...]

    @property
    def names(self) -> list[str]:
        """A name for each block, as reports give it."""
        if len(self.blocks) == 1 and self.place != "block":
            return [self.place]
        return [f"{self.place} {k}" for k in range(len(self.blocks))]


class PerturbedModel(ApproximatedModel):
    """A `base` model with perturbations. Those at "block" close the first channels of its w and z."""

    rank = 100  # it closes a loop before any other kind, which then sees the perturbations as channels
    is_ensemble = True

    def __init__(self, base: Model, perturbations: tuple[Perturbation, ...], name: str | None) -> None:
        self.base, self.perturbations, self.name = base, perturbations, name

    @property
    def has_unmodelled_dynamics(self) -> bool:
        return True

    @property
    def operating_point(self) -> Mapping[str, float]:  # type: ignore[override]
        return self.base.operating_point

    @property
    def blocks(self) -> tuple[DeltaBlock, ...]:
        """The blocks on the diagonal of Delta."""
        return tuple(block for each in self.perturbations for block in each.blocks)

    @property
    def closed_channels(self) -> tuple[int, int]:
        """The numbers of the first entries of z and of w that Delta closes."""
        own = self.blocks if self.perturbations[0].place == "block" else ()
        return sum(block.columns for block in own), sum(block.rows for block in own)

    @cached_property
    def unperturbed(self) -> Model:
        """The model at Delta = 0. A dense one loses the channels that Delta closes."""
        rows, columns = self.closed_channels
        if rows and isinstance(self.base, Plant):
            return with_channels(self.base, slice(rows, None), slice(columns, None))
        return self.base

    @cached_property
    def with_ports(self) -> Plant:
        """The base with w after u and z after y, so that a wiring reaches them."""
        P = self.base
        if not isinstance(P, Plant):
            raise InputError(
                f"{self.name or 'This model'} is no dense plant, so its own w and z cannot be used together with a "
                "loop, a diagram or a weighted perturbation. Give the goal the model itself, with every perturbation "
                "among its blocks; or write Uncertain(lambda ...: perturbed(...))."
            )
        B, C, D = np.hstack([P.B, P.B1]), np.vstack([P.C, P.C1]), np.block([[P.D, P.D21], [P.D12, P.D11]])
        return Plant(P.A, B, C, D, dt=P.dt, name=P.name, operating_point=P.operating_point)
