"""The sampled law, as the equations of one step. The C code prints them, and a simulation runs them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ctrldesign.export.equations import Coefficients, Point, Terms, Variable, rounded, solution, substituted
from ctrldesign.export.realization import Increments
from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.controllers.settings import OperatingPoint, Settings
from plants.expressions.tree import MINUS_ONE, ONE, Number


class Limit(NamedTuple):
    lower: float
    upper: float
    change: float  # the most in one period


NO_LIMIT = Limit(-math.inf, math.inf, math.inf)


class Buffer(NamedTuple):
    """A ring buffer, which delays a variable by a whole number of periods."""

    source: Variable
    length: int


class Stop(NamedTuple):
    """An integrator before a limited signal, which must not drive that signal further out.

    `gain` times the signal's excess is added to the increment, but only as far as that brings it to zero.
    """

    state: int
    signal: Variable
    gain: float


class Section(NamedTuple):
    """What one block adds to the law."""

    name: str | None
    states: range
    signals: list[Variable]
    tracking: float  # the samples in which its integrators track its own limits; infinite if they do not


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledLaw:
    """One step computes the `signals` in turn, each within its limits, and then adds the `increments` to the states."""

    period: float | None
    inputs: tuple[str, ...]
    outputs: tuple[Variable, ...]
    names: Mapping[Variable, str]  # of the signals that are the diagram's own
    signals: Mapping[Variable, Terms]
    limits: Mapping[Variable, Limit]
    increments: list[Terms]
    integrators: list[int]
    buffers: list[Buffer]
    stops: list[Stop]
    sections: list[Section]
    nominal: Point  # the quantities that it is scheduled on, as they are at first

    @property
    def held(self) -> list[Variable]:
        """The signals whose last values are kept: the outputs, and then the other limited ones."""
        return list(dict.fromkeys([*self.outputs, *self.limits]))

    @property
    def without_limits(self) -> "SampledLaw":
        return replace(self, limits=dict.fromkeys(self.limits, NO_LIMIT))

    @cached_property
    def states(self) -> list[Variable]:
        return [Variable("x", i) for i in range(len(self.increments))]

    @cached_property
    def memory(self) -> list[Variable]:
        """The states, and the oldest entry of each ring buffer."""
        return self.states + [Variable("delayed", k) for k in range(len(self.buffers))]

    @cached_property
    def given(self) -> list[Variable]:
        """The inputs and then the outputs, which a start is given."""
        inputs = [Variable("y", j) for j in range(len(self.inputs))]
        return inputs + [Variable("u", i) for i in range(len(self.outputs))]

    def matrix(self, point: Point) -> Array:
        """[signals; increments; the buffers' new entries], from [memory; inputs; the excess of each limited signal]."""
        count, matrix = len(self.signals), self._coefficients(point)
        (among, signals), (read, rest) = (np.hsplit(rows, [count]) for rows in np.vsplit(matrix, [count]))
        for k, signal in enumerate(self.limits, start=-len(self.limits)):
            signals[list(self.signals).index(signal), k] = 1.0
        signals = solve_triangular(-among, signals, lower=True, unit_diagonal=True, check_finite=False)
        return np.vstack([signals, rest + read @ signals])

    @cached_property
    def _coefficients(self) -> Coefficients:
        entering: list[Terms] = [{each.source: ONE} for each in self.buffers]
        rows = [*self.signals.values(), *self.increments, *entering]
        excesses = [Variable("excess", signal.number) for signal in self.limits]
        return Coefficients(rows, [*self.signals, *self.memory, *self.given[: len(self.inputs)], *excesses])

    def linear(self, point: Point, opened: Sequence[int] = ()) -> Increments:
        """The law within its limits, with a state for each entry of the ring buffers.

        The buffers in `opened` are left out. Their new entries follow the outputs, and their oldest the inputs.
        """
        n, count, matrix = len(self.states), len(self.signals), self.matrix(point)
        kept = [k for k in range(len(self.buffers)) if k not in opened]
        ends = n + np.cumsum([self.buffers[k].length for k in kept], dtype=int)
        order, inputs = int(ends.max(initial=n)), range(len(self.memory), len(self.memory) + len(self.inputs))
        stored, left_out = [*range(n), *(n + k for k in kept)], [n + k for k in opened]
        wide = np.zeros((len(matrix), order + len(inputs) + len(opened)))
        wide[:, [*range(n), *(ends - 1), *range(order, wide.shape[1])]] = matrix[
            :, [*stored, *inputs, *left_out]
        ]
        steps = np.eye(order, wide.shape[1], -1)
        steps[[*range(n), *np.append(n, ends)[:-1]]] = wide[count:][stored]
        steps[n:] -= np.eye(*steps.shape)[n:]
        outputs = wide[[*map(list(self.signals).index, self.outputs), *(count + k for k in left_out)]]
        return Increments(*np.hsplit(steps, [order]), *np.hsplit(outputs, [order]))

    def controller(self, dt: SampleTime, opened: Sequence[int] = ()) -> Controller:
        """The same as a controller, which keeps the schedule."""
        K = self.linear(self.nominal, opened).controller(dt)
        return Controller(K.A, K.B, K.C, K.D, dt, settings=_Schedule(self, opened) if self.nominal else None)

    @cached_property
    def start(self) -> dict[Variable, Terms]:
        """The memory with which the `given` inputs make the `given` outputs, and with which most else is at rest."""
        return self._at_rest([])

    @cached_property
    def other_held_at_start(self) -> list[Terms]:
        """The `held` signals that are no outputs, after a start."""
        signals = self._expanded[0]
        return [
            rounded(substituted(signals[s], self.start, self.nominal)) for s in self.held[len(self.outputs) :]
        ]

    @cached_property
    def moving_rest(self) -> dict[Variable, Terms]:
        """The part of the states at rest, with no error, that depends on the operating point.

        A change of that point shifts the states by the change in this part, so that u does not jump. It is empty for
        a law of the error alone, whose integrators are their shares of u.
        """
        if not (self.nominal and self.integrators):
            return {}
        rest = self._at_rest(self.given[: len(self.inputs)])
        moving = {
            x: {v: node for v, node in rest[x].items() if not isinstance(node, Number)} for x in self.states
        }
        return {x: terms for x, terms in moving.items() if terms}

    @cached_property
    def _expanded(self) -> tuple[dict[Variable, Terms], list[Terms]]:
        """Each signal within its limits, from the memory and what is `given`; and each output's miss of its u."""
        point, sums = self.nominal, []
        known: dict[Variable, Terms] = {Variable("excess", each.number): {} for each in self.limits}
        for signal, terms in self.signals.items():
            known[signal] = substituted(terms, known, point)
            if signal in self.outputs:
                u = Variable("u", self.outputs.index(signal))
                sums.append(known[signal] | {u: MINUS_ONE})
                known[signal] = {u: ONE}
        return known, sums

    def _at_rest(self, free_inputs: list[Variable]) -> dict[Variable, Terms]:
        """Solves for the outputs first and for the integrators last, which may also choose among `free_inputs`."""
        point, known, sums = self.nominal, self._expanded[0], list(self._expanded[1])
        sums += [{each.source: ONE, Variable("delayed", k): MINUS_ONE} for k, each in enumerate(self.buffers)]
        increments = [substituted(terms, known, point) for terms in self.increments]
        # Without integrators some states cannot rest. Those must be the slowest, from which u only drifts.
        F = np.abs(Coefficients(increments, [*self.memory, *self.given])(point)[:, : len(increments)])
        fastest_first = np.argsort(-(F * F.T).sum(axis=1), kind="stable")
        sums += [increments[i] for i in fastest_first if i not in self.integrators]
        errors = [increments[i] for i in self.integrators]
        equations = [(substituted(terms, known, point), self.memory) for terms in sums]
        equations += [(terms, unknowns) for unknowns in (self.memory, free_inputs) for terms in errors]
        found = solution(equations, point)
        return {
            each: rounded({v: node for v, node in found.get(each, {}).items() if v in self.given})
            for each in self.memory
        }


class _Schedule(Settings):
    def __init__(self, law: SampledLaw, opened: Sequence[int]) -> None:
        super().__init__({}, "Sampled law")
        self._law, self._opened, self.scheduled_on = law, opened, tuple(law.nominal)

    def gain_at(self, point: OperatingPoint) -> Array:
        return self._law.linear({**self._law.nominal, **point}, self._opened).controller(None).augmented
