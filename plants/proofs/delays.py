"""A plant's delays as rational systems with a complex remainder, so that the bound on mu covers them.

A delay L is its Pade approximant of order 3, plus a stable system that stays below `REMAINDER` times a Butterworth
high-pass filter of order 7. The approximant errs by (w L)^7 / 100800 at low frequencies, and never by more than 2.

The approximant has no poles at L = 0. So a delay that comes near 0 is approximated as one that is slightly longer, and
a second remainder covers the difference.
"""

import math

import numpy as np
from scipy.linalg import companion

from nsopt_core.arrays import Array
from plants.expressions.realization import Matrix, SymbolicRealization
from plants.expressions.tree import ONE, ZERO, Name, Node, Number, add, multiply, power
from plants.lti.system import Realization
from plants.proofs.fractional import Cell, NotProvable, Variable, enclosure

PADE = np.array([1.0, 12.0, 60.0, 120.0])  # the denominator, from the highest power of s L
REMAINDER, REMAINDER_ORDER = 2.05, 7
REMAINDER_CORNER = (REMAINDER * 100800) ** (1 / REMAINDER_ORDER)  # in radians of the delay
ADDED_SHARE = 1e-4  # of its longest value, by which a delay that comes nearer to 0 than that is lengthened
PHASE = "phase of delay "  # the start of the name of each delay's remainder, which no formula can hold


def is_remainder(variable: Variable) -> bool:
    """Whether it is what an approximant misses of a delay, which is complex and has the size 1 in any cell."""
    return isinstance(variable.node, Name) and variable.node.name.startswith(PHASE)


def approximant() -> Realization:
    """The rational part of a delay of 1."""
    return _companion_form(PADE * [-1, 1, -1, 1], PADE)


def remainder_weight() -> Realization:
    """A filter whose gain is above the approximant's error, for any delay up to 1."""
    angles = np.pi * (0.5 + (0.5 + np.arange(REMAINDER_ORDER)) / REMAINDER_ORDER)
    A, B, C, D = _companion_form(
        REMAINDER * np.eye(REMAINDER_ORDER + 1)[0], np.asarray(np.poly(np.exp(1j * angles)).real, float)
    )
    return Realization(REMAINDER_CORNER * A, REMAINDER_CORNER * B, C, D)


def lengthening_weight() -> Realization:
    """A filter whose gain is above |1 - exp(-s)|, by which a delay changes when it grows by 1."""
    return _companion_form(np.array([REMAINDER, 0.0]), np.array([1.0, 0.5]))


def _stand_ins(time: Node, phase: str, region: Cell) -> list[tuple[Realization, Node, Node]]:
    """The systems whose sum covers a delay, each with the factors of its derivatives and of its output."""
    shortest, longest = enclosure(time, region)
    if not (shortest >= 0 and 0 < longest < math.inf):
        raise NotProvable("A proof could not show that each delay stays at or above zero.")
    added = ADDED_SHARE * longest if shortest < ADDED_SHARE * longest else 0.0
    parts = [
        (approximant(), power(add(time, Number(added)), -1), ONE),
        (remainder_weight(), Number(1 / (longest + added)), Name(phase)),
    ]
    if added:
        parts.append((lengthening_weight(), Number(1 / added), Name(f"{phase}, lengthened")))
    return parts


def _companion_form(numerator: Array, monic: Array) -> Realization:
    C = numerator[1:] - numerator[0] * monic[1:]
    return Realization(companion(monic), np.eye(len(C), 1), C[None], numerator[None, :1]).balanced()


def without_delays(realization: SymbolicRealization, label: str, region: Cell) -> tuple[Matrix, Matrix]:
    """Two matrices whose product takes (x, u, f) to (x', y, f'), where f are the states that stand for the delays.

    The right one delays some entries of (x, u). At each frequency that is exact for a remainder in the unit disk.
    """
    system = realization.system
    delayed = [
        (_stand_ins(time, f"{PHASE}{label} {k}", region), j, column)
        for k, (time, term) in enumerate(realization.terms.items())
        for j, column in enumerate(zip(*term, strict=True))
        if time != ZERO and set(column) != {ZERO}
    ]
    own, added = len(system[0]), sum(part.states for parts, *_ in delayed for part, *_ in parts)
    signals: list[list[Node]] = []
    derivatives: list[list[Node]] = []
    for parts, j, _ in delayed:
        signals.append([ZERO] * (own + added))
        for part, rate, gain in parts:
            matrix = np.zeros((part.states + 1, own + added))
            matrix[:, [*(own + len(derivatives) + np.arange(part.states)), j]] = part.matrix
            derivatives += [_times(rate, row) for row in matrix[:-1]]
            signals[-1] = list(map(add, signals[-1], _times(gain, matrix[-1])))
    passed = [_times(ONE, row) for row in np.eye(own, own + added)]
    left = [[*row, *(column[i] for *_, column in delayed), *[ZERO] * added] for i, row in enumerate(system)]
    left += [_times(ONE, row) for row in np.eye(added, len(left[0]), own + len(delayed))]
    return tuple(map(tuple, left)), tuple(map(tuple, passed + signals + derivatives))


def _times(factor: Node, numbers: Array) -> list[Node]:
    return [multiply(Number(float(number)), factor) if number else ZERO for number in numbers]
