"""Output folders: found unwritable before the work is done, and never losing what they held."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

from ctrldesign.text import listed
from plants.errors import InputError

EARLIER = "earlier"


def prepare_folder(folder: Path) -> None:
    """Create `folder` if need be, and prove that a file can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or str(error)
        raise InputError(f"The folder {folder} cannot be written: {cause}. Choose another.") from None


def prepare_file(path: Path) -> None:
    """Prove that `path` can be written, and that a file already there can be kept."""
    prepare_folder(path.parent)
    try:
        exists = path.exists()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
    if exists:
        if not path.is_file():
            raise InputError(f"{path} cannot be written: it is a folder or a device, not a file.")
        if (path.parent / EARLIER).exists():
            prepare_folder(path.parent / EARLIER)


def keep_earlier(paths: Iterable[Path]) -> list[Path]:
    """Move the files that exist to a new folder earlier/N beside them, and return those folders."""
    shelves: dict[Path, Path] = {}
    for path in filter(Path.is_file, paths):
        folder = path.parent.resolve()
        try:
            if folder not in shelves:
                shelves[folder] = _new_shelf(path.parent / EARLIER)
            os.replace(path, shelves[folder] / path.name)
        except OSError as error:
            raise InputError(f"The earlier {path} cannot be kept: {error.strerror or error}.") from None
    return list(shelves.values())


def write_files(texts: Mapping[Path, str], overwrite: bool, stacklevel: int = 3) -> None:
    """Unless `overwrite` is set, files that differ move to earlier/N, with a warning for the user's own call."""
    moved, shelves = replace_files(texts, overwrite)
    for shelf in shelves:
        earlier = f"{listed([*map(str, moved)])} {'was' if len(moved) == 1 else 'were'}"
        warnings.warn(
            f"The earlier {earlier} moved to {shelf}. Use overwrite=True to drop it.", stacklevel=stacklevel
        )


def replace_files(texts: Mapping[Path, str], overwrite: bool) -> tuple[list[Path], list[Path]]:
    """The same without the warning. Returns the files that differed, and the folders to which they moved."""
    from plants.io import write_atomically  # which `ctrldesign --help` must not wait for

    for path in texts:
        prepare_file(path)
    differing = [path for path, text in texts.items() if path.exists() and path.read_bytes() != text.encode()]
    shelves = keep_earlier([] if overwrite else differing)
    for path, text in texts.items():
        write_atomically(path, text)
    return differing, shelves


def _new_shelf(parent: Path) -> Path:
    parent.mkdir(exist_ok=True)
    taken = (int(entry.name) for entry in parent.iterdir() if entry.name.isdecimal())
    numbers = count(max(taken, default=0) + 1)
    while True:
        shelf = parent / str(next(numbers))
        try:
            shelf.mkdir()
        except FileExistsError:  # another run was quicker
            continue
        return shelf
