import numpy as np
import pytest

from nsopt_core.qp._active_set import FAILED, PAUSED, SOLVED
from nsopt_core.qp._tableau import Tableau
from nsopt_core.testproblems.quadratic import random_qp


def gap(Z, b, axes, radius, tableau):
    """The duality gap, from the weights alone."""
    omega, gamma = np.split(tableau.weights, [len(Z)])
    assert omega.min() >= 0 and omega.sum() == pytest.approx(1, abs=1e-14)
    axes = np.eye(Z.shape[1]) if axes is None else axes
    v = omega @ Z + (gamma @ axes if len(gamma) else 0)
    np.testing.assert_allclose(tableau.combination, v, atol=1e-12)
    assert np.abs(axes @ v).max() <= radius + 1e-12
    region = radius * np.abs(gamma).sum() if len(gamma) else 0
    return (b - Z @ v).max() - b @ omega + v @ v + region


@pytest.mark.parametrize("region", ["none", "box", "axes"])
def test_solves_well_conditioned_qps_unaided(region):
    """Small ones hand the whole weight from plane to plane; large ones fill several blocks of updates."""
    rng = np.random.default_rng(0)
    for largest in 200 * [6] + 10 * [90]:
        m, n = rng.integers(2, largest, 2)
        Z, b = rng.standard_normal((m, n)) + 0.2, -rng.random(m)
        axes = rng.standard_normal((n // 2, n)) if region == "axes" else None
        radius = np.inf if region == "none" else 0.3
        tableau = Tableau(Z, b, axes, radius)
        while (status := tableau.solve(7)) == PAUSED:
            assert tableau.weights[:m].sum() == pytest.approx(1)
        if status == SOLVED:
            assert abs(gap(Z, b, axes, radius, tableau)) < 1e-12
        else:  # it cannot exchange its only plane for one that the faces make dependent
            assert largest == 6 and region != "none"


def test_does_not_claim_what_the_gram_matrix_cannot_resolve():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((60, 30)) * np.logspace(0, -12, 30)
    assert Tableau(Z, np.zeros(60), None, np.inf).solve() == FAILED


def test_stops_at_a_degenerate_vertex():
    n = 300
    G, b, exact = random_qp(n, n + 1, "full")
    tableau = Tableau(G.T.copy(), b - b.max(), None, 1.0)
    assert tableau.solve() == SOLVED and tableau.steps < 1.5 * n
    np.testing.assert_allclose(-tableau.combination, exact, atol=1e-11)
