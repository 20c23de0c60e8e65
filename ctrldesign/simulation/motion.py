"""How the blocks that are not code move in one step of time.

Within a step every input is a polynomial, which is given by its values at Gauss's nodes. A linear system follows
such an input exactly, and a nonlinear one is integrated by SciPy.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, matrix_balance

from ctrldesign.export.equations import Point
from ctrldesign.export.network import Linear
from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.loops.wiring import solve_algebraic
from plants.lti.system import Realization

if TYPE_CHECKING:
    import control

NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2  # as shares of a step
TO_POWERS = np.linalg.inv(
    np.vander(NODES, increasing=True)
)  # from the values at the nodes to the coefficients
INTEGRATION_RTOL = 1e-8
LENGTHS_KEPT = 1000


def weights_at(share: float | Array) -> Array:
    """The weights of the values at the nodes in the polynomial's value at this share of the step."""
    return np.asarray(share)[..., None] ** np.arange(len(NODES)) @ TO_POWERS


def connected(parts: Sequence[Linear], inputs: Sequence[str], outputs: Sequence[str]) -> Realization:
    """The parts as one system between these signals. A signal that is no input, and that nothing drives, is zero."""
    A, B, C, D = (block_diag(np.zeros((0, 0)), *(part.system[k] for part in parts)) for k in range(4))
    drives, reads = [s for part in parts for s in part.outputs], [s for part in parts for s in part.inputs]
    names = list(dict.fromkeys([*inputs, *drives, *reads, *outputs]))
    given, driven, read, shown = (
        np.eye(len(names))[[names.index(name) for name in each]] for each in (inputs, drives, reads, outputs)
    )
    signals = solve_algebraic(driven.T @ D @ read, np.hstack([driven.T @ C, given.T]), names)
    whole = np.vstack([B @ read @ signals, shown @ signals])
    whole[: len(A), : len(A)] += A
    return Realization.from_matrix(whole, len(A))


class LinearMotion:
    """A continuous linear system. With `inside`, a step also gives the states at its nodes."""

    def __init__(self, system: Realization, inside: bool) -> None:
        self.system, self._shares = system, [*NODES, 1.0] if inside else [1.0]
        self._matrices: dict[float, Array] = {}

    def outputs(self, time: float, x: Array, v: Array) -> Array:
        return self.system.C @ x + self.system.D @ v

    def outputs_inside(self, time: float, length: float, x: Array, v: Array) -> Array:
        """The outputs at each node of a step, from a row of states and a row of inputs for each."""
        return x @ self.system.C.T + v @ self.system.D.T

    def step(self, time: float, length: float, x: Array, v: Array) -> Array:
        """Rows of states, the last of which is at the step's end. `v` has the inputs at each node."""
        key = float(f"{length:.11g}")
        if key not in self._matrices:
            if len(self._matrices) > LENGTHS_KEPT:
                self._matrices.clear()
            self._matrices[key] = self._transition(length)
        return self._matrices[key] @ np.concatenate([x, v.ravel()])

    def _transition(self, length: float) -> Array:
        """Van Loan's exponential, in which a chain of integrators makes the polynomial."""
        A, B = self.system.A, self.system.B
        (n, m), terms = B.shape, len(NODES)
        generator = np.kron(np.diag(np.arange(1.0, terms), 1), np.eye(m))
        generator = np.block(
            [[length * A, length * B, np.zeros((n, (terms - 1) * m))], [np.zeros((terms * m, n)), generator]]
        )
        # Powers of two take the units out of the states and the inputs.
        scales = np.append(
            matrix_balance(A, permute=False, separate=True)[1][0] if n else [], np.ones(terms * m)
        )
        sizes = np.abs(length * B / scales[:n, None]).max(axis=0, initial=0.0)
        scales[n:] = np.tile(np.exp2(-np.frexp(sizes)[1].astype(float)), terms)
        with np.errstate(all="ignore"):
            rows = expm(np.multiply.outer(self._shares, generator * scales / scales[:, None]))[:, :n]
        rows = rows * scales[:n, None] / scales
        return np.concatenate([rows[..., :n], rows[..., n:] @ np.kron(TO_POWERS, np.eye(m))], axis=-1)


class DiscreteMotion(LinearMotion):
    """A discrete system, whose steps are its samples."""

    def step(self, time: float, length: float, x: Array, v: Array) -> Array:
        return np.array([*[x] * (len(self._shares) - 1), self.system.A @ x + self.system.B @ v[0]])


class Nonlinear(NamedTuple):
    """A nonlinear system of python-control between named signals."""

    system: "control.NonlinearIOSystem"
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


class NonlinearMotion(LinearMotion):
    """Nonlinear systems, whose outputs are the last inputs of a linear one and whose inputs are its last outputs.

    Their states follow the linear system's. `sizes` has the largest size of each state so far, and is kept up to date.
    """

    def __init__(
        self,
        system: Realization,
        inside: bool,
        parts: Sequence[Nonlinear],
        point: Point,
        sizes: Array,
        discrete: bool,
    ) -> None:
        super().__init__(system, inside)
        self._params, self._sizes, self._discrete = dict(point), sizes, discrete
        ends = np.cumsum(
            [[system.states, 0]] + [[each.system.nstates, len(each.inputs)] for each in parts], axis=0
        )
        self._parts = [
            (each.system, slice(*ends[k : k + 2, 0]), slice(*ends[k : k + 2, 1]))
            for k, each in enumerate(parts)
        ]
        self._reads, self._drives = int(ends[-1, 1]), sum(len(each.outputs) for each in parts)
        first_read, first_driven = len(system.D) - self._reads, system.D.shape[1] - self._drives
        self._passes = 1 + len(parts) * bool(system.D[first_read:, first_driven:].any())

    def outputs(self, time: float, x: Array, v: Array) -> Array:
        return self._signals(time, x, v)[1][: len(self.system.D) - self._reads]

    def outputs_inside(self, time: float, length: float, x: Array, v: Array) -> Array:
        return np.array(
            [self.outputs(time + length * share, *each) for share, *each in zip(NODES, x, v, strict=True)]
        )

    def step(self, time: float, length: float, x: Array, v: Array) -> Array:
        from scipy.integrate import solve_ivp

        if self._discrete:
            return np.array([*[x] * (len(self._shares) - 1), self._update(time, x, v[0])])

        def slope(share: float, x: Array) -> Array:
            return length * self._update(time + share * length, x, weights_at(share) @ v)

        # Each state's tolerance is relative to its size. One that has none yet gets it from a few of Euler's steps.
        sizes, probe = np.maximum(self._sizes, np.abs(x), out=self._sizes), x
        for _ in range(0 if sizes.all() else len(x)):
            probe = x + slope(0.5, probe) / len(x)
            sizes = np.where(sizes > 0, sizes, np.abs(probe))
        tolerances = INTEGRATION_RTOL * sizes + np.finfo(float).tiny ** 0.5
        shares = self._shares if len(self._shares) > 1 else None
        found = solve_ivp(
            slope, (0, 1), x, t_eval=shares, rtol=INTEGRATION_RTOL, atol=tolerances, first_step=1.0
        )
        if not found.success:
            raise InputError(
                f"The nonlinear plant cannot be integrated beyond the time {time:g}. {found.message}"
            )
        return found.y.T[-len(self._shares) :]

    def _signals(self, time: float, x: Array, v: Array) -> tuple[Array, Array]:
        """All the inputs and all the outputs of the linear system."""
        linear, inputs = x[: self.system.states], np.append(v, np.zeros(self._drives))
        for _ in range(self._passes):
            read = super().outputs(time, linear, inputs)[len(self.system.D) - self._reads :]
            driven = [each.output(time, x[own], read[ins], self._params) for each, own, ins in self._parts]
            inputs[len(v) :] = np.concatenate(driven, axis=None)
        return inputs, super().outputs(time, linear, inputs)

    def _update(self, time: float, x: Array, v: Array) -> Array:
        inputs, outputs = self._signals(time, x, v)
        read = outputs[len(outputs) - self._reads :]
        own = [
            each.dynamics(time, x[own], read[ins], self._params)
            for each, own, ins in self._parts
            if each.nstates
        ]
        return np.concatenate(
            [self.system.A @ x[: self.system.states] + self.system.B @ inputs, *own], axis=None
        )
