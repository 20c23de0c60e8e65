"""Where the C code goes: its options are checked before the search, and it is written after."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ctrldesign.cli.signals import uninterrupted
from ctrldesign.export.entry import Checked, Options, checked_path, prepare
from ctrldesign.export.sampling import checked_period
from ctrldesign.export.windup import LimitsLike, RateLike, checked_limits, checked_rates, control_names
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
    path: Path | None, law: Mapping[str, Any], plant: Model, time_base: SampleTime
) -> CodeFiles | None:
    """Checks the options of the C code, before the design on this plant is made. None if no code is asked for."""
    if path is None:
        if law:
            raise InputError(
                'The C code has a sample time or limits, but no file. Add --export FILE.c (file = "FILE.c").'
            )
        return None
    files = CodeFiles(path, options := Options(**law))
    checked_period(options.dt, time_base, static=False)
    if options.inputs is None:
        checked_limits(options.limits, names := control_names(plant), names)
        checked_rates(options.rate, names, names)
    for each in (files.path, files.path.with_suffix(".h")):
        prepare_file(each)
    return files


def law_from_flags(
    dt: float | None,
    limits: list[str] | None,
    rate: list[str] | None,
    inputs: str | None = None,
    outputs: str | None = None,
) -> dict[str, Any]:
    """Those of the `Options` that the flags state."""
    law = {"dt": dt, "limits": _limits(limits), "rate": _rate(rate) if rate else None}
    signals = {key: text.split(",") for key, text in (("inputs", inputs), ("outputs", outputs)) if text}
    return {key: value for key, value in law.items() if value is not None} | signals


def named_values(flag: str, given: list[str] | None) -> dict[str, str]:
    pairs = dict(text.rpartition("=")[::2] for text in given or ())
    if "" in pairs or len(pairs) < len(given or ()):
        raise InputError(f"Give {flag} once for each name, as NAME=VALUE.")
    return pairs


def _rate(given: list[str]) -> RateLike:
    texts = {"": given[0]} if len(given) == 1 and "=" not in given[0] else named_values("--rate", given)
    try:
        rates = {name: float(text) for name, text in texts.items()}
    except ValueError:
        raise InputError(f"--rate {' '.join(given)}: Write a number, or NAME=R.") from None
    return rates.get("", rates)


def _limits(given: list[str] | None) -> LimitsLike:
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
