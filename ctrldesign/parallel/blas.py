"""One BLAS thread a task, since the matrices are small and the tasks already fill the cores."""

import sys
import threading
from functools import lru_cache
from typing import Any

THREAD_LIMITS = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")] + ["VECLIB_MAXIMUM_THREADS"], "1"
)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The loaded BLAS libraries. The search is slow, so it is repeated only when the count of `modules` changes."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """One BLAS thread for as long as any thread of this process is inside the block."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)

        with self._lock:
            if not self._users:
                self._limits = _libraries(len(sys.modules)).limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


ONE_BLAS_THREAD = _BlasLimit()
