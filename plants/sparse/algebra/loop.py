"""A closed loop around sparse plants, as an operator. The feedback is an update of low rank."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.models.plant import Plant
from plants.sparse.algebra.factors import Singular, Vectors
from plants.sparse.algebra.system import SparseSystem

BALANCING_SWEEPS = 5


def ports(system: SparseSystem, dt: SampleTime) -> Plant:
    """A dense plant to wire in the system's place. Its first states are C x, and its last have u as their rates.

    So the state matrix of any loop around it tells how u follows from C x and from the loop's other states.
    """
    outputs, inputs = system.D.shape
    identity = np.eye(outputs + inputs)
    return Plant(0 * identity, identity[:, outputs:], identity[:outputs], system.D, dt=dt)


class SparseLoop:
    """A closed loop whose states are those of each sparse system, and then those of its dense blocks.

    Parameters
    ----------
    closed : ndarray
        The state matrix of the loop around the systems' `ports`.
    systems : sequence of (SparseSystem, int)
        Each with the number of the first state of its ports.
    """

    def __init__(self, closed: Array, systems: Sequence[tuple[SparseSystem, int]], discrete: bool) -> None:
        self.systems, self.discrete = [system for system, _ in systems], discrete
        rates = [system.pencil.rates(float(discrete)) for system in self.systems]
        self.rate, fastest = map(max, zip(*rates, strict=True))
        y = np.concatenate([start + np.arange(len(system.C)) for system, start in systems])
        u = np.concatenate(
            [start + len(system.C) + np.arange(system.D.shape[1]) for system, start in systems]
        )
        others = np.setdiff1d(np.arange(len(closed)), np.append(y, u))
        self._law = closed[np.ix_(np.append(u, others), np.append(y, others))]  # to u and the others' rates
        self._outputs, self._inputs = len(y), len(u)
        self._ends = np.cumsum([system.pencil.states for system in self.systems])
        self._input_ends = np.cumsum([system.D.shape[1] for system in self.systems])
        self.states = int(self._ends[-1]) + len(others)
        self.fastest = max(fastest, self._balance())  # about the largest modulus that a pole can have

    def parts(self, x: Vectors) -> list[Vectors]:
        """Each system's states, and then the others."""
        return np.split(x, self._ends)

    def resolvent(self, shift: complex) -> Callable[[Vectors], Vectors]:
        """The map x -> (shift I - the loop's matrix)^-1 x, by Woodbury's formula. Raises `Singular` at a pole."""
        p, m, s = self._outputs, self._inputs, shift if shift.imag else shift.real
        moved = [system.pencil.solve(shift, system.B) for system in self.systems]
        G = block_diag(*(system.C @ each for system, each in zip(self.systems, moved, strict=True)))
        others = len(self._law) - m
        # The unknowns are u and the other states.
        matrix = block_diag(np.eye(m), s * np.eye(others)) - self._law @ block_diag(G, np.eye(others))
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            raise Singular from None

        def solve(x: Vectors) -> Vectors:
            *own, rest = self.parts(x)
            free = [system.pencil.solve(shift, each) for system, each in zip(self.systems, own, strict=True)]
            y = np.concatenate([system.C @ each for system, each in zip(self.systems, free, strict=True)])
            *inputs, rest = np.split(
                inverse @ (self._law[:, :p] @ y + np.append(np.zeros(m), rest)), self._input_ends
            )
            forced = (x + each @ u for x, each, u in zip(free, moved, inputs, strict=True))
            return np.concatenate([*forced, rest])

        return solve

    def term_size(self, x: Vectors) -> float:
        """The size of the terms that add up to the loop's matrix times x, as in `Pencil.term_size`."""
        *own, rest = self.parts(x)
        among_others = np.abs(rest) @ np.abs(self._law[self._inputs :, self._outputs :]) @ np.abs(rest)
        return float(among_others) + sum(
            system.pencil.term_size(each) for system, each in zip(self.systems, own, strict=True)
        )

    def _balance(self) -> float:
        """Gives the other states units in which they drive the systems as strongly as they are driven.

        Returns the size of the largest row that the feedback adds to the loop's matrix.
        """
        law, m, p = self._law, self._inputs, self._outputs
        ones = np.ones(len(law) - m)
        rows = np.concatenate([*(np.linalg.norm(system.B, axis=0) for system in self.systems), ones])
        columns = np.concatenate([*(np.linalg.norm(system.C, axis=1) for system in self.systems), ones])
        for k in np.tile(np.arange(len(ones)), BALANCING_SWEEPS):
            driven = np.linalg.norm(np.delete(law[m + k] * columns, p + k))
            drives = np.linalg.norm(np.delete(law[:, p + k] * rows, m + k))
            if driven and drives:
                unit = np.exp2(np.log2(driven / drives) // 2)
                law[m + k] /= unit
                law[:, p + k] *= unit
        return float((rows[:, None] * np.abs(law) * columns).sum(axis=1).max())
