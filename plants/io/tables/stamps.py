"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from nsopt_core.arrays import Array

_DAY = 86_400.0
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3}[- ]\d{2,4}|[A-Za-z]{3} \d\d?,? \d{4}"
STAMP = re.compile(
    rf"(?=\d|\w{{3}} \d)(?P<date>{_DATE})?[ T_,]*(?:(?P<hours>\d+):(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AaPp])?\.?[Mm]?\.?"
    r" ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_DATE_FORMATS = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%y %m %d",
    "%d %b %Y",
    "%d %b %y",
    "%b %d %Y",
)


def stamp_seconds(stamps: Sequence[re.Match[str]]) -> Array | None:
    """The seconds since the first stamp; None if a date does not exist."""
    clock = np.array([_clock(stamp) for stamp in stamps])
    if not all(stamp["date"] for stamp in stamps):
        turn = _DAY if stamps[0]["seconds"] or not stamps[0]["fraction"] else 3600.0
        return np.asarray(clock - clock[0] + turn * np.cumsum(np.diff(clock, prepend=clock[0]) < -turn / 2))
    readings = []
    for layout in _DATE_FORMATS:
        try:
            days = {date: _midnight(date, layout) for date in {stamp["date"] for stamp in stamps}}
        except ValueError:
            continue
        readings.append(clock + np.array([days[stamp["date"]] for stamp in stamps]))
    # The order of day and month matters only past midnight, where the wrong one jumps by a month.
    return min((seconds - seconds[0] for seconds in readings), key=np.ptp, default=None)


def _midnight(date: str, layout: str) -> float:
    return datetime.strptime(re.sub(r"\W+", " ", date), layout).replace(tzinfo=UTC).timestamp()


def _clock(stamp: re.Match[str]) -> float:
    hours, minutes, seconds = (int(stamp[part] or 0) for part in ("hours", "minutes", "seconds"))
    fraction = float(f"0.{stamp['fraction'] or 0}")
    if stamp["fraction"] and not stamp["seconds"]:  # as a spreadsheet's 12:30.5
        return 60 * hours + minutes + fraction
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"] in "Pp")
    if zone := stamp["zone"]:
        hours, minutes = hours - int(zone), minutes - int(zone[0] + (stamp["zone_minutes"] or "0"))
    return 3600 * hours + 60 * minutes + seconds + fraction
