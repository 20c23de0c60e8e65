"""SFPP, and the same sequence of penalties around the methods that have no constraints of their own."""

import numpy as np
import pytest
from scipy.optimize import linprog

import nsopt_core as ns

PENALISED = pytest.mark.parametrize("method", ["sfpp", "nonopt", "nqn", "smdb"])


@PENALISED
@pytest.mark.parametrize("seed", range(3))
def test_least_eigenvalue_though_the_first_penalty_leads_to_the_centre_of_the_sphere(method, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(24, 6))
    Q = A.T @ A
    result = ns.minimize(
        lambda x: (x @ Q @ x, 2 * Q @ x), rng.normal(size=6), method, eq=lambda x: (x @ x - 1, 2 * x)
    )
    assert result.success and result.fun == pytest.approx(np.linalg.eigvalsh(Q)[0], rel=1e-4)


@PENALISED
def test_an_objective_that_outruns_the_violation_for_every_mu(method):
    result = ns.minimize(lambda x: (-(x**3), -3 * x**2), 0.5, method, ineq=lambda x: (x - 1, 1))
    assert result.success and result.fun == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_sfpp_does_not_take_a_small_mu_for_stationarity(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(21, 7)), rng.uniform(1, 3, 21)
    c = -A.T @ rng.uniform(0, 5, 21)
    result = ns.minimize(lambda x: (c @ x, c), np.zeros(7), "sfpp", ineq=lambda x: (A @ x - b, A))
    assert result.fun == pytest.approx(linprog(c, A, b, bounds=(None, None)).fun, rel=1e-5)
