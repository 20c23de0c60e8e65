"""Ctrl-C ends a search, and never the work of checking, returning or saving what it has found."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

GRACE_SECONDS = 10.0  # a repeat after this long is no impatience, and gets through to whatever hangs
QUIET_SECONDS = 0.5  # without a further signal, before the caller's own code is exposed to them again


@dataclass
class _Guard:
    has_result: bool = False  # until a search has begun there is nothing to lose
    searching: bool = False
    first: float = math.inf  # when the first signal came, and the last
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


_guards: list[_Guard] = []  # at most one: that of the main thread


@contextmanager
def keeping_result(signals: Sequence[signal.Signals] = ()) -> Iterator[None]:
    """As a block or a decorator. Once an `interruptible` block has begun in it, only those hear the signals.

    By default that is Ctrl-C, unless the program has a handler of its own for it.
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
    """Raises one KeyboardInterrupt, for a signal that comes in the block or has come before it."""
    guard = _guards[0] if _guards and _in_main_thread() else _Guard()
    try:
        guard.has_result = guard.searching = True
        if guard.last > -math.inf:
            raise KeyboardInterrupt
        yield
    finally:
        guard.searching = False


def result_is_safe() -> None:
    """From here on a first signal gets through again. Impatient repeats of an earlier one still do not."""
    if _guards and _in_main_thread() and _guards[0].last == -math.inf:
        _guards[0].has_result = False


@contextmanager
def handled_by(handler: Callable[..., None] | int, signals: Sequence[signal.Signals]) -> Iterator[None]:
    """Only the main thread hears signals, so in any other this does nothing."""
    previous = {each: signal.signal(each, handler) for each in signals if _in_main_thread()}
    try:
        yield
    finally:
        for each, earlier in previous.items():
            signal.signal(each, earlier)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
