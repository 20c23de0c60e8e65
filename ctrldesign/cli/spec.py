"""From a TOML spec, or from plant files, and the command's options to the arguments of `design`.

Plant files on the command line are read as a spec with one objective, so both take one path.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ctrldesign.cli.output import note
from ctrldesign.cli.spec_loops import SUBJECT_KEYS, Readers, SpecLoops, transfer_function
from ctrldesign.synthesis.search.method import SOLVERS
from nsopt_core.solvers import METHODS, solver_for
from plants.checks import sample_time
from plants.controllers.pid import PID, TERMS
from plants.controllers.structure import Structure
from plants.errors import InputError
from plants.goals import GOALS, STABILITY_MARGIN, Bound, Goal, Margins, Stabilize, default_goal, keep_stable
from plants.io import (
    controller_from_dict,
    is_typed_plant,
    load_controller,
    plant_from_dict,
    read_plant,
    read_toml,
)
from plants.io.reporting import listed, prefixed, quoted
from plants.models.model import Model, with_labels
from plants.models.plant import MATRICES, Plant

# These go to `design` as they are.
SEARCH_KEYS = (
    *("order", "stable_controller", "max_gain", "gain_penalty", "precision"),
    *("starts", "restarts", "max_iter", "max_time", "seed", "workers", "scheduler"),
)
READING_KEYS = ("dt", "sample", "pick", "state_feedback", "nmeas", "ncon", "vary", "sparse")
# These are for the commands, and not for `design`.
COMMAND_TABLES = {"export": ("file", "dt", "limits"), "tradeoff": ("limits", "against")}
SPEC_KEYS = (
    *("plants", "objective", "constraint", "keep_stable", "eps", "margin", "structure", "initial", "solver"),
    *("weights", "diagrams", "max_order", *COMMAND_TABLES),
    *READING_KEYS,
    *SEARCH_KEYS,
)
SWITCHES = ("stable_controller", "state_feedback", "diagonal", "sparse")
DELAY_KEYS = ("delay", "InputDelay", "OutputDelay", "IODelay")
INLINE_KEYS = (
    *DELAY_KEYS,
    *MATRICES,
    "B2",
    "C2",
    "D22",
    "E",
    "Ts",
    "dt",
    "sample",
    "input_names",
    "output_names",
    "num",
    "den",
    "nmeas",
    "ncon",
)


def design_arguments(
    paths: Sequence[str | Path], objective: str | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """`options` are a spec's settings, which they override. A `Path` in them is taken as it is."""
    specs = {
        path: document
        for path in paths
        if isinstance(path, Path) and (document := _read_spec(path)) is not None
    }
    if not specs:
        goal = {"plant": list(paths)} | ({} if objective is None else {"goal": objective})
        return _Spec({"objective": goal, **options}, Path(), labelled=False).arguments()
    path, document = specs.popitem()
    if len(paths) > 1 or objective is not None:
        extra = "--objective" if len(paths) == 1 else "other files"
        raise InputError(f"{path.name} is a spec, which names its own plants and goals. Leave out {extra}.")
    with prefixed(path.name):
        _check_keys(document, SPEC_KEYS)
        kept = _as_list(document.get("keep_stable", [])) + options.get("keep_stable", [])
        return _Spec({**document, **options, "keep_stable": kept}, path.parent, labelled=True).arguments()


def command_settings(source: str | Path) -> dict[str, Any]:
    """A spec's max_order, which may be None, and its [export] and [tradeoff], which may be empty."""
    path = Path(source)
    document = (_read_spec(source) if isinstance(source, Path) else None) or {}
    settings: dict[str, Any] = {"max_order": document.get("max_order")}
    with prefixed(path.name):
        for name, keys in COMMAND_TABLES.items():
            settings[name] = table = _table(name, document.get(name, {}))
            with prefixed(name):
                _check_keys(table, keys)
        if "file" in (export := settings["export"]):
            export["file"] = path.parent / Path(str(export["file"])).expanduser()
    return settings


def goals_of(arguments: Mapping[str, Any]) -> list[Goal]:
    """Those of the objectives and of the constraints, among the arguments of `design`."""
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


def _holds_matrices(table: Any) -> bool:
    entries = table.values() if isinstance(table, dict) else table if isinstance(table, list) else ()
    is_rows = isinstance(table, list) and bool(table) and isinstance(table[0], int | float | list)
    return is_rows or any(map(_holds_matrices, entries))


class _Spec:
    def __init__(self, document: dict[str, Any], folder: Path, labelled: bool) -> None:
        self._document, self._folder, self._labelled = document, folder, labelled
        self._definitions = _table("plants", document.get("plants", {}))
        self._plants: dict[str | Path, Plant | Model] = {}
        weights, diagrams = (_table(key, document.get(key, {})) for key in ("weights", "diagrams"))
        self._loops = SpecLoops(weights, diagrams, Readers(self._plants_named, _structure, _check_keys))

    def arguments(self) -> dict[str, Any]:
        document = self._document
        goals = self._section("objective")
        constraints = self._section("constraint")
        if not goals and not constraints:
            raise InputError('It has no objective. Add an [[objective]] with a goal and a plant = "FILE".')
        like = goals[0] if goals else getattr(constraints[0], "goal", constraints[0])
        kept = self._plants_named(document["keep_stable"]) if document.get("keep_stable") else []
        constraints += [keep_stable(plant, like, document.get("margin", STABILITY_MARGIN)) for plant in kept]
        for name in self._definitions:
            if name not in self._plants:
                raise InputError(f"No goal uses the plant {quoted(name)}. Name it in one, or remove it.")
        every = goals_of({"goals": goals, "subject_to": constraints})
        if "eps" in document and not any(hasattr(goal, "eps") for goal in every):
            note("Note: eps has no effect, as no goal is pseudospectral. See --objective.")
        if "margin" in document and not kept and not any(isinstance(goal, Stabilize) for goal in every):
            note("Note: margin has no effect without --keep-stable or the goal stabilize.")

        arguments = {key: document[key] for key in SEARCH_KEYS if key in document}
        for key, read in (("structure", _structure), ("solver", _solver), ("initial", self._initial)):
            if key in document:
                arguments[key] = read(document[key])
        return arguments | {"goals": goals, "subject_to": constraints}

    def _section(self, section: str) -> list[Any]:
        found: list[Goal | Bound] = []
        for k, entry in enumerate(_as_list(self._document.get(section, [])), start=1):
            if not isinstance(entry, dict):
                raise InputError(f"Write each {section} as a table [[{section}]], with a goal and a plant.")
            with prefixed(f"{section} {k}" if self._labelled else ""):
                found += self._goals(entry, bounded=section == "constraint")
        return found

    def _goals(self, entry: dict[str, Any], bounded: bool) -> Sequence[Goal | Bound]:
        """One for each plant of the entry."""
        place = SUBJECT_KEYS.get(next((key for key in SUBJECT_KEYS if key in entry), ""), ("plant",))
        if entry.get("goal") == "margins":
            if not bounded:
                raise InputError(
                    'margins is a constraint. To make them as large as can be, use goal = "disk-margin".'
                )
            _check_keys(entry, ("goal", *place, "gain_db", "phase_deg"))
            margins = entry.get("gain_db", 0), entry.get("phase_deg", 0)
            return [Margins(subject, *margins) for subject in self._subjects(entry)]
        kind = _goal_class(entry["goal"]) if "goal" in entry else None
        own = [
            field.name for field in fields(kind or Goal) if field.name not in ("plant", "weight", "subject")
        ]
        if "channel" in entry and place == ("plant",):
            raise InputError(
                'A channel belongs to a loop. Write loop = "NAME or FILE" in the place of plant.'
            )
        _check_keys(entry, ("goal", *place, *own, *(("at_most", "at_least") if bounded else ("weight",))))
        subjects = self._subjects(entry)
        if kind is not None and kind.measures_channel and place != ("plant",) and "channel" not in entry:
            raise InputError(f'The {kind.title} needs a channel, such as channel = "S".')
        settings = {key: self._document[key] for key in own if key in self._document}
        settings |= {key: entry[key] for key in (*own, "weight") if key in entry}
        if kind is not None and "eps" in own and "eps" not in settings:
            raise InputError(f"The {kind.title} needs the size of the perturbations. Give --eps E (eps = E).")
        goals = [
            kind(plant, **settings) if kind else replace(default_goal(plant), **settings)
            for plant in subjects
        ]
        return [_bound(goal, entry) for goal in goals] if bounded else goals

    def _subjects(self, entry: dict[str, Any]) -> list[Any]:
        if entry.keys() & SUBJECT_KEYS:
            return self._loops.subjects(entry)
        if "plant" not in entry:
            raise InputError('It names no plant. Add plant = "NAME or FILE", or a list of them.')
        return self._plants_named(entry["plant"])

    def _plants_named(self, names: Any) -> list[Plant | Model]:
        if not _as_list(names) or not all(isinstance(name, str | Path) for name in _as_list(names)):
            raise InputError(
                f"A plant is given by its name under [plants] or by its file, not {quoted(names)}."
            )
        return [self._plant(name) for name in _as_list(names)]

    def _plant(self, name: str | Path) -> Plant | Model:
        key = name if name in self._definitions else self._source(name)
        if key in self._plants:
            return self._plants[key]
        if isinstance(key, str) and key in self._definitions:
            with prefixed(f"plants.{key}"):
                plant = with_labels(self._read(self._definitions[key]), name=key)
        elif isinstance(name, str) and self._definitions and isinstance(key, Path) and not key.exists():
            raise InputError(
                f"{quoted(name)} is neither a file nor one of the plants: {listed(self._definitions)}."
            )
        else:
            plant = self._read(name)
        return self._plants.setdefault(key, plant)

    def _read(self, definition: Any) -> Plant | Model:
        own = _table("A plant", {"file": definition} if isinstance(definition, str | Path) else definition)
        _check_keys(own, ("file", *READING_KEYS) if "file" in own else (*INLINE_KEYS, "file", "vary"))
        given = {key: own.get(key, self._document.get(key)) for key in READING_KEYS}
        dt, sample, state_feedback = given["dt"], given.pop("sample"), bool(given.pop("state_feedback"))
        channels = {key: given[key] for key in ("nmeas", "ncon") if given[key] is not None}
        if "file" in own:
            plant = read_plant(self._source(own["file"]), state_feedback=state_feedback, **given)
        elif given["vary"] is not None:
            raise InputError(
                "vary needs a script, and this plant is numbers. Move it to the script's own table."
            )
        elif "num" in own and "Ts" in own:
            plant = plant_from_dict({"den": [1]} | own | channels).with_dt(dt)
        elif "num" in own and own.keys() & DELAY_KEYS:
            plant = plant_from_dict({"den": [1]} | own | channels | {"dt": sample_time(dt) or 0})
        elif "num" in own:
            plant = Plant.from_system(transfer_function(own, sample_time(dt) or 0), **channels)
        elif state_feedback:
            raise InputError("state_feedback applies to files. Here, write C as the identity matrix.")
        else:
            stated = {} if dt is None or "Ts" in own else {"dt": dt}  # a delay's unit depends on it
            plant = plant_from_dict(stated | own | channels)
            plant = plant if "dt" in own else plant.with_dt(dt)
        return plant if sample is None else plant.sample(sample)

    def _initial(self, given: Any) -> Any:
        if isinstance(given, str | Path):
            return load_controller(self._path(given))
        if not isinstance(given, dict):
            return given
        with prefixed("initial"):
            _check_keys(given, (*"ABCD", "dt"))
            return controller_from_dict(given)

    def _source(self, name: Any) -> str | Path:
        return name if is_typed_plant(name, self._folder) else self._path(name)

    def _path(self, name: Any) -> Path:
        if not isinstance(name, str | Path):
            raise InputError(f"{quoted(name)} is not the name of a file.")
        if isinstance(name, Path) or name.startswith("~"):  # from the command line, or from the home folder
            return Path(name)
        return self._folder / name


def _goal_class(name: Any) -> type[Goal]:
    if not isinstance(name, str) or name.lower() not in GOALS:
        raise InputError(f"There is no goal {quoted(name)}.{_advice(name, (*GOALS, 'margins'))}")
    return GOALS[name.lower()]


def _bound(goal: Goal, entry: dict[str, Any]) -> Goal | Bound:
    given = [key for key in ("at_most", "at_least") if key in entry]
    if isinstance(goal, Stabilize):
        if given:
            raise InputError(f"stabilize takes a margin, not {given[0]}.")
        return goal
    key = "at_least" if goal.maximized else "at_most"
    if given != [key]:
        raise InputError(f"A constraint on the {goal.title} needs {key} = LIMIT, and no other bound.")
    return Bound(goal, entry[key])


def _structure(given: Any) -> Any:
    if isinstance(given, str):
        rows = [row.replace(",", " ").split() for row in given.strip("[] ").split(";")]
        if given.lower() in TERMS:
            return PID(given)
        if rows[0] and all(len(row) == len(rows[0]) and set(row) <= {"0", "1"} for row in rows):
            return Structure([[entry == "1" for entry in row] for row in rows])
        raise InputError(
            f"The structure {quoted(given)} is none of {', '.join(TERMS)}, "
            'nor a pattern of the free entries such as "1 0; 0 1".'
        )
    if not isinstance(given, dict):
        return Structure(given)
    with prefixed("structure"):
        if "pid" in given:
            _check_keys(given, ("pid", "kp", "ki", "kd", "tf", "diagonal"))
            return PID(given["pid"], **{key: value for key, value in given.items() if key != "pid"})
        if "blocks" in given:
            _check_keys(given, ("blocks", "lower", "upper"))
            return Structure.decentralized(_as_list(given["blocks"]), given.get("lower"), given.get("upper"))
        _check_keys(given, ("free", "fixed", "lower", "upper", "blocks", "pid"))
        return Structure(**given)


def _solver(given: Any) -> Any:
    options = {"name": given} if isinstance(given, str) else dict(_table("solver", given))
    name = options.pop("name", METHODS[0])
    if not isinstance(name, str) or name.lower() not in SOLVERS:
        raise InputError(f"There is no solver {quoted(name)}.{_advice(name, SOLVERS)}")
    if name.lower() not in METHODS:
        if options:
            raise InputError(f"The solver {name} has no options, but {listed(options)} is given.")
        return name
    default = solver_for(name)
    with prefixed("solver"):
        _check_keys(options, [field.name for field in fields(default)])
        try:
            return replace(default, **options) if options else name
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, not {quoted(value)}.")
    return value


def _check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key, value in table.items():
        if key in SPEC_KEYS and key not in (*known, "plants", "eps", "margin"):
            raise InputError(f"{key} belongs at the top of the spec, before the first [table].")
        if key not in known:
            raise InputError(f"The key {quoted(key)} is unknown here.{_advice(key, known)}")
        if key in SWITCHES and not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {quoted(value)}.")


def _advice(given: Any, known: Collection[str]) -> str:
    close = get_close_matches(str(given).lower(), known, n=1, cutoff=0.8)
    return f" Did you mean {close[0]}?" if close else f" Choose from {', '.join(known)}."
