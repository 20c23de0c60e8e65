"""What is known of a sparse plant in one time base: its loops' poles, and its projection."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import OwnStateMatrix
from plants.controllers.controller import Controller
from plants.measures.resolvent import Complex
from plants.measures.stability import boundary, stability_indices
from plants.models.plant import Plant
from plants.sparse.algebra.loop import SparseLoop, ports
from plants.sparse.algebra.system import SparseSystem
from plants.sparse.poles.search import OutermostPoles, outermost_poles
from plants.sparse.reduction.projection import Projection
from plants.sparse.reduction.truncation import Truncation

SMALL = 60  # differential states, up to which the plant is simply made dense
LOOPS_KEPT = 12
SAME_POLE_RTOL = 1e-2  # two computations of coalescing poles differ by a root of their errors
NOMINAL_RTOL = 1e-7  # of the Hankel singular values that the nominal plant keeps
NOMINAL_ORDER = 50
GOOD_RTOL = 1e-3  # a plant reduces well if the Hankel singular values above this share ...
GOOD_ORDER = 80  # ... need no more states than this


@dataclass
class SparseCache:
    """The poles and the projection, which take seconds each and depend on no name or sample time."""

    poles: dict[Hashable, tuple[OutermostPoles, bool]] = field(
        default_factory=dict
    )  # and whether for stability only
    projection: Projection | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass(frozen=True, eq=False)
class FullModel:
    system: SparseSystem
    labels: Mapping[str, Any]  # dt, name, input_names and output_names
    cache: SparseCache = field(default_factory=SparseCache)

    @property
    def discrete(self) -> bool:
        return bool(self.labels["dt"])

    @property
    def is_small(self) -> bool:
        return self.system.pencil.states <= SMALL

    @cached_property
    def ports(self) -> Plant:
        return ports(self.system, self.labels["dt"])

    @property
    def projection(self) -> Projection:
        if self.cache.projection is None and self.is_small:
            self.cache.projection = Projection.whole(self.system, self.discrete)
        elif self.cache.projection is None:
            poles = self.poles_under(Controller.static(np.zeros(self.system.D.T.shape)))
            self.cache.projection = Projection.converged(
                self.system, self.discrete, poles.values, poles.vectors
            )
        return self.cache.projection

    @cached_property
    def projected(self) -> Plant:
        return self.projection.matrices.plant(self.labels)

    @cached_property
    def truncation(self) -> Truncation:
        return Truncation(self.projection.matrices, self.discrete, boundary(self.discrete))

    @property
    def reduces_well(self) -> bool:
        if not self.projection.is_accurate:
            return False
        return len(self.truncation.matrices(self.truncation.order_for(GOOD_RTOL)).A) <= GOOD_ORDER

    @cached_property
    def nominal(self) -> Plant:
        if self.is_small:
            return self.projected
        truncation = self.truncation
        return truncation.matrices(min(truncation.order_for(NOMINAL_RTOL), NOMINAL_ORDER)).plant(self.labels)

    def plant_of(self, projection: Projection) -> Plant:
        """A projection of this model as a dense plant with its labels."""
        return self.projected if projection is self.projection else projection.matrices.plant(self.labels)

    def closed(self, controller: Controller) -> Array:
        """The state matrix of u = +K y around `ports`."""
        with np.errstate(all="ignore"):
            return OwnStateMatrix(self.ports, controller.order).close(controller.augmented) + 0.0

    def has_met(self, controller: Controller) -> bool:
        return (self.closed(controller).tobytes(), ((self.system, 0),)) in self.cache.poles

    def poles_under(self, controller: Controller, stability_only: bool = False) -> OutermostPoles:
        return self.poles_of(self.closed(controller), ((self.system, 0),), stability_only)

    def known_poles(self, controller: Controller) -> Complex:
        """The known poles of the loop u = +K y, the outermost first; of a pair, only the upper.

        The search for the outermost passes by a resonance that is further inside. The projection has those.
        """
        found = self.poles_under(controller)
        more = self.projection.genuine_poles(controller)
        same = np.abs(more[:, None] - found.values) <= SAME_POLE_RTOL * np.abs(found.values - self.discrete)
        more = more[~same.any(axis=1) & (stability_indices(more, self.discrete) < found.reach)]
        poles = np.append(found.values, more)
        return poles[np.argsort(-stability_indices(poles, self.discrete), kind="stable")]

    def poles_of(
        self, closed: Array, systems: tuple[tuple[SparseSystem, int], ...], stability_only: bool
    ) -> OutermostPoles:
        """The outermost poles of the `SparseLoop` with these arguments. The last few are kept."""
        known, key = self.cache.poles, (closed.tobytes(), systems)
        if key not in known or known[key][1] > stability_only:
            known[key] = (
                outermost_poles(SparseLoop(closed, systems, self.discrete), stability_only),
                stability_only,
            )
        known[key] = known.pop(key)
        if len(known) > LOOPS_KEPT:
            del known[next(iter(known))]
        return known[key][0]
