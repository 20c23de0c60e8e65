"""Workers of a Dask cluster."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ctrldesign.parallel.blas import ONE_BLAS_THREAD
from ctrldesign.parallel.processes import Task
from plants.errors import InputError

CONNECT_SECONDS = 10


class SchedulerLost(InputError):
    """The scheduler does not answer, or no longer does."""


class DaskCluster:
    """A client of somebody's scheduler, which itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("A scheduler needs Dask: pip install 'ctrldesign[dask]'.") from error
        self._address = address
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SchedulerLost(
                f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` prints."
            ) from error

    @property
    def count(self) -> int:
        """The number of the workers' threads; at least 1, since an empty cluster may grow once it has work."""
        with self._connected():
            return max(1, sum(self._client.nthreads().values()))

    def imap(self, fn: Callable, tasks: Iterator[Task], if_lost: Callable) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        running: dict[Any, Task] = {}
        finished = as_completed(loop=self._client.loop)

        def top_up() -> None:
            room = max(0, 2 * self.count - len(running))
            for task in islice(tasks, room):
                # The item is hidden in a call, or Dask would read its tuples as tasks of its own.
                with self._connected():
                    future = self._client.submit(_Call(fn, task[1]), key=f"ctrldesign-{os.urandom(16).hex()}")
                running[future] = task
                finished.add(future)

        try:
            top_up()
            for future in finished:
                index, item = running.pop(future)
                with self._connected():
                    error = future.exception()
                    answer = None if error else future.result()
                future.release()
                if error and not isinstance(error, KilledWorker):
                    raise error
                yield index, if_lost(item) if error else answer
                top_up()
        finally:
            for future in running:
                future.release()

    def close(self) -> None:
        from distributed.utils import silence_logging_cmgr

        with silence_logging_cmgr(logging.CRITICAL):  # a client that is reconnecting logs tracebacks
            self._client.close()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn each of the many ways in which Dask reports a scheduler's death into `SchedulerLost`."""
        from concurrent.futures import CancelledError

        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise SchedulerLost(
                f"The Dask scheduler at {self._address} has gone. Start it, and rerun."
            ) from error


class _Call:
    def __init__(self, fn: Callable, item: object) -> None:
        self._fn, self._item = fn, item

    def __call__(self) -> Any:
        with ONE_BLAS_THREAD:
            return self._fn(self._item)
