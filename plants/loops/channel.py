"""A closed-loop transfer function with its weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, compatible_times, describe_time, within_limit
from plants.controllers.closed_loop import StateMatrix, SystemMatrix
from plants.errors import InputError
from plants.loops.formula_weights import weight_for
from plants.loops.limits import MAX_STACKED_CHANNELS, check_channel_size
from plants.loops.measured_weights import MeasuredWeight, let_frd_defer_to
from plants.loops.weighted import Band, WeightedSystem
from plants.loops.weights import Weight, WeightLike, as_weight, diagonal
from plants.loops.wiring import Path, Wiring
from plants.lti.foreign import is_frd
from plants.measures.resolvent import Complex
from plants.models.model import Model
from plants.models.plant import as_model


class Part(NamedTuple):
    """A path, after a weight on its inputs. Each part takes one copy of the closed loop's states."""

    path: Path
    right: Weight


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """A closed-loop transfer function, which goes wherever a goal takes a plant.

    Channels come from a `Loop`, from `Diagram.channel` and from `stack`. ``W * channel``, ``channel * W`` and
    ``channel / W`` weight one by a number, a matrix, a python-control system, a `Formula` or measured data.
    ``channel - other`` subtracts another channel or a reference model, and ``channel[i, j]`` picks outputs and inputs.

    A weight is no part of the loop, and its poles count in no stability test. It may be improper or have poles on
    the boundary, and a goal is then finite just where the loop cancels them.

    Parameters
    ----------
    left, parts
        The channel is the weight `left` times the parts, one above the other. Users need not give these.
    label : str
        Its name in reports.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> loop = cd.Loop(1 / (s + 1))
    >>> weighted = 2 / s * loop.S
    >>> weighted
    Channel(W S, 1 x 1)
    >>> round(cd.HinfNorm(weighted).value(1 + 1 / s), 6)
    2.0
    >>> cd.HinfNorm(weighted).value(1.0)  # without an integrator
    inf
    """

    left: Weight
    parts: tuple[Part, ...]
    label: str

    __array_ufunc__ = None  # so that NumPy's arrays leave the operators to us

    def __post_init__(self) -> None:
        let_frd_defer_to(Channel)

    @classmethod
    def of(cls, path: Path, label: str) -> "Channel":
        """The channel of one path, without weights."""
        left, right = (Weight.constant(np.eye(count)) for count in path.direct.shape)
        return cls(left, (Part(path, right),), label)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return self.left.shape[0], self.parts[0].right.shape[1]

    @property
    def wiring(self) -> Wiring:
        """The wiring of its loop or diagram."""
        return self.parts[0].path.wiring

    @property
    def weights(self) -> list[Weight]:
        """The weight on its outputs, and then each part's weight on its inputs."""
        return [self.left, *(right for _, right in self.parts)]

    @property
    def has_measured_weight(self) -> bool:
        """Whether one of its weights is known only at some frequencies."""
        return any(weight.measurements for weight in self.weights)

    @cached_property
    def cut_paths(self) -> list[Path]:
        """Its paths in which signals are cut, whose loops have other poles than the whole wiring."""
        return [path for path, _ in self.parts if path.cut]

    @cached_property
    def unweighted(self) -> "Channel":
        """The channel without the weight on its outputs."""
        return replace(self, left=Weight.constant(np.eye(self.left.shape[1])))

    @cached_property
    def integrated(self) -> "Channel":
        """The channel over s; in discrete time, times dt / (z - 1)."""
        return integrator(self.wiring.dt) * self

    def response(self, point: complex | Complex, models: Sequence[Complex], controller: Complex) -> Complex:
        """The transfer matrix at a value of s or z, from those of `wiring.models` and of the controller there."""
        rows = [path.response(models, controller) @ right.response(point) for path, right in self.parts]
        return self.left.response(point) @ np.concatenate(rows, axis=-2)

    def system(self, order: int, band: Band | None = None) -> StateMatrix | WeightedSystem:
        """Its [[A, B], [C, D]] as a function of the gain of a controller of this order; see `WeightedSystem`."""
        if (order, band) not in self._systems:
            self._systems[order, band] = self._new_system(order, band)
        return self._systems[order, band]

    @cached_property
    def _systems(self) -> dict[tuple[int, Band | None], StateMatrix | WeightedSystem]:
        return {}

    def _new_system(self, order: int, band: Band | None) -> StateMatrix | WeightedSystem:
        path, right = self.parts[0]
        if len(self.parts) == 1 and self.left.is_constant and right.is_constant:  # these are only more wiring
            L, R = self.left.P[0], right.P[0]
            return Path(path.wiring, path.cut, path.into @ R, L @ path.out_of, L @ path.direct @ R).matrix(
                SystemMatrix, order
            )
        return WeightedSystem(
            self.left, [(path.matrix(SystemMatrix, order), right) for path, right in self.parts], band
        )

    def rewired(self, substitute: Callable[[Wiring], Wiring]) -> "Channel":
        """The same channel, with its wiring exchanged for one of the same signals. Scheduled weights follow."""
        wiring = substitute(self.wiring)
        point = wiring.operating_point
        parts = tuple(Part(replace(path, wiring=wiring), right.at(point)) for path, right in self.parts)
        return replace(self, left=self.left.at(point), parts=parts)

    def on(self, wiring: Wiring) -> "Channel":
        """The same channel of another wiring with the same signals, which keeps it for the next time."""
        return (
            self
            if wiring is self.wiring
            else wiring.channels.get(self, lambda: self.rewired(lambda _: wiring))
        )

    def __rmul__(self, value: WeightLike) -> "Channel":
        weight = self._checked(value)
        return self._after(weight, f"{_symbol(weight, 'W')} {self._factor}")

    def __mul__(self, value: WeightLike) -> "Channel":
        weight = self._checked(value)
        return self._before(weight, f"{self._factor} {_symbol(weight, 'W')}")

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __truediv__(self, value: WeightLike) -> "Channel":
        weight = self._checked(value, inverted=True)
        return self._before(weight, f"{self._factor} / {_symbol(self._weight(value), 'W')}")

    def __neg__(self) -> "Channel":
        return self._after(as_weight(-1.0), f"-{self._factor}")

    def __add__(self, other: "Channel | WeightLike") -> "Channel":
        return self._plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: "Channel | WeightLike") -> "Channel":
        return self._plus(other, -1.0)

    def __rsub__(self, other: WeightLike) -> "Channel":
        return (-self)._plus(other, 1.0)

    def __getitem__(self, index: tuple[int | slice | list[int], int | slice | list[int]]) -> "Channel":
        size = f"{self.label} is {self.shape[0]} x {self.shape[1]}"
        if not isinstance(index, tuple) or len(index) != 2:
            raise InputError(f"{size}, and takes two indices: [outputs, inputs].")
        try:
            chosen = [
                np.atleast_1d(np.arange(count)[at]) for count, at in zip(self.shape, index, strict=True)
            ]
        except IndexError:
            chosen = [np.zeros(0, dtype=int)] * 2
        if not all(map(len, chosen)):
            raise InputError(f"{size}, so it has no entry {list(index)}. They are numbered from 0.")
        check_channel_size(*map(len, chosen))
        rows, columns = (np.eye(count)[at] for count, at in zip(self.shape, chosen, strict=True))
        label = f"{self._factor}[{', '.join(' '.join(map(str, at)) for at in chosen)}]"
        return self._after(Weight.constant(rows), label)._before(Weight.constant(columns.T), label)

    __iter__ = None

    def __le__(self, limit: float) -> NoReturn:
        raise InputError(
            f"{self.label} is a channel, not a goal. Bound a measure of it: HinfNorm(channel) <= limit."
        )

    __lt__ = __ge__ = __gt__ = __le__

    def __repr__(self) -> str:
        return f"Channel({self.label}, {self.shape[0]} x {self.shape[1]})"

    @property
    def _factor(self) -> str:
        compound = any(sign in self.label for sign in (" + ", " - ", " -> ")) and self.label[0] not in "[("
        return f"({self.label})" if compound else self.label

    def _weight(self, value: WeightLike, inverted: bool = False) -> Weight:
        if is_frd(value) or isinstance(value, Model):
            return MeasuredWeight.of(as_model(value), self.wiring.dt, inverted).at(
                self.wiring.operating_point
            )
        return weight_for(value, self.wiring.dt, self.wiring.operating_point, inverted)

    def _checked(self, value: "Channel | WeightLike", inverted: bool = False) -> Weight:
        if isinstance(value, Channel):
            raise InputError("Two channels cannot be multiplied. A weight is a number, a matrix or a system.")
        weight, dt = self._weight(value, inverted), self.wiring.dt
        if not compatible_times(weight.dt, dt or 0.0):
            advice = (
                "Sample the weight, or write it in z." if dt and not weight.dt else "Give both the same dt."
            )
            raise InputError(
                f"The time bases are mixed: the weight on {self.label} is in {describe_time(weight.dt)}, but the "
                f"loop is {'in ' + describe_time(dt) if dt is not None else 'taken to be continuous'}. {advice}"
            )
        weight = weight if weight.is_constant else replace(weight, dt=dt or 0.0)
        weight.modes  # noqa: B018 - refuses an unstable weight where it is applied
        return weight

    def _after(self, weight: Weight, label: str) -> "Channel":
        """The channel weight * self."""
        weight = weight.repeated(self.shape[0]) if weight.shape == (1, 1) else weight
        if weight.shape[1] != self.shape[0]:
            raise self._misfit(weight, "left", "a column for each output")
        return Channel(weight @ self.left, self.parts, label)

    def _before(self, weight: Weight, label: str) -> "Channel":
        """The channel self * weight. A scalar goes to the left, where stacked channels can share their states."""
        if weight.shape == (1, 1):
            return self._after(weight, label)
        if weight.shape[0] != self.shape[1]:
            raise self._misfit(weight, "right", "a row for each input")
        return Channel(self.left, tuple(Part(path, right @ weight) for path, right in self.parts), label)

    def _misfit(self, weight: Weight, side: str, needs: str) -> InputError:
        return InputError(
            f"The weight is {weight.shape[0]} x {weight.shape[1]}, but {self.label} is {self.shape[0]} x "
            f"{self.shape[1]}. On the {side} a weight needs {needs}, or must be a scalar."
        )

    def _plus(self, other: "Channel | WeightLike", sign: float) -> "Channel":
        if not isinstance(other, Channel):
            other = self._known(self._checked(other))
        if other.shape != self.shape:
            raise InputError(
                f"{self.label} is {self.shape[0]} x {self.shape[1]}, but what is added to it or taken from it is "
                f"{other.shape[0]} x {other.shape[1]}."
            )
        identity = np.eye(self.shape[0])
        label = f"{self.label} {'+' if sign > 0 else '-'} {other._factor}"
        return stack(self, other)._after(Weight.constant(np.hstack([identity, sign * identity])), label)

    def _known(self, model: Weight) -> "Channel":
        """A system as a channel with the same inputs. A scalar stands for that multiple of the identity."""
        label, (path, right) = _symbol(model, "M"), self.parts[0]
        model = model.repeated(self.shape[1]) if model.shape == (1, 1) else model
        identity = np.eye(model.shape[1])
        shared = right.is_identity and right.shape[0] == len(identity)
        into = path.into if shared else np.zeros((len(path.into), len(identity)))
        through = Path(path.wiring, path.cut, into, np.zeros(into.T.shape), identity)
        return Channel(model, (Part(through, Weight.constant(identity)),), label)


def integrator(dt: SampleTime) -> Weight:
    """The weight 1 / s; in discrete time, dt / (z - 1)."""
    return Weight.fraction([float(dt or 1.0)], [1.0, -float(bool(dt))], dt or 0.0)


def stack(*channels: Channel) -> Channel:
    """Channels of one loop or diagram, one above the other, driven by the same input.

    Parameters
    ----------
    *channels : Channel
        With equally many inputs.

    Returns
    -------
    Channel

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> loop = cd.Loop(1 / (s + 1))
    >>> cd.stack((s / 1.5 + 10) / s * loop.S, loop.KS)
    Channel([W S; KS], 2 x 1)
    """
    if not channels or not all(isinstance(channel, Channel) for channel in channels):
        raise InputError("stack takes one or more channels, each as an argument: stack(W * loop.S, loop.KS).")
    within_limit("The stack has {} channels", len(channels), MAX_STACKED_CHANNELS, "Use several goals.")
    first = channels[0]
    for channel in channels[1:]:
        if channel.wiring is not first.wiring:
            raise InputError(
                f"{first.label} and {channel.label} belong to different loops, and cannot be combined. Take both "
                "from one Loop or Diagram, or give each a goal of its own."
            )
        if channel.shape[1] != first.shape[1]:
            raise InputError(
                f"{first.label} has {first.shape[1]} inputs but {channel.label} has {channel.shape[1]}. Channels "
                "that are stacked need equally many."
            )
    weights = diagonal([channel.left for channel in channels])
    parts, order = _merged([part for channel in channels for part in channel.parts])
    left = weights @ Weight.constant(order)
    labels, place = [channel.label for channel in channels], "".join(first.label.partition(" at ")[1:])
    place = place if all(label.endswith(place) for label in labels) else ""
    return Channel(left, parts, f"[{'; '.join(label.removesuffix(place) for label in labels)}]{place}")


def _merged(parts: Sequence[Part]) -> tuple[tuple[Part, ...], Array]:
    """Parts with the same inputs as one, and the matrix that puts their rows back in the order given."""
    groups: list[list[int]] = []
    for k, part in enumerate(parts):
        group = next((group for group in groups if _same_inputs(parts[group[0]], part)), None)
        if group is None:
            groups.append(group := [])
        group.append(k)
    ends = np.cumsum([0, *(len(part.path.direct) for part in parts)])
    rows = np.concatenate([np.arange(ends[k], ends[k + 1]) for group in groups for k in group])
    merged = []
    for group in groups:
        out_of, direct = (
            np.vstack([getattr(parts[k].path, name) for k in group]) for name in ("out_of", "direct")
        )
        path, right = parts[group[0]]
        merged.append(Part(replace(path, out_of=out_of, direct=direct), right))
    return tuple(merged), np.eye(len(rows))[:, rows]


def _same_inputs(first: Part, second: Part) -> bool:
    weights = all(np.array_equal(getattr(first.right, name), getattr(second.right, name)) for name in "ABCP")
    weights = weights and first.right.schedule == second.right.schedule
    return weights and first.path.cut == second.path.cut and np.array_equal(first.path.into, second.path.into)


def _symbol(weight: Weight, letter: str) -> str:
    return (
        f"{weight.P.item():g}"
        if weight.P.size == 1 and weight.is_constant and not weight.schedule
        else letter
    )
