"""The compiled small factorisations, held to LAPACK's, and the compiled poles' barrier to the general one."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import linear_sum_assignment

from plants.measures.barriers import OpenPorts
from plants.measures.barriers.poles import MappedPoleBarrier
from plants.measures.kernels._gramians import GramianPair
from plants.measures.kernels._log_det import SquaredGains
from plants.measures.kernels._poles import SpectralPoles, eigenvalues, modal_ports
from plants.measures.kernels._response import Response


def matrices(n):
    """A random one, and those on which a QR iteration may cycle, underflow or deflate at once."""
    rng = np.random.default_rng(n)
    A, units = rng.normal(size=(n, n)), np.logspace(-6, 6, n)
    cycle, sparse = np.roll(np.eye(n), 1, axis=0), A * (rng.random((n, n)) < 1.5 / n) + np.diag(np.arange(n))
    return [
        A,
        A + A.T,
        A - A.T,
        np.triu(A),
        0 * A,
        cycle,
        sparse,
        1e-170 * A,
        1e120 * A,
        A * units / units[:, None],
    ]


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 24, 25, 76])
def test_eigenvalues_are_lapacks(n):
    for A in matrices(n):
        expected = np.linalg.eigvals(A)
        distances = np.abs(eigenvalues(A)[:, None] - expected)
        assert distances[linear_sum_assignment(distances)].max() <= 1e-10 * np.abs(expected).max()
    assert eigenvalues(np.full((n, n), np.nan)) is None


@pytest.mark.parametrize("n", [1, 2, 5, 30, 76])
def test_the_modes_and_the_response_add_up_to_the_resolvent(n):
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, 3)), rng.normal(size=(2, n))
    expected = C @ np.linalg.solve(0.3j * np.eye(n) - A, B)
    poles, inputs, outputs = modal_ports(A, B, C)
    np.testing.assert_allclose(outputs.T / (0.3j - poles) @ inputs, expected, rtol=1e-9)
    response = Response(np.block([[A, B], [C, np.zeros((2, 3))]]), n, False)
    np.testing.assert_allclose(response.at(np.array([0.3j]))[0], expected, rtol=1e-9)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("n", "inputs"), [(1, 3), (2, 1), (6, 14), (30, 2)])
def test_gramians_are_scipys(n, inputs, discrete):
    rng = np.random.default_rng(n)
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, inputs)), rng.normal(size=(2, n))
    A = A / (1.1 * np.abs(np.linalg.eigvals(A)).max()) - (not discrete) * np.eye(n)
    pair = GramianPair(np.block([[A, B], [C, np.zeros((2, inputs))]]), np.ones(n), discrete)
    solve, sign = (solve_discrete_lyapunov, 1) if discrete else (solve_continuous_lyapunov, -1)
    np.testing.assert_allclose(pair.P, solve(A, sign * B @ B.T), atol=1e-9)
    np.testing.assert_allclose(pair.Q, solve(A.T, sign * C.T @ C), atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 4), (2, 2), (5, 3), (6, 9), (34, 33)])
@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_the_barrier_of_a_peak_is_that_of_the_singular_values(shape, size):
    T = np.random.default_rng(1).normal(size=(5, *shape, 2)) @ [1, 1j]
    left, _, right = np.linalg.svd(T[0], full_matrices=False)
    T[0], T[1] = 30 * left @ right, 0.0  # every singular value is the largest, and none is above zero
    squares = np.linalg.svd(T, compute_uv=False) ** 2 / 31**2
    gains = SquaredGains(size * T)
    assert gains.least == pytest.approx(30 * size, rel=1e-13)
    assert SquaredGains(size * T[1:]).least == pytest.approx(31 * size * squares[1:].max() ** 0.5, rel=1e-13)
    value, slope, _ = gains.at_level(31 * size)
    assert value == pytest.approx(-np.log1p(-squares).sum(), rel=1e-10)
    assert slope * 31 * size == pytest.approx(-2 * (squares / (1 - squares)).sum(), rel=1e-10)


class Cayley(MappedPoleBarrier):
    def least(self, poles):
        return poles.real.max()

    def into_disc(self, poles, level):
        gap = 2 + level - poles
        return 4 / gap - 1, -4 / gap**2, 8 / gap**3

    def slopes(self, poles, level):
        return 4 / (2 + level - poles) ** 2


class Disc(MappedPoleBarrier):
    def least(self, poles):
        return np.abs(poles).max()

    def into_disc(self, poles, level):
        return poles / level, -poles / level**2, 2 * poles / level**3

    def slopes(self, poles, level):
        return 1 / level

    def level_curvature(self, level):
        return -1 / level


@pytest.mark.parametrize(("general", "frequency"), [(Cayley(), 2.0), (Disc(), 0.0)])
def test_the_compiled_barrier_of_the_poles_is_the_general_one(general, frequency):
    rng = np.random.default_rng(2)
    loop = OpenPorts(rng.normal(size=(7, 7)), rng.normal(size=(7, 2)), rng.normal(size=(3, 7)), None)
    compiled, expected = SpectralPoles(loop, frequency), general.read(loop)
    level, other = expected.least + 0.2, loop.matrix + 0.01 * rng.normal(size=(7, 7))
    assert compiled.least == pytest.approx(expected.least, rel=1e-14)
    assert compiled.at_level(level) == pytest.approx(expected.at_level(level), rel=1e-12)
    for found, wanted in zip(compiled.derivatives(level), expected.derivatives(level), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9)
    changes = [each.least_squares(level)[2](other) for each in (compiled, expected)]
    np.testing.assert_allclose(*changes, atol=1e-12)
