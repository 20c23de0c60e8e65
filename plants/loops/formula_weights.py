"""A formula with nothing to tune as a weight, which may follow the operating point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.controllers.formula.definition import Definition
from plants.controllers.formula.structure import Formula
from plants.controllers.formula.tustin import Tustin
from plants.controllers.settings import OperatingPoint
from plants.errors import InputError
from plants.expressions.evaluation import Program
from plants.expressions.factors import Factored, as_fraction, factored, multiplied_out
from plants.expressions.tree import MINUS_ONE, ONE, Name, Number, add, multiply, power, substitute
from plants.loops.weights import Schedule, Weight, WeightLike, as_weight, from_fractions
from plants.lti.stacks import solved
from plants.measures.resolvent import Complex


@dataclass(frozen=True)
class FormulaWeight(Schedule):
    """The formula, or its inverse, as a weight on a loop with this time base."""

    definition: Definition
    dt: SampleTime
    inverted: bool = False

    def __post_init__(self) -> None:
        self.definition.check_no_signals()
        if names := ", ".join(self.definition.ranges):
            raise InputError(
                f"A weight has nothing to tune, but this formula has a range for {names}. Give a value instead."
            )

    @property
    def definitions(self) -> list[Definition]:
        return [self.definition]

    def at(self, point: OperatingPoint) -> Weight:
        definition, values = self.definition, self.definition.point(point)
        period, dt = (
            definition.tustin_period(self.dt),
            self.dt or definition.expression.variable == "z" or 0.0,
        )
        if definition.is_proper and not self.inverted:
            order = definition.realization.states
            K = Controller.from_augmented(
                Tustin(_finite(definition.gain(values)), order, period).gain, order, dt
            )
            weight = Weight(K.A, K.B, K.C, K.D[None], dt if order else None)
        else:
            numerators, denominators = (
                [[_finite(np.array(each(values))) for each in row] for row in side]
                for side in self._polynomials
            )
            weight = from_fractions(numerators, denominators, dt, self.inverted)
        return replace(weight, schedule=self) if definition.scheduled_on else weight

    def responses(self, points: Complex, at: Mapping[str, Array]) -> Complex:
        values = self.definition.response(at, points, self.dt)
        return solved(values, np.eye(values.shape[-1], dtype=complex)) if self.inverted else values

    @cached_property
    def _polynomials(self) -> list[list[list[Program]]]:
        """The coefficients of each entry's numerator, and of its denominator, with the highest power first."""
        rule, z = {}, Name("z")
        if period := self.definition.tustin_period(self.dt):
            rule = {"s": multiply(Number(2 / period), add(z, MINUS_ONE), power(add(z, ONE), -1))}
        rows = self.definition.expression.rows
        above = [[as_fraction(factored(substitute(entry, rule))) for entry in row] for row in rows]
        below = [[Factored(numerators=entry.denominators) for entry in row] for row in above]
        return [
            [[Program(multiplied_out(entry)[::-1]) for entry in row] for row in side]
            for side in (above, below)
        ]


def weight_for(value: WeightLike, dt: SampleTime, point: OperatingPoint, inverted: bool = False) -> Weight:
    """As `as_weight`, and also from a `Formula`, which needs the loop's time base and operating point."""
    if isinstance(value, Formula):
        return FormulaWeight(value.definition, dt, inverted).at(point)
    return as_weight(value, inverted)


def _finite(numbers: Array) -> Array:
    if not np.isfinite(numbers).all():
        raise InputError("The weight's formula divides by zero at an operating point, or overflows.")
    return numbers
