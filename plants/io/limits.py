"""How much a file may hold. Readers check what a file claims against these before they allocate."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from plants.errors import InputError, MatrixError
from plants.messages import Argument, Message

MB = 10**6
MAX_DIMENSION = 4_000  # states, and rows or columns of any matrix
MAX_TEXT_BYTES = 150 * MB
MAX_BINARY_BYTES = 2_000 * MB  # on disk; variables too large to be part of a plant are skipped
MAX_UNPACKED_BYTES = 200 * MB
MAX_WORKBOOK_BYTES = 300 * MB  # unpacked; its XML takes some 50 bytes a cell
MAX_NESTING = 32
MAX_VARIABLES = 50_000  # struct fields and cells count too
MAX_HDF5_VARIABLES = 4_000  # in a .mat file of version 7.3, where each takes far longer to open
MAX_PARTS = 500  # files of a folder, sheets of a workbook
MAX_LINES = 100_000  # of a table
MAX_ROWS = 1_000_000  # of a measured response or a log
MAX_MEASURED_CELLS = 10_000_000
MAX_DEGREE = 200  # of a transfer function's numerator or denominator
MAX_TOTAL_DEGREE = 1_000  # of all the denominators of a transfer matrix
MAX_SCRIPT_TOKENS = 400_000  # a row of plain numbers counts as one
MAX_SCRIPT_VECTOR = 1_000_000
MAX_SCRIPT_WORK = 40_000_000  # entries that a script's arithmetic may compute
# With sparse=True. The plant has limits of its own, in `plants.sparse.checks`.
MAX_SPARSE_DIMENSION = 20_000_000
MAX_SPARSE_BYTES = 2_000 * MB  # of text, or unpacked

_SPARSE = ContextVar("sparse", default=False)


@contextmanager
def for_sparse(sparse: bool) -> Iterator[None]:
    """A block in which, if `sparse` is set, the formats that can store a sparse plant have its higher limits."""
    token = _SPARSE.set(sparse)
    try:
        yield
    finally:
        _SPARSE.reset(token)


def most_bytes(usually: int) -> int:
    return MAX_SPARSE_BYTES if _SPARSE.get() else usually


class Tally:
    """A count of the variables and bytes that a file has claimed so far, which is held to the limits."""

    def __init__(self, most_variables: int = MAX_VARIABLES) -> None:
        self.most_variables = most_variables
        self.variables = self.size = 0

    def add(self, variables: int = 0, size: int = 0) -> None:
        self.variables += variables
        self.size += size
        check_variables(self.variables, self.most_variables)
        check_unpacked(self.size)


def too_large(what: str) -> InputError:
    formats = ".mat, .npz or Matrix Market"
    advice = (
        f"Save it as {formats}"
        if _SPARSE.get()
        else Message("Read a sparse plant with ", Argument("sparse", True), f", from {formats}")
    )
    return InputError(f"{what}, past the limit of {MAX_DIMENSION:,} states, rows or columns. ", advice, ".")


def check_shape(name: str, shape: Sequence[int]) -> None:
    if len(shape) > 2:
        raise MatrixError(name, f" has {len(shape)} dimensions, but a matrix has two.")
    if max(shape, default=0) > MAX_DIMENSION:
        claimed = " x ".join(f"{length:,}" for length in (1, *shape)[-2:])
        raise MatrixError(name, too_large(f" is {claimed}").message)


def check_stored_shape(name: str, shape: Sequence[int]) -> None:
    """Check a matrix's shape, for a reader that counts the stored entries and takes memory only for those."""
    if not _SPARSE.get() or len(shape) > 2:
        check_shape(name, shape)
    elif max(shape, default=0) > MAX_SPARSE_DIMENSION:
        claimed = " x ".join(f"{length:,}" for length in (1, *shape)[-2:])
        raise MatrixError(name, f" is {claimed}, past the limit of {MAX_SPARSE_DIMENSION:,} rows or columns.")


def check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise MatrixError(
            "A",
            f" transfer function has degree {degree:,}, past the limit of {MAX_DEGREE}. "
            "Give the plant as the matrices A, B, C and D.",
        )


def check_total_degree(degree: int) -> None:
    if degree > MAX_TOTAL_DEGREE:
        raise InputError(
            f"The degrees of a transfer matrix add up to {degree:,}, past the limit of {MAX_TOTAL_DEGREE:,}. "
            "Give the plant as the matrices A, B, C and D."
        )


def too_tall() -> InputError:
    return too_large(f"A matrix has {MAX_DIMENSION + 1:,} rows or more")


def check_lines(count: int) -> None:
    if count > MAX_LINES:
        raise InputError(
            f"It has more than the limit of {MAX_LINES:,} lines for a table. Save the plant alone."
        )


def check_rows(count: int, width: int = 1) -> None:
    if count > MAX_ROWS or count * width > MAX_MEASURED_CELLS:
        raise InputError(
            f"It passes the limit of {MAX_ROWS:,} rows or {MAX_MEASURED_CELLS:,} cells for a measurement. "
            "Save the rows and columns that matter."
        )


def check_file_size(path: Path, limit: int) -> None:
    size = path.stat().st_size
    if size > limit:
        raise InputError(
            f"The file has {size / MB:,.0f} MB, past the limit of {limit // MB:,} MB for its format. "
            "Save the plant alone, as .mat or .npz."
        )
    if not size:
        raise InputError("The file is empty.")


def check_unpacked(size: int, what: str = "It", limit: int | None = None) -> None:
    limit = limit or most_bytes(MAX_UNPACKED_BYTES)
    if size > limit:
        raise MatrixError(
            what, f" unpacks to more than the limit of {limit // MB:,} MB. Save the plant alone."
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"It is nested deeper than the limit of {MAX_NESTING} levels.")


def check_variables(count: int, limit: int = MAX_VARIABLES) -> None:
    if count > limit:
        what = "files or sheets" if limit == MAX_PARTS else "variables, fields and cells"
        raise InputError(f"It holds more than the limit of {limit:,} {what}. Save the plant alone.")
