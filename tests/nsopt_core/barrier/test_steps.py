"""The compiled damped steps, held to the linear algebra that they stand for."""

import numpy as np
import pytest

from nsopt_core.barrier._steps import GaussNewtonModel, NewtonModel
from nsopt_core.barrier.problem import LeastSquares

MU, UNITS = 0.1, np.array([1.0, 2.0, 0.5, 3.0])


def expected_step(gradient, hessian, damping):
    """With the level eliminated, and the eigenvalues by their absolute values."""
    following = hessian[-1, :-1] / hessian[-1, -1]
    slopes = (gradient[:-1] - (gradient[-1] + 1 / MU) * following) * UNITS
    reduced = (hessian[:-1, :-1] - np.outer(following, hessian[-1, :-1])) * np.outer(UNITS, UNITS)
    values, vectors = np.linalg.eigh(reduced)
    parts = -(slopes @ vectors) / (np.abs(values) + damping)
    return vectors @ parts * UNITS, -(slopes @ vectors) @ parts - 0.5 * np.abs(values) @ parts**2


@pytest.mark.parametrize("shift", [0.0, 4.0], ids=["convex", "saddle"])
def test_newtons_step(shift):
    rng = np.random.default_rng(0)
    rows, gradient = rng.normal(size=(6, 5)), rng.normal(size=5)
    hessian = rows.T @ rows - shift * np.diag([1, 1, 1, 1, 0])
    step, fall = NewtonModel(gradient, hessian, 1.0, False, MU, UNITS, None).step(0.3, 1.0)
    assert [*step, fall] == pytest.approx(np.append(*expected_step(gradient, hessian, 0.3)), rel=1e-10)


@pytest.mark.parametrize("damping", [0.3, 1e-12], ids=["normal equations", "qr"])
def test_gauss_and_newtons_step(damping):
    rng = np.random.default_rng(1)
    residuals, jacobian = rng.normal(size=8), rng.normal(size=(8, 5))
    model = GaussNewtonModel(LeastSquares(residuals, jacobian, np.ravel), 1.0, MU, UNITS, None)
    step, fall = model.step(damping, 1.0)
    expected = expected_step(residuals @ jacobian, jacobian.T @ jacobian, damping)
    assert [*step, fall] == pytest.approx(np.append(*expected), rel=1e-9)


def test_a_variable_that_is_pressed_against_its_bound_stays_there():
    room = np.array([0.0, 0.0, -0.01, -9.0]), np.full(4, 9.0)
    model = NewtonModel(np.array([1.0, -1.0, 1.0, 1.0, -1 / MU]), np.eye(5), 1.0, False, MU, np.ones(4), room)
    assert model.step(1.0, 1.0)[0] == pytest.approx([0.0, 0.5, -0.01, -0.5])
