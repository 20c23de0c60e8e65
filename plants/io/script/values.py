"""The values of a script that are neither matrices nor systems."""

from dataclasses import dataclass
from typing import Any

from plants.io.variables import Unreadable, bare

RUN_FIRST = "Run the file, and save the plant as .mat."


@dataclass(frozen=True)
class Cells:
    """A cell array, row by row."""

    rows: list[list[Any]]


class Inherited(Exception):
    """An expression uses a value that could not be read, and shares its reason."""


def known(value: Any) -> Any:
    if isinstance(value := bare(value), Unreadable):
        raise Inherited(value.reason)
    return value
