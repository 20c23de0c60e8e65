"""From a design to its C files."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ctrldesign.export import recheck, wording
from ctrldesign.export.board_test import test_program
from ctrldesign.export.c_text import identifier
from ctrldesign.export.law import SampledLaw
from ctrldesign.export.network import Cut, around, cut_of, separate_blocks, wiring_of, wirings_of
from ctrldesign.export.sampled_loop import has_plants_in_series
from ctrldesign.export.sampling import checked_period, sampled_law
from ctrldesign.export.source import Code, Step
from ctrldesign.export.windup import LimitsLike, RateLike
from ctrldesign.results.record import DesignRecord
from ctrldesign.results.report import filled
from ctrldesign.text import printable
from plants.checks import compatible_times, describe_time
from plants.controllers.controller import Controller, as_controller
from plants.delays.form import LONG_SAMPLES, MAX_SAMPLES
from plants.errors import InputError
from plants.goals.base import Goal
from plants.loops.diagram import Names
from plants.loops.subjects import SubjectLike
from plants.loops.wiring import Wiring
from plants.lti.foreign import is_system
from plants.messages import Argument
from plants.uncertain.operating_range import operating_ranges

Checked: TypeAlias = "Goal | SubjectLike | Sequence[Goal | SubjectLike] | None"


@dataclass(frozen=True, eq=False, kw_only=True)
class Export:
    """What `Design.export` wrote. It prints as a few sentences.

    Attributes
    ----------
    source, header : Path
    test : Path
        A program that holds the code to recorded inputs and outputs, on the board.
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
    test: Path | None = None
    matrices: Controller
    message: str
    warnings: list[str]

    def __str__(self) -> str:
        trial = f" To try the code, run {self.test}." if self.test else ""
        said = [f"Wrote {self.source} and {self.header}. {self.message}{trial}"]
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


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `Design.export` that shape the law."""

    dt: float | None = None
    limits: LimitsLike = None
    rate: RateLike = None
    inputs: Names | None = None
    outputs: Names | None = None
    method: str = "tustin"


def prepare(
    design: DesignRecord, path: Path, options: Options, check_on: Checked
) -> tuple[Export, dict[Path, str]]:
    """The `Export` and the text of each of its files. Nothing is written."""
    K, name, is_whole = design.matrices, identifier(path.stem), options.inputs is not None
    cut = cut_of(design, wirings_of(design)[0], options.inputs, options.outputs)
    cut = cut if is_whole else separate_blocks(cut)
    period = checked_period(
        options.dt, K.dt, static=not (K.order or any(each.is_model for each in cut.inside))
    )
    law = sampled_law(design, cut, period, options.limits, options.rate, options.method)
    sampling, matrices, own = None if K.dt else period, law.controller(period or K.dt), check_on is None
    wirings = _wirings(design, check_on)
    with np.errstate(all="ignore"):
        loops = [_loop_of_code(design, wiring, options, law, matrices) for wiring in wirings]
        found = [recheck.assess(*loop, sampling) for loop in loops]
    for wiring, each in zip(wirings, found, strict=True):
        # A reduced model may lack the mode that made the design unstable.
        reduced = own and any(model.is_large for model in wiring.models)
        if not each.stable or (reduced and not design.stable):
            raise InputError(wording.refusal(design, wiring, each, sampling, own))
    message = wording.message(found, matrices, sampling, options.method, own)
    warnings = wording.cautions(design, wirings, law, sampling)
    remarks = [*wording.usage(design, name, law, cut if is_whole else None), message]
    remarks += [f"Warning: {each}" for each in warnings] + [
        f"From the design: {each}" for each in design.warnings
    ]
    code = Code(name, law, _steps(law, cut, separately=design.tuned is not None and not is_whole))
    header, test = path.with_suffix(".h"), path.with_name(f"{path.stem}_test.c")
    written = Export(
        source=path, header=header, test=test, matrices=matrices, message=message, warnings=warnings
    )
    return written, {
        path: code.source(header.name),
        header: code.header(remarks, *wording.arrays(design, law, is_whole)),
        test: test_program(name, header.name, law, operating_ranges(design.goals) if law.nominal else {}),
    }


def _loop_of_code(
    design: DesignRecord, wiring: Wiring, options: Options, law: SampledLaw, matrices: Controller
) -> tuple[Wiring, Controller]:
    """A loop of the design, and the discrete controller that closes it."""
    if design.two_degree_law is not None:
        K, y = matrices, slice(len(law.inputs) // 2, None)
        return wiring, Controller(K.A, -K.B[:, y], K.C, -K.D[:, y], K.dt)
    if options.inputs is None:
        return wiring, matrices
    cut = cut_of(design, wiring, options.inputs, options.outputs)
    if not any(block.is_tuned for block in cut.outside):
        # A long ring buffer is judged as the plant's own delay is, on the frequency response and without its states.
        long = [k for k, each in enumerate(law.buffers) if LONG_SAMPLES <= each.length <= MAX_SAMPLES]
        long = [] if has_plants_in_series(around(wiring, cut, 0, [])) else long
        K, unit = law.controller(matrices.dt, long), 1.0 if wiring.dt is True else float(matrices.dt or 1.0)
        return around(wiring, cut, K.order, [law.buffers[k].length * unit for k in long]), K
    blocks = separate_blocks(cut_of(design, wiring, None, None))
    return wiring, sampled_law(design, blocks, law.period, None, None, options.method).controller(matrices.dt)


def _steps(law: SampledLaw, cut: Cut, separately: bool) -> list[Step]:
    if not separately:
        y, u, x = (range(len(each)) for each in (law.inputs, law.outputs, law.states))
        return [Step(None, y, u, x, [*law.signals])]
    steps, y, u = [], range(0), range(0)
    for block, section in zip(cut.inside, law.sections, strict=True):
        y, u = range(y.stop, y.stop + len(block.inputs)), range(u.stop, u.stop + len(block.outputs))
        signals = [each for each in law.signals if each in section.signals]
        steps.append(Step(printable(block.name or ""), y, u, section.states, signals))
    return steps


def _wirings(design: DesignRecord, check_on: Checked) -> list[Wiring]:
    """The loops to check. A bare plant in `check_on` is closed with the design's own sign convention."""
    if check_on is None:
        return wirings_of(design)
    sign = -1.0 if design.convention == "u = K e" else 1.0
    given = list(check_on) if isinstance(check_on, Sequence) and not is_system(check_on) else [check_on]
    wirings = [
        wiring_of(each.measured, 1.0) if isinstance(each, Goal) else wiring_of(each, sign) for each in given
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
