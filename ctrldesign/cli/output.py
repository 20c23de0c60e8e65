"""Results on standard output; notes and progress on standard error. All of it is text, never markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from ctrldesign.strict_json import dumps
from ctrldesign.text import printable

UNMET = 1  # the exit status when a loop is unstable or a constraint fails
BAD_INPUT = 2
INTERRUPTED = 130


def say(text: str) -> None:
    _write(sys.stdout, text)


def say_json(document: object) -> None:
    say(dumps(document).rstrip())


def note(text: str) -> None:
    _write(sys.stderr, text)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int, str], None]]:
    """Yields a function `update(done, total, remark)`. The bar shows on a terminal only, and leaves no trace."""
    if not sys.stderr.isatty():
        yield lambda done, total, remark: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[remark]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None, remark="")
        yield lambda done, total, remark: bar.update(task, completed=done, total=total, remark=remark)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    text = "\n".join(map(printable, text.split("\n")))
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
