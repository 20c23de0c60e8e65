"""The loop in time: the law acts at its samples, and its surroundings move between them.

The steps end at every sample, at every reported time, and wherever a delay brings a jump of u back. So a delay that
is no multiple of the period is exact too. What enters a delay is kept as a polynomial in each step.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ctrldesign.export.equations import Point
from ctrldesign.export.law import SampledLaw
from ctrldesign.export.running import RunningLaw
from ctrldesign.simulation.motion import NODES, LinearMotion, weights_at
from ctrldesign.simulation.surroundings import Surroundings
from nsopt_core.arrays import Array
from plants.errors import InputError

SAME_TIME_RTOL = 1e-10  # of the whole span
MOST_STEPS = 5_000_000
STEP_ANGLE = 0.25  # radians of the fastest mode in one step, where polynomials must follow delayed signals
ADDED_STEPS = 10_000  # the most that are added for that, or for the echoes of jumps
ECHOES = 4  # how often a jump is followed through delays; each time round a loop with a lag it is smoother
PASSES = 4  # over a step that is longer than a delay, and so reads its own signals
LEAST_PLANTS = 400  # along a moving operating point


class Course(NamedTuple):
    """What is given at each of the times, and is linear between them."""

    time: Array
    signals: Array  # a row for each
    point: Mapping[str, Array]

    def signals_at(self, times: Array) -> Array:
        values = [np.interp(times, self.time, row) for row in self.signals]
        return np.moveaxis(np.reshape(values, (len(values), *times.shape)), 0, -1)

    def point_at(self, time: float) -> dict[str, float]:
        return {name: float(np.interp(time, self.time, row)) for name, row in self.point.items()}


class History:
    """The signals that enter the delays. They are zero before the first step."""

    def __init__(self, ends: Array, count: int) -> None:
        self._starts, self._lengths = ends, np.append(np.diff(ends), math.inf)
        self.values = np.zeros(
            (len(ends) + 1, len(NODES), count)
        )  # the last entry stands for the time before
        self._early, self._signals = SAME_TIME_RTOL * (ends[-1] - ends[0]), np.arange(count)

    def delayed(self, step: int, delays: Array) -> Array:
        """The delays' outputs just after the step's start, and at each of its nodes."""
        length = self._lengths[min(step, len(self._starts) - 2)]
        times = self._starts[step] + length * np.append(0.0, NODES)[:, None] - delays
        found = np.searchsorted(self._starts, times + self._early, side="right") - 1
        weights = weights_at((times - self._starts[found]) / self._lengths[found])
        return (weights * self.values[found, :, self._signals]).sum(axis=-1)


def run(
    around: Surroundings,
    law: SampledLaw | None,
    period: float | None,
    course: Course,
    varies: Sequence[str],
    x: Array,
) -> Array:
    """The surroundings' `shown` signals, a column for each of the course's times.

    The surroundings are given the law's signals and then the course's, and they show the law's inputs first. They
    follow the quantities in `varies`, of the operating point.
    """
    time, point = course.time, course.point_at(course.time[0])
    motion, first_delays = around.at(point)
    unit = period if around.dt is True and period else 1.0
    delays = np.array([each.time * unit for each in first_delays])
    samples = _samples(time, period)
    changes = _plant_changes(course, varies)
    ends = (
        _step_ends(time, samples, changes, delays, motion)
        if not around.dt
        else np.append(samples, samples[-1] + period)
    )
    early, lengths = SAME_TIME_RTOL * (time[-1] - time[0]), np.append(np.diff(ends), 0.0)
    is_sample, reported = np.zeros(len(ends), bool), np.searchsorted(ends, time + early, side="right") - 1
    is_sample[np.searchsorted(ends, samples - early)] = law is not None
    plant_numbers = np.searchsorted(changes, ends + early, side="right").clip(1, max(len(changes) - 1, 1))

    running, history = law and RunningLaw(law), History(ends, len(delays))
    held, first_delay = len(law.signals) if law else 0, len(around.given)
    # A sampled loop holds what it is given through each step, as python-control's discrete systems do.
    given = course.signals_at(ends[:, None] + lengths[:, None] * np.append(0.0, NODES * (period is None)))
    v = np.zeros((1 + len(NODES), first_delay + len(delays)))
    shown = np.zeros((len(ends), len(around.shown)))
    number, plant_point = 0, [point[name] for name in varies]
    for k, (start, length) in enumerate(
        zip(ends[: reported[-1] + 1].tolist(), lengths.tolist(), strict=False)
    ):
        if len(changes) and plant_numbers[k] != number:
            number = plant_numbers[k]
            point = course.point_at(start if around.dt else changes[number - 1 : number + 1].mean())
            if plant_point != (plant_point := [point[name] for name in varies]):
                motion, delays = _moved(around, point, motion.system.states, len(delays), unit)
        v[:, held:first_delay] = given[k]
        if len(delays):
            history.values[k] = history.values[k - 1, -1]
            v[:, first_delay:] = history.delayed(k, delays)
        if law and running and is_sample[k]:
            if law.nominal:
                running.schedule({**law.nominal, **course.point_at(start)})
            running.step(motion.outputs(start, x, v[0])[: len(law.inputs)])
            v[:, :held] = running.signals
        shown[k] = motion.outputs(start, x, v[0])[: shown.shape[1]]
        if not length:
            break
        for left in reversed(range(PASSES if len(delays) and delays.min() < length - early else 1)):
            states = motion.step(start, length, x, v[1:])
            if len(delays):
                history.values[k] = motion.outputs_inside(start, length, states[:-1], v[1:])[
                    :, shown.shape[1] :
                ]
            if left:
                v[:, first_delay:] = history.delayed(k, delays)
        x = states[-1]
    return shown[reported].T


def _moved(
    around: Surroundings, point: Point, states: int, count: int, unit: float
) -> tuple[LinearMotion, Array]:
    motion, delays = around.at(point)
    if (len(delays), motion.system.states) != (count, states):
        raise InputError(
            "The plant gains or loses a state or a delay as the operating point moves, so its state cannot be "
            "carried on. Keep the point away from where a lag or a delay vanishes."
        )
    return motion, np.array([each.time * unit for each in delays])


def _samples(time: Array, period: float | None) -> Array:
    if period is None:
        return time[:1]
    count = math.floor((time[-1] - time[0]) / period * (1 + SAME_TIME_RTOL)) + 1
    if count > MOST_STEPS:
        raise InputError(
            f"That is {count:,} samples, and the limit is {MOST_STEPS:,}. Simulate a shorter time."
        )
    return time[0] + period * np.arange(count)


def _plant_changes(course: Course, varies: Sequence[str]) -> Array:
    """The ends of the intervals in each of which the plant is that of its middle. There are none if it is fixed."""
    if not any(np.ptp(course.point[name]) for name in varies):
        return np.zeros(0)
    return _divided(course.time, np.ptp(course.time) / LEAST_PLANTS)


def _step_ends(time: Array, samples: Array, changes: Array, delays: Array, motion: LinearMotion) -> Array:
    span = time[-1] - time[0]

    def distinct(*times: Array) -> Array:
        found = np.sort(np.concatenate(times, axis=None))
        found = found[(time[0] <= found) & (found <= time[-1] + SAME_TIME_RTOL * span)]
        return found[np.diff(found, prepend=-math.inf) > SAME_TIME_RTOL * span]

    if not len(delays):
        return distinct(time, samples, changes)
    jumps = distinct(samples, np.add.outer(samples, delays))
    for _ in range(ECHOES - 1 if len(samples) == 1 or len(delays) > 1 else 0):
        if len(more := distinct(jumps, np.add.outer(jumps, delays))) < len(jumps) + ADDED_STEPS:
            jumps = more
    fastest = max(np.abs(np.linalg.eigvals(motion.system.A)).max(initial=0.0), 1 / delays.max())
    return _divided(distinct(time, jumps, changes), max(STEP_ANGLE / fastest, span / ADDED_STEPS))


def _divided(times: Array, longest: float) -> Array:
    """The times, with each interval cut into equal parts of at most this length."""
    places = np.append(0, np.cumsum(np.ceil(np.diff(times) / longest * (1 - 1e-9))))
    return np.interp(np.arange(places[-1] + 1), places, times)
