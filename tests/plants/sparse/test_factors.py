import numpy as np
import pytest
from scipy import sparse

from plants.errors import InputError
from plants.sparse.algebra import factors

CHAIN = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100)).tocsr()


@pytest.mark.parametrize("good_calls", [0, 1])
@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
        RuntimeError("Malloc fails for work[] at line 80 in file dgstrf.c"),
        SystemError("gstrf was called with invalid arguments"),
        MemoryError(),
    ],
)
def test_a_lack_of_memory_is_no_singular_matrix(monkeypatch, error, good_calls):
    calls = [factors.splu] * good_calls

    def splu(*arguments, **options):
        if not calls:
            raise error
        return calls.pop()(*arguments, **options)

    monkeypatch.setattr(factors, "splu", splu)
    with pytest.raises(InputError, match=r"not enough memory .* 100 rows"):
        factors.is_regular(CHAIN)


def test_a_singular_matrix_is_still_one():
    assert factors.is_regular(CHAIN)
    assert not factors.is_regular(sparse.csr_array(sparse.block_diag([CHAIN, np.ones((2, 2))])))
