import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear, minimize, rosen, rosen_der

import nsopt_core as ns
from nsopt_core.metrics.subspace import SubspaceBFGS
from nsopt_core.solvers.nqn import least_norm_combination
from nsopt_core.solvers.shared.face import Face
from nsopt_core.testproblems.bounded import bounded_problem

SOLVERS = [ns.NQN(variant=variant) for variant in (1, 2, 3, 4)] + [ns.NQN(adaptive=False)]
every_variant = pytest.mark.parametrize("solver", SOLVERS, ids=["1", "2", "3", "4", "paper"])


def myopic(x):
    """The paper's (6)."""
    sign, mix = np.sign(x[0] - x[1]), x[0] + 0.1 * x[1]
    return abs(x[0] - x[1]) + mix**2 / 2, np.array([sign + mix, 0.1 * mix - sign])


@every_variant
def test_the_papers_example(solver):
    result = ns.minimize(myopic, [-3.0, 1.0], solver, bounds=(None, [-0.5, np.inf]))
    assert result.success
    np.testing.assert_allclose(result.x, -0.5, atol=1e-6)


def test_nearby_gradients_find_the_bound_that_one_gradient_misses():
    face = Face(np.array([-0.5, -0.5]), np.full(2, -np.inf), np.array([-0.5, np.inf]))
    gradients = np.array([myopic([-0.5, -0.5 + side])[1] for side in (-1e-9, 1e-9)])
    shortest = least_norm_combination(gradients)
    np.testing.assert_allclose(shortest, -0.3025, atol=1e-8)  # section 2.2
    assert not face.binding(gradients[0])[0] and face.binding(shortest)[0]


def test_the_correction_holds_the_variable_that_the_step_would_take_outside():
    """Section 2.4: a pair across the kink turns the step along it, and out of the box."""
    x = np.array([-0.5, -0.51])
    gradient, across = myopic(x)[1], np.array([-0.5001, -0.5])
    metric = SubspaceBFGS(2, 5)
    s, y = across - x, myopic(across)[1] - gradient
    metric.update(s, y)
    B = np.eye(2) + np.outer(y, y) / (y @ s) - np.outer(s, s) / (s @ s)
    full = -np.linalg.solve(B, gradient)
    face = Face(x, np.full(2, -np.inf), np.array([-0.5, np.inf]))
    free = ~face.binding(gradient)
    assert free.all() and full[0] > 0
    assert ns.NQN(variant=1)._direction(metric, gradient, face, free) == pytest.approx([0, full[1]])
    assert ns.NQN()._direction(metric, gradient, face, free) == pytest.approx([0, -gradient[1] / B[1, 1]])


def test_prediction_keeps_more_variables_on_the_bounds_where_they_end():
    upper = np.tile([-0.5, np.inf], 50)

    def copies(x):
        values, gradients = myopic(x.reshape(-1, 2).T)
        return values.sum(), gradients.T.ravel()

    def tight(variant):
        iterates, x0 = [], np.random.default_rng(0).uniform(-4, -1, 100)
        solver = ns.NQN(variant=variant)
        ns.minimize(copies, x0, solver, bounds=(None, upper), max_iter=200, callback=iterates.append)
        return np.mean([iterate.x == upper for iterate in iterates[50:]])

    assert tight(2) > tight(1) and tight(4) > tight(3)


@every_variant
def test_least_absolute_deviations_match_a_linear_program_and_stay_in_the_box(solver):
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(20, 6)), 3 * rng.normal(size=20)
    lower, upper = np.array([-0.2, -0.2, 0.1, -np.inf, 0, -0.3]), np.array([0.2, 0.2, 0.1, 0, np.inf, 0.3])

    def fun(x):
        assert (lower <= x).all() and (x <= upper).all()
        return np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A

    program = linprog(
        np.r_[np.zeros(6), np.ones(40)],
        A_eq=np.c_[A, np.eye(20), -np.eye(20)],
        b_eq=b,
        bounds=[*zip(lower, upper, strict=True), *[(0, None)] * 40],
    )
    result = ns.minimize(fun, np.full(6, 9.0), solver, bounds=(lower, upper))
    assert result.fun == pytest.approx(program.fun, rel=1e-6)


@pytest.mark.parametrize("units", [1e-6, 1.0, 1e4])
def test_a_smooth_problem_in_any_units_costs_about_what_lbfgsb_does(units):
    rng = np.random.default_rng(2)
    A, b = rng.normal(size=(150, 120)) * np.geomspace(1, 10, 120), 10 * rng.normal(size=150)

    def fun(x, units=units):
        residual = units * (A @ x - b)
        return residual @ residual / 2, units * residual @ A

    result = ns.minimize(fun, np.zeros(120), "nqn", bounds=(-0.2, 0.2))
    peer = minimize(fun, np.zeros(120), (1.0,), jac=True, bounds=[(-0.2, 0.2)] * 120, tol=1e-15)
    np.testing.assert_allclose(result.x, lsq_linear(A, b, (-0.2, 0.2), "bvls").x, atol=1e-5)
    assert result.success and result.nfev < 3 * peer.nfev


def test_a_smooth_minimiser_on_a_bound_is_certified():
    result = ns.minimize(lambda x: (rosen(x), rosen_der(x)), [-1.2, 1], "nqn", bounds=(-2, [0.5, 2]))
    assert result.status == "converged" and result.stationarity <= 1e-8
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-8)


@pytest.mark.parametrize("name", ["L1", "MAXQ", "Myopic_Decoupled", "Nesterov_3", "TEST29_2"])
def test_the_papers_problems_with_a_known_least_value(name):
    example = bounded_problem(name, 100)
    result = ns.minimize(example.fun, example.start(0), "nqn", bounds=example.bounds, max_eval=10_000)
    assert result.fun == pytest.approx(example.floor, rel=1e-6)


@pytest.mark.parametrize(
    "option",
    [
        {"variant": 5},
        {"memory": 0},
        {"samples": 1.5},
        {"adaptive": "no"},
        {"curvature": 1e-9},
        {"patience": 0},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ns.NQN(**option)
