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
from ctrldesign.results.saved_values import (
    Damage,
    Entry,
    dict_of,
    list_of,
    optional,
    plain_fields,
    read,
    text,
    whole,
)
from ctrldesign.strict_json import dumps, to_float, with_infinities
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
FORMAT_1_OPTIONS = ("weight", "eps", "margin")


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
    wirings = [wiring_to_dict(wiring, design.matrices, designed=True) for wiring in design.wirings]
    return dumps(
        summary(design)
        | {"plants": plants}
        | ({"wirings": wirings} if wirings else {})
        | {"history": history}
    )


def save_result(design: DesignRecord, path: PathName, overwrite: bool) -> None:
    file = Path(path).expanduser()
    if file.suffix.lower() != ".json":
        raise InputError(
            f"{file.name}: A result is saved as .json. For the controller alone, as .mat or .csv, "
            "use save_controller(result, path)."
        )
    write_files({file: result_text(design)}, overwrite, stacklevel=4)


def read_record(path: PathName) -> DesignRecord:
    document = read_json(path)
    check_format(document, path)
    with prefixed(Path(path).name):
        if "plants" not in document:
            raise InputError("It holds no plants. Give the whole result.json of a design.")
        try:
            return _design_from_dict(document)
        except Damage as damage:
            raise InputError(f"It is damaged ({damage}). Run the design again.") from None


def _outcome_to_dict(outcome: Outcome, names: dict[Plant, str], wirings: Sequence[Wiring]) -> dict[str, Any]:
    entry: dict[str, Any] = {"goal": None}
    if (goal := outcome.goal) is not None:
        entry = {"goal": goal.name, "plant": list(names).index(goal.plant), "plant_name": names[goal.plant]}
        entry |= {"options": goal.options} if _nests_options(goal) else goal.options
        entry |= {"subject": subject_to_dict(goal.subject, wirings)} if goal.subject else {}
    entry |= {field.name: getattr(outcome, field.name) for field in fields(outcome)[1:]}
    return {key: value for key, value in entry.items() if value or key not in ("note", "parameters")}


def _nests_options(goal: Goal) -> bool:
    """Whether the goal's arguments go under "options". A goal that format 1 could hold has them beside its name."""
    in_format_1 = goal.name in FORMAT_1_GOALS and goal.options.keys() <= set(FORMAT_1_OPTIONS)
    return not in_format_1 or goal.subject is not None or bool(goal.models)


def _review(design: DesignRecord) -> dict[str, Any]:
    """The findings and margins. A design from a file that had none gets no keys: an empty list would call it sound."""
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
    """A diagram's tunable blocks, for other programs. Reading takes them from the whole controller."""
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


def _goal_from_dict(entry: Entry, plants: list[Plant], wirings: Sequence[Wiring]) -> Goal:
    """Any goal in `GOALS`, from the arguments that its `options` gave."""
    kind = read(entry, "goal", GOALS.__getitem__)
    flat = {key: entry[key] for key in FORMAT_1_OPTIONS if key in entry}
    options: dict[str, Any] = read(entry, "options", dict_of(with_infinities), flat)
    if "subject" not in entry:
        return kind(read(entry, "plant", dict(enumerate(plants)).__getitem__), **options)
    goal = kind(read(entry, "subject", lambda subject: subject_from_dict(subject, wirings)), **options)
    goal.loop(0).open  # noqa: B018 - fails here if the matrices do not fit together
    return goal


def _outcome_from_dict(entry: Entry, plants: list[Plant], wirings: Sequence[Wiring]) -> Outcome:
    return Outcome(
        **plain_fields(Outcome, entry),
        goal=_goal_from_dict(entry, plants, wirings) if read(entry, "goal", optional(text)) else None,
        limit=read(entry, "limit", optional(to_float)),
        parameters=read(entry, "parameters", dict_of(to_float), {}) or None,
    )


def _history_from_dict(entry: Entry) -> History:
    objective, violation, time = (
        np.array(read(entry, key, list_of(to_float))) for key in ("objective", "violation", "time")
    )
    evaluations = np.array(read(entry, "evaluations", list_of(whole)), dtype=np.int64)
    if not len(objective) == len(violation) == len(evaluations) == len(time):
        raise ValueError("its lists differ in length")
    return History(objective, violation, evaluations, time)


def _margins_from_dict(entry: Entry) -> LoopMargins:
    return LoopMargins(*(read(entry, key, to_float) for key in LoopMargins._fields))


def _design_from_dict(document: Entry) -> DesignRecord:
    plants: list[Any] = read(document, "plants", list_of(model_from_dict))
    wirings = read(document, "wirings", list_of(wiring_from_dict), [])
    controller = read(document, "controller", lambda entry: _fitting_controller(entry, plants, wirings))
    outcomes = list_of(lambda entry: _outcome_from_dict(entry, plants, wirings))
    objectives, constraints = (tuple(read(document, key, outcomes)) for key in ("objectives", "constraints"))
    if not any(outcome.goal for outcome in objectives):
        raise Damage("objectives", "none of them has a goal")
    shapes = {block.name: block.shape for wiring in wirings for block in wiring.blocks or ()}
    pid = read(document, "pid", optional(lambda entry: _pid_from_dict(entry, controller.D.shape)))
    pids = read(
        document, "pids", lambda pids: {name: _pid_from_dict(pids[name], shapes[name]) for name in pids}, {}
    )
    if settings := read(document, "settings", optional(settings_from_dict), None):
        controller = replace(controller, settings=settings)
    else:
        controller = _with_pid_settings(controller, pid, pids, wirings)
    return DesignRecord(
        **plain_fields(DesignRecord, document),
        matrices=controller,
        findings=saved_findings(document),
        margins=read(document, "margins", dict_of(_margins_from_dict), {}),
        objectives=objectives,
        constraints=constraints,
        pid=pid,
        pids=pids,
        history=read(document, "history", _history_from_dict),
    )


def _fitting_controller(entry: Entry, plants: list[Plant], wirings: Sequence[Wiring]) -> Controller:
    controller = controller_from_dict(entry)
    for plant in (*plants, *(wiring.plant for wiring in wirings)):
        as_controller(controller, plant)
    for blocks in filter(None, (wiring.blocks for wiring in wirings)):
        if (order := sum(block.order for block in blocks)) != controller.order:
            raise ValueError(
                f"it has order {controller.order}, but the blocks in wirings have {order} in all"
            )
    return controller
