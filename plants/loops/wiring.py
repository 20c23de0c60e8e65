"""How signals join the models and the controller, held as plain matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time
from plants.controllers.blocks import Blocks
from plants.controllers.closed_loop import StateMatrix
from plants.errors import InputError
from plants.graphs import closure
from plants.lti.stacks import solved
from plants.measures.resolvent import Complex
from plants.models.memo import Memo
from plants.models.model import DescribedModel, Model, Signals
from plants.models.plant import Plant, dense

SINGULAR_RTOL = 1e-12  # an algebraic loop whose gain is this near to 1 has no solution
CHANNELS_KEPT = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Wiring:
    """The equations of a loop or a diagram, for the signals s as their drivers give them::

        s = driven @ [the models' outputs; u] + joined @ r
        r = s + d                  (as they are received; in a signal that is cut, r = d)
        [the models' inputs; the controller's measurement] = read @ r

    `d` holds the disturbances, one a signal. A source has no driver, so it is its disturbance.
    """

    models: tuple[Model, ...]  # of each, only the channel from u to y is wired
    signals: tuple[str, ...]
    driven: Array
    joined: Array
    read: Array
    name: str | None
    control_names: tuple[str, ...] | None
    measurement_names: tuple[str, ...] | None
    blocks: Blocks | None = None  # the controller's, if it is made of tunable blocks
    inherited_point: Mapping[str, float] = field(
        default_factory=dict
    )  # that of the models which these stand for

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
        own = {name: value for model in self.models for name, value in model.operating_point.items()}
        return {**self.inherited_point, **own}

    def _name_of(self, model: Model) -> str:
        output = sum(each.outputs for each in self.models[: self.models.index(model)])
        return model.name or f"the block that drives {self.signals[self.driven[:, output].argmax()]}"

    @property
    def sources(self) -> list[int]:
        """The signals that no block drives."""
        return np.flatnonzero(~self.driven.any(axis=1) & ~self.joined.any(axis=1)).tolist()

    @property
    def loose_ends(self) -> str:
        """A sentence that names the signals which no block drives or reads, as a misspelt one is."""
        unread = np.flatnonzero(~self.read.any(axis=0) & ~self.joined.any(axis=0)).tolist()
        ends = {"drives": self.sources, "reads": unread}
        found = [f"{verb} {', '.join(self.signals[k] for k in at)}" for verb, at in ends.items() if at]
        return f"No block {', and none '.join(found)}." if found else ""

    @cached_property
    def plant(self) -> Model:
        """The model that the controller sees, with nothing cut, under u = +K (measurement). It is dense if all are."""
        seen = Interconnection(self)
        return seen.approximation if all(isinstance(model, Plant) for model in self.models) else seen

    @property
    def from_controller(self) -> Array:
        """The columns of `driven` that belong to u."""
        return self.driven[:, sum(model.outputs for model in self.models) :]

    @property
    def to_controller(self) -> Array:
        """The rows of `read` that give the controller's measurement."""
        return self.read[sum(model.inputs for model in self.models) :]

    @property
    def is_textbook(self) -> bool:
        """Whether it is a `Loop`'s, whose law is u = K (r - y)."""
        return self.blocks is None and bool(self.to_controller[0, 0] < 0)

    @cached_property
    def channels(self) -> Memo:
        """The channels of other wirings that have been moved onto this one."""
        return Memo(CHANNELS_KEPT)

    def with_model(self, old: Model, new: Model) -> "Wiring":
        """The wiring with `new` in the place of `old`. It is always the same object, so that goals still share it."""
        if old not in self.models or old is new:
            return self
        models = tuple(new if each is old else each for each in self.models)
        return new.memo.get(
            (self, old), lambda: replace(self, models=models, inherited_point=self.operating_point)
        )

    def signal_gain(self, blocks: Sequence[Complex]) -> Complex:
        """The gain from r to s, from the transfer matrices of the models and then of the controller.

        Those may have a leading axis, for many points. The controller's may be left out, and is then zero.
        """
        gain, row, column = self.joined.astype(complex), 0, 0
        for block in blocks:
            outputs, inputs = block.shape[-2:]
            gain = gain + self.driven[:, row : row + outputs] @ block @ self.read[column : column + inputs]
            row, column = row + outputs, column + inputs
        return gain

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
        """Whether each signal of a diagram is on a feedback loop."""
        return _on_a_cycle(self.graph(cut))[-len(self.signals) :]

    def blocks_on_a_loop(self) -> NDArray[np.bool_]:
        """Whether each tunable block is in a feedback loop, with nothing cut."""
        return _on_a_cycle(self.graph(()))[len(self.models) : -len(self.signals)]


class Interconnection(DescribedModel):
    """What the controller sees of a loop or diagram in which some model is no dense plant.

    Users meet it as `goal.plant` and in `result.plants`. Its matrices are those of its approximation.
    """

    A, B, C, D, B1, C1, D11, D12, D21 = (
        property(attrgetter(f"approximation.{name}"))
        for name in ("A", "B", "C", "D", "B1", "C1", "D11", "D12", "D21")
    )

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.name, self.operating_point = wiring, wiring.name, wiring.operating_point

    @cached_property
    def signals(self) -> Signals:
        wiring = self.wiring
        sizes = wiring.from_controller.shape[1], len(wiring.to_controller)
        return Signals(*sizes, wiring.dt, wiring.control_names, wiring.measurement_names)

    @property
    def states(self) -> int:
        return sum(model.states for model in self.wiring.models)

    @property
    def size(self) -> str:
        measured = [model.size for model in self.wiring.models if model.data]
        return " and ".join([*measured, *([super().size] if self.states or not measured else [])])

    @property
    def has_performance_channel(self) -> bool:
        return False

    @cached_property
    def approximation(self) -> Plant:
        none = np.zeros((0, len(self.wiring.signals)))
        return Path(self.wiring, (), none.T, none, np.zeros((0, 0))).plant

    def transfer(self, points: Complex) -> Complex:
        wiring = self.wiring
        gain = wiring.signal_gain([model.control_response(points) for model in wiring.models])
        return wiring.to_controller @ solved(
            np.eye(len(wiring.signals)) - gain, wiring.from_controller + 0 * gain[..., :1]
        )

    def with_dt(self, dt: SampleTime) -> Model:
        models = tuple(model.with_dt(dt) for model in self.wiring.models)
        return self if models == self.wiring.models else replace(self.wiring, models=models).plant

    def sample(self, period: float) -> Plant:
        """Its approximation under a zero-order hold. For an exact model, sample the plant before the loop is made."""
        return self.approximation.sample(period)

    def __repr__(self) -> str:
        return f"Interconnection({', '.join(map(repr, self.wiring.models))})"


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
        """The generalised plant, with the states of every model. One that is no dense plant is approximated."""
        wiring, passed = self.wiring, self.wiring.passed(self.cut)
        plants = [dense(model) for model in wiring.models]
        A, B, C, D = (_diagonal([getattr(plant, name) for plant in plants]) for name in "ABCD")
        (outputs, inputs), n, n_w = D.shape, len(A), self.into.shape[1]
        from_models, from_controller = np.hsplit(wiring.driven, [outputs])
        at_once = wiring.joined + from_models @ D @ wiring.read[:inputs]
        # From here on, the columns are those of x, w and u.
        sources = np.hstack([from_models @ C, at_once @ self.into, from_controller])
        signals = solve_algebraic(at_once * passed, sources, wiring.signals)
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
        """For each model and then each tunable block, whether it is in a loop or on a way from w to z."""
        count = self._block_count
        feeds = self.wiring.graph(self.cut)
        reaches = closure(feeds)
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
            np.repeat(self.counted[: len(models)], [dense(model).states for model in models])
        ]
        A = chosen @ plant.A @ chosen.T
        if not len(chosen):
            # A plant needs a state, so it gets one that is linked to nothing and decays at once.
            chosen, A = (
                np.zeros((1, plant.states)),
                np.full((1, 1), 0.0 if plant.dt else -np.linalg.norm(plant.A) - 1),
            )
        return replace(
            plant, A=A, B=chosen @ plant.B, B1=chosen @ plant.B1, C=plant.C @ chosen.T, C1=plant.C1 @ chosen.T
        )

    def response(self, models: Sequence[Complex], controller: Complex) -> Complex:
        """The transfer matrix, from those of the models and of the controller. They may have a leading axis."""
        wiring = self.wiring
        gain = wiring.signal_gain([*map(np.atleast_2d, models), np.atleast_2d(controller)])
        signals = solved(np.eye(len(wiring.signals)) - gain * wiring.passed(self.cut), gain @ self.into)
        return np.asarray(self.out_of @ signals + self.direct, dtype=complex)


def solve_algebraic(gain: Array, sources: Array, names: Sequence[str]) -> Array:
    """s = gain @ s + sources. Entries that no chain of signals leads to stay exactly zero."""
    return _algebraic_inverse(gain.tobytes(), tuple(names)) @ sources


@lru_cache(maxsize=16)  # the plants of a family mostly share it
def _algebraic_inverse(entries: bytes, names: tuple[str, ...]) -> Array:
    gain = np.frombuffer(entries).reshape(len(names), -1)
    reaches = closure(gain != 0)
    for loop in np.unique(reaches & reaches.T, axis=0):
        if np.abs(np.linalg.eigvals(gain[np.ix_(loop, loop)]) - 1).min() <= SINGULAR_RTOL:
            raise InputError(
                f"The algebraic loop through {', '.join(np.array(names)[loop])} has no solution: "
                "its gain is 1. Check its signs, or give one of its blocks a lag."
            )
    return reaches * np.linalg.inv(np.eye(len(gain)) - gain)


def _diagonal(blocks: Sequence[Array]) -> Array:
    """The block-diagonal matrix. One block skips SciPy's checks, which cost more than its eigenvalues do."""
    return blocks[0] if len(blocks) == 1 else block_diag(*blocks)


def _on_a_cycle(feeds: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray((closure(feeds) & feeds.T).any(axis=1))
