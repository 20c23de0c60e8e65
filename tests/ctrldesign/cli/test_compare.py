import json

import pytest

from ctrldesign import Comparison
from ctrldesign.cli import main
from ctrldesign.cli.compare import _with_time_left

OWN_SOLVER = """
from pathlib import Path

def descend(fun, x0, callback):
    if Path("interrupt").exists():
        raise KeyboardInterrupt
    print("chatter")
    callback(x0 - 0.5 * fun(x0)[1])
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_plants(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "README.md").write_text("Not a plant.")
    (tmp_path / "own" / "lag.json").write_text('{"A": [[2]], "B": [[1]], "C": [[1]]}')
    (tmp_path / "mine.py").write_text(OWN_SOLVER)


def test_own_plants_and_solver_are_interrupted_and_resumed(tmp_path, capsys):
    command = (
        "compare --problems own --objective pseudospectral-radius --eps 0.1 --workers 1 --out out --json"
    )
    command += " --solvers mine.py:descend,bfgs-sqp --plot-problem 0"
    (tmp_path / "interrupt").touch()
    assert main(command.split()) == 130
    assert "the same command resumes" in capsys.readouterr().err
    (tmp_path / "interrupt").unlink()

    assert main(command.split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [row["best"]["inf"] for row in summary["solvers"].values()] == [0, 1]
    assert "lag,mine.py:descend,stalled,,1.6" in (tmp_path / "out" / "runs.csv").read_text()
    drawn = {path.stem for path in (tmp_path / "out").glob("*.png")}
    assert drawn == {"profiles", "problem-0-histories", "problem-0-spectra"}


def test_a_spec_is_a_problem_with_constraints(tmp_path, monkeypatch, capsys):
    """The gain k moves the poles to 2 + k and 0.5 + k, and the second must stay above -1."""
    monkeypatch.setattr("ctrldesign.Comparison.save", lambda *_: None)
    (tmp_path / "specs").mkdir()
    (tmp_path / "fast.json").write_text('{"A": [[0.5]], "B": [[1]], "C": [[1]]}')
    spec = 'keep_stable = "../fast.json"\n[[objective]]\nplant = "../own/lag.json"\n'
    (tmp_path / "specs" / "both.toml").write_text(spec)
    command = ["compare", "--problems", "specs", "--discrete", "--solvers", "sqp-gs", "--workers", "1"]
    assert main([*command, "--out", "out"]) == 0
    assert "Best: 1" in capsys.readouterr().out
    assert Comparison.load("out").runs(0)["sqp-gs"].objective == pytest.approx(0.5, abs=1e-5)

    (tmp_path / "specs" / "both.toml").write_text("order = 1\n" + spec)
    assert main([*command, "--out", "other"]) == 2
    assert "both.toml sets order" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--family other", "family must be"),
        ("--problems -1", "at least 1"),
        ("--problems nowhere", "not a folder"),
        ("--problems own", "--discrete or --continuous"),
        ("--problems own --family spectral-radius", "not both"),
        ("--problems own --objective radius", "no goal"),
        ("--problems own --objective pseudospectral-radius", "Give --eps"),
        ("--objective hinf", "--problems FOLDER"),
        ("--states 4..8", "such as 4-8"),
        ("--problems 2 --plot-problem 2", "from 0 to 1"),
        ("--workers 0", "workers must be"),
    ],
)
def test_bad_input_exits_with_2(flags, message, capsys):
    assert main(["compare", "--out", "out", *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_time_remaining_leaves_out_the_runs_of_an_earlier_sitting(monkeypatch):
    remarks = []
    report = _with_time_left(lambda done, total, remark: remarks.append(remark))
    with monkeypatch.context() as patch:
        for now, done in [(0, 40), (30, 50)]:
            patch.setattr("time.monotonic", lambda now=now: now)
            report(done, 100)
    assert remarks == ["", "about 0:02:30 remaining"]


def test_budgets_and_scoring_are_chosen_by_flags(capsys):
    command = "compare --problems 1 --states 3 --solvers bfgs-sqp,sfpp --max-iter 5 --workers 1 --out out"
    assert main(f"{command} --beta 0.5 --beta inf --reference median --relative-to start".split()) == 0
    assert "0.5 or any number of times the solvers' median CPU time" in capsys.readouterr().out
    assert main(f"{command} --beta 2 --json".split()) == 0
    assert list(json.loads(capsys.readouterr().out)["solvers"]["sfpp"]["best"]) == ["2"]
    assert main(f"{command} --beta 0".split()) == 2
