"""Several sets of variables side by side, each of which fills its own entries of one gain."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nsopt_core.arrays import Array
from plants.controllers.controller import Controller
from plants.controllers.settings import NOMINAL, OperatingPoint, Settings
from plants.controllers.variables import Variables
from plants.findings import Finding

Place: TypeAlias = tuple[NDArray[np.intp], ...]  # rows and columns of a gain, as `np.ix_` gives them


class Stacked(Variables):
    """The variables of each member in turn. `places` has, by a member's number, the entries that its gain fills."""

    def __init__(self, members: Sequence[Variables], places: Mapping[int, Place], order: int) -> None:
        self.members, self.order = members, order
        self.lower, self.upper, self.sizes, self.centre = (
            np.concatenate([getattr(member, name) for member in members])
            for name in ("lower", "upper", "sizes", "centre")
        )
        ends = np.cumsum([0, *(len(member.sizes) for member in members)])
        self.slices = [slice(start, end) for start, end in pairwise(ends)]
        self._arrange(places)

    def _arrange(self, places: Mapping[int, Place]) -> None:
        self.places = places
        self._shape = tuple(sum(place[axis].size for place in places.values()) for axis in (0, 1))
        placed = [self.members[k] for k in places]
        self.is_affine = all(member.is_affine for member in placed)
        self.scheduled_on = tuple(dict.fromkeys(name for member in placed for name in member.scheduled_on))

    def _placed(self) -> Iterator[tuple[Variables, slice, Place]]:
        return ((self.members[k], self.slices[k], place) for k, place in self.places.items())

    def gain(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        K = np.zeros(self._shape)
        for member, own, place in self._placed():
            K[place] = member.gain(x[own], at)
        return K

    def jacobian(self, x: Array, at: OperatingPoint = NOMINAL) -> Array:
        jacobian = np.zeros((len(x), *self._shape))
        for member, own, place in self._placed():
            jacobian[own, place[0], place[1]] = member.jacobian(x[own], at)
        return jacobian

    def pull_back(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        pulled = np.zeros(len(x))
        for member, own, place in self._placed():
            pulled[own] = member.pull_back(x[own], gradient[place], at)
        return pulled

    def curvature(self, x: Array, gradient: Array, at: OperatingPoint = NOMINAL) -> Array:
        hessian = np.zeros((len(x), len(x)))
        for member, own, place in self._placed():
            hessian[own, own] = member.curvature(x[own], gradient[place], at)
        return hessian

    def findings(self, x: Array) -> list[Finding]:
        return [finding for member, own, _ in self._placed() for finding in member.findings(x[own])]


class WithGoalVariables(Stacked):
    """The controller's variables, and then those that goals bring along, such as the scalings of mu.

    The gain is the controller's. A goal with variables of its own reads blockdiag(the controller's gain, their
    gain), which `for_goal` gives. Their `locate` is asked for good values under a controller.
    """

    def __init__(self, controller: Variables, own: Sequence[Variables]) -> None:
        self._shapes = [member.gain(member.centre).shape for member in (controller, *own)]
        super().__init__([controller, *own], {0: np.ix_(*map(np.arange, self._shapes[0]))}, controller.order)

    def for_goal(self, number: int) -> Variables:
        view, pairs = copy(self), zip(self._shapes[0], self._shapes[number + 1], strict=True)
        corner = np.ix_(*(first + np.arange(count) for first, count in pairs))
        view._arrange({0: self.places[0], number + 1: corner})
        return view

    def locate(self, controller: Controller) -> Array:
        return np.concatenate([member.locate(controller) for member in self.members])

    def describe(self, x: Array) -> Settings | None:
        return self.members[0].describe(x[self.slices[0]])
