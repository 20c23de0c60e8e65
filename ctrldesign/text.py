"""Names, numbers and tables as plain text."""

import math
import re
from collections.abc import Sequence
from typing import Protocol


class Printer(Protocol):
    """What IPython passes to `_repr_pretty_`."""

    def text(self, text: str) -> None: ...


class Alarm(str):
    """A table's cell that tells of a failure. A notebook shows it in colour."""


def printable(text: str) -> str:
    """`text` on one line and without terminal codes, since names come from other people's files."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def csv_cell(value: object) -> object:
    """A spreadsheet takes text that starts as a formula does for one, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = " ".join(value.splitlines())
    text = re.sub(r"([;\t][\s\"]*)([=+@-])", r"\1'\2", text)  # some locales split the cells there
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value + 0.0:.{digits}g}"  # adding 0.0 drops the sign of -0.0


def roughly(value: float, digits: int = 2) -> str:
    """For a sentence: 18,000 rather than 1.8e+04."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e9 else number(value, digits)


def number_beside(value: float, boundary: float, digits: int = 6) -> str:
    """`value`, with more digits if rounding would hide on which side of `boundary` it lies."""
    while digits < 17 and value != boundary and number(value, digits) == number(boundary, digits):
        digits += 1
    return number(value, digits)


def frequency_unit(dt: float | None) -> str:
    return "rad/sample" if dt is True else "rad/s"


def time_unit(dt: float | None) -> str:
    return "samples" if dt is True else "s"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(rows: Sequence[Sequence[str]], align: str, indent: str = "") -> str:
    """Columns padded to one width. `align` has a "<" or ">" for each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ([f"{cell:{align[k]}{widths[k]}}" for k, cell in enumerate(row)] for row in rows)
    return "\n".join(indent + "  ".join(row).rstrip() for row in padded)
