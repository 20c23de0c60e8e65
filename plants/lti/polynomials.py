"""One ratio of polynomials: its companion form, its poles, its values and how well those are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsopt_core.arrays import ROUNDING, Array
from plants.checks import real_array
from plants.errors import ImproperError, InputError
from plants.lti.conditioning import MARGINAL, Complex
from plants.lti.similarity import nearly_triangular
from plants.measures.extended import extended_polyval
from plants.measures.stability import boundary

COMPUTED = 64  # roundings by which the coefficients of a product or of a conversion may be off
IMPROPER = "The transfer function is improper: a numerator's degree is above its denominator's."


@dataclass(frozen=True, eq=False)
class Ratio:
    """A ratio of polynomials. Both have the same length, and the highest power first."""

    numerator: Array
    denominator: Array

    @classmethod
    def checked(cls, numerator: ArrayLike, denominator: ArrayLike) -> "Ratio":
        top = np.trim_zeros(real_array("A numerator", numerator).ravel(), "f")
        bottom = np.trim_zeros(real_array("A denominator", denominator).ravel(), "f")
        if not len(bottom):
            raise InputError("A denominator of the transfer function is zero.")
        if len(top) > len(bottom):
            raise ImproperError(IMPROPER)
        if not len(top):
            return cls(np.zeros(1), np.ones(1))
        return cls(np.pad(top, (len(bottom) - len(top), 0)), bottom)

    @property
    def degree(self) -> int:
        return len(self.denominator) - 1

    def companion(self) -> Array:
        """[[A, b], [c, d]] of the controller form."""
        top, bottom = self.numerator / self.denominator[0], self.denominator / self.denominator[0]
        system = np.eye(self.degree + 1, k=-1)
        system[0] = np.append(-bottom[1:], 1.0)
        system[-1] = np.append(top[1:] - top[0] * bottom[1:], top[0])
        return system

    def poles(self, discrete: bool) -> Complex:
        """The poles, the slowest first.

        In discrete time, those that are integrators up to rounding are given as exact ones.
        """
        n, origin = self.degree, boundary(discrete)
        if not n:
            return np.empty(0, dtype=complex)
        poles = np.linalg.eigvals(nearly_triangular(self.companion(), n, origin)[:n, :n]).astype(complex)
        poles = poles[np.argsort(np.abs(poles - origin), kind="stable")]
        if discrete:
            poles[(np.abs(poles - 1) < MARGINAL) & self.may_have_pole((poles + 1) / 2)] = 1.0
        return poles

    def at(self, points: Complex) -> Complex:
        """The values at these points, summed in extended precision, since the terms cancel beside a pole."""
        return (extended_polyval(self.numerator, points) / extended_polyval(self.denominator, points)).astype(
            complex
        )

    def may_have_pole(self, points: Complex) -> NDArray[np.bool_]:
        """Whether the denominator is zero there, up to its coefficients' errors."""
        terms = np.polyval(np.abs(self.denominator), np.abs(points))
        return np.abs(extended_polyval(self.denominator, points)) <= 4 * ROUNDING * terms

    def rounding_error(self, points: Complex) -> Array:
        """The most by which one rounding of each coefficient changes the values, to first order.

        Conversions from state space get the numerator as a difference of two polynomials like the denominator.
        That leaves it with the denominator's rounding, and shows in the zeros that end each coefficient's bits.
        """
        top, bottom = np.abs(self.numerator), np.abs(self.denominator)
        last_place = np.spacing(bottom)
        is_difference = self.denominator[0] == 1 and not np.fmod(top, last_place / 4).any()
        top_error = np.maximum(np.spacing(top), is_difference * last_place)
        errors = np.polyval(top_error, np.abs(points)) + np.abs(self.at(points)) * np.polyval(
            last_place, np.abs(points)
        )
        return (errors / 2 / np.abs(extended_polyval(self.denominator, points))).astype(float)
