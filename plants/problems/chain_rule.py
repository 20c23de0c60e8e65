"""The gains that a problem's terms read, and the chain rule from each of them back to the variables."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nsopt_core.arrays import Array
from plants.controllers.settings import NOMINAL, OperatingPoint
from plants.controllers.variables import Variables
from plants.problems.terms import Term


class ChainRule:
    """One gain as a function of the variables. A barrier's derivatives have the level as their last entry."""

    def __init__(self, variables: Variables, at: OperatingPoint = NOMINAL) -> None:
        self.variables, self.at = variables, at

    def gain(self, x: Array) -> Array:
        return self.variables.gain(x, self.at)

    def gradient(self, x: Array, gradient: Array) -> Array:
        """The gradient in the variables, from that in the gain."""
        return self.variables.pull_back(x, gradient, self.at)

    def rows(self, x: Array, gradients: Array) -> Array:
        """Gradients in (variables, level), from those in (gain, level), one a row."""
        return gradients.dot(self._jacobian(x)) if self._units is None else gradients * self._units

    def pull_back(self, x: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian in (variables, level), from those in (gain, level)."""
        if self._units is not None:
            return gradient * self._units, hessian * self._units * self._units[:, None]
        jacobian = self._jacobian(x)
        pulled = jacobian.T.dot(hessian).dot(jacobian)
        if not self.variables.is_affine:
            pulled[:-1, :-1] += self.variables.curvature(x, gradient[:-1].reshape(self._shape), self.at)
        return gradient.dot(jacobian), pulled

    def _jacobian(self, x: Array) -> Array:
        return self._constant_jacobian if self.variables.is_affine else self._jacobian_at(x)

    def _jacobian_at(self, x: Array) -> Array:
        size = self._shape[0] * self._shape[1]
        jacobian = np.zeros((size + 1, len(x) + 1))
        jacobian[:-1, :-1] = self.variables.jacobian(x, self.at).reshape(len(x), size).T
        jacobian[-1, -1] = 1.0
        return jacobian

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return self.gain(self.variables.centre).shape

    @cached_property
    def _constant_jacobian(self) -> Array:
        return self._jacobian_at(self.variables.centre)

    @cached_property
    def _units(self) -> Array | None:
        """The Jacobian's diagonal, where each variable is one entry of the gain in a unit of its own."""
        if not self.variables.is_affine:
            return None
        jacobian = self._constant_jacobian
        return jacobian.diagonal().copy() if np.array_equal(jacobian != 0, np.eye(len(jacobian))) else None


def distinct_gains(variables: Variables, terms: Sequence[Term]) -> tuple[list[ChainRule], list[int]]:
    """The different gains that the terms read, and the number of each term's. The first is the nominal controller.

    There is no other, unless the controller is scheduled or a goal has variables of its own.
    """
    rules, numbers = [ChainRule(variables)], []
    known: dict[tuple[object, ...], int] = {(None,): 0}
    for term in terms:
        view = variables if term.own is None else variables.for_goal(term.own)
        key = (term.own, *((name, term.at[name]) for name in view.scheduled_on if name in term.at))
        if key not in known:
            known[key] = len(rules)
            rules.append(ChainRule(view, term.at))
        numbers.append(known[key])
    return rules, numbers
