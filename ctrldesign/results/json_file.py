"""result.json: a design with its plants, goals and history."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ctrldesign.folders import write_files
from ctrldesign.results.record import DesignRecord, Outcome
from ctrldesign.results.report import plant_names
from ctrldesign.results.saved_findings import finding_to_dict, saved_findings
from ctrldesign.strict_json import dumps, to_float
from nsopt_core.result import History
from plants.controllers.controller import Controller, as_controller
from plants.controllers.pid import PIDGains, PIDSettings
from plants.controllers.settings import settings_from_dict
from plants.errors import InputError
from plants.frequency.margins import LoopMargins
from plants.goals import GOALS, Goal
from plants.io import (
    check_format,
    controller_from_dict,
    controller_to_dict,
    read_json,
)
from plants.io.documents.json_file import NEWEST_FORMAT
from plants.io.reporting import PathName, prefixed
from plants.io.saved_loops import subject_from_dict, subject_to_dict, wiring_from_dict, wiring_to_dict
from plants.io.saved_models import model_from_dict, model_to_dict
from plants.loops.wiring import Wiring
from plants.models.plant import Plant

RESULT_NAME = "result.json"
FORMAT_1_GOALS = (
    *("spectral-radius", "pseudospectral-radius", "spectral-abscissa", "pseudospectral-abscissa"),
    *("hinf", "h2", "stability-radius", "stabilize"),
)


def summary(design: DesignRecord) -> dict[str, Any]:
    """The result without its plants and history: what `design --json` prints."""
    names = plant_names(design.plants)
    return {
        "format": NEWEST_FORMAT,
        "objective": design.objective,
        "feasible": design.feasible,
        "stable": design.stable,
        "message": design.message,
        **{key: value for key in ("obstacle", "cut_short") if (value := getattr(design, key))},
        **_review(design),
        "convention": design.convention,
        "controller": controller_to_dict(design.matrices),
        "pid": None if design.pid is None else design.pid._asdict(),
        **_settings(design),
        **_blocks(design),
        "objectives": [_outcome_to_dict(outcome, names, design.wirings) for outcome in design.objectives],
        "constraints": [_outcome_to_dict(outcome, names, design.wirings) for outcome in design.constraints],
        "stationarity": design.stationarity,
        "solver": design.solver,
        "seed": design.seed,
        "runs": design.runs,
        "evaluations": design.evaluations,
        "seconds": design.seconds,
    }


def result_text(design: DesignRecord) -> str:
    plants = [model_to_dict(plant, design.matrices) for plant in design.plants]
    history = {field.name: getattr(design.history, field.name) for field in fields(History)}
    wirings = [wiring_to_dict(wiring, design.matrices) for wiring in design.wirings]
    return dumps(
        summary(design)
        | {"plants": plants}
        | ({"wirings": wirings} if wirings else {})
        | {"history": history}
    )


def save_result(design: DesignRecord, path: PathName, overwrite: bool) -> None:
    file, text = Path(path).expanduser(), result_text(design)
    if file.suffix.lower() != ".json":
        raise InputError(
            f"{file.name}: A result is saved as .json. For the controller alone, as .mat or .csv, "
            "use save_controller(result, path)."
        )
    write_files({file: text}, overwrite, stacklevel=4)


def read_record(path: PathName) -> DesignRecord:
    document = read_json(path)
    check_format(document, path)
    with prefixed(Path(path).name):
        if "plants" not in document:
            raise InputError("It holds no plants. Give the whole result.json of a design.")
        try:
            return _design_from_dict(document)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:100]
            raise InputError(f"It is damaged ({cause}). Run the design again.") from None


def _outcome_to_dict(outcome: Outcome, names: dict[Plant, str], wirings: Sequence[Wiring]) -> dict[str, Any]:
    entry: dict[str, Any] = {"goal": None}
    if (goal := outcome.goal) is not None:
        entry = {"goal": goal.name, "plant": list(names).index(goal.plant), "plant_name": names[goal.plant]}
        entry |= {"options": goal.options} if _nests_options(goal) else goal.options
        entry |= {"subject": subject_to_dict(goal.subject, wirings)} if goal.subject else {}
    entry |= {field.name: getattr(outcome, field.name) for field in fields(outcome)[1:]}
    return {key: value for key, value in entry.items() if value or key not in ("note", "parameters")}


def _nests_options(goal: Goal) -> bool:
    return (
        goal.subject is not None
        or goal.name not in FORMAT_1_GOALS
        or "band" in goal.options
        or bool(goal.models)
    )


def _review(design: DesignRecord) -> dict[str, Any]:
    """Nothing for a design from a file without these, where an empty list would call it sound."""
    if not (design.margins or design.warnings or design.wirings):
        return {}
    return {
        "warnings": design.warnings,
        "findings": [finding_to_dict(finding) for finding in design.findings],
        "margins": {name: each._asdict() for name, each in design.margins.items()},
    }


def _settings(design: DesignRecord) -> dict[str, Any]:
    """The structure's own parameters, unless "pid" and "pids" already hold them all."""
    K = design.matrices
    implied = _with_pid_settings(K, design.pid, design.pids, design.wirings).parameters
    return {"settings": K.settings.to_dict()} if K.settings and K.parameters.keys() != implied.keys() else {}


def _blocks(design: DesignRecord) -> dict[str, Any]:
    """A diagram's, for other programs. Reading takes the blocks from the whole controller."""
    if not design.block_matrices:
        return {}
    return {
        "blocks": {name: controller_to_dict(block) for name, block in design.block_matrices.items()},
        "pids": {name: gains._asdict() for name, gains in design.pids.items()},
    }


def _pid_from_dict(entry: dict[str, Any], shape: tuple[int, ...]) -> PIDGains:
    kp, ki, kd = np.reshape([entry["kp"], entry["ki"], entry["kd"]], (3, *shape)).astype(float)
    return PIDGains(kp, ki, kd, float(entry["tf"]))


def _with_pid_settings(
    controller: Controller, pid: PIDGains | None, pids: Mapping[str, PIDGains], wirings: Sequence[Wiring]
) -> Controller:
    """The controller with the settings that a file's "pid" and "pids" imply."""

    def with_gains(part: Controller, gains: PIDGains | None) -> Controller:
        return replace(part, settings=gains and PIDSettings(gains))

    blocks = next((wiring.blocks for wiring in wirings if wiring.blocks), None)
    if blocks is None:
        return with_gains(controller, pid)
    pairs = zip(blocks, blocks.split(controller), strict=True)
    parts = [with_gains(part, pids.get(block.name)) for block, part in pairs]
    return replace(controller, settings=blocks.join(parts, controller.dt).settings)


def _goal_from_dict(entry: dict[str, Any], plants: list[Plant], wirings: Sequence[Wiring]) -> Goal:
    kind = GOALS[entry["goal"]]
    if "options" not in entry:
        names = [field.name for field in fields(kind) if field.name in ("weight", "eps", "margin")]
        return kind(plants[entry["plant"]], **{name: entry[name] for name in names})
    options = dict(entry["options"])
    if "band" in options:
        options["band"] = tuple(map(to_float, options["band"]))
    if "subject" not in entry:
        return kind(plants[entry["plant"]], **options)
    goal = kind(subject_from_dict(entry["subject"], wirings), **options)
    goal.loop(0).open  # noqa: B018 - fails here if the matrices do not fit together
    return goal


def _outcome_from_dict(entry: dict[str, Any], plants: list[Plant], wirings: Sequence[Wiring]) -> Outcome:
    goal = None if entry["goal"] is None else _goal_from_dict(entry, plants, wirings)
    return Outcome(
        goal=goal,
        title=str(entry["title"]),
        before=to_float(entry["before"]),
        after=to_float(entry["after"]),
        limit=None if entry["limit"] is None else float(entry["limit"]),
        **{key: bool(entry[key]) for key in ("holds", "active", "stable")},
        note=str(entry.get("note", "")),
        parameters={str(name): float(at) for name, at in dict(entry.get("parameters", {})).items()} or None,
    )


def _design_from_dict(document: dict[str, Any]) -> DesignRecord:
    plants: list[Any] = [model_from_dict(entry) for entry in document["plants"]]
    controller = controller_from_dict(document["controller"])
    wirings = [wiring_from_dict(entry) for entry in document.get("wirings", [])]
    for plant in (*plants, *(wiring.plant for wiring in wirings)):
        as_controller(controller, plant)
    objectives, constraints = (
        tuple(_outcome_from_dict(entry, plants, wirings) for entry in document[key])
        for key in ("objectives", "constraints")
    )
    if not any(outcome.goal for outcome in objectives):
        raise ValueError("it has no objective")
    columns = [[to_float(value) for value in document["history"][field.name]] for field in fields(History)]
    objective, violation, evaluations, time = np.array(columns)
    shapes = {block.name: block.shape for wiring in wirings for block in wiring.blocks or ()}
    pid = None if document["pid"] is None else _pid_from_dict(document["pid"], controller.D.shape)
    pids = {
        name: _pid_from_dict(entry, shapes[name]) for name, entry in dict(document.get("pids", {})).items()
    }
    if "settings" in document:
        controller = replace(controller, settings=settings_from_dict(document["settings"]))
    else:
        controller = _with_pid_settings(controller, pid, pids, wirings)
    return DesignRecord(
        matrices=controller,
        objective=to_float(document["objective"]),
        feasible=bool(document["feasible"]),
        stable=bool(document["stable"]),
        message=str(document["message"]),
        obstacle=str(document.get("obstacle", "")),
        cut_short=str(document.get("cut_short", "")),
        findings=saved_findings(document),
        margins={
            name: LoopMargins(*(to_float(entry[key]) for key in LoopMargins._fields))
            for name, entry in dict(document.get("margins", {})).items()
        },
        objectives=objectives,
        constraints=constraints,
        pid=pid,
        pids=pids,
        stationarity=to_float(document["stationarity"]),
        history=History(objective, violation, np.array(list(map(int, evaluations)), dtype=np.int64), time),
        solver=str(document["solver"]),
        seed=int(document["seed"]),
        runs=int(document["runs"]),
        evaluations=int(document["evaluations"]),
        seconds=float(document["seconds"]),
    )
