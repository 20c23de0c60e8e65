"""Files saved by Octave 7.3 itself, with octave/make.m."""

from pathlib import Path

import numpy as np
import pytest

from plants import InputError, load

SAVED = Path(__file__).parent / "octave"


@pytest.mark.parametrize("name", ["plant.txt", "plant.mat", "octave-workspace"])
def test_workspace_under_any_name(write, name):
    plant = load(write(name, (SAVED / "workspace.txt").read_bytes()))
    assert plant.A.tolist() == [[0, 0.5], [-1, -1.5]]
    assert (plant.B.tolist(), plant.C.tolist(), plant.dt) == ([[0], [0.5]], [[0, 1], [1, 0]], 0.1)
    assert not plant.D.any()  # Neither the D within a string nor the one that a function has captured.


@pytest.mark.parametrize("name", ["ss.txt", "ss.mat"])
def test_ss_object(name):
    plant = load(SAVED / name)
    assert (plant.A.tolist(), plant.C.tolist(), plant.dt) == ([[0, 1], [-2, -3]], [[1, 0]], 0.1)


def test_transfer_function():
    plant = load(SAVED / "tf.txt")
    assert (plant.A.tolist(), (plant.C @ plant.B).tolist(), plant.dt) == ([[-2]], [[1]], 0)


def test_arrays_that_octave_writes_wrongly():
    """An object whose length save -v6 overstates, and a sparse logical matrix that is labelled as full."""
    path = SAVED / "v6.mat"
    assert load(path, pick="sys").A.tolist() == [[0, 1], [-2, -3]]
    assert load(path, pick="model").C.tolist() == [[0, 1]]
    matrix = load(path, pick="H")
    assert (matrix.D - matrix.C @ np.linalg.solve(matrix.A, matrix.B)).ravel() == pytest.approx([1, 1, 3, 0])


def test_cut_short(write):
    text = (SAVED / "ss.txt").read_text()
    with pytest.raises(InputError, match="damaged"):
        load(write("ss.txt", text[: text.index("# name: lti")]))


def test_binary_format(write):
    with pytest.raises(InputError, match="save -v7"):
        load(write("plant.mat", b"Octave-1-L\0\1\0\0\0A"))
