"""The pseudospectral radius and abscissa against closed forms and a brute-force search."""

import math

import numpy as np
import pytest
from scipy.linalg import block_diag, eigvals, toeplitz

import nsopt_core as ns
from plants import Plant
from plants.goals import PseudospectralAbscissa, PseudospectralRadius
from plants.measures import measure_once
from plants.measures.pseudospectral import Pseudospectral
from plants.problems.problem import DesignProblem

BOTH = pytest.mark.parametrize("discrete", [True, False], ids=["radius", "abscissa"])


def measured(M, discrete, eps):
    return measure_once(Pseudospectral(discrete, eps), np.array(M, dtype=float, order="C"))


def reach_along(M, discrete, eps, t):
    """The outermost point of the boundary on one ray, or on one horizontal line (Byers' test)."""
    identity = np.eye(len(M))
    shifted = M * np.exp(-1j * t) if discrete else M - 1j * t * identity
    roots = eigvals(np.block([[shifted, eps * identity], [eps * identity, shifted.conj().T]]))
    real = roots.real[np.abs(roots.imag) < 1e-8 * (eps + np.abs(M).max())]
    return real.max(initial=-1e9)


def brute_force(M, discrete, eps, lines=150):
    """Every ray or line of a grid, and those through the eigenvalues, then a search around the best."""
    M, poles = np.asarray(M, dtype=float), np.linalg.eigvals(M)
    ends = [math.pi] if discrete else [np.linalg.norm(M, 2) + eps, 2 * poles.imag.max() + 4 * eps]
    through_poles = np.abs(np.angle(poles) if discrete else poles.imag)
    grid = np.unique([*np.linspace(0, ends, lines).ravel(), *through_poles])
    values = np.array([reach_along(M, discrete, eps, t) for t in grid])
    best = values.max()
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    for i in peaks[np.argsort(-values[peaks])[:6]]:
        t, value, step = grid[i], values[i], np.diff(grid[max(i - 1, 0) : i + 2]).max()
        while step > 1e-8:
            value, t = max((value, t), *((reach_along(M, discrete, eps, s), s) for s in (t - step, t + step)))
            step *= 0.6
        best = max(best, value)
    return best


def jordan(n, eigenvalue=0.0):
    return eigenvalue * np.eye(n) + np.eye(n, k=1)


def grcar(n):
    return toeplitz([1, -1] + [0] * (n - 2), [1, 1, 1, 1] + [0] * (n - 4))


@BOTH
@pytest.mark.parametrize("n", [1, 2, 7])
def test_zero_matrix(discrete, n):
    assert measured(np.zeros((n, n)), discrete, 0.3) == pytest.approx(0.3, rel=1e-12)


@BOTH
@pytest.mark.parametrize("eps", [1e-12, 1e-4, 0.1, 50.0])
def test_two_by_two_jordan_block_has_a_closed_form(discrete, eps):
    assert measured(jordan(2), discrete, eps) == pytest.approx(math.sqrt(eps + eps**2), rel=1e-9)


@BOTH
def test_normal_matrix_gains_exactly_eps(discrete):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    M = Q @ block_diag([[0.3, 0.4], [-0.4, 0.3]], np.diag([-0.45, 0.1, 0.1])) @ Q.T
    assert measured(M, discrete, 0.01) == pytest.approx((0.5 if discrete else 0.3) + 0.01, rel=1e-12)


def test_search_does_not_stall_at_a_dent_on_the_real_axis():
    M = [[0.1, 0.1, 9.4], [-0.2, -0.1, -1.9], [0, -0.2, -0.4]]
    assert measured(M, True, 0.1) == pytest.approx(1.226910629283, rel=1e-11)


@BOTH
@pytest.mark.parametrize("eps", [1e-3, 0.1])
@pytest.mark.parametrize(
    "M",
    [
        jordan(6),
        jordan(9, -0.5),
        grcar(8),
        grcar(14),
        block_diag(jordan(4), [[0.1, 0.5], [-0.5, 0.1]]),
        block_diag(0.6, 30 * jordan(3, -0.01)),
    ],
    ids=["nilpotent", "jordan", "grcar8", "grcar14", "disc-and-pair", "hidden-behind-the-outermost"],
)
def test_hard_matrices(M, discrete, eps):
    assert measured(M, discrete, eps) == pytest.approx(brute_force(M, discrete, eps), rel=1e-9)


@BOTH
@pytest.mark.parametrize("seed", range(8))
def test_random_matrices(discrete, seed):
    rng = np.random.default_rng(seed)
    n, eps = rng.integers(2, 9), 10 ** rng.uniform(-3, 0.5)
    M = rng.normal(size=(n, n)) + 3 * np.triu(rng.normal(size=(n, n)), 1)
    assert measured(M, discrete, eps) == pytest.approx(brute_force(M, discrete, eps), rel=1e-9, abs=1e-10)


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_iterates_of_real_runs_warm_and_cold(discrete, seed):
    """Optimisation drives the boundary to many equal peaks and to dents."""
    rng = np.random.default_rng(seed)
    plant = Plant(rng.normal(size=(6, 6)), rng.normal(size=(6, 2)), rng.normal(size=(3, 6)))
    goal = (PseudospectralRadius if discrete else PseudospectralAbscissa)(plant, 0.1)
    iterates = []
    ns.minimize(DesignProblem([goal]), np.zeros(6), max_iter=120, callback=iterates.append)
    assert len(iterates) > 15
    for iterate in iterates:
        assert iterate.fun == pytest.approx(goal.value(iterate.x.reshape(2, 3)), rel=1e-9, abs=1e-10)
    for iterate in iterates[:: -len(iterates) // 4]:
        M = plant.A + plant.B @ iterate.x.reshape(2, 3) @ plant.C
        rounding = 1e-15 * np.linalg.norm(M, 2)  # of M's own entries, which a high gain makes large
        assert iterate.fun == pytest.approx(brute_force(M, discrete, 0.1), rel=1e-9, abs=rounding)
