"""From a design to its C files."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ctrldesign.export import recheck, source, wording
from ctrldesign.export.realization import realized
from ctrldesign.export.windup import ActuatorLimits, LimitsLike, anti_windup, checked_limits
from ctrldesign.results.record import DesignRecord
from ctrldesign.results.report import filled
from ctrldesign.text import printable
from plants.checks import SampleTime, compatible_times, describe_time, positive_number
from plants.controllers.blocks import joined
from plants.controllers.controller import Controller, as_controller
from plants.errors import InputError
from plants.goals.base import Goal
from plants.loops.loop import Loop
from plants.loops.subjects import SubjectLike, Wired
from plants.loops.wiring import Wiring
from plants.lti.foreign import is_system
from plants.lti.sampling import METHODS
from plants.messages import Argument
from plants.models.plant import as_model

Checked: TypeAlias = "Goal | SubjectLike | Sequence[Goal | SubjectLike] | None"


@dataclass(frozen=True, eq=False, kw_only=True)
class Export:
    """What `Design.export` wrote. It prints as a few sentences.

    Attributes
    ----------
    source, header : Path
    matrices : Controller
        The discrete controller that the code runs within its limits, with its rounded coefficients and its states.
    message : str
        What the loop was checked on, and what that showed.
    warnings : list of str
        What should be looked at before the code is installed.

    Examples
    --------
    >>> import ctrldesign as cd
    >>> result = cd.design(cd.Plant(1, 1, 1, dt=0), max_gain=3, workers=1)
    >>> written = result.export("law.c", dt=0.01)
    >>> written.header.name, written.matrices.dt
    ('law.h', 0.01)
    """

    source: Path
    header: Path
    matrices: Controller
    message: str
    warnings: list[str]

    def __str__(self) -> str:
        said = [f"Wrote {self.source} and {self.header}. {self.message}"]
        return "\n".join(filled(text) for text in said + [f"Warning: {each}" for each in self.warnings])


def checked_path(path: str | os.PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if file.suffix != ".c":
        raise InputError(f"{file.name}: The controller is exported as C, so the name must end in .c.")
    if not re.fullmatch(r"[\w .+-]+", file.stem):
        raise InputError(
            f"{file.name}: An #include cannot safely name this file. Use letters, digits, spaces and _ . + - only."
        )
    return file


def checked_period(dt: float | None, designed: SampleTime, static: bool) -> float | None:
    """The sample time of the code, from the argument `dt` and the design's time base; None if it is unknown."""
    period = None if dt is None else positive_number("The sample time", dt)
    if designed and not compatible_times(designed, period):
        raise InputError(
            f"The controller was designed in {describe_time(designed)}, and cannot run at {period:g}. Leave the "
            "sample time out, or design for the plant sampled at that rate."
        )
    if not (designed or period or static):
        raise InputError(
            "The controller is in continuous time, so the C code needs a sample time: ",
            Argument("export_dt", "T", python="export(..., dt=T)"),
            ".",
        )
    return period if designed is True or not designed else float(designed)


def prepare(
    design: DesignRecord, path: Path, dt: float | None, limits: LimitsLike, method: str, check_on: Checked
) -> tuple[Export, dict[Path, str]]:
    """The `Export` and the text of each of its files. Nothing is written."""
    K, name = design.matrices, source.identifier(path.stem)
    period = checked_period(dt, K.dt, static=not K.order)
    if method not in METHODS:
        raise InputError(Argument("method"), f" is {' or '.join(METHODS)}, not {method!r}.")
    sampling, wirings = None if K.dt else period, _wirings(design, check_on)
    blocks = _blocks(design, sampling, limits, method)
    matrices = joined([block.law.controller(None) for block in blocks], period or K.dt)
    with np.errstate(all="ignore"):
        found = [recheck.assess(wiring, matrices, sampling) for wiring in wirings]
    for wiring, each in zip(wirings, found, strict=True):
        # A reduced model may lack the mode that made the design unstable.
        reduced = check_on is None and any(getattr(model, "is_large", False) for model in wiring.models)
        if not each.stable or (reduced and not design.stable):
            raise InputError(wording.refusal(design, wiring, each, sampling, own=check_on is None))
    message = wording.message(found, matrices, sampling, method, own=check_on is None)
    warnings = wording.cautions(design, wirings, blocks, sampling)
    remarks = [*wording.usage(design, name, blocks, period), message]
    remarks += [f"Warning: {each}" for each in warnings] + [
        f"From the design: {each}" for each in design.warnings
    ]
    header = path.with_suffix(".h")
    return Export(source=path, header=header, matrices=matrices, message=message, warnings=warnings), {
        path: source.source(name, header.name, blocks),
        header: source.header(name, blocks, period, remarks),
    }


def _wirings(design: DesignRecord, check_on: Checked) -> list[Wiring]:
    """The loops to check. A bare plant in `check_on` is closed with the design's own sign convention."""
    if check_on is None:
        return list(
            dict.fromkeys(_wiring(goal.measured, 1.0) for goal in {g.plant: g for g in design.goals}.values())
        )
    sign = -1.0 if design.convention == "u = K e" else 1.0
    given = list(check_on) if isinstance(check_on, Sequence) and not is_system(check_on) else [check_on]
    wirings = [
        _wiring(each.measured, 1.0) if isinstance(each, Goal) else _wiring(each, sign) for each in given
    ]
    if not wirings:
        raise InputError(
            Argument("check_on"), " is empty. The loop is always checked, on at least one plant."
        )
    for wiring in wirings:
        if not compatible_times(wiring.dt, design.matrices.dt):
            raise InputError(
                f"The design is in {describe_time(design.matrices.dt)}, but {wiring.name or 'the plant'} in ",
                Argument("check_on"),
                f" is in {describe_time(wiring.dt)}. Give it as the design's own plants are.",
            )
        as_controller(design.matrices, wiring.plant)
    return list(dict.fromkeys(wirings))


def _wiring(subject: SubjectLike, sign: float) -> Wiring:
    return subject.wiring if isinstance(subject, Wired) else Loop.around(as_model(subject), sign).wiring


def _blocks(
    design: DesignRecord, sampling: float | None, limits: LimitsLike, method: str
) -> list[source.ExportedBlock]:
    K, (lower, upper) = design.matrices, checked_limits(limits, design.plants[0])
    crossovers = [each.crossover for each in design.margins.values() if 0 < each.crossover < math.inf]
    crossover = min(crossovers, default=0.0) * float(K.dt or sampling or 0.0)
    parts: list[tuple[str | None, Controller, Sequence[str], Sequence[str]]]
    if design.tuned is None:
        parts = [(None, K, wording.measurements(design), wording.controls(design))]
    else:
        parts = [
            (each.name, design.block_matrices[each.name], each.inputs, each.outputs) for each in design.tuned
        ]
    blocks, first = [], 0
    for name, controller, inputs, outputs in parts:
        own = ActuatorLimits(lower[first : first + len(outputs)], upper[first : first + len(outputs)])
        law, first = realized(controller, sampling, method), first + len(outputs)
        inputs, outputs = [*map(printable, inputs)], [*map(printable, outputs)]
        blocks.append(
            source.ExportedBlock(
                name and printable(name), law, own, anti_windup(law, own, crossover), inputs, outputs
            )
        )
    return blocks
