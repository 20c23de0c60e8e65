"""From a design to its C files."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ctrldesign.export import recheck, source
from ctrldesign.export.realization import METHODS, realized
from ctrldesign.export.windup import Limits, LimitsLike, anti_windup, checked_limits, control_names
from ctrldesign.results.record import DesignRecord
from ctrldesign.results.report import filled
from ctrldesign.text import number, number_beside, printable
from plants.checks import SampleTime, compatible_times, describe_time, positive_number
from plants.controllers.blocks import joined
from plants.controllers.controller import Controller, as_controller
from plants.errors import InputError
from plants.goals.base import Goal, Measured, Wired
from plants.loops.loop import Loop
from plants.loops.wiring import Wiring
from plants.models.model import Assessment, Model, as_model
from plants.models.plant import Plant
from plants.models.systems import is_system
from plants.uncertain.box import describe

Checked: TypeAlias = "Goal | Measured | Sequence[Goal | Measured] | None"

UNDECIDED = 1e-8  # so near the unit circle, a pole is slow beside the sample time rather than unstable
COSTLY_HOLD = 0.2  # of the delay margin; half a period is the delay that holding u adds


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
    """That of the code, if it is known."""
    period = None if dt is None else positive_number("The sample time", dt)
    if designed and not compatible_times(designed, period):
        raise InputError(
            f"The controller was designed in {describe_time(designed)}, and cannot run at {period:g}. Leave the "
            "sample time out, or design for the plant sampled at that rate."
        )
    if not (designed or period or static):
        raise InputError(
            "The controller is in continuous time, so the C code needs a sample time: export(..., dt=T)."
        )
    return period if designed is True or not designed else float(designed)


def prepare(
    design: DesignRecord, path: Path, dt: float | None, limits: LimitsLike, method: str, check_on: Checked
) -> tuple[Export, dict[Path, str]]:
    """The record, and the text of each file. Nothing is written."""
    K, name = design.matrices, source.identifier(path.stem)
    period = checked_period(dt, K.dt, static=not K.order)
    if method not in METHODS:
        raise InputError(f"`method` is {' or '.join(METHODS)}, not {method!r}.")
    sampling, wirings = None if K.dt else period, _wirings(design, check_on)
    blocks = _blocks(design, sampling, limits, method)
    matrices = joined([block.law.controller(None) for block in blocks], period or K.dt)
    with np.errstate(all="ignore"):
        found = [recheck.assess(wiring, matrices, sampling) for wiring in wirings]
    for wiring, each in zip(wirings, found, strict=True):
        # A reduced model may lack the mode that made the design unstable.
        reduced = check_on is None and any(getattr(model, "is_large", False) for model in wiring.models)
        if not each.stable or (reduced and not design.stable):
            raise InputError(_refusal(design, wiring, each, sampling, own=check_on is None))
    message = _message(found, matrices, sampling, method, own=check_on is None)
    warnings = _warnings(design, wirings, sampling)
    remarks = [*_usage(design, name, blocks, period), message, *(f"Warning: {each}" for each in warnings)]
    header = path.with_suffix(".h")
    return Export(source=path, header=header, matrices=matrices, message=message, warnings=warnings), {
        path: source.source(name, header.name, blocks),
        header: source.header(name, blocks, period, remarks),
    }


def _wirings(design: DesignRecord, check_on: Checked) -> list[Wiring]:
    """A plant stands in the loop as the design's own do."""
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
        raise InputError("`check_on` is empty. The loop is always checked, on at least one plant.")
    for wiring in wirings:
        if not compatible_times(wiring.dt, design.matrices.dt):
            raise InputError(
                f"The design is in {describe_time(design.matrices.dt)}, but {wiring.name or 'the plant'} in "
                f"`check_on` is in {describe_time(wiring.dt)}. Give it as the design's own plants are."
            )
        as_controller(design.matrices, wiring.plant)
    return list(dict.fromkeys(wirings))


def _wiring(subject: Measured, sign: float) -> Wiring:
    return subject.wiring if isinstance(subject, Wired) else Loop.around(as_model(subject), sign).wiring


def _blocks(
    design: DesignRecord, sampling: float | None, limits: LimitsLike, method: str
) -> list[source.Block]:
    K, plant = design.matrices, design.plants[0]
    controls, (lower, upper) = control_names(plant), checked_limits(limits, plant)
    crossovers = [each.crossover for each in design.margins.values() if 0 < each.crossover < math.inf]
    crossover = min(crossovers, default=0.0) * float(K.dt or sampling or 0.0)
    parts: list[tuple[str | None, Controller, Sequence[str], Sequence[str]]]
    if design.tuned is None:
        parts = [(None, K, _measurements(design), [_named("the control", name) for name in controls])]
    else:
        parts = [
            (each.name, design.block_matrices[each.name], each.inputs, each.outputs) for each in design.tuned
        ]
    blocks, first = [], 0
    for name, controller, inputs, outputs in parts:
        own = Limits(lower[first : first + len(outputs)], upper[first : first + len(outputs)])
        law, first = realized(controller, sampling, method), first + len(outputs)
        inputs, outputs = [*map(printable, inputs)], [*map(printable, outputs)]
        blocks.append(
            source.Block(
                name and printable(name), law, own, anti_windup(law, own, crossover), inputs, outputs
            )
        )
    return blocks


def _measurements(design: DesignRecord) -> list[str]:
    is_loop = design.convention == "u = K e"
    plant: Plant | Model = design.wirings[0].models[0] if is_loop else design.plants[0]
    names = plant.output_names or [""] * plant.outputs
    if is_loop:
        return [f"the error, set point minus {_named('measurement', name)}" for name in names]
    return [_named("the measurement", name) for name in names]


def _named(role: str, name: str) -> str:
    return role if re.fullmatch(r"([uy](\[\d+\])?)?", name) else f"{role} {name}"


def _usage(
    design: DesignRecord, name: str, blocks: Sequence[source.Block], period: float | None
) -> list[str]:
    if design.tuned is not None:
        law = "Each block's outputs are +K times its inputs. The diagram's junctions and gains are the caller's."
        if recheck.between_blocks(design.wirings[0]).any():
            law += f" One block feeds another within a period, so step them one by one, and not with {name}_step."
    elif design.convention == "u = K e":
        law = "The law is u = K e. Pass the ERROR e = r - y as the argument y, and not the measurement."
    elif design.wirings:
        law = "The law is u = +K y. For a plant that was given as a Loop, pass the error e = r - y as y."
    else:
        law = "The law is u = +K y, with no minus sign. Signals are deviations from the operating point."
    tracking = [
        f"At a limit, the integrators{f' of {block.name}' if block.name else ''} track it with a time constant of "
        f"{number(block.windup.samples * (period or 1), 3)}{'' if period else ' samples'}."
        for block in blocks
        if block.windup.gain.any()
    ]
    return [law, *tracking]


def _pole_measure(found: Assessment, discrete: bool) -> str:
    value = number_beside(found.value, float(discrete))
    where = f" at {describe(found.parameters)}" if found.parameters else ""
    return f"spectral {'radius' if discrete else 'abscissa'} {value}{where}"


def _message(
    found: list[Assessment], matrices: Controller, sampling: float | None, method: str, own: bool
) -> str:
    how = f"Sampled at dt = {sampling:g}" if sampling else "Rounded"
    if sampling:
        how += {"tustin": " by Tustin's method", "zoh": " with a zero-order hold"}[method] * bool(
            matrices.order
        )
        how += " and rounded"
    loops = "the loop is" if len(found) == 1 else f"all {len(found)} loops are"
    worst = max(found, key=lambda each: each.value)
    sentences = [f"{how} to single precision, {loops} stable ({_pole_measure(worst, bool(matrices.dt))})."]
    sentences += ["That is the worst that a search of the box found."] * bool(worst.parameters)
    sentences += dict.fromkeys(
        line for each in found if not each.parameters for line in each.note.splitlines()
    )
    sentences += ["The check was made on plants given for it, and not on the design's own."] * (not own)
    sentences += ["No sample time was given, so the check is in continuous time."] * (not matrices.dt)
    return " ".join(sentences)


def _delay_margin(design: DesignRecord) -> float:
    return min((each.delay for each in design.margins.values() if each.delay > 0), default=math.inf)


def _refusal(
    design: DesignRecord, wiring: Wiring, found: Assessment, sampling: float | None, own: bool
) -> str:
    loop = f"the loop around {wiring.name}" if wiring.name else "the loop"
    if not design.stable and own:
        return f"Nothing was exported: the design itself leaves {loop} unstable."
    if sampling and abs(found.value - 1) < UNDECIDED:
        return (
            f"Nothing was exported: sampled at {sampling:g}, {loop} has a pole within {UNDECIDED:g} of the unit "
            "circle, so its stability cannot be confirmed. Sample more slowly."
        )
    state = f"{loop} is unstable ({_pole_measure(found, bool(sampling or design.matrices.dt))})"
    if not sampling:
        advice = (
            'Design with precision="single", or for more margin.' if own else "Design for that plant too."
        )
        return f"Nothing was exported: with the controller rounded to single precision, {state}. {advice}"
    margin = _delay_margin(design)
    faster = f" (the delay margin, {margin:.3g}, suggests {2 * COSTLY_HOLD * margin:.2g} or less)"
    return (
        f"Nothing was exported: with the controller sampled at {sampling:g} and rounded, {state}. Sample "
        f"faster{faster * (sampling > 2 * COSTLY_HOLD * margin)}, or design for the sampled plant, plant.sample(T)."
    )


def _warnings(design: DesignRecord, wirings: list[Wiring], sampling: float | None) -> list[str]:
    warnings = [] if design.feasible else ["The design does not meet all its constraints."]
    if sampling and (share := sampling / 2 / _delay_margin(design)) > COSTLY_HOLD:
        warnings.append(
            f"Holding u delays it by half a period, which is {share:.0%} of the loop's delay margin. Sample faster, "
            "or design for the sampled plant."
        )
    if design.matrices.dt and any((recheck.between_blocks(each) != each.plant.D).any() for each in wirings):
        warnings.append(
            "The plant has a feedthrough, so the design takes each y to depend on the u of the same step. Code that "
            "reads y before it writes u closes another loop. Give the plant's feedthrough a delay of one sample."
        )
    return warnings
