"""MATLAB's .mat files of versions 4 to 7: SciPy reads the plain variables, and mat-io the objects."""

import io
from pathlib import Path
from typing import IO

from scipy.io import loadmat

from plants.io.limits import MAX_BINARY_BYTES, check_file_size
from plants.io.matlab.mat_survey import Content, Entry, survey
from plants.io.matlab.mat_values import converted, read_objects
from plants.io.reporting import library_errors
from plants.io.variables import Unreadable, Variables, Workspace, attempt


def read(path: Path) -> Variables:
    check_file_size(path, MAX_BINARY_BYTES)
    with library_errors("a .mat file"), path.open("rb") as stream:
        variables = Workspace(survey(stream))
        entries = {name: entry for name, entry in variables.items() if isinstance(entry, Entry)}
        for content in Content:
            chosen = {name: entry for name, entry in entries.items() if entry.content is content}
            if chosen and content is Content.OBJECTS:
                variables |= read_objects(path, list(chosen))
            elif chosen:
                together = attempt(_plain_variables, stream, chosen)
                if isinstance(together, Unreadable):  # One that cannot be read must not block the others.
                    alone = {name: attempt(_plain_variables, stream, {name: chosen[name]}) for name in chosen}
                    together = {
                        name: one if isinstance(one, Unreadable) else one[name] for name, one in alone.items()
                    }
                variables |= together
    return variables


def _plain_variables(stream: IO[bytes], entries: dict[str, Entry]) -> Variables:
    # mat_dtype keeps logicals logical, but would drop imaginary parts.
    is_real = all(entry.content is Content.REAL for entry in entries.values())
    with library_errors("a variable of a .mat file"):
        loaded = loadmat(
            _excerpt(stream, list(entries.values())), variable_names=list(entries), mat_dtype=is_real
        )
        return {name: attempt(converted, loaded[name]) for name in entries}


def _excerpt(stream: IO[bytes], entries: list[Entry]) -> io.BytesIO:
    """A file with these variables alone. SciPy unpacks up to 130 MB of each one that it skips."""
    stream.seek(0)
    header = stream.read(128)
    excerpt = io.BytesIO()
    excerpt.write(b"" if 0 in header[:4] else header)  # Version 4 has none.
    for entry in entries:
        stream.seek(entry.start)
        excerpt.write(entry.repaired or stream.read(entry.end - entry.start))
    excerpt.seek(0)
    return excerpt
