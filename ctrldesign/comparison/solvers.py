"""The solvers of a comparison: names with options, solver objects and the user's functions."""

import ast
import hashlib
import importlib
import importlib.util
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeAlias

from ctrldesign.comparison.barrier import BarrierPath
from ctrldesign.comparison.external import External
from nsopt_core.arrays import ROUNDING
from nsopt_core.solvers import METHODS, Solver, solver_for
from plants.errors import InputError

NAMES = (*METHODS, "slsqp", BarrierPath.name)

# Section 6.1, by the option's name. Tolerances are as tight as they go, so that the profiles alone set the
# budget (section 5.3).
PAPER_SETTINGS = {"mu0": 16.0, "tolerance": ROUNDING, "preset": "accuracy"}

SolverLike: TypeAlias = str | Solver | Callable[..., object]
Solvers: TypeAlias = SolverLike | Iterable[SolverLike] | Mapping[str, SolverLike]


@dataclass(frozen=True)
class LabelledSolver:
    label: str
    solver: Solver | BarrierPath
    identity: str  # changes when the solver does, so that its runs are not mixed with another's


def labelled_solvers(solvers: Solvers, max_iter: int) -> list[LabelledSolver]:
    """The solvers to compare, from a list, a mapping of labels, or names with commas between them."""
    if isinstance(solvers, str):
        solvers = [part.strip() for part in solvers.split(",") if part.strip()]
    if not isinstance(solvers, Iterable):
        solvers = [solvers]
    pairs = solvers.items() if isinstance(solvers, Mapping) else [(_label(each), each) for each in solvers]
    compared = [_labelled(str(label), given, max_iter) for label, given in pairs]
    labels = [labelled.label for labelled in compared]
    if not labels:
        raise InputError(f"solvers is empty. Choose from {', '.join(NAMES)}.")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Two solvers are called {label}. Leave one out, or name them in a dict.")
    return compared


def _label(given: Any) -> str:
    if isinstance(given, str):
        return given
    if isinstance(given, Solver):
        changed = [field.name for field in fields(given) if getattr(given, field.name) != field.default]
        return ":".join([given.name, *(f"{name}={getattr(given, name)}" for name in changed)])
    return getattr(getattr(given, "func", given), "__name__", type(given).__name__)


def _labelled(label: str, given: Any, max_iter: int) -> LabelledSolver:
    if isinstance(given, str):
        given = _parse(given)
    if isinstance(given, Solver | BarrierPath):
        return LabelledSolver(label, given, _without_addresses(given))
    if isinstance(given, type) or not callable(given):
        raise InputError(f"{given!r} is no solver. Give a name, an object such as BFGSSQP(), or a function.")
    return LabelledSolver(label, External.wrap(label, given, max_iter), _function_identity(given))


def _parse(text: str) -> Solver | BarrierPath | Callable:
    """The solver that a text names: NAME[:OPTION=VALUE]..., or FILE.py:FUNCTION, or MODULE:FUNCTION."""
    name, *settings = text.split(":")
    if name.lower() not in NAMES:
        source, _, function = text.rpartition(":")
        if not source or not function.isidentifier():
            raise InputError(f"Unknown solver {name!r}. Choose from {', '.join(NAMES)}, or FILE.py:FUNCTION.")
        return _import(source, function)
    if name.lower() == BarrierPath.name:
        if settings:
            raise InputError(f"{text}: the barrier has no options.")
        return BarrierPath()
    if name.lower() == "slsqp":
        from ctrldesign.comparison.slsqp import SLSQP

        solver: Solver = SLSQP()
    else:
        solver = solver_for(name)
    known = [field.name for field in fields(solver)]
    options = {option: value for option, value in PAPER_SETTINGS.items() if option in known}
    for setting in settings:
        option, equals, value = setting.partition("=")
        if option not in known or not equals:
            raise InputError(f"{text}: write {name}:OPTION=VALUE, with an option among {', '.join(known)}.")
        options[option] = _literal(value)
    try:
        return replace(solver, **options)
    except (ValueError, TypeError) as error:
        raise InputError(f"{text}: {error}") from error


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text.capitalize())
    except (ValueError, SyntaxError):
        return float(text) if text == "inf" else text


def _import(source: str, name: str) -> Callable:
    try:
        # A file's module stays out of sys.modules, so that its functions reach the workers by value.
        spec = importlib.util.spec_from_file_location("users_solver", source)
        if spec and spec.loader:
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        return getattr(module, name)
    except Exception as error:
        raise InputError(f"The solver {source}:{name} cannot be imported: {error}") from error


def _function_identity(function: Any) -> str:
    if isinstance(function, partial):
        return _function_identity(function.func) + _without_addresses((function.args, function.keywords))
    named = function if hasattr(function, "__qualname__") else type(function)
    try:
        source = inspect.getsource(named)
    except (OSError, TypeError):
        source = ""
    name = named.__qualname__ if named is function else _without_addresses(function)
    return f"{name} (source {hashlib.sha256(source.encode()).hexdigest()[:8]})"


def _without_addresses(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
