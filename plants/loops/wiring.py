"""How signals join the models and the controller, held as plain matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.sparse.csgraph import shortest_path

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time
from plants.controllers.blocks import Blocks
from plants.controllers.closed_loop import StateMatrix
from plants.errors import InputError
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import Plant

SINGULAR_RTOL = 1e-12  # an algebraic loop whose gain is this near to 1 has no solution


class _KeptHere(dict[object, "Wiring"]):
    """A cache that goes to no worker, since its keys may hold the user's function."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Wiring:
    """The equations of a loop or a diagram, for the signals s as their drivers give them::

        s = driven @ [the models' outputs; u] + joined @ r
        r = s + d                  (as they are received; in a signal that is cut, r = d)
        [the models' inputs; the controller's measurement] = read @ r

    `d` holds the disturbances, one a signal. A source has no driver, so it is its disturbance.
    """

    models: tuple[Plant | Model, ...]  # of each, only the channel from u to y is wired
    signals: tuple[str, ...]
    driven: Array
    joined: Array
    read: Array
    name: str | None
    control_names: tuple[str, ...] | None
    measurement_names: tuple[str, ...] | None
    blocks: Blocks | None = None  # the controller's, if it is made of tunable blocks

    @cached_property
    def dt(self) -> SampleTime:
        leader = self.models[0]
        for model in self.models[1:]:
            if not compatible_times(model.dt, leader.dt):
                raise InputError(
                    f"The time bases are mixed: {self._name_of(leader)} is in {describe_time(leader.dt)}, but "
                    f"{self._name_of(model)} is in {describe_time(model.dt)}. Sample them all at one rate."
                )
            leader = model if leader.dt is None or (leader.dt is True and model.dt) else leader
        return leader.dt

    @property
    def operating_point(self) -> dict[str, float]:
        """The scheduling parameters of all its models."""
        return {name: value for model in self.models for name, value in model.operating_point.items()}

    def _name_of(self, model: Plant | Model) -> str:
        output = sum(each.outputs for each in self.models[: self.models.index(model)])
        return model.name or f"the block that drives {self.signals[self.driven[:, output].argmax()]}"

    @property
    def sources(self) -> list[int]:
        """The signals that no block drives."""
        return np.flatnonzero(~self.driven.any(axis=1) & ~self.joined.any(axis=1)).tolist()

    @property
    def loose_ends(self) -> str:
        """A sentence that shows a misspelt signal."""
        unread = np.flatnonzero(~self.read.any(axis=0) & ~self.joined.any(axis=0)).tolist()
        ends = {"drives": self.sources, "reads": unread}
        found = [f"{verb} {', '.join(self.signals[k] for k in at)}" for verb, at in ends.items() if at]
        return f"No block {', and none '.join(found)}." if found else ""

    @cached_property
    def plant(self) -> Plant:
        """What the controller sees, with nothing cut, under u = +K (measurement)."""
        none = np.zeros((0, len(self.signals)))
        return Path(self, (), none.T, none, np.zeros((0, 0))).plant

    def with_model(self, old: Plant | Model, new: Plant | Model) -> "Wiring":
        """The same object each time, so that goals which shared a loop still do. It lives as long as `new`."""
        if old not in self.models or old is new:
            return self
        known = new.__dict__.setdefault("_wirings", _KeptHere())
        if (self, old) not in known:
            known[self, old] = replace(
                self, models=tuple(new if each is old else each for each in self.models)
            )
        return known[self, old]

    def passed(self, cut: Sequence[int]) -> Array:
        """1 for each signal that reaches its receivers, and 0 for one that is cut."""
        return np.where(np.isin(np.arange(len(self.signals)), cut), 0.0, 1.0)

    def graph(self, cut: Sequence[int]) -> NDArray[np.bool_]:
        """Whether the node j feeds the node i. The nodes are the models, the tunable blocks, and the signals r."""
        sizes = [(model.outputs, model.inputs) for model in self.models]
        sizes += [block.shape for block in self.blocks or ()]
        drives, reads = (np.repeat(np.eye(len(sizes)), counts, axis=0) for counts in zip(*sizes, strict=True))
        blocks = np.hstack([np.zeros((len(sizes), len(sizes))), reads.T @ np.abs(self.read)])
        signals = np.hstack([np.abs(self.driven) @ drives, np.abs(self.joined)])
        return np.vstack([blocks, self.passed(cut)[:, None] * signals]) > 0

    def on_a_loop(self, cut: Sequence[int]) -> NDArray[np.bool_]:
        """For each signal of a diagram."""
        return _on_a_cycle(self.graph(cut))[-len(self.signals) :]

    def blocks_on_a_loop(self) -> NDArray[np.bool_]:
        """For each tunable block, with nothing cut."""
        return _on_a_cycle(self.graph(()))[len(self.models) : -len(self.signals)]


@dataclass(frozen=True, eq=False)
class Path:
    """A closed-loop transfer function of a wiring, without weights: d = into @ w, and z = out_of @ s + direct @ w."""

    wiring: Wiring
    cut: tuple[int, ...]
    into: Array
    out_of: Array
    direct: Array

    @cached_property
    def plant(self) -> Plant:
        """The generalised plant, with the states of every model. One that is no dense plant gives its nominal."""
        wiring, passed = self.wiring, self.wiring.passed(self.cut)
        dense = [model.nominal if isinstance(model, Model) else model for model in wiring.models]
        A, B, C, D = (_diagonal([getattr(model, name) for model in dense]) for name in "ABCD")
        (outputs, inputs), n, n_w = D.shape, len(A), self.into.shape[1]
        from_models, from_controller = np.hsplit(wiring.driven, [outputs])
        at_once = wiring.joined + from_models @ D @ wiring.read[:inputs]
        # From here on, the columns are those of x, w and u.
        sources = np.hstack([from_models @ C, at_once @ self.into, from_controller])
        signals = _solve_algebraic(at_once * passed, sources, wiring.signals)
        received = passed[:, None] * signals
        received[:, n : n + n_w] += self.into
        x, y, z = B @ wiring.read[:inputs] @ received, wiring.read[inputs:] @ received, self.out_of @ signals
        (A_fed, B1, B2), (C2, D21, D22), (C1, D11, D12) = (
            np.hsplit(rows, [n, n + n_w]) for rows in (x, y, z)
        )
        return Plant(
            *(A + A_fed, B2, C2, D22),
            B1=B1,
            C1=C1,
            D11=D11 + self.direct,
            D12=D12,
            D21=D21,
            dt=wiring.dt,
            name=wiring.name,
            input_names=wiring.control_names,
            output_names=wiring.measurement_names,
            operating_point=wiring.operating_point,
        )

    @cached_property
    def counted(self) -> NDArray[np.bool_]:
        """For each model and then each tunable block, whether its poles count."""
        return self.involved if self.cut else np.ones(self._block_count, dtype=bool)

    @property
    def _block_count(self) -> int:
        return len(self.wiring.models) + len(self.wiring.blocks.members if self.wiring.blocks else ())

    @cached_property
    def involved(self) -> NDArray[np.bool_]:
        """Likewise for a diagram, whether it is in a loop, or on a way from w to z."""
        count = self._block_count
        feeds = self.wiring.graph(self.cut)
        reaches = _closure(feeds)
        read_by_z = self.wiring.graph(())[count:][self.out_of.any(axis=0)].any(axis=0)
        after_w = reaches[:, count:][:, self.into.any(axis=1)].any(axis=1)
        return np.asarray((reaches & feeds.T).any(axis=1) | (after_w & reaches[read_by_z].any(axis=0)))[
            :count
        ]

    def matrix(self, kind: type[StateMatrix], order: int) -> StateMatrix:
        """The closed loop's matrix of this kind, without the blocks that do not count."""
        blocks, models = self.wiring.blocks, len(self.wiring.models)
        if blocks is None or self.counted.all():
            return kind(self.plant, order)
        counted = np.repeat(self.counted[models:], [each * bool(order) for each in blocks.orders])
        return kind(self._counted_plant, order).without(self._counted_plant.states + np.flatnonzero(~counted))

    @cached_property
    def _counted_plant(self) -> Plant:
        plant, models = self.plant, self.wiring.models
        chosen = np.eye(plant.states)[
            np.repeat(
                self.counted[: len(models)], [getattr(model, "nominal", model).states for model in models]
            )
        ]
        A = chosen @ plant.A @ chosen.T
        if not len(
            chosen
        ):  # a plant needs a state, so it gets one that is linked to nothing and decays at once
            chosen, A = (
                np.zeros((1, plant.states)),
                np.full((1, 1), 0.0 if plant.dt else -np.linalg.norm(plant.A) - 1),
            )
        return replace(
            plant, A=A, B=chosen @ plant.B, B1=chosen @ plant.B1, C=plant.C @ chosen.T, C1=plant.C1 @ chosen.T
        )

    def response(self, models: Sequence[Complex], controller: Complex) -> Complex:
        """At one point, from the transfer matrices of the models and of the controller there."""
        wiring = self.wiring
        around = wiring.joined + wiring.driven @ block_diag(*models, controller) @ wiring.read
        signals = np.linalg.solve(np.eye(len(around)) - around * wiring.passed(self.cut), around @ self.into)
        return np.asarray(self.out_of @ signals + self.direct, dtype=complex)


def _solve_algebraic(gain: Array, sources: Array, names: Sequence[str]) -> Array:
    """s = gain @ s + sources. Entries that no chain of signals leads to stay exactly zero."""
    return _algebraic_inverse(gain.tobytes(), tuple(names)) @ sources


@lru_cache(maxsize=16)  # the plants of a family mostly share it
def _algebraic_inverse(entries: bytes, names: tuple[str, ...]) -> Array:
    gain = np.frombuffer(entries).reshape(len(names), -1)
    reaches = _closure(gain != 0)
    for loop in np.unique(reaches & reaches.T, axis=0):
        if np.abs(np.linalg.eigvals(gain[np.ix_(loop, loop)]) - 1).min() <= SINGULAR_RTOL:
            raise InputError(
                f"The algebraic loop through {', '.join(np.array(names)[loop])} has no solution: "
                "its gain is 1. Check its signs, or give one of its blocks a lag."
            )
    return reaches * np.linalg.inv(np.eye(len(gain)) - gain)


def _diagonal(blocks: Sequence[Array]) -> Array:
    """SciPy's checks would cost a search over a family more than its eigenvalues do."""
    return blocks[0] if len(blocks) == 1 else block_diag(*blocks)


def _on_a_cycle(feeds: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray((_closure(feeds) & feeds.T).any(axis=1))


def _closure(feeds: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether a chain of any length, or of none, leads from j to i."""
    return np.isfinite(shortest_path(feeds, unweighted=True))
