"""Writing a file so that it is either the old one or the whole new one."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plants.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Write `content` (text as UTF-8) beside `path`, flush it to the disk and rename it into place.

    A file that is replaced keeps its permissions, and a symbolic link stays a link.
    """
    with staged(path, content) as put_in_place:
        put_in_place()


@contextmanager
def staged(path: str | os.PathLike[str], content: bytes | str) -> Iterator[Callable[[], None]]:
    """Write `content` to a hidden file beside `path`, and give the function that renames it to `path`."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{os.urandom(8).hex()}.tmp"

    def put_in_place() -> None:
        with _writing(path):
            os.replace(temporary, target)

    try:
        with _writing(path):
            if target.exists() and not target.is_file():
                raise InputError(f"{path} cannot be written: it is a folder or a device, not a file.")
            with open(temporary, "xb") as file:
                with suppress(OSError):
                    os.chmod(temporary, stat.S_IMODE(target.stat().st_mode))
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        yield put_in_place
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from error
