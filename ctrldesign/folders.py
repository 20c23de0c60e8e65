"""Output folders. They are tested before the work is done, and a save never loses what they held."""

import os
import shutil
import time
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ctrldesign.text import listed
from plants.errors import InputError

EARLIER = "earlier"
LOCK = ".ctrldesign-lock"
LOCK_SECONDS = (
    5.0  # A save holds the lock for a few renames, so one that lasts this long was left by a killed run.
)


def prepare_folder(folder: Path) -> None:
    """Create `folder` if need be, and prove that a file can be written in it."""
    # On Windows, tempfile takes a refusal for a name that is in use, and tries two billion others.
    probe = folder / f".{os.urandom(8).hex()}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"0")
        finally:
            with suppress(OSError):
                probe.unlink()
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


def write_files(texts: Mapping[Path, str], overwrite: bool, stacklevel: int = 3) -> None:
    """Write the files. Unless `overwrite` is set, those that differ move to earlier/N, with a warning to the caller."""
    moved, archives = replace_files(texts, overwrite)
    for archive in archives:
        earlier = f"{listed([*map(str, moved)])} {'was' if len(moved) == 1 else 'were'}"
        warnings.warn(
            f"The earlier {earlier} moved to {archive}. Use overwrite=True to drop it.", stacklevel=stacklevel
        )


def replace_files(texts: Mapping[Path, str], overwrite: bool) -> tuple[list[Path], list[Path]]:
    """`write_files` without its warning. Returns the files that differed, and the folders to which they moved."""
    for path in texts:
        prepare_file(path)
    differing = [path for path, text in texts.items() if path.exists() and path.read_bytes() != text.encode()]
    return differing, save_together(texts, keep=[] if overwrite else differing)


def save_together(contents: Mapping[Path, bytes | str], keep: Collection[Path]) -> list[Path]:
    """Write all the files or none. Those in `keep` that exist move to a new folder earlier/N, which is returned.

    The new files are on the disk before any old one is touched, and a file that is replaced is never missing.
    """
    from plants.io.atomic import staged  # It is slow to import, and `ctrldesign --help` must not wait.

    with ExitStack() as stack:
        renames = {path: stack.enter_context(staged(path, content)) for path, content in contents.items()}
        for folder in sorted({path.parent.resolve() for path in (*contents, *keep)}):
            stack.enter_context(_locked(folder))
        with ExitStack() as undo:
            copies = _archived(keep, undo)
            for path, rename in renames.items():
                is_new = not path.exists()
                rename()
                if path in copies:
                    undo.callback(os.replace, copies[path], path.resolve())
                elif is_new:
                    undo.callback(path.unlink)
            undo.pop_all()
        for path in copies.keys() - contents.keys():
            with suppress(OSError):  # On Windows, a viewer may hold the figure open.
                path.unlink()
    return list(dict.fromkeys(copy.parent for copy in copies.values()))


def save_beside(result: Path, content: bytes, files: Mapping[str, bytes]) -> Path | None:
    """Write `files`, by name, beside the file that was saved as `result` with this `content`.

    Another run may have moved that file to earlier/N since. Returns its folder, or None if it is gone.
    """
    from plants.io import write_atomically

    with _locked(result.parent):
        for folder in (result.parent, *_archives(result.parent / EARLIER)[::-1]):
            if (folder / result.name).is_file() and (folder / result.name).read_bytes() == content:
                for name, data in files.items():
                    write_atomically(folder / name, data)
                return folder
    return None


def _archived(paths: Iterable[Path], undo: ExitStack) -> dict[Path, Path]:
    """Copy the files that exist to a new folder earlier/N beside them. Returns the copy of each."""
    archives: dict[Path, Path] = {}
    copies = {}
    for path in filter(Path.is_file, dict.fromkeys(paths)):
        folder = path.parent.resolve()
        try:
            if folder not in archives:
                archives[folder] = _new_archive(path.parent / EARLIER)
                undo.callback(_remove_if_empty, archives[folder])
            copies[path] = archives[folder] / path.name
            undo.callback(_remove_if_duplicate, copies[path], path)
            try:
                os.link(path.resolve(), copies[path])  # A link takes no room on a disk that is nearly full.
            except OSError:
                shutil.copy2(path, copies[path])
        except OSError as error:
            raise InputError(f"The earlier {path} cannot be kept: {error.strerror or error}.") from None
    return copies


def _remove_if_duplicate(copy: Path, original: Path) -> None:
    with suppress(OSError):
        if original.read_bytes().startswith(copy.read_bytes()):  # A copy that failed is cut short.
            copy.unlink()


def _remove_if_empty(archive: Path) -> None:
    with suppress(OSError):
        archive.rmdir()
        archive.parent.rmdir()


def _archives(parent: Path) -> list[Path]:
    """The numbered folders in `parent`, the oldest first."""
    return sorted(
        (entry for entry in parent.glob("*") if entry.name.isdecimal()), key=lambda entry: int(entry.name)
    )


def _new_archive(parent: Path) -> Path:
    last = max((int(entry.name) for entry in _archives(parent)), default=0)
    (archive := parent / str(last + 1)).mkdir(parents=True)
    return archive


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs from saving in `folder`. Making a folder is atomic on every platform and network share."""
    lock, deadline = folder / LOCK, time.monotonic() + LOCK_SECONDS
    while time.monotonic() < deadline:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(0.01)
        except OSError:  # The write that follows will say what is wrong with the folder.
            break
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()
