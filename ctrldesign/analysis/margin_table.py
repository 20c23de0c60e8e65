"""Margins as the cells of a table, and as a sentence."""

import math
from collections.abc import Mapping

from ctrldesign.text import Alarm, frequency_unit, number, time_unit
from plants.checks import SampleTime
from plants.frequency.margins import LoopMargins

ROWS_SHOWN = 12  # of more loops, those with the least disk margins
MARGINS_ALIGN = "<>>>>>>"


def margin_rows(margins: Mapping[str, LoopMargins], dt: SampleTime) -> list[list[str]]:
    """The first is the heading."""
    shown = sorted(margins, key=lambda name: margins[name].disk)[:ROWS_SHOWN]
    heading = "Margins" if len(shown) == len(margins) else f"Least {len(shown)} margins"
    rows = [[heading, "gain", "phase", "crossover", "delay", "disk", "peak of S"]]
    return rows + [[f"  {name}:", *_cells(each, dt)] for name, each in margins.items() if name in shown]


def _cells(margins: LoopMargins, dt: SampleTime) -> list[str]:
    if not margins.disk:
        return [Alarm("unstable"), *[""] * 5]
    return [
        with_unit(margins.gain_db, "dB"),
        with_unit(margins.phase_deg, "deg"),
        with_unit(margins.crossover, frequency_unit(dt)),
        with_unit(margins.delay, time_unit(dt)),
        number(margins.disk, 3),
        number(margins.peak_sensitivity, 3),
    ]


def with_unit(value: float, unit: str) -> str:
    return f"{number(value, 3)} {unit}" if math.isfinite(value) else number(value)
