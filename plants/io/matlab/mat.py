"""MATLAB's .mat files of versions 4 to 7: SciPy reads the plain variables, and mat-io the objects."""

import io
from pathlib import Path
from typing import IO

from scipy.io import loadmat

from plants.io.limits import MAX_BINARY_BYTES, check_file_size
from plants.io.matlab.mat_survey import Content, Entry, survey
from plants.io.matlab.mat_values import converted, read_objects
from plants.io.reporting import library_errors
from plants.io.variables import Variables, Workspace, attempt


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
                # mat_dtype keeps logicals logical, but would drop imaginary parts.
                loaded = loadmat(
                    _excerpt(stream, list(chosen.values())),
                    variable_names=list(chosen),
                    mat_dtype=content is Content.REAL,
                )
                variables |= {name: attempt(converted, loaded[name]) for name in chosen}
    return variables


def _excerpt(stream: IO[bytes], entries: list[Entry]) -> io.BytesIO:
    """A file with these variables alone. SciPy unpacks up to 130 MB of each one that it skips."""
    stream.seek(0)
    header = stream.read(128)
    excerpt = io.BytesIO()
    excerpt.write(b"" if 0 in header[:4] else header)  # Version 4 has none.
    for entry in entries:
        stream.seek(entry.start)
        excerpt.write(stream.read(entry.end - entry.start))
    excerpt.seek(0)
    return excerpt
