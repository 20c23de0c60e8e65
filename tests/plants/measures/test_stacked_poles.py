import mpmath
import numpy as np
import pytest

from plants import Plant
from plants.goals import SpectralAbscissa, SpectralRadius
from plants.measures.extended import decimals
from plants.measures.stacked_poles import ExtendedMatrix, refined_stability_index

pytestmark = pytest.mark.usefixtures("no_long_double")


def extended(matrix):
    return ExtendedMatrix(matrix, lambda: decimals(matrix))


def rounded_jordan_block(seed, states=12):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(states, states)))[0]
    return turn @ (10 * np.eye(states, k=1)) @ turn.T


def eigenvalues_to_50_digits(matrix):
    with mpmath.workdps(50):
        return np.array(mpmath.eig(matrix(), left=False, right=False), dtype=complex)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_rounded_jordan_block_has_the_abscissa_of_50_digits_in_any_unit(unit):
    A = unit * rounded_jordan_block(0)
    true = eigenvalues_to_50_digits(lambda: mpmath.matrix(A)).real.max()
    plant = Plant(A, np.ones(12), np.ones(12), dt=0)
    assert SpectralAbscissa(plant).value() == pytest.approx(true, rel=1e-5, abs=0)


@pytest.mark.parametrize("D", [0.0, 0.3])
def test_the_loop_is_closed_to_many_digits_too(D):
    B, C = np.random.default_rng(1).normal(size=(2, 12))
    A = rounded_jordan_block(1) - np.outer(B, C) * 0.7 / (1 - 0.7 * D)
    true = eigenvalues_to_50_digits(
        lambda: mpmath.matrix(A) + mpmath.matrix(B) * mpmath.matrix(C).T * 0.7 / (1 - mpmath.mpf(0.7) * D)
    )
    assert SpectralRadius(Plant(A, B, C, D, dt=1)).value(0.7) == pytest.approx(np.abs(true).max(), rel=1e-5)


def test_the_refinement_never_gives_up_on_rounded_jordan_blocks():
    for seed in range(60):
        matrix = rounded_jordan_block(seed)
        # The transpose has the same eigenvalues and other rounding errors. Giving up returns the 1.
        radii = [refined_stability_index(extended(each), 1.0, True) for each in (matrix, matrix.T)]
        assert radii[0] < 0.6 and radii[0] == pytest.approx(radii[1], rel=1e-4)


def test_an_exactly_multiple_pole():
    companion = np.eye(12, k=-1)
    companion[0] = -np.poly(np.full(12, 0.5))[1:]
    computed = np.abs(np.linalg.eigvals(companion)).max()
    assert computed > 0.52 and refined_stability_index(extended(companion), computed, True) == pytest.approx(
        0.5, rel=1e-3
    )


def test_simple_poles_are_left_alone():
    assert refined_stability_index(extended(np.diag([0.5, -0.25])), 0.5, True) == 0.5
