import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

import ctrldesign as cd

N = 4100
GIVEN = {
    "A": sparse.diags_array([1.0, -3.0, 0.5], offsets=[-1, 0, 1], shape=(N, N)).tocsr(),
    "E": sparse.diags_array(np.arange(N) % 3.0).tocsr(),
    "B": np.eye(N, 2),
    "C": sparse.csr_array(np.eye(3, N, 1)),
}


def parts(layout, names="AEC"):
    stored = {name: GIVEN[name].asformat(layout) for name in names}
    keys = ("data", "indices", "indptr", "shape")
    return {f"{name}_{key}": getattr(matrix, key) for name, matrix in stored.items() for key in keys}


def folder(path, save):
    path.mkdir()
    for name, matrix in GIVEN.items():
        save(path / name, matrix)


WRITERS = {
    "p.mat": lambda path: savemat(path, GIVEN, do_compression=True),
    "struct.mat": lambda path: savemat(path, {"model": GIVEN}),
    "v4.mat": lambda path: savemat(path, GIVEN, format="4"),
    "p.npz": lambda path: np.savez(path, B=GIVEN["B"], **parts("csr")),
    "market": lambda path: folder(path, mmwrite),
    **{
        layout: lambda path, layout=layout: folder(
            path, lambda file, matrix: sparse.save_npz(file, sparse.csr_array(matrix).asformat(layout))
        )
        for layout in ("csc", "coo", "dia")
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    plant = cd.load(path, sparse=True)
    for role, matrix in GIVEN.items():
        assert not (getattr(plant, role) != sparse.csr_array(matrix)).nnz
    with pytest.raises(cd.InputError, match="sparse=True"):
        cd.load(path)


def test_a_generalised_plant_is_split(tmp_path):
    savemat(path := tmp_path / "p.mat", GIVEN | {"D": np.arange(6.0).reshape(3, 2), "B2": GIVEN["B"]})
    plant = cd.load(path, sparse=True, nmeas=1, ncon=1)
    assert (plant.C1.shape, plant.B1[0, 0], plant.B[1, 0]) == ((2, N), 1, 1)
    assert (plant.D[0, 0], plant.D21[0, 0], plant.D12[1, 0]) == (5, 4, 3)
    for options, message in ({"nmeas": 4}, "has 3 outputs"), ({"state_feedback": True}, "4,100 states"):
        with pytest.raises(cd.InputError, match=message):
            cd.load(path, sparse=True, **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (parts("csc"), "by rows or by columns"),
        (parts("csr") | {"A_indices": GIVEN["A"].indices + 1}, "damaged"),
        (parts("csr") | {"A_shape": (10**12, 10**12)}, "past the limit of 20,000,000"),
        (parts("csr", "C") | {"A": GIVEN["A"]}, "pickled"),
    ],
)
def test_doubtful_arrays_are_refused(tmp_path, arrays, message):
    np.savez(path := tmp_path / "p.npz", B=GIVEN["B"], **arrays)
    with pytest.raises(cd.InputError, match=message):
        cd.load(path, sparse=True)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("coordinate real general\n1000000000 1000000000 0", "past the limit of 20,000,000"),
        ("coordinate real general\n4000000 4000000 0", "claims 4,000,000 states"),
        ("array real symmetric\n1000000 1000000", "limit of 2,000 MB"),
    ],
)
def test_a_tiny_file_that_claims_a_huge_shape(tmp_path, header, message):
    for name in "ABC":
        (tmp_path / f"{name}.mtx").write_text(f"%%MatrixMarket matrix {header}\n")
    with pytest.raises(cd.InputError, match=message):
        cd.load(tmp_path, sparse=True)


def test_a_script_keeps_its_limits(tmp_path):
    (path := tmp_path / "p.m").write_text("A = zeros(1e6); B = 1; C = 1;")
    with pytest.raises(cd.InputError, match=r"limit of 4,000.*Save it as \.mat"):
        cd.load(path, sparse=True)


@pytest.mark.parametrize(
    ("shapes", "options"),
    [
        ({"B": (4, 3), "C": (4,)}, {"ncon": 1}),
        ({"B": (4,), "C": (3, 4)}, {"nmeas": 1}),
        ({"B": (4, 3), "C": (1, 4), "D": (3,)}, {"ncon": 2}),
        ({"B": (4, 3)}, {"ncon": 1, "state_feedback": True}),
        ({"B": (4, 3), "C": (3, 4), "D": (3, 3)}, {"ncon": 1, "state_feedback": True}),
        ({"B": (4, 3), "C": (3, 4), "D": (3, 3)}, {"ncon": 1, "nmeas": 1, "state_feedback": True}),
    ],
)
def test_the_split_is_that_of_a_dense_plant(tmp_path, shapes, options):
    rng = np.random.default_rng(0)
    np.savez(path := tmp_path / "p.npz", A=-np.eye(4), **{k: rng.normal(size=v) for k, v in shapes.items()})
    plant, dense = cd.load(path, sparse=True, **options), cd.load(path, **options)
    for role in ("B", "C", "D", "B1", "C1", "D11", "D12", "D21"):
        assert np.array_equal(sparse.csr_array(getattr(plant, role)).toarray(), getattr(dense, role))
