"""The range of a named parameter, as users give it."""

from typing import NamedTuple

import numpy as np

from plants.checks import finite_number
from plants.errors import InputError


class Range(NamedTuple):
    low: float
    nominal: float
    high: float


def checked_range(name: str, given: object, middle: str = "nominal") -> Range:
    """From (low, high), whose middle is then nominal, or from three numbers. Errors call the second one `middle`."""
    numbers = list(given) if isinstance(given, tuple | list) or np.ndim(given) == 1 else []  # type: ignore
    if len(numbers) not in (2, 3):
        raise InputError(f"The range of {name} must be (low, high) or (low, {middle}, high), not {given!r}.")
    low, *inner, high = (finite_number(f"Each number in the range of {name}", each) for each in numbers)
    if low > high:
        raise InputError(
            f"The range of {name} is reversed: {low:g} is above {high:g}. Put the low end first."
        )
    if low == high:
        raise InputError(
            f"The range of {name} is empty: both ends are {low:g}. Widen it, or make {name} a constant."
        )
    if max(high - low, abs(high / (low or 1.0)), abs(low / (high or 1.0))) > 1e300:
        raise InputError(f"The range of {name} is too wide to search: from {low:g} to {high:g}.")
    nominal = inner[0] if inner else low / 2 + high / 2
    if not low <= nominal <= high:
        raise InputError(
            f"The {middle} {name}, {nominal:g}, is outside its range from {low:g} to {high:g}. "
            f"The order is (low, {middle}, high)."
        )
    return Range(low, nominal, high)
