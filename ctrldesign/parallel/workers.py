"""Running independent tasks here, on local cores or on a Dask cluster, with one BLAS thread each."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from numbers import Integral
from pickle import PicklingError
from typing import Any, Self, TypeVar

from plants.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Task = tuple[int, Any]  # an item, after its index

ATTEMPTS = 3  # an item whose worker dies this often is taken to be the cause
CONNECT_SECONDS = 10
THREAD_LIMITS = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")] + ["VECLIB_MAXIMUM_THREADS"], "1"
)


class WorkerLost(RuntimeError):
    """Every worker that was given some item died."""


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
        self._pool: _Processes | _Cluster | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(_ONE_BLAS_THREAD)
            if self._scheduler:
                self._pool = _Cluster(self._scheduler)
            elif self.count > 1:
                self._pool = _Processes(self.count)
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

    return 1 if current_process().daemon else int(count or cpu_count())  # a daemon may have no children


def _raise_lost(item: object) -> Any:
    raise WorkerLost(
        "Worker processes died again and again on one task, perhaps for lack of memory. Try one worker."
    )


class _Processes:
    """One executor for each process, since a death breaks a whole executor and hides whose task it was."""

    def __init__(self, count: int) -> None:
        from multiprocessing import Pipe

        self.count = count
        self._executors: dict[int, Any] = {}
        self._lifeline, self._held_end = Pipe(duplex=False)

    def imap(self, fn: Callable, tasks: Iterator[Task], if_lost: Callable) -> Iterator[tuple[int, Any]]:
        from joblib.externals.loky import FIRST_COMPLETED, BrokenProcessPool, wait
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        running: dict[Any, tuple[int, Task, int]] = {}

        def start(slot: int, task: Task | None, attempt: int = 1) -> None:
            if task is not None:
                running[self._submit(slot, fn, task[1])] = slot, task, attempt

        try:
            for slot in range(self.count):
                start(slot, next(tasks, None))
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    slot, task, attempt = running.pop(future)
                    error = future.exception()
                    lost = isinstance(error, TerminatedWorkerError)
                    if lost and attempt < ATTEMPTS:
                        start(slot, task, attempt + 1)
                        continue
                    if not lost and isinstance(error, PicklingError | BrokenProcessPool):
                        raise InputError(
                            "The work cannot be sent to another process: a function in it cannot be pickled, "
                            "or imported there. Use one worker."
                        ) from error
                    answer = if_lost(task[1]) if lost else future.result()
                    start(slot, next(tasks, None))
                    yield task[0], answer
        finally:
            for slot, _, _ in running.values():
                self._end(slot)

    def close(self) -> None:
        try:
            for slot in list(self._executors):
                self._end(slot)
        finally:
            self._held_end.close()
            self._lifeline.close()

    def _submit(self, slot: int, fn: Callable, item: object) -> Any:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if slot in self._executors:
            with suppress(BrokenProcessPool):
                return self._executors[slot].submit(fn, item)
            self._end(slot)
        self._executors[slot] = ProcessPoolExecutor(
            1, initializer=_follow_parent, initargs=(self._lifeline,), env=THREAD_LIMITS
        )
        with _interrupts_held():
            return self._executors[slot].submit(fn, item)

    def _end(self, slot: int) -> None:
        if executor := self._executors.pop(slot, None):
            executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in here inherits the mask, so Ctrl-C cannot catch it while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _follow_parent(lifeline: Any) -> None:
    """Leaves Ctrl-C to the parent, and exits when its end of the pipe closes, however it has died."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _Cluster:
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
            raise InputError(
                f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` prints."
            ) from error

    @property
    def count(self) -> int:
        """At least 1, since a cluster that is still empty may grow once it has work."""
        return max(1, sum(self._client.nthreads().values()))

    def imap(self, fn: Callable, tasks: Iterator[Task], if_lost: Callable) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        running: dict[Any, Task] = {}
        finished = as_completed(loop=self._client.loop)

        def top_up() -> None:
            with self._connected():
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
        """Dask reports a scheduler's death in many ways, depending on the moment."""
        from concurrent.futures import CancelledError

        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"The Dask scheduler at {self._address} has gone. Start it, and rerun."
            ) from error


class _Call:
    def __init__(self, fn: Callable, item: object) -> None:
        self._fn, self._item = fn, item

    def __call__(self) -> Any:
        with _ONE_BLAS_THREAD:
            return self._fn(self._item)


class _BlasLimit:
    """One BLAS thread for as long as any thread of this process is inside the block."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_ONE_BLAS_THREAD = _BlasLimit()
