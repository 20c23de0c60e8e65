"""The natural sizes of a controller's entries, so that a design does not depend on the plant's units.

A change in the unit of time, of a signal or of a state changes them by just the factor that it changes the entries by.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import svdvals

from nsopt_core.arrays import ROUNDING, Array
from plants.graphs import reached_from
from plants.measures.kernels._balance import balance
from plants.measures.resolvent import Complex
from plants.measures.stability import DOUBTFUL, boundary
from plants.models.conditioned_plant import well_conditioned
from plants.models.plant import Plant, per_plant

ANGLE = np.exp(1j * math.pi / 3)  # responses are sampled outside the stable region, away from resonances
SPREAD = (0.25, 1.0, 4.0)  # and at these multiples of the typical frequency
SWEEPS = 20  # of the equilibration
SLOW_RATIO = 1e-4  # poles this far below the fastest belong to a time scale of their own
SAMPLED_FREQUENCY = 0.1  # rad/sample, for sampled integrators, whose only time scale is the sample time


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
    """The scales at the plants' typical frequency. Integrators alone have none, and are taken at 1."""
    return _scales_of_one(plants[0], discrete) if len(plants) == 1 else _shared_scales(plants, discrete)


@per_plant
def _scales_of_one(plant: Plant, discrete: bool) -> Scales:
    return _shared_scales([plant], discrete)


def _shared_scales(plants: Sequence[Plant], discrete: bool) -> Scales:
    return scales_at(plants, discrete, (time_scales(plants, discrete) or [1.0])[0])


def scales_at(plants: Sequence[Plant], discrete: bool, frequency: float) -> Scales:
    """The scales for a loop that crosses over at this frequency."""
    gains = [np.median(each, axis=0) for each in _gains(plants, discrete, frequency * np.array(SPREAD))]
    inputs, outputs = _equilibrate(np.array(gains), plants[0])
    rates = np.append(np.concatenate([pole_distances(plant, discrete) for plant in plants]), frequency)
    return Scales(inputs, outputs, frequency, float(rates.min()), float(rates.max()))


def unit_gains(plants: Sequence[Plant], discrete: bool, frequencies: Array) -> Array:
    """`Scales.gain` for each of many frequencies, from one point each. It is NaN where rounding hides the plants."""
    gains = np.stack(_gains(plants, discrete, frequencies), axis=1)
    inputs, outputs = _equilibrate(gains, plants[0])
    is_hidden = gains[:, :, 1:, 1:].max(axis=(1, 2, 3)) == 0
    return np.where(is_hidden[:, None, None], math.nan, inputs[:, :, None] * outputs[:, None, :])


def time_scales(plants: Sequence[Plant], discrete: bool) -> list[float]:
    """The typical frequency of the poles, then that of any which are far slower. It is empty if the plants have none.

    The slow poles are either leaky integrators, or the plant itself beside a parasitic lag such as a motor's
    inductance. Those two are one plant in other units, so only the goals can tell.
    """
    distances = np.concatenate([pole_distances(plant, discrete) for plant in plants])
    if not len(distances):
        distances = np.concatenate([_integrator_corners(plant, discrete) for plant in plants])
    is_fast = distances > SLOW_RATIO * distances.max(initial=0.0)
    return [
        math.exp(np.log(group).mean()) for group in (distances[is_fast], distances[~is_fast]) if len(group)
    ]


def onto_boundary(reach: float, plant: Plant, discrete: bool, rtol: float = 1e-10) -> float:
    """A spectral radius or abscissa for print: the boundary itself, if only rounding can have moved it from there."""
    noise = max(rtol * natural_scales([plant], discrete).slowest, 4 * ROUNDING * discrete)
    return boundary(discrete) if abs(reach - boundary(discrete)) <= noise else reach


@per_plant
def balanced(plant: Plant) -> tuple[Array, Array, Array]:
    """A, B and C with the states in units that even out their rows and columns."""
    plant, n = well_conditioned(plant), plant.states
    system = np.zeros((n + plant.outputs, n + plant.inputs))
    system[:n, :n], system[:n, n:], system[n:, :n] = plant.A, plant.B, plant.C
    system = balance(system, n)[0]
    return system[:n, :n], system[:n, n:], system[n:, :n]


@per_plant
def pole_distances(plant: Plant, discrete: bool) -> Array:
    """The poles' distances from s = 0 or z = 1, without integrators, k of which scatter by rounding's k-th root."""
    A = balanced(plant)[0] - boundary(discrete) * np.eye(plant.states)
    poles = np.linalg.eigvals(A)
    poles, noise = poles[np.argsort(np.abs(poles))], DOUBTFUL * np.linalg.norm(A)
    for integrators, pole in enumerate(poles):
        if abs(pole) > noise and svdvals(A - 0.5 * pole * np.eye(len(A)))[-1] > noise:
            return np.abs(poles[integrators:])
    return np.empty(0)


def _integrator_corners(plant: Plant, discrete: bool) -> Array:
    """The frequencies at which the responses of a plant of integrators, sums of powers of s, change their slopes."""
    if discrete:
        return np.array([SAMPLED_FREQUENCY])
    (A, B, C), coefficients = balanced(plant), [np.abs(plant.D)]
    terms = np.abs(B)
    for _ in A:
        coefficients.append(_above_rounding(C @ B, np.abs(C) @ terms))
        B, terms = A @ B, np.abs(A) @ terms
    corners = []
    for entry in np.reshape(coefficients, (len(coefficients), -1)).T:
        powers = np.flatnonzero(entry)
        corners.append(np.exp(np.diff(np.log(entry[powers])) / np.diff(powers)))
    return np.concatenate(corners)


def entry_gains(system: Array, states: int, points: Complex) -> Array:
    """The size of each entry of the response of [[A, B], [C, D]] at each point, or 0 if it is only rounding."""
    system, n = balance(np.ascontiguousarray(system), states)[0], states
    A, B, C, D = system[:n, :n], system[:n, n:], system[n:, :n], system[n:, n:]
    gains = np.zeros((len(points), *D.shape))
    with np.errstate(all="ignore"):
        for batch in np.array_split(np.arange(len(points)), min(1 + n // 50 * len(points), len(points))):
            with suppress(np.linalg.LinAlgError):
                x = np.linalg.solve(points[batch, None, None] * np.eye(n) - A, B)
                gains[batch] = _above_rounding(C @ x + D, np.abs(C) @ np.abs(x))
    # Pivoting leaves rounding in states that an input does not reach, where nothing larger shows it to be rounding.
    has_path = (C != 0) @ reached_from(B != 0, A != 0)
    return np.where(has_path | (D != 0), gains, 0.0)


def _above_rounding(sums: Array | Complex, terms: Array) -> Array:
    sizes = np.abs(sums)
    return np.where(sizes > DOUBTFUL * terms, sizes, 0.0)


def _gains(plants: Sequence[Plant], discrete: bool, frequencies: Array) -> list[Array]:
    """Each plant's gains from (w, u) to (z, y) at these frequencies, with all of w as one input and z as one output."""
    found = []
    # An input that drives no state, as a cascade's outer block's does, acts through D alone.
    is_direct = ~np.any([plant.B.any(axis=0) for plant in plants], axis=0)
    for plant in map(well_conditioned, plants):
        system = np.block(
            [
                [plant.A, plant.B1, plant.B],
                [plant.C1, plant.D11, plant.D12],
                [plant.C, plant.D21, plant.D * is_direct],
            ]
        )
        gains = entry_gains(system, plant.states, boundary(discrete) + ANGLE * frequencies)
        for axis, count in ((1, plant.outputs), (2, plant.inputs)):
            performance, own = np.split(gains, [-count], axis=axis)
            gains = np.concatenate([np.linalg.norm(performance, axis=axis, keepdims=True), own], axis=axis)
        found.append(gains)
    return found


def _equilibrate(gains: Array, plant: Plant) -> tuple[Array, Array]:
    """Factors of u and y that give each column and row of the plants' gains a norm of about 1 (Sinkhorn and Knopp).

    The gains are those of `_gains`, with the plants along the third axis from the end. The sweeps start from the
    factors that bring the gains' logarithms nearest to 0, since they would not forget any other start: y's units
    would remain in them where the gains are nearly triangular, and in a signal that only w or z is coupled to.
    """
    squares = np.mean(np.square(gains), axis=-3)
    squares[..., 0, 0] = 0.0
    is_known = (squares > 0) & (squares < math.inf)
    squares, logs = np.where(is_known, squares, 0.0), np.log(np.where(is_known, squares, 1.0))
    p, m = plant.outputs + 1, plant.inputs + 1
    normal = np.zeros((*squares.shape[:-2], p + m, p + m))
    normal[..., :p, p:], normal[..., p:, :p] = is_known, is_known.mT
    normal += np.eye(p + m) * normal.sum(axis=-1, keepdims=True)
    sums = np.concatenate([logs.sum(axis=-1), logs.sum(axis=-2)], axis=-1)
    factors = np.exp(-np.linalg.pinv(normal, 1e-9, hermitian=True) @ sums[..., None])
    outputs, inputs, squares = factors[..., 1:p, :], factors[..., p + 1 :, :].mT, squares[..., 1:, 1:]
    # With zeros, as in a cascade, the sweeps need not converge: each makes some of the other gains look smaller.
    is_full = (squares > 0).all(axis=(-2, -1)).any()
    for _ in range(SWEEPS if is_full and min(plant.inputs, plant.outputs) > 1 else 1):
        sums = outputs.mT @ squares * max(1, plant.inputs / plant.outputs)
        inputs = np.divide(1, sums, out=inputs, where=sums > 0)
        sums = squares @ inputs.mT * max(1, plant.outputs / plant.inputs)
        outputs = np.divide(1, sums, out=outputs, where=sums > 0)
    # Only the products count. With even factors, a controller's B and C are of one size.
    shift = np.exp((np.log(inputs).mean(axis=-1) - np.log(outputs).mean(axis=-2)) / 2)
    return np.sqrt(inputs[..., 0, :] / shift), np.sqrt(outputs[..., 0] * shift)
