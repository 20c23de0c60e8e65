import json
import math
import re
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import ctrldesign as cd

SAMPLE = Path(__file__).with_name("result_format_1.json")


def test_a_format_1_file_stays_readable_and_true():
    result = cd.load_result(SAMPLE)
    assert [type(outcome.goal) for outcome in result.objectives] == [cd.HinfNorm]
    assert result.objectives[0].before == math.inf
    for outcome in result.objectives + result.constraints:
        if outcome.goal is not None:
            assert outcome.goal.value(result) == pytest.approx(outcome.after, rel=1e-7)
    assert result.controller(1j) == pytest.approx((result.pid.kp + result.pid.ki / 1j).item())


def test_saving_writes_all_that_was_read(tmp_path):
    cd.load_result(SAMPLE).save(tmp_path / "new" / "result.json")
    saved = json.loads((tmp_path / "new" / "result.json").read_text(), parse_constant=pytest.fail)
    assert saved == json.loads(SAMPLE.read_text()) | {"format": 3}


def test_a_different_result_is_kept_unless_told_otherwise(tmp_path):
    result, path = cd.load_result(SAMPLE), tmp_path / "result.json"
    result.save(path)
    result.save(path)
    replace(result, seed=1).save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.warns(UserWarning, match="earlier"):
        replace(result, seed=2).save(path)
    assert [cd.load_result(file).seed for file in (tmp_path / "earlier/1/result.json", path)] == [1, 2]


def test_another_ending_points_to_save_controller(tmp_path):
    with pytest.raises(cd.InputError, match="save_controller"):
        cd.load_result(SAMPLE).save(tmp_path / "K.mat")


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "next.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {"format": 4}))
    with pytest.raises(cd.InputError, match=r"next\.json.*format 4"):
        cd.load_result(tmp_path / "next.json")


@pytest.mark.parametrize("key", ["plants", "controller", "objectives", "history", "pid", "runs", "objective"])
def test_damage_is_our_own_error(tmp_path, key):
    document, path = json.loads(SAMPLE.read_text()), tmp_path / "result.json"
    without = {name: value for name, value in document.items() if name != key}
    for damaged in (without, *(document | {key: value} for value in ([], "text", [[1, 2]], {"x": 1}))):
        path.write_text(json.dumps(damaged))
        with pytest.raises(cd.InputError, match=r"result\.json"):
            cd.load_result(path)


def test_a_designs_controller_is_saved_alone(tmp_path):
    result = cd.load_result(SAMPLE)
    cd.save_controller(result, tmp_path / "K.mat")
    assert cd.load_controller(tmp_path / "K.mat").augmented.tolist() == result.matrices.augmented.tolist()
    with pytest.raises(cd.InputError, match=r"Controller\.static"):
        cd.save_controller(result.gain, tmp_path / "K.mat")


def test_format_2_opens_whole(tmp_path):
    """The sample is of a diagram, with a goal of every kind that format 1 could not hold."""
    sample = SAMPLE.with_name("result_format_2.json")
    result = cd.load_result(sample)
    for outcome in result.objectives + result.constraints:
        assert outcome.goal.value(result) == pytest.approx(outcome.after, rel=1e-6)
    assert result.pids["inner"].kp == result.blocks["inner"].D
    assert "inner: PI controller" in str(result)
    result.save(tmp_path / "again.json")
    written, given = (json.loads(path.read_text()) for path in (tmp_path / "again.json", sample))
    assert all(written[key] == given[key] for key in ("wirings", "blocks", "pids"))


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (["stable"], "false", "stable: 'false' is not true or false"),
        (["message"], None, "message: None is not text"),
        (["runs"], 1.5, "runs: 1.5 is not a whole number"),
        (["objectives", 0, "after"], "n/a", "objectives[0].after: 'n/a' is not a number"),
        (["constraints", 1, "goal"], "speed", "constraints[1].goal: 'speed' is missing or unknown"),
        (["constraints", 1], {"goal": None}, "constraints[1].title: it is missing"),
        (["history", "time", 0], [], "history.time[0]: [] is not a number"),
        (["plants", 0, "A"], "x", "plants[0]: cascade: A has 'x'"),
        (["wirings", 0, "blocks", 0, "order"], 10**9, "but the blocks in wirings have 1000000001"),
        (["wirings", 0, "signals"], ["e"] * 100_000, "wirings[0]: joined needs a row"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_damage_is_named_by_its_key(tmp_path, path, value, words):
    document = json.loads(SAMPLE.with_name("result_format_2.json").read_text())
    reduce(getitem, path[:-1], document)[path[-1]] = value
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(cd.InputError, match=re.escape(words)):
        cd.load_result(tmp_path / "result.json")


def test_a_designs_matrices_are_saved_with_its_law(tmp_path):
    plant = cd.Plant(-1, 1, 1, dt=0)
    result = cd.design(cd.Loop(plant), initial=3, max_iter=0, starts=1, restarts=0, workers=1)
    result.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    for K, law in (
        (result.matrices, "u = K e"),
        (opened.matrices, "u = K e"),
        (-result.matrices, "u = +K y"),
    ):
        cd.save_controller(K, tmp_path / "K.csv")
        loaded = cd.load_controller(tmp_path / "K.csv")
        assert (loaded.convention, cd.SpectralAbscissa(plant).value(loaded)) == (law, pytest.approx(-4))
