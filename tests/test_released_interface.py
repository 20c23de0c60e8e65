"""Every released name, import path, argument and flag still works. To release more, add it to the record."""

import dataclasses
import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import ctrldesign
from ctrldesign import cli


def resolve(name):
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    ours = [
        base for base in kind.__mro__ if base.__module__.startswith(("ctrldesign", "plants", "nsopt_core"))
    ]
    return sorted({name for base in ours for name in (*vars(base), *fields) if not name.startswith("_")})


def parameters(value):
    """Each as "name" or "name=default", after a "*" if it can only be given by name."""
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return None
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in signature.parameters.items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def flags():
    commands = cli.app.commands
    return {
        name: [flag for option in command.params for flag in option.opts if flag.startswith("-")]
        for name, command in commands.items()
    }


# The tests
RECORD = json.loads((Path(__file__).parent / "released_interface.json").read_text())


def test_names_are_there_and_take_their_arguments():
    for name, released in RECORD["python"].items():
        owner, _, member = name.rpartition(".")
        if ":" in owner and not hasattr(resolve(owner), member):
            assert member in members(resolve(owner)), name
            continue
        value = resolve(name)
        if released is not None:
            assert_compatible(name, released, parameters(value))


def assert_compatible(name, released, current):
    positional = [each for each in released if not each.startswith("*")]
    for old, new in zip(positional, current[: len(positional)], strict=True):
        assert new == old or new.startswith(f"{old}="), name
    by_name = {each.lstrip("*").partition("=")[0]: each.lstrip("*") for each in current}
    for old in (each.lstrip("*") for each in released):
        new = by_name.pop(old.partition("=")[0])
        assert new == old or new.startswith(f"{old}="), name
    assert all("=" in added for added in by_name.values()), f"{name} has a new argument without a default"


@pytest.mark.parametrize("command", RECORD["command line"])
def test_flags_are_there(command):
    assert set(RECORD["command line"][command]) <= set(flags()[command])


def test_every_public_name_and_command_is_recorded():
    names = {f"ctrldesign:{name}" for name in ctrldesign.__all__ if not name.startswith("_")}
    assert names - set(RECORD["python"]) == set()
    assert set(flags()) == set(RECORD["command line"])
