"""The disk margin (Seiler, Packard and Gahinet, 2020), and the bound on it that guarantees the classical two."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from plants.checks import finite_number
from plants.closed_loops.closed_loop import RobustForm
from plants.errors import InputError
from plants.frequency.disk import Place
from plants.goals.base import Bound
from plants.goals.scaled import ScaledGoal
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike
from plants.mu.blocks import DeltaBlock
from plants.mu.bound import ScaledBound

PLACES = {"input": " at the input", "output": " at the output", "both": " at input and output at once"}


@dataclass(frozen=True, eq=False, repr=False)
class DiskMargin(ScaledGoal):
    """1 / (the peak of mu of S - I/2): how far the gain and the phase of every channel may change at once.

    With a disk margin a, the loop stays stable when each channel is multiplied by a (1 + d/2) / (1 - d/2) of its own,
    with |d| < a. No choice of units changes it. It is maximised, or bounded with ``>=``; beside objectives of other
    kinds it counts as its reciprocal.

    Parameters
    ----------
    plant : Loop, Plant or system
    at : "input", "output" or "both", optional
        Where the channels change: at all the plant's inputs, at all its outputs, or at both ends at once. By default
        the margin is the lesser of the first two. A diagram's loop is broken at one place, and takes none.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> round(cd.DiskMargin(loop).value(1.0), 3)
    1.234
    >>> round(cd.DiskMargin(loop, at="both").value(1.0), 3)
    0.644
    """

    name, title = "disk-margin", "disk margin"
    maximized, measures_channel = True, False

    at: Place | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        given: object = self.plant
        if isinstance(given, Channel | Diagram):
            raise InputError(
                f"A margin is that of a loop, not of a {type(given).__name__}. Give Loop(G), or diagram.loop(signal)."
            )
        if self.at is not None and not (isinstance(self.at, str) and self.at in PLACES):
            raise InputError(f'A margin is taken at "input", "output" or "both", not at {self.at!r}.')
        if self.at is not None and isinstance(given, Loop) and given.inputs is None:
            raise InputError(
                f"The loop{given.place} is broken at those signals alone, so it has no input or output to choose. "
                "Break the diagram at every signal that may change: diagram.loop([...])."
            )
        super().__post_init__()

    @property
    def description(self) -> str:
        return super().description + (PLACES[self.at] if self.at else "")

    @cached_property
    def sides(self) -> list[Channel]:
        """S - I/2 at each place. The margin is the least of theirs."""
        loop = self.subject if isinstance(self.subject, Loop) else Loop.around(self.plant, sign=1.0)
        outputs, inputs = loop.outputs, loop.inputs or ()
        if self.at == "both":
            return [Loop.at(loop.wiring, outputs + inputs, inputs, ()).S - 0.5]
        if self.at == "output" or not inputs or len(inputs) == len(outputs) == 1:
            return [loop.S - 0.5]
        return [loop.Si - 0.5] if self.at == "input" else [loop.S - 0.5, loop.Si - 0.5]

    @cached_property
    def channel(self) -> Channel:
        """Its `sides` on a diagonal, whose mu is the largest of theirs."""
        first, *others = self.sides
        if not others:
            return first
        identity = np.eye(first.shape[0] + others[0].shape[0])
        return stack(first * identity[: first.shape[0]], others[0] * identity[first.shape[0] :])

    @property
    def is_peak(self) -> bool:
        return self.channel.shape == (1, 1)

    def robust_forms(self) -> list[RobustForm]:
        return [RobustForm(side, "diagonal", worst_case=True) for side in self.sides]

    def scaled_bound(self) -> ScaledBound:
        return ScaledBound([DeltaBlock(1, 1)] * self.channel.shape[0])


@dataclass(frozen=True, eq=False, init=False)
class Margins(Bound):
    """A constraint for `subject_to`: the bound on `DiskMargin` that guarantees both margins.

    The gain may then rise or fall by `gain_db`, or the phase change by `phase_deg`, in each channel on its own.

    Parameters
    ----------
    loop : Loop, Plant or system
    gain_db, phase_deg : float
        The margins, of which at least one must be given.
    at : "input", "output" or "both", optional
        As for `DiskMargin`. By default they hold at the plant's inputs, and also at its outputs.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> round(cd.Margins(loop, gain_db=6, phase_deg=45).limit, 4)
    0.8284
    """

    gain_db: float
    phase_deg: float

    def __init__(
        self, loop: SubjectLike, gain_db: float = 0, phase_deg: float = 0, at: Place | None = None
    ) -> None:
        gain_db, phase_deg = finite_number("gain_db", gain_db), finite_number("phase_deg", phase_deg)
        if gain_db < 0:
            raise InputError(
                f"gain_db must not be negative, and is {gain_db:g}. It covers a loss of gain as well."
            )
        if not 0 <= phase_deg < 180:
            raise InputError(f"phase_deg must be from 0 to below 180, and is {phase_deg:g}.")
        if not gain_db and not phase_deg:
            raise InputError(
                "Margins needs gain_db or phase_deg, or both: Margins(loop, gain_db=6, phase_deg=45)."
            )
        # The disk of size a meets the real axis at (2 + a) / (2 - a), and the unit circle at the angle 2 atan(a / 2).
        limit = 2 * max(math.tanh(gain_db * math.log(10) / 40), math.tan(math.radians(phase_deg) / 2))
        self.__dict__.update(goal=DiskMargin(loop, at=at), limit=limit, gain_db=gain_db, phase_deg=phase_deg)

    @property
    def description(self) -> str:
        asked = [
            f"{value:g} {unit}" for value, unit in ((self.gain_db, "dB"), (self.phase_deg, "deg")) if value
        ]
        return f"{self.goal.description} for {' and '.join(asked)}"
