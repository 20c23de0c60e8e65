import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.linalg import block_diag

import ctrldesign as cd
from plants.lti.responses import SAMPLES, poles, step_response
from plants.lti.system import Realization


def loop_of(A, B, C, D=0.0):
    return Realization(*(np.atleast_2d(np.array(matrix, dtype=float)) for matrix in (A, B, C, D)))


def drawn_singular_values(loop, dt):
    lines = cd.plots.singular_values(cd.Plant(*loop, dt=dt), ax=Figure().add_subplot()).lines
    return lines[0].get_xdata(), np.column_stack([line.get_ydata() for line in lines[: min(loop.D.shape)]])


def test_poles_come_outermost_first():
    loop = loop_of(np.diag([0.5, -0.9, 0.1]), np.ones((3, 1)), np.ones(3))
    assert poles(loop, True).tolist() == [-0.9, 0.5, 0.1]
    assert poles(loop, 0).tolist() == [0.5, 0.1, -0.9]


@pytest.mark.parametrize("damping", [0.3, 1e-4])
def test_the_peak_of_a_resonance_is_found(damping):
    loop = loop_of([[0, 1], [-49, -14 * damping]], [[0], [49]], [1, 0])
    w, values = drawn_singular_values(loop, 0)
    assert values.max() == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-6)
    assert w[values.argmax()] == pytest.approx(7 * np.sqrt(1 - 2 * damping**2), rel=1e-3)


def test_singular_values_of_a_sampled_system_agree_with_direct_solves():
    rng = np.random.default_rng(0)
    loop = loop_of(*(rng.normal(size=shape) / 3 for shape in ((5, 5), (5, 2), (3, 5), (3, 2))))
    w, values = drawn_singular_values(loop, 0.1)
    G = loop.C @ np.linalg.inv(np.exp(0.1j * w)[:, None, None] * np.eye(5) - loop.A) @ loop.B + loop.D
    assert w[-1] == pytest.approx(np.pi / 0.1)
    np.testing.assert_allclose(values, np.linalg.svd(G, compute_uv=False), rtol=1e-9)


def test_a_step_response_ends_when_what_shows_has_settled():
    times, outputs = step_response(loop_of(np.diag([-2, -1e-4]), [[2], [0]], [1, 1], 0.5), 0, 0)
    np.testing.assert_allclose(outputs[:, 0], 1.5 - np.exp(-2 * times))
    assert 2 < times[-1] < 6


@pytest.mark.parametrize("pole", [0.0, 0.5, 0.99999, 1.0, 1.2])
def test_a_discrete_step_response_is_the_geometric_sum(pole):
    times, outputs = step_response(loop_of(pole, 1, 1), 0.5, 0)
    k = np.rint(times / 0.5)
    np.testing.assert_allclose(outputs[:, 0], k if pole == 1 else (1 - pole**k) / (1 - pole), rtol=1e-8)
    assert 5 < len(times) < 1300


def test_a_step_response_shows_an_oscillation_that_the_first_samples_missed():
    w = 2 * np.pi * SAMPLES / 1e4  # a whole cycle between the samples that the slowest pole asks for
    A = block_diag(-1e-3, -0.1, [[-2e-3, w], [-w, -2e-3]])
    times, outputs = step_response(loop_of(A, [[0], [0.1], [w], [0]], [0, 1, 1, 0]), 0, 0)
    exact = 1 - np.exp(-0.1 * times) + np.exp(-2e-3 * times) * np.sin(w * times)
    np.testing.assert_allclose(outputs[:, 0], exact, atol=1e-2)
    assert outputs.max() > 1.8
