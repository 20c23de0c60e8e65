"""The matrices that the dense measures read, as functions of the gain, and the measure that goes with each.

The search differentiates these, and a `DenseClosedLoop` evaluates the same ones under its controller.
"""

import math
from typing import TypeAlias

import numpy as np

from plants.checks import SampleTime
from plants.controllers.closed_loop import (
    OwnStateMatrix,
    StateMatrix,
    StrictlyProperSystemMatrix,
    SystemMatrix,
)
from plants.loops.channel import Channel, integrator
from plants.loops.weighted import Band, WeightedSystem
from plants.loops.weights import Weight
from plants.measures.banded import BandPeak, SteadyGain
from plants.measures.hinf import Hinf
from plants.measures.level_sets import LevelSetMeasure
from plants.measures.steps import StepPeaks
from plants.models.plant import Plant

LoopMatrix: TypeAlias = StateMatrix | WeightedSystem

ZERO_FREQUENCY: Band = (0.0, 0.0)


def all_frequencies(discrete: bool) -> Band:
    """The band that holds every frequency, in radians a second or a sample."""
    return 0.0, math.pi if discrete else math.inf


def per_sample(band: Band, dt: SampleTime) -> Band:
    """A band in radians a unit of time as the measures take it: in discrete time, in radians a sample."""
    return (band[0] * float(dt), min(band[1] * float(dt), math.pi)) if dt else band


def state_matrix(plant: Plant, channel: Channel | None, order: int, own_states: bool = False) -> StateMatrix:
    """The loop's A, without the blocks that the channel's cut leaves out."""
    kind = OwnStateMatrix if own_states else StateMatrix
    return channel.cut_paths[0].matrix(kind, order) if channel and channel.cut_paths else kind(plant, order)


def transfer_matrix(plant: Plant, channel: Channel | None, order: int, band: Band | None) -> LoopMatrix:
    """The channel's [[A, B], [C, D]], or the plant's own. Only its gain in `band` counts, if that is given."""
    return channel.system(order, band) if channel else SystemMatrix(plant, order)


def h2_matrix(plant: Plant, channel: Channel | None, order: int, discrete: bool) -> LoopMatrix:
    """As `transfer_matrix`, with an exact zero where a plant's feedthrough cancels in continuous time."""
    if channel is None and not discrete:
        return StrictlyProperSystemMatrix(plant, order)
    return transfer_matrix(plant, channel, order, all_frequencies(discrete))


def integrated_matrix(plant: Plant, channel: Channel | None, order: int) -> WeightedSystem:
    """The channel over s, whose gain at zero frequency is the integral of its step response."""
    if channel is None:
        return weighted(SystemMatrix(plant, order), ZERO_FREQUENCY, integrator(plant.dt))
    return weighted(channel.integrated.system(order, ZERO_FREQUENCY), ZERO_FREQUENCY)


def weighted(matrix: LoopMatrix, band: Band | None, scalar: Weight | None = None) -> WeightedSystem:
    """The matrix as a `WeightedSystem`. If it is none yet, its weight is `scalar`, or 1."""
    if isinstance(matrix, WeightedSystem):
        return matrix
    outputs, inputs = (count - matrix.states for count in matrix.open.shape)
    left = scalar.repeated(outputs) if scalar else Weight.constant(np.eye(outputs))
    return WeightedSystem(left, [(matrix, Weight.constant(np.eye(inputs)))], band)


def peak_measure(matrix: LoopMatrix, discrete: bool, band: Band) -> LevelSetMeasure:
    """The certified peak gain over a band in radians a second, or a sample."""
    if band == all_frequencies(discrete):
        return Hinf(discrete, matrix.states)
    own = matrix.loop_states if isinstance(matrix, WeightedSystem) else np.arange(matrix.states)
    return BandPeak(discrete, matrix.states, band, own)


def steady_measure(matrix: WeightedSystem, discrete: bool) -> SteadyGain:
    """The gain at zero frequency."""
    return SteadyGain(discrete, matrix.states, matrix.loop_states)


def step_measure(
    matrix: LoopMatrix, dt: SampleTime, after: float = 0.0, overshoot: bool = False
) -> StepPeaks:
    """The peak of the step response from the time `after` on, or its overshoot."""
    start = math.ceil(after / float(dt) - 1e-9) if dt else after
    return StepPeaks(bool(dt), matrix.states, start, overshoot)
