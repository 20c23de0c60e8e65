"""Finding the plant among the variables, whatever the format."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants import InputError, Plant, load
from plants.controllers.controller import Controller
from plants.controllers.python_control import controller_system
from plants.io import plant_from_dict, plant_to_dict

A, B, C = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]]
PLANT = {"A": A, "B": B, "C": C}


@pytest.fixture
def read(write):
    return lambda document, **options: load(write("plant.json", json.dumps(document)), **options)


def test_any_case_aliases_and_flat_vectors(read):
    plant = read({"a": A, "b2": [0, 1], "C2": [1, 0], "d22": 4, "TS": -1, "other": "ignored"})
    assert (plant.B.tolist(), plant.C.tolist(), plant.D.tolist(), plant.dt) == (B, C, [[4]], True)
    assert plant.name == "plant"


def test_descriptor_matrix_is_folded_in(read):
    E = np.array([[1e-9, 2e-9], [0, 1e9]])
    plant = read(PLANT | {"E": E.tolist(), "B1": [1, 1], "C1": [1, 1]})
    assert_allclose(np.c_[plant.A, plant.B, plant.B1], np.linalg.inv(E) @ np.c_[A, B, [1, 1]], rtol=1e-14)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (PLANT | {"E": [[1, 2], [2, 4]]}, "E is singular"),
        (PLANT | {"E": 2e11}, "E is 1 x 1.*pick=.E="),
        (PLANT | {"B2": [[1], [1]]}, "Both B and B2 could be B"),
        (PLANT | {"dt": 0.1, "Ts": 0.2}, "Both dt and Ts"),
        (PLANT | {"dt": -2}, "dt is -2"),
        (PLANT | {"InputDelay": -1}, "time delay cannot be negative"),
        (PLANT | {"A": [[0, 1], [2]]}, "rows of different lengths"),
        (PLANT | {"A": [[0, 1], [2, None]]}, "no value in row 2, column 2"),
        (PLANT | {"B": [[0, 1]]}, "is it transposed"),
        ({"A": A, "B": B}, "C is missing.*state_feedback=True"),
        ({"Af": A, "Bf": B, "Cf": C}, r"Af \(2 x 2\).*pick=.A=Af,B=Bf,C=Cf"),
        ({"ABCD": [[1, 2], [3, 4]]}, "nx is missing"),
        ({"hover": PLANT, "cruise": PLANT | {"C": [0, 1]}}, "several plants: hover, cruise"),
    ],
)
def test_refusals(read, document, message):
    with pytest.raises(InputError, match=f"^plant.json: .*{message}"):
        read(document)


def test_picking(read):
    document = {"dt": 0.5, "hover": {"Af": A, "Bf": B, "Cf": C, "Df": 3}, "cruise": PLANT}
    plant = read(document, pick="hover,A=Af")
    assert (plant.name, plant.D.tolist(), plant.dt) == ("hover", [[3]], 0.5)
    assert read(PLANT | {"E": 2e11}, pick={"E": None}).A.tolist() == A
    with pytest.raises(InputError, match="no plant called 'climb'"):
        read(document, pick="climb")


def test_state_feedback_replaces_the_measurement(read):
    plant = read(PLANT | {"D": 1}, state_feedback=True)
    assert_array_equal(np.c_[plant.C, plant.D], np.eye(2, 3))


def test_stated_time_base_must_agree(read):
    assert read(PLANT | {"dt": True}, dt=0.1).dt == 0.1
    with pytest.raises(InputError, match=r"contradicts.*plant.sample"):
        read(PLANT | {"dt": 0}, dt=0.1)


def test_constants_of_a_workspace_are_not_taken_for_matrices(write):
    script = "m = 2; c = 0.5; e = 0.1; A = [0 1; -1 -c/m]; B = [0; 1/m]; C = [1 0];"
    assert load(write("plant.m", script)).A.tolist() == [[0, 1], [-1, -0.25]]
    with pytest.raises(InputError, match="The scalar d may be the plant's D"):
        load(write("plant.m", script + "d = 3;"))


GENERALISED = "P = ss([0 1; -1 -2], [0 0; 3 1], [1 0; 0 0; 0 1], [0 0; 0 0.5; 4 0]);"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("", {"nmeas": 1, "ncon": 1}),
        ("nmeas = 1; ncon = 1;", {}),
        ("nmeas = 2; ncon = 1;", {"nmeas": 1}),
        ("G = tf(1, [1 1]); ny = 1; [K, CL] = hinfsyn(P, ny, 1);", {}),
    ],
)
def test_generalised_plant(write, text, options):
    plant = load(write("plant.m", GENERALISED + text), **options)
    blocks = [getattr(plant, name).ravel().tolist() for name in ("B1", "B", "C1", "C", "D12", "D21")]
    assert blocks == [[0, 3], [0, 1], [1, 0, 0, 0], [0, 1], [0, 0.5], [4]]
    measured = load(write("plant.m", GENERALISED + text), state_feedback=True, **options)
    assert (measured.C.tolist(), measured.D12.tolist()) == ([[1, 0], [0, 1]], [[0], [0.5]])


@pytest.mark.parametrize(
    ("document", "gains"),
    [
        ({"num": 6, "den": [1, 2]}, [[3]]),
        ({"numerator": [[0, 2], [1, 4]], "denominator": [1, 2]}, [[1], [2]]),
        ({"num": [[[2], [3]]], "den": [[[1, 2], [1, 1]]], "delay": [[0, 0]]}, [[1, 3]]),
    ],
)
def test_num_and_den(read, document, gains):
    for plant in (read(document), plant_from_dict(document)):
        assert_allclose(plant.D - plant.C @ np.linalg.solve(plant.A, plant.B), gains)
    assert read(document | {"delay": 2}).delays == (2,)


def test_signal_names_suit_python_control(read):
    plant = read({"A": A, "B": np.eye(2).tolist(), "C": C, "input_names": ["motor.torque", "motor_torque"]})
    assert plant.input_names == ("motor_torque", "motor_torque_2")


def test_a_controller_takes_any_names_of_its_plant():
    plant = Plant(A, B, np.eye(2), input_names=["a.b"], output_names=["x", "x"])
    system = controller_system(Controller.static([[1.0, 2.0]], dt=0), plant)
    assert (system.input_labels, system.output_labels) == (["x", "x_2"], ["a_b"])


def test_a_weight_beside_the_matrices_is_no_second_plant(read):
    lag = {"num": [1], "den": [1, 2]}
    assert read({"hover": {"A": A, "B": B, "C": C}, "lag": lag}).states == 2
    with pytest.raises(InputError, match="several plants"):
        read({"hover": {"A": A, "B": B, "C": C}, "plant": lag})


def test_dict_round_trip():
    plant = Plant(A, B, C, B1=[1, 2], C1=[3, 4], D12=5, dt=True, name="rig", input_names=["force"])
    document = json.loads(json.dumps(plant_to_dict(plant)))
    assert plant_to_dict(plant_from_dict(document)) == document
    assert (document["D12"], document["input_names"]) == ([[5]], ["force"])


def test_json_as_people_edit_it(write):
    text = '// by hand\n{"A": [[\u22121,],], /* one input */ "B": "2", "C": 3,}'
    assert load(write("plant.json", text.encode("utf-16"))).A.tolist() == [[-1]]
    with pytest.raises(InputError, match="'A' is given twice"):
        load(write("plant.json", '{"A": 1, "B": 1, "C": 1, "A": 2}'))


def test_npz_is_never_unpickled(write):
    np.savez(path := write("plant.npz"), A=np.array(A, dtype=object), B=B, C=C)
    with pytest.raises(InputError, match="A holds pickled Python objects"):
        load(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.mat", None, "No such file"),
        ("empty.mat", "", "empty"),
        ("plant.mat", "<html>", "not a .mat file"),
        ("plant.docx", b"PK\3\4\0", "format is not known"),
        ("plant.xls", b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("A.csv", "1,2\n3,4", "Give the folder"),
        ("folder", {"plant.json": "{}"}, "To read plant.json, give its own path"),
    ],
)
def test_files_that_hold_no_plant(write, name, content, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        load(write(name, content))


def test_json_and_npz_import_nothing_heavy(write):
    np.savez(archive := write("plant.npz"), **PLANT)
    code = "import sys, plants; [plants.load(path) for path in sys.argv[1:]]; print(*sys.modules)"
    command = [sys.executable, "-c", code, archive, write("plant.json", json.dumps(PLANT))]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy.io", "scipy.sparse", "h5py", "openpyxl", "matio", "pandas", "control"} & set(modules)


@pytest.mark.parametrize("unit", ["s", "sec"])
def test_a_time_unit_of_seconds_may_be_abbreviated(tmp_path, unit):
    (path := tmp_path / "plant.m").write_text(f"A = -2; B = 1; C = 1; timeunit = '{unit}';")
    assert load(path).A.tolist() == [[-2]]
