"""The random problems of Curtis, Mitchell and Overton (2017), section 6.1.

The gain is M x P, for M inputs and P outputs. The roles of M and P in the draw are swapped against the paper's text,
which draws M from 1 to sqrt(Q) and sets P to Q / M. In the paper's own examples P is the short side, as in the
23 x 2 gain of its Figure 1, and a C of identity rows needs P <= N. So here P is drawn, and M is Q / P.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from plants.checks import positive_number, whole_number
from plants.errors import InputError
from plants.goals import Bound, Goal, PseudospectralRadius, SpectralRadius
from plants.models.plant import Plant

__all__ = ["ControlProblem", "pseudospectral_radius_problem", "spectral_radius_problem"]

Seed = int | Sequence[int]
Range = int | tuple[int, int]

# A is scaled by these until it is unstable, or stable. The paper says only "a constant".
GROWTH, DECAY = 1.1, 0.9


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """Find one static gain that minimises the largest of `objectives`, subject to `constraints`.

    Parameters
    ----------
    objectives : sequence of Goal
    constraints : sequence of Bound
        Such as ``SpectralRadius(plant) <= 1``.
    name : str, optional
        Shown in a comparison's tables and figures.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> fast, safe = cd.Plant(1.2, 1, 1, dt=True), cd.Plant(0.5, 1, 1, dt=True)
    >>> problem = cd.ControlProblem([cd.SpectralRadius(fast)], [cd.SpectralRadius(safe) <= 1])
    >>> len(problem.goals)
    2
    """

    objectives: Sequence[Goal]
    constraints: Sequence[Bound] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        for field, kind in (("objectives", Goal), ("constraints", Bound)):
            given = getattr(self, field)
            items = tuple(given) if isinstance(given, list | tuple) else (given,)
            if not all(isinstance(item, kind) for item in items) or (kind is Goal and not items):
                example = "SpectralRadius(plant)" + (" <= 1" if kind is Bound else "")
                raise InputError(f"{field} must be a list of items such as {example}.")
            object.__setattr__(self, field, items)
        shapes = {f"{goal.plant.inputs} x {goal.plant.outputs}" for goal in self.goals}
        if len(shapes) > 1:
            raise InputError(f"One gain serves all plants, but they need {' and '.join(sorted(shapes))}.")

    @property
    def goals(self) -> list[Goal]:
        """The objectives, then the constraints' goals."""
        return [*self.objectives, *(bound.goal for bound in self.constraints)]


def spectral_radius_problem(seed: Seed, *, states: Range = (4, 20), plants: Range = (2, 5)) -> ControlProblem:
    """A random instance of the paper's (14). The zero gain is feasible, and leaves the objective unstable.

    The plants have at least as many inputs M as outputs P, as in the paper's examples. Its text swaps the two.

    Parameters
    ----------
    seed : int or sequence of int
    states, plants : int or (int, int)
        Each a number or an inclusive range to draw from. The gain's size follows them.

    Returns
    -------
    ControlProblem

    Examples
    --------
    >>> from plants.families import spectral_radius_problem
    >>> problem = spectral_radius_problem(0, states=4, plants=2)
    >>> problem.objectives[0].value() >= 1 > problem.constraints[0].goal.value()
    True
    """
    return _draw("spectral-radius", SpectralRadius, seed, states, plants)


def pseudospectral_radius_problem(
    seed: Seed, *, states: Range = (4, 8), plants: Range = (2, 5), eps: float = 0.1
) -> ControlProblem:
    """A random instance of the paper's (15), drawn as in `spectral_radius_problem`.

    Parameters
    ----------
    seed : int or sequence of int
    states, plants : int or (int, int)
        Each a number or an inclusive range to draw from. The gain's size follows them.
    eps : float
        The size of the perturbations, below 1.

    Returns
    -------
    ControlProblem

    Examples
    --------
    >>> from plants.families import pseudospectral_radius_problem
    >>> len(pseudospectral_radius_problem(0, states=4, plants=3, eps=0.05).goals)
    3
    """
    if positive_number("eps", eps) >= 1:
        raise InputError(f"eps must be below 1, or no pseudospectral radius can be; it is {eps:g}.")
    return _draw("pseudospectral-radius", partial(PseudospectralRadius, eps=eps), seed, states, plants)


FAMILIES: dict[str, Callable[..., ControlProblem]] = {
    "spectral-radius": spectral_radius_problem,
    "pseudospectral-radius": pseudospectral_radius_problem,
}


def _draw(
    family: str, goal: Callable[[Plant], Goal], seed: Seed, states: Range, plants: Range
) -> ControlProblem:
    seeds = [whole_number("seed", part, 0) for part in (seed if isinstance(seed, list | tuple) else [seed])]
    rng = np.random.default_rng(seeds)

    def between(low: float, high: float) -> int:
        return int(rng.integers(math.ceil(low), max(math.ceil(low), math.floor(high)) + 1))

    N = between(*_checked_range("states", states, 1))
    count = between(*_checked_range("plants", plants, 2))
    q = between(1, count - 1)
    p = count - q
    Q = between(N / 4 * (p + 2 * q), N / 4 * (3 * p + 6 * q))
    # The paper's text has M and P the other way round; see the module's docstring.
    P = between(1, min(math.sqrt(Q), N))
    M = math.floor(Q / P + 0.5)

    def draw_goal(name: str, stable: bool) -> Goal:
        A = rng.standard_normal((N, N))
        if rng.random() < 0.5:
            B = np.column_stack([np.ones(N), rng.choice([-1.0, 1.0], (N, M - 1))])
        else:
            B = rng.standard_normal((N, M))
        C = np.eye(P, N) if rng.random() < 0.5 else rng.standard_normal((P, N))
        while ((drawn := goal(Plant(A, B, C, dt=True, name=name))).value() < 1) != stable:
            A = A * (DECAY if stable else GROWTH)
        return drawn

    return ControlProblem(
        [draw_goal(f"objective {i + 1}", stable=False) for i in range(q)],
        [draw_goal(f"constraint {i + 1}", stable=True) <= 1 for i in range(p)],
        "-".join([family, *map(str, seeds)]),
    )


def _checked_range(name: str, given: Any, least: int) -> tuple[int, int]:
    ends = given if isinstance(given, list | tuple) and len(given) == 2 else (given, given)
    low = whole_number(name, ends[0], least)
    return low, whole_number(f"The upper end of {name}", ends[1], low)
