"""Every script and spec in examples/ runs as it stands, in an empty folder."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ctrldesign import Design
from ctrldesign.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"

# What the scripts say of their results, in terms of their variables. The whole jobs also end with no warning.
JOBS = {
    "motion_stage.py": lambda result, **_: result.objective > 280 and 1885 < result.parameters["wn"] < 2400,
    "oven.py": lambda run, **_: (
        run.signals["Heater"].max() == 100 and 60 < run.signals["Temperature"].max() < 63
    ),
    "grid_converter.py": lambda result, **_: result.objective < 0.006,
    "scheduled_steering.py": lambda result, run, **_: (
        result.objective < 0.205 and abs(run.outputs.outputs[0, -1]) < 0.05
    ),
    "column.py": lambda worst, **_: worst.value <= worst.bound < 1,
    "cascade.py": lambda run, **_: (
        run.signals["valve"].max() == 50 and abs(run.signals["reactor"][-1] - 25) < 0.25
    ),
    "pendulum.py": lambda result, run, **_: result.objective < 230 and abs(run.signals["angle"][-1]) < 0.002,
}
CLAIMS = JOBS | {
    "mixed_sensitivity.py": lambda result, order, **_: result.objective < 1 and order < 7,
    "pseudospectral.py": lambda robust, plain, **_: (
        robust.objective < 0.9 * max(each.goal.value(plain) for each in robust.objectives)
    ),
    "wood_berry.py": lambda separate, full, **_: full.objective < separate.objective / 2,
    "robust_multimodel.py": lambda result, between, **_: between["hinf"] < result.objective,
}
ARGUMENTS = {"hot_plate.py": ["40"]}  # a coarser grid, which takes a fraction of the time


def each(pattern):
    paths = sorted(path for path in EXAMPLES.rglob(pattern) if path.parent.name != "data")
    return pytest.mark.parametrize("path", paths, ids=[str(path.relative_to(EXAMPLES)) for path in paths])


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@each("*.py")
def test_script(path, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path), *ARGUMENTS.get(path.name, ())])
    variables = runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed
    assert not re.search("UNSTABLE|VIOLATED", printed)
    for design in (value for value in variables.values() if isinstance(value, Design)):
        assert design.stable and design.feasible
    if path.name in JOBS:
        assert not variables["result"].findings
        assert len(path.read_text(encoding="utf-8").splitlines()) < 25
    if path.name in CLAIMS:
        assert CLAIMS[path.name](**variables)


def test_the_data_files_are_those_that_their_script_writes():
    runpy.run_path(shutil.copy(EXAMPLES / "data" / "simulate.py", "."))
    for name in ("stage.csv", "oven.csv"):
        written, kept = (
            np.loadtxt(folder / name, delimiter=",", skiprows=1) for folder in (Path(), EXAMPLES / "data")
        )
        assert written == pytest.approx(kept, abs=0.11)  # a last digit may round the other way


@each("*.toml")
def test_spec(path):
    assert main(["design", str(path), "--out", "out"]) == 0
    assert {"result.json", "spectra.png", "history.png"} <= {file.name for file in Path("out").iterdir()}
