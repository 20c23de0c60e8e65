"""Ctrl-C ends a search, and never the work of checking, returning or saving what it has found."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

HANGUP = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []  # Windows has no such signal.
GRACE_SECONDS = (
    10.0  # A signal that is repeated after this long interrupts anything, in case the program hangs.
)
QUIET_SECONDS = 0.5  # The time without a further signal after which the caller's own handlers are restored.


@dataclass
class _Guard:
    """A signal handler that raises KeyboardInterrupt only while no result can be lost."""

    has_result: bool = False  # until a search has begun there is nothing to lose
    searching: bool = False
    first: float = math.inf  # The times of the first signal and of the last one.
    last: float = -math.inf

    def handle(self, *_: object) -> None:
        self.last = time.monotonic()
        self.first = min(self.first, self.last)
        if self.last - self.first > GRACE_SECONDS:
            self.first = self.last
        elif self.has_result and not self.searching:
            return
        self.searching = False
        raise KeyboardInterrupt

    def wait_for_quiet(self) -> None:
        end = time.monotonic() + GRACE_SECONDS
        while self.has_result and time.monotonic() < min(self.last + QUIET_SECONDS, end):
            self.first = math.inf
            time.sleep(0.02)


_guards: list[_Guard] = []  # The main thread's guard, while there is one.


@contextmanager
def keeping_result(signals: Sequence[signal.Signals] = ()) -> Iterator[None]:
    """A block, or a decorator, in which the signals interrupt only `interruptible` blocks once the first has begun.

    By default the signal is Ctrl-C, unless the program has a handler of its own for it.
    """
    if not signals and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signals = [signal.SIGINT]
    if _guards or not signals or not _in_main_thread():
        yield
        return
    guard = _Guard()
    with handled_by(guard.handle, signals):
        try:
            _guards.append(guard)
            yield
            guard.wait_for_quiet()
        finally:
            _guards.clear()


@contextmanager
def interruptible() -> Iterator[None]:
    """A block in which one KeyboardInterrupt is raised, for a signal that comes in the block or has come before it."""
    guard = _guards[0] if _guards and _in_main_thread() else _Guard()
    try:
        guard.has_result = guard.searching = True
        if guard.last > -math.inf:
            raise KeyboardInterrupt
        yield
    finally:
        guard.searching = False


def result_is_safe() -> None:
    """Let a first signal interrupt the program again. Quick repeats of an earlier signal are still ignored."""
    if _guards and _in_main_thread() and _guards[0].last == -math.inf:
        _guards[0].has_result = False


@contextmanager
def handled_by(handler: Callable[..., None] | int, signals: Sequence[signal.Signals]) -> Iterator[None]:
    """Give the signals this handler for the block. Outside the main thread, which alone gets signals, do nothing."""
    previous = {each: signal.signal(each, handler) for each in signals if _in_main_thread()}
    try:
        yield
    finally:
        for each, earlier in previous.items():
            signal.signal(each, earlier)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
