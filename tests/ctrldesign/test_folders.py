import io
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from ctrldesign import InputError
from ctrldesign.folders import LOCK, prepare_file, prepare_folder, save_beside, save_together


def test_preparing_leaves_an_empty_folder(tmp_path):
    prepare_folder(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_in_the_way_is_named(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot be written"):
        prepare_folder(tmp_path / name)


def test_nowhere_to_keep_an_earlier_file_is_found_beforehand(tmp_path):
    (tmp_path / "result.json").write_text("old")
    (tmp_path / "earlier").write_text("mine")
    with pytest.raises(InputError, match="earlier"):
        prepare_file(tmp_path / "result.json")


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    """Windows refuses the file although os.access allows it, and tempfile then tries again for hours."""
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        assert len(tries) < 5
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(InputError, match="Access is denied"):
        windows.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt", "open": refuse}))
        windows.setattr(io, "open", refuse)
        prepare_folder(tmp_path)
    assert len(tries) == 1


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")
    }


@pytest.mark.parametrize("has_links", [True, False])
def test_earlier_files_stay_together_and_in_order(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", Mock(side_effect=OSError))
    a, figure = tmp_path / "a", tmp_path / "figure"
    assert save_together({a: "1", figure: "1"}, keep=[a, figure]) == []
    for version in (1, 2):
        assert save_together({a: str(version + 1)}, keep=[a, figure]) == [tmp_path / "earlier" / str(version)]
    files = {name: text for name, text in tree(tmp_path).items() if text}
    assert files == {"a": "3", "earlier/1/a": "1", "earlier/1/figure": "1", "earlier/2/a": "2"}


@pytest.mark.parametrize(("step", "failing"), [("fsync", 1), ("fsync", 3), ("replace", 1), ("replace", 3)])
def test_a_save_that_fails_leaves_the_folder_as_it_was(tmp_path, monkeypatch, step, failing):
    paths = [tmp_path / name for name in ("K.csv", "new.csv", "result.json", "figure.png")]
    save_together({path: f"old {path.name}" for path in paths if path.stem != "new"}, keep=[])
    before, real, calls = tree(tmp_path), getattr(os, step), count(1)

    def fail_once(*arguments):
        if next(calls) == failing:
            raise OSError(28, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(os, step, fail_once)
    with pytest.raises(InputError, match="No space"):
        save_together(dict.fromkeys(paths[:3], "new"), keep=paths)
    assert tree(tmp_path) == before


def test_runs_that_share_a_folder_keep_each_figure_beside_its_result(tmp_path):
    result, figure = tmp_path / "result.json", tmp_path / "figure"

    def run(number):
        save_together({result: str(number)}, keep=[result, figure])
        save_beside(result, b"%d" % number, {figure.name: b"%d" % number})

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, range(12)))
    pairs = [
        (each.read_text(), each.with_name("figure").read_text()) for each in tmp_path.rglob("result.json")
    ]
    assert sorted(pairs) == sorted((str(number),) * 2 for number in range(12))


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr("ctrldesign.folders.LOCK_SECONDS", 0.05)
    (tmp_path / LOCK).mkdir()
    save_together({tmp_path / "a": "1"}, keep=[])
    assert tree(tmp_path) == {"a": "1"}
