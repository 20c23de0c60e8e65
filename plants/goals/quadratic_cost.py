"""The cost of the linear-quadratic regulator, for a controller of any structure (Levine and Athans, 1970)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nsopt_core.arrays import Array
from plants.checks import frozen, real_array, size
from plants.closed_loops.approximated import approximated
from plants.closed_loops.closed_loop import ClosedLoop, Reads
from plants.closed_loops.matrices import LoopMatrix
from plants.controllers.closed_loop import SystemMatrix
from plants.errors import InputError
from plants.goals.base import Goal
from plants.loops.channel import Channel
from plants.loops.loop import Loop
from plants.measures import Measure, measure_once
from plants.measures.barriers import Barrier
from plants.measures.barriers.h2 import SquaredH2Barrier
from plants.measures.h2 import SquaredH2
from plants.models.plant import Plant, dense

DEFINITE_RTOL = 1e-10  # a negative eigenvalue this small beside the diagonal is rounding


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticCost(Goal):
    """The integral of x'Qx + u'Ru, summed over the unit initial states of the plant. In discrete time it is a sum.

    A controller's own states start at zero. Under the best state feedback it is the trace of the solution of the
    Riccati equation, as `control.lqr` gives it. It is infinite for an unstable loop.

    Parameters
    ----------
    plant : Plant, state-space system, Loop or Diagram
        In a diagram, x has the states of all fixed blocks in their order, and u the outputs of the tunable ones.
        The samples that a short delay holds are states too.
    Q, R : array_like
        Symmetric and positive semidefinite. A number is a multiple of the identity, and a flat list a diagonal.
    weight : float
        Its factor among the objectives.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.QuadraticCost(cd.Plant(0, 1, 1, dt=0), Q=4, R=1), workers=1)
    >>> round(result.objective, 4), result.gain.round(3)
    (2.0, array([[-2.]]))
    """

    name, title = "quadratic-cost", "quadratic cost"
    reads, needs_stability = Reads.STATE_MATRIX, True

    Q: ArrayLike
    R: ArrayLike

    def __post_init__(self) -> None:
        given: object = self.plant
        if isinstance(given, Channel) or (isinstance(given, Loop) and given.cut):
            raise InputError("QuadraticCost is that of a whole plant, loop or diagram, with nothing cut.")
        super().__post_init__()
        if any(model.nominal.states > dense(model).states for model in approximated(self.models)):
            raise InputError(
                "QuadraticCost weighs every state, and a long sampled delay is not kept as states. Give it "
                "plant.nominal, which has a state for each sample of the delay."
            )
        object.__setattr__(self, "Q", _checked("Q", self.Q, dense(self.plant).states, "state"))
        object.__setattr__(self, "R", _checked("R", self.R, self.plant.inputs, "input"))

    def evaluate(self, loop: ClosedLoop) -> float:
        if not isinstance(loop.plant, Plant):
            raise InputError(f"QuadraticCost needs the states of a dense plant, and this is {loop.kind}.")
        matrix = self._new_loop(loop.plant, loop.controller.order)
        return measure_once(
            SquaredH2(self.discrete, matrix.states), matrix.close(matrix.gain_of(loop.controller))
        )

    def _new_loop(self, plant: Plant, order: int) -> LoopMatrix:
        """The cost is the squared H2 norm from an impulse in each state to z = (Q^1/2 x, R^1/2 u)."""
        n, m = plant.states, plant.inputs
        C1, D12 = np.pad(_root(self.Q), ((0, m), (0, 0))), np.pad(_root(self.R), ((n, 0), (0, 0)))
        D11, D21 = np.zeros((n + m, n)), np.zeros((plant.outputs, n))
        return SystemMatrix(replace(plant, B1=np.eye(n), C1=C1, D11=D11, D12=D12, D21=D21), order)

    def measure(self, order: int) -> Measure:
        return SquaredH2(self.discrete, self.loop(order).states)

    def barrier(self, order: int) -> Barrier | None:
        return SquaredH2Barrier(self.discrete, self.loop(order).states)


def _checked(name: str, given: ArrayLike, count: int, each: str) -> Array:
    matrix = real_array(name, given)
    if matrix.ndim < 2 and matrix.size in (1, count):
        matrix = np.eye(count) * matrix
    if matrix.shape != (count, count):
        raise InputError(
            f"{name} is {size(matrix)}, but it must be {count} x {count}: a row for each {each}."
        )
    scaled = _with_unit_diagonal(matrix)[0]
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-8):
        raise InputError(f"{name} must be symmetric.")
    if np.linalg.eigvalsh(scaled)[0] < -DEFINITE_RTOL:
        raise InputError(f"{name} has a negative eigenvalue, but it must be positive semidefinite.")
    return frozen(matrix)


def _root(matrix: ArrayLike) -> Array:
    """F with F'F equal to the matrix."""
    scaled, units = _with_unit_diagonal(np.asarray(matrix))
    values, vectors = np.linalg.eigh(scaled)
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * units


def _with_unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """The matrix in the units that make it so, in which no entry is lost beside the others, and those units."""
    units = np.sqrt(np.abs(matrix.diagonal()))
    units[units == 0] = 1.0
    return matrix / np.outer(units, units), units
