"""The stand-in for a goal that has no gradient, but whose every level is a bound on a goal that has one.

The bandwidth is at least w just if the peak of S up to w is at most -3 dB. So at a level L of the cost, the search
minimises L times that peak over its bound. The least value is L again just at the optimum, and each round moves L
towards it.
"""

import math
from dataclasses import replace

from plants.goals import Goal

AGREEMENT_RTOL = 3e-4  # between the level and the true cost
MARGIN = 5e-5  # by which a peak should stay below its bound, since a cost may jump where it passes that
LONGEST_MOVE = 4.0  # the factor by which one round may change the level, unless the true cost lies further
MOST_MOVES = 14


class Level:
    """The cost at which such objectives are searched. They share it, so that the worst of them decides."""

    def __init__(self, cost: float) -> None:
        self.cost = cost
        self._tried: list[tuple[float, float]] = []  # the logarithms of each level, and of the value over it

    def objective(self, goal: Goal) -> Goal:
        if not goal.is_searched_by_levels:
            return goal
        bound = goal.below(self.cost / goal.weight)
        return replace(bound.goal, weight=self.cost / bound.limit)

    def forget(self) -> None:
        """Begins again from this level, since the problem has changed."""
        self._tried = []

    def move(self, value: float, truth: float) -> bool:
        """Takes the value that a search reached at this level, and its controller's true cost. Returns if it moved."""
        if not 0 < value < math.inf or truth <= 0 or len(self._tried) == MOST_MOVES:
            return False
        level, excess, longest = (
            math.log(self.cost),
            math.log(value / self.cost) + MARGIN,
            math.log(LONGEST_MOVE),
        )
        step = min(math.log(truth) - level, longest)
        if self._tried and (earlier := self._tried[-1])[0] != level:
            slope = (excess - earlier[1]) / (level - earlier[0])
            if (
                slope < 0
            ):  # where a lower peak is at its bound too, the secant goes further than the true cost
                secant = min(max(-excess / slope, -longest), longest)
                step = min(step, secant) if excess < 0 or step > 0 else step
        self._tried.append((level, excess))
        if abs(step) < AGREEMENT_RTOL and truth <= self.cost * (1 + AGREEMENT_RTOL):
            return False
        self.cost *= math.exp(step)
        return True
