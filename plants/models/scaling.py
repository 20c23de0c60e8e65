"""The natural sizes of a controller's entries, so that a design does not depend on the plant's units."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import svdvals

from nsopt_core.arrays import ROUNDING, Array
from plants.measures.kernels._balance import balance
from plants.measures.stability import DOUBTFUL, boundary
from plants.models.conditioned_plant import well_conditioned
from plants.models.plant import Plant, per_plant

ANGLE = np.exp(1j * math.pi / 3)  # responses are sampled outside the stable region, away from resonances
SPREAD = (0.25, 1.0, 4.0)  # and at these multiples of the typical frequency
SWEEPS = 20
PARASITIC_GAIN = 1e6  # poles that need this much more gain to reach than the slower ones may be parasitic
PLAIN_GAIN = 1e2  # a gain within this factor of 1 is what the plant's units were chosen for


class Scales(NamedTuple):
    """A gain with the entries `inputs[i] * outputs[j]` gives a loop gain near 1 around `frequency`.

    A frequency is a pole's distance from 0, or from 1 in discrete time. Integrators are left out.
    """

    inputs: Array
    outputs: Array
    frequency: float
    slowest: float
    fastest: float

    @property
    def gain(self) -> Array:
        return np.outer(self.inputs, self.outputs)

    def amplified(self, factor: float) -> "Scales":
        return self._replace(inputs=self.inputs * math.sqrt(factor), outputs=self.outputs * math.sqrt(factor))

    def augmented(self, frequencies: Array) -> Array:
        """The sizes of [[D, C], [B, A]], for a controller whose states have these frequencies."""
        states = np.sqrt(frequencies)
        return np.outer(np.append(self.inputs, states), np.append(self.outputs, states))

    def of_order(self, order: int) -> Array:
        return self.augmented(np.full(order, self.frequency))


def natural_scales(plants: Sequence[Plant], discrete: bool) -> Scales:
    """The scales, from the plants' poles and transfer functions alone, so the states' units do not matter."""
    return _scales_of_one(plants[0], discrete) if len(plants) == 1 else _shared_scales(plants, discrete)


@per_plant
def _scales_of_one(plant: Plant, discrete: bool) -> Scales:
    return _shared_scales([plant], discrete)


def _shared_scales(plants: Sequence[Plant], discrete: bool) -> Scales:
    frequency, left_out, slowest, fastest = _frequencies(plants, discrete)
    scales = Scales(*_unit_gain(plants, discrete, frequency), frequency, slowest, fastest)
    if left_out is None:
        return scales
    # Poles far below the others are either leaky integrators, or the plant itself beside a parasitic lag, such as a
    # motor's inductance. The two are one plant in other units, so only the units can tell.
    slow = Scales(*_unit_gain(plants, discrete, left_out), left_out, slowest, fastest)
    plain = (np.abs(np.log(slow.gain)) < math.log(PLAIN_GAIN)).all()
    return slow if plain and (scales.gain > PARASITIC_GAIN * slow.gain).all() else scales


def _unit_gain(plants: Sequence[Plant], discrete: bool, frequency: float) -> tuple[Array, Array]:
    systems = [balanced(plant) for plant in plants]
    squares = np.zeros((plants[0].inputs, plants[0].outputs))
    with np.errstate(all="ignore"):
        for A, B, C in systems:
            shifts = boundary(discrete) + frequency * ANGLE * np.array(SPREAD)
            try:
                states = np.linalg.solve(shifts[:, None, None] * np.eye(len(A)) - A, B)
            except np.linalg.LinAlgError:
                continue
            responses = np.abs(C @ states)
            noise = DOUBTFUL * np.linalg.norm(C, axis=1)[:, None] * np.linalg.norm(states, axis=1)[:, None]
            responses[responses < noise] = 0.0  # an output that no input reaches gives no size
            squares += np.nan_to_num(np.median(responses, axis=0).T ** 2, posinf=0.0) / len(systems)
    # An input that drives no state, as a cascade's outer block's does, acts through D alone.
    direct = ~np.any([plant.B.any(axis=0) for plant in plants], axis=0)
    squares[direct] = np.mean([plant.D.T[direct] ** 2 for plant in plants], axis=0)
    return _equilibrate(squares)


def onto_boundary(reach: float, plant: Plant, discrete: bool, rtol: float = 1e-10) -> float:
    """A spectral radius or abscissa for print: the boundary itself, if only rounding can have moved it from there."""
    noise = max(rtol * natural_scales([plant], discrete).slowest, 4 * ROUNDING * discrete)
    return boundary(discrete) if abs(reach - boundary(discrete)) <= noise else reach


def own_scales(natural: Scales, discrete: bool) -> Scales:
    """The plants' own units. An engineer tends to choose them so that sensible gains and rates are near 1."""
    frequency = natural.frequency if discrete else 1.0
    return Scales(
        np.ones_like(natural.inputs), np.ones_like(natural.outputs), frequency, frequency / 4, frequency * 4
    )


@per_plant
def balanced(plant: Plant) -> tuple[Array, Array, Array]:
    """A, B and C with the states in units that even out their rows and columns."""
    plant, n = well_conditioned(plant), plant.states
    system = np.zeros((n + plant.outputs, n + plant.inputs))
    system[:n, :n], system[:n, n:], system[n:, :n] = plant.A, plant.B, plant.C
    system = balance(system, n)[0]
    return system[:n, :n], system[:n, n:], system[n:, :n]


def _frequencies(plants: Sequence[Plant], discrete: bool) -> tuple[float, float | None, float, float]:
    """The poles' geometric mean without those that stand in for an integrator; the mean of those; and the range."""
    offsets = [_offset(plant, discrete) for plant in plants]
    size = max(float(np.abs(offset).max()) for offset in offsets) or 1.0
    distances = np.concatenate([pole_distances(plant, discrete) for plant in plants])
    typical = distances > max(1e-4 * distances.max(initial=0.0), 1e-5 * size)
    if not typical.any():
        return size, None, size, size
    logs = np.log(distances)
    left_out = None if typical.all() else math.exp(logs[~typical].mean())
    return math.exp(logs[typical].mean()), left_out, float(distances.min()), float(distances.max())


def _offset(plant: Plant, discrete: bool) -> Array:
    return balanced(plant)[0] - boundary(discrete) * np.eye(plant.states)


@per_plant
def pole_distances(plant: Plant, discrete: bool) -> Array:
    """The poles' distances from s = 0 or z = 1, without integrators, k of which scatter by rounding's k-th root."""
    A = _offset(plant, discrete)
    poles, noise = np.linalg.eigvals(A), DOUBTFUL * np.linalg.norm(A)
    poles = poles[np.argsort(np.abs(poles))]
    for integrators, pole in enumerate(poles):
        if abs(pole) > noise and svdvals(A - 0.5 * pole * np.eye(len(A)))[-1] > noise:
            return np.abs(poles[integrators:])
    return np.empty(0)


def _equilibrate(squares: Array) -> tuple[Array, Array]:
    """Scales of the rows and columns that give each a norm of about 1 (Sinkhorn and Knopp)."""
    rows, columns = np.ones(squares.shape[0]), np.ones(squares.shape[1])
    for _ in range(SWEEPS):
        sums = squares @ columns * max(1, len(rows) / len(columns))
        rows = 1 / np.where(sums > 1e-200, sums, 1.0)
        sums = rows @ squares * max(1, len(columns) / len(rows))
        columns = 1 / np.where(sums > 1e-200, sums, 1.0)
    return np.sqrt(rows), np.sqrt(columns)
