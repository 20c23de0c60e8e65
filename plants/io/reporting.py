"""Turning whatever goes wrong with a file into one short `InputError` that starts with its name."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from plants.errors import InputError

PathName = str | os.PathLike[str]


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Say in which file, struct or line an error lies."""
    try:
        yield
    except InputError as error:
        raise error.within(prefix) from None


@contextmanager
def reading(path: PathName) -> Iterator[Path]:
    """Give `path` as a `Path`, and put its name before any error."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{quoted(path)} is not the name of a file.")
    file = Path(os.path.expanduser(path))
    name = file.name or str(file)
    try:
        if not file.exists():
            folder = "" if file.parent == Path() else f" in {file.parent}"
            raise InputError(f"No such file or folder{folder}.")
        if not (file.is_file() or file.is_dir()):
            raise InputError("It is a pipe or a device, not a file.")
        yield file
    except InputError as error:
        raise InputError(error.within(name).message.map(text=_printable)) from None
    except OSError as error:
        raise InputError(_printable(f"{name}: It cannot be read: {error.strerror or error}.")) from None


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library's parser raises on a damaged file into an `InputError`, and hide its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError, PermissionError):
        raise
    except Exception as error:
        cause = _clipped(str(error).partition("\n")[0].rstrip(".") or type(error).__name__, 80)
        raise damaged(kind, cause) from error


def damaged(kind: str, cause: str) -> InputError:
    return InputError(f"It is damaged, or not {kind} ({cause}). Save it again.")


def quoted(value: object) -> str:
    return repr(_clipped(value, 40)) if isinstance(value, str) else _clipped(repr(value), 40)


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(_clipped(name, 60) for name in names[:most]) + rest


def _clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def _printable(message: str) -> str:
    """The message without the line breaks and terminal codes that a name from the file may bring."""
    return "".join(letter if letter.isprintable() else "?" for letter in _clipped(message, 1000))
