import control
import numpy as np
import pytest

from plants import InputError, Plant

A = [[0, 1], [-2, -3]]


def test_flat_and_scalar_matrices_take_the_one_shape_that_fits():
    plant = Plant(A, [0, 1], np.eye(2, dtype=np.uint8), 0, B1=[1, 0], C1=[1, 1], D21=[1, 2])
    assert (plant.B.shape, plant.D.shape, plant.D11.shape, plant.D21.shape) == (
        (2, 1),
        (2, 1),
        (1, 1),
        (2, 1),
    )
    assert plant.C.dtype == float and not plant.A.flags.writeable


def test_sampling_is_a_zero_order_hold():
    sampled, theirs = (
        Plant(A, [0, 1], [1, 0], 0.5).sample(0.3),
        control.ss(A, [[0], [1]], [1, 0], 0.5).sample(0.3),
    )
    assert sampled.dt == 0.3
    for name in "ABCD":
        np.testing.assert_allclose(getattr(sampled, name), getattr(theirs, name))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "rig: A is 2 x 3, but it must be square"),
        ({"B": [[0, 1]]}, "B has 1 row but A is 2 x 2.*transposed"),
        ({"C": [1, np.nan]}, "C has a NaN entry at position 2"),
        ({"A": [[0, 1j], [0, 0]]}, "A has a complex entry in row 1, column 2"),
        ({"B": None}, "B is missing"),
        ({"D": [1, 2]}, "D is 1 x 2 but must be 1 x 1"),
        ({"B1": [1, 0]}, "C1 is missing"),
        ({"dt": -1}, "dt is -1"),
    ],
)
def test_bad_matrices_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        Plant(**{"A": A, "B": [0, 1], "C": [1, 0], "name": "rig"} | changes)
