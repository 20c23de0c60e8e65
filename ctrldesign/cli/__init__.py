"""The command line, one command a file. Nothing heavy is imported until a command runs."""

import re
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ctrldesign import __version__
from ctrldesign.cli.analyze import analyze
from ctrldesign.cli.compare import compare
from ctrldesign.cli.costs import bound, tradeoff
from ctrldesign.cli.design import design
from ctrldesign.cli.export import export
from ctrldesign.cli.fit import fit
from ctrldesign.cli.flags import with_flags
from ctrldesign.cli.output import BAD_INPUT, note, say
from ctrldesign.cli.plot import plot
from ctrldesign.cli.tune import tune
from plants.errors import InputError

# Plain help: drawing it with Rich would take longer than all the rest of the start.
app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (tune, design, analyze, fit, plot, export, bound, tradeoff, compare):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"ctrldesign {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Design fixed-order and structured controllers.

    Exit status: 0 success; 1 a loop is unstable or a constraint fails; 2 bad input.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # A space keeps a transfer function such as -2/(s+1) from being taken for an option.
    arguments = [f" {each}" if re.match(r"-[\d.(se].*/.*[sz]", each) else each for each in arguments]
    try:
        return app(arguments, prog_name="ctrldesign", standalone_mode=False) or 0
    except InputError as error:
        note(f"Error: {with_flags(error.message)}")
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "ctrldesign")
        note(f"Error: {' '.join(error.format_message().split())}\nSee {command} --help.")
    return BAD_INPUT
