"""The command line, one command a file. Nothing heavy is imported until a command runs."""

import atexit
import gc
import re
import sys
import warnings
from collections.abc import Callable, Sequence

import click

from ctrldesign import __version__
from ctrldesign.cli.analyze import analyze
from ctrldesign.cli.compare import compare
from ctrldesign.cli.costs import bound, tradeoff
from ctrldesign.cli.design import design
from ctrldesign.cli.export import export
from ctrldesign.cli.fit import fit
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import BAD_INPUT, INTERRUPTED, note
from ctrldesign.cli.parameters import command
from ctrldesign.cli.plot import plot
from ctrldesign.cli.simulate import simulate
from ctrldesign.cli.tune import tune
from plants.errors import InputError

COMMANDS: list[Callable[..., None]] = [
    tune,
    design,
    analyze,
    fit,
    plot,
    simulate,
    export,
    bound,
    tradeoff,
    compare,
]
# A collection of garbage waits for this many new objects. The default makes a fifth of the imports' time collections.
COLLECTION_THRESHOLD = 200_000


class _CommandsInOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    commands=[command(each) for each in COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    cls=_CommandsInOrder,
)
@click.version_option(__version__, message="ctrldesign %(version)s", help="Show the version.")
def app() -> None:
    """Design fixed-order and structured controllers.

    Exit status: 0 success; 1 a loop is unstable or a constraint fails; 2 bad input.
    """


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and the line of Python that gave it."""
    note(f"Warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit status."""
    if arguments is None:  # the process is the command's own
        gc.set_threshold(COLLECTION_THRESHOLD)
        atexit.register(gc.freeze)  # nothing is worth collecting at its end
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # A space keeps a transfer function such as -2/(s+1) from being taken for an option.
    arguments = [f" {each}" if re.match(r"-[\d.(se].*/.*[sz]", each) else each for each in arguments]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(arguments, prog_name="ctrldesign", standalone_mode=False) or 0
    except InputError as error:
        note(f"Error: {with_flags(error.message)}")
    except click.Abort:
        return INTERRUPTED
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "ctrldesign"
        note(f"Error: {' '.join(error.format_message().split())}\nSee {path} --help.")
    return BAD_INPUT
