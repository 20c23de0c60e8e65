"""The problems of a comparison, from a family, a folder or a list. Each is made only when it is needed."""

import hashlib
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from nsopt_core.arrays import Array
from nsopt_core.functions import FunctionProblem
from nsopt_core.minimization import minimize
from nsopt_core.problem import Problem
from plants.checks import whole_number
from plants.errors import InputError
from plants.families import FAMILIES, ControlProblem
from plants.goals import Goal, as_plant, default_goal
from plants.io import load
from plants.io.saved_loops import subject_to_dict, wiring_to_dict
from plants.lti.foreign import is_system
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant, PlantLike
from plants.problems.problem import DesignProblem

FAMILY_SIZE = 100
START_DRAWS = 100
FUNCTION_KEYS = ("fun", "x0", "ineq", "eq", "bounds", "name")
DOCUMENT_SUFFIXES = (".md", ".rst", ".pdf")  # what a folder of plants may hold besides


class TestProblem(Protocol):
    """A problem given by its functions, such as those of `nsopt_core.testproblems`."""

    @property
    def fun(self) -> Callable[[Array], tuple[float, Array]]: ...

    @property
    def x0(self) -> Array: ...


GoalMaker = Callable[[Plant], Goal]
PathName: TypeAlias = str | os.PathLike[str]
ProblemLike: TypeAlias = PlantLike | PathName | Goal | ControlProblem | Mapping[str, object] | TestProblem


@dataclass(frozen=True, eq=False)
class Case:
    """One problem as every solver gets it."""

    name: str
    make: Callable[[], Problem]  # a new one for each run, so that none inherits another's warm starts
    x0: Array
    bounds: Any = None
    control: ControlProblem | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the gain, or of x for a problem that has no plants."""
        if self.control is None:
            return self.x0.shape
        plant = self.control.objectives[0].plant
        return plant.inputs, plant.outputs

    def from_random_start(self, rng: np.random.Generator) -> "Case":
        """This case with its start moved by a normal draw, to an infeasible point if one turns up."""
        problem, chosen = self.make(), self.x0
        for _ in range(START_DRAWS):
            x = self.x0 + rng.standard_normal(len(self.x0))
            try:
                point = minimize(problem, x, bounds=self.bounds, max_iter=0)
            except ValueError:  # outside the domain
                continue
            chosen = point.x
            if point.violation:
                break
        return replace(self, x0=chosen)


class RandomFamily:
    """A set of `count` problems drawn from one of the paper's random families."""

    has_equalities = False

    def __init__(self, family: str, count: int | None, seed: int, sizes: Mapping[str, Any]) -> None:
        if not isinstance(family, str) or family not in FAMILIES:
            raise InputError(
                f"family must be {' or '.join(FAMILIES)}, not {family!r:.60}. Give your own plants or problems as ",
                Argument("problems"),
                ".",
            )
        self.count = whole_number("With a family, problems", FAMILY_SIZE if count is None else count, 1)
        defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(FAMILIES[family]).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }
        if unknown := sizes.keys() - defaults.keys():
            raise InputError(f"The {family} family has no {unknown.pop()}. Leave it out.")
        self._draw, self._seed = partial(FAMILIES[family], **sizes), seed
        self.case(0)  # checks the sizes
        self.description = {"family": family, "sizes": defaults | dict(sizes)}

    def case(self, index: int) -> Case:
        return _control_case(self._draw((self._seed, index)), index)


class Collection:
    """The user's own problems. All are checked now, so that a bad one does not end a long run halfway."""

    def __init__(self, problems: Any, goal: GoalMaker | None) -> None:
        if isinstance(problems, str | os.PathLike):
            problems = plant_files(Path(problems))
        if isinstance(problems, Mapping) or not isinstance(problems, Iterable):
            raise InputError("problems must be a folder of plants or a list; or a number, with a family.")
        self._items, self._goal = list(problems), goal or default_goal
        self.count = len(self._items)
        if not self.count:
            raise InputError("problems is empty.")
        digest, self.has_equalities = hashlib.sha256(), False
        for index in range(self.count):
            case = self.case(index)
            digest.update(repr(self._checked_identity(case)).encode())
        self.description = {"family": None, "digest": digest.hexdigest()}

    def case(self, index: int) -> Case:
        item = self._items[index]
        if isinstance(item, Mapping):
            return _function_case(item, index)
        if hasattr(item, "fun") and hasattr(item, "x0"):
            return _function_case({key: getattr(item, key, None) for key in FUNCTION_KEYS}, index)
        if isinstance(item, str | os.PathLike):
            item = load(item)
        if isinstance(item, Model) and not isinstance(item, Plant):
            raise InputError(
                f"problems[{index}] is a {type(item).__name__}, but solvers are compared on dense plants only. "
                "For one with delays, give plant.pade(order)."
            )
        if isinstance(item, Plant) or is_system(item):
            item = self._goal(as_plant(item))
        if isinstance(item, Goal):
            item = ControlProblem([item], name=item.plant.name)
        if not isinstance(item, ControlProblem):
            raise InputError(
                f"problems[{index}] is of type {type(item).__name__}. Give a plant, its file, a goal, "
                "a ControlProblem, or a dict with fun and x0."
            )
        return _control_case(item, index)

    def _checked_identity(self, case: Case) -> list[Any]:
        """The data that tell this problem from another: its matrices, or its functions' values at the start."""
        problem = case.make()
        try:
            x0 = minimize(problem, case.x0, bounds=case.bounds, max_iter=0).x
        except (ValueError, TypeError) as error:
            advice = " The zero gain must give every goal a finite value." if case.control else ""
            raise InputError(f"{case.name}: {error}{advice}") from error
        if case.control is not None:
            limits = [bound.limit for bound in case.control.constraints]
            return [case.name, limits, *map(_goal_identity, case.control.goals)]
        point = problem.evaluate(x0)
        self.has_equalities |= len(point.c) > point.n_ineq
        sides = [np.ravel(math.nan if side is None else side).tolist() for side in case.bounds or ()]
        values = [f"{value:.9g}" for value in (point.f, *point.c, np.abs(point.gradients).sum())]
        return [case.name, x0.tolist(), sides, values]


def plant_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. problems is a number, or a folder with a plant a file.")
    entries = sorted(folder.iterdir())
    files = [
        path
        for path in entries
        if not path.name.lower().startswith((".", "readme", "license"))
        and path.suffix.lower() not in DOCUMENT_SUFFIXES
        and not (path / "comparison.json").exists()
    ]
    if not files:
        raise InputError(f"{folder} holds no plant files.")
    return files


def _control_case(problem: ControlProblem, index: int) -> Case:
    make = partial(DesignProblem, problem.objectives, problem.constraints)
    return Case(problem.name or f"problem-{index}", make, np.zeros(make().size), control=problem)


def _function_case(given: Mapping[str, Any], index: int) -> Case:
    if given.keys() - FUNCTION_KEYS or given.get("x0") is None or not callable(given.get("fun")):
        raise InputError(f"problems[{index}] needs fun and x0, and may have ineq, eq, bounds and name.")
    make = partial(FunctionProblem, given["fun"], given.get("ineq"), given.get("eq"))
    name = str(given.get("name") or f"problem-{index}")
    return Case(name, make, np.atleast_1d(given["x0"]), given.get("bounds"))


def _goal_identity(goal: Goal) -> list[Any]:
    options = goal.options
    if goal.subject is not None:
        wiring = goal.subject.wiring
        options |= {
            "subject": subject_to_dict(goal.subject, [wiring]),
            "wiring": wiring_to_dict(wiring, goal.controller(None)),
        }
    return [goal.name, options, goal.plant.dt, [getattr(goal.plant, name).tolist() for name in MATRICES]]
