"""Every script and spec in examples/ runs as it stands, in an empty folder."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from ctrldesign import Design
from ctrldesign.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"

# What the scripts say of their results, in terms of their variables.
CLAIMS = {
    "acc_benchmark.py": lambda result, margin, **_: result.objective < -0.21 and margin.value > 1,
    "cascade.py": lambda result, **_: result.objective < 1.09,
    "mixed_sensitivity.py": lambda result, order, **_: result.objective < 1 and order < 7,
    "pseudospectral.py": lambda robust, plain, **_: (
        robust.objective < 0.9 * max(each.goal.value(plain) for each in robust.objectives)
    ),
    "motion_stage.py": lambda result, **_: result.objective > 370 and 1760 < result.parameters["wn"] < 2000,
    "scheduled_steering.py": lambda result, **_: result.objective < 0.205,
    "wood_berry.py": lambda separate, full, **_: full.objective < separate.objective / 2,
    "robust_multimodel.py": lambda result, between, **_: between["hinf"] < result.objective,
}


def each(pattern):
    paths = sorted(EXAMPLES.rglob(pattern))
    return pytest.mark.parametrize("path", paths, ids=[str(path.relative_to(EXAMPLES)) for path in paths])


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@each("*.py")
def test_script(path, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path)])
    variables = runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert not re.search("UNSTABLE|VIOLATED", printed)
    for design in (value for value in variables.values() if isinstance(value, Design)):
        assert design.stable and design.feasible
    if path.name in CLAIMS:
        assert CLAIMS[path.name](**variables)


@each("*.toml")
def test_spec(path):
    assert main(["design", str(path), "--out", "out"]) == 0
    assert {"result.json", "spectra.png", "history.png"} <= {file.name for file in Path("out").iterdir()}
