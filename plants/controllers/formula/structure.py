"""`Formula`: a controller as the engineer writes it down."""

from collections.abc import Mapping, Sequence
from copy import copy
from operator import itemgetter
from typing import Any, Self

from plants.checks import finite_number
from plants.controllers.controller import Controller, ControllerLike
from plants.controllers.formula.definition import Definition, Given, Ranges
from plants.controllers.formula.law import Law
from plants.controllers.formula.starts import screened_starts
from plants.controllers.formula.variables import FormulaVariables
from plants.controllers.loop_response import LoopResponse, Start
from plants.controllers.parameterization import Parameterization, Sizing
from plants.controllers.settings import OperatingPoint
from plants.errors import InputError
from plants.expressions.parser import Text
from plants.models.plant import Plant


class Formula(Parameterization):
    """A controller written as a formula in s or z, whose parameters are tuned within their ranges.

    It is a `structure` for `design` or for a `Tunable`. With nothing to tune, it also serves as a weight.

    Parameters
    ----------
    text : str, or list of lists of str
        A transfer function, or a matrix of them. It may use ``+ - * / ^ **``, numbers, ``pi``, ``sqrt``,
        ``notch(w, a, b)``, ``lowpass(w, zeta)`` and ``interp(v, [10, 20], [k1, k2])``. In a `Tunable` it may be
        written in the block's inputs, as ``"kp * (b*r - y) + ki/s * (r - y)"``. On a sampled plant, a formula in s
        is sampled by Tustin's rule.
    scheduled_on : str or list of str, optional
        The parameters of the plant that the formula reads.
    **parameters : (low, high), (low, start, high) or float
        The range of each parameter, or the value at which it is fixed. No start is needed.

    Examples
    --------
    >>> import control, ctrldesign as cd
    >>> loop = cd.Loop(control.tf(1, [1, 3, 3, 1]))
    >>> law = cd.Formula("kp * (1 + wi/s)", kp=(0.01, 10), wi=(0.01, 10))
    >>> result = cd.design(cd.IntegratedError(loop.GS), [cd.HinfNorm(loop.S) <= 1.4], structure=law)
    >>> {name: round(value, 2) for name, value in result.parameters.items()}
    {'kp': 0.63, 'wi': 0.51}
    """

    kind = "formula"

    def __init__(
        self, text: Text, /, *, scheduled_on: str | Sequence[str] | None = None, **parameters: Given
    ) -> None:
        names = [scheduled_on] if isinstance(scheduled_on, str) else scheduled_on or []
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f"scheduled_on must be a name or a list of names, not {scheduled_on!r}.")
        self.definition = Definition(text, parameters, list(dict.fromkeys(names)))
        if self.definition.ranges:  # it is no weight, so it must be proper
            self.definition.realization  # noqa: B018

    @property
    def scheduled_on(self) -> tuple[str, ...]:
        """The parameters of the plant that the formula reads."""
        return self.definition.scheduled_on

    @property
    def matrices(self) -> Controller:
        """A formula with nothing to tune as a controller, so that it can be analysed as a finished design can."""
        definition = self.definition
        definition.check_no_signals()
        if names := ", ".join([*definition.ranges, *definition.scheduled_on]):
            raise InputError(f"The formula is no single controller, since it has no value for {names}.")
        return Law(
            definition, {}, {"s": 0.0, "z": True}.get(definition.expression.variable or ""), {}
        ).controller

    def __repr__(self) -> str:
        given = {"scheduled_on": list(self.scheduled_on)} if self.scheduled_on else {}
        arguments = [f"{name}={value!r}" for name, value in (given | self.definition.given).items()]
        return f"Formula({', '.join([repr(self.definition.expression.text), *arguments])})"

    def with_inputs(self, names: Sequence[str]) -> Self:
        bound, own = copy(self), self.definition
        bound.definition = Definition(own.expression.text, own.given, own.scheduled_on, names)
        return bound

    def order(self, shape: tuple[int, int]) -> int:
        self.definition.check_no_signals()
        if (own := self.definition.shape) != shape:
            advice = "Write it as a list of rows, one for each of the controller's outputs."
            raise InputError(
                f"The formula is {own[0]} x {own[1]}, but the controller must be {shape[0]} x {shape[1]} "
                f"(its outputs x its inputs). {advice}"
            )
        return self.definition.realization.states

    def variables(self, sizing: Sizing) -> FormulaVariables:
        return FormulaVariables(self.definition, sizing.dt, sizing.nominal)

    def starts(self, loop: LoopResponse, sizing: Sizing) -> list[Start]:
        return screened_starts([self.variables(sizing)], loop, itemgetter(0))

    def check_schedule(self, points: Sequence[OperatingPoint], ranges: Ranges) -> None:
        for point in points:
            self.definition.point(point)
        self.definition.check_schedule(ranges)

    @property
    def knots(self) -> Mapping[str, Sequence[float]]:
        return self.definition.knots

    def title(self, order: int) -> str:
        return "tuning of the formula"

    @property
    def integrates(self) -> bool:
        return bool(self.definition.realization.integrators)

    def controller_from(self, initial: ControllerLike | Mapping[str, Any], plant: Plant) -> Controller:
        """Also from a dict of parameters. Those that it leaves out are at their starts."""
        if not isinstance(initial, Mapping):
            return super().controller_from(initial, plant)
        definition = self.definition
        values = {name: float(value) for name, value in definition.scale.named(definition.start).items()}
        for name, given in initial.items():
            if name not in definition.given:
                raise InputError(
                    f"The formula has no parameter {name!r}. It has {', '.join(definition.given)}."
                )
            values[name] = value = finite_number(f"The value of {name}", given)
            low, high = definition.ranges.get(name) or (definition.fixed[name],) * 2
            if not low <= value <= high:
                allowed = (
                    f"its range is from {low:g} to {high:g}" if low < high else f"it is fixed at {low:g}"
                )
                raise InputError(f"The value given for {name} is {value:g}, but {allowed}.")
        return Law(definition, values, plant.dt, plant.operating_point).controller

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind} | self.definition.to_dict()

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> Self:
        formula = cls.__new__(cls)
        formula.definition = Definition.from_dict(entry)
        return formula
