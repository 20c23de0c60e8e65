"""Workers that are processes on this machine."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pickle import PicklingError
from typing import Any

from ctrldesign.parallel.blas import THREAD_LIMITS
from ctrldesign.parallel.interrupts import HANGUP
from plants.errors import InputError

Task = tuple[int, Any]  # An item's index, and the item.

ATTEMPTS = 3  # an item whose worker dies this often is taken to be the cause
HANDOVER_SECONDS = 1.0  # the most that is waited for an executor to take up its task


class LocalProcesses:
    """Worker processes with an executor each: a death breaks a whole executor, and hides whose task it was."""

    def __init__(self, count: int) -> None:
        from multiprocessing import Pipe

        self.count = count
        self._executors: dict[int, Any] = {}
        self._parent_pipe, self._held_end = Pipe(duplex=False)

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
            for future, (slot, _, _) in running.items():
                # An executor that ends before its thread has taken up the task prints a traceback.
                deadline = time.monotonic() + HANDOVER_SECONDS
                while not (future.running() or future.done()) and time.monotonic() < deadline:
                    time.sleep(0.001)
                self._end(slot)

    def close(self) -> None:
        try:
            for slot in list(self._executors):
                self._end(slot)
        finally:
            self._held_end.close()
            self._parent_pipe.close()

    def _submit(self, slot: int, fn: Callable, item: object) -> Any:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if slot in self._executors:
            with suppress(BrokenProcessPool):
                return self._executors[slot].submit(fn, item)
            self._end(slot)
        with _interrupts_held():
            self._executors[slot] = ProcessPoolExecutor(
                1, initializer=_exit_with_parent, initargs=(self._parent_pipe,), env=THREAD_LIMITS
            )
            return self._executors[slot].submit(fn, item)

    def _end(self, slot: int) -> None:
        if executor := self._executors.pop(slot, None):
            with warnings.catch_warnings():
                # With neither psutil nor pgrep, loky warns that it cannot look for the worker's own children.
                warnings.filterwarnings("ignore", "Failed to kill subprocesses")
                executor.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C and hangups. A process started in the block inherits that, and is safe while it is importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, *HANGUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _exit_with_parent(parent_pipe: Any) -> None:
    """Make a worker leave Ctrl-C and a hangup to its parent, and exit when the parent dies and the pipe closes."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv_bytes()
        os._exit(1)

    for each in (signal.SIGINT, *HANGUP):
        signal.signal(each, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
