"""A loop with its perturbations pulled out: the nominal models, and the channels that Delta closes."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.closed_loops.closed_loop import RobustForm, Whole, models_of
from plants.errors import InputError
from plants.loops.channel import Channel, Part, stack
from plants.loops.loop import Loop
from plants.loops.subjects import control_channel
from plants.loops.weights import Weight, diagonal
from plants.loops.wiring import Path, Wiring
from plants.models.memo import Memo
from plants.models.model import Model
from plants.models.plant import dense
from plants.mu.blocks import DeltaBlock
from plants.perturbed.description import PerturbedModel

GOALS_KEPT = 32


def opened(whole: Whole) -> "Opened":
    """The one `Opened` of a model or a wiring, which all goals on it share."""
    plant = whole.plant if isinstance(whole, Wiring) else whole
    return plant.memo.get("opened", lambda: Opened(whole))


class Closable(NamedTuple):
    """A matrix M, and the blocks that close it, Delta's first."""

    subject: Channel | Model  # of a bare model, M is the first entries of z and w
    blocks: tuple[DeltaBlock, ...]
    to_delta: Channel | None = (
        None  # the part of M that Delta alone closes, without the performance's weights
    )


class Opened:
    """Delta holds the blocks of each perturbed model in turn. M has their channels first, and then the performance."""

    def __init__(self, whole: Whole) -> None:
        self._whole, self.goals = whole, Memo(GOALS_KEPT)
        self.models = [model for model in models_of(whole) if isinstance(model, PerturbedModel)]
        if len(set(self.models)) < len(self.models):
            raise InputError(
                "One perturbed model stands twice in this diagram. Call perturbed once for each place, so that each "
                "has a perturbation of its own."
            )
        self.blocks = tuple(block for model in self.models for block in model.blocks)
        self.names = [
            f"{model.name or f'plant {k}'} {name}" if len(self.models) > 1 else name
            for k, model in enumerate(self.models)
            for each in model.perturbations
            for name in each.names
        ]

    def closable(self, form: RobustForm) -> Closable:
        """The matrix whose mu decides this form of a goal."""
        model, channel = self.models[0], form.channel
        if channel is None and self._whole is model and any(model.closed_channels):
            shape = dense(model.base).D11.shape
            if form.blocks is None or shape != model.closed_channels:
                return Closable(model.base, self._with_performance(form, shape))
        M, to_delta = self._channels(form)
        return Closable(M, self._with_performance(form, M.shape), to_delta)

    def _with_performance(self, form: RobustForm, shape: tuple[int, ...]) -> tuple[DeltaBlock, ...]:
        rows = shape[0] - sum(block.columns for block in self.blocks)
        columns = shape[1] - sum(block.rows for block in self.blocks)
        own = {None: (), "full": (DeltaBlock(columns, rows),), "diagonal": (DeltaBlock(1, 1),) * rows}
        return self.blocks + own[form.blocks]

    def _channels(self, form: RobustForm) -> tuple[Channel, Channel]:
        channel, own_ports = form.channel, False
        if channel is None and form.blocks is not None:
            own_ports = self.models[0].has_performance_channel
            channel = None if own_ports else control_channel(self._original)
        extended = self._with_own_ports if own_ports else self._extended
        to_delta = extended.to_delta(channel.cut_paths[0].cut if channel and channel.cut_paths else ())
        if form.blocks is None:
            return to_delta, to_delta
        return extended.with_delta(extended.moved(channel) if channel else extended.own_channel()), to_delta

    @cached_property
    def _original(self) -> Wiring:
        whole = self._whole
        return whole if isinstance(whole, Wiring) else Loop.around(whole, sign=1.0).wiring

    @cached_property
    def _extended(self) -> "_ExtendedWiring":
        return _ExtendedWiring(self._original, all_ports=False)

    @cached_property
    def _with_own_ports(self) -> "_ExtendedWiring":
        return _ExtendedWiring(self._original, all_ports=True)


class Ports(NamedTuple):
    """The numbers of the signals that a perturbation drives, and of those that it reads."""

    driven: list[int]
    read: list[int]


class _ExtendedWiring:
    """A wiring of the nominal models, with further signals that Delta reads and drives.

    With `all_ports`, the w and z of a model are signals even if Delta closes none of them.
    """

    def __init__(self, wiring: Wiring, all_ports: bool) -> None:
        self._original = wiring
        self._names = list(wiring.signals)
        self._driven, self._joined, self._read = wiring.driven, wiring.joined, wiring.read
        self._ports: dict[PerturbedModel, dict[str, Ports]] = {}
        models, inputs, outputs = [], 0, 0
        for model in wiring.models:
            if isinstance(model, PerturbedModel):
                nominal = model.with_ports if all_ports or any(model.closed_channels) else model.base
                self._ports[model] = self._add_ports(model, nominal, inputs, outputs)
                model = nominal
            models.append(model)
            inputs, outputs = inputs + model.inputs, outputs + model.outputs
        self.wiring = replace(
            wiring,
            models=tuple(models),
            signals=tuple(self._names),
            driven=self._driven,
            joined=self._joined,
            read=self._read,
        )
        self._identity = np.eye(len(self._names))
        self._weight = diagonal([each.weight for model in self._ports for each in model.perturbations])

    def _add_ports(
        self, model: PerturbedModel, nominal: Model, first_input: int, first_output: int
    ) -> dict[str, Ports]:
        """Adds a model's signals. Returns the ports of a perturbation at each place, and of its own performance."""
        m, p = model.inputs, model.outputs
        commanded, added_to_u, produced, added_to_y, w, z = (
            self._new_signals(count) for count in (m, m, p, p, nominal.inputs - m, nominal.outputs - p)
        )
        identity = np.eye(len(self._names))
        u, y = slice(first_input, first_input + m), slice(first_output, first_output + p)
        self._joined[commanded] = self._read[u]
        self._joined[:, added_to_y] = self._driven[:, y]
        self._read[u] += identity[added_to_u]
        self._driven[:, y] += identity[:, produced]
        self._read = np.vstack([self._read[: u.stop], identity[w], self._read[u.stop :]])
        self._driven = np.hstack([self._driven[:, : y.stop], identity[:, z], self._driven[:, y.stop :]])
        rows, columns = model.closed_channels
        return {
            "input": Ports(added_to_u, commanded),
            "output": Ports(added_to_y, produced),
            "additive": Ports(added_to_y, commanded),
            "block": Ports(w[:columns], z[:rows]),
            "performance": Ports(w[columns:], z[rows:]),
        }

    def _new_signals(self, count: int) -> list[int]:
        numbers = list(range(len(self._names), len(self._names) + count))
        self._names += [f"the perturbation's signal {number}" for number in numbers]
        self._driven, self._read = (
            np.pad(self._driven, ((0, count), (0, 0))),
            np.pad(self._read, ((0, 0), (0, count))),
        )
        self._joined = np.pad(self._joined, (0, count))
        return numbers

    def own_channel(self) -> Channel:
        """The channel of a bare model from its w to its z, without the entries that Delta closes."""
        ((w, z),) = (ports["performance"] for ports in self._ports.values())
        direct = np.zeros((len(z), len(w)))
        return Channel.of(Path(self.wiring, (), self._identity[:, w], self._identity[z], direct), "w -> z")

    def moved(self, channel: Channel) -> Channel:
        """A channel of the original wiring, or of one with its signals, as one of this."""
        old = self._identity[: len(self._original.signals)]
        parts = (
            Part(Path(self.wiring, path.cut, old.T @ path.into, path.out_of @ old, path.direct), right)
            for path, right in channel.parts
        )
        return replace(channel, parts=tuple(parts))

    def to_delta(self, cut: tuple[int, ...]) -> Channel:
        """The channel from Delta's outputs to its inputs."""
        return self._to_delta(cut, *self._delta_ports(), self._weight)

    def with_delta(self, performance: Channel) -> Channel:
        """The channel from Delta's outputs and the performance's inputs, to Delta's inputs and its outputs."""
        in_loop = [part for part in performance.parts if part.path.out_of.any()] or performance.parts[:1]
        if len(in_loop) > 1:
            raise InputError(
                f"The parts of {performance.label} take their input at different places of the loop, or through "
                "different weights, so one perturbation would act twice. On a perturbed model, give each part a goal "
                "of its own."
            )
        main = in_loop[0]
        from_delta, to_delta = self._delta_ports(performance)
        parts = []
        for part in performance.parts:
            path, right = part
            into = np.hstack([from_delta * (part is main), path.into])
            direct = block_diag(np.zeros((0, from_delta.shape[1])), path.direct)
            parts.append(Part(replace(path, into=into, direct=direct), diagonal([self._weight, right])))
        path, right = parts[[part is main for part in performance.parts].index(True)]
        return stack(
            self._to_delta(path.cut, path.into, to_delta, right), replace(performance, parts=tuple(parts))
        )

    def _to_delta(self, cut: tuple[int, ...], into: Array, out_of: Array, right: Weight) -> Channel:
        path = Path(self.wiring, cut, into, out_of, np.zeros((len(out_of), into.shape[1])))
        return Channel(Weight.constant(np.eye(len(out_of))), (Part(path, right),), "the perturbation")

    def _delta_ports(self, performance: Channel | None = None) -> tuple[Array, Array]:
        """The `into` and `out_of` of Delta's path, to go beside this channel.

        A scalar factor may stand on either side of its plant. On the wrong one, the channel's weight would leave an
        entry of M infinite although mu is finite. At the input, the plant's roll-off meets an improper weight; at the
        output, the whole loop's integrators meet an integrating one.
        """
        chosen, side = [], None
        if performance is not None:
            side = (
                "input" if performance.left.degree else "output" if len(performance.left.modes[1].A) else None
            )
        for model, ports in self._ports.items():
            places: list[str] = [each.place for each in model.perturbations]
            factors = [place for place in places if place in ("input", "output")]
            if side and model.inputs == model.outputs == len(factors) == 1:
                places[places.index(factors[0])] = side
            chosen += [ports[place] for place in places]
        driven, read = (np.concatenate(each) for each in zip(*chosen, strict=True))
        return self._identity[:, driven], self._identity[read]
