"""The structure of a perturbation Delta, which closes a loop around a matrix M."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class DeltaBlock(NamedTuple):
    """One block on the diagonal of Delta. It faces `rows` columns and `columns` rows of M.

    A "full" block is any complex matrix. A "complex" or a "real" block is such a number times the identity.
    """

    rows: int
    columns: int
    kind: Literal["full", "complex", "real"] = "full"

    @classmethod
    def real(cls, repeats: int = 1) -> Self:
        """A real parameter that enters the loop so many times."""
        return cls(repeats, repeats, "real")

    @classmethod
    def complex(cls, repeats: int = 1) -> Self:
        """A complex number that enters the loop so many times."""
        return cls(repeats, repeats, "complex" if repeats > 1 else "full")


def block_numbers(blocks: Sequence[DeltaBlock]) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
    """The number of the block that each row of M feeds, and of the block that feeds each column of M."""
    numbers = np.arange(len(blocks), dtype=np.intc)
    return numbers.repeat([block.columns for block in blocks]), numbers.repeat(
        [block.rows for block in blocks]
    )
