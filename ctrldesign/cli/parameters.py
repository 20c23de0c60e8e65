"""A function as a Click command. Each parameter is annotated with its type and an `Option` or an `Argument`.

Typer does the same, but its start takes nearly as long as importing NumPy and SciPy.
"""

import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import Union, get_args, get_origin

import click
from click.exceptions import Exit

__all__ = ["Argument", "Exit", "Option", "command"]


class Option:
    """A flag. Without `names` it is the parameter's name with hyphens, and "--on/--off" makes a pair of switches."""

    def __init__(self, *names: str, metavar: str | None = None, help: str) -> None:
        self.names, self.metavar, self.help = names, metavar, help

    def parameter(self, name: str, kind: type, many: bool, default: object) -> click.Parameter:
        declarations = [*(self.names or [f"--{name.replace('_', '-')}"]), name]
        if kind is bool:
            return click.Option(declarations, is_flag=True, default=default, help=self.help)
        option = click.Option(
            declarations, type=_converter(kind), multiple=many, metavar=self.metavar, help=self.help
        )
        option.required = default is inspect.Parameter.empty
        if not option.required and default is not None:
            option.default, option.show_default = default, True
        return option


class Argument(Option):
    """A value that is given by its place."""

    def parameter(self, name: str, kind: type, many: bool, default: object) -> click.Parameter:
        required = default is inspect.Parameter.empty
        return click.Argument(
            [name], required, type=_converter(kind), nargs=-1 if many else 1, metavar=self.metavar
        )


class _Command(click.Command):
    """Click's own help leaves the arguments out."""

    arguments: list[tuple[str, str]]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.arguments:
            with formatter.section("Arguments"):
                formatter.write_dl(self.arguments)
        super().format_options(ctx, formatter)


def command(function: Callable[..., None]) -> click.Command:
    """A parameter that is a list may be repeated, and is None if it is not given."""
    parameters, arguments, lists = [], [], []
    for name, declared in inspect.signature(function).parameters.items():
        kind, described = get_args(declared.annotation)
        if get_origin(kind) in (UnionType, Union):
            kind = next(each for each in get_args(kind) if each is not NoneType)
        if many := get_origin(kind) is list:
            (kind,) = get_args(kind)
            lists.append(name)
        parameters.append(described.parameter(name, kind, many, declared.default))
        if isinstance(described, Argument):
            arguments.append((described.metavar or name.upper(), described.help))

    def run(**values: tuple[object, ...]) -> None:
        function(**values | {name: list(values[name]) or None for name in lists})

    made = _Command(function.__name__, callback=run, params=parameters, help=inspect.getdoc(function))
    made.arguments = arguments
    return made


def _converter(kind: type) -> click.ParamType | Callable[[str], object]:
    if issubclass(kind, StrEnum):
        return click.Choice(kind, case_sensitive=False)
    return (
        click.Path(readable=False, path_type=Path) if kind is Path else _whole_number if kind is int else kind
    )


def _whole_number(text: str | int) -> int:
    whole, _, decimals = str(text).partition(".")
    try:
        return int(text if decimals.strip("0") else whole)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a whole number.") from None
