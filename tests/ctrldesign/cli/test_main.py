import subprocess
import sys

import pytest

import ctrldesign
from ctrldesign.cli import app


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ctrldesign", *arguments]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("design", "--help")
    assert "click" in modules
    assert not {"numpy", "rich"} & modules


def test_a_design_without_figures_imports_neither_control_nor_matplotlib(run):
    modules = imported_by("design", "unstable.json", "--starts", "1", "--out", "out", "--no-figures")
    assert "numpy" in modules
    assert not {"control", "matplotlib", "rich"} & modules


def test_tuning_a_typed_plant_imports_only_what_it_uses():
    modules = imported_by("tune", "1/(s+1)^3")
    libraries = {"control", "matplotlib", "rich", "joblib", "h5py", "openpyxl", "pydantic"}
    parts_of_scipy = {f"scipy.{name}" for name in ("ndimage", "optimize", "signal", "sparse", "stats")}
    ours = {"ctrldesign.export", "ctrldesign.comparison", "ctrldesign.plots.figures", "plants.sparse"}
    assert "scipy.linalg" in modules
    assert not (libraries | parts_of_scipy | ours) & modules


def test_no_arguments_give_the_help(run):
    assert all(command in run("").out for command in ("design", "analyze", "plot", "compare"))


def test_version(run):
    assert run("--version") == (0, f"ctrldesign {ctrldesign.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("desing", "design"),
        ("design", "PLANT"),
        ("design x --order two", "--order"),
        ("plot x --format gif", "svg"),
    ],
)
def test_a_wrong_command_line_is_bad_input(run, line, word):
    assert run(line).refused(word)


def test_a_warning_is_printed_without_its_line_of_python(run, tmp_path):
    (tmp_path / "slow.json").write_text('{"A": -1, "B": 1, "C": 1, "dt": 0, "TimeUnit": "minutes"}')
    finished = run("analyze slow.json")
    assert finished.status == 0 and "-0.0166667" in finished.out
    (line,) = finished.err.splitlines()
    assert line.startswith("Warning: The model's TimeUnit is minutes")


@pytest.mark.parametrize("name", app.commands)
def test_every_command_has_its_help(run, name):
    finished = run(f"{name} --help")
    assert finished.status == 0 and finished.out.startswith(f"Usage: ctrldesign {name} ")
