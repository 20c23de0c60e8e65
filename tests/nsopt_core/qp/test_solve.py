import pickle

import numpy as np
import pytest

import nsopt_core as ns
from nsopt_core.testproblems.quadratic import KINDS, random_qp

both = pytest.mark.parametrize("method", ["das", "ipm"])


def gap(G, b, W, radius, s):
    """The duality gap of a feasible pair, by the paper's (2) and (3)."""
    W = np.eye(len(G)) if W is None else W
    assert s.omega.min() >= 0 and s.omega.sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(s.d).max() <= radius
    combination = G @ s.omega + s.gamma
    primal = (b + s.d @ G).max() + 0.5 * s.d @ np.linalg.solve(W, s.d)
    assert s.value == pytest.approx(primal, rel=1e-9, abs=1e-9)
    region = radius * np.abs(s.gamma).sum() if s.gamma.any() else 0
    return primal - (b @ s.omega - 0.5 * combination @ W @ combination - region)


def definite(rng, n):
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return axes * np.logspace(1, -3, n) @ axes.T


@both
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "m"), [(2, 3), (30, 31), (30, 45), (120, 240)])
def test_finds_the_papers_prescribed_solutions(method, kind, n, m):
    G, b, exact = random_qp(n, m, kind)
    s = ns.solve_qp(G, b, radius=1, method=method)
    assert abs(gap(G, b, None, 1, s)) < 1e-8
    np.testing.assert_allclose(s.d, exact, atol=1e-8)
    np.testing.assert_allclose(s.d, -G @ s.omega - s.gamma, atol=1e-9)


@both
@pytest.mark.parametrize(
    "kind", ["plain", "repeated", "dependent", "integer", "clustered", "zero", "lengths"]
)
def test_gap_vanishes_on_degenerate_columns(method, kind):
    rng = np.random.default_rng(0)
    for _ in range(25):
        n, m = rng.integers(1, 15), rng.integers(1, 30)
        G, b = rng.standard_normal((n, m)), rng.standard_normal(m) * rng.choice([0, 1e-6, 1])
        few = rng.integers(0, min(m, 3), m)
        if kind == "repeated":
            G, b = G[:, few], b[few]
        G = {
            "dependent": G[:, :2] @ rng.standard_normal((min(m, 2), m)),
            "integer": G.round(),
            "clustered": G[:, few] + 1e-9 * G,
            "zero": G * (few == 1),
            "lengths": G * 10 ** rng.uniform(-4, 2, m),
        }.get(kind, G)
        W, radius = definite(rng, n) if rng.random() < 0.5 else None, rng.choice([np.inf, 0.3, 1e-5])
        assert abs(gap(G, b, W, radius, ns.solve_qp(G, b, W, radius, method))) < 1e-8


@pytest.mark.parametrize("kind", ["half", "full"])
def test_a_degenerate_vertex_is_found_to_rounding(kind):
    for seed in range(3):
        G, b, exact = random_qp(150, 151, kind, seed)
        assert np.abs(ns.solve_qp(G, b, radius=1).d - exact).max() < 1e-14


@both
def test_one_column_gives_the_clipped_gradient_step(method):
    s = ns.solve_qp([[3.0], [-0.5], [-2.0]], [7.0], radius=1, method=method)
    np.testing.assert_allclose([s.d, s.gamma], [[-1, 0.5, 1], [-2, 0, 1]], atol=1e-9)


@both
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_units_do_not_matter(method, size):
    G, b, exact = random_qp(10, 20, "half")
    s = ns.solve_qp(size * G, size**2 * b, radius=size, method=method)
    np.testing.assert_allclose(s.d / size, exact, atol=1e-8)


@both
@pytest.mark.parametrize("radius", [np.inf, 0.05])
def test_inexact_termination_is_earlier_and_keeps_its_promise(method, radius):
    rng = np.random.default_rng(0)
    G, b = rng.standard_normal((80, 120)) + 0.5, -rng.random(120)
    exact, rough = (ns.solve_qp(G, b, None, radius, method, inexact=share) for share in (0, 0.5))
    assert rough.iterations < exact.iterations
    assert 0 < gap(G, b, None, radius, rough) <= 0.5 * (b.max() - rough.value)


@pytest.mark.parametrize("radius", [np.inf, 0.02])
def test_added_columns_continue_the_factorisation(radius, monkeypatch):
    rng = np.random.default_rng(1)
    G, b, W = rng.standard_normal((40, 60)) + 0.3, np.sort(rng.random(60)), definite(rng, 40)
    cold = ns.solve_qp(G, b, W, radius)
    s = ns.solve_qp(G[:, :50], b[:50], W, radius)
    monkeypatch.setattr("nsopt_core.qp.das.ActiveSet", None)  # a new factorisation would fail
    for m in (50, 55, 59, 60):
        s = ns.solve_qp(G[:, :m], b[:m], W, radius, start=s)
    np.testing.assert_allclose(s.d, cold.d, atol=1e-11)
    assert gap(G, b, W, radius, s) < 1e-11
    assert s.iterations < cold.iterations / 2


def test_a_start_serves_changed_data_and_more_than_one_call():
    G, b, _ = random_qp(30, 45, "half")
    first = ns.solve_qp(G, b, radius=1)
    kept = first.omega.copy()
    G *= 1.001  # in place: the solver must notice
    for start, radius in ((first, 1), (first, 0.9), (pickle.loads(pickle.dumps(first)), 1)):
        warm, cold = ns.solve_qp(G, b, radius=radius, start=start), ns.solve_qp(G, b, radius=radius)
        np.testing.assert_allclose(warm.d, cold.d, atol=1e-9)
        assert warm.iterations < cold.iterations
    np.testing.assert_array_equal(first.omega, kept)


def test_auto_chooses_by_size(monkeypatch):
    monkeypatch.setattr("nsopt_core.qp.solve.LARGEST_FOR_DAS", 10)
    chosen = [ns.solve_qp(*random_qp(n, 20, "zero")[:2], method="auto").method for n in (5, 15)]
    assert chosen == ["das", "ipm"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": np.zeros(2)}, "transposed"),
        ({"G": np.ones(3)}, "n x m matrix"),
        ({"b": [0, np.nan, 0]}, r"b\[1\] is not finite"),
        ({"W": np.eye(3)}, "2 x 2"),
        ({"W": [[1, 1], [0, 1]]}, "not symmetric"),
        ({"W": -np.eye(2)}, "positive definite"),
        ({"radius": 0}, "radius"),
        ({"method": "simplex"}, "'das'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ns.solve_qp(**{"G": np.ones((2, 3)), "b": np.zeros(3)} | changes)


@both
def test_overflow_is_an_error_not_an_answer(method):
    with pytest.raises(ArithmeticError, match="Rescale"):
        ns.solve_qp(1e200 * np.eye(2), np.zeros(2), method=method)


def large_qp(rng, kind, n, m):
    G, b = rng.standard_normal((n, m)) + 0.1, -rng.random(m) * rng.choice([0, 1e-6, 1])
    few = rng.integers(0, m // 3, m)
    if kind == "repeated":
        return G[:, few], b[few]
    return {
        "plain": G,
        "dependent": G[:, :20] @ rng.standard_normal((20, m)) / 5,
        "clustered": G[:, few] + 1e-8 * G,
        "zero": G * (few > 0),
        "lengths": G * 10 ** rng.uniform(-4, 1, m),
        "graded": G * np.logspace(0, -8, n)[:, None],
    }[kind], b


@both
@pytest.mark.parametrize("kind", ["plain", "repeated", "dependent", "clustered", "zero", "lengths", "graded"])
@pytest.mark.parametrize(("n", "m"), [(90, 70), (70, 100), (65, 200)])
def test_gap_vanishes_on_large_degenerate_qps(method, kind, n, m):
    """These sizes reach DAS's tableau and its way back to QR factors, and both forms of IPM's system."""
    rng = np.random.default_rng(0)
    for W in (None, definite(rng, n)):
        for radius in (np.inf, 1e6, 0.03, 1e-5):
            G, b = large_qp(rng, kind, n, m)
            assert abs(gap(G, b, W, radius, ns.solve_qp(G, b, W, radius, method))) < 1e-11


@pytest.mark.parametrize("offset_size", [1e-3, 1e3])
def test_the_methods_agree_on_a_very_large_qp_whatever_the_size_of_its_basis(offset_size):
    rng = np.random.default_rng(0)
    G, b = rng.standard_normal((260, 300)), -offset_size * rng.random(300)
    das, ipm = (ns.solve_qp(G, b, radius=1, method=method) for method in ("das", "ipm"))
    np.testing.assert_allclose(das.d, ipm.d, atol=1e-9)
    assert abs(gap(G, b, None, 1, das)) < 1e-12


def test_a_large_qp_grows_from_the_tableaus_weights():
    G, b, exact = random_qp(80, 120, "half")
    s = ns.solve_qp(G[:, :75], b[:75], radius=1)
    for m in (78, 120):
        s = ns.solve_qp(G[:, :m], b[:m], radius=1, start=s)
        assert s.iterations < 40
    np.testing.assert_allclose(s.d, exact, atol=1e-12)


def test_ipm_does_not_stall_while_the_regions_multipliers_grow_large():
    rng = np.random.default_rng(0)
    for _ in range(40):
        G, b, W = rng.standard_normal((10, 30)) + 1e3, np.zeros(30), definite(rng, 10)
        s = ns.solve_qp(G, b, W, 0.01, "ipm")
        assert abs(gap(G, b, W, 0.01, s)) < 1e-9 * abs(s.value)


def test_ipm_needs_no_matrix_for_a_box_on_many_variables():
    G = np.random.default_rng(0).standard_normal((20_000, 3))
    s = ns.solve_qp(G, np.zeros(3), radius=0.5, method="ipm")
    np.testing.assert_allclose(s.d, np.clip(-G @ s.omega, -0.5, 0.5), atol=1e-7)
    assert np.ptp(s.d @ G) < 1e-6


@both
@pytest.mark.parametrize("radius", [np.inf, 1e-3])
@pytest.mark.parametrize("n", [1, 64])
def test_columns_that_cancel_exactly_give_no_step(method, radius, n):
    s = ns.solve_qp(np.hstack([np.eye(n), -np.eye(n)]), np.zeros(2 * n), radius=radius, method=method)
    assert np.abs(s.d).max() < 1e-15 and s.gap < 1e-15
    np.testing.assert_allclose(s.omega[:n], s.omega[n:], atol=1e-12)


@both
@pytest.mark.parametrize("size", [1e-8, 1e-12, 1e-30])
def test_planes_far_below_the_others_change_nothing(method, size):
    rng = np.random.default_rng(0)
    for _ in range(20):
        G = rng.standard_normal((3, 5))
        s = ns.solve_qp(size * G, [-1, -1, 0, -1, 0], method=method)
        first, second = G[:, 2], G[:, 4]
        share = np.clip(first @ (first - second) / ((first - second) @ (first - second)), 0, 1)
        np.testing.assert_allclose(s.d / size, -first - share * (second - first), atol=1e-9)
