"""Every public name is documented, and the examples in the docstrings run, each in an empty folder."""

import doctest
import inspect
import re
from enum import Enum
from importlib import import_module
from typing import Any

import matplotlib.pyplot as plt
import pytest

PACKAGES = ("ctrldesign", "plants", "nsopt_core")
MODULES = (*PACKAGES, "ctrldesign.plots", "plants.families", "nsopt_core.profiles", "nsopt_core.testproblems")


def is_ours(value):
    return getattr(value, "__module__", "").startswith(PACKAGES)


def members(kind):
    """Its public methods and properties, inherited ones too."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name, None)
        for wrapped in ("__func__", "fget", "func"):
            member = getattr(member, wrapped, member)
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield member


def public():
    found = {}
    for module in map(import_module, MODULES):
        for value in (getattr(module, name) for name in module.__all__):
            if (inspect.isclass(value) or inspect.isfunction(value)) and is_ours(value):
                for each in (value, *(members(value) if inspect.isclass(value) else ())):
                    found[f"{each.__module__}.{each.__qualname__}"] = each
    return found


PUBLIC = public()


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    try:
        failed = runner.run(examples, out=report.append).failed
    finally:
        plt.close("all")
    assert not failed, "".join(report)


def description(value):
    """Its docstring. A method that overrides another may leave it to that one."""
    owner, _, name = value.__qualname__.rpartition(".")
    bases = getattr(inspect.getmodule(value), owner).__mro__ if owner else ()
    texts = [value.__doc__, *(vars(base)[name].__doc__ for base in bases if name in vars(base))]
    return inspect.cleandoc(next(filter(None, texts), ""))


def faults(value):
    """Functions and classes need the sections. Of methods, many only serve the search, and need a sentence."""
    text = description(value)
    if not text:
        yield "no docstring"
    if inspect.isclass(value) and issubclass(value, Enum | BaseException):
        return
    signature = inspect.signature(value)
    arguments = list(signature.parameters.values())
    sections = set(re.findall(r"^(\w+)\n-{3,}$", text, re.MULTILINE))
    if inspect.isclass(value) and "Attributes" in sections:  # a record that is returned, and not made by hand
        arguments = []
    yield from (f"{each.name} is Any" for each in arguments if each.annotation in (Any, "Any"))
    if "." not in value.__qualname__:
        needed = {"Examples"} | ({"Parameters"} if arguments else set())
        if inspect.isfunction(value) and signature.return_annotation is not None:
            needed.add("Returns")
        yield from (f"no {section}" for section in sorted(needed - sections))


def test_every_public_name_has_parameters_returns_examples_and_types():
    found = {name: list(faults(value)) for name, value in PUBLIC.items()}
    assert not any(found.values()), "\n".join(
        f"{name}: {', '.join(each)}" for name, each in found.items() if each
    )
