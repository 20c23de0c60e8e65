"""A plant that is written as a formula of its parameters."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from plants.checks import finite_number
from plants.delays.plant import of_terms
from plants.delays.terms import Sizes, Terms, term_at, tidied
from plants.errors import InputError
from plants.expressions.checks import check_defined, samples_of
from plants.expressions.evaluation import Program
from plants.expressions.factors import cancelled_factors
from plants.expressions.parser import ParsedFormula, Text, parse
from plants.expressions.realization import realize
from plants.expressions.tree import error_at
from plants.models.model import Model
from plants.models.plant import Plant
from plants.ranges import checked_range

ROOT_RTOL = 1e-7  # a root this near the boundary lies on it


class PlantFormula:
    """The function from the parameters to the plant. Unlike a user's function, it can be read and saved.

    Attributes
    ----------
    expression : ParsedFormula
        The transfer matrix from u to y, with the `constants` put in.
    realization : SymbolicRealization
    """

    def __init__(self, text: Text, parameters: Mapping[str, Sequence[float] | float]) -> None:
        numbers = {name: given for name, given in parameters.items() if isinstance(given, Real)}
        self.constants = constants = {name: finite_number(name, given) for name, given in numbers.items()}
        ranges = {
            name: checked_range(name, given)[::2] for name, given in parameters.items() if name not in numbers
        }
        self.expression = expression = parse(text, constants)
        expression.check_names([*ranges, *constants], "Give it a range, as in {name}=(1, 2), or a value.")
        expression.check_used([*ranges, *constants])
        if expression.variable is None:
            raise InputError("The formula is no transfer function. Write one in s or z, such as k/(s + 1).")
        self.realization = realization = realize(expression.rows)
        check_defined([*expression.entries, *realization.divisors], ranges)
        _check_cancellations(expression, ranges)
        terms = realization.terms
        self._program = Program(
            [*terms, *(entry for term in terms.values() for row in term for entry in row)]
        )

    def __call__(self, /, **parameters: float) -> Model:
        count, system = len(self.realization.terms), self.realization.system
        values = np.array(self._program(parameters))
        if not np.isfinite(values).all():
            raise InputError("Its formula divides by zero, or overflows.")
        if (values[:count] < 0).any():
            raise InputError("Its formula has a negative delay.")
        terms: Terms = {0.0: np.zeros((len(system), len(system[0])))}
        for delay, term in zip(values[:count], values[count:].reshape(count, *terms[0.0].shape), strict=True):
            term_at(terms, delay)[:] += term
        sizes, dt = Sizes(self.realization.states, 0, 0), self.expression.variable == "z" or 0.0
        if count > 1:
            return of_terms(tidied(terms), sizes, {"dt": dt})
        blocks = sizes.blocks(terms[0.0])
        return Plant(blocks["A"], blocks["B"], blocks["C"], blocks["D"], dt=dt)


def _check_cancellations(expression: ParsedFormula, ranges: Mapping[str, tuple[float, float]]) -> None:
    """The realisation has no state for a cancelled factor, so an unstable one would pass unseen."""
    for factor in (each for entry in expression.entries for each in cancelled_factors(entry)):
        coefficients = Program(factor.coefficients[::-1])(samples_of(ranges))
        for row in np.unique(np.column_stack(np.broadcast_arrays(*coefficients)), axis=0):
            roots = np.roots(row)
            sizes = np.abs(roots)
            excess = sizes - 1 if expression.variable == "z" else roots.real
            if (excess > ROOT_RTOL * sizes).any():
                raise error_at(
                    factor.place,
                    "This factor stands above and below the line, and has an unstable root. If the plant has that "
                    "mode, no controller can stabilise it. If it has not, leave the factor out.",
                )
