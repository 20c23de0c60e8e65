"""A simulation as the flags or a spec's [simulate] state it."""

import csv
import io
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ctrldesign.export.entry import Options
from ctrldesign.export.network import cut_of, driven_by, wirings_of
from ctrldesign.folders import prepare_file, save_together
from ctrldesign.results.record import DesignRecord
from ctrldesign.simulation.entry import Scenario, Simulation, figure_of, simulate
from nsopt_core.arrays import Array
from plants.checks import positive_number
from plants.errors import InputError
from plants.models.model import Model

INTERVALS = 2000  # of the reported times, unless the law's samples serve
MOST_INTERVALS = 20_000
SUFFIXES = (".csv", ".png", ".pdf", ".svg")


class PlannedRun:
    """It is checked when it is made, before a design is searched for. `law` has defaults for the law's options."""

    def __init__(self, table: Mapping[str, Any], law: Mapping[str, Any]) -> None:
        given = {key: value for key, value in {**law, **table}.items() if value is not None}
        self.options = Options(
            **{each.name: given[each.name] for each in fields(Options) if each.name in given}
        )
        end = positive_number("The time of a simulation", given.get("time"))
        period = positive_number("The sample time", given.get("dt", end / INTERVALS))
        step = period * np.ceil(end / period / MOST_INTERVALS) if period < end else end / INTERVALS
        time = np.arange(int(end / step * (1 + 1e-9)) + 1) * step
        courses = {key: _course(key, given[key], time) for key in ("r", "load") if key in given}
        named = {key: _courses(key, given.get(key, {}), time) for key in ("at", "signals")}
        self.scenario = Scenario(
            time, courses.get("r"), courses.get("load", 0.0), 0.0, named["at"], named["signals"]
        )
        self.time, self.noise = time, given.get("noise") and positive_number("The noise", given["noise"])
        self.files: list[Path] = given.get("files", [])
        for file in self.files:
            if file.suffix not in SUFFIXES:
                raise InputError(f"{file.name}: A simulation is written as {', '.join(SUFFIXES)}.")
            prepare_file(file)

    def carry_out(self, design: DesignRecord, plant: Model | None = None) -> str:
        """Simulates, writes the files, and returns what to tell the user."""
        scenario = self.scenario._replace(plant=plant)
        if self.noise:
            cut = cut_of(design, wirings_of(design)[0], self.options.inputs, self.options.outputs)
            random, measured = (
                np.random.default_rng(0),
                [s for s in cut.inputs if s in driven_by(cut.outside)],
            )
            scenario = scenario._replace(
                noise={s: random.normal(0, self.noise, len(self.time)) for s in measured}
            )
        run = simulate(design, scenario, self.options)
        shelves = save_together({file: _content(run, file.suffix) for file in self.files}, keep=self.files)
        said = [str(run), *(f"Wrote {file}." for file in self.files)]
        return "\n".join([*said, *(f"The earlier files were moved to {each}." for each in shelves)])


def _content(run: Simulation, suffix: str) -> bytes | str:
    if suffix != ".csv":
        from ctrldesign.plots.style import figure_file

        return figure_file(figure_of(run, None, pyplot=False), suffix[1:])
    rows = np.transpose([run.time, *run.signals.values()]).tolist()
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([["time", *run.signals], *rows])
    return text.getvalue()


def _courses(key: str, given: object, time: Array) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise InputError(f"{key} is a table of courses by name, not {given!r}.")
    return {name: _course(name, each, time) for name, each in given.items()}


def _course(name: str, given: object, time: Array) -> Array:
    """A number, steps as "1@0,0.5@25", or a ramp as "5:30". A list has one of those for each entry of a vector."""
    if isinstance(given, list):
        return np.array([_course(name, each, time) for each in given])
    text, row = str(given), np.zeros(len(time))
    try:
        if ":" in text:
            first, last = map(float, text.split(":"))
            return np.linspace(first, last, len(time))
        steps = [
            (float(at or 0), float(value)) for value, _, at in (e.partition("@") for e in text.split(","))
        ]
    except ValueError:
        steps = []
    if not steps or len(dict(steps)) < len(steps):
        raise InputError(
            f"{name} is a number, steps such as 1@0,0.5@25, or a ramp such as 5:30; not {text!r}."
        )
    for at, value in sorted(steps):
        row[time >= at * (1 - 1e-9)] = value
    return row
