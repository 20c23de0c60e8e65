"""A folder with a file a matrix: A.csv, B.txt, E.mtx, dt.txt..."""

import os
from itertools import islice
from pathlib import Path

from plants.errors import InputError
from plants.io.formats import TEXT_SUFFIXES, is_table, parse_text, read_file
from plants.io.limits import MAX_PARTS, MAX_TEXT_BYTES, MB, Tally, check_variables, most_bytes
from plants.io.tables import delimited
from plants.io.tables.layout import MATRIX_NAME, combine, matrix_name
from plants.io.text import read_text
from plants.io.variables import Unreadable, Variables, attempt

# These hold a matrix whatever they are called. Any other file is opened only if it is named as one.
_MATRIX_SUFFIXES = {*TEXT_SUFFIXES, ".npy"} - {".m", ".json", ".toml"}
_OTHER_SUFFIXES = {".mat", ".m", ".json", ".toml", ".npz", ".xlsx"}


def read_variables(path: Path) -> Variables:
    """The variables of a file, or of a folder's files together."""
    return _read_folder(path) if path.is_dir() else read_file(path)


def _read_folder(path: Path) -> Variables:
    with os.scandir(path) as entries:
        files = sorted(Path(entry) for entry in islice(entries, MAX_PARTS + 1))
    check_variables(len(files), MAX_PARTS)
    files = [file for file in files if not file.name.startswith((".", "~$")) and not file.is_dir()]
    names = {file: _name(file) for file in files}
    opened = [file for file in files if _is_opened(file, names[file])]
    if sum(file.stat().st_size for file in opened) > (limit := most_bytes(MAX_TEXT_BYTES)):
        raise InputError(f"Its files pass the limit of {limit // MB:,} MB. Save the plant as .mat or .npz.")
    texts = {
        file: attempt(_text, file) for file in opened if file.suffix.lower() not in (".npy", *_OTHER_SUFFIXES)
    }
    dialects = {
        file: delimited.sniff(text, file.suffix.lower())
        for file, text in texts.items()
        if isinstance(text, str) and is_table(text, file.suffix.lower())
    }
    witnesses = {file for file in dialects if MATRIX_NAME.fullmatch(names[file])} or set(dialects)
    delimited.check_entries((texts[file], dialects[file]) for file in witnesses)
    tally = Tally()

    def part(file: Path) -> Variables | Unreadable:
        text = texts.pop(file, None)
        if isinstance(text, Unreadable):
            return text
        if text is None:
            return read_file(file)
        if file not in dialects:
            return parse_text(text, file.suffix.lower())
        siblings = {dialects[other] for other in witnesses if other != file}
        return delimited.parse(text, file.suffix.lower(), siblings, tally)

    parts = [(names[file], attempt(part, file)) for file in opened]
    # An E.xls or a D.csv.gz that was passed over in silence would change the plant.
    taken = {names[file].lower() for file in opened}
    for file in sorted(set(files) - set(opened)):
        if MATRIX_NAME.fullmatch(names[file]) and names[file].lower() not in taken:
            parts.append((names[file], Unreadable(f"{file.name} is in no known format. Save it as CSV.")))
    if not parts:
        others = [file.name for file in files if file.suffix.lower() in _OTHER_SUFFIXES]
        advice = f" To read {others[0]}, give its own path." if others else ""
        raise InputError(f"The folder has no file for a matrix, such as A.csv.{advice}")
    return combine(parts)


def _name(file: Path) -> str:
    if file.suffix[1:] in ("A", "B", "C", "D", "E"):  # model.A, as in collections of benchmarks
        return file.suffix[1:]
    return matrix_name(Path(file.stem).stem if file.suffix in (".gz", ".zip") else file.stem)


def _is_opened(file: Path, name: str) -> bool:
    suffix = file.suffix.lower()
    named = MATRIX_NAME.fullmatch(name) and suffix in (*_OTHER_SUFFIXES, "", f".{name.lower()}")
    return file.is_file() and (suffix in _MATRIX_SUFFIXES or bool(named))


def _text(file: Path) -> str:
    try:
        return read_text(file)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
