"""From a TOML spec, or from plant files, and the command's options to the arguments of `design`.

Plant files on the command line are read as a spec with one objective, so both take one path.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ctrldesign.cli.output import note
from ctrldesign.cli.spec.controllers import read_initial, read_structure
from ctrldesign.cli.spec.forms import (
    COMMAND_TABLES,
    SEARCH_KEYS,
    TOP_KEYS,
    Table,
    as_list,
    as_table,
    check_keys,
    suggestion,
)
from ctrldesign.cli.spec.formulas import with_formula_flags
from ctrldesign.cli.spec.goals import count_goals, read_goals
from ctrldesign.cli.spec.subjects import Subjects
from ctrldesign.synthesis.search.method import SOLVERS
from nsopt_core.solvers import METHODS, Solver, solver_for
from plants.checks import within_limit
from plants.errors import InputError
from plants.goals import STABILITY_MARGIN, Bound, Goal, Stabilize, keep_stable
from plants.io import read_toml
from plants.io.reporting import listed, prefixed, quoted

SECTIONS = ("objective", "constraint")
MAX_GOALS = 10_000


def design_arguments(
    paths: Sequence[str | Path], objective: str | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The keyword arguments of `design`. `options` override the settings of the same names at the top of a spec."""
    specs = {
        path: document
        for path in paths
        if isinstance(path, Path) and (document := _read_spec(path)) is not None
    }
    if not specs:
        goal = {"plant": list(paths)} | ({} if objective is None else {"goal": objective})
        return _arguments({"objective": goal, **options}, Path(), labelled=False)
    path, document = specs.popitem()
    if len(paths) > 1 or objective is not None:
        extra = "--objective" if len(paths) == 1 else "other files"
        raise InputError(f"{path.name} is a spec, which names its own plants and goals. Leave out {extra}.")
    with prefixed(path.name):
        check_keys(document, TOP_KEYS)
        kept = as_list(document.get("keep_stable", [])) + options.get("keep_stable", [])
        return _arguments({**document, **options, "keep_stable": kept}, path.parent, labelled=True)


def command_settings(source: str | Path) -> dict[str, Any]:
    """A spec's max_order, which may be None, and its [export], [simulate] and [tradeoff], which may be empty."""
    path = Path(source)
    document = (_read_spec(source) if isinstance(source, Path) else None) or {}
    settings: dict[str, Any] = {"max_order": document.get("max_order")}
    with prefixed(path.name):
        for name, keys in COMMAND_TABLES.items():
            settings[name] = table = as_table(name, document.get(name, {}))
            with prefixed(name):
                check_keys(table, keys)
        if "file" in (export := settings["export"]):
            export["file"] = path.parent / Path(str(export["file"])).expanduser()
        if files := settings["simulate"].get("files"):
            listed = files if isinstance(files, list) else [files]
            settings["simulate"]["files"] = [path.parent / Path(str(each)).expanduser() for each in listed]
    return settings


def goals_of(arguments: Mapping[str, Any]) -> list[Goal]:
    """The goals of the objectives and of the constraints, among the arguments of `design`."""
    every = (*arguments["goals"], *arguments["subject_to"])
    return [each.goal if isinstance(each, Bound) else each for each in every]


def is_spec(source: str | Path) -> bool:
    return isinstance(source, Path) and _read_spec(source) is not None


def _read_spec(path: Path) -> dict[str, Any] | None:
    """The document, if the file is a spec and not a plant that happens to be in TOML."""
    if path.suffix.lower() != ".toml" or not path.is_file():
        return None
    document = read_toml(path)
    keys = [key.lower() for key in document]
    asks = any(
        get_close_matches(key, ("objective", "constraint", "goal", "minimize"), cutoff=0.8) for key in keys
    )
    return document if not {"a", "den"} & set(keys) and (asks or not _holds_matrices(document)) else None


def _holds_matrices(table: object) -> bool:
    entries = table.values() if isinstance(table, dict) else table if isinstance(table, list) else ()
    is_rows = isinstance(table, list) and bool(table) and isinstance(table[0], int | float | list)
    return is_rows or any(map(_holds_matrices, entries))


def _arguments(document: Table, folder: Path, labelled: bool) -> dict[str, Any]:
    """`labelled` says whether an error gives the number of the objective or constraint at fault."""
    entries = [entry for name in SECTIONS for entry in as_list(document.get(name, []))]
    count = len(as_list(document.get("keep_stable", []))) + sum(map(count_goals, entries))
    within_limit(
        "It has {} goals", count, MAX_GOALS, "Give a range of parameters in the place of many plants."
    )
    subjects = Subjects(document, folder)
    goals, constraints = (_section(name, document, subjects, labelled) for name in SECTIONS)
    arguments: dict[str, Any] = {"goals": goals, "subject_to": constraints}
    if not (every := goals_of(arguments)):
        raise InputError('It has no objective. Add an [[objective]] with a goal and a plant = "FILE".')
    kept = subjects.plants.named(document["keep_stable"]) if document.get("keep_stable") else []
    constraints += [keep_stable(plant, every[0], document.get("margin", STABILITY_MARGIN)) for plant in kept]
    subjects.plants.check_all_used()
    if "eps" in document and not any("eps" in goal.options for goal in every):
        note("Note: eps has no effect, as no goal is pseudospectral. See --objective.")
    if "margin" in document and not kept and not any(isinstance(goal, Stabilize) for goal in every):
        note("Note: margin has no effect without --keep-stable or the goal stabilize.")

    arguments |= {key: document[key] for key in SEARCH_KEYS if key in document}
    if "formula" in document:  # from the command line
        document = {
            **document,
            "structure": with_formula_flags(document.get("structure"), document["formula"]),
        }
    if "structure" in document:
        arguments["structure"] = read_structure(document["structure"])
    if "solver" in document:
        arguments["solver"] = _solver(document["solver"])
    if "initial" in document:
        arguments["initial"] = read_initial(document["initial"], subjects.plants)
    return arguments


def _section(name: str, document: Table, subjects: Subjects, labelled: bool) -> list[Goal | Bound]:
    found: list[Goal | Bound] = []
    for number, entry in enumerate(as_list(document.get(name, [])), start=1):
        if not isinstance(entry, dict):
            raise InputError(f"Write each {name} as a table [[{name}]], with a goal and a plant.")
        with prefixed(f"{name} {number}" if labelled else ""):
            found += read_goals(entry, document, subjects, bounded=name == "constraint")
    return found


def _solver(given: object) -> str | Solver:
    options = {"name": given} if isinstance(given, str) else dict(as_table("solver", given))
    name = options.pop("name", METHODS[0])
    if not isinstance(name, str) or name.lower() not in SOLVERS:
        raise InputError(f"There is no solver {quoted(name)}.{suggestion(name, SOLVERS)}")
    if name.lower() not in METHODS:
        if options:
            raise InputError(f"The solver {name} has no options, but {listed(options)} is given.")
        return name
    default = solver_for(name)
    with prefixed("solver"):
        check_keys(options, [field.name for field in fields(default)])
        try:
            return replace(default, **options) if options else name
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
