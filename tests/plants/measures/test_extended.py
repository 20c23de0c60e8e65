import mpmath
import numpy as np
import pytest

from plants import Plant
from plants.goals import H2Norm, HinfNorm
from plants.measures.extended import extended_polyval, extended_product


@pytest.fixture(params=["this platform", "no long double"], autouse=True)
def _platform(request):
    if request.param == "no long double":
        request.getfixturevalue("no_long_double")


@pytest.mark.parametrize("unit", [1, 2.0**200])
def test_a_product_keeps_what_its_terms_cancel_to(unit):
    assert extended_product(np.array([[1 + 2.0**-30, -unit]]), np.array([[1 - 2.0**-30], [1 / unit]])) == -(
        2.0**-60
    )


def test_a_polynomial_beside_its_multiple_root():
    offset = 2.0**-7 * (1 + 1j)
    assert extended_polyval(np.poly(np.ones(8)), np.array([1 + offset])) == pytest.approx(
        offset**8, rel=1e-3, abs=0
    )


@pytest.mark.parametrize("dt", [0, 1])
def test_the_norms_of_a_lightly_damped_mode_in_mixed_coordinates(dt):
    rng = np.random.default_rng(1)
    mode = (1 - 1e-9) * np.array([[0.6, 0.8], [-0.8, 0.6]]) if dt else np.array([[-1e-9, 1], [-1, -1e-9]])
    T, B, C = rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), rng.normal(size=(1, 2))
    A = T @ mode @ np.linalg.inv(T)
    with mpmath.workdps(50):
        poles, vectors = mpmath.eig(mpmath.matrix(A))
        left, right = mpmath.matrix(C) * vectors, vectors**-1 * mpmath.matrix(B)
        terms = [(left[i] * right[i], poles[i]) for i in range(2)]
        squared = sum(r * s / (1 - p * q if dt else -p - q) for r, p in terms for s, q in terms)
        pole = poles[0]
        peak = abs(sum(r / ((pole / abs(pole) if dt else 1j * pole.imag) - p) for r, p in terms))
    assert HinfNorm(Plant(A, B, C, dt=dt)).value() == pytest.approx(float(peak), rel=1e-9)
    assert H2Norm(Plant(A, B, C, dt=dt)).value() == pytest.approx(float(squared.real) ** 0.5, rel=1e-9)
