"""NumPy's .npz files. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import Any

from plants.errors import InputError
from plants.io.arrays.npy import claimed_size, read_array
from plants.io.arrays.sparse_parts import assembled, groups_of
from plants.io.limits import MAX_BINARY_BYTES, check_file_size, check_unpacked, check_variables
from plants.io.reporting import library_errors
from plants.io.variables import Unreadable, Variables, attempt, collect


def read(path: Path) -> Variables:
    with library_errors("an .npz file"), open_archive(path) as archive:
        pairs, unpacked = [], 0
        groups = groups_of([name.removesuffix(".npy") for name in archive.namelist()])
        parts = {name for group in groups.values() for name in group.values()}
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                size = attempt(claimed_size, name, stream, name in parts)
            pairs.append((name, size if isinstance(size, Unreadable) else member))
            unpacked += 0 if isinstance(size, Unreadable) else size
        check_unpacked(unpacked)
        return assembled(collect([(name, _member(archive, member)) for name, member in pairs]), groups)


def open_archive(path: Path) -> zipfile.ZipFile:
    """A zip archive, after a look at its closing record: opening it builds an object for every member."""
    check_file_size(path, MAX_BINARY_BYTES)
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 2**16 - 22))
        _, found, record = stream.read().rpartition(b"PK\5\6")
    if found:
        directory_bytes = int.from_bytes(record[8:12], "little")
        check_variables(max(int.from_bytes(record[6:8], "little"), directory_bytes // 200))
    archive = zipfile.ZipFile(path)
    if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
        archive.close()  # zipfile puts no bound on what a block of bzip2 or LZMA unpacks to.
        raise InputError("It was packed again by another program. Use the file as it was saved.")
    return archive


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo | Unreadable) -> Any:
    if isinstance(member, Unreadable):
        return member
    with archive.open(member) as stream:
        array = read_array(stream)
        if stream.read(1):  # Reaching the end is also what makes zipfile test the checksum.
            raise ValueError(f"{member.filename} is longer than its header says")
    return array
