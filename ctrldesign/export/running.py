"""The sampled law at work in Python, with the C code's coefficients but in double precision."""

import numpy as np

from ctrldesign.export.equations import Coefficients, Point
from ctrldesign.export.law import SampledLaw
from nsopt_core.arrays import Array
from plants.errors import InputError
from plants.uncertain.box import describe


class RunningLaw:
    """Its methods are the functions of the C code. `signals` has the last value of each of the law's signals."""

    def __init__(self, law: SampledLaw) -> None:
        self._law, self._steps = law, 0
        place = {signal: k for k, signal in enumerate(law.signals)}
        self._outputs = [place[each] for each in law.outputs]
        self._limits = [(place[signal], *limit) for signal, limit in law.limits.items()]
        self._stops = [(state, list(law.limits).index(signal), gain) for state, signal, gain in law.stops]
        self._rest = Coefficients([law.moving_rest.get(x, {}) for x in law.states], law.given)
        self._point, self._matrix = law.nominal, law.matrix(law.nominal)
        self._x, self._y = np.zeros(len(law.states)), np.zeros(len(law.inputs))
        self._buffers = [np.zeros(each.length) for each in law.buffers]
        self._no_excess = np.zeros(len(law.limits))
        self.signals = np.zeros(len(place))

    def schedule(self, point: Point) -> None:
        if point == self._point:
            return
        self._matrix = self._law.matrix(point)
        if not np.isfinite(self._matrix).all():
            raise InputError(f"The law has no finite coefficients at {describe(point)}.")
        if self._law.moving_rest:
            last = np.append(self._y, self.signals[self._outputs])
            self._x += (self._rest(point) - self._rest(self._point)) @ last
        self._point = point

    def start(self, y: Array, u: Array) -> None:
        law, n = self._law, len(self._x)
        memory = Coefficients(list(law.start.values()), law.given)(self._point) @ np.append(y, u)
        self._x, self._y = memory[:n], y
        for buffer, value in zip(self._buffers, memory[n:], strict=True):
            buffer[:] = value
        self.signals = self._matrix[: len(self.signals)] @ np.concatenate([memory, y, self._no_excess])
        self.signals[self._outputs] = u

    def step(self, y: Array) -> Array:
        matrix, count, n = self._matrix, len(self.signals), len(self._x)
        oldest = [buffer[self._steps % len(buffer)] for buffer in self._buffers]
        values = matrix @ np.concatenate([self._x, oldest, y, self._no_excess])
        excesses = []
        for column, (k, lower, upper, change) in enumerate(self._limits, start=-len(self._limits)):
            wanted, last = values[k], self.signals[k]
            limited = min(max(min(max(wanted, last - change), last + change), lower), upper)
            excesses.append(limited - wanted)
            if limited != wanted:
                values += matrix[:, column] * (limited - wanted)
                values[k] = limited
        increments = values[count : count + n]
        for state, signal, gain in self._stops:
            free = increments[state]
            increments[state] = min(max(free + gain * excesses[signal], min(free, 0.0)), max(free, 0.0))
        for buffer, value in zip(self._buffers, values[count + n :], strict=True):
            buffer[self._steps % len(buffer)] = value
        self._x += increments
        self._steps, self._y, self.signals = self._steps + 1, y, values[:count]
        return self.signals[self._outputs]
