import csv
import json
import math
import shutil
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ctrldesign as cd
import nsopt_core as ns
from nsopt_core import testproblems
from plants.families import spectral_radius_problem

SMALL = {"problems": 3, "states": 4, "plants": 2, "max_iter": 15, "workers": 1}
# x^2 subject to x >= 1, from 3
PARABOLA = {"fun": lambda x: (x @ x, 2 * x), "x0": [3.0], "ineq": lambda x: (1 - x, [-1]), "name": "parabola"}


@pytest.fixture
def _no_panel(monkeypatch):
    """Drawing it takes longer than these comparisons."""
    monkeypatch.setattr(cd.Comparison, "save", lambda *_: None)


def radius(goal, K):
    plant = goal.plant
    return np.abs(np.linalg.eigvals(plant.A + plant.B @ K @ plant.C)).max()


def gains(comparison):
    return [run.x.tolist() for i in comparison.problems for run in comparison.runs(i).values()]


def walker(*path):
    def walk(fun, x0, callback):
        for x in path:
            fun([x])
            callback([x])

    return walk


def test_every_solver_runs_and_its_gain_gives_the_recorded_values():
    comparison = cd.compare(solvers=[*ns.METHODS, "slsqp"], seed=5, **SMALL)
    for index in comparison.problems:
        problem = spectral_radius_problem((5, index), states=4, plants=2)
        for run in comparison.runs(index).values():
            assert not run.failed, run.message
            assert 0 < run.iterations <= 15
            assert run.history.objective[0] == pytest.approx(radius(problem.goals[0], 0 * run.x))
            assert run.objective == pytest.approx(radius(problem.goals[0], run.x))
            assert run.violation == pytest.approx(max(radius(problem.goals[1], run.x) - 1, 0), abs=1e-9)


def test_the_summary_and_files_of_runs_worked_by_hand(tmp_path):
    """The budget is quick's 3 evaluations. By then slow is at 2.5, and it gets to 1 with its 17th."""
    solvers = {"quick": walker(2.8, 2), "slow": walker(*np.linspace(2.6, 1.2, 15), 1), "astray": walker(0.5)}
    comparison = cd.compare(problems=[PARABOLA], solvers=solvers, cost="evaluations", workers=1, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["problems"]) == (1, 1)
    assert {name: (row["feasible"], row["best"]) for name, row in summary["solvers"].items()} == {
        "quick": (1, {"1": 1, "5": 0, "10": 0, "inf": 0}),
        "slow": (1, {"1": 0, "5": 1, "10": 1, "inf": 1}),
        "astray": (0, {"1": 0, "5": 0, "10": 0, "inf": 0}),
    }
    assert comparison.profile(1)["slow"].scores == pytest.approx([2.5**2 / 4 - 1])
    assert comparison.profile(1, "fixed")["quick"].scores == pytest.approx([3])
    assert comparison.performance_profile(3.1)["slow"].scores == pytest.approx([8 / 3])
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [(row["solver"], row["objective"], row["violation"], row["evaluations"]) for row in rows] == [
        ("quick", "4.0", "0.0", "3"),
        ("slow", "1.0", "0.0", "17"),
        ("astray", "0.25", "0.5", "2"),
    ]
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_an_object_and_a_function_give_the_same_run():
    solver = ns.BFGSSQP(mu0=16, max_condition=1e4)
    solvers = ["bfgs-sqp:max_condition=1e4", solver, partial(ns.minimize, method=solver), "bfgs-sqp"]
    runs = cd.compare(solvers=solvers, **SMALL | {"problems": 1, "max_iter": 30}).runs(0)
    assert list(runs)[1:3] == ["bfgs-sqp:mu0=16:max_condition=10000.0", "minimize"]
    named, given, called, plain = (run.history.objective.tolist() for run in runs.values())
    assert named == given == called != plain


def test_slsqp_records_the_iterates_of_scipy_with_equalities_and_bounds():
    from scipy.optimize import minimize, rosen, rosen_der

    problem = {"fun": lambda x: (rosen(x), rosen_der(x)), "x0": [0.1, 0.5, 0.5], "bounds": (0, 0.7)}
    problem["eq"] = lambda x: (x @ x - 0.7, 2 * x)
    iterates = []
    expected = minimize(
        rosen,
        problem["x0"],
        jac=lambda x: iterates.append(rosen(x)) or rosen_der(x),
        method="SLSQP",
        bounds=[(0, 0.7)] * 3,
        constraints={"type": "eq", "fun": lambda x: x @ x - 0.7, "jac": lambda x: 2 * x},
        tol=1e-10,
    )
    comparison = cd.compare(problems=[problem], solvers="slsqp:tolerance=1e-10", workers=1)
    (run,) = comparison.runs(0).values()
    assert run.history.objective[: len(iterates)] == pytest.approx(iterates)
    assert run.feasible
    assert run.x == pytest.approx(expected.x, abs=1e-4)


def test_random_starts_are_infeasible_and_shared():
    comparison = cd.compare(solvers="bfgs-sqp,sfpp", start="random", **SMALL)
    for index in comparison.problems:
        first, second = (run.history.violation[0] for run in comparison.runs(index).values())
        assert first == second > 0


def test_a_list_takes_every_kind_of_problem(tmp_path):
    (tmp_path / "file.json").write_text('{"A": [[2]], "B": [[1]], "C": [[1]], "dt": true}')
    plant = cd.Plant([[3.0]], [[1.0]], [[1.0]], dt=True, name="plant")
    other = cd.Plant([[0.5]], [[1.0]], [[1.0]], dt=True)
    problems = [
        tmp_path / "file.json",
        plant,
        cd.PseudospectralRadius(plant, eps=0.25),
        cd.ControlProblem(cd.SpectralRadius(plant), [cd.SpectralRadius(other) <= 1], name="both"),
        testproblems.problem("ChainedCB3_2", 3),
    ]
    comparison = cd.compare(problems=problems, solvers="bfgs-sqp", workers=1)
    runs = [comparison.runs(i)["bfgs-sqp"] for i in comparison.problems]
    assert [run.problem for run in runs] == ["file", "plant", "plant", "both", "ChainedCB3_2"]
    assert [run.objective for run in runs] == pytest.approx([0, 0, 0.25, 1.5, 4], abs=1e-6)


def test_solvers_that_raise_or_overrun_fail_and_the_rest_go_on():
    stopped = threading.Event()

    def raises(fun, x0):
        raise RuntimeError("no luck")

    def spins(fun, x0):
        try:
            while True:
                pass
        finally:
            stopped.set()

    def endless(fun, x0, callback):
        while True:
            callback(x0 - 1)

    solvers = {"raises": raises, "exits": lambda fun, x0: sys.exit(3), "silent": lambda fun, x0: None}
    solvers |= {"misshapen": lambda fun, x0: [1, 2], "endless": endless, "returns": lambda fun, x0: [1.5]}
    comparison = cd.compare(problems=[PARABOLA], solvers=solvers, max_iter=7, workers=1)
    runs = comparison.runs(0)
    assert [run.failed for run in runs.values()] == [True] * 4 + [False] * 2
    assert "raises first failed on parabola: RuntimeError: no luck (test_experiment.py" in str(comparison)
    assert (runs["endless"].iterations, runs["endless"].objective, runs["returns"].objective) == (7, 4, 2.25)
    assert comparison.summary()["solvers"]["returns"]["best"]["inf"] == 1

    run = cd.compare(problems=[PARABOLA], solvers=spins, max_time=0.2, workers=1).runs(0)["spins"]
    assert run.failed and "overran" in run.message
    assert stopped.wait(10)


@pytest.mark.usefixtures("_no_panel")
def test_an_interrupted_comparison_resumes_with_only_the_missing_runs(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    arguments = SMALL | {"solvers": "bfgs-sqp,sqp-gs"}
    with pytest.raises(KeyboardInterrupt):
        cd.compare(out=tmp_path, progress=interrupt, **arguments)
    assert cd.Comparison.load(tmp_path).problems == [0]
    kept, damaged = (tmp_path / "runs" / name for name in ("0000-1.json", "0001-0.json"))
    content = kept.read_bytes()
    damaged.write_bytes(content[:100])
    counts = []
    resumed = cd.compare(out=tmp_path, progress=lambda done, total: counts.append(done), **arguments)
    assert counts == [2, 3, 4, 5, 6]
    assert kept.read_bytes() == content
    assert gains(resumed) == gains(cd.compare(**arguments))


@pytest.mark.usefixtures("_no_panel")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, not 1"),
        ({"max_iter": 3}, "max_iter was 2"),
        ({"problems": 2}, "problems was 1"),
        ({"states": 5}, "sizes was"),
        ({"start": "random"}, "start was origin"),
        ({"family": "pseudospectral-radius"}, "family was spectral-radius"),
        ({"solvers": {"b": "sfpp", "a": "bfgs-sqp"}}, "the solvers were a,b"),
        ({"solvers": {"a": "bfgs-sqp:mu0=2", "b": "sfpp"}}, r"a was BFGSSQP\(mu0=16"),
    ],
)
def test_resuming_with_other_settings_is_refused(tmp_path, change, message):
    arguments = SMALL | {
        "problems": 1,
        "max_iter": 2,
        "solvers": {"a": "bfgs-sqp", "b": "sfpp"},
        "out": tmp_path,
    }
    cd.compare(**arguments)
    with pytest.raises(cd.InputError, match=message):
        cd.compare(**arguments | change)
    assert cd.compare(**arguments, reference="b", cost="evaluations").reference == "b"


@pytest.mark.usefixtures("_no_panel")
def test_resuming_with_changed_plants_is_refused(tmp_path):
    def run(pole):
        (tmp_path / "plant.json").write_text(json.dumps({"A": [[pole]], "B": [[1]], "C": [[1]], "dt": 1}))
        return cd.compare(problems=tmp_path, solvers="bfgs-sqp", workers=1, out=tmp_path / "out")

    assert gains(run(2)) == gains(run(2)) == [[[pytest.approx(-2)]]]
    with pytest.raises(cd.InputError, match="the problems have changed"):
        run(3)


def test_format_1_is_still_read_and_a_newer_one_is_refused(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "saved")
    comparison = cd.Comparison.load(folder)
    summary, saved = comparison.summary(), json.loads((folder / "summary.json").read_text())
    assert summary["problems"] == saved["problems"]
    for name, row in saved["solvers"].items():
        assert row.items() <= summary["solvers"][name].items()
    good, bad = comparison.runs(0).values()
    problem = spectral_radius_problem((0, 0), states=2, plants=2)
    assert radius(problem.goals[0], good.x) == pytest.approx(good.objective)
    assert (bad.failed, bad.objective, bad.history) == (True, math.inf, None)
    for name in ("runs/0000-0.json", "comparison.json"):
        (folder / name).write_text('{"format": 1000}')
        with pytest.raises(cd.InputError, match="Upgrade"):
            cd.Comparison.load(folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "radius"}, "family must be"),
        ({"problems": 0}, "at least 1"),
        ({"problems": []}, "empty"),
        ({"problems": [1]}, r"problems\[0\] is of type int"),
        ({"problems": [{"fun": abs}]}, "needs fun and x0"),
        ({"problems": [PARABOLA], "states": 4}, "goes with a family"),
        ({"problems": [cd.Plant([[1]], [[1]], [[1]], dt=0)], "goal": cd.HinfNorm}, "zero gain"),
        ({"eps": 0.1}, "has no eps"),
        ({"solvers": "bfgs"}, "Unknown solver 'bfgs'"),
        ({"solvers": "sfpp,sfpp"}, "Two solvers"),
        ({"solvers": "sfpp:mu=1"}, "among mu0"),
        ({"solvers": "sfpp:mu0=-1"}, "mu0 must be"),
        ({"solvers": "missing.py:solve"}, "cannot be imported"),
        ({"solvers": [ns.BFGSSQP]}, "is no solver"),
        ({"solvers": [lambda fun, x0, step: x0]}, "must take fun and x0"),
        ({"reference": "nqn"}, "reference must be"),
        ({"cost": "memory"}, "cost must be"),
        ({"start": "zero"}, "start must be"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(cd.InputError, match=message):
        cd.compare(out=tmp_path / "out", **arguments)
    assert not any(tmp_path.iterdir())


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(1)", " =1", "a\r=1", "a;=1", "plain"]
    problems = [cd.Plant([[-1, 0], [1, -3]], [1, 0], [0, 1], dt=0, name=name) for name in names]
    cd.compare(problems=problems, solvers={"=2": "bfgs-sqp"}, max_iter=2, workers=1, out=tmp_path)
    with (tmp_path / "runs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["problem"] for row in rows] == [
        "'=1+1",
        "'+1",
        "'-1",
        "'@SUM(1)",
        "' =1",
        "a =1",
        "a;'=1",
        "plain",
    ]
    assert all(row["solver"] == "'=2" and float(row["objective"]) < 0 for row in rows)
    assert cd.Comparison.load(tmp_path).runs(0)["=2"].problem == "=1+1"
