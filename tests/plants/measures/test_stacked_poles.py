import mpmath
import numpy as np
import pytest

from plants.measures.stacked_poles import refined_reach


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision")
@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_jordan_block_has_the_radius_of_40_digits(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(12, 12)))[0]
    matrix = turn @ (10 * np.eye(12, k=1)) @ turn.T
    with mpmath.workdps(40):
        true = float(max(map(abs, mpmath.eig(mpmath.matrix(matrix), left=False, right=False))))
    computed = np.abs(np.linalg.eigvals(matrix)).max()
    assert refined_reach(matrix.astype(np.longdouble), computed, True) == pytest.approx(true, rel=2e-3)


def test_simple_poles_are_left_alone():
    assert refined_reach(np.diag([0.5, -0.25]).astype(np.longdouble), 0.5, True) == 0.5
