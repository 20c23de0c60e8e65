import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import loadmat

from plants import Controller, InputError
from plants.io import controller_to_dict, load_controller, save_controller, write_atomically

GAIN = Controller.static([[1 / 3, -2.0]], 0.1)


def result(number):
    plants = [{"A": [[1]], "B": [[1]], "C": [[1], [2]]}]
    return json.dumps({"format": number, "plants": plants, "controller": controller_to_dict(GAIN)})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("result.json", result(1)),
        ("K.json", json.dumps(GAIN.D.tolist())),
        ("K.csv", f"{1 / 3},-2"),
        ("K.m", "A = [1 2; 3 4]; B = [0; 1]; K = [1/3 -2];"),
        ("K.m", "K = ss([], [], [], [1/3 -2]);"),
    ],
)
def test_gain(write, name, content):
    controller = load_controller(write(name, content))
    assert (controller.order, controller.D.tolist()) == (0, GAIN.D.tolist())


def test_the_controller_s_matrices_come_before_the_plant_s(write):
    controller = load_controller(write("loop.m", "A = 9; B = 9; C = 9; Ak = -1; Bk = [1 2]; Ck = 3;"))
    assert controller.augmented.tolist() == [[0, 0, 3], [1, 2, -1]]


def test_newer_format_is_refused_by_name(write):
    with pytest.raises(InputError, match=r"result\.json: It is in format 99, from a newer ctrldesign"):
        load_controller(write("result.json", result(99)))


def test_two_candidates(write):
    with pytest.raises(InputError, match=r"F \(1 x 2\), L \(2 x 1\). Call the controller K"):
        load_controller(write("gains.m", "F = [1 2]; L = [3; 4];"))


def test_other_programs_read_what_is_saved(tmp_path):
    for name in ("K.csv", "K.mat"):
        save_controller(GAIN, tmp_path / name)
    assert np.loadtxt(tmp_path / "K.csv", delimiter=",").tolist() == [1 / 3, -2]
    assert loadmat(tmp_path / "K.mat")["K"].tolist() == [[1 / 3, -2]]
    with pytest.raises(InputError, match=r"saved as \.mat, \.json or \.csv"):
        save_controller(GAIN, tmp_path / "K.xlsx")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(28, "No space left on device"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, failure, raised):
    def fail(_):
        raise failure

    write_atomically(path := tmp_path / "result.json", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_atomically(path, "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_links_and_permissions_survive(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    write_atomically(link, "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_missing_folder(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_atomically(tmp_path / "absent" / "result.json", "")


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat"])
@pytest.mark.parametrize(("number", "convention"), [(1, None), (2, "u = K e")])
def test_the_samples_of_each_format_open(number, convention, suffix):
    K = load_controller(Path(__file__).parent / f"controllers-format-{number}" / f"pi{suffix}")
    assert (K.augmented.tolist(), K.dt, K.convention) == ([[1.25, 0.5], [1, 0]], 0, convention)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat"])
@pytest.mark.parametrize("convention", ["u = K e", "u = +K y"])
def test_every_file_states_its_law_and_a_copy_keeps_it(tmp_path, convention, suffix):
    design = SimpleNamespace(matrices=GAIN, convention=convention)
    save_controller(design, first := tmp_path / f"K{suffix}")
    assert convention.encode() in first.read_bytes()
    save_controller(load_controller(first), copy := tmp_path / "copy.csv")
    assert (load_controller(copy).convention, load_controller(copy).D.tolist()) == (
        convention,
        GAIN.D.tolist(),
    )


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("K.m", "K = 2; convention = 'u = K*(r - y)';"),
        ("K.m", "K = 2; convention = 'u = -K*y';"),
        ("K.toml", 'K = 2\nconvention = "u=Ke"'),
        ("K.csv", '"# convention: u = K e";;\n2;;\n'),
        ("K.txt", "convention: u = K e\n2\n"),
    ],
)
def test_a_law_that_is_typed_by_hand(write, name, content):
    K = load_controller(write(name, content))
    assert (K.D.item(), K.convention) == (2, "u = K e")


def test_an_unknown_law_is_refused(write):
    with pytest.raises(InputError, match=r"convention is 'u = K x', but must be"):
        load_controller(write("K.m", "K = 2; convention = 'u = K x';"))
