"""The disk margin (Seiler, Packard and Gahinet, 2020), and the bound on it that guarantees the classical two."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plants.checks import finite_number
from plants.closed_loops.closed_loop import ClosedLoop
from plants.errors import InputError
from plants.goals.base import Bound
from plants.goals.transfer import TransferGoal
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike
from plants.measures import Measure
from plants.measures.barriers import Barrier
from plants.measures.hinf import Hinf


class DiskMargin(TransferGoal):
    """1 / (the peak of S - I/2), the lesser of the plant's input and output.

    With a disk margin a, the loop stays stable when its gain is multiplied by any (1 + d/2) / (1 - d/2) with
    |d| < a, in all its channels at once. It is maximised, or bounded with ``>=``; beside objectives of other kinds
    it counts as its reciprocal.

    Parameters
    ----------
    plant : Loop, Plant or system
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> round(cd.DiskMargin(loop).value(1.0), 3)
    1.234
    """

    name, title = "disk-margin", "disk margin"
    maximized, measures_channel = True, False

    def __post_init__(self) -> None:
        given: object = self.plant
        if isinstance(given, Channel | Diagram):
            raise InputError(
                f"A margin is that of a loop, not of a {type(given).__name__}. Give Loop(G), or diagram.loop(signal)."
            )
        super().__post_init__()

    @cached_property
    def channel(self) -> Channel:
        """S - I/2; for several loops with that at the input beside it, on the diagonal."""
        loop = self.subject if isinstance(self.subject, Loop) else Loop.around(self.plant, sign=1.0)
        outputs, inputs = len(loop.outputs), len(loop.inputs or ())
        if not inputs or inputs == outputs == 1:
            return loop.S - 0.5
        both = np.eye(outputs + inputs)
        return stack((loop.S - 0.5) * both[:outputs], (loop.Si - 0.5) * both[outputs:])

    def evaluate(self, loop: ClosedLoop) -> float:
        return self.from_cost(loop.peak(self.channel).value)

    def measure(self, order: int) -> Measure:
        return Hinf(self.discrete, self.loop(order).states)

    def barrier(self, order: int) -> Barrier | None:
        return self._peak_barrier(order)


@dataclass(frozen=True, eq=False, init=False)
class Margins(Bound):
    """A constraint for `subject_to`: the bound on `DiskMargin` that guarantees both margins.

    The gain may then rise or fall by `gain_db`, or the phase change by `phase_deg`, at the plant's input or output.

    Parameters
    ----------
    loop : Loop, Plant or system
    gain_db, phase_deg : float
        The margins, of which at least one must be given.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> round(cd.Margins(loop, gain_db=6, phase_deg=45).limit, 4)
    0.8284
    """

    gain_db: float
    phase_deg: float

    def __init__(self, loop: SubjectLike, gain_db: float = 0, phase_deg: float = 0) -> None:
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
        self.__dict__.update(goal=DiskMargin(loop), limit=limit, gain_db=gain_db, phase_deg=phase_deg)

    @property
    def description(self) -> str:
        asked = [
            f"{value:g} {unit}" for value, unit in ((self.gain_db, "dB"), (self.phase_deg, "deg")) if value
        ]
        return f"{self.goal.description} for {' and '.join(asked)}"
