"""What a formula for a controller says: its text, its parameters, its signals and its schedule."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime, finite_number, within_limit
from plants.controllers.formula.scale import Scale
from plants.controllers.settings import OperatingPoint
from plants.errors import InputError
from plants.expressions.checks import check_defined, check_linear
from plants.expressions.evaluation import MatrixFunction, Values
from plants.expressions.factors import corner_frequencies, factored
from plants.expressions.parser import Text, parse
from plants.expressions.realization import Matrix, SymbolicRealization, realize, transfer_matrix
from plants.expressions.tree import VARIABLES, Delay, Interpolation, Node, Sum, add, error_at, multiply, walk
from plants.measures.resolvent import Complex
from plants.ranges import checked_range

Given: TypeAlias = float | Sequence[float]
Ranges: TypeAlias = Mapping[str, tuple[float, float]]

MAX_PARAMETERS = 100
NO_RANGE = "Give it a range, as in {name}=(1, 10), or a value."


class Definition:
    """A formula's text with the meaning of each name in it.

    Attributes
    ----------
    expression : ParsedFormula
        The parsed text, with the fixed parameters put in.
    given : dict
        Each parameter's value, (low, high) or (low, start, high).
    ranges : dict
        The (low, high) of each parameter that is tuned.
    signals : tuple of str
        The controller's inputs, if the text names them. They are the other names until a `Tunable` tells their order.
    """

    def __init__(
        self, text: Text, given: Mapping[str, Given], scheduled_on: Sequence[str], inputs: Sequence[str] = ()
    ) -> None:
        self.given = {name: _checked(name, value) for name, value in given.items()}
        self.fixed = {name: value for name, value in self.given.items() if isinstance(value, float)}
        self.ranges = {
            name: (each[0], each[-1]) for name, each in self.given.items() if isinstance(each, tuple)
        }
        within_limit("The formula tunes {} parameters", len(self.ranges), MAX_PARAMETERS, "Fix some of them.")
        self.scale, self.scheduled_on, self.inputs = Scale(self.ranges), tuple(scheduled_on), tuple(inputs)
        self.expression = expression = parse(text, self.fixed)
        for name in self.scheduled_on:
            if name in given:
                raise InputError(
                    f"The formula is scheduled on {name}, so the plant tells its values. Give it no range here."
                )
        expression.check_used([*given, *self.scheduled_on])
        others = [name for name in expression.places if name not in (*given, *scheduled_on, *VARIABLES)]
        if others and inputs:
            advice = f"{NO_RANGE} The block's inputs are {', '.join(inputs)}."
            expression.check_names([*given, *scheduled_on, *inputs], advice)
        self.signals = self.inputs if others and inputs else tuple(others)
        self._check_signals()
        for node in walk(*expression.entries):
            if isinstance(node, Delay):
                raise error_at(node.place, "Only a plant can have a delay. A controller or a weight cannot.")
            if isinstance(node, Interpolation) and not node.argument.names.isdisjoint(self.ranges):
                raise error_at(
                    node.place, "A table is looked up by what it is scheduled on, and not by what is tuned."
                )
        check_defined(expression.entries, self.ranges)

    def _check_signals(self) -> None:
        """A name that is no parameter must be a signal, and the likeliest fault is a range that was forgotten."""
        expression, signals = self.expression, self.signals
        try:
            self._check_linear(signals)
        except InputError:
            if self.inputs:
                raise
            name = next((name for name in signals if self._is_linear(set(signals) - {name})), signals[0])
            advice = f"{NO_RANGE} If it is a signal, then the formula is not linear in its signals."
            expression.check_names(
                [each for each in (*expression.places, *self.given) if each != name], advice
            )

    def _check_linear(self, signals: Sequence[str]) -> None:
        for first, *others in self.expression.rows if signals else ():
            if others:
                raise InputError(
                    "A formula that names its signals has one entry for each output, and no columns."
                )
            check_linear(first, signals)

    def _is_linear(self, signals: set[str]) -> bool:
        try:
            self._check_linear(sorted(signals))
        except InputError:
            return False
        return True

    def check_no_signals(self) -> None:
        """Raises an error if it names signals that no `Tunable` has given it."""
        if not self.inputs:
            advice = (
                f"{NO_RANGE} If it is a signal, put the formula into a Tunable that has it among its inputs."
            )
            self.expression.check_names([*self.given, *self.scheduled_on], advice)

    def check_schedule(self, ranges: Ranges) -> None:
        """Raises an error unless the formula has a value wherever the operating point may be."""
        own = {name: ranges[name] for name in self.scheduled_on}
        divisors = self.realization.divisors if self.is_proper else ()
        check_defined([*self.expression.entries, *divisors], {**self.ranges, **own})

    @cached_property
    def is_proper(self) -> bool:
        return all(factored(entry, frozenset(self.signals)).growth <= 0 for entry in self.expression.entries)

    @cached_property
    def transfer_matrix(self) -> Matrix:
        return transfer_matrix(self.expression.rows, self.signals)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.transfer_matrix), len(self.transfer_matrix[0])

    @cached_property
    def realization(self) -> SymbolicRealization:
        """Raises an error if the formula is improper, which only a weight may be."""
        realization = realize(self.expression.rows, self.signals)
        check_defined(realization.divisors, self.ranges)
        return realization

    @cached_property
    def frequencies(self) -> frozenset[str]:
        """The parameters that the formula shows to be frequencies in rad/s."""
        return corner_frequencies(parse(self.expression.text).entries) & self.given.keys()

    @cached_property
    def knots(self) -> dict[str, list[float]]:
        """The points of the tables that are looked up by a scheduling parameter, by its name."""
        tables = [node for node in walk(*self.expression.entries) if isinstance(node, Interpolation)]
        return {
            name: sorted({point for each in tables if each.argument.names == {name} for point in each.points})
            for name in self.scheduled_on
        }

    @cached_property
    def scheduled_gains(self) -> list[Node]:
        """The largest parts that hold no s, z or signal, and that read the operating point."""
        varying, gains = VARIABLES | set(self.signals), []
        gains += [entry for entry in self.expression.entries if varying.isdisjoint(entry.names)]
        for node in walk(*self.expression.entries):
            if not varying.isdisjoint(node.names):
                static = [child for child in node.children if varying.isdisjoint(child.names)]
                gains.append(add(*static) if isinstance(node, Sum) else multiply(*static))
        gains = [gain for gain in dict.fromkeys(gains) if not gain.names.isdisjoint(self.scheduled_on)]
        order = list(self.expression.places)
        return sorted(
            gains, key=lambda gain: min(map(order.index, gain.names - {*self.scheduled_on}), default=0)
        )

    @property
    def start(self) -> Array:
        """The point of the cube that has the starts which were given, and is otherwise its middle."""
        middle = self.scale.values(np.full(len(self.ranges), 0.5))
        spans = [span for span in self.given.values() if isinstance(span, tuple)]
        return self.scale.place(
            np.array([s[1] if len(s) == 3 else m for s, m in zip(spans, middle, strict=True)])
        )

    def tustin_period(self, dt: SampleTime) -> float:
        """The period with which it is sampled for a plant of this time base, or 0 if it is used as it is."""
        variable, places = self.expression.variable, self.expression.places
        if variable == "z" and not dt and dt is not None:
            raise error_at(places["z"], "The formula is in z, but the plant is continuous. Sample the plant.")
        if variable == "s" and dt is True:
            raise error_at(
                places["s"], "The formula is in s, but the plant's sample time is not stated. Give it its dt."
            )
        return float(dt or 0.0) if variable == "s" else 0.0

    @cached_property
    def gain(self) -> MatrixFunction:
        """[[D, C], [B, A]] in the formula's own s or z, with its derivatives in the tuned parameters."""
        return MatrixFunction(self.realization.gain, tuple(self.ranges))

    @cached_property
    def _response(self) -> MatrixFunction:
        return MatrixFunction(self.transfer_matrix)

    def response(self, values: Values, points: Complex, dt: SampleTime) -> Complex:
        """The transfer matrices at the plant's values of s or z, along two last axes."""
        if period := self.tustin_period(dt):
            points = 2 / period * (points - 1) / (points + 1)
        return np.moveaxis(self._response({**values, "s": points, "z": points}), (0, 1), (-2, -1))

    def point(self, at: OperatingPoint) -> dict[str, float]:
        """The scheduling parameters' values in an operating point."""
        for name in self.scheduled_on:
            if name not in at:
                raise error_at(
                    self.expression.places[name],
                    f"The formula is scheduled on {name}, but a plant has no such parameter. Make it an Uncertain "
                    f'with a range for {name}, or state its value: Loop(G, operating_point={{"{name}": ...}}).',
                )
        return {name: float(at[name]) for name in self.scheduled_on}

    def to_dict(self) -> dict[str, Any]:
        entry = {"text": self.expression.text, "given": self.given, "scheduled_on": self.scheduled_on}
        return entry | ({"inputs": self.inputs} if self.signals else {})

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        names = (list(map(str, entry.get(key, ()))) for key in ("scheduled_on", "inputs"))
        return cls(str(entry["text"]), dict(entry["given"]), *names)

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_dict, (self.to_dict(),)


def _checked(name: str, given: Given) -> float | tuple[float, ...]:
    if isinstance(given, Real):
        return finite_number(name, given)
    span = checked_range(name, given, "start")
    return tuple(span) if np.size(given) == 3 else (span.low, span.high)
