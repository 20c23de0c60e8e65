import h5py
import numpy as np
import pytest
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.sparse import csc_array

from plants import InputError, load
from plants.io import load_controller

A, B, C = np.array([[0.0, 200], [100, 3]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
PLANT = {"A": A, "B": B, "C": C}


@pytest.fixture(params=["v7", "v7.3"])
def saved(request, write):
    def saved(**variables):
        save_to_mat(path := write("plant.mat"), variables, version=request.param)
        return path

    return saved


def struct(*entries):
    array = np.empty((1, len(entries)), dtype=[(name, object) for name in entries[0]])
    for index, entry in enumerate(entries):
        array[0, index] = tuple(entry.values())
    return array


def ss(Ts=0.0, e=None, **delays):
    """An object with the properties that MATLAB saves."""
    delay = {name: np.full((1, 1), delays.get(name, 0.0)) for name in ("Input", "Output")}
    delay["Internal"] = np.array(delays.get("Internal", [])).reshape(-1, 1)
    data = {"a": A, "b": B, "c": C, "d": np.zeros((1, 1)), "e": np.empty((0, 0)) if e is None else e}
    data |= {"Delay": struct(delay), "Ts": np.full((1, 1), Ts)}
    return MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata")}, "ss")


def test_integer_sparse_and_logical_matrices(saved):
    plant = load(saved(A=A.astype(np.uint8), B=csc_array(B), C=C.astype(bool), dt=np.array([[True]])))
    assert_array_equal(plant.A @ plant.A, A @ A)
    assert (plant.B.tolist(), plant.C.tolist(), plant.dt is True) == (B.tolist(), C.tolist(), True)


def test_struct_array(saved):
    path = saved(models=struct(PLANT, PLANT | {"A": -A}), note="text")
    with pytest.raises(InputError, match=r"several plants: models\(1\), models\(2\)"):
        load(path)
    assert_array_equal(load(path, pick="models(2)").A, -A)


@pytest.mark.parametrize(("Ts", "dt"), [(0.0, 0.0), (0.1, 0.1), (-1.0, True)])
def test_ss_object(saved, Ts, dt):
    plant = load(saved(sys=ss(Ts), **PLANT))
    assert_array_equal(plant.A, A)
    assert repr(plant.dt) == repr(dt)


def test_descriptor_object_within_a_struct(saved):
    assert_array_equal(load(saved(model=struct({"sys": ss(e=4 * np.eye(2))}))).A, A / 4)


@pytest.mark.parametrize("beside", [{}, PLANT])
def test_delays_of_an_object(saved, beside):
    plant = load(saved(sys=ss(Input=0.5, Output=2.0), **beside))
    assert (list(plant.B), list(plant.C)) == ([0.5], [2.0])
    with pytest.raises(InputError, match="sys: It has a time delay inside"):
        load(saved(sys=ss(Internal=[0.1]), **beside))


def test_the_channels_of_a_zero_internal_delay_are_not_taken_for_signals(saved):
    with pytest.raises(InputError, match="InternalDelay is zero"):
        load(saved(sys=ss(Internal=[0.0])))


def cells(*entries):
    array = np.empty((len(entries), 1), dtype=object)
    for index, entry in enumerate(entries):
        array[index, 0] = np.array(entry, ndmin=2) * 1.0
    return array


def transfer(kind, delay=0.0, **data):
    """With two outputs and one input."""
    delays = {"Input": np.zeros((1, 1)), "Output": np.zeros((2, 1)), "IO": np.full((2, 1), delay)}
    data |= {"Delay": struct(delays), "Ts": np.full((1, 1), 0.5)}
    return MatlabOpaque({"Data_": MatlabOpaque(data, f"ltipack.{kind}data")}, kind)


POLYNOMIALS = {"num": cells([0, 3], [0, 2, 4]), "den": cells([1, 1], [1, 2, 2])}
ROOTS = {"z": cells([], [-2]), "p": cells([-1], [[-1 + 1j], [-1 - 1j]]), "k": np.array([[3.0], [2]])}


@pytest.mark.parametrize(("kind", "data"), [("tf", POLYNOMIALS), ("zpk", ROOTS)])
def test_transfer_function_objects(saved, kind, data):
    plant = load(saved(G=transfer(kind, **data)))
    at_two = plant.C @ np.linalg.solve(2 * np.eye(3) - plant.A, plant.B) + plant.D
    assert (at_two.ravel().tolist(), plant.dt) == (pytest.approx([1, 0.8]), 0.5)
    assert load(saved(G=transfer(kind, delay=2.0, **data))).delays == (1.0,)  # two samples


def test_a_weight_beside_the_matrices_is_no_second_plant(saved):
    assert_array_equal(load(saved(W1=transfer("tf", **POLYNOMIALS), **PLANT)).A, A)


def test_other_objects(saved):
    transfer = MatlabOpaque({"Variable": "s"}, "pid")
    assert load(saved(G=transfer, **PLANT)).states == 2
    with pytest.raises(InputError, match=r"G cannot be read\. It is a pid object"):
        load(saved(G=transfer))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A + 1j}, "A has a complex entry"),
        ({"A": np.zeros((2, 2, 2))}, "A has 3 dimensions"),
        ({"D": "none"}, "D has 'none'"),
        ({"A": csc_array((10**9, 2))}, "A is 1,000,000,000 x 2, past the limit"),
    ],
)
def test_unfit_matrices(saved, change, message):
    with pytest.raises(InputError, match=message):
        load(saved(**PLANT | change))


def test_a_long_signal_beside_the_plant_is_skipped(saved):
    assert load(saved(t=np.zeros((1, 1_100_000), np.uint8), **PLANT)).states == 2


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_a_file_that_is_cut_short_does_not_lose_its_last_matrix(write, options):
    savemat(path := write("plant.mat"), PLANT | {"D": 1.5}, **options)
    with pytest.raises(InputError, match="damaged"):
        load(write("plant.mat", path.read_bytes()[:-5]))


def test_flat_arrays_saved_as_rows(write):
    savemat(path := write("plant.mat"), {"A": A, "B": B.ravel(), "C": np.eye(2), "D": np.array([1.0, 2])})
    plant = load(path)
    assert (plant.B.tolist(), plant.D.tolist()) == ([[0], [1]], [[1], [2]])


def test_unknown_type_code(write):
    savemat(path := write("plant.mat"), PLANT)
    data = bytearray(path.read_bytes())
    data[data.index(b"\x09\0\0\0\x20\0\0\0")] = 0xFF
    with pytest.raises(InputError, match="unknown type"):
        load(write("plant.mat", bytes(data)))


def test_hdf5_links_to_other_files_are_not_followed(write):
    save_to_mat(other := write("other.mat"), PLANT, version="v7.3")
    save_to_mat(path := write("plant.mat"), {"B": B, "C": C}, version="v7.3")
    with h5py.File(path, "r+") as file:
        file["A"] = h5py.ExternalLink(str(other), "A")
    with pytest.raises(InputError, match="links to data elsewhere"):
        load(path)


def with_properties(system, **properties):
    return MatlabOpaque(system.properties | properties, system.classname)


def test_names_are_kept_beside_the_loose_matrices_of_the_object(saved):
    named = with_properties(ss(), InputName_=np.array([["valve"]], object))
    assert load(saved(sys=named, **PLANT)).input_names == ("valve",)


def test_a_model_in_minutes_is_converted_to_seconds(saved):
    with pytest.warns(UserWarning, match="TimeUnit is minutes, and it was converted to seconds"):
        plant = load(path := saved(sys=with_properties(ss(), TimeUnit_="minutes")))
        K = load_controller(path)
        late = load(saved(sys=with_properties(ss(Input=2.0), TimeUnit_="minutes")))
        sampled = load(saved(sys=with_properties(ss(0.5, Input=2.0), TimeUnit_="minutes")))
    for system in (plant, K):
        assert_array_equal(np.hstack([system.A, system.B, system.C.T]), np.hstack([A / 60, B / 60, C.T]))
    assert late.delays == (120,)
    assert (sampled.dt, sampled.delays) == (30, (60,))
    assert_array_equal(sampled.A[0], A)
    with pytest.raises(InputError, match="TimeUnit is 'months'"):
        load(saved(sys=with_properties(ss(), TimeUnit_="months")))


@pytest.mark.parametrize("kind", [object, np.dtypes.StringDType()], ids=["cell", "string"])
def test_an_object_keeps_its_signal_names(saved, kind):
    names = {"InputName_": [["valve"]], "OutputName_": [["h\u00f6he"], ["flow"]]}
    G = with_properties(
        transfer("tf", **POLYNOMIALS), **{key: np.array(each, kind) for key, each in names.items()}
    )
    plant = load(saved(G=G))
    assert (plant.input_names, plant.output_names) == (("valve",), ("h\u00f6he", "flow"))
