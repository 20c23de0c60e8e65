"""The textbook loop, u = K e with e = r - y, and a diagram's loop broken at a signal."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import describe_time
from plants.errors import InputError
from plants.loops.channel import Channel
from plants.loops.wiring import Path, Wiring
from plants.lti.foreign import System
from plants.models.model import Model
from plants.models.plant import as_model
from plants.models.plant_checks import checked_operating_point


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Loop:
    """The loop u = K e, with e = r - y, around the plant y = G u.

    The controller of a design on it has the usual sign: ``control.feedback(G * K)`` closes the loop. Goals on the
    poles and the margins take the loop itself, and the others one of its channels.

    Parameters
    ----------
    G : Plant, or a python-control or scipy.signal system
    operating_point : dict of float, optional
        Where the plant was linearised or measured, for a `Formula` that is scheduled on these quantities.

    Attributes
    ----------
    S, T, KS, GS, Si, Ti : Channel

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> s = control.tf("s")
    >>> loop = cd.Loop(1 / (s + 1) ** 3)
    >>> result = cd.design(cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 1.4], structure="pi")
    >>> print(f"{result.pid.kp.item():.2f} {result.pid.ki.item():.3f}")
    0.63 0.325
    """

    wiring: Wiring
    outputs: tuple[int, ...]  # the signals at which S and T are taken
    inputs: (
        tuple[int, ...] | None
    )  # those of Si and Ti; None for a diagram's loop, which is broken at one place
    cut: tuple[int, ...]

    def __init__(self, G: Model | System, operating_point: Mapping[str, float] | None = None) -> None:
        model = as_model(G).at_operating_point(checked_operating_point(operating_point))
        self.__dict__.update(vars(self.around(model, sign=-1.0)))

    @classmethod
    def at(
        cls, wiring: Wiring, outputs: tuple[int, ...], inputs: tuple[int, ...] | None, cut: tuple[int, ...]
    ) -> Self:
        """The loop of a wiring, broken at the signals with these numbers."""
        loop = cls.__new__(cls)
        loop.__dict__.update(wiring=wiring, outputs=outputs, inputs=inputs, cut=cut)
        return loop

    @classmethod
    def of(cls, wiring: Wiring) -> Self:
        """The loop that has this wiring, which is no diagram's."""
        p, m = wiring.models[0].outputs, wiring.models[0].inputs
        return cls.at(wiring, tuple(range(p)), tuple(range(p, p + m)), ())

    @classmethod
    def around(cls, model: Model, sign: float) -> Self:
        """The loop in which the controller measures `sign` times y. With +1 it is that of a bare plant."""
        p, m = model.outputs, model.inputs
        outputs = model.output_names or tuple(f"y[{i}]" for i in range(p))
        inputs = model.input_names or tuple(f"u[{i}]" for i in range(m))
        errors = ("e",) if p == 1 and not outputs[0].endswith("]") else tuple(f"e[{i}]" for i in range(p))
        identity = np.eye(p + m)
        wiring = Wiring(
            models=(model,),
            signals=(*outputs, *inputs),
            driven=identity,
            joined=np.zeros_like(identity),
            read=np.vstack([identity[p:], sign * identity[:p]]),
            name=model.name,
            control_names=model.input_names,
            measurement_names=errors if sign < 0 else model.output_names,
        )
        return cls.of(wiring)

    @property
    def S(self) -> Channel:
        """The sensitivity (I + GK)^-1, from r to e."""
        return self._sensitivity(self.outputs, "S")

    @property
    def T(self) -> Channel:
        """The complementary sensitivity GKS, from r to y."""
        return self._transfer(self.outputs, self.outputs, "T")

    @property
    def KS(self) -> Channel:
        """The effort, from r to u."""
        return self._transfer(self.outputs, self._plant_inputs("KS"), "KS")

    @property
    def GS(self) -> Channel:
        """SG, from a load at the plant's input to y."""
        return self._transfer(self._plant_inputs("GS"), self.outputs, "GS", sign=-1.0)

    @property
    def Si(self) -> Channel:
        """The sensitivity at the plant's input, (I + KG)^-1."""
        return self._sensitivity(self._plant_inputs("Si"), "Si")

    @property
    def Ti(self) -> Channel:
        """The complementary sensitivity at the plant's input, KG Si."""
        inputs = self._plant_inputs("Ti")
        return self._transfer(inputs, inputs, "Ti")

    @property
    def place(self) -> str:
        """Where a diagram's loop is broken, as reports put it after a name. Empty for a textbook loop."""
        if self.inputs is not None:
            return ""
        return f" at {', '.join(self.wiring.signals[k] for k in self.outputs)}{describe_cut(self.wiring, self.cut)}"

    def rewired(self, substitute: Callable[[Wiring], Wiring]) -> Self:
        """The same loop, with its wiring exchanged for one of the same signals."""
        return self.at(substitute(self.wiring), self.outputs, self.inputs, self.cut)

    def __repr__(self) -> str:
        name = f"{self.wiring.name!r}, " if self.wiring.name else ""
        size = self.place.strip() or f"{len(self.outputs)} x {len(self.inputs or ())} plant"
        return f"Loop({name}{size}, {describe_time(self.wiring.dt)})"

    def _plant_inputs(self, channel: str) -> tuple[int, ...]:
        if self.inputs is None:
            raise InputError(
                f"The loop{self.place} is broken at one place, so it has S and T but no {channel}. "
                "Use diagram.channel(source, target), or break the loop at another signal."
            )
        return self.inputs

    def _rows(self, signals: tuple[int, ...]) -> Array:
        return np.eye(len(self.wiring.signals))[list(signals)]

    def _transfer(
        self, source: tuple[int, ...], target: tuple[int, ...], label: str, sign: float = 1.0
    ) -> Channel:
        """The input is taken from the signal, as y is from r. So S, T and KS share it, and stack at no cost."""
        direct = np.zeros((len(target), len(source)))
        path = Path(self.wiring, self.cut, -self._rows(source).T, sign * self._rows(target), direct)
        return Channel.of(path, label + self.place)

    def _sensitivity(self, signals: tuple[int, ...], label: str) -> Channel:
        rows = self._rows(signals)
        return Channel.of(Path(self.wiring, self.cut, -rows.T, -rows, np.eye(len(rows))), label + self.place)


def describe_cut(wiring: Wiring, cut: tuple[int, ...]) -> str:
    return f" ({', '.join(wiring.signals[k] for k in cut)} open)" if cut else ""
