import numpy as np
import pytest

from plants.measures.resolvent import Resolvent

GRCAR = np.eye(24) - np.eye(24, k=-1) + sum(np.eye(24, k=k) for k in (1, 2, 3))
MATRICES = {
    "one state": np.array([[0.5]]),
    "zero": np.zeros((3, 3)),
    "jordan": np.eye(8, k=1),
    "grcar": GRCAR,
    "random": np.random.default_rng(0).normal(size=(15, 15)) / 2,
}


def by_svd(A, z):
    return np.linalg.svd(z[..., None, None] * np.eye(len(A)) - A, compute_uv=False)[..., -1]


@pytest.mark.parametrize("name", MATRICES)
def test_least_singular_value_agrees_with_the_svd(name):
    z = np.random.default_rng(1).normal(size=(100, 2)) @ [1.5, 1.5j]
    A = MATRICES[name]
    np.testing.assert_allclose(Resolvent(A).least_singular_value(z), by_svd(A, z), rtol=3e-3)


def test_it_is_zero_at_an_eigenvalue():
    assert Resolvent(np.diag([1.0, 2.0])).least_singular_value(np.array([2 + 0j])) == 0


@pytest.mark.parametrize(("name", "eps"), [("grcar", 1e-2), ("random", 0.05), ("jordan", 1e-3)])
def test_the_refined_grid_finds_the_region_that_the_full_grid_does(name, eps):
    A, x, y = MATRICES[name], np.linspace(-3, 3, 65), np.linspace(0, 3, 33)
    exact = by_svd(A, x + 1j * y[:, None])
    clear = np.abs(exact / eps - 1) > 0.01
    assert (exact < eps).any()
    assert np.array_equal((Resolvent(A).grid(x, y, eps) < np.log10(eps))[clear], (exact < eps)[clear])
