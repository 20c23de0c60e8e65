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


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision")
def test_the_refinement_never_gives_up_on_rounded_jordan_blocks():
    for seed in range(60):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(12, 12)))[0]
        matrix = (turn @ (10 * np.eye(12, k=1)) @ turn.T).astype(np.longdouble)
        # The transpose has the same eigenvalues and other rounding errors. Giving up returns the 1.
        radii = [refined_reach(each, 1.0, True) for each in (matrix, matrix.T)]
        assert radii[0] < 0.6 and radii[0] == pytest.approx(radii[1], rel=0.02)


def test_simple_poles_are_left_alone():
    assert refined_reach(np.diag([0.5, -0.25]).astype(np.longdouble), 0.5, True) == 0.5
