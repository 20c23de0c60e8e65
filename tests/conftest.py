import os
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    import scipy.linalg  # noqa: F401  (loads the library that is to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data sets, which the repository does not hold."""
    folder = os.environ.get("CTRLDESIGN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CTRLDESIGN_DATA does not name the folder of public data sets (see docs/benchmarks.md)")
    return Path(folder).resolve()


@pytest.fixture
def no_long_double(monkeypatch):
    """NumPy as on Windows and Apple silicon, where a long double is a double."""
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(np, "clongdouble", np.complex128)
