"""Holding JSON and TOML to the limits before a parser builds an object for every entry."""

import re

from plants.errors import InputError
from plants.io.limits import MAX_DIMENSION, check_nesting, too_large
from plants.io.text import pieces

_MOST_BRACKETS = 500_000


def check_brackets(text: str, skip: re.Pattern[str], spare_entries: int) -> None:
    """Check the nesting, the number of lists and the size of matrices. `skip` matches strings and comments.

    Lists too long for a plant may be something else, such as a history, and can have `spare_entries` in all.
    """
    if text.count("[") + text.count("{") + text.count('":') > _MOST_BRACKETS:
        raise InputError(f"It holds more than the limit of {_MOST_BRACKETS:,} lists, objects and keys.")
    if len(text) > 2 * spare_entries:
        _check_lengths(text, spare_entries)
    depth = position = 0
    marks = re.compile(r"""[\[\]{}"'#/]""")
    while mark := marks.search(text, position):
        position = mark.end()
        if mark[0] in "[{":
            depth += 1
            check_nesting(depth)
        elif mark[0] in "]}":
            depth -= 1
        elif skipped := skip.match(text, mark.start()):
            position = skipped.end()


def _check_lengths(text: str, spare_entries: int) -> None:
    rows = entries = 0  # of the matrix at hand
    for piece in pieces(text, "]"):
        start = piece.rfind("[")
        if start < 0:
            rows = entries = 0
            continue
        length = piece.count(",", start) + 1
        rows, entries = rows + 1, entries + length
        if max(rows, length) > MAX_DIMENSION:
            spare_entries, entries = spare_entries - entries, 0
        if spare_entries < 0:
            what = f"{length:,} columns" if length > MAX_DIMENSION else f"{rows:,} rows or more"
            raise too_large(f"It holds a matrix with {what}")
