import pytest

from plants import InputError
from plants.io import load_controller


def read(write, kind, body):
    return load_controller(write("K.mtx", f"%%MatrixMarket matrix {kind}\n% a comment\n\n{body}")).D.tolist()


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("array real general", "2 2\n1\n2\n3\n4D0", [[1, 3], [2, 4]]),
        ("array integer symmetric", "2 2\n1\n2\n3", [[1, 2], [2, 3]]),
        ("array real skew-symmetric", "2 2\n5", [[0, -5], [5, 0]]),
        ("coordinate real symmetric", "2 2 2\n1 1 1\n2 1 3", [[1, 3], [3, 0]]),
        ("coordinate real skew-symmetric", "2 2 1\n2 1 3", [[0, -3], [3, 0]]),
        ("coordinate pattern general", "1 2 1\n1 2", [[0, 1]]),
        ("coordinate real general", "1 2 0", [[0, 0]]),
    ],
)
def test_layouts(write, kind, body, expected):
    assert read(write, kind, body) == expected


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("coordinate real general", "2 2 1\n1 1 1,5", "Line 5 has '1,5'"),
        ("coordinate real general", "2 2 2\n1 1 1", "announces 6 numbers, but only 3"),
        ("coordinate real general", "2 2 1\n0 1 1", "row 0, but rows run from 1 to 2"),
        ("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("coordinate complex general", "1 1 1\n1 1 1 1", "complex"),
    ],
)
def test_faults(write, kind, body, message):
    with pytest.raises(InputError, match=message):
        read(write, kind, body)
