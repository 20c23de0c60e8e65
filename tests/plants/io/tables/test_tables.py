"""CSV and its relatives, folders and workbooks."""

import datetime
import io
import zipfile

import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from plants import InputError, load

FOLDER = {"A.csv": "0.5,1\n-2,-3\n", "B.csv": "0\n1\n"}
C = [[1.5, -2], [0, 1234.5]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0,1234.5",
        "\ufeff1.5,-2\r\n0,1234.5\r\n",
        "1.5,-2\r0,1234.5\r",
        "x\u00b9,x\u00b2\n1.5,-2\n0,1234.5".encode("utf-16"),
        "1.5,-2\n0,1234.5".encode("utf-16-le"),
        "H\u00f6he,\u00b0C\n1.5,\u20132\n0,1234.5".encode("cp1252"),
        "1,5;\u22122\n0;1234,5",
        "1,5;-2;\n0;1.234,5;",
        '"1,5",-2\n0,"1234,5"',
        '1.5,-2\n0,"1,234.5"',
        "1,5 -2\n0 1234,5",
        "1.5\t-2\n0\t1.2345D+03",
        "   1.5  -2\n\t0 \t1234.5  ",
        "1.5, -2  # first\n0, 1234.5  % second",
        "sep=;\n1.5;-2\n0;1234.5",
        "Output matrix, rev. 2\n\n\n1.5,-2\n\n0,1234.5\n\nSource: flight test",
        "Matrix C of model 2\n1.5 -2\n0 1234.5",
        "C =\n\n   1.5  -2\n   0  1234.5",
        "C = [1.5 -2; 0 1234.5];",
        "[1.5 -2\n 0 1234.5]",
        "# saved by numpy\n1.5 -2\n0 1234.5",
        ",x1,x2\ny1,1.5,-2\ny2,0,1234.5",
        "speed,angle\nm/s,-\n1.5,-2\n0,1234.5",
        '"pitch, deg",1.5,-2\n"roll, deg",0,1234.5',
        ",,\n,1.5,-2,\n,0,1234.5,",
        ",0,1\n0,1.5,-2\n1,0,1234.5",
        ",1,2\ny1,1.5,-2\ny2,0,1234.5",
        "C,1,2\n1,1.5,-2\n2,0,1234.5",
        "row,x1,x2\n1,1.5,-2\n2,0,1234.5",
        "1.5,-2,measured\n0,1234.5,from the data sheet",
        "x1;x2;Notes\n1,5;-2;\n0;1234,5;ok",
        "1.5,-2,y1\n0,1234.5,y2",
        "No.,Signal,x1,x2\n1,pitch,1.5,-2\n2,roll,0,1234.5",
        "x1,x2\n[1/s],[-]\n1.5,-2\n0,1234.5",
        "x1,x2\n1/s,1/s^2\n1.5,-2\n0,1234.5",
        ",x1,x2\nunit,1,1\ny1,1.5,-2\ny2,0,1234.5",
        "1.5,-2\n0,1234.5\nm/s,rad",
        "1,5;-2\n0;1 234,5",
        "1,5\t-2\n0\t1\u202f234,5",
        "1.5,-2\n0,1 234.5",
        "x1,x2\n-,-\n1.5,-2\n0,1234.5",
        '1.5,-2,"measured\nin flight"\n0,1234.5,guessed',
        "```csv\n1.5,-2\n0,1234.5\n```",
    ],
)
def test_same_matrix_however_saved(write, text):
    assert_array_equal(load(write("plant", FOLDER | {"C.csv": text})).C, C)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,O\n3,4", "Line 1 has 'O' in column 2"),
        ("1,2,k\n3,4,m", "Line 1 has 'k' in column 3"),
        ("1,2,-omega\n3,4,omega", "Line 1 has '-omega' in column 3"),
        ("1,2,y2\n3,4,y1", "labelled y2, y1"),
        ("y1,,2,measured\ny2,3,4,guessed", "Line 1 has an empty cell in column 2"),
        ("x1,x2,x3\n1,2,\n3,4,", "column 'x3' has no numbers"),
        ("1,2\n(3.5),4", "minus sign first"),
        ("l,2\n3,4", "Line 1 has 'l' in column 1"),
        ("1/2,1/3\n3,4", "Line 1 has '1/2'"),
        ("#REF!,#REF!\n3,4", "Line 1 has '#REF!'"),
        ("1,2\n#N/A,#N/A", "Line 2 has '#N/A'"),
        ("-,-\n3,4", "Line 1 has '-'"),
        ("1,2\nk,m", "Line 2 has 'k'"),
        ("1,2\nmore\n3,4", "Line 2 has 'more'"),
        (",2\n3,4", "Line 1 has an empty cell in column 1"),
        ("1.5,2\n3", "Line 2 has 1 number, but line 1 has 2"),
        ("y1,1\ny2,3,4", "Line 1 has 1 number"),
        ("y1,1,2\ny2,,", "Line 2 has 0 numbers"),
        ("y1,1,2\ny2,3,4\nTotal,4,6", "totals"),
        ("1_0,2.5\n3,4", "'1_0'"),
        ("1,234\t2\n3\t4", "thousands separator"),
        ("1.234;2,5\n3;4", "thousands separator"),
        ("x2,x1\n1,2", "labelled x2, x1"),
        ("1.0e+03 *\n\n1.5 2\n3 4", "MATLAB's display"),
        ("1,2\n3,nan", "NaN entry in row 2, column 2"),
        ("x1,x2", "no numbers"),
        ("", "empty"),
    ],
)
def test_doubt_is_an_error(write, text, message):
    with pytest.raises(InputError, match=f"^plant: C .*{message}"):
        load(write("plant", FOLDER | {"C.csv": text}))


@pytest.mark.parametrize(
    ("A", "C", "B"),
    [
        ("0,5;1\n-2;-3", "1;0", [[0.5], [1.25]]),
        ("0;1\n-2;-3", "1;0", [[0.5], [1.25]]),
        ("0,5\t1\n-2\t-3", "1\t0", [[0.5], [1.25]]),
        ("0.5,1\n-2,-3", "1,0", [[0, 5], [1, 25]]),
        ("0,1\n2,3", "1,0", [[0, 5], [1, 25]]),
    ],
)
def test_the_other_files_tell_what_a_lone_comma_means(write, A, C, B):
    assert_array_equal(load(write("plant", {"A.csv": A, "B.csv": "0,5\n1,25", "C.csv": C})).B, B)


@pytest.mark.parametrize(
    ("A", "C", "column", "B"),
    [
        ("0,5;1\n-2;-3", "1;0", "-1 200,25\n2 000,5", [[-1200.25], [2000.5]]),
        ("0.5,1\n-2,-3", "1,0", "1 200\n2 000", [[1200], [2000]]),
        ("0.5 1\n-2 -3", "1 0", "1 200\n2 300", [[1, 200], [2, 300]]),
    ],
)
def test_the_other_files_tell_what_a_space_means(write, A, C, column, B):
    assert_array_equal(load(write("plant", {"A.csv": A, "B.csv": column, "C.csv": C})).B, B)


def test_files_that_disagree_leave_a_lone_comma_in_doubt(write):
    files = {"A.csv": "0,5;1\n-2;-3", "B.csv": "0,5\n1,25", "C.csv": "1.5,0"}
    with pytest.raises(InputError, match="one number with a decimal comma, or two"):
        load(write("plant", files))


@pytest.mark.parametrize(("index", "header"), [(True, True), (True, False), (False, True), (False, False)])
def test_frames_of_pandas(write, index, header):
    from pandas import DataFrame

    matrices = {"A": [[0.0, 1], [1, 2]], "B": [[0.0], [1]], "C": [[0.0, 1]]}
    files = {f"{name}.csv": DataFrame(m).to_csv(index=index, header=header) for name, m in matrices.items()}
    plant = load(write("plant", files))
    assert {name: getattr(plant, name).tolist() for name in matrices} == matrices


def test_folder_names_and_strays(write):
    files = {"a.TXT": "0 1\n-2 -3", "Matrix B.csv": "0.0,1", "C_matrix.dat": "1\n0", "Ts.txt": "0.5"}
    plant = load(write("plant", files | {"README.txt": "Two states.", "A.png": b"\x89PNG", "._B.csv": b"\0"}))
    assert (plant.B.tolist(), plant.C.tolist(), plant.dt) == ([[0], [1]], [[1, 0]], 0.5)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"E.ods": b"PK"}, "E.ods is in no known format"),
        ({"D.csv": "oops"}, "D cannot be read"),
        ({"A.txt": "1 2\n3 4"}, "A cannot be read. It is given twice"),
    ],
)
def test_a_file_named_as_a_matrix_is_never_passed_over(write, extra, message):
    with pytest.raises(InputError, match=message):
        load(write("plant", FOLDER | {"C.csv": "1.0,0"} | extra))


def test_one_table_with_named_blocks(write):
    plant = load(write("plant.csv", "Pendulum\ndt;0,5\nA;x1;x2\n;0;1\n;-2;-3,5\nB\n0\n1,5\n\nMatrix C:\n1;0"))
    assert (plant.A.tolist(), plant.B.tolist(), plant.dt) == ([[0, 1], [-2, -3.5]], [[0], [1.5]], 0.5)


def test_nothing_after_a_block_is_lost_or_joined_to_it(write):
    blocks = "# A\n0.5\n# B\n1\n# C\n2\n\n"
    assert load(write("plant.csv", blocks + "D = 3")).D.tolist() == [[3]]
    with pytest.raises(InputError, match="Line 8 has 'Feedthrough'"):
        load(write("plant.csv", blocks + "# Feedthrough\n3"))


def test_one_number_is_no_numbering(write):
    with pytest.raises(InputError, match="A is 1 x 2"):
        load(write("plant", {"A.csv": "0,5", "B.csv": "1", "C.csv": "1,5"}))


def test_title_with_a_number_above_one_column(write):
    plant = load(write("plant", FOLDER | {"B.csv": "Plant 7\n0\n1", "C.csv": "1.0,0", "dt.txt": "true"}))
    assert (plant.B.tolist(), plant.dt is True) == ([[0], [1]], True)


def workbook(path, **sheets):
    book = Workbook()
    for name, rows in ({"A": [[0, 1], [-2, -3]], "B": [[0], [1]]} | sheets).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(write):
    rows = [["Outputs"], [], [None, None, "x1", "x2"], [None, "y1", "1,5", -2], [None, "y2", 0, 1234.5]]
    plant = load(workbook(write("plant.xlsx"), c=rows, Notes=[["Rev", 2, "draft"]], Ts=[["Ts", 0.1]]))
    assert (plant.C.tolist(), plant.dt) == (C, 0.1)


@pytest.mark.parametrize("cell", ["=A1", datetime.date(2020, 5, 1), True, "#DIV/0!"])
def test_a_row_that_is_not_numbers_does_not_vanish_from_a_sheet(write, cell):
    with pytest.raises(InputError, match=r"C cannot be read\. Row 1 has"):
        load(workbook(write("plant.xlsx"), C=[[cell, cell], [1, 0]]))


def test_formulas_give_their_results(write):
    import zipfile

    source, path = workbook(write("source.xlsx"), C=[["x", "y"], [1, 0], ["=1+6", 2]]), write("plant.xlsx")
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>7</v>").replace(b"<v></v>", b"<v>7</v>"))
    assert load(path).C.tolist() == [[1, 0], [7, 2]]


def test_a_workbook_with_broken_print_titles_is_read(tmp_path):
    book = Workbook()
    book.remove(book.active)
    for name, value in {"A": -2, "B": 1, "C": 3}.items():
        book.create_sheet(name).append([value])
    book["A"].print_title_rows = "1:1"
    book.save(sound := io.BytesIO())
    with zipfile.ZipFile(sound) as source, zipfile.ZipFile(path := tmp_path / "plant.xlsx", "w") as broken:
        assert b"'A'!$1:$1" in source.read("xl/workbook.xml")
        for name in source.namelist():
            broken.writestr(name, source.read(name).replace(b"'A'!$1:$1", b"#N/A"))
    assert load(path).A.tolist() == [[-2]]
