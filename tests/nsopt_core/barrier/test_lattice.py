from itertools import product

import numpy as np
import pytest

from nsopt_core.barrier._lattice import near_integers


@pytest.mark.parametrize("seed", range(5))
def test_the_point_is_about_as_close_as_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    triangle = np.linalg.qr(np.vstack([100 * rng.normal(size=4), np.eye(4)]), mode="r")
    target = rng.uniform(-0.5, 0.5, 4)
    found = near_integers(triangle.copy(), target.copy())
    grid = np.array(list(product(range(-6, 7), repeat=4)))
    least = np.linalg.norm((grid - target) @ triangle.T, axis=1).min()
    assert np.array_equal(found, np.rint(found))
    assert np.linalg.norm(triangle @ (found - target)) <= 1.5 * least
