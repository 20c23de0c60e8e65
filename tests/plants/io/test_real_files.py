"""Files as other people saved them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, mmread

from plants import InputError, load


@pytest.mark.parametrize(
    ("name", "options", "sizes", "dt"),
    [
        ("v4_modelica_abcd_mimo.mat", {}, (3, 2, 2), None),
        ("v4_modelica_Kautsky2.mat", {"state_feedback": True}, (5, 2, 5), None),
        ("v5_compleib_he6.mat", {}, (20, 4, 6), None),
        ("v5_compleib_ih.mat", {}, (21, 11, 10), None),
        ("v7_windturbine_LMIMats.mat", {}, (31, 1, 31), None),
        ("v7_ABCD_scalarD.mat", {}, (6, 2, 6), None),
        ("v73_heli.mat", {"state_feedback": True}, (28, 6, 28), None),
        ("struct_distillation_FOM.mat", {"pick": "A=Af,B=Bf,C=Cf"}, (86, 4, 10), None),
        ("spec_radius_opt_data.mat", {}, (200, 10, 20), None),
        ("ssobject_linsys.mat", {}, (6, 3, 6), 0),
        ("ssobject_discrete_system.mat", {}, (20, 1, 1), True),
        ("build.mat", {}, (48, 1, 1), None),
        ("CDplayer.mat", {}, (120, 2, 2), None),
        ("iss.mat", {}, (270, 3, 3), None),
        ("mtx_build", {}, (48, 1, 1), None),
        ("mtx_iss", {}, (270, 3, 3), None),
    ],
)
def test_opens(data, name, options, sizes, dt):
    plant = load(data / "files" / name, **options)
    assert (plant.states, plant.inputs, plant.outputs) == sizes
    assert (plant.dt, plant.dt is True) == (dt, dt is True)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("v4_modelica_Kautsky2.mat", "C is missing.*state_feedback=True"),
        ("v73_heli.mat", "C is missing.*state_feedback=True"),
        ("struct_distillation_FOM.mat", "Af .*Bf .*Bfw .*Cf .*Hf .*pick=.A=Af,B=Bf,C=Cf"),
    ],
)
def test_says_what_is_missing(data, name, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        load(data / "files" / name)


@pytest.mark.parametrize(
    ("name", "poles", "dt", "outputs"),
    [
        ("actuator.m", [-2, -1, -1], 0, 1),
        ("decimal_range.m", [-10.2, -10.1, -10], None, 1),
        ("euler_step.m", [-3, -2], None, 1),
        ("generalised.m", [-0.1, -0.1], 0, 1),
        ("logical_index.m", [-2, -1], None, 2),
        ("octave_sparse_logical.mat", [-2, -1], None, 1),
        ("octave_ss_v6.mat", [-2, -1], 0, 1),
        ("oven.m", [-0.25, -0.05], 0, 1),
        ("sampled.m", [0.904837, 1], 0.02, 1),
        ("size_tilde.m", [-2, -1], None, 2),
        ("tf_object.mat", [0.5, 0.7], 0.1, 1),
        ("with_pade.m", [-6, -6, -2, -1], 0, 1),
        ("diameter.m", [-1 / np.pi, -0.5 / np.pi], None, 1),
    ],
)
def test_files_that_are_easily_misread(data, name, poles, dt, outputs):
    plant = load(data / "misread" / name)
    assert_allclose(np.sort(np.linalg.eigvals(plant.A).real), poles, rtol=1e-6)
    assert (plant.dt, np.linalg.matrix_rank(plant.C), plant.D.any()) == (dt, outputs, False)


def test_integer_matrices_equal_their_json_twin(data):
    stored, twin = load(data / "files/v5_compleib_he6.mat"), load(data / "compleib/HE6.json")
    for name in ("A", "B", "C", "B1", "C1", "D11", "D12", "D21"):
        assert_allclose(getattr(stored, name), getattr(twin, name), rtol=1e-12)


def test_packed_matrix_is_split(data):
    path = data / "files/v4_modelica_abcd_mimo.mat"
    plant = load(path)
    assert plant.D.any()
    assert_array_equal(np.block([[plant.A, plant.B], [plant.C, plant.D]]), loadmat(path)["ABCD"])


@pytest.mark.parametrize("name", ["mtx_build", "mtx_iss"])
def test_matrix_market_agrees_with_scipy(data, name):
    folder = data / "files" / name
    A, E = (mmread(folder / f"{matrix}.mtx", spmatrix=False).toarray() for matrix in "AE")
    assert_allclose(E @ load(folder).A, A, rtol=1e-14)


@pytest.mark.parametrize("folder", ["compleib", "cases", "suites"])
def test_json_collections(data, folder):
    paths = sorted((data / folder).glob("*.json"))
    assert paths
    for path in paths:
        document, plant = json.loads(path.read_text()), load(path)
        assert_array_equal(plant.A, document["A"])
        assert plant.dt == document["dt"]
