"""Running independent tasks here, on local cores or on a Dask cluster, with one BLAS thread each."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from numbers import Integral
from typing import NoReturn, Self, TypeVar

from ctrldesign.parallel.blas import ONE_BLAS_THREAD
from ctrldesign.parallel.cluster import DaskCluster
from ctrldesign.parallel.processes import LocalProcesses
from plants.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class WorkerLost(RuntimeError):
    """Every worker that was given some item died."""


MAX_LOCAL_WORKERS = 1_024  # a larger count is taken as this one


class Workers:
    """``with Workers(count) as workers: workers.imap(fn, items)``. Leaving the block ends all their work.

    Parameters
    ----------
    count : int or None
        The number of local processes; None is one a core, and 1 is this process itself.
    scheduler : str, optional
        The address of a Dask scheduler. All its workers are then used, and `count` is their threads.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 1):
            raise InputError(f"workers must be a whole number, at least 1, not {count!r}.")
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
            raise InputError(f"scheduler must be an address such as 'tcp://HOST:8786', not {scheduler!r}.")
        self.count = 1 if scheduler else _local_count(count)
        self._scheduler = scheduler
        self._pool: LocalProcesses | DaskCluster | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(ONE_BLAS_THREAD)
            if self._scheduler:
                self._pool = DaskCluster(self._scheduler)
            elif self.count > 1:
                self._pool = LocalProcesses(self.count)
            if self._pool:
                stack.callback(self._pool.close)
                self.count = self._pool.count
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def imap(
        self,
        fn: Callable[[Item], Answer],
        items: Iterable[Item],
        if_lost: Callable[[Item], Answer] | None = None,
    ) -> Iterator[tuple[int, Answer]]:
        """Yields (index, fn(item)) as each finishes. Items are drawn only as workers fall free.

        An exception in `fn` is raised here. An item whose worker dies goes to another; if those die too,
        its answer is `if_lost(item)`, or `WorkerLost` is raised.
        """
        if self._pool is None:
            return ((index, fn(item)) for index, item in enumerate(items))
        return self._pool.imap(fn, enumerate(items), if_lost or _raise_lost)


def _local_count(count: int | None) -> int:
    if count == 1:
        return 1
    from multiprocessing import current_process

    from joblib import cpu_count

    if current_process().daemon:  # it may have no children
        return 1
    return min(int(count or cpu_count()), MAX_LOCAL_WORKERS)


def _raise_lost(item: object) -> NoReturn:
    raise WorkerLost(
        "Worker processes died again and again on one task, perhaps for lack of memory. Try one worker."
    )
