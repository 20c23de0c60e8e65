"""The signals that end a search: Ctrl-C, a batch system's request to terminate, and a terminal that is closed."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ctrldesign.parallel.interrupts import HANGUP, handled_by, keeping_result

_OUTPUTS = (1, 2)  # The file descriptors of standard output and standard error.


@contextmanager
def interrupting_once() -> Iterator[None]:
    """Any of the signals ends the search. None of them ends what follows the search in the block."""
    with keeping_result(_signals()), _surviving_the_terminal():
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """None of the signals interrupts the block."""
    with handled_by(lambda *_: None, _signals()), _surviving_the_terminal():
        yield


def _signals() -> list[signal.Signals]:
    return [signal.SIGINT, signal.SIGTERM, *_hangup()]


def _hangup() -> list[signal.Signals]:
    """SIGHUP, unless the platform lacks it or it is ignored, as under nohup."""
    return [each for each in HANGUP if signal.getsignal(each) != signal.SIG_IGN]


@contextmanager
def _surviving_the_terminal() -> Iterator[None]:
    """After a hangup, discard what is printed to the lost terminal. Writing there would raise an error."""
    terminals = list(filter(os.isatty, _OUTPUTS))
    handlers: dict[int, Callable[..., object] | int | None] = {
        each: signal.getsignal(each) for each in _hangup()
    }

    def hang_up(number: int, frame: object) -> None:
        with open(os.devnull, "wb") as nowhere:
            for descriptor in terminals:
                if not os.isatty(descriptor):
                    os.dup2(nowhere.fileno(), descriptor)
        if callable(handler := handlers[number]):
            handler(number, frame)

    with handled_by(hang_up, _hangup()):
        yield
