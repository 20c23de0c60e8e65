"""Ctrl-C, and the request to terminate that a batch system sends."""

import signal
from contextlib import AbstractContextManager

from ctrldesign.parallel.interrupts import handled_by, keeping_result

SIGNALS = (signal.SIGINT, signal.SIGTERM)


def interrupting_once() -> AbstractContextManager[None]:
    """Either signal ends the search. Neither ends what follows it in the block."""
    return keeping_result(SIGNALS)


def uninterrupted() -> AbstractContextManager[None]:
    return handled_by(signal.SIG_IGN, SIGNALS)
