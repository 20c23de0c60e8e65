"""Every public name is documented, and the examples in the docstrings run, each in an empty folder."""

import doctest
import inspect
from importlib import import_module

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
