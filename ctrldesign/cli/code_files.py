"""Where the C code goes: its options are checked before the search, and it is written after."""

import math
from pathlib import Path

from ctrldesign.cli.signals import uninterrupted
from ctrldesign.export.entry import Checked, Options, checked_path, prepare
from ctrldesign.export.sampling import checked_period
from ctrldesign.export.windup import LimitsLike, checked_limits, control_names
from ctrldesign.folders import prepare_file, replace_files
from ctrldesign.results.record import DesignRecord
from plants.checks import SampleTime
from plants.errors import InputError
from plants.models.model import Model


class CodeFiles:
    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = checked_path(path), options

    def write(self, design: DesignRecord, check_on: Checked = None) -> str:
        """Writes the files, and returns what to tell the user."""
        written, texts = prepare(design, self.path, self.options, check_on)
        with uninterrupted():
            shelves = replace_files(texts, overwrite=False)[1]
        return "\n".join([str(written), *(f"The earlier code was moved to {each}." for each in shelves)])


def code_files(
    path: Path | None, dt: float | None, limits: LimitsLike, plant: Model, time_base: SampleTime
) -> CodeFiles | None:
    """Checks the options of the C code, before the design on this plant is made. None if no code is asked for."""
    if path is None:
        if dt is not None or limits is not None:
            raise InputError(
                'The C code has a sample time or limits, but no file. Add --export FILE.c (file = "FILE.c").'
            )
        return None
    files = CodeFiles(path, Options(dt=dt, limits=limits))
    checked_period(dt, time_base, static=False)
    checked_limits(limits, control_names(plant), control_names(plant))
    for each in (files.path, files.path.with_suffix(".h")):
        prepare_file(each)
    return files


def limits_from_flags(given: list[str] | None) -> LimitsLike:
    pairs, given = {}, given or []
    for text in given:
        name, _, span = text.rpartition("=")
        try:
            low, high = span.split(":") if ":" in span else (f"-{span}", span)
            pairs[name] = float(low or -math.inf), float(high or math.inf)
        except ValueError:
            raise InputError(
                f"--limits {text}: Write LOW:HIGH or NAME=LOW:HIGH. One end may be left out."
            ) from None
    if len(pairs) < len(given) or ("" in pairs and len(pairs) > 1):
        raise InputError("Give --limits once for all the controls, or once for each as NAME=LOW:HIGH.")
    return pairs.get("") or pairs or None
