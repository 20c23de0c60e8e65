"""Small files that claim much. benchmarks/files.py measures how soon they are refused."""

import io
import struct
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat
from scipy.sparse import eye_array

from plants import InputError, load
from plants.io.limits import MAX_TEXT_BYTES
from plants.io.tables import layout

REST = "; B = 1; C = 1;"
ROW = ",".join("0" * 5000)
OCTAVE = "# name: B\n# type: scalar\n1\n# name: C\n# type: scalar\n1\n# name: A\n# type: "


def npz(*shapes):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, shape in zip("ABC", shapes, strict=True):
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                member.write(bytes(8))
    return stream.getvalue()


def mat(value, claimed=(1, 3)):
    """A .mat file whose 1 x 3 array claims another shape."""
    stream = io.BytesIO()
    savemat(stream, {"s": {"A": value, "B": 1, "C": 1}})
    return stream.getvalue().replace(struct.pack("4i", 5, 8, 1, 3), struct.pack("4i", 5, 8, *claimed))


def nested(depth):
    return {"s": nested(depth - 1)} if depth else 1


CASES = {
    "zeros.m": ("A = zeros(1e6)" + REST, "1,000,000 x 1,000,000, past the limit of 4,000"),
    "index.m": ("A(1e5, 1e5) = 1" + REST, "past the limit of 4,000"),
    "range.m": ("A = 1:1e12" + REST, "past the limit of 4,000"),
    "doubling.m": ("A = 1;" + "A = [A A; A A];" * 40 + REST, "past the limit"),
    "work.m": ("A = zeros(4000); A = A * A" + REST, "limit of 40,000,000 computed entries"),
    "brackets.m": ("A = " + "[" * 1000, "nested deeper"),
    "structs.m": ("s.a = 1;" + "s.a = s; s.b = s;" * 14, "limit of 50,000 variables"),
    "deep.json": ("[" * 100_000, "nested deeper"),
    "wide.json": (f'{{"A": [[{ROW}]], "B": 1, "C": 1}}', "A is 1 x 5,000, past the limit"),
    "wide.toml": ("A = [" + f"[{ROW}]," * 50 + "]", "5,000 columns, past the limit"),
    "deep.toml": ("a" + ".a" * 1000 + " = 1", "nested deeper"),
    "wide.csv": (ROW, "past the limit of 4,000"),
    "tall.csv": ("0\n" * 5000, "past the limit of 4,000"),
    "tall.m": ("A = [" + "3 -5\n" * 4001 + "]" + REST, "4,001 rows or more, past the limit"),
    "lines.csv": ("#\n" * 200_000, "limit of 100,000 lines"),
    "sparse.mtx": (
        "%%MatrixMarket matrix coordinate real general\n1000000000 1000000000 0",
        "past the limit",
    ),
    "entries.mtx": ("%%MatrixMarket matrix coordinate real general\n2 2 1000000000", "limit of 200 MB"),
    "sparse.txt": (OCTAVE + "sparse matrix\n# nnz: 0\n# rows: 99999\n# columns: 99999\n", "past the limit"),
    "cells.txt": (OCTAVE + "cell\n# rows: 1\n# columns: 1\n# name: x\n# type: " * 40, "nested deeper"),
    "shape.npz": (npz((10**6, 10**6), (1, 1), (1, 1)), "past the limit of 4,000"),
    "total.npz": (npz(*[(4000, 4000)] * 3), "limit of 200 MB"),
    "shape.mat": (mat(np.ones((1, 3)), (10**6, 10**6)), "limit of 200 MB"),
    "cells.mat": (mat(np.ones((1, 3), dtype=object), (10**5, 10**4)), "limit of 50,000 variables"),
    "deep.mat": (mat(nested(40)), "nested deeper"),
    "crowd": (dict.fromkeys(map(str, range(501)), ""), "limit of 500 files"),
}


@pytest.mark.parametrize("name", CASES)
def test_refused(write, name):
    content, message = CASES[name]
    with pytest.raises(InputError, match=message):
        load(write(name, content))


def save_table(path, rows):
    if path.suffix == ".csv":
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    else:
        book = Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    return path


@pytest.mark.parametrize("name", ["tall.csv", "tall.xlsx"])
def test_rows_are_counted_before_any_is_kept(write, monkeypatch, name):
    path = save_table(write(name), [["A"], *[["x", 3, 5.5]] * 4001])
    monkeypatch.setattr(layout._Table, "take", lambda *_: pytest.fail("A row was read in full."))
    with pytest.raises(InputError, match="4,001 rows or more, past the limit"):
        load(path)


@pytest.mark.parametrize("in_one_file", [True, False])
def test_entries_are_counted_before_any_is_kept(write, monkeypatch, in_one_file):
    table = (",".join("0" * 3600) + "\n") * 3600  # 104 MB as a matrix
    path = (
        write("two.csv", f"A\n{table}B\n{table}")
        if in_one_file
        else write("two", {"A.csv": table, "B.csv": table})
    )
    monkeypatch.setattr(layout._Table, "take", lambda *_: pytest.fail("A row was read in full."))
    with pytest.raises(InputError, match="limit of 200 MB"):
        load(path)


@pytest.mark.parametrize("name", ["full.csv", "full.xlsx"])
def test_titles_headers_and_other_matrices_do_not_count_as_rows(write, name):
    rows = [["A"], [1, 0], [0, 1], ["B"], [1, 0], [0, 1], ["C"], ["index", 0, 1], *[["y", 3, 5.5]] * 4000]
    assert load(save_table(write(name), [*rows, ["dt", 0.1]])).outputs == 4000


def test_a_script_may_hold_a_tall_matrix_that_is_not_needed(write):
    script = "log = [" + "3 5\n" * 5000 + "];\nt = [" + "1 - 2\n" * 5000 + "];\nA = t(5000)" + REST
    assert load(write("log.m", script)).A == -1
    with pytest.raises(InputError, match="line 10004"):
        load(write("log.m", script + "\nB = unknown(1);"))


def test_file_size(write):
    with (path := write("large.json")).open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="past the limit of 150 MB"):
        load(path)


def test_two_thousand_states(write):
    savemat(path := write("plant.mat"), {"A": -eye_array(2000), "B": np.ones(2000), "C": np.ones(2000)})
    assert load(path).A.trace() == -2000
