"""NumPy's .npy files, alone or within an .npz. Nothing is ever unpickled."""

import math
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy

from plants.errors import InputError
from plants.io.limits import MAX_BINARY_BYTES, check_file_size, check_stored_shape, check_unpacked
from plants.io.reporting import library_errors
from plants.io.variables import UNNAMED, Variables


def read(path: Path) -> Variables:
    check_file_size(path, MAX_BINARY_BYTES)
    with library_errors("an .npy file"), path.open("rb") as stream:
        check_unpacked(claimed_size("The matrix", stream))
        stream.seek(0)
        return {UNNAMED: read_array(stream)}


def claimed_size(name: str, stream: IO[bytes], any_length: bool = False) -> int:
    """The bytes that an array takes by its header, if it can be part of a plant."""
    with library_errors("an array"):
        old = npy.read_magic(stream) == (1, 0)
        if not old and int.from_bytes(stream.read(4), "little") > 2**16:
            raise ValueError("its header is too long")
        stream.seek(npy.MAGIC_LEN)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if min(shape, default=0) < 0:
            raise ValueError("its shape is negative")
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded. Save it as an array of numbers, "
            "or a sparse matrix with scipy.io.savemat."
        )
    if not any_length:
        check_stored_shape(name, shape)
    return math.prod(shape) * dtype.itemsize


def read_array(stream: IO[bytes]) -> Any:
    array = npy.read_array(stream, allow_pickle=False)
    return array.tolist() if array.dtype.kind == "U" else array
